"""When the multipliers p move to the latest prices, and when τ grows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._links import Links

#: τ starts where the first residual would raise prices by this many times a usual cost. A warm
#: start is near the right prices already.
COLD_REACH, WARM_REACH = 1.0, 0.05
#: τ grows by this factor after a joint step, and by the second under plain steps, which a large
#: τ slows down.
GROWTH, PLAIN_GROWTH = 4.0, 1.5
#: τ grows to this many times its start at most. Beyond, 1/τ is lost in rounding anyway.
MOST_GROWTH = 1e14
#: Stored atoms predicted a rise of the bound. They are trusted if this share of it came true.
TRUST = 0.5


class Reading(NamedTuple):
    """What a pricing at prices y has shown, for the minimisation without its offset."""

    prices: np.ndarray
    bound: float  # The Lagrangian bound at y.
    gain: float  # How far that lies below what the stored atoms had predicted.
    block_gap: float  # Σ φᵢ
    activity: np.ndarray
    violation: float
    scale: float  # What the gap is relative to.
    new_atoms: int


@dataclass
class Steering:
    """The method of multipliers, or with `multipliers` off, the paper's growing τ."""

    multipliers: bool
    centre_bound: float = -np.inf  # The bound at p.
    growth: float = 1.0
    effort: float = 1.0  # As in `Goal`.
    violation: float = np.inf  # At the last update of a plain method.

    def before_joint_step(self, links: Links, seen: Reading, sampled: bool) -> None:
        """Update as a proximal bundle method does: only if the new prices gave a better bound."""
        exact = seen.gain <= 1e-12 * seen.scale
        rise = seen.bound - self.centre_bound
        if sampled and not rise > 0:
            self.effort *= 2
        if not self.multipliers:
            self.centre_bound = max(self.centre_bound, seen.bound)
            if seen.gain <= _pull(links, seen) and seen.violation > 0:
                self._grow(links, GROWTH)
        elif rise > 0 or exact:
            trusted = self.centre_bound > -np.inf and rise >= TRUST * (rise + seen.gain)
            if exact or trusted or seen.gain < seen.violation * seen.scale:
                self._grow(links, GROWTH)
            links.centre[:], self.centre_bound = seen.prices, seen.bound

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
        if self.growth < MOST_GROWTH:
            self.growth *= factor
            links.penalty[:] *= factor


def _pull(links: Links, seen: Reading) -> float:
    return float(((seen.prices - links.centre) ** 2 / links.penalty).sum())


def first_penalty(links: Links, activity: np.ndarray, usual_cost: float, warm: bool) -> np.ndarray:
    """Return τ for rows scaled to a largest coefficient of one, in the units of the costs."""
    residual = links.residual(activity) / links.size
    if not residual.any():
        residual = np.maximum(1, np.abs(activity) / links.size)
    usual = np.sqrt(np.mean(residual[residual != 0] ** 2)) if len(residual) else 1.0
    return (WARM_REACH if warm else COLD_REACH) * usual_cost / usual / links.size**2
