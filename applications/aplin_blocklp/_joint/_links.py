"""The linking rows, as the augmented Lagrangian sees them.

With activity a = Σ Aᵢxᵢ, multipliers p and penalties τ, the smooth term of (8) is

    f(x) = min over s in [low, high] of p·(a − s) + ½ Σ τ (a − s)².

With p = 0 and equations, that is the paper's (33). Its gradient in a is the vector of prices y.
"""

from typing import NamedTuple

import numpy as np


class Links(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    size: np.ndarray  # Each row's largest coefficient; 1 for an empty row.
    penalty: np.ndarray  # τ for each row, which is how the rows are scaled.
    centre: np.ndarray  # p

    def prices(self, activity: np.ndarray) -> np.ndarray:
        above = self.centre + self.penalty * (activity - self.high)
        below = self.centre + self.penalty * (activity - self.low)
        return np.maximum(above, 0) + np.minimum(below, 0)

    def price_varies(self, least: np.ndarray, most: np.ndarray) -> np.ndarray:
        """Return the rows whose price is not the same for all activities between these."""
        zero = self.centre / self.penalty
        return (least < most) & ((least + zero < self.low) | (most + zero > self.high))

    def signed(self, prices: np.ndarray) -> np.ndarray:
        """Return the nearest prices that give a finite bound: none for a side that is missing."""
        missing = np.isinf(np.where(prices > 0, self.high, self.low))
        return np.where(missing, 0.0, prices)

    def support(self, prices: np.ndarray) -> float:
        """Return the largest y·s over the rows' bounds."""
        sides = np.where(prices > 0, self.high, np.where(prices < 0, self.low, 0.0))
        return float(prices @ sides)

    def unit(self) -> np.ndarray:
        """Return the least that `violations` divides each row's excess by."""
        sides = np.minimum(np.abs(self.low), np.abs(self.high))
        return np.maximum(sides, np.minimum(self.size, 1))

    def residual(self, activity: np.ndarray) -> np.ndarray:
        return activity - np.clip(activity, self.low, self.high)


def violations(
    activity: np.ndarray, low: np.ndarray, high: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Return by how much each row is broken, relative to its bound.

    A small bound counts as 1, or as the row's largest coefficient if that is smaller, so that
    scaling a row down cannot make it look satisfied.
    """
    nearest = np.clip(activity, low, high)
    unit = np.where(size > 0, np.minimum(size, 1), 1)
    return np.abs(activity - nearest) / np.maximum(np.abs(nearest), unit)
