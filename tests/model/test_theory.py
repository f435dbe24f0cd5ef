"""The paper's statements, on seeded random problems, against plain NumPy."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aplin
from aplin.model._product import read_product
from tests.model import catalogue

pytestmark = pytest.mark.filterwarnings("ignore::aplin.ConvergenceWarning")

SEEDS = st.integers(0, 2**32)
METHODS = ("corrective", "adaptive", "full", "random")
RULES = (aplin.Armijo(), aplin.DerivativeRule(), aplin.Lipschitz(), aplin.LineSearch())
BLOCKS, SIZE, WEIGHT = 4, 3, 0.5


class Referee:
    """A quadratic over two simplices and two unit balls, the last with a group penalty."""

    blocks = (*[aplin.Simplex(SIZE)] * 2, *[aplin.L2Ball(SIZE)] * 2)
    penalty = (None, None, None, aplin.GroupL2(WEIGHT))

    def __init__(self, seed):
        self.P, self.c = catalogue.quadratic(np.random.default_rng(seed), BLOCKS * SIZE, pull=0.5)
        diagonal = self.P.reshape(BLOCKS, SIZE, BLOCKS, SIZE)
        self.constants = [np.linalg.norm(diagonal[i, :, i], 2) for i in range(BLOCKS)]

    def smooth(self, x):
        return x @ self.P @ x / 2 + self.c @ x

    def gradient(self, x):
        return self.P @ x + self.c

    def value(self, x):
        return self.smooth(x) + WEIGHT * np.linalg.norm(x[-SIZE:])

    def oracle(self, x):
        """Return y(x) and the gaps."""
        g, x = self.gradient(x).reshape(BLOCKS, SIZE), x.reshape(BLOCKS, SIZE)
        y = -g / np.linalg.norm(g, axis=1, keepdims=True)
        y[:2] = np.eye(SIZE)[g[:2].argmin(axis=1)]
        y[3] *= np.linalg.norm(g[3]) > WEIGHT
        gaps = (g * (x - y)).sum(axis=1)
        gaps[3] += WEIGHT * (np.linalg.norm(x[3]) - np.linalg.norm(y[3]))
        return y, gaps

    def solve(self, compiled=True, **settings):
        """Return the result and the stages with their points."""
        stages, f = [], aplin.Quadratic(self.P, self.c) if compiled else self.smooth
        settings |= {"penalty": self.penalty, "callback": stages.append}
        result = aplin.minimize(f, self.blocks, jac=None if compiled else self.gradient, **settings)
        return result, stages

    def steps(self, **settings):
        """Yield each step of the paper's method: the points, the block, d, λ, φ and δ."""
        _, stages = self.solve(method="adaptive", check_every=1, max_iter=25, **settings)
        for before, after in itertools.pairwise(stages):
            moves = (after.x - before.x).reshape(BLOCKS, SIZE)
            if moves.any():
                (block,) = np.flatnonzero(moves.any(axis=1))
                y, gaps = self.oracle(before.x)
                d = np.zeros((BLOCKS, SIZE))
                d[block] = y[block] - before.x.reshape(BLOCKS, SIZE)[block]
                length = moves[block] @ d[block] / (d[block] @ d[block])
                assert moves == pytest.approx(length * d, abs=1e-12)
                assert gaps[block] >= after.threshold * (1 - 1e-9)  # Step 1
                yield before.x, block, d.ravel(), length, gaps[block]


@pytest.mark.kernels
@settings(max_examples=6)
@given(SEEDS, st.sampled_from([0.1, 0.5, 0.8]), st.booleans())
@pytest.mark.parametrize("rule", ["armijo", "derivative", "given", "estimated"])
def test_every_step_descends_as_16_demands(rule, seed, beta, compiled):
    problem, theta = Referee(seed), 0.6
    step = {
        "armijo": aplin.Armijo(beta, theta),
        "derivative": aplin.DerivativeRule(beta, theta),
        "given": aplin.Lipschitz(problem.constants, beta),
        "estimated": aplin.Lipschitz(beta=beta),
    }[rule]
    steps = list(problem.steps(step=step, compiled=compiled))
    assert steps
    for x, block, d, length, gap in steps:

        def passes_16(t, x=x, d=d, gap=gap):
            return problem.value(x + t * d) <= problem.value(x) - beta * t * gap + 1e-12

        def passes_19(t, x=x, d=d, gap=gap):
            rise = WEIGHT * (np.linalg.norm((x + t * d)[-SIZE:]) - np.linalg.norm(x[-SIZE:]))
            return problem.gradient(x + t * d) @ d + rise / t <= -beta * gap + 1e-12

        assert 0 < length <= 1 + 1e-12
        assert passes_16(length)
        if rule in ("armijo", "derivative"):
            passes, power = (
                passes_16 if rule == "armijo" else passes_19,
                np.log(length) / np.log(theta),
            )
            assert power == pytest.approx(round(power), abs=1e-6)
            assert passes(length)
            assert round(power) == 0 or not passes(length / theta)
        if rule == "given":
            limit = 2 * (1 - beta) * gap / (d @ d * problem.constants[block])
            assert length == pytest.approx(min(1, limit))  # (20)


@pytest.mark.kernels
@settings(max_examples=6)
@given(SEEDS, st.booleans())
def test_line_search_finds_the_minimum(seed, compiled):
    problem = Referee(seed)
    for x, _, d, length, _ in problem.steps(step=aplin.LineSearch(), compiled=compiled):
        rivals = np.clip([*np.linspace(0, 1, 11), 0.999 * length, 1.001 * length], 0, 1)
        assert (
            problem.value(x + length * d) <= min(problem.value(x + t * d) for t in rivals) + 1e-12
        )


@pytest.mark.kernels
@settings(max_examples=60)
@given(
    SEEDS,
    st.sampled_from(METHODS),
    st.sampled_from([None, *RULES]),
    st.sampled_from([None, "toward", "pairwise", "away", "proximal"]),
    st.sampled_from([None, 2, 3]),
    st.booleans(),
)
def test_iterates_are_feasible_and_descend(seed, method, step, direction, group_size, compiled):
    rng = np.random.default_rng(seed)
    blocks, penalties, size = catalogue.mixed_product(rng, 5)
    f, stages = rng.choice(list(catalogue.terms(rng, size).values())), []
    aplin.minimize(
        f if compiled else f.__call__,
        blocks,
        jac=None if compiled else f.gradient,
        penalty=penalties,
        method=method,
        step=step,
        direction=direction,
        group_size=None if method == "full" else group_size,
        check_every=1,
        max_iter=12,
        callback=stages.append,
    )
    product = read_product(blocks, penalties)
    values = [f(stage.x) + product.penalties(stage.x).sum() for stage in stages]
    assert max(product.violations(stage.x).max() for stage in stages) < 1e-10
    assert [stage.objective for stage in stages] == pytest.approx(values)
    assert np.diff(values).max() <= 1e-11
    assert values[-1] < values[0]


@settings(max_examples=10)
@given(SEEDS, st.sampled_from(METHODS))
def test_the_gap_is_fresh_and_bounds_the_error(seed, method):
    problem = Referee(seed)
    best, _ = problem.solve(tol=1e-12)
    assert problem.oracle(best.x)[1].sum() < 1e-11
    result, stages = problem.solve(method=method, max_iter=40, check_every=3)
    for stage in stages:
        assert stage.gap == pytest.approx(problem.oracle(stage.x)[1].sum(), abs=1e-12)
        assert problem.value(stage.x) - problem.value(best.x) <= stage.gap + 1e-12
    assert result.block_gaps == pytest.approx(problem.oracle(result.x)[1], abs=1e-12)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([0.3, 0.5, 0.8]))
def test_steps_stay_within_theorem_3(seed, nu):
    problem, beta, diameter = Referee(seed), 0.5, 2.0
    best, stages = problem.solve(tol=1e-12)
    start = problem.oracle(stages[0].x)[1].max()
    _, stages = problem.solve(
        method="adaptive",
        step=aplin.Lipschitz(problem.constants, beta),
        threshold=aplin.GeometricThreshold(start, nu),
        tol=0.05,
    )
    constant = diameter**2 * max(problem.constants) * BLOCKS / (2 * beta * (1 - beta) * start)
    assert stages[-1].gap <= 0.05
    for stage in stages[1:]:
        error = max(stage.objective - best.fun, 1e-12)
        assert stage.nit <= constant * (BLOCKS * start / error - 1) / (1 - nu)
        exponent = np.log(stage.threshold / start) / np.log(nu)
        assert exponent == pytest.approx(round(exponent), abs=1e-6)  # (23)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from(METHODS))
def test_a_sharp_problem_ends_as_theorem_2_says(seed, method):
    rng = np.random.default_rng(seed)
    P, _ = catalogue.quadratic(rng, 20, condition=10)
    solution = np.eye(4)[rng.integers(4, size=5)].ravel()
    c = rng.uniform(0.5, 1, 20) * (1 - solution) - P @ solution
    stages = []
    result = aplin.minimize(
        aplin.Quadratic(P, c), [aplin.Simplex(4)] * 5, method=method, tol=0, callback=stages.append
    )
    answers = [np.eye(4)[(P @ s.x + c).reshape(5, 4).argmin(axis=1)].ravel() for s in stages]
    assert (answers[-1] == solution).all()
    assert (result.x == solution).all()
    assert (result.status, result.gap) == ("converged", 0)
