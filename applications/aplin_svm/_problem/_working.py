"""Reads a pricing's scores set by set, and gathers the points worth working on."""

from typing import NamedTuple

import numpy as np

from aplin.runtime import jitable, kernel

from ._blocks import ATOM, BLOCK

#: A set whose slack is below this share of its C has none: the rest is rounding.
NO_SLACK = 1e-13
#: Sums of costs that differ by less than this share are equal.
BALANCED = 1e-11


class Task(NamedTuple):
    """One two-class problem. Set i is constrained by the points `first[i]:stop[i]`."""

    first: np.ndarray
    stop: np.ndarray
    sign: np.ndarray  # ±1.0
    cost: np.ndarray  # C times the set's weight

    def owners(self, rows: np.ndarray) -> np.ndarray:
        """Return the set of each of these points, which lie within the ranges."""
        if self.stop[-1] == len(self.stop):
            return rows
        return np.searchsorted(self.stop, rows, side="right")

    def points(self) -> np.ndarray:
        """Return all points within the ranges."""
        if self.stop[-1] == len(self.stop):
            return np.arange(len(self.stop))
        sizes = self.stop - self.first
        return np.repeat(self.stop - np.cumsum(sizes), sizes) + np.arange(sizes.sum())

    def feasible(self, rows: np.ndarray, alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Drop the points outside the ranges, and scale down each set whose mass exceeds C."""
        inside = (rows >= 0) & (rows < self.stop[-1]) & (alpha > 0)
        rows, alpha = rows[inside], alpha[inside]
        owners = self.owners(rows)
        inside = (rows >= self.first[owners]) & (self.cost[owners] > 0)
        rows, alpha, owners = rows[inside], alpha[inside], owners[inside]
        mass = np.bincount(owners, alpha)[owners]
        return rows, alpha * np.minimum(1, self.cost[owners] / mass)


class Working(NamedTuple):
    """A copy of the state of some points, in the layout that the cycle reads."""

    rows: np.ndarray  # The points, in ascending order.
    blocks: np.ndarray
    atoms: np.ndarray
    gaps: np.ndarray

    @property
    def are_single(self) -> bool:
        return len(self.blocks) == len(self.rows)

    def owners(self) -> np.ndarray:
        if self.are_single:
            return np.arange(len(self.rows))
        return np.repeat(np.arange(len(self.blocks)), self.blocks["stop"] - self.blocks["first"])

    def masses(self) -> np.ndarray:
        """Return what each block has to divide: its C, less the mass of points left out."""
        held = np.bincount(self.owners(), self.atoms["alpha"], len(self.blocks))
        return held + self.blocks["slack"]

    def signs(self) -> np.ndarray:
        return self.blocks["sign"][self.owners()]


@kernel
def _find_worst(task: Task, scores: np.ndarray, rows: np.ndarray, margins: np.ndarray) -> None:
    for index in range(len(rows)):
        worst, sign = task.first[index], task.sign[index]
        least = sign * scores[worst]
        for row in range(worst + 1, task.stop[index]):
            if sign * scores[row] < least:
                worst, least = row, sign * scores[row]
        rows[index], margins[index] = worst, least


def worst_points(task: Task, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The oracle (14): return each set's point of least y·score, and that margin."""
    rows, margins = np.empty_like(task.first), np.empty(len(task.first))
    _find_worst(task, scores, rows, margins)
    return rows, margins


@jitable
def slack_of(task: Task, alpha: np.ndarray, index: int) -> float:
    slack = task.cost[index]
    for row in range(task.first[index], task.stop[index]):
        slack -= alpha[row]
    return slack if slack > NO_SLACK * task.cost[index] else 0.0


@kernel
def rank_points(
    task: Task,
    alpha: np.ndarray,
    scores: np.ndarray,
    intercept: float,
    entering: int,
    ranks: np.ndarray,
    free: np.ndarray,
) -> None:
    """Rank each point by how far its slope is from making it move: negative if it would now.

    Of a set's points without mass, only the best `entering` are ranked. `free` marks the points
    that share their set's mass with another vertex. `ranks` comes in infinite, and `free` false.
    """
    for index in range(len(task.first)):
        if task.cost[index] == 0:
            continue
        first, stop, sign = task.first[index], task.stop[index], task.sign[index]
        shift = sign * intercept - 1
        if stop - first == 1:  # The same in fewer branches, which the processor mispredicts.
            slope, held = sign * scores[first] + shift, alpha[first] > 0
            free[first] = held & (alpha[first] < (1 - NO_SLACK) * task.cost[index])
            ranks[first] = -abs(slope) if free[first] else slope * (1 - 2 * held)
            continue
        holders = int(slack_of(task, alpha, index) > 0)
        least, second, most = 0.0, np.inf, 0.0 if holders else -np.inf
        for row in range(first, stop):
            slope = sign * scores[row] + shift
            least, second = min(least, slope), min(second, max(least, slope))
            if alpha[row] > 0:
                holders += 1
                most = max(most, slope)
        few = stop - first <= entering
        for row in range(first, stop):
            if alpha[row] > 0:
                ranks[row] = second - least if holders == 1 and most == least else least - most
                free[row] = holders > 1
            elif few:
                ranks[row] = sign * scores[row] + shift - most
        for _ in range(0 if few else entering):
            best, lowest = first, np.inf
            for row in range(first, stop):
                if sign * scores[row] < lowest and ranks[row] == np.inf:
                    best, lowest = row, sign * scores[row]
            ranks[best] = min(ranks[best], lowest + shift - most)


@kernel
def _fill(
    task: Task,
    alpha: np.ndarray,
    scores: np.ndarray,
    intercept: float,
    norms: np.ndarray,
    working: Working,
) -> tuple[int, int]:
    count, size, index, k = 0, 0, 0, 0
    rows = working.rows
    while k < len(rows):
        while task.stop[index] <= rows[k]:
            index += 1
        block = working.blocks[count]
        block["first"], block["sign"] = size, task.sign[index]
        block["slack"] = mass = slack_of(task, alpha, index)
        paid, least = 0.0, 0.0
        while k < len(rows) and rows[k] < task.stop[index]:
            atom, row = working.atoms[size], rows[k]
            atom["row"], atom["alpha"], atom["norm"] = row, alpha[row], norms[row]
            atom["slope"] = slope = block["sign"] * (scores[row] + intercept) - 1
            mass, paid, least = mass + alpha[row], paid + alpha[row] * slope, min(least, slope)
            size, k = size + 1, k + 1
        block["stop"] = size
        working.gaps[count] = max(paid - mass * least, 0.0)
        if mass > 0:
            count += 1
        else:  # All of this set's mass is on points left out.
            size = block["first"]
    return count, size


def gather(
    task: Task,
    alpha: np.ndarray,
    scores: np.ndarray,
    intercept: float,
    norms: np.ndarray,
    rows: np.ndarray,
) -> Working:
    """Return the working set of these points, which lie within the task's ranges."""
    most = min(len(rows), len(task.first))
    working = Working(rows, np.empty(most, BLOCK), np.empty(len(rows), ATOM), np.empty(most))
    count, size = _fill(task, alpha, scores, intercept, norms, working)
    atoms = working.atoms[:size]
    return Working(atoms["row"].copy(), working.blocks[:count], atoms, working.gaps[:count])


def best_intercept(task: Task, margins: np.ndarray) -> float:
    """Return the b of least loss: a weighted median, or the middle of a flat stretch."""
    if not margins.any():  # As at the start. Selection is slow among ties.
        balance = float(task.sign @ task.cost)
        return float(np.sign(balance)) if abs(balance) > BALANCED * task.cost.sum() else 0.0
    kinks, cost = task.sign * (1 - margins), task.cost
    positive = task.sign > 0
    count = int(np.count_nonzero(positive))
    if 0 < count < len(cost) and cost.min() == cost.max():
        kinks.partition(count)
        return float(kinks[:count].max() + kinks[count]) / 2
    weighted = np.flatnonzero(cost)
    order = weighted[np.argsort(kinks[weighted])]
    passed = np.cumsum(cost[order])
    # The loss falls at the rate of the positive sets' cost, less the cost of the kinks passed.
    ends = np.searchsorted(passed, cost[positive].sum() * np.array([1 - BALANCED, 1 + BALANCED]))
    return float(kinks[order[np.minimum(ends, len(order) - 1)]].mean())


def total_loss(task: Task, margins: np.ndarray, intercept: float) -> float:
    return float((task.cost * np.maximum(1 - margins - task.sign * intercept, 0)).sum())
