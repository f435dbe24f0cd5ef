"""HiGHS as the oracle of large blocks, and of any block that the fast path cannot answer."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import highspy
import numpy as np
from scipy import sparse

from ._blocks import EMPTY, POINT, RAY, UNSOLVED, VERTEX, Answers, BlockData, certify_blocks

Value = TypeVar("Value")
Status = highspy.HighsModelStatus

#: Blocks are solved together up to these sizes, because a run costs 50 µs before any pivot and an
#: object takes 180 kB.
GROUP_BLOCKS, GROUP_COLUMNS = 16, 600
#: HiGHS's tolerances are absolute, so a block's largest cost is scaled to a set size. The first
#: makes them 1e-12 of it. The later ones let HiGHS overlook a ray that is flat.
COST_SIZES = (1e3, 1.0, 1e-2)
TOLERANCE = 1e-9
#: Costs that are made to stop every ray are pushed a little further, clear of the tolerances.
OVERCORRECTION = 1.01
#: HiGHS scales in its own way, so its answers get this many times the fast path's tolerances.
LEEWAY = 10.0


def in_own_thread(work: Callable[[], Value]) -> Value:
    """Run HiGHS where it disturbs nobody.

    The first run in a thread fixes that thread's number of HiGHS workers, and later runs that ask
    for another number fail. A new thread has no such number, before or after a fork.
    """
    outcome: list[Any] = []

    def run() -> None:
        try:
            outcome.extend([work(), None])
        except BaseException as error:
            outcome.extend([None, error])

    thread = threading.Thread(target=run, name="aplin-highs", daemon=True)
    thread.start()
    thread.join()
    if outcome[1] is not None:
        raise outcome[1]
    return outcome[0]


def new_highs(matrix: Any, bounds: list[np.ndarray]) -> Any:
    """Return a HiGHS object with no costs. `bounds` are the columns', then the rows'."""
    highs = highspy.Highs()
    for option, value in {
        "output_flag": False,
        "threads": 1,
        "solver": "simplex",
        "simplex_strategy": 0,  # Primal when the basis is feasible, as it is after new costs.
        "primal_feasibility_tolerance": TOLERANCE,
        "dual_feasibility_tolerance": TOLERANCE,
        "small_matrix_value": 1e-12,
        "large_matrix_value": 1e20,
    }.items():
        highs.setOptionValue(option, value)
    height, width = matrix.shape
    by_column, minimise = 1, 1
    pattern = (matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32))
    head = (width, height, matrix.nnz, by_column, minimise, 0.0, np.zeros(width))
    highs.passModel(*head, *bounds, *pattern, matrix.data, np.zeros(width, np.int32))
    return highs


def minimise(highs: Any, cost: np.ndarray) -> Any:
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    highs.run()
    return highs.getModelStatus()


def cone(lower: np.ndarray, upper: np.ndarray, reach: float) -> list[np.ndarray]:
    """Return the bounds of directions: zero where there is a bound, and ±reach elsewhere."""
    return [np.where(np.isinf(lower), -reach, 0.0), np.where(np.isinf(upper), reach, 0.0)]


class Group:
    """Consecutive blocks in one HiGHS object, which keeps their basis."""

    def __init__(self, data: BlockData, first: int, last: int) -> None:
        self.data, self.blocks = data, np.arange(first, last)
        starts, tops = data.column_start[first : last + 1], data.row_start[first : last + 1]
        self.columns, self.rows = slice(starts[0], starts[-1]), slice(tops[0], tops[-1])
        self.widths, self.heights = np.diff(starts), np.diff(tops)
        pointers = data.local.start[starts[0] : starts[-1] + 1].astype(np.int64)
        entries = slice(pointers[0], pointers[-1])
        shifts = np.repeat(tops[:-1] - tops[0], np.diff(pointers[starts - starts[0]]))
        self.matrix = sparse.csc_array(
            (data.local.value[entries], data.local.place[entries] + shifts, pointers - pointers[0]),
            shape=(tops[-1] - tops[0], starts[-1] - starts[0]),
        )
        self.bounds = [data.lower[self.columns], data.upper[self.columns]]
        self.bounds += [data.row_lower[self.rows], data.row_upper[self.rows]]
        self.highs = new_highs(self.matrix, self.bounds)
        self.rays: Any = None

    def solve(self, answers: Answers) -> None:
        """Answer what one run can. A single block gets every remedy, until its status is known."""
        self._attempt(answers, COST_SIZES[0])
        # Presolve pays on a cold start alone, and would throw away the basis of a run that failed.
        self.highs.setOptionValue("presolve", "off")
        if len(self.blocks) > 1:
            return
        block = self.blocks[0]
        for size in COST_SIZES:
            if answers.status[block] == VERTEX or self._find_ray(answers):
                return
            self.highs.clearSolver()  # A failed warm start spoils later ones.
            self._attempt(answers, size)
        if answers.status[block] == UNSOLVED:
            self._find_point(answers)

    def _costs(self, answers: Answers, size: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the scaled costs, and each block's factor."""
        factors = np.ones(len(self.blocks))
        filled = self.widths > 0
        starts = (np.cumsum(self.widths) - self.widths)[filled]
        if len(starts):
            factors[filled] = size / np.maximum.reduceat(answers.terms[self.columns], starts)
        return answers.cost[self.columns] * np.repeat(factors, self.widths), factors

    def _attempt(self, answers: Answers, size: float) -> None:
        cost, factors = self._costs(answers, size)
        if minimise(self.highs, cost) == Status.kOptimal:
            solution = self.highs.getSolution()
            answers.x[self.columns] = solution.col_value
            answers.dual[self.rows] = solution.row_dual / np.repeat(factors, self.heights)
            certify_blocks(self.data, answers, self.blocks, VERTEX, LEEWAY)

    def _find_ray(self, answers: Answers) -> bool:
        """Minimise over the block's directions within a box. HiGHS's own rays can be missing."""
        if self.rays is None:
            lower, upper, row_lower, row_upper = self.bounds
            box, rows = cone(lower, upper, 1.0), cone(row_lower, row_upper, np.inf)
            self.rays = new_highs(self.matrix, box + rows)
        if minimise(self.rays, self._costs(answers, COST_SIZES[0])[0]) != Status.kOptimal:
            return False
        answers.x[self.columns] = self.rays.getSolution().col_value
        certify_blocks(self.data, answers, self.blocks, RAY, LEEWAY)
        return bool(answers.status[self.blocks[0]] == RAY)

    def pass_rays(self, answers: Answers) -> None:
        """Find a good point of an unbounded block, after `_find_ray`.

        The duals of the box there are just what the costs lack for no ray to descend.
        """
        if self.rays is None:
            return
        found = self.rays.getSolution()
        lack = np.where(np.abs(found.col_value) == 1, found.col_dual, 0.0)
        cost = self._costs(answers, COST_SIZES[0])[0] - OVERCORRECTION * lack
        if minimise(self.highs, cost) == Status.kOptimal:
            answers.x[self.columns] = self.highs.getSolution().col_value
            certify_blocks(self.data, answers, self.blocks, POINT, LEEWAY)

    def _find_point(self, answers: Answers) -> None:
        """With no costs, HiGHS cannot confuse an empty block with an unbounded one."""
        self.highs.clearSolver()
        status = minimise(self.highs, np.zeros(self.matrix.shape[1]))
        if status == Status.kOptimal:
            answers.x[self.columns] = self.highs.getSolution().col_value
            certify_blocks(self.data, answers, self.blocks, POINT, LEEWAY)
        elif status in (Status.kInfeasible, Status.kUnboundedOrInfeasible, Status.kModelEmpty):
            answers.status[self.blocks] = EMPTY


class Fallback:
    """A shard's HiGHS objects, made when they are first needed."""

    def __init__(self, data: BlockData) -> None:
        self.data = data
        self.groups: dict[tuple[int, int], Group] = {}

    def solve(self, answers: Answers, blocks: np.ndarray) -> None:
        in_own_thread(lambda: self._solve(answers, blocks.tolist()))

    def pass_rays(self, answers: Answers, blocks: np.ndarray) -> None:
        def work() -> None:
            for block in blocks.tolist():
                self._group(block, block + 1).pass_rays(answers)

        in_own_thread(work)

    def _solve(self, answers: Answers, blocks: list[int]) -> None:
        for first, last in self._runs(blocks):
            self._group(first, last).solve(answers)
            for block in range(first, last) if last - first > 1 else ():
                if answers.status[block] != VERTEX:
                    self._group(block, block + 1).solve(answers)

    def _runs(self, blocks: list[int]) -> list[tuple[int, int]]:
        """Group neighbours. A block that has once needed an object of its own stays alone."""
        runs: list[tuple[int, int]] = []
        starts = self.data.column_start
        for block in blocks:
            first, last = runs[-1] if runs else (-1, -1)
            near = last == block and block % GROUP_BLOCKS
            alone = (block, block + 1) in self.groups or (first, first + 1) in self.groups
            if near and not alone and starts[block + 1] - starts[first] <= GROUP_COLUMNS:
                runs[-1] = (first, block + 1)
            else:
                runs.append((block, block + 1))
        return runs

    def _group(self, first: int, last: int) -> Group:
        if (first, last) not in self.groups:
            self.groups[first, last] = Group(self.data, first, last)
        return self.groups[first, last]
