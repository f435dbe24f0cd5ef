"""`aplin.minimize` beside Clarabel, copt and skglm. Our times include stating the model."""

import cProfile
import importlib
import time
import warnings
from functools import partial

import numpy as np
from scipy import sparse

import aplin
from aplin_datasets import make_paper_problem

from .harness import Curve, Row, best_time, curve, one_and_two_threads, versus
from .minimize_problems import group_lasso_gap, grouped_data, sparse_data

TOL = 1e-8
#: The seconds that a Frank-Wolfe run may take.
LIMIT = 5.0


def peer(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def timed(solve, repeats=5):
    """Warm up, and return the best time and the result, which must have converged."""
    solve(max_iter=2000)
    seconds, result = best_time(solve, repeats)
    assert result.success, result.message
    return seconds, result


def frank_wolfe(copt, f, x0, oracle, gap=lambda state: state["certificate"], **settings):
    """Run copt until the gap meets TOL or time is up. Return the times and gaps."""
    times, gaps, began = [], [], time.perf_counter()

    def watch(state):
        times.append(time.perf_counter() - began)
        gaps.append(gap(state))
        return bool(times[-1] < LIMIT and gaps[-1] > TOL)

    copt.minimize_frank_wolfe(
        f, x0, oracle, jac=True, tol=TOL, max_iter=10**9, callback=watch, **settings
    )
    return times, gaps


def beside_copt(name, seconds, label, run):
    copt = peer("copt")
    if copt is None:
        yield versus(name, seconds, label, None)
        return
    times, gaps = run(copt)
    row = versus(name, seconds, label, times[-1])
    if gaps[-1] > TOL:
        row.result = f"> {times[-1] / seconds:.0f}×"
        row.note = f"copt was stopped at gap {min(gaps):.1e}"
    yield row
    every = max(1, len(times) // 300)
    yield Curve(name, label, times[::every], gaps[::every])


def paper():
    name, problem = "paper's quadratic, N = 2,000, n = 100, gap 1e-8", make_paper_problem(2000, 100)
    P, q = problem.P, problem.q
    seconds, result = timed(
        lambda **more: aplin.minimize(aplin.Quadratic(P, -q), problem.blocks, tol=TOL, **more)
    )
    yield curve(name, "aplin", result.history)
    theirs, note = None, ""
    if cp := peer("cvxpy"):
        x = cp.Variable(2000, nonneg=True)
        goal = cp.quad_form(x, cp.psd_wrap(P)) / 2 - q @ x
        model = cp.Problem(cp.Minimize(goal), [cp.sum(cp.reshape(x, (100, 20), "C"), axis=1) == 1])
        model.solve(solver=cp.CLARABEL, max_threads=1)
        assert abs(model.value - result.fun) < 1e-6 * abs(result.fun)
        theirs, gradient = model.solver_stats.solve_time, (P @ x.value - q).reshape(100, 20)
        gap = gradient.ravel() @ x.value - gradient.min(axis=1).sum()
        note = f"Clarabel's own time, at its default accuracy: gap {gap:.0e}"
    yield versus(name, seconds, "Clarabel", theirs, at_least=30, note=note)

    def value(x):
        product = P @ x
        return x @ product / 2 - q @ x, product - q

    def oracle(pull, x, active):
        return np.eye(20)[pull.reshape(100, 20).argmax(axis=1)].ravel() - x, None, None, 1.0

    def run(copt):
        return frank_wolfe(copt, value, np.full(2000, 1 / 20), oracle, lipschitz=P.max())

    yield from beside_copt(name, seconds, "copt, Frank-Wolfe", run)


def l1_ball():
    """A problem that copt states with its own set."""
    name, (A, b, _) = (
        "least squares on an L1 ball, 500 × 2,000, gap 1e-8",
        grouped_data(500, 400, 5, 0.5),
    )
    radius = 0.15
    seconds, result = timed(
        lambda **more: aplin.minimize(
            aplin.LeastSquares(A, b), aplin.L1Ball(2000, radius), tol=TOL, **more
        )
    )
    yield curve(name, "aplin", result.history)

    def value(x):
        residual = A @ x - b
        return residual @ residual / 2, A.T @ residual

    def gap(state):
        return state["grad"] @ state["x"] + radius * np.abs(state["grad"]).max()

    def run(copt, variant):
        ball, x0 = copt.constraint.L1Ball(radius), radius * np.eye(1, 2000)[0]
        oracle = ball.lmo_pairwise if variant == "pairwise" else ball.lmo
        settings = {"variant": variant, "x0_rep": (1.0, 0), "lipschitz": 1000.0}
        return frank_wolfe(copt, value, x0, oracle, gap, **settings)

    for variant in ("vanilla", "pairwise"):
        yield from beside_copt(name, seconds, f"copt, {variant}", partial(run, variant=variant))


def skglm_time(skglm, A, b, weight, size):
    """Return its time at the loosest of its tolerances that reaches TOL, and a note."""
    for tol in 10.0 ** -np.arange(7, 14):
        model = skglm.GroupLasso(size, weight / len(b), tol=tol, fit_intercept=False, max_iter=500)
        seconds, _ = best_time(lambda model=model: model.fit(A, b), 1)
        if (gap := group_lasso_gap(A, b, weight, size, model.coef_)) <= TOL:
            return min(seconds, best_time(lambda model=model: model.fit(A, b), 2, 2.0)[0]), ""
    return seconds, f"skglm ended at gap {gap:.0e}"


def group_lasso():
    skglm = peer("skglm")
    for rows, groups, size, correlation, share in [
        (1000, 1000, 10, 0.5, 0.1),
        (1000, 1000, 10, 0.5, 0.01),
        (1000, 1000, 5, 0.9, 0.03),
        (5000, 200, 10, 0.5, 0.01),
        (1000, 1000, 10, 0.5, 0.6),
    ]:
        A, b, largest = grouped_data(rows, groups, size, correlation)
        weight, blocks = share * largest, [aplin.Reals(size)] * groups

        def solve(A=A, b=b, weight=weight, blocks=blocks, **more):
            f = aplin.LeastSquares(A, b)
            return aplin.minimize(f, blocks, penalty=aplin.GroupL2(weight), tol=TOL, **more)

        seconds, result = timed(solve, 3)
        assert group_lasso_gap(A, b, weight, size, result.x) <= TOL
        theirs, note = skglm_time(skglm, A, b, weight, size) if skglm else (None, "")
        name = (
            f"group lasso, {rows:,} × {groups * size:,}, correlation {correlation}, "
            f"λ = {share} λmax, gap 1e-8"
        )
        yield versus(name, seconds, "skglm", theirs, at_least=1, note=note)


def many_blocks():
    """Ten times the blocks, and four times the nonzeros in each, at the same gap for each block."""
    first = None
    for blocks, per_column in [(10_000, 4), (100_000, 4), (100_000, 16)]:
        A, b = sparse_data(blocks, 5, per_column)

        def solve(A=A, b=b, blocks=blocks, **more):
            f = aplin.LeastSquares(A, b)
            return aplin.minimize(f, [aplin.Simplex(5)] * blocks, tol=1e-8 * blocks, **more)

        solve(max_iter=20 * blocks if first is None else 1)
        with cProfile.Profile() as profile:
            seconds, result = best_time(solve, 1)
        assert result.success
        calls = sum(entry.callcount for entry in profile.getstats())
        first = first or seconds / A.nnz
        yield Row(
            f"sparse least squares, {blocks:,} simplices, {A.nnz:,} nonzeros, gap 1e-8 a block",
            seconds,
            result=f"{seconds / A.nnz / first:.2f}× the first row's time for each nonzero",
            target="no Python call for each block",
            met=calls < blocks,
            note=f"{calls:,} Python calls; {result.nit / blocks:.0f} steps a block",
        )


def methods():
    name, problem = "paper's quadratic, N = 1,000, n = 100", make_paper_problem(1000, 100)
    for method in ("corrective", "adaptive", "random", "full"):
        aplin.minimize(problem.f, problem.blocks, method=method, max_iter=2000)
        result = aplin.minimize(problem.f, problem.blocks, method=method, tol=TOL, time_limit=LIMIT)
        reached = next((stage for stage in result.history if stage.gap <= 10), None)
        yield Row(
            f"{name}, method {method}, gap 10",
            reached.time if reached else None,
            result=f"{reached.n_oracle:,} oracle calls" if reached else "not reached",
            note=f"ends at gap {result.gap:.1e} after {result.history[-1].time:.2g} s and "
            f"{result.n_oracle:,} oracle calls",
        )
        yield curve(
            f"{name}: the four methods", method, result.history[:: 1 + len(result.history) // 500]
        )


def threads():
    """Only pricing divides, so take a solve whose time is in its oracles."""
    size, blocks = 40 * 64 * 64, [aplin.NuclearBall((64, 64), 20)] * 40
    f = aplin.Quadratic(sparse.eye_array(size), np.random.default_rng(0).normal(size=size))

    def solve(n_jobs):
        return aplin.minimize(f, blocks, method="full", max_iter=20, n_jobs=n_jobs)

    one, two = one_and_two_threads(solve)
    first, second = solve(1), solve(2)
    assert (first.x == second.x).all()
    share = first.history[-1].pricing_time / first.history[-1].time
    name = "40 nuclear-norm balls, 20 full steps, n_jobs=2"
    yield versus(name, two, "n_jobs=1", one, note=f"pricing is {share:.0%} of one thread's time")


def quiet(case):
    def run():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", aplin.ConvergenceWarning)
            warnings.filterwarnings("ignore", module="copt")
            yield from case()

    return run


CASES = {
    case.__name__: quiet(case)
    for case in (paper, l1_ball, group_lasso, many_blocks, methods, threads)
}
