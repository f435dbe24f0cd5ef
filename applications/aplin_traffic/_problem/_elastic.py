"""Elastic demand in kernels: the inverse demand τ, the oracle's Cases 1–3, and the demand's gap."""

import math
from typing import NamedTuple

import numpy as np

from aplin.runtime import call_python, compiled, jitable, kernel

from .._model._forms import EXPONENTIAL, FIXED, ISOELASTIC, LINEAR, PIECEWISE
from ._links import NEAR

#: Questions to a user's function: τ at a volume, and the volume at a cost.
ASK_PRICE, ASK_VOLUME = 0, 1
#: Where demand has no limit at the present cost, one step multiplies it by at most this.
GROWTH = 1e3


@compiled
class Curves(NamedTuple):
    """Each pair's inverse demand, in car equivalents."""

    table: np.ndarray  # CURVE records; empty if all demand is fixed.
    knots: np.ndarray  # (knots, 2): volume and cost.
    callback: int  # id() of a function that answers for CUSTOM pairs,
    exchange: np.ndarray  # and the number that it reads and overwrites.

    def is_elastic(self, pair: int) -> bool:
        return len(self.table) > 0 and self.table[pair]["form"] != FIXED

    def price(self, pair: int, volume: float, above: bool) -> float:
        """Return τ(volume); at a jump, its limit from `above` or below."""
        curve = self.table[pair]
        if curve["form"] == LINEAR:
            return curve["cost"] - curve["shape"] * volume
        if curve["form"] == ISOELASTIC:
            return curve["cost"] * (volume / curve["volume"]) ** (1 / curve["shape"])
        if curve["form"] == EXPONENTIAL:
            return -np.log(volume / curve["volume"]) / curve["shape"]
        if curve["form"] == PIECEWISE:
            return _piecewise_price(self.knots[curve["first"] : curve["end"]], volume, above)
        return self.ask(pair, ASK_PRICE, volume)

    def wanted(self, pair: int, cost: float) -> float:
        """Return the oracle's demand v̄ at this path cost, by Cases 1–3 of §6.2."""
        curve = self.table[pair]
        if cost == np.inf:
            return 0.0
        if curve["form"] == LINEAR:
            volume = (curve["cost"] - cost) / curve["shape"] if cost < curve["cost"] else 0.0
        elif curve["form"] == ISOELASTIC:
            volume = curve["volume"] * (cost / curve["cost"]) ** curve["shape"]
        elif curve["form"] == EXPONENTIAL:
            volume = curve["volume"] * math.exp(-curve["shape"] * cost)
        elif curve["form"] == PIECEWISE:
            volume = _piecewise_volume(self.knots[curve["first"] : curve["end"]], cost)
        else:
            volume = self.ask(pair, ASK_VOLUME, cost)
        return min(volume, curve["cap"])

    def ask(self, pair: int, question: int, number: float) -> float:
        self.exchange[0] = number
        call_python(self.callback, 2 * pair + question)
        return self.exchange[0]

    def is_smooth_at(self, pair: int, volume: float) -> bool:
        """Whether τ(volume) is known to be the cost at which this volume is wanted."""
        curve = self.table[pair]
        return curve["form"] < PIECEWISE and 0 < volume < curve["cap"]

    def response(self, pair: int, volume: float, price: float) -> float:
        """Return −1 / τ′ at this point of the curve, or NaN if a kink or the cap may be near."""
        curve = self.table[pair]
        if curve["form"] >= PIECEWISE or not 0 < volume * (1 + NEAR) < curve["cap"]:
            return np.nan
        if curve["form"] == ISOELASTIC:
            return -curve["shape"] * volume / price
        return 1 / curve["shape"] if curve["form"] == LINEAR else curve["shape"] * volume

    def next_stop(self, pair: int, volume: float, goal: float) -> float:
        """Return `goal`, or the first knot on the way: a step must land exactly on a jump."""
        curve = self.table[pair]
        for knot in self.knots[curve["first"] : curve["end"], 0]:
            if min(volume, goal) < knot < max(volume, goal):
                goal = knot
        return goal


@jitable(inline=False)
def _piecewise_price(knots: np.ndarray, volume: float, above: bool) -> float:
    for k in range(len(knots)):
        if knots[k, 0] > volume or (knots[k, 0] == volume and not above):
            if k == 0:
                return knots[0, 1]
            share = (knots[k, 0] - volume) / (knots[k, 0] - knots[k - 1, 0])
            return knots[k, 1] + share * (knots[k - 1, 1] - knots[k, 1])
    return knots[-1, 1]


@jitable(inline=False)
def _piecewise_volume(knots: np.ndarray, cost: float) -> float:
    for k in range(len(knots)):
        if knots[k, 1] <= cost:
            if k == 0:
                return 0.0
            share = (cost - knots[k, 1]) / (knots[k - 1, 1] - knots[k, 1])
            return knots[k, 0] + share * (knots[k - 1, 0] - knots[k, 0])
    return knots[-1, 0]


@jitable
def demand_gap(volume: float, wanted: float, cost: float, price: float) -> float:
    """Return the demand's part of a pair's gap.

    The paper's, ∫(τ − λ) from v to v̄, is at most |τ − λ| × |v̄ − v|: quadratic in the error, so
    a gap of 1e-10 would leave demands wrong by 1e-5. This bound on it is linear in the error.
    """
    if wanted == volume or price == cost:
        return 0.0
    error, wanted = abs(price - cost), within_reach(volume, wanted)
    return min(error * max(volume, wanted), abs(wanted - volume) * max(cost, error))


@jitable
def within_reach(volume: float, wanted: float) -> float:
    return wanted if wanted < np.inf else GROWTH * max(volume, 1.0)


class Verdicts(NamedTuple):
    """For each pair at the shortest cost λ."""

    wanted: np.ndarray  # v̄
    price: np.ndarray  # τ(v), on the side toward v̄.
    response: np.ndarray
    gap: np.ndarray


def judge(curves: Curves, served: np.ndarray, cost: np.ndarray) -> Verdicts:
    verdicts = Verdicts(served.copy(), *np.zeros((3, len(served))))
    _judge(curves, served, cost, verdicts)
    return verdicts


@kernel
def _judge(curves: Curves, served: np.ndarray, cost: np.ndarray, verdicts: Verdicts) -> None:
    for pair in range(len(served)):
        if curves.is_elastic(pair):
            wanted = verdicts.wanted[pair] = curves.wanted(pair, cost[pair])
            price = verdicts.price[pair] = curves.price(pair, served[pair], wanted > served[pair])
            verdicts.response[pair] = curves.response(pair, served[pair], price)
            verdicts.gap[pair] = demand_gap(served[pair], wanted, cost[pair], price)


def prices(curves: Curves, pairs: np.ndarray, volume: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Return τ of these elastic pairs."""
    found = np.empty(len(pairs))
    _prices(curves, pairs, volume, above, found)
    return found


@kernel
def _prices(
    curves: Curves, pairs: np.ndarray, volume: np.ndarray, above: np.ndarray, found: np.ndarray
) -> None:
    for k, pair in enumerate(pairs):
        found[k] = curves.price(pair, volume[k], above[k])


@compiled
class Stretch(NamedTuple):
    """A step that takes a pair's demand from `start` to `goal` over the length `full`."""

    curves: Curves
    pair: int
    start: float
    goal: float
    full: float
    constant: float  # The slope of the costs that no flow changes.

    def volume(self, length: float) -> float:
        if length >= self.full:
            return self.goal
        return self.start + (self.goal - self.start) * (length / self.full)

    def slope(self, length: float) -> float:
        if self.goal == self.start:
            return self.constant
        # At a jump, take the side on which the step lies.
        above = (self.goal > self.start) == (length == 0)
        price = self.curves.price(self.pair, self.volume(length), above)
        self.curves.exchange[0] = price  # The last is τ where the step ends: the caller keeps it.
        return self.constant - (self.goal - self.start) / self.full * price


@jitable
def newton_length(full: float, saving: float, curvature: float, price_change: float) -> float:
    """Return the step that ends the `saving`, if τ changes evenly by this much over `full`."""
    growth = curvature * full + price_change
    if not saving < growth:
        return full
    # τ may be infinite at an end. Then the safeguard of `descend` finds the length.
    return full * (saving / growth) if growth < np.inf else full / 2
