"""The fast path and its check, HiGHS behind it, and the user's own oracles."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aplin import InputError
from aplin_blocklp import BlockLP, solve
from aplin_blocklp._oracle import _shard
from aplin_blocklp._oracle._blocks import (
    EMPTY,
    POINT,
    RAY,
    UNSOLVED,
    VERTEX,
    Question,
    certify_blocks,
)
from aplin_blocklp._oracle._layout import Layout, merged
from aplin_blocklp._oracle._simplex import ABSENT
from aplin_datasets import make_production_lp
from tests.blocklp import referee

pytestmark = pytest.mark.kernels


def ask(shard, prices):
    question = Question(np.asarray(prices, float), 1.0, 1.0)
    return _shard.price(shard, _shard.Request(question, np.full(len(shard.blocks), np.inf)))


@given(seed=st.integers(0, 10**6), kind=st.sampled_from(["bounded", "shifted"]))
def test_the_fast_path_agrees_with_highs_from_a_warm_basis(seed, kind):
    lp = merged(referee.random_lp(seed, kind))
    fast, slow = Layout(lp, True).whole(), Layout(lp, False).whole()
    for prices in np.random.default_rng(seed).integers(-2, 3, (3, len(lp.linking_rows))):
        ours, theirs = ask(fast, prices), ask(slow, prices)
        feasible = ours.status != EMPTY  # HiGHS may show a ray before it shows emptiness.
        assert (ours.status == theirs.status)[feasible].all()
        assert np.isin(ours.status, (VERTEX, RAY, EMPTY)).all()
        assert ours.bounds == pytest.approx(theirs.bounds, abs=1e-8)


def test_the_check_refuses_a_point_outside_and_a_vertex_that_is_not_optimal():
    shard = Layout(make_production_lp(3, 2), True).whole()
    ask(shard, [0, 0])
    answers = shard.answers
    answers.x[:20] *= 1.001
    answers.x[20:40], answers.dual[10:20] = 0.0, 0.0
    certify_blocks(shard.data, answers, shard.blocks, VERTEX, 1.0)
    assert answers.status.tolist() == [UNSOLVED, POINT, VERTEX]


def test_a_spoilt_tableau_is_noticed_and_made_again():
    lp = make_production_lp(20, 2)
    shard = Layout(lp, True).whole()
    ask(shard, [0, 0])
    shard.tableaus.cells[:] *= np.random.default_rng(0).uniform(0.9, 1.1, 20 * 200)
    assert ask(shard, [4, -3]).bounds == pytest.approx(
        ask(Layout(lp, False).whole(), [4, -3]).bounds
    )
    assert not shard.fallback.groups


def test_highs_answers_where_the_fast_path_cannot():
    # The only pivot that bounds the second column is below the fast path's tolerance.
    lp = BlockLP([0, -1], [[1, 1e-9], [0, -1]], row_upper=[1, 0], row_blocks=[0, 0])
    shard = Layout(lp, True).whole()
    assert ask(shard, []).bounds == pytest.approx([-1e9])
    assert shard.tableaus.state[0] == ABSENT and shard.fallback.groups


def knapsack(cost):
    """Pick the two cheapest items that pay."""
    x = np.zeros(len(cost))
    x[np.argsort(cost)[:2]] = 1.0
    return x * (cost < 0)


def with_oracle(oracle):
    random = np.random.default_rng(0)
    c, A = random.uniform(1, 2, (3, 5)), random.uniform(0, 1, (3, 2, 5))
    B, b, shared = [np.ones((1, 5))] * 3, [[2]] * 3, {"linking": "<=", "bounds": (0, 1)}
    rows = BlockLP.from_blocks(c, A, B, b, [1.5, 2], maximize=True, **shared)
    shared |= {"oracles": [None, oracle, None], "names": ["left", "middle", "right"]}
    B[1] = b[1] = None
    return rows, BlockLP.from_blocks(c, A, B, b, [1.5, 2], maximize=True, **shared)


@pytest.mark.parametrize("method, tol", [("corrective", 1e-6), ("adaptive", 1e-2), ("full", 1e-2)])
def test_an_oracle_stands_for_a_blocks_rows(method, tol):
    rows, lp = with_oracle(knapsack)
    s = solve(lp, method=method, tol=tol)
    assert s.success and s.objective == pytest.approx(referee.highs(rows)[1], rel=tol)
    assert referee.violation(rows, s.x) <= tol
    assert np.array_equal(s.by_block["middle"], s.x[5:10])


@pytest.mark.parametrize("answer", [None, [1, 2], [np.nan] * 5, "abc"])
def test_a_bad_answer_names_its_block(answer):
    with pytest.raises(InputError, match="oracle of block middle returned"):
        solve(with_oracle(lambda cost: answer)[1])


@pytest.mark.parametrize("error", [ZeroDivisionError("no road"), KeyError(3)])
@pytest.mark.parametrize("method", ["corrective", "adaptive"])
def test_an_oracles_exception_keeps_its_type_and_names_its_block(error, method):
    calls = []

    def failing(cost):
        calls.append(cost)
        if len(calls) > 1:
            raise error
        return knapsack(cost)

    with pytest.raises(type(error), match="oracle of block middle"):
        solve(with_oracle(failing)[1], method=method)


def test_the_multicommodity_example_agrees_with_the_arc_model():
    example = runpy.run_path(Path(__file__).parents[2] / "docs/examples/blocklp_flow.py")
    graph, trips = example["make_network"]()
    nodes, arcs = list(graph), list(graph.edges)
    incidence = np.array([[(n == a) - (n == z) for a, z in arcs] for n in nodes])
    supplies = [np.array([d * ((n == o) - (n == t)) for n in nodes]) for o, t, d in trips]
    by_arcs = BlockLP.from_linprog(
        np.tile([graph.edges[arc]["cost"] for arc in arcs], len(trips)),
        np.tile(np.eye(len(arcs)), len(trips)),
        [graph.edges[arc]["capacity"] for arc in arcs],
        np.kron(np.eye(len(trips)), incidence),
        np.concatenate(supplies),
    )
    s = solve(example["flow_lp"](graph, trips))
    assert s.objective == pytest.approx(referee.highs(by_arcs)[1], rel=1e-6)
    assert referee.violation(by_arcs, s.x) <= 1e-6 and s.prices.min() < -0.1
