"""The length of a step, by each rule. The same source runs compiled, or on Python functions.

The rules see μ(x + λd) − μ(x) as −λσ + excess(λ) − sag(λ): the slope, how far f lies above its
tangent, and how far h lies below its chord. No two values of μ are ever subtracted.
"""

import math
from typing import Any, NamedTuple

from ...runtime._compile import jitable
from .._linking import separate
from .._roots import Bracket, guess, is_open, narrow
from ._directions import penalty_sag
from ._rules import DERIVATIVE, ESTIMATED, EXACT, LIPSCHITZ, UNIT

#: A rule that finds no step longer than this gives up.
SHORTEST = 1e-30
#: An exact search ends when the derivative is this share of the slope. With a penalty it has only
#: values, and ends when its interval is this share of its upper end.
EXACT_SLOPE, EXACT_WIDTH = 1e-9, 1e-7
GOLDEN = (math.sqrt(5) - 1) / 2
#: An estimate of L falls by this factor before each step, and rises by that one when it fails.
ESTIMATE_FALL, ESTIMATE_RISE = 0.8, 2.0


class Line(NamedTuple):
    """A direction that `Steps` has aimed along."""

    group: int
    first: int
    last: int
    slope: float  # σ
    squared: float  # |d|²


@separate
def step_length(steps: Any, line: Line) -> float:
    """Return λ, or 0 if no step descends."""
    rule = steps.rule
    if rule == LIPSCHITZ:
        return _lipschitz_step(steps.beta, line, steps.constants[line.group])
    length, constant = 1.0, steps.constants[line.group] * ESTIMATE_FALL
    if rule == ESTIMATED:
        constant = max(constant, (1 - steps.beta) * line.slope / line.squared)
        length = _lipschitz_step(steps.beta, line, constant)
    elif rule == EXACT or rule == UNIT:
        length = _golden_section(steps, line) if steps.sags else _stationary_point(steps, line)
    # These two need the test only to be safe from an f that is not convex.
    while not _remainder(steps, line, length) <= (1 - steps.beta) * length * line.slope:  # (16)
        if length < SHORTEST:
            return 0.0
        if rule == ESTIMATED:
            constant *= ESTIMATE_RISE
            length = _lipschitz_step(steps.beta, line, constant)
        else:
            length *= steps.theta
    steps.constants[line.group] = constant
    return length


@separate
def _remainder(steps: Any, line: Line, length: float) -> float:
    """Return μ(x + λd) − μ(x) + λσ, or the bound on it that (19) uses."""
    smooth = steps.smooth
    above = length * smooth.bend(length) if steps.rule == DERIVATIVE else smooth.excess(length)
    if steps.sags:
        direction = steps.course.direction
        above -= penalty_sag(steps.table, steps.prices, direction, line.first, line.last, length)
    return above


@jitable
def _lipschitz_step(beta: float, line: Line, constant: float) -> float:
    reach = 2 * (1 - beta) * line.slope
    return 1.0 if constant * line.squared <= reach else reach / (constant * line.squared)  # (20)


@jitable
def _stationary_point(steps: Any, line: Line) -> float:
    """For a quadratic the first guess is exact."""
    length = 1.0
    bracket = Bracket(0.0, 1.0, -line.slope, 0.0, 0, -1)
    while is_open(bracket):
        if bracket.trials >= 0:
            length = guess(bracket)
        derivative = steps.smooth.bend(length) - line.slope
        bracket = narrow(bracket, length, derivative, EXACT_SLOPE * line.slope)
    return length


@jitable
def _golden_section(steps: Any, line: Line) -> float:
    """Keep the best point inside an interval, and try the golden point of the longer side."""
    low, best, high = 0.0, 0.0, 1.0
    least, length = 0.0, 1.0
    while high - low > EXACT_WIDTH * high and high > SHORTEST:
        change = _remainder(steps, line, length) - length * line.slope
        if change < least:
            low, high = (best, high) if length > best else (low, best)
            best, least = length, change
        else:
            low, high = (low, length) if length > best else (length, high)
        far = high if high - best > best - low else low
        length = best + (1 - GOLDEN) * (far - best)
    return best
