"""The curves that users choose among: inverse demands, and their own link costs."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aplin import InputError

FIXED, LINEAR, EXPONENTIAL, ISOELASTIC, PIECEWISE, CUSTOM = range(6)
#: The forms as a table's column `model` names them.
MODELS = ("fixed", "linear", "exponential", "constant_elasticity", "piecewise", "custom")
#: LINEAR: τ = cost − shape × v. EXPONENTIAL: v = volume × exp(−shape × τ).
#: ISOELASTIC: v = volume × (τ / cost)^shape. PIECEWISE: the knots from `first` up to `end`.
CURVE = np.dtype(
    [(name, "f8") for name in ("volume", "cost", "shape", "cap")]
    + [(name, "i8") for name in ("form", "first", "end")]
)
#: Points of the Gauss–Legendre rule for the integrals of users' functions.
QUADRATURE_POINTS = 24


@dataclass(frozen=True)
class LinearDemand:
    """Inverse demand τ(v) = intercept − slope × v, for at most `cap` trips."""

    intercept: float
    slope: float
    cap: float = math.inf


@dataclass(frozen=True)
class ExponentialDemand:
    """Trips at a cost: v = demand × exp(−rate × cost), and at most `cap`."""

    demand: float
    rate: float
    cap: float = math.inf


@dataclass(frozen=True)
class ConstantElasticityDemand:
    """Trips at a cost c: v = demand × (c / cost)^elasticity, with elasticity ≤ 0; at most `cap`."""

    demand: float
    cost: float
    elasticity: float
    cap: float = math.inf


@dataclass(frozen=True)
class PiecewiseDemand:
    """Inverse demand through `points` of (trips, cost), with trips rising from 0 and costs falling.

    Two points with equal trips make a jump. The last point's trips are the cap.
    """

    points: Sequence[tuple[float, float]]


@dataclass(frozen=True)
class CustomDemand:
    """Inverse demand τ(v) = function(v), which must not rise, for at most `cap` trips."""

    function: Callable[[float], float]
    cap: float = math.inf


@dataclass(frozen=True)
class CostCurve:
    """A link's time as `function(flow, link)`, which must not fall as the flow rises.

    `link` has the link's columns as attributes, such as `link.capacity`. The system optimum also
    needs `derivative(flow, link)`.
    """

    function: Callable[[float, Any], float]
    derivative: Callable[[float, Any], float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.function) or not (
            self.derivative is None or callable(self.derivative)
        ):
            raise InputError("CostCurve takes functions of (flow, link): give one, not its value")


@functools.cache
def _rule() -> list[tuple[float, float]]:
    points, weights = np.polynomial.legendre.leggauss(QUADRATURE_POINTS)
    # Substituting x = t² crowds the points at 0, where curves such as √x are steep.
    root = (points + 1) / 2
    return list(zip((root**2).tolist(), (weights * root).tolist()))


def integrate(function: Callable[[float], float], end: float) -> float:
    """Return the integral from 0 to `end`."""
    return end * sum(weight * function(end * point) for point, weight in _rule()) if end else 0.0
