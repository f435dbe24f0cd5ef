"""Inverse demands outside the kernels: users' own functions, and the integrals σ of (28)."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from aplin import InputError

from .._model._demand_table import Elastic
from .._model._forms import EXPONENTIAL, ISOELASTIC, LINEAR, integrate
from .._ragged import spans
from ._elastic import ASK_PRICE, Curves

#: A user's function that is still above the cost at this many trips has no limit.
FAR = 1e40
#: Halvings that pin down any volume to rounding, and the relative rise of τ that is not rounding.
BISECTIONS, RISE = 400, 1e-9


class Benefit:
    """All pairs' inverse demands. Kernels call it for those that are users' functions."""

    def __init__(self, elastic: Elastic, name: Callable[[int], str]) -> None:
        self.elastic, self.name = elastic, name
        self.exchange = np.zeros(1)
        table, form = elastic.table, elastic.table["form"]
        self.groups = [
            (area, at, {field: table[field][at] for field in ("volume", "cost", "shape")})
            for kind, area in _AREAS.items()
            if len(at := np.flatnonzero(form == kind))
        ]
        self.cache: dict[int, float] = {}

    @property
    def curves(self) -> Curves:
        return Curves(self.elastic.table, self.elastic.knots, id(self), self.exchange)

    def __call__(self, code: int) -> int:
        pair, question = divmod(code, 2)
        answer = self.price if question == ASK_PRICE else self.volume
        self.exchange[0] = answer(pair, float(self.exchange[0]))
        return 0

    def price(self, pair: int, volume: float) -> float:
        try:
            price = self.elastic.functions[pair](volume)
        except (ZeroDivisionError, ValueError, OverflowError):
            if volume > 0:
                raise
            return math.inf  # As 1 / v and −log v are, at no trips.
        if not isinstance(price, int | float | np.number | np.ndarray) or not price > -math.inf:
            raise InputError(
                f"the inverse demand of {self.name(pair)} gives {price!r} at {volume:g} trips: it "
                "must return a number"
            )
        return float(price)

    def volume(self, pair: int, cost: float) -> float:
        """Solve Cases 1–3 by a search that begins at the last answer."""
        from scipy.optimize import brentq

        def surplus(volume: float) -> float:
            return min(self.price(pair, volume) - cost, FAR)

        cap = float(self.elastic.table["cap"][pair])
        low, high = 0.0, min(2 * self.cache.get(pair, 0.0) or 1.0, cap)
        with np.errstate(divide="ignore"):
            most = surplus(low)
        least = surplus(high)
        while most > 0 and least > 0 and high < min(cap, FAR) and least <= most:
            low, high, most = high, min(4 * high, cap), least
            least = surplus(high)
        if least > most + RISE * (abs(most) + cost):
            raise InputError(
                f"the inverse demand of {self.name(pair)} rises between {low:g} and {high:g} "
                "trips: it must not increase"
            )
        if most <= 0 or least > 0:
            return 0.0 if most <= 0 else cap
        self.cache[pair] = brentq(surplus, low, high, xtol=1e-300, maxiter=BISECTIONS, disp=False)
        return self.cache[pair]

    def total(self, served: np.ndarray) -> float:
        """Return Σ σ(v)."""
        total: float = sum(
            float(area(served[at], **curve).sum()) for area, at, curve in self.groups
        )
        if len(self.elastic.knots):
            total += self._piecewise_area(served)
        for pair in self.elastic.functions:
            total += integrate(partial(self.price, pair), served[pair])
        return total

    def _piecewise_area(self, served: np.ndarray) -> float:
        table, knots = self.elastic.table, self.elastic.knots
        pieces = np.maximum(table["end"] - table["first"] - 1, 0)
        piece = spans(table["first"], pieces)
        width, rise = (knots[piece + 1] - knots[piece]).T
        used = np.clip(np.repeat(served, pieces) - knots[piece, 0], 0, width)
        slope = rise / np.where(width > 0, width, 1)
        return float((used * (knots[piece, 1] + slope * used / 2)).sum())


def _linear(v: np.ndarray, volume: np.ndarray, cost: np.ndarray, shape: np.ndarray) -> np.ndarray:
    return v * (cost - shape * v / 2)


def _exponential(
    v: np.ndarray, volume: np.ndarray, cost: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    return v * (1 - np.log(np.maximum(v / volume, 1e-300))) / shape


def _isoelastic(
    v: np.ndarray, volume: np.ndarray, cost: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """From the reference demand, as the integral from 0 is infinite for elasticities from −1."""
    exponent = 1 + 1 / shape
    exponent[exponent == 0] = 1e-100  # Gives the limit, a logarithm.
    # A pair with no route has no trips, and is left out.
    logarithm = np.log(np.where(v > 0, v / volume, 1.0))
    return cost * volume * np.expm1(np.minimum(exponent * logarithm, 600)) / exponent


_AREAS = {LINEAR: _linear, EXPONENTIAL: _exponential, ISOELASTIC: _isoelastic}
