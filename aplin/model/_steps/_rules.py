"""Rules for the length λ of a step (the paper's §3 and §4)."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import InputError
from .._arrays import as_floats

#: How the steps know the rules. UNIT is the default for proximal steps: it stiffens the metric
#: until λ = 1 passes (16), so that the step lands exactly on the zeros that the oracle found.
ARMIJO, DERIVATIVE, LIPSCHITZ, ESTIMATED, EXACT, UNIT = range(6)


def _check_fraction(name: str, value: Any) -> None:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise InputError(f"{name} is {value!r}: give a number strictly between 0 and 1")


@dataclass(frozen=True)
class Armijo:
    """The paper's rule (16): the first λ of 1, θ, θ², … that lowers μ by at least βλφᵢ."""

    beta: float = 0.5
    theta: float = 0.5

    def __post_init__(self) -> None:
        _check_fraction("beta", self.beta)
        _check_fraction("theta", self.theta)


@dataclass(frozen=True)
class DerivativeRule:
    """The paper's rule (19), for convex f: as `Armijo`, by partial gradients and no value of f."""

    beta: float = 0.5
    theta: float = 0.5

    def __post_init__(self) -> None:
        _check_fraction("beta", self.beta)
        _check_fraction("theta", self.theta)


@dataclass(frozen=True, eq=False)
class Lipschitz:
    """The paper's step (20), capped at 1: λ = 2(1 − β)φᵢ / (Lᵢ|dᵢ|²).

    Attributes:
        constants: Lᵢ for each block, or one constant of the whole gradient. By default they are
            estimated as the solve goes: lowered at each step, and raised until (16) holds.
        beta: β.
    """

    constants: Any = None
    beta: float = 0.5

    def __post_init__(self) -> None:
        _check_fraction("beta", self.beta)
        if self.constants is not None:
            constants = as_floats("constants", self.constants)
            if constants.ndim > 1 or not (np.isfinite(constants) & (constants >= 0)).all():
                raise InputError(
                    f"constants is {self.constants!r}: give a finite number of at least 0, one "
                    "for each block, or None"
                )


@dataclass(frozen=True)
class LineSearch:
    """The λ in [0, 1] that minimises μ along the step. For a nonconvex f, a local minimum."""


StepRule = Armijo | DerivativeRule | Lipschitz | LineSearch


def encode(rule: StepRule) -> tuple[int, float, float]:
    """Return the rule's code, β and θ."""
    if isinstance(rule, Armijo | DerivativeRule):
        code = ARMIJO if isinstance(rule, Armijo) else DERIVATIVE
        return code, float(rule.beta), float(rule.theta)
    if isinstance(rule, Lipschitz):
        return ESTIMATED if rule.constants is None else LIPSCHITZ, float(rule.beta), 0.5
    if isinstance(rule, LineSearch):
        return EXACT, 0.0, 0.5
    raise InputError(
        f"step is {rule!r}: give aplin.Armijo(), aplin.DerivativeRule(), aplin.Lipschitz() or "
        "aplin.LineSearch()"
    )


def group_constants(rule: StepRule | None, firsts: np.ndarray, blocks: int) -> np.ndarray:
    """Return L for the groups that begin at these blocks: the sum of theirs. 0 is unknown."""
    if not isinstance(rule, Lipschitz) or rule.constants is None:
        return np.zeros(len(firsts))
    constants = as_floats("constants", rule.constants)
    if constants.ndim == 0:
        return np.full(len(firsts), constants)
    if len(constants) != blocks:
        raise InputError(
            f"Lipschitz has {len(constants)} constants for {blocks} blocks: give one for each"
        )
    return np.add.reduceat(constants, firsts)
