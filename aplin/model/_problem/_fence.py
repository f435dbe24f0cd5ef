"""Unbounded sets (the paper's Remark 1).

With a ridge or entropy, (14) has a solution as it stands. A norm grows too slowly for that, but if
f is bounded below then no solution has a penalty above μ(x⁰) − inf μ. A fence at that level makes
the set compact and changes no solution.
"""

import math

import numpy as np

from ..._errors import InputError
from .._oracles._table import Prices
from .._product import Kind, Product
from .._sets._base import Set
from .._sets._simple import Box, L2Ball
from .._smooth._objective import TermObjective

#: The fence stands this many times further out than any solution, so that no step rests on it.
MARGIN = 2.0


def unbounded_kinds(product: Product, floor: float | None) -> list[int]:
    """Return the kinds that need a fence, and refuse those that none can help."""
    found = []
    for index, kind in enumerate(product.kinds):
        weights = kind.weights
        if kind.set._bounded or kind.custom or weights.ridge or weights.entropy:
            continue
        if not kind.penalised or floor is None or any(k.custom for k in product.kinds):
            raise InputError(
                f"{product.name_of_kind(index)} is unbounded, and its penalty does not bound the "
                "oracle. Give it finite bounds or a ball; or Ridge, ElasticNet or Entropy; or L1 "
                "or GroupL2, if f has only LeastSquares and Logistic terms and no penalty is custom"
            )
        found.append(index)
    return found


class Fence:
    """Replaces the unbounded sets of a product, and tightens the gap that results."""

    def __init__(
        self, product: Product, unbounded: list[int], objective: TermObjective, x: np.ndarray
    ) -> None:
        self.objective = objective
        self.least_penalty = -float(product.weights.entropy @ product.sizes) / math.e
        objective.refresh(x)
        above = objective.value(x) - (objective.floor or 0.0)
        self.level = MARGIN * (above + product.penalties(x).sum() - self.least_penalty) or 1.0
        if not math.isfinite(self.level):
            raise InputError("the objective overflows at the start: rescale the data")
        kinds, cones = list(product.kinds), [False] * len(product.kinds)
        for index in unbounded:
            kinds[index] = Kind(self._enclose(kinds[index]), kinds[index].penalty)
            cones[index] = _is_cone(product.kinds[index].set)
        self.product = Product(kinds, product.kind)
        self.cones = product.each(cones, bool)

    def _enclose(self, kind: Kind) -> Set:
        radius, block = min(self.level / max(kind.weights), 1e100), kind.set
        if isinstance(block, Box):
            lower = np.minimum(np.maximum(block._lower, -radius), block._upper)
            upper = np.maximum(np.minimum(block._upper, radius), lower)
            return Box(lower.reshape(block.shape), upper.reshape(block.shape))
        if kind.weights.group:
            return L2Ball(block.shape, radius)
        return Box(-radius, radius, block.shape)

    def duality_gap(self, prices: Prices) -> float:
        """Bound μ(x) − μ* by the rows' slopes, scaled by s ≤ 1 until no cone's oracle is unbounded.

        This is the lasso's usual certificate. Unlike φ, it does not grow with the fence's radius.
        """
        own = self.product.sums(prices.gradient * prices.x) + prices.penalties
        beyond = np.max(prices.gaps - own, where=self.cones, initial=0.0) / self.level
        shortfall = beyond / (1 + beyond)  # 1 − s
        blocks = np.where(self.cones, own, np.maximum(prices.gaps, 0.0)).sum()
        penalties = prices.penalties.sum() - self.least_penalty
        rows = self.objective.scaling_loss()
        return max(0.0, (1 - shortfall) * blocks + shortfall * penalties + shortfall**2 * rows)


def _is_cone(block: Set) -> bool:
    return not isinstance(block, Box) or bool((np.isinf(block._data) | (block._data == 0)).all())
