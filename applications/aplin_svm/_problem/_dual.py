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
#: The central path aims this far below `tol`: rounding α to exact zeros costs some digits.
JOINT_DEPTH = 1e-4
#: On up to SMALL points it goes as far as it can, since a few more steps cost next to nothing.
SMALL, FULL_DEPTH = 100, 1e-20
#: A joint step is kept unless it raises the objective by more than this share.
ROUNDING = 1e-13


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
        if self.objective == 0:
            return 0.0
        return float(np.maximum((self.objective - self.bound) / abs(self.objective), 0.0))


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

    @property
    def penalty(self) -> float:
        return self.settings.fit_intercept * self.geometry.penalty * (self.geometry.spread or 1.0)

    def load(self, rows: np.ndarray, alpha: np.ndarray, pool: Pool) -> None:
        """Move to a feasible point, given by its support."""
        self.alpha = np.zeros(len(self.geometry.norms))
        self.alpha[rows] = alpha
        self.multiplier = None

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the last pricing's support points, and their αy."""
        return self.function.rows, self.function.amounts

    def best_points(self, task: Task, pool: Pool) -> np.ndarray:
        """Return the point of greatest y·score in each of the task's ranges."""
        return worst_points(task._replace(sign=-task.sign), self.function.scores)[0]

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
        rows, amounts, scores, sides = self.function[:4]
        margins = worst_points(self.task, scores)[1]
        self.intercept = best_intercept(self.task, margins) if self.penalty else 0.0
        self.imbalance = float(amounts.sum()) if self.penalty else 0.0
        products, mass = amounts * scores[rows], float(np.abs(amounts).sum())
        self.squared_norm = float(products.sum())
        bound = mass - self.squared_norm / 2
        if excess := abs(self.imbalance):  # Scale down the heavier class, so that Σαy = 0.
            cut = 2 * excess / (mass + excess)
            bound += cut * products[amounts * self.imbalance > 0].sum() - excess
            bound -= cut**2 * sides[int(self.imbalance < 0)] / 2
        loss = total_loss(self.task, margins, self.intercept)
        self.bracket = Bracket(self.squared_norm / 2 + loss, float(bound), self.intercept)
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
        task, geometry = self.task, self.geometry
        ranks, free = np.full(len(self.alpha), np.inf), np.zeros(len(self.alpha), bool)
        entering = schedule.entering_per_set(len(task.first))
        rank_points(task, self.alpha, self.function.scores, self.intercept, entering, ranks, free)
        moving = int(np.count_nonzero(ranks <= 0))
        count = min(schedule.path_size(moving, geometry.width), len(ranks))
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
        return rows[
            schedule.bounded(ranks[rows], free[rows], signs, geometry.capacity, self._stages)
        ]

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
        if not self._rise(alpha, shift) < ROUNDING * self.bracket.objective:
            return False
        self.alpha[working.rows] = alpha
        self.multiplier = None  # The step's own can be wild, if its points cannot balance.
        return True

    def _rise(self, alpha: np.ndarray, shift: float) -> float:
        """Return the augmented objective's change, if the multiplier is the intercept + `shift`."""
        working = self._working
        change = alpha - working.atoms["alpha"]
        moved = np.flatnonzero(change)
        amounts = change[moved] * working.signs()[moved]
        tilt = float(amounts.sum())
        rise = change @ working.atoms["slope"] + tilt * (
            shift + self.penalty * (self.imbalance + tilt / 2)
        )
        return float(rise) + self.geometry.squared_norm(working.rows[moved], amounts) / 2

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
        if not self.settings.corrective:
            # The plain methods leave Σαy noisy. Wait until it is more than their own error.
            if self._working.gaps.sum() > 10 * self.penalty * self.imbalance**2 + abs(
                self.imbalance
            ):
                return False
        shifted = self._shifted if self._cycle is None else float(self._cycle.space.intercept[0])
        changed, self.multiplier = shifted != self.multiplier, shifted
        return changed
