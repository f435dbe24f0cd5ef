"""The dual of one two-class problem (§6.1): its point α, its certificate and its stages.

An intercept adds the constraint Σαy = 0, which couples the sets. It enters the objective as
b·Σαy + ½ρ(Σαy)², and the multiplier b is the intercept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aplin import GapThreshold
from aplin.engine import Plan
from aplin.runtime import Pool

from . import _schedule as schedule
from ._blocks import SCRATCH, Pairwise, Toward
from ._gram import Gram
from ._interior import CentralPath
from ._linear import Function, Linear
from ._smoothing import Smoothing
from ._working import (
    Task,
    best_intercept,
    gather,
    rank_points,
    total_loss,
    worst_points,
)

#: A joint step can afford a ρ this many times larger, which all but enforces Σαy = 0.
JOINT_PENALTY = {"smoothing": 1e6, "path": 1e12}
#: A cycle ends at this share of the priced gap, or after the work of this many pricings.
TARGET, PASSES = 0.02, 5
#: On a Gram matrix, visits are cheap beside the pricing that follows.
GRAM_TARGET, GRAM_SWEEPS = 0.01, 200
#: The plain methods update b once their gaps sum to less than ρ(Σαy)² and this share of |Σαy|.
PLAIN_PATIENCE = 0.1
#: The central path aims this far below `tol`: rounding α to exact zeros costs some digits.
JOINT_DEPTH = 1e-4
#: On up to SMALL points it goes as far as it can, since a few more steps cost next to nothing.
SMALL, FULL_DEPTH = 100, 1e-20
#: A joint step may fall short of the best bound by this share, and still be kept.
ROUNDING = 1e-13
EPSILON = float(np.finfo(float).eps)
#: A model has collapsed if the scores of all points lie this close together, and |w|² is below this
#: share of Σα²|x|², which is what points in random directions would give.
COLLAPSED_RANGE, COLLAPSED_NORM = 0.05, 0.01


class Settings(NamedTuple):
    fit_intercept: bool
    tol: float
    corrective: bool


class Bracket(NamedTuple):
    """The optimum lies between a model's objective and a bound."""

    objective: float
    bound: float
    intercept: float = 0.0  # The model's.

    @property
    def gap(self) -> float:
        """A bound above the objective shows rounding error, which counts as a gap as well."""
        return abs(self.objective - self.bound) / (abs(self.objective) or 1.0)


class Dual:
    """The methods are those of `aplin.engine.Problem`, for one class against the rest.

    Attributes:
        whole: The problem.
        task: The part of it that `geometry` holds. Here that is all.
        intercept: The best for the last pricing's scores.
    """

    function: Function

    def __init__(self, geometry: Linear | Gram, task: Task, settings: Settings) -> None:
        self.geometry, self.settings = geometry, settings
        self.task = self.whole = task
        self.ledger = schedule.Ledger()
        self.multiplier: float | None = None  # None: start from the best intercept.
        self.expired: Callable[[], bool] = lambda: False
        self._cycle: Pairwise | Toward | None = None
        self._stages = 0
        self._largest_cost = float(task.cost.max())

    @property
    def penalty(self) -> float:
        """ρ. Where a small C cuts steps short anyway, a larger one costs the sweeps nothing."""
        scale = max(self.geometry.spread, 1 / self._largest_cost)
        return self.settings.fit_intercept * self.geometry.penalty * scale

    def load(self, rows: np.ndarray, alpha: np.ndarray, pool: Pool) -> None:
        """Move to a feasible point, given by its support."""
        self.alpha = np.zeros(len(self.geometry.norms))
        self.alpha[rows] = alpha
        self.multiplier, self._best_bound = None, 0.0

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the last pricing's support points, and their αy."""
        return self.function.rows, self.function.amounts

    def best_points(self, task: Task, pool: Pool) -> np.ndarray:
        """Return the point of greatest y·score in each of the task's ranges."""
        return worst_points(task._replace(sign=-task.sign), self.function.scores)[0]

    def has_collapsed(self) -> bool:
        """Return whether the last pricing found w ≈ 0, and not merely because C is small."""
        rows, amounts, scores = self.function[:3]
        unaligned = float(amounts**2 @ self.geometry.norms[rows])
        is_flat = float(np.ptp(scores)) < COLLAPSED_RANGE
        return is_flat and self.function.squared_norm < COLLAPSED_NORM * unaligned

    def price(self, pool: Pool) -> Bracket:
        bracket = self._evaluate(pool)
        if not self.function.fresh and bracket.gap <= self.settings.tol:
            assert isinstance(self.geometry, Gram)
            self.function = self.geometry.refresh(self.function, pool, self.expired)
            bracket = self._certify()
        return bracket

    def _evaluate(self, pool: Pool) -> Bracket:
        self._end_cycle()
        rows = np.flatnonzero(self.alpha > 0)
        amounts = self.alpha[rows] * self.task.sign[self.task.owners(rows)]
        self.function = self.geometry.evaluate(rows, amounts, pool, getattr(self, "function", None))
        return self._certify()

    def _certify(self) -> Bracket:
        """The objective at (w, the best b), and the dual's value at α made feasible."""
        function, amounts = self.function, self.function.amounts
        margins = worst_points(self.task, function.scores)[1]
        self.intercept = best_intercept(self.task, margins) if self.penalty else 0.0
        self.imbalance = float(amounts.sum()) if self.penalty else 0.0
        mass, excess = float(np.abs(amounts).sum()), abs(self.imbalance)
        bound = mass - function.squared_norm / 2
        if excess:  # Scale down the heavier class, so that Σαy = 0.
            cut, heavy = 2 * excess / (mass + excess), int(self.imbalance < 0)
            bound += cut * function.overlaps[heavy] - cut**2 * function.sides[heavy] / 2 - excess
        # Rounding may hide a little loss in each set at or within the margin. It is charged to the
        # gap, as a huge C or a huge kernel would otherwise make noise look like convergence.
        noise = EPSILON * (1 + abs(self.intercept) + function.magnitude)
        bound -= noise * (self.task.cost @ (margins + self.task.sign * self.intercept < 1 + noise))
        self._best_bound = max(self._best_bound, float(bound))
        objective = function.squared_norm / 2 + total_loss(self.task, margins, self.intercept)
        self.bracket = Bracket(objective, max(float(bound), 0.0), self.intercept)
        return self.bracket

    def prepare(self) -> np.ndarray:
        """Choose the next stage's working set, and return its blocks' gaps."""
        if self.multiplier is None:
            self.multiplier = self.intercept if len(self.function.rows) else 0.0
        self.ledger.record_gap(self.bracket.gap)
        self._stages += 1
        self._shifted = self.multiplier + self.penalty * self.imbalance
        self._joint = ""
        task, geometry = self.task, self.geometry
        if self.settings.corrective or len(self.alpha) > geometry.capacity:
            rows = self._choose()
        else:
            rows = task.points()
        intercept = self.intercept if self._joint else self._shifted
        self._working = gather(
            task, self.alpha, self.function.scores, intercept, geometry.norms, rows
        )
        return self._working.gaps

    def _choose(self) -> np.ndarray:
        """Decide between sweeps and a joint step, and return the points for it."""
        task, geometry = self.task, self.geometry
        ranks, free = np.full(len(self.alpha), np.inf), np.zeros(len(self.alpha), bool)
        entering = schedule.entering_per_set(len(task.first))
        rank_points(task, self.alpha, self.function.scores, self.intercept, entering, ranks, free)
        moving = int(np.count_nonzero(ranks <= 0))
        count = min(schedule.path_size(moving, geometry), len(ranks))
        if self.settings.corrective:
            single = len(ranks) == len(task.first)
            self._joint = self.ledger.choose(geometry, count, int(free.sum()), single)
        if self._joint == "smoothing":
            return task.points()
        if self._joint:
            return schedule.lowest(
                np.where(free, -np.inf, ranks), min(count, geometry.joint_capacity)
            )
        rows = schedule.within_band(ranks, abs(self._shifted - self.intercept))
        if isinstance(geometry, Linear):
            return rows
        signs = task.sign[task.owners(rows)]
        sizes = len(ranks), geometry.capacity
        return rows[schedule.bounded(ranks[rows], free[rows], signs, *sizes, self._stages)]

    def blocks(self, kind: type[Pairwise] | type[Toward]) -> Pairwise | Toward:
        working, scratch = self._working, np.zeros(1, SCRATCH)
        scratch["violation"] = np.inf  # The first sweep drops nothing.
        space = self.geometry.space(self.function, working, self._shifted, self.penalty)
        self._cycle = kind(space, working.blocks, working.atoms, scratch)
        return self._cycle

    def plan(self) -> Plan | None:
        if self._joint:
            return None
        gap = self.bracket.objective - self.bracket.bound
        if isinstance(self.geometry, Linear):
            target, sweeps = (
                TARGET * gap,
                PASSES * len(self.alpha) / max(len(self._working.rows), 1),
            )
        else:
            target, sweeps = GRAM_TARGET * min(gap, self._working.gaps.sum()), GRAM_SWEEPS
        return Plan(
            blocks=self.blocks(Pairwise),
            threshold=GapThreshold(self.geometry.threshold),
            order="shuffled",
            target=target,
            sweeps=sweeps,
        )

    def _end_cycle(self) -> None:
        if self._cycle is not None:
            rows, done = self._working.rows, self._cycle.scratch[0]
            self.alpha[rows] = self._working.atoms["alpha"]
            self.ledger.record_sweeps(
                self.geometry.stage_cost(len(rows), done["scored"], done["steps"])
            )
            self._cycle = None

    def correct(self, expired: Callable[[], bool]) -> bool:
        self.expired, working = expired, self._working
        if not self._joint or len(working.rows) == 0:
            return False
        is_repeat = self.ledger.last_joint == self._joint == "path"
        self.ledger.record_joint(self._joint)
        penalty = JOINT_PENALTY[self._joint] * self.penalty
        step: Smoothing | CentralPath
        if self._joint == "smoothing":
            assert isinstance(self.geometry, Linear)
            step = Smoothing(self.geometry, working, self.imbalance, penalty)
            alpha = step.run(expired)
        else:
            step = CentralPath(working, self.geometry.system(working, penalty), self.imbalance)
            depth = JOINT_DEPTH * self.settings.tol if len(working.rows) > SMALL else 0.0
            alpha = step.run(max(depth, FULL_DEPTH) * self.bracket.objective, expired)
        shift = float(step.weights[-1]) if penalty else 0.0
        moved = self._value(alpha, shift) > (1 - ROUNDING) * self._best_bound
        if moved:
            self.alpha[working.rows] = alpha
        if not (is_repeat and self._clear_margin()) and not moved:
            return False
        self.multiplier = None
        return True

    def _clear_margin(self) -> bool:
        """If no set has spent its C, scale α up a little, so that no margin is short by rounding.

        The objective charges C for each unit short, which a large C makes more than `tol` allows.
        """
        task, growth = self.task, 1 + min(self.settings.tol, 1e-6) / 4
        rows = np.flatnonzero(self.alpha > 0)
        if (
            growth * np.bincount(task.owners(rows), self.alpha[rows], len(task.cost)) > task.cost
        ).any():
            return False
        self.alpha *= growth
        return True

    def _value(self, alpha: np.ndarray, shift: float) -> float:
        """Return the dual's value at a joint step's α, less the price of what is left of Σαy.

        Only a value that beats every bound so far keeps the step. The working set may be too small
        to restore the balance well, and the step then does harm.
        """
        working, function = self._working, self.function
        change = alpha - working.atoms["alpha"]
        moved = np.flatnonzero(change)
        amounts = change[moved] * working.signs()[moved]
        value = np.abs(function.amounts).sum() - function.squared_norm / 2
        value -= change @ working.atoms["slope"]
        value -= self.geometry.squared_norm(working.rows[moved], amounts) / 2
        if self.penalty:
            left = abs(self.imbalance + amounts.sum())
            value -= self.intercept * self.imbalance + left * max(abs(shift) - 1, 0)
        return float(value)

    def step_all(self) -> bool:
        """The classical step, with an exact line search."""
        working = self._working
        slopes, owners = working.atoms["slope"], working.owners()
        if not working.gaps.sum() > 0:
            return False
        best = np.lexsort((slopes, owners))[working.blocks["first"]]
        direction = -working.atoms["alpha"]
        direction[best] += working.masses() * (slopes[best] < 0)
        amounts = direction * working.signs()
        curvature = self.geometry.squared_norm(working.rows, amounts)
        curvature += self.penalty * amounts.sum() ** 2
        length = working.gaps.sum() / max(curvature, working.gaps.sum())
        self.alpha[working.rows] += length * direction
        self._shifted += self.penalty * length * amounts.sum()
        return True

    def update_multiplier(self) -> bool:
        if not self.penalty or self._joint:
            return False
        # The plain methods leave Σαy noisy. They wait until it outweighs their own error.
        excess = abs(self.imbalance)
        signal = self.penalty * excess**2 + PLAIN_PATIENCE * excess
        if not self.settings.corrective and self._working.gaps.sum() > signal:
            return False
        shifted = self._shifted if self._cycle is None else float(self._cycle.space.intercept[0])
        changed, self.multiplier = shifted != self.multiplier, shifted
        return changed
