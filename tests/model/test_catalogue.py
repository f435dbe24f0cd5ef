"""Every set, penalty and term, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aplin
from aplin.model._oracles._table import Oracles, new_prices, price_blocks
from aplin.model._product import Kind, read_product
from aplin.model._verify import minimum, state_penalty, state_set
from tests.model import catalogue
from tests.model.catalogue import PAIRS, PENALTIES, POLYTOPES, SETS, UNBOUNDED

FENCED = [(block, penalty) for block in UNBOUNDED for penalty in ("l1", "group")]


@pytest.mark.kernels
@pytest.mark.parametrize(("name", "penalty"), [pair for pair in PAIRS if pair not in FENCED])
def test_oracle_agrees_with_cvxpy(name, penalty):
    rng = np.random.default_rng(1)
    block = SETS[name](rng)
    product = read_product([block] * 4, PENALTIES[penalty])
    costs = rng.normal(size=(4, block.size)) * [[1.0], [0.2], [1.0], [0.0]]
    costs[2] = np.round(costs[2])  # Ties.
    prices, oracles = new_prices(product.start(), costs.ravel(), 4), Oracles(product)
    price_blocks(oracles.table, prices, 0, 4)
    product.require_feasible("the answer", prices.answer)

    y, kind = cp.Variable(costs.shape), Kind(block, product.kinds[0].penalty)
    goal = sum(costs[k] @ y[k] + state_penalty(cp, kind, y[k]) for k in range(4))
    least = minimum(cp, goal, [row for k in range(4) for row in state_set(cp, block, y[k])])
    ours = costs.ravel() @ prices.answer + prices.answer_penalties.sum()
    assert ours == pytest.approx(least, abs=1e-6, rel=1e-7)


@pytest.mark.kernels
@pytest.mark.parametrize(("name", "penalty"), PAIRS)
def test_every_pair_solves(name, penalty):
    rng = np.random.default_rng(2)
    blocks = [SETS[name](rng) for _ in range(3)]
    f = catalogue.least_squares(rng, 3 * blocks[0].size)
    result = aplin.minimize(f, blocks, penalty=PENALTIES[penalty], tol=1e-8)
    assert result.success
    check = aplin.verify(f, blocks, result, penalty=PENALTIES[penalty])
    assert check.ok, check
    assert check.violation < 1e-8
    assert [part.shape for part in result.blocks] == [block.shape for block in blocks]


@pytest.mark.parametrize(
    ("name", "penalty"), [(s, p) for s in SETS for p in PENALTIES if not catalogue.works(s, p)]
)
def test_other_pairs_are_refused(name, penalty):
    block = SETS[name](np.random.default_rng(0))
    f = aplin.LeastSquares(np.eye(1 + block.size), np.ones(1 + block.size))
    remedy = "finite bounds" if penalty == "none" else "ElasticNet work on Simplex"
    with pytest.raises(aplin.InputError, match=f"block 1 .*{remedy}"):
        aplin.minimize(f, [aplin.Simplex(1), block], penalty=[None, PENALTIES[penalty]])


@pytest.mark.kernels
@pytest.mark.parametrize("name", catalogue.terms(np.random.default_rng(0), 2))
def test_every_term_solves(name):
    rng = np.random.default_rng(3)
    blocks, penalties, size = catalogue.mixed_product(rng, 6)
    f = catalogue.terms(rng, size)[name]
    result = aplin.minimize(f, blocks, penalty=penalties, tol=1e-8)
    assert result.success
    assert aplin.verify(f, blocks, result, penalty=penalties).ok


@given(st.integers(0, 2**32), st.sampled_from([1e1, 1e3, 1e5]), st.sampled_from([0.1, 1.0]))
def test_default_reaches_1e_8_over_polytopes(seed, condition, pull):
    rng = np.random.default_rng(seed)
    blocks = [SETS[name](rng) for name in rng.choice(POLYTOPES, 8)]
    P, c = catalogue.quadratic(rng, sum(block.size for block in blocks), condition, pull)
    result = aplin.minimize(aplin.Quadratic(P, c), blocks, tol=1e-8)
    assert result.success
    assert len(result.history) < 200


@pytest.mark.parametrize("name", [*POLYTOPES, "positive box", "nuclear", "spectraplex"])
@pytest.mark.parametrize("pull", [0.05, 1.0])
def test_atoms_combine_to_the_point(name, pull):
    rng = np.random.default_rng(4)
    blocks = [SETS[name](rng) for _ in range(2)]
    f = aplin.Quadratic(*catalogue.quadratic(rng, 2 * blocks[0].size, pull=pull))
    result = aplin.minimize(f, blocks, tol=1e-9)
    for index, block in enumerate(blocks):
        weights, atoms = result.atoms(index)
        assert weights.min() > 0
        assert weights.sum() == pytest.approx(1)
        assert np.tensordot(weights, atoms, 1) == pytest.approx(result.blocks[index], abs=1e-10)
        assert block._violation(atoms.reshape(len(atoms), -1)).max() < 1e-9
        if name in ("simplex", "l1 ball", "solid simplex"):
            assert (np.count_nonzero(atoms, axis=1) <= 1).all()
        if name == "birkhoff":
            assert np.isin(atoms, (0, 1)).all()
        if name in ("nuclear", "spectraplex"):
            assert (np.linalg.matrix_rank(atoms, 1e-9) == 1).all()


def test_round_sets_have_no_atoms():
    result = aplin.minimize(aplin.Quadratic(np.eye(2), [1, 1]), aplin.L2Ball(2))
    assert result.atoms(0) is None
    with pytest.raises(aplin.InputError, match="index below 1"):
        result.atoms(1)


def test_birkhoff_oracle_agrees_with_scipy():
    from scipy.optimize import linear_sum_assignment

    cost = np.random.default_rng(5).normal(size=(25, 25))
    result = aplin.minimize(aplin.Quadratic(np.zeros((625, 625)), cost.ravel()), aplin.Birkhoff(25))
    assert result.fun == pytest.approx(cost[linear_sum_assignment(cost)].sum())
