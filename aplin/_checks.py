"""Checks of single arguments."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

from ._errors import InputError


def check_number(name: str, value: Any, low: float, high: float = math.inf) -> None:
    """Require a real number from `low` to `high`, both included."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low <= float(value) <= high
    ):
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {value!r}: give a number {span}")


def check_count(name: str, value: Any, low: int) -> None:
    """Require None, or a whole number of at least `low`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if value is not None and not (whole and value >= low):
        raise InputError(f"{name} is {value!r}: give an integer of at least {low}, or None")


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}: choose from {', '.join(map(repr, choices))}")
