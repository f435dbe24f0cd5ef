"""Link flows and their times, and the safeguarded step that every method takes on them."""

import math
from typing import Any, NamedTuple

import numpy as np

from aplin.runtime import call_python, compiled, jitable, kernel

#: Forms of a time, in the ratio r = flow / capacity and z = r − 1:
#: base + scale × r⁴; base + scale × r^power; base + scale × (z + √(z² + linear × r + square));
#: the marginal cost of the last; and whatever a Python function returns.
QUARTIC, POWER, HYPERBOLA, MARGINAL_HYPERBOLA, CUSTOM = range(5)
LINK = np.dtype(
    [(name, "f8") for name in ("flow", "slope", "base", "scale", "per_capacity")]
    + [("form", "i8"), ("power", "f8"), ("linear", "f8"), ("square", "f8")]
)
#: A power below 1 is infinitely steep at no flow. The slope at this ratio stands in.
LEAST_RATIO = 1e-12
#: Within a cycle, a power that changes by less than this share is updated, not computed anew.
NEAR = 1e-2
#: A step past the least point stands only if the slope there is below this share of that at the
#: start, and the greatest curvature on the way proves Armijo's condition (16) with this β.
OVERSHOOT, ARMIJO = 0.5, 0.1
#: A rejected step is cut to between these shares of itself, at most this many times.
LEAST_CUT, MOST_CUT, CUTS = 0.1, 0.9, 60


@compiled
class Links(NamedTuple):
    """The arcs' state. Times have their own array, as gaps read nothing else."""

    table: np.ndarray  # LINK records.
    time: np.ndarray
    callback: int  # id() of a function that sets the time and slope of a CUSTOM link.

    def set_flow(self, index: int, flow: float) -> None:
        link = self.table[index]
        before, link["flow"] = link["flow"], flow
        ratio = flow * link["per_capacity"]
        if link["form"] == QUARTIC:
            cubic = link["scale"] * ratio * ratio * ratio
            self.time[index] = link["base"] + cubic * ratio
            link["slope"] = 4 * cubic * link["per_capacity"]
        elif link["form"] == POWER and ratio > 2 * LEAST_RATIO and _is_near(link, before):
            link["slope"] *= _near_power((flow - before) / before, link["power"] - 1)
            self.time[index] = link["base"] + link["slope"] * flow / link["power"]
        elif link["form"] == CUSTOM:
            call_python(self.callback, index)
        else:
            delay, slope = _delay(link, ratio)
            self.time[index] = link["base"] + link["scale"] * delay
            link["slope"] = link["scale"] * slope * link["per_capacity"]


@jitable
def _is_near(link: Any, before: float) -> bool:
    return abs(link["flow"] - before) * (link["power"] + 1) < NEAR * before


@jitable
def _near_power(x: float, power: float) -> float:
    """Return (1 + x)^power by the binomial series, which is several times as quick as `pow`."""
    tail = 1 + (power - 2) * x * (1 / 3) * (1 + (power - 3) * x * (1 / 4))
    return 1 + power * x * (1 + (power - 1) * x * (1 / 2) * tail)


@jitable(inline=False)
def _delay(link: Any, ratio: float) -> tuple[float, float]:
    """Return what `scale` multiplies, and its derivative in the ratio."""
    if link["form"] == POWER:
        power = link["power"]
        if power == 1:
            return ratio, 1.0
        if ratio < LEAST_RATIO:
            return ratio**power, power * LEAST_RATIO ** (power - 1)
        lower = math.sqrt(ratio) if power == 1.5 else ratio ** (power - 1)
        return lower * ratio, power * lower
    excess, rest = ratio - 1, link["linear"] * ratio + link["square"]
    root = max(math.sqrt(excess * excess + rest), 1e-150)
    delay = excess + root if excess >= 0 else rest / (root - excess)  # Without cancellation.
    slope = (delay + link["linear"] / 2) / root
    if link["form"] == HYPERBOLA:
        return delay, slope
    return delay + ratio * slope, 2 * slope + ratio * max(slope * (2 - slope), 0.0) / root


@kernel
def set_flows(links: Links, flow: np.ndarray) -> None:
    for index in range(len(flow)):
        links.table[index]["flow"] = 0.0  # Nothing is near this, so the time is computed afresh.
        links.set_flow(index, flow[index])


class Direction(NamedTuple):
    """Scratch: how fast the flows of some links change along a step."""

    link: np.ndarray
    rate: np.ndarray


def make_direction(arcs: int) -> Direction:
    return Direction(np.empty(arcs + 1, np.uint32), np.empty(arcs + 1))


@compiled
class Constant(NamedTuple):
    """The part of the objective's slope along a step that link times leave out."""

    value: float

    def slope(self, length: float) -> float:
        return self.value


@jitable
def descend(
    links: Links, direction: Direction, size: int, rest: Any, saving: float, length: float
) -> float:
    """Move the link flows by `length` along `direction`, or less if that is too far.

    The objective's slope is Σ rate × time + `rest.slope(length)`, which is −`saving` at the start.
    Return the length taken, which is 0 if none descends.
    """
    taken = 0.0
    for cut in range(CUTS + 1):
        if cut == CUTS:
            length = 0.0
        slope, curvature = rest.slope(length), 0.0
        for k in range(size):
            index, rate = direction.link[k], direction.rate[k]
            link = links.table[index]
            before = link["slope"]
            links.set_flow(index, max(link["flow"] + rate * (length - taken), 0.0))
            slope += rate * links.time[index]
            curvature += rate * rate * max(before, link["slope"])
        taken = length
        proven = cut == 0 and curvature * length <= 2 * (1 - ARMIJO) * saving < np.inf
        if slope <= 0 or (proven and slope <= OVERSHOOT * saving):
            break
        secant = saving / (saving + slope)
        length *= min(secant, MOST_CUT) if secant > LEAST_CUT else LEAST_CUT
    return taken
