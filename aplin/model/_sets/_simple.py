"""Simplices, boxes and balls."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._errors import InputError
from .._arrays import as_floats, as_matrix, as_number, as_shape, as_vector, require_finite
from .._oracles import _round as round_oracles
from .._oracles import _separable as separable
from .._oracles._task import Oracle
from .._penalties import Weights
from ._base import NEGLIGIBLE, Combination, Outline, Set

Shape = int | tuple[int, ...]
NORMS = ("l1", "group", "ridge")


class Budget(Set):
    """Σ|xⱼ| ≤ total and |xⱼ| ≤ cap."""

    _polyhedral = True

    def __init__(self, shape: Shape, total: float, cap: float, signed: bool, exact: bool) -> None:
        self.shape = as_shape(type(self).__name__, shape)
        self._data = (total, cap, signed, exact)
        self._takes = NORMS if signed else (*NORMS, "entropy")
        self._outline = Outline(-cap if signed else 0.0, cap, 1.0, total, exact)

    def _kernel(self, weights: Weights) -> Oracle:
        total, cap, _, _ = self._data
        if weights.entropy:
            return separable.entropy_budget_oracle
        return separable.capped_oracle if cap < total else separable.simplex_oracle

    def _start(self) -> np.ndarray:
        total, cap, _, exact = self._data
        return np.full(self.size, min(total / self.size, cap) if exact else 0.0)

    def _violation(self, points: np.ndarray) -> np.ndarray:
        total, cap, signed, exact = self._data
        sizes = np.abs(points) if signed else points
        excess = sizes.sum(axis=1) - total
        beyond = np.maximum(-sizes, sizes - cap).max(axis=1)
        return np.maximum(np.abs(excess) if exact else excess, beyond) / total

    def _decompose(self, point: np.ndarray) -> Combination:
        """Peel off a vertex of the point's face until nothing is left; each fixes an entry."""
        total, cap, _, exact = self._data
        rest = np.append(np.abs(point), 0.0 if exact else max(total - np.abs(point).sum(), 0.0))
        caps = np.append(np.full(self.size, min(cap, total)), total)
        left, weights, vertices = 1.0, [], []
        for _ in range(len(rest) + 1):
            order = np.argsort(-rest / caps, kind="stable")
            vertex = np.empty(len(rest))
            vertex[order] = np.clip(total - (np.cumsum(caps[order]) - caps[order]), 0, caps[order])
            used, room = vertex > NEGLIGIBLE * total, vertex < caps - NEGLIGIBLE * total
            limits = rest[used] / vertex[used], (left * caps - rest)[room] / (caps - vertex)[room]
            weight = min(left, *np.concatenate(limits))
            if weight <= 0 or left <= NEGLIGIBLE:
                break
            rest, left = rest - weight * vertex, left - weight
            weights.append(weight)
            vertices.append(np.where(point < 0, -vertex[:-1], vertex[:-1]))
        return np.array(weights), np.array(vertices)


class Simplex(Budget):
    """x ≥ 0 with Σxⱼ = radius, or with Σxⱼ ≤ radius if `at_most`."""

    def __init__(self, shape: Shape, radius: float = 1.0, *, at_most: bool = False) -> None:
        super().__init__(shape, as_number("radius", radius), math.inf, False, not at_most)


class CappedSimplex(Budget):
    """0 ≤ x ≤ cap with Σxⱼ = radius, or with Σxⱼ ≤ radius if `at_most`."""

    def __init__(
        self, shape: Shape, radius: float = 1.0, *, cap: float = 1.0, at_most: bool = False
    ) -> None:
        radius, cap = as_number("radius", radius), as_number("cap", cap)
        super().__init__(shape, radius, cap, False, not at_most)
        if not at_most and self.size * cap < radius * (1 - NEGLIGIBLE):
            raise InputError(
                f"CappedSimplex is empty: {self.size} entries of at most {cap:g} cannot sum to "
                f"{radius:g}. Raise cap or lower radius"
            )


class L1Ball(Budget):
    """Σ|xⱼ| ≤ radius."""

    def __init__(self, shape: Shape, radius: float = 1.0) -> None:
        super().__init__(shape, as_number("radius", radius), math.inf, True, False)


class KSparse(Budget):
    """The hull of the points with at most k nonzero entries, each of them ±radius."""

    def __init__(self, shape: Shape, k: int, radius: float = 1.0) -> None:
        if not isinstance(k, numbers.Integral) or k < 1:
            raise InputError(f"k is {k!r}: give an integer of at least 1")
        radius = as_number("radius", radius)
        super().__init__(shape, k * radius, radius, True, False)


class Box(Set):
    """lower ≤ x ≤ upper. The bounds are broadcast to each other and to `shape`.

    A bound may be infinite if the block's penalty is coercive.
    """

    _polyhedral = True

    def __init__(self, lower: Any, upper: Any, shape: Shape | None = None) -> None:
        lower, upper = as_floats("lower", lower), as_floats("upper", upper)
        wanted = None if shape is None else as_shape("Box", shape)
        try:
            self.shape = wanted or as_shape("Box", np.broadcast(lower, upper).shape or 1)
            bounds = np.empty((2, *self.shape))
            bounds[0], bounds[1] = lower, upper
        except ValueError:
            raise InputError(
                f"the bounds of Box have shapes {lower.shape} and {upper.shape}: give numbers, or "
                f"arrays of one shape{f', {wanted}' if wanted else ' that is not empty'}"
            ) from None
        lower, upper = self._lower, self._upper = bounds.reshape(2, -1)
        sound = (lower <= upper) & (lower < math.inf) & (upper > -math.inf)
        if not sound.all():
            j = sound.argmin()
            raise InputError(
                f"Box is empty: entry {j} has bounds {lower[j]} and {upper[j]}. Give lower ≤ upper"
            )
        self._data = bounds.ravel()
        self._bounded = bool(np.isfinite(bounds).all())
        self._takes = (*NORMS, "entropy") if lower.min() >= 0 else NORMS
        self._outline = Outline(lower, upper)

    def _kernel(self, weights: Weights) -> Oracle:
        return separable.entropy_box_oracle if weights.entropy else separable.box_oracle

    def _start(self) -> np.ndarray:
        return np.minimum(np.maximum(self._lower, 0.0), self._upper)

    def _violation(self, points: np.ndarray) -> np.ndarray:
        nearest = np.clip(points, self._lower, self._upper)
        width = np.minimum(self._upper - self._lower, 1.0)
        scale = np.maximum(np.abs(nearest), np.where(width > 0, width, 1.0))
        return (np.abs(points - nearest) / scale).max(axis=1)

    def _decompose(self, point: np.ndarray) -> Combination | None:
        if not self._bounded:
            return None
        width = self._upper - self._lower
        share = np.clip((point - self._lower) / np.where(width > 0, width, 1.0), 0, 1)
        levels = np.unique(np.append(share, [0.0, 1.0]))
        return np.diff(levels), np.where(share >= levels[1:, None], self._upper, self._lower)

    def _identity(self) -> Iterable[Any]:
        return [self._data]


class Ball(Set):
    """|x|ₚ ≤ radius, for 1 < p < ∞."""

    _takes = NORMS

    def __init__(self, shape: Shape, power: float, radius: float) -> None:
        self.shape = as_shape(type(self).__name__, shape)
        self._data = (radius, power)
        self._even = power == 2
        self._bounded = radius < math.inf
        self._outline = Outline(power=power, radius=radius)

    def _kernel(self, weights: Weights) -> Oracle:
        return round_oracles.ball_oracle if self._even else round_oracles.lp_ball_oracle

    def _violation(self, points: np.ndarray) -> np.ndarray:
        radius, power = self._data
        return np.linalg.norm(points / radius, power, axis=1) - 1


class L2Ball(Ball):
    """|x|₂ ≤ radius."""

    def __init__(self, shape: Shape, radius: float = 1.0) -> None:
        super().__init__(shape, 2.0, as_number("radius", radius))


class LpBall(Ball):
    """|x|ₚ ≤ radius, for 1 < p < ∞."""

    def __init__(self, shape: Shape, p: float, radius: float = 1.0) -> None:
        if not (isinstance(p, numbers.Real) and 1 < p < math.inf):
            raise InputError(
                f"p is {p!r}: give a finite number above 1. Use L1Ball for p = 1, and Box for p = ∞"
            )
        super().__init__(shape, float(p), as_number("radius", radius))


class Reals(Ball):
    """No constraint. The block's penalty must be coercive."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape, 2.0, math.inf)


class Ellipsoid(Set):
    """(x − center)ᵀ Q (x − center) ≤ 1, for a positive definite Q."""

    _takes = ("ridge",)
    _even = True

    def __init__(self, Q: Any, center: Any = None) -> None:
        matrix = as_floats("Q", as_matrix("Q", Q))
        require_finite("Q", matrix)
        size = len(matrix)
        if matrix.shape != (size, size):
            raise InputError(f"Q has shape {matrix.shape}: give a square matrix")
        self.shape = (size,)
        self._matrix = (matrix + matrix.T) / 2
        self._center = np.zeros(size)
        if center is not None:
            self._center = as_vector("center", center, size, "one for each row of Q")
        values, vectors = np.linalg.eigh(self._matrix)
        if not values[0] > 1e-15 * values[-1]:
            raise InputError(
                f"Q has eigenvalues from {values[0]:.3g} to {values[-1]:.3g}, so the Ellipsoid is "
                "unbounded: give a positive definite matrix"
            )
        self._data = np.concatenate([self._center, values, vectors.T.ravel()])

    def _kernel(self, weights: Weights) -> Oracle:
        return round_oracles.ellipsoid_oracle

    def _start(self) -> np.ndarray:
        return self._center

    def _violation(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self._center
        return np.sqrt(np.abs((offsets @ self._matrix * offsets).sum(axis=1))) - 1

    def _identity(self) -> Iterable[Any]:
        return self._matrix, self._center
