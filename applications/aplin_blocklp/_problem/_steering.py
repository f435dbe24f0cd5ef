"""When the multipliers p move to the latest prices, and when τ grows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._joint._links import Links

#: τ starts where the first residual would raise prices by this many times a usual cost. A warm
#: start is near the right prices already.
COLD_REACH, WARM_REACH = 0.5, 0.05
#: τ grows by this factor after a joint step, and by the second under plain steps, which a large
#: τ slows down.
GROWTH, PLAIN_GROWTH = 5.0, 1.5
#: τ grows to this many times its start at most, so that no stall ends in overflow.
MOST_GROWTH = 1e18
#: Stored atoms predicted a rise of the bound. They are trusted if this share of it came true.
TRUST = 0.5
#: The blocks have settled once new atoms gain less than this share of what moving p would.
SETTLED = 0.1


class Reading(NamedTuple):
    """What a pricing at prices y has shown, for the minimisation without its offset."""

    prices: np.ndarray
    bound: float  # The Lagrangian bound at y.
    predicted: float  # The bound that the stored atoms had given.
    gain: float  # The difference, summed block by block.
    block_gap: float  # Σ φᵢ
    activity: np.ndarray
    violation: float
    scale: float  # What the gap is relative to.
    new_atoms: int


@dataclass
class Steering:
    """The method of multipliers, or with `multipliers` off, the paper's growing τ."""

    multipliers: bool
    tol: float
    centre_bound: float = -np.inf  # The bound at p.
    value: float = np.inf  # Of the last joint step's problem, if p and τ are still the same.
    growth: float = 1.0
    effort: float = 1.0  # As in `Goal`.
    violation: float = np.inf  # At the last update of a plain method.

    def before_joint_step(self, links: Links, seen: Reading, sampled: bool) -> None:
        """Update as a proximal bundle method does: only if the new prices gave a better bound."""
        pull, rise = _pull(links, seen), seen.bound - self.centre_bound
        if sampled and not rise > 0:
            self.effort *= 2
        # A ray leaves no bound to judge by. Then the last step's own progress stands in for what
        # the next would make, which ends a long tail of rays that each change little.
        value = seen.predicted - pull / 2
        gain = seen.gain if seen.gain < np.inf else abs(self.value - value)
        self.value = value
        if not self.multipliers:
            self.centre_bound = max(self.centre_bound, seen.bound)
            if gain <= pull and self._holds_back(links, seen):
                self._grow(links, GROWTH)
            return
        settled = gain <= max(SETTLED * pull, 1e-12 * seen.scale)
        if rise > 0 or settled:
            trusted = self.centre_bound > -np.inf and rise >= TRUST * (rise + gain)
            if (settled or trusted) and self._holds_back(links, seen):
                self._grow(links, GROWTH)
            links.centre[:], self.centre_bound, self.value = seen.prices, seen.bound, np.inf

    def _holds_back(self, links: Links, seen: Reading) -> bool:
        """Return whether τ still lets the rows be broken. If not, more only lets prices drift."""
        excess = np.abs(seen.prices - links.centre) / links.penalty
        worth = excess @ np.abs(seen.prices) / seen.scale
        return bool(max((excess / links.unit()).max(initial=0), worth) > 0.1 * self.tol)

    def after_plain_steps(self, links: Links, seen: Reading, activity: np.ndarray) -> bool:
        """Update once the blocks are nearer their optimum than p is to its next value."""
        if not seen.block_gap < _pull(links, seen):
            return False
        if self.multipliers:
            links.centre[:] = links.prices(activity)
        if not self.multipliers or seen.violation > 0.9 * self.violation:
            self._grow(links, PLAIN_GROWTH)
        self.violation = seen.violation
        return True

    def _grow(self, links: Links, factor: float) -> None:
        if self.growth * factor <= MOST_GROWTH:
            self.growth *= factor
            links.penalty[:] *= factor


def _pull(links: Links, seen: Reading) -> float:
    return float(((seen.prices - links.centre) ** 2 / links.penalty).sum())


def first_penalty(links: Links, activity: np.ndarray, usual_cost: float, warm: bool) -> np.ndarray:
    """Return τ for rows scaled to a largest coefficient of one, in the units of the costs."""
    residual = links.residual(activity) / links.size
    residual[np.abs(residual) < 1e-9 * (1 + np.abs(activity) / links.size)] = 0.0
    if not residual.any():
        residual = np.maximum(1, np.abs(activity) / links.size)
    usual = np.sqrt(np.mean(residual[residual != 0] ** 2)) if len(residual) else 1.0
    return (WARM_REACH if warm else COLD_REACH) * usual_cost / usual / links.size**2
