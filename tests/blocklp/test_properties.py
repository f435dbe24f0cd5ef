"""Whole solves against HiGHS and cvxpy, on seeded LPs."""

import dataclasses
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aplin_blocklp import solve, verify
from aplin_datasets import make_multicommodity_lp, make_production_lp
from tests.blocklp import referee

pytestmark = [
    pytest.mark.filterwarnings("ignore::aplin.ConvergenceWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
seeds = st.integers(0, 10**6)


@pytest.mark.kernels
@pytest.mark.parametrize("kind", ["bounded", "wild", "shifted"])
@pytest.mark.parametrize("decades, fast_path", [(0, True), (3, True), (1, False)])
@given(seed=seeds, size=st.integers(1, 2))
def test_status_and_optimum_agree_with_highs(kind, decades, fast_path, seed, size):
    plain = referee.random_lp(seed, kind, size)
    status, optimum = referee.highs(plain)
    lp = referee.badly_scaled(plain, seed, decades)
    s = solve(lp, fast_path=fast_path)
    assert s.status == status
    if status == "converged":
        assert s.objective == pytest.approx(optimum, rel=2e-6, abs=2e-6)
        assert (optimum - s.bound) * (-1 if lp.maximize else 1) >= -1e-7 * max(1, abs(optimum))
    if status != "infeasible":
        assert referee.violation(lp, s.x) <= 1e-6
    if status == "unbounded" and not decades:
        assert (lp.c @ s.ray > 0) == lp.maximize
        assert referee.violation(lp, s.x + 1e3 * s.ray) <= 1e-5
    if s.farkas is not None and not decades:
        usage = (lp.matrix[lp.linking_rows].T @ s.farkas).round(9)
        assert referee.least_over_blocks(lp, usage) > referee.largest_over_sides(lp, s.farkas)


@given(seed=seeds, stages=st.integers(0, 4))
def test_early_bounds_are_valid(seed, stages):
    lp = referee.random_lp(seed, "bounded", 2)
    optimum, s = referee.highs(lp)[1], solve(lp, max_iter=stages)
    assert (optimum - s.bound) * (-1 if lp.maximize else 1) >= -1e-7 * max(1, abs(optimum))


@given(seed=seeds, tau=st.sampled_from([None, 0.1, 5.0]), kind=st.sampled_from(["bounded", "wild"]))
def test_cvxpy_agrees(seed, tau, kind):
    lp = referee.random_lp(seed, kind)
    report = verify(lp, solve(lp, tau=tau))
    assert report.ok, report


@pytest.mark.parametrize("tau", [None, 2.0])
def test_cvxpy_agrees_on_the_generated_models(tau):
    for lp in (make_production_lp(30, 5), make_multicommodity_lp(8, 4)):
        assert verify(lp, solve(lp, tau=tau)).ok


def test_verify_notices_a_wrong_point_bound_or_status():
    lp = make_production_lp(5, 2)
    s = solve(lp)
    wrong = [
        {"x": 0.9 * s.x},
        {"bound": 0.99 * s.bound},
        {"objective": 0.0},
        {"status": "unbounded"},
    ]
    assert not any(verify(lp, dataclasses.replace(s, **change)).ok for change in wrong)


def test_verify_names_its_extra(monkeypatch):
    lp = make_production_lp(2, 1)
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match="extra 'verify'"):
        verify(lp, solve(lp))


def test_generators_are_seeded():
    for make in (make_production_lp, make_multicommodity_lp):
        one, same, other = (make(4, 3, random_state=seed) for seed in (1, 1, 2))
        assert np.array_equal(one.row_upper, same.row_upper) and np.array_equal(one.c, same.c)
        assert not np.array_equal(one.c, other.c) and one.n_blocks == 4


@pytest.mark.parametrize(
    "kind, seed, size, decades",
    [
        ("wild", 37, 1, 3),  # Starts on a row's bound, so that a ray's weight seemed tiny.
        ("wild", 104, 1, 3),  # Needs a feasible point among rays that cost nothing.
        ("wild", 23, 6, 0),  # The inner gap closes long before the rows are met.
        ("bounded", 42, 6, 3),  # The optimal prices are unbounded.
    ],
)
def test_hard_cases(kind, seed, size, decades):
    plain = referee.random_lp(seed, kind, size)
    status, optimum = referee.highs(plain)
    s = solve(referee.badly_scaled(plain, seed, decades))
    assert s.status == status
    assert optimum is None or s.objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize(
    "kind, seed, size, decades", [("shifted", 84336, 1, 3), ("wild", 45, 2, 0)]
)
def test_an_unbounded_lp_with_linking_columns_gets_a_feasible_point(kind, seed, size, decades):
    lp = referee.badly_scaled(referee.random_lp(seed, kind, size), seed, decades)
    s = solve(lp)
    assert s.status == "unbounded"
    assert referee.violation(lp, s.x) <= 1e-6
