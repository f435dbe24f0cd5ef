"""The joint correction that finishes: Newton steps on all working sets, along a central path.

Sweeps crawl where the points are many times longer in some directions than in others. These steps
do not mind, and they find the free face without trying one face after another.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._systems import PointSystem, System
from ._working import Working

MAX_STEPS = 60
#: The start is this share of the way from the current point to the centre of each set.
RECENTRE = 0.3
#: Steps stop this share of the way to the boundary.
TO_BOUNDARY = 0.995
#: A proximal term, relative to the points' squared norms, that keeps the system well posed.
#: It grows whenever a factorisation fails.
RIDGE, MAX_RIDGE = 1e-13, 1e-7


class Direction(NamedTuple):
    mass: np.ndarray
    price: np.ndarray
    level: np.ndarray
    weights: np.ndarray


class CentralPath:
    """Mehrotra's predictor and corrector on the dual, restricted to a working set.

    Vectors over vertices hold the points first, and then each set's slack.

    Attributes:
        mass: α and the slacks.
        level: For each set, the slope of its vertices that have mass.
        price: How far each vertex's slope lies above that level.
        weights: The change of w and b, which converges to what the change of `mass` implies.
    """

    def __init__(self, working: Working, system: System, imbalance: float) -> None:
        self.system, self.imbalance = system, imbalance
        self.blocks, self.count = working.blocks, len(working.rows)
        slopes = working.atoms["slope"]
        self.owner = np.concatenate([working.owners(), np.arange(len(self.blocks))])
        self.origin = np.concatenate([working.atoms["alpha"], self.blocks["slack"]])
        self.origin_slope = np.concatenate([slopes, np.zeros(len(self.blocks))])
        norms = working.atoms["norm"]
        usual = float(np.median(norms)) or float(norms.mean()) or 1.0
        self.norm = np.concatenate([np.maximum(norms, usual), np.full(len(self.blocks), usual)])
        self.ridge = RIDGE
        self.budget = working.masses()

        centre = (self.budget / np.bincount(self.owner))[self.owner]
        self.mass = self.origin + RECENTRE * (centre - self.origin)
        self.weights = np.zeros(system.size)
        self.level = np.minimum(np.minimum.reduceat(slopes, self.blocks["first"]), 0)
        self.level -= max(float((self.origin_slope - self.level[self.owner]).mean()), 1e-3)
        self.price = self.origin_slope - self.level[self.owner]

    def _per_set(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owner, values)

    def run(self, goal: float, expired: Callable[[], bool]) -> np.ndarray:
        """Step until the restricted gap is below `goal`. Return the working set's new α."""
        # An error in α shows in the slopes times the squared norm.
        goal /= 1 + self.norm.mean() * self.budget.mean()
        with np.errstate(all="ignore"):  # A step that is not finite is refused.
            for _ in range(MAX_STEPS):
                if expired() or not self._step() or self.mass @ self.price <= goal:
                    break
        return self._rounded()

    def _step(self) -> bool:
        mass, price, owner, count = self.mass, self.price, self.owner, self.count
        ease = mass / (price + self.ridge * self.norm * mass)
        if not self.system.factorise(self.blocks, ease):
            self.ridge *= 30
            return self.ridge < MAX_RIDGE
        total_ease = self._per_set(ease)
        unspent = self.budget - self._per_set(mass)
        slope_error = self.origin_slope - self.level[owner] - price
        slope_error[:count] += self.system.slopes(self.weights)

        def respond(force: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            level = (unspent - self._per_set(ease * force)) / total_ease
            return ease * (force + level[owner]), level

        def newton(wanted: np.ndarray) -> Direction:
            """The direction that changes each mass × price by `wanted`."""
            force = wanted / mass - slope_error
            moved = mass - self.origin + respond(force)[0]
            weights = self.system.solve(moved[:count], self.weights, self.imbalance)
            force[:count] -= self.system.slopes(weights)
            change, level = respond(force)
            if isinstance(self.system, PointSystem):
                # Here the weights are the move itself, without the noise that a large ease adds.
                loose = np.flatnonzero((ease * self.norm).reshape(2, count).min(axis=0) > 1)
                change[loose] = (self.weights + weights)[loose] - (mass - self.origin)[loose]
                change[count + loose] = unspent[loose] - change[loose]
            return Direction(change, (wanted - price * change) / mass, level, weights)

        def reach(direction: Direction) -> float:
            return 1 / max(1e-3, -(direction.mass / mass).min(), -(direction.price / price).min())

        product = mass * price
        guess = newton(-product)
        length = min(1.0, reach(guess))
        left = (mass + length * guess.mass) @ (price + length * guess.price) / product.sum()
        step = newton(left**3 * product.mean() - product - length * guess.mass * guess.price)
        length = min(1.0, TO_BOUNDARY * reach(step))
        if not np.isfinite(step.mass.sum() + step.price.sum() + step.weights.sum()):
            return False
        self.mass, self.price = mass + length * step.mass, price + length * step.price
        self.level += length * step.level
        self.weights += length * step.weights
        return True

    def _rounded(self) -> np.ndarray:
        """Return the points' mass, with exact zeros for the vertices that the path is leaving."""
        mass, owner = self.mass.copy(), self.owner
        largest = np.zeros(len(self.blocks))
        np.maximum.at(largest, owner, mass)
        mass[(mass * self.norm < self.price) & (mass < 1e-3 * largest[owner])] = 0.0
        # The largest vertex makes up the difference. Scaling all would disturb a small α.
        fillers = np.empty(len(self.blocks), np.int64)
        candidates = np.flatnonzero(mass == largest[owner])
        fillers[owner[candidates]] = candidates
        mass[fillers] = np.maximum(mass[fillers] + self.budget - self._per_set(mass), 0)
        return (mass / np.maximum(self._per_set(mass) / self.budget, 1)[owner])[: self.count]
