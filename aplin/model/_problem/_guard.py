"""A wrong oracle or gradient makes the gap meaningless, so pricing looks for signs of either."""

import itertools
import math
from typing import Any

import numpy as np

from ..._errors import InputError
from .._arrays import EPSILON
from .._oracles._table import Oracles, Prices, new_prices, price_blocks
from .._sets._general import CustomSet
from .._smooth._callables import CallableObjective, Sample

#: A point that beats an oracle's answer by this share of their terms shows the oracle wrong.
ORACLE_ERROR = 1e-6
#: Steps at which the gradient is compared with f, and the relative error that shows it wrong.
GRADIENT_LENGTHS, GRADIENT_ERROR = (1e-2, 1e-3, 1e-4), 1e-5


class Guard:
    def __init__(self, oracles: Oracles, objective: Any, tol: float) -> None:
        self.oracles, self.product = oracles, oracles.product
        self.objective, self.tol = objective, tol
        custom = [kind.custom or isinstance(kind.set, CustomSet) for kind in self.product.kinds]
        self.custom = self.product.each(custom, bool)
        self.first = True

    def inspect(self, prices: Prices, gap: float) -> None:
        """Checks that cost calls of the user's functions run only at the start and at the end."""
        if self.custom.any():
            self._require_best(prices, prices.x, prices.penalties)
            if gap <= self.tol:
                rival = self._answers(-prices.gradient, prices.x, self.custom)
                self._require_best(prices, rival.answer, rival.answer_penalties)
        if isinstance(self.objective, CallableObjective) and (self.first or gap <= self.tol):
            cost, all_blocks = np.cos(np.arange(1.0, len(prices.x) + 1)), np.ones_like(self.custom)
            one, other = (self._answers(c, prices.x, all_blocks).answer for c in (cost, -cost))
            self._check_gradient(0.7 * one + 0.3 * other)  # Feasible, and unrelated to jac.
        self.first = False

    def _answers(self, cost: np.ndarray, x: np.ndarray, wanted: np.ndarray) -> Prices:
        found = new_prices(x, cost, len(wanted))
        found.answer[:] = x
        for first, last in np.flatnonzero(np.diff(wanted, prepend=0, append=0)).reshape(-1, 2):
            price_blocks(self.oracles.table, found, first, last)
        return found

    def _require_best(self, prices: Prices, rival: np.ndarray, penalties: np.ndarray) -> None:
        product = self.product
        lead = product.sums(prices.gradient * (prices.answer - rival))
        lead += prices.answer_penalties - penalties
        reach = np.maximum.reduceat(np.abs(rival) + np.abs(prices.answer), product.starts[:-1])
        scale = product.sums(np.abs(prices.gradient)) * reach + np.abs(penalties)
        if (wrong := self.custom & (lead > ORACLE_ERROR * scale + self.tol / len(product))).any():
            block = int(wrong.argmax())
            raise InputError(
                f"the oracle of {product.name(block)} returned a point that costs "
                f"{lead[block]:.3g} more than another: it must minimise, and x0 must lie in its "
                "set. aplin.check_oracle tests it"
            )

    def _check_gradient(self, target: np.ndarray) -> None:
        """Refuse a gradient that disagrees with f on the way to the target.

        The trapezoid rule's error falls with the step, and rounding's grows. That of a wrong
        gradient stays the same.
        """
        here = self.objective.here
        direction, gradient, errors = target - here.x, here.gradient(0, len(target)), []
        for length in GRADIENT_LENGTHS:
            trial = Sample(here.x + length * direction, here.functions)
            if not (np.isfinite(trial.x).all() and math.isfinite(trial.value())):
                return
            if np.isnan(there := trial.gradient(0, len(target))).any():
                raise self.objective.bad_gradient(0, there)
            claimed = float((gradient + there) @ direction) / 2
            measured = (trial.value() - here.value()) / length
            allowed = self.tol + GRADIENT_ERROR * np.abs(there * direction).sum()
            if not abs(measured - claimed) > allowed + 100 * EPSILON * abs(here.value()) / length:
                return
            errors.append(measured - claimed)
        if all(0.8 < a / b < 1.25 for a, b in itertools.pairwise(errors)):
            raise InputError(
                f"the gradient does not match f: along a feasible direction it gives the slope "
                f"{claimed:.6g}, and f has {measured:.6g}. Check jac"
            )
