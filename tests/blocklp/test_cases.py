"""Small models with known answers, and the public LPs."""

import numpy as np
import pytest

from aplin import ConvergenceWarning
from aplin_blocklp import BlockLP, read_model, solve
from aplin_datasets import make_multicommodity_lp, make_production_lp
from tests.blocklp import referee

pytestmark = pytest.mark.filterwarnings("ignore:.*integer or semi-continuous")

PUBLIC = {
    "ken-07.mps.gz": ("ken-07.dec", -679520443.38),
    "ken-11.mps.gz": ("ken-11.dec", -6972382262.5),
    "pds-02.mps.gz": ("pds-02.dec", 28857862010),
    "pds-06.mps.gz": ("pds-06.dec", 27761037600),
    "cre-a.mps.gz": ("cre-a.dec", 23595407.061),
    "czprob.mps.gz": ("czprob.dec", 2185196.6989),
    "sctap3.mps.gz": ("sctap3.dec", 1424),
    "ship04s.mps.gz": ("ship04s.dec", 1798714.7004),
    "fit1p.mps.gz": (None, 9146.3780924),
    "atm_5_10_1.mps": ("atm_5_10_1.block", 59297.335511),
    "retail3.mps": ("retail3.block", 285.56884571),
    "block_milp.lp": ("block_milp.dec", -120.19880952),
    "N1C1W4_M.BPP.lp": ("N1C1W4_M.BPP.dec", 33),
    "gap8_4.txt.lp": ("gap8_4.txt.dec", 1126.1391503),
    "noswot.mps": ("noswot.dec", -43),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_lps_with_and_without_their_decomposition(data, name):
    dec, optimum = PUBLIC[name]
    models = [read_model(data / "lp" / name)]
    if dec:
        given = read_model(data / "lp" / name, data / "lp" / dec)
        assert given.n_blocks > 1
        # Where detection finds the file's very blocks, the second solve would repeat the first.
        if not np.array_equal(given.block_sizes, models[0].block_sizes):
            models.append(given)
    for lp in models:
        s = solve(lp)
        assert s.success and s.gap <= 1e-6
        assert s.objective == pytest.approx(optimum, rel=1e-6)
        assert (optimum - s.bound) * (-1 if lp.maximize else 1) >= -1e-9 * abs(optimum)
        assert referee.violation(lp, s.x) <= 1e-6


def one_producer():
    return BlockLP.from_blocks(c=[[1]], A=[[[1]]], B=[[[1]]], b=[[10]], b0=[1], maximize=True)


@pytest.mark.kernels
@pytest.mark.parametrize("method", ["corrective", "adaptive", "full", "random"])
def test_one_producer_under_each_method(method):
    penalised = solve(one_producer(), tau=2.0, method=method)
    assert penalised.x == pytest.approx([1.5], abs=1e-6)
    assert penalised.objective == pytest.approx(1.25) and penalised.tau == 2
    s = solve(one_producer(), method=method)
    assert (*s.x, *s.prices, s.bound) == pytest.approx((1, 1, 1), abs=2e-6)


@pytest.mark.kernels
@pytest.mark.parametrize("fast_path", [True, False])
@pytest.mark.parametrize("method", ["corrective", "adaptive", "full", "random"])
def test_a_block_that_is_unbounded_alone(method, fast_path):
    lp = BlockLP.from_linprog([-1, -1], [[1, 0]], [1], [[1, -1]], [0], row_blocks=[-1, 0])
    s = solve(lp, method=method, fast_path=fast_path)
    assert (s.objective, s.bound, *s.prices) == pytest.approx((-2, -2, -2), abs=5e-6)


@pytest.mark.parametrize("method", ["adaptive", "full", "random"])
@pytest.mark.parametrize("multipliers", [True, False])
def test_plain_methods_solve_the_production_model(method, multipliers):
    lp = make_production_lp(20, 3)
    s = solve(lp, method=method, multipliers=multipliers, tol=1e-2)
    optimum = referee.highs(lp)[1]
    assert s.success and s.bound >= optimum - 1e-9
    assert s.objective == pytest.approx(optimum, rel=1e-2)


def test_the_papers_growing_penalty_reaches_the_optimum():
    lp = make_production_lp(50, 5)
    s = solve(lp, multipliers=False)
    assert s.objective == pytest.approx(referee.highs(lp)[1], rel=1e-6)


def beyond_reach(share):
    """Return a production model whose row "need" asks for `share` of the most it can get."""
    lp = make_production_lp(30, 3)
    most = -referee.least_over_blocks(lp, -lp.matrix[[1]].toarray()[0])
    lower, upper = lp.row_lower.copy(), lp.row_upper.copy()
    lower[:3], upper[:3] = [0, share * most, 0], [1e6, np.inf, 1e6]
    names = ["spare", "need", *map(str, range(2, len(lower)))]
    rows = {"row_lower": lower, "row_upper": upper, "row_names": names}
    return BlockLP(lp.c, lp.matrix, row_blocks=lp.row_blocks, maximize=True, **rows)


def test_linking_rows_just_beyond_reach_are_named_with_a_certificate():
    lp = beyond_reach(1.0001)
    with pytest.warns(ConvergenceWarning, match="linking rows need together"):
        s = solve(lp)
    assert (s.status, s.success, s.ray) == ("infeasible", False, None)
    least = referee.least_over_blocks(lp, lp.matrix[lp.linking_rows].T @ s.farkas)
    assert least > referee.largest_over_sides(lp, s.farkas)


def test_linking_rows_just_within_reach_are_solved():
    lp = beyond_reach(0.9999)
    assert solve(lp).objective == pytest.approx(referee.highs(lp)[1], rel=1e-6)


@pytest.mark.parametrize("fast_path", [True, False])
def test_an_empty_block_is_named(fast_path):
    parts = {"c": [[1]] * 3, "A": [[[1]]] * 3, "B": [[[1]]] * 3, "b": [[5], [-1], [5]]}
    lp = BlockLP.from_blocks(**parts, b0=[1], names=["north", "south", "coast"])
    with pytest.warns(ConvergenceWarning, match="of block south"):
        s = solve(lp, fast_path=fast_path)
    assert s.status == "infeasible" and s.farkas is None and np.isnan(s.x).all()


@pytest.mark.parametrize("tau", [None, 3.0])
def test_an_unbounded_lp_names_its_ray(tau):
    rows = {"row_lower": [1, 0], "row_upper": [1, np.inf], "row_blocks": [-1, 0]}
    lp = BlockLP([-1, 0, 1], [[1, -1, 0], [1, 0, 1]], column_names="make sell keep".split(), **rows)
    with pytest.warns(ConvergenceWarning, match="columns make, sell"):
        s = solve(lp, tau=tau)
    assert s.status == "unbounded" and s.bound == -np.inf
    assert s.ray == pytest.approx([1, 1, 0])


@pytest.mark.filterwarnings("ignore::aplin.ConvergenceWarning")
@pytest.mark.parametrize("method", ["corrective", "adaptive", "full", "random"])
def test_the_bound_is_valid_at_any_stop(method):
    lp = make_production_lp(25, 6)
    optimum = referee.highs(lp)[1]
    stops = [({"max_iter": k}, "max_iter") for k in range(5)]
    stops += [
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda s: s.index == 2}, "interrupted"),
    ]
    for limit, status in stops:
        s = solve(lp, method=method, **limit)
        assert s.status == status and s.gap > 1e-6
        assert optimum <= s.bound == pytest.approx(referee.lagrangian_bound(lp, s.prices), rel=1e-9)
        assert s.objective == pytest.approx(lp.c @ s.x)
        assert s.violation == pytest.approx(referee.violation(lp, s.x), rel=1e-9)


@pytest.mark.parametrize("rows, costs", [(1e3, 1), (1e-3, 1), ([1e3, 1e-3] * 2, 1), (1, 1e-8)])
def test_scaling_leaves_x_as_it_is(rows, costs):
    lp = make_production_lp(40, 4)
    factors = np.ones(len(lp.row_lower))
    factors[:4] = rows
    scaled = solve(referee.rescaled(lp, rows=factors, costs=costs), tol=1e-9)
    assert scaled.x == pytest.approx(solve(lp, tol=1e-9).x, abs=1e-4)


def test_prices_are_the_slope_of_the_optimum_in_either_sense():
    for lp in (make_production_lp(10, 3), make_multicommodity_lp(12, 3)):
        s = solve(lp, tol=1e-9)
        row = np.abs(s.prices).argmax()
        b0 = lp.row_upper[lp.linking_rows] + 1e-3 * (np.arange(len(s.prices)) == row)
        slope = (referee.highs(lp.replace(b0=b0))[1] - referee.highs(lp)[1]) / 1e-3
        assert slope != 0 and s.prices[row] == pytest.approx(slope, rel=1e-4)


@pytest.mark.kernels
def test_a_warm_start_follows_a_change_of_costs_or_right_sides():
    lp = make_production_lp(300, 8)
    first = solve(lp)
    noise = np.random.default_rng(0).uniform(0.99, 1.01, len(lp.c))
    for changed in (lp.replace(c=lp.c * noise), lp.replace(b0=lp.row_upper[:8] * noise[:8])):
        cold, warm = solve(changed), solve(changed, warm_start=first)
        assert warm.objective == pytest.approx(cold.objective, rel=2e-6)
        assert warm.objective != pytest.approx(first.objective, rel=1e-5)
        assert warm.n_oracle < cold.n_oracle
    assert solve(lp, warm_start=first).nit == 0


def test_a_warm_start_that_breaks_the_blocks_is_not_trusted():
    lp, other = make_production_lp(20, 3), make_production_lp(20, 3, random_state=1)
    s = solve(lp, warm_start=solve(other))
    assert s.objective == pytest.approx(referee.highs(lp)[1], rel=1e-6)


@pytest.mark.kernels
def test_many_blocks_are_sampled_and_still_certified():
    lp = make_production_lp(6000, 3, n_rows=2, n_columns=4)
    s = solve(lp)
    assert s.success and referee.violation(lp, s.x) <= 1e-6
    assert lp.c @ s.x == pytest.approx(referee.lagrangian_bound(lp, s.prices), rel=1e-6)
