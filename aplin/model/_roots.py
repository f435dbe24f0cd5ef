"""The root of a rising function of one number, for oracles and line searches.

The caller keeps the loop, so that no function has to be passed into compiled code:

    while is_open(bracket):
        point = guess(bracket)
        bracket = narrow(bracket, point, function(point), tolerance)
"""

from typing import NamedTuple

from ..runtime._compile import jitable

#: Every fourth trial bisects, so this many narrow any bracket to rounding.
MAX_TRIALS = 240


class Bracket(NamedTuple):
    low: float
    high: float
    at_low: float  # Negative.
    at_high: float  # Positive.
    side: int  # The end that moved last: -1, 1, or 0 at first.
    trials: int


@jitable
def is_open(bracket: Bracket) -> bool:
    middle = 0.5 * (bracket.low + bracket.high)
    return bracket.low < middle < bracket.high and bracket.trials < MAX_TRIALS


@jitable
def guess(bracket: Bracket) -> float:
    low, high = bracket.low, bracket.high
    if bracket.trials % 4 != 3 and bracket.at_high > bracket.at_low:
        secant = low - bracket.at_low * (high - low) / (bracket.at_high - bracket.at_low)
        if low < secant < high:
            return secant
    return 0.5 * (low + high)


@jitable
def narrow(bracket: Bracket, point: float, value: float, tolerance: float) -> Bracket:
    """Move one end to `point`. An end that stays twice has its value halved (the Illinois rule)."""
    low, high, at_low, at_high, side, trials = bracket
    if abs(value) <= tolerance:
        return Bracket(point, point, value, value, side, trials)
    if value < 0:
        return Bracket(point, high, value, at_high / 2 if side < 0 else at_high, -1, trials + 1)
    return Bracket(low, point, at_low / 2 if side > 0 else at_low, value, 1, trials + 1)
