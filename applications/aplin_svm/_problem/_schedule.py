"""What a stage works on, and whether by sweeps or by a joint step.

Costs are estimated from counts. If the clock decided, results would vary from run to run.
"""

import math

import numpy as np

from ._gram import Gram
from ._linear import JOINT_WIDTH, Linear

#: Points without mass that may enter a working set: about this many in all, and at most this many
#: from one set, whose points tend to be alike.
ENTERING, ENTERING_PER_SET = 1000, 8
#: A cycle takes the points that are this share of the largest violation from moving, or nearer.
BAND = 0.5
#: A bounded working set takes the free points, and as many others again, but at least this share
#: of all points, within these limits. Each costs a row of the kernel, needed later or not.
NEWCOMER_SHARE, NEWCOMERS = 0.15, (300, 800)
#: The central path takes this many points for each that is free or would move, and some to spare.
#: Where points outnumber features its cost is linear in them, and otherwise cubic.
TALL_REACH, WIDE_REACH, SPARE, GRAM_SPARE = 2.0, 1.2, 200, 50
#: A joint step is taken once sweeps have cost this share of what it would. So whichever of the two
#: suits the data, the other wastes a bounded share of the time.
JOINT_PATIENCE = 0.5
#: Another joint step follows at once if one has cut the gap to this share.
JOINT_SUCCESS = 0.5
#: Smoothing needs this many points for each feature. It comes before any sweep if the gap is above
#: FAR, and it costs less than AT_ONCE passes over the points.
TALL, FAR, AT_ONCE = 20, 0.05, 100
#: What a stage costs in Python, in nanoseconds.
STAGE_COST = 3e5


def entering_per_set(n_sets: int) -> int:
    return min(ENTERING_PER_SET, 1 + ENTERING // n_sets)


def path_size(moving: int, geometry: Linear | Gram) -> int:
    """Return how many points the central path should take, if this many are free or would move."""
    spare = SPARE if isinstance(geometry, Linear) else GRAM_SPARE
    return spare + int(moving * (TALL_REACH if moving > geometry.width else WIDE_REACH))


def path_cost(count: int, width: int, single: bool) -> float:
    """Estimate the central path in nanoseconds: some 13 steps, each with a system to factorise."""
    width = min(width, count)
    build = 0.0 if single and width == count else 0.025 * width**2
    return 13 * (1e5 + count * (150 + 2 * width + build) + 0.008 * width**3)


def smoothing_cost(one_pass: float, count: int, width: int) -> float:
    """Estimate smoothing in nanoseconds: some 10 passes over the points, and 20 Hessians."""
    rows = min(15 * width, count / 6)
    return 10 * one_pass + 20 * (2e5 + rows * (4 * width + 0.025 * width**2))


class Ledger:
    """Weighs what sweeps have cost against the cost of a joint step."""

    def __init__(self) -> None:
        self.spent = 0.0  # On sweeps, since the last joint step.
        self.last_joint = ""
        self.gap = self.earlier_gap = math.inf

    def record_gap(self, gap: float) -> None:
        self.earlier_gap, self.gap = self.gap, gap

    def record_sweeps(self, cost: float) -> None:
        self.spent += cost + STAGE_COST

    def record_joint(self, kind: str) -> None:
        self.spent, self.last_joint = 0.0, kind

    def choose(self, geometry: Linear | Gram, count: int, free: int, single: bool) -> str:
        """Return "path", "smoothing", or "" to sweep. `count` points are near to moving."""
        points, width = len(geometry.norms), geometry.width
        fits = free <= geometry.joint_capacity
        path = path_cost(min(count, geometry.joint_capacity), width, single) if fits else math.inf
        if isinstance(geometry, Linear) and points > TALL * width and width <= JOINT_WIDTH:
            one_pass = geometry.stage_cost(0, 0, 0)
            smoothing = smoothing_cost(one_pass, points, width)
            if self.earlier_gap == math.inf and self.gap > FAR:
                return "smoothing" if smoothing < AT_ONCE * one_pass else ""
            # Smoothing alone never gets the last digits, so it takes turns with the path.
            if (
                smoothing < path
                and count > TALL * width
                and (self.last_joint != "smoothing" or not fits)
            ):
                return "smoothing" if self._has_earned(smoothing) else ""
        return "path" if fits and self._has_earned(path) else ""

    def _has_earned(self, cost: float) -> bool:
        if self.spent or not self.last_joint:
            return self.spent >= JOINT_PATIENCE * cost
        return self.gap < JOINT_SUCCESS * self.earlier_gap


def lowest(ranks: np.ndarray, count: int) -> np.ndarray:
    """Return up to `count` points of lowest finite rank, in ascending order of index."""
    rows = np.flatnonzero(ranks < np.inf)
    if count >= len(rows):
        return rows
    return np.sort(rows[np.argpartition(ranks[rows], count)[:count]])


def within_band(ranks: np.ndarray, unrest: float) -> np.ndarray:
    """Return the points that may move soon, if all slopes may yet shift by `unrest`."""
    return np.flatnonzero(ranks <= unrest - BAND * min(ranks.min(), 0.0))


def bounded(
    ranks: np.ndarray, free: np.ndarray, signs: np.ndarray, points: int, capacity: int, turn: int
) -> np.ndarray:
    """Choose up to `capacity` of the given candidates. Return their positions.

    Free points come first, as no other can move without them. The rest alternate between the
    classes, since mass can only enter both together.
    """
    newcomers = max(int(np.clip(NEWCOMER_SHARE * points, *NEWCOMERS)), int(free.sum()))
    count = min(capacity, int(free.sum()) + newcomers)
    if count >= len(ranks):
        return np.arange(len(ranks))
    # Ties abound at the start, and must not go to the first sets of a sorted file.
    ranks = ranks + 1e-9 * np.random.default_rng(turn).random(len(ranks))
    first = lowest(np.where(free, ranks, np.inf), 3 * count // 4)
    ranks[first] = np.inf
    order = np.argsort(ranks)[: len(ranks) - len(first)]
    positive = signs[order] > 0
    place = np.where(positive, np.cumsum(positive), np.cumsum(~positive))
    others = order[np.argsort(place, kind="stable")[: count - len(first)]]
    return np.sort(np.concatenate([first, others]))
