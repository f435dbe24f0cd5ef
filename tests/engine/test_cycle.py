"""The basic cycle and the threshold rules, on blocks whose gaps are scripted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aplin import GapThreshold, GeometricThreshold
from aplin.engine import DROP, HALT, MOVED, STUCK, Options, Plan, Pricing, Problem, solve


class Scripted(Problem):
    """Independent blocks; a step multiplies a block's gap by `shrink`."""

    def __init__(self, gaps, shrink=0.4, **plan):
        self.gaps = np.array(gaps, float)
        self.shrink, self.settings = shrink, plan
        self.visits, self.steps = [], []

    def gap(self, block):
        self.visits.append(block)
        return self.gaps[block]

    def step(self, block):
        self.steps.append((block, self.gaps[block]))
        self.gaps[block] *= self.shrink
        return MOVED

    def price(self, pool):
        total = self.gaps.sum()
        return Pricing(gap=total, objective=total, block_gaps=self.gaps.copy())

    def oracle_blocks(self):
        return self

    def plan(self, pricing):
        return Plan(blocks=self, **self.settings)

    def step_all(self):
        self.gaps *= self.shrink
        return True


def run(problem, tol=0.0, **options):
    return solve(problem, Options(tol=tol, **options), warning=None)


def test_a_gap_equal_to_the_threshold_is_stepped_on():
    problem = Scripted([1.0])
    run(problem, method="adaptive", threshold=GeometricThreshold(start=1.0), max_iter=1)
    assert problem.steps == [(0, 1.0)]


@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=12), st.floats(0.2, 0.8))
def test_the_papers_cycle_ends_exactly_when_no_gap_reaches_the_threshold(gaps, ratio):
    problem = Scripted(gaps)
    seen = []

    def check(stage):
        if stage.index:
            assert problem.gaps.max() < stage.threshold
            assert min(gap for _, gap in problem.steps) >= stage.threshold
            problem.steps.clear()
            seen.append(stage.threshold)

    rule = GeometricThreshold(start=50.0, ratio=ratio)
    assert run(problem, 1e-6, method="adaptive", threshold=rule, callback=check).success
    powers = np.log(np.array(seen) / 50) / np.log(ratio)
    np.testing.assert_allclose(powers, np.round(powers), atol=1e-6)
    assert (np.diff(seen) < 0).all()


def test_pricing_after_every_step_leaves_the_steps_as_they_were():
    often, seldom = Scripted([5, 0.3, 2, 9]), Scripted([5, 0.3, 2, 9])
    rule = GeometricThreshold(start=1.0)
    result = run(often, method="adaptive", threshold=rule, max_steps=20, check_every=1)
    run(seldom, method="adaptive", threshold=rule, max_steps=20)
    assert often.steps == seldom.steps
    assert often.visits == seldom.visits
    assert result.n_oracle == len(often.visits) + 4 * len(result.history)


def test_the_gap_driven_threshold_passes_over_small_gaps():
    problem = Scripted([10, 1, 1, 8], sweeps=1)
    run(problem, max_iter=1)
    assert [block for block, _ in problem.steps] == [0, 3]


def test_fraction_zero_steps_on_every_block_with_a_gap():
    problem = Scripted([10, 0, 1e-9], sweeps=1)
    run(problem, max_iter=1, threshold=GapThreshold(0.0))
    assert [block for block, _ in problem.steps] == [0, 2]


def test_resweeps_visit_only_the_blocks_that_moved():
    problem = Scripted([100, 1, 1, 1], shrink=0.5, resweeps=5, target=1e3)
    run(problem, max_iter=1)
    assert problem.visits == [0, 1, 2, 3, 0, 0, 0]


def test_only_the_working_set_is_visited_and_it_is_left_unchanged():
    working = np.array([3, 1])
    problem = Scripted([1, 2, 3, 4], working=working, order="shuffled")
    run(problem, max_iter=1)
    assert set(problem.visits) == {1, 3}
    assert working.tolist() == [3, 1]


def test_greedy_order_starts_with_the_largest_gap():
    problem = Scripted([1, 3, 2], order="greedy")
    run(problem, max_iter=1)
    assert problem.visits == [1, 2, 0]


def test_each_shuffled_sweep_is_a_new_permutation():
    problem = Scripted(np.ones(30))
    run(problem, method="random", max_iter=1)
    sweeps = np.reshape(problem.visits, (-1, 30))
    assert (np.sort(sweeps) == np.arange(30)).all()
    assert len({tuple(sweep) for sweep in sweeps}) == len(sweeps) > 1


def test_a_dropped_block_returns_after_the_next_pricing():
    class Dropping(Scripted):
        def gap(self, block):
            gap = super().gap(block)
            return DROP if block == 1 else gap

    problem = Dropping([1, 1, 1], sweeps=5)
    run(problem, max_iter=2)
    assert problem.visits.count(1) == 2
    assert problem.visits.count(0) > 4


def test_halt_ends_the_cycle_at_once():
    class Halting(Scripted):
        def step(self, block):
            return HALT

    problem = Halting([1, 1, 1])
    run(problem, max_iter=1)
    assert problem.visits == [0]


@pytest.mark.parametrize("method", ["corrective", "adaptive"])
def test_a_stuck_block_does_not_starve_the_others(method):
    class Sticking(Scripted):
        def step(self, block):
            return STUCK if block == 0 else super().step(block)

    problem = Sticking([1000, 1, 1])
    assert run(problem, method=method).status == "stalled"
    assert problem.gaps[1] < 1e-3
