"""The convex terms hᵢ, which the oracle (14) treats exactly."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from ._arrays import as_number


class Weights(NamedTuple):
    """h(x) = l1 |x|₁ + group |x|₂ + ½ ridge |x|₂² + entropy Σ xⱼ log xⱼ. Numbers, or arrays."""

    l1: Any = 0.0
    group: Any = 0.0
    ridge: Any = 0.0
    entropy: Any = 0.0


class Penalty:
    """What all penalties share. A plain instance stands for no penalty."""

    _weights = Weights()

    @property
    def _key(self) -> Hashable:
        """Equal for penalties that are the same."""
        return self._weights

    def _set(self, **weights: float) -> None:
        name = type(self).__name__
        self._weights = Weights(
            **{k: as_number(f"the weight of {name}", w, zero=True) for k, w in weights.items()}
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({max(self._weights):g})"


NO_PENALTY = Penalty()


class L1(Penalty):
    """weight × Σ|xⱼ|, which makes single entries zero."""

    def __init__(self, weight: float) -> None:
        self._set(l1=weight)


class GroupL2(Penalty):
    """weight × |x|₂, which makes the whole block zero."""

    def __init__(self, weight: float) -> None:
        self._set(group=weight)


class Ridge(Penalty):
    """½ weight × |x|₂²."""

    def __init__(self, weight: float) -> None:
        self._set(ridge=weight)


class ElasticNet(Penalty):
    """l1 × Σ|xⱼ| + ½ ridge × |x|₂²."""

    def __init__(self, l1: float, ridge: float) -> None:
        self._set(l1=l1, ridge=ridge)

    def __repr__(self) -> str:
        return f"ElasticNet({self._weights.l1:g}, {self._weights.ridge:g})"


class Entropy(Penalty):
    """weight × Σ xⱼ log xⱼ, for sets of nonnegative points."""

    def __init__(self, weight: float) -> None:
        self._set(entropy=weight)


class CustomPenalty(Penalty):
    """Your own convex penalty h. `check_oracle` tests it.

    Args:
        value: `value(x)` is h(x), for x in the block's shape.
        oracle: `oracle(cost)` is a point y of the block's set that minimises ⟨cost, y⟩ + h(y).
        expression: Only for `verify`: h as a cvxpy expression of the variable that it is given.
    """

    def __init__(
        self,
        value: Callable[[np.ndarray], float],
        oracle: Callable[[np.ndarray], Any],
        *,
        expression: Callable[[Any], Any] | None = None,
    ) -> None:
        if not (callable(value) and callable(oracle)):
            raise InputError("CustomPenalty takes two functions: give value(x) and oracle(cost)")
        self._value, self._oracle, self._expression = value, oracle, expression

    @property
    def _key(self) -> Hashable:
        return id(self)

    def __repr__(self) -> str:
        return "CustomPenalty"
