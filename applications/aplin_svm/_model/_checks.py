"""Checks of single arguments."""

import numbers
from typing import Any

from aplin import InputError


def check_range(name: str, value: Any, low: float, high: float) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low <= float(value) <= high
    ):
        raise InputError(f"{name} is {value!r}: give a number from {low:g} to {high:g}")


def check_choice(name: str, value: Any, choices: tuple[str, ...], others: str = "") -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{name} is {value!r}: choose from {', '.join(map(repr, choices))}{others}"
        )
