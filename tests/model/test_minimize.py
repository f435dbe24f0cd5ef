import pickle
import signal

import numpy as np
import pytest
from scipy import sparse

import aplin
from aplin_datasets import make_paper_problem
from tests.model import catalogue

METHODS = ("corrective", "adaptive", "full", "random")
unconverged = pytest.mark.filterwarnings("ignore::aplin.ConvergenceWarning")


def forms(P, c, constant=0.0):
    """Return the keywords that give one quadratic in each way that `minimize` takes."""

    def f(x):
        return x @ P @ x / 2 + c @ x + constant

    return {
        "compiled": {"f": aplin.Quadratic(P, c) + constant},
        "jac": {"f": f, "jac": lambda x: P @ x + c},
        "pair": {"f": lambda x: (f(x), P @ x + c), "jac": True},
        "block": {
            "f": f,
            "block_jac": lambda x, i: P[3 * i : 3 * i + 3] @ x + c[3 * i : 3 * i + 3],
        },
    }


FORMS = ("compiled", "jac", "pair", "block")
TRIANGLES = [aplin.Simplex(3)] * 4
P, C = catalogue.quadratic(np.random.default_rng(0), 12)


def test_an_infeasible_start_is_refused_and_its_block_named():
    x0 = np.r_[1.0, 0, 0, np.zeros(3)]
    with pytest.raises(aplin.InputError, match=r"x0 is infeasible: block 1 \(Simplex\(3\)\)"):
        aplin.minimize(lambda x: x @ x, TRIANGLES[:2], jac=lambda x: 2 * x, x0=x0)


@unconverged
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tol", [1e-12, 0])
def test_a_large_constant_neither_stalls_nor_spins(form, tol):
    result = aplin.minimize(blocks=TRIANGLES, tol=tol, **forms(P, C, 1e6)[form])
    assert result.status in ("converged", "stalled")
    assert result.gap <= 1e-12
    assert len(result.history) < 200


@pytest.mark.parametrize("form", ["compiled", "jac"])
@pytest.mark.parametrize("method", METHODS)
def test_armijo_sees_through_a_large_constant(form, method):
    inside = np.array([0.2, 0.3, 0.5])
    given = forms(np.eye(3), -inside, 1e6)[form]
    result = aplin.minimize(blocks=TRIANGLES[:1], tol=1e-12, method=method, **given)
    assert result.success


@pytest.mark.parametrize("method", METHODS)
def test_a_gradient_that_turns_nan_is_an_error(method):
    calls = []

    def jac(x):
        calls.append(x)
        return (P @ x + C) * (np.nan if len(calls) >= 3 else 1)

    with pytest.raises(aplin.InputError, match="gradient is NaN"):
        aplin.minimize(forms(P, C)["jac"]["f"], TRIANGLES, jac=jac, method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "wrong",
    [
        lambda x: -(P @ x + C),
        lambda x: 2 * (P @ x + C),
        lambda x: P @ x,
        lambda x: 0 * x,
        lambda x: P @ x + C + 0.1 * np.eye(12)[4],
    ],
)
def test_a_wrong_gradient_is_an_error(wrong, method):
    with pytest.raises(aplin.InputError, match="Check jac"):
        aplin.minimize(forms(P, C)["jac"]["f"], TRIANGLES, jac=wrong, method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", FORMS)
def test_nothing_to_do_takes_no_step(form, method):
    x0 = np.tile([0.2, 0.3, 0.5], 4)
    for given in forms(np.eye(12), -x0), forms(np.zeros((12, 12)), np.zeros(12), 7.0):
        result = aplin.minimize(blocks=TRIANGLES, x0=x0, method=method, **given[form])
        assert (result.status, result.nit) == ("converged", 0)
        assert (result.x == x0).all()


@pytest.mark.parametrize("order", ["C", "F"])
def test_read_only_input_is_untouched_and_solves_alike_twice(order):
    arrays = [np.array(P, order=order), C.copy(), np.full(12, 1 / 3)]
    for array in arrays:
        array.flags.writeable = False
    f = aplin.Quadratic(*arrays[:2]) + aplin.LeastSquares(*arrays[:2])
    first, second = (aplin.minimize(f, TRIANGLES, x0=arrays[2]) for _ in range(2))
    assert first.nit == second.nit > 0
    assert (first.x == second.x).all()
    assert (arrays[2] == 1 / 3).all()


def test_functions_may_spoil_their_argument():
    def spoiling(function):
        def wrapped(x):
            answer = function(x)
            x[:] = np.nan
            return answer

        return wrapped

    given = {name: spoiling(function) for name, function in forms(P, C)["jac"].items()}
    assert aplin.minimize(blocks=TRIANGLES, **given).success


def test_a_gap_equal_to_the_threshold_is_stepped_on():
    f = aplin.Quadratic(np.zeros((2, 2)), [1.0, 0.0])
    rule = aplin.GeometricThreshold(1.0)
    result = aplin.minimize(f, aplin.Simplex(2), x0=[1, 0], method="adaptive", threshold=rule)
    assert [(s.gap, s.nit) for s in result.history] == [(1, 0), (0, 1)]
    assert result.history[-1].threshold == 1


def test_a_time_limit_reports_the_true_gap(capsys):
    problem = make_paper_problem(100, 10)
    with pytest.warns(aplin.ConvergenceWarning, match="time limit"):
        result = aplin.minimize(problem.f, problem.blocks, method="adaptive", time_limit=0.05)
    gradient = (problem.P @ result.x - problem.q).reshape(10, 10)
    assert (result.status, result.success) == ("time_limit", False)
    assert result.gap == pytest.approx(gradient.ravel() @ result.x - gradient.min(axis=1).sum())
    assert capsys.readouterr() == ("", "")


@unconverged
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [0, 7])
def test_max_iter_counts_steps(method, limit):
    result = aplin.minimize(aplin.Quadratic(P, C), TRIANGLES, method=method, max_iter=limit)
    assert (result.status, result.nit) == ("max_iter", limit)


@unconverged
def test_a_callback_sees_the_point_and_can_stop():
    f, seen = aplin.Quadratic(P, C), []

    def callback(stage):
        seen.append(stage)
        return stage.index == 2

    result = aplin.minimize(f, TRIANGLES, method="random", callback=callback)
    assert result.status == "interrupted"
    assert [f(stage.x) for stage in seen] == pytest.approx([s.objective for s in result.history])
    assert (seen[-1].x == result.x).all()


@unconverged
@pytest.mark.parametrize("form", FORMS[1:])
@pytest.mark.parametrize("method", METHODS[1:])
def test_python_functions_take_the_same_steps_as_compiled_terms(form, method):
    ours, theirs = (
        aplin.minimize(blocks=TRIANGLES, method=method, max_iter=30, **forms(P, C)[name])
        for name in (form, "compiled")
    )
    assert ours.x == pytest.approx(theirs.x, abs=1e-12)
    assert ours.n_oracle == theirs.n_oracle


@unconverged
@pytest.mark.parametrize("settings", [{}, {"group_size": 3}, {"direction": "toward"}])
@pytest.mark.parametrize("method", ["corrective", "adaptive", "random"])
def test_oracle_calls_are_counted(method, settings):
    calls = []

    def oracle(cost):
        calls.append(cost)
        return catalogue.diamond(cost)

    blocks = [aplin.CustomSet(oracle, 3)] * 4
    result = aplin.minimize(aplin.Quadratic(P, C), blocks, method=method, max_iter=40, **settings)
    assert result.n_oracle == len(calls) - 1 - 4 * result.success  # The start, and the last check.


@unconverged
def test_the_derivative_rule_needs_only_partial_gradients():
    given, values = forms(P, C)["block"], []
    result = aplin.minimize(
        lambda x: values.append(0) or given["f"](x),
        TRIANGLES,
        block_jac=given["block_jac"],
        method="adaptive",
        step=aplin.DerivativeRule(),
        max_iter=200,
    )
    assert len(values) <= len(result.history) + 3 < 100  # Pricings, and the check of the gradient.


@pytest.mark.kernels
@pytest.mark.parametrize("direction", ["pairwise", "away", "proximal"])
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "adaptive", "step": aplin.LineSearch()},
        {"method": "adaptive", "order": "greedy", "threshold": aplin.GapThreshold(0.5)},
        {"method": "random", "step": aplin.Lipschitz()},
        {"method": "adaptive", "order": "shuffled", "step": aplin.DerivativeRule()},
        {"group_size": 2},
        {"order": "greedy", "threshold": aplin.GeometricThreshold()},
    ],
)
def test_other_directions_converge_linearly(direction, settings):
    blocks = [aplin.Simplex(3), aplin.L1Ball(3), aplin.Box(0, 1, 3), aplin.ConvexHull(P[:5, :3])]
    f = aplin.Quadratic(P, C)
    result = aplin.minimize(f, blocks, tol=1e-9, direction=direction, max_iter=50_000, **settings)
    assert result.fun == pytest.approx(aplin.minimize(f, blocks, tol=1e-10).fun, abs=1e-9)
    assert result.success


@pytest.mark.parametrize("block", [aplin.L2Ball(4, 50), aplin.Reals(4)])
@pytest.mark.parametrize("rows", [20, 80])
def test_group_lasso_has_exact_zeros(block, rows):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(rows, 120)) + rng.normal(size=(rows, 1))
    b = A[:, :8] @ rng.normal(size=8) + 0.1 * rng.normal(size=rows)
    f, penalty = aplin.LeastSquares(A, b), aplin.GroupL2(2.0)
    result = aplin.minimize(f, [block] * 30, penalty=penalty, tol=1e-8)
    pull = np.linalg.norm((A.T @ (A @ result.x - b)).reshape(30, 4), axis=1)
    zero = np.array([not part.any() for part in result.blocks])
    assert result.success
    assert 10 < zero.sum() < 30
    assert (zero == (pull < 2 - 1e-6)).all()
    assert aplin.verify(f, [block] * 30, result, penalty=penalty).ok


@unconverged
@pytest.mark.parametrize("term", [aplin.LeastSquares, aplin.Logistic])
@pytest.mark.parametrize("method", METHODS)
def test_the_gap_of_unbounded_blocks_bounds_the_error(term, method):
    rng = np.random.default_rng(2)
    f = term(rng.normal(size=(30, 15)), rng.choice([-1, 1], 30))
    blocks = [aplin.Reals(3), aplin.Reals(3), aplin.Box(0, np.inf, 3), aplin.Box(-np.inf, -1, 3)]
    blocks.append(aplin.Simplex(3))
    penalty = [aplin.L1(1), aplin.GroupL2(0.5), aplin.GroupL2(1), aplin.L1(0.2), aplin.Entropy(1)]
    best = aplin.minimize(f, blocks, penalty=penalty, tol=1e-9)
    assert aplin.verify(f, blocks, best, penalty=penalty).ok
    result = aplin.minimize(f, blocks, penalty=penalty, method=method, max_iter=60, check_every=1)
    assert all(s.objective - best.fun <= s.gap + 1e-10 for s in result.history)


@pytest.mark.parametrize("form", FORMS)
def test_a_nonconvex_problem_ends_at_a_stationary_point(form):
    rng = np.random.default_rng(3)
    P = rng.normal(size=(12, 12))
    given = forms(P + P.T, rng.normal(size=12))[form]
    result = aplin.minimize(blocks=TRIANGLES, tol=1e-9, **given)
    check = aplin.verify(blocks=TRIANGLES, solution=result, **given)
    assert result.success
    assert check.ok
    assert abs(check.details["gap"]) < 1e-7


def test_f_may_be_infinite_on_the_boundary():
    weights = np.array([0.001, 0.3, 0.699])
    with np.errstate(divide="ignore"):
        result = aplin.minimize(
            lambda x: -weights @ np.log(x), aplin.Simplex(3), jac=lambda x: -weights / x, tol=1e-10
        )
    assert result.x == pytest.approx(weights)


@pytest.mark.parametrize(
    ("ours", "value", "oracle"),
    [
        (aplin.L1(2), lambda x: 2 * abs(x).sum(), lambda c: -np.sign(c) * (abs(c) > 2)),
        (aplin.Ridge(2), lambda x: x @ x, lambda c: np.clip(-c / 2, -1, 1)),
    ],
)
def test_a_custom_penalty_agrees_with_ours(ours, value, oracle):
    import cvxpy as cp

    form = cp.sum_squares if isinstance(ours, aplin.Ridge) else lambda x: 2 * cp.norm1(x)
    theirs = aplin.CustomPenalty(value, oracle, expression=form)
    f, blocks = aplin.Quadratic(P, C), [aplin.Box(-1, 1, 3)] * 4
    result = aplin.minimize(f, blocks, penalty=theirs, tol=1e-8)
    assert result.fun == pytest.approx(aplin.minimize(f, blocks, penalty=ours).fun, abs=1e-6)
    assert aplin.verify(f, blocks, result, penalty=theirs).ok


def test_a_full_store_of_atoms_still_converges():
    ball = aplin.CustomSet(lambda cost: -cost / (np.linalg.norm(cost) or 1), 3)
    f = aplin.Quadratic(P, C)
    result = aplin.minimize(f, [ball] * 4, method="adaptive", tol=1e-8)
    assert result.fun == pytest.approx(aplin.minimize(f, [aplin.L2Ball(3)] * 4, tol=1e-9).fun)


def test_terms_mean_what_they_say():
    rng = np.random.default_rng(4)
    A, b, x, skew = (rng.normal(size=shape) for shape in [(7, 3), 7, 3, (3, 3)])
    for form in np.asarray, sparse.csr_matrix, sparse.coo_array, np.ndarray.tolist:
        f = aplin.Quadratic(form(skew), b[:3]) + 2 * aplin.LeastSquares(form(A), b)
        f = f + np.float64(3) * aplin.Logistic(form(A), b > 0) + 1
        loss = np.log1p(np.exp(-np.sign(b) * (A @ x))).sum()
        assert f(x) == pytest.approx(
            x @ skew @ x / 2 + b[:3] @ x + sum((A @ x - b) ** 2) + 3 * loss + 1
        )
        slopes = [(f(x + step) - f(x - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
        assert f.gradient(x) == pytest.approx(slopes, rel=1e-6)


def test_a_result_restarts_a_solve_and_pickles():
    blocks = [
        aplin.Birkhoff(2),
        aplin.CustomSet(lambda c: catalogue.diamond(c), 4),
        aplin.Spectraplex(2),
    ]
    f = aplin.Quadratic(P, C)
    result = pickle.loads(pickle.dumps(aplin.minimize(f, blocks, tol=1e-9)))
    assert aplin.minimize(f, blocks, x0=result.blocks).nit == 0
    assert result.atoms(1)[0].sum() == pytest.approx(1)


@pytest.mark.parametrize("size", [600, 3200])
def test_an_ill_conditioned_chain_converges(size):
    """Sweeps alone would need millions of passes. The larger is too large to factor."""
    chain = sparse.diags_array([-1, 2.00001, -1], offsets=[-1, 0, 1], shape=(size, size))
    f = aplin.Quadratic(chain, 1e-4 * np.sin(np.arange(size) / 100))
    result = aplin.minimize(f, [aplin.Box(-0.8, 0.8, 20)] * (size // 20), tol=1e-8)
    assert result.success
    assert len(result.history) < 500


def test_many_blocks_need_no_python_call_each():
    import sys

    def calls(count):
        f = aplin.Quadratic(sparse.eye_array(3 * count), np.cos(np.arange(3 * count)))
        events = []  # Unlike cProfile from Python 3.12 on, this sees no other thread's calls.
        sys.setprofile(lambda frame, event, argument: events.append(event))
        try:
            assert aplin.minimize(f, [aplin.Simplex(3)] * count, penalty=aplin.Ridge(1)).success
        finally:
            sys.setprofile(None)
        return events.count("call") + events.count("c_call")

    calls(10)
    assert calls(100_000) < 10_000


@unconverged
@pytest.mark.parametrize("method", METHODS)
def test_an_objective_without_a_minimum_never_converges(method):
    f = aplin.Quadratic(-2 * np.eye(2), [1, 0])
    with np.errstate(all="ignore"):
        result = aplin.minimize(f, aplin.Reals(2), penalty=aplin.Ridge(1), method=method)
    assert result.status == "stalled"


@unconverged
def test_ctrl_c_returns_the_current_point():
    problem = make_paper_problem(100, 10)

    def callback(stage):
        if stage.index == 3:
            signal.raise_signal(signal.SIGINT)

    result = aplin.minimize(problem.f, problem.blocks, method="adaptive", callback=callback)
    assert result.status == "interrupted"
    assert result.fun == pytest.approx(problem.f(result.x))
