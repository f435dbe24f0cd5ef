"""What the solver asks of a block's set."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._oracles._task import Oracle
from .._penalties import Weights

#: Weights, and the atoms that they combine, one in each row.
Combination = tuple[np.ndarray, np.ndarray]
#: Weights below this are rounding, and are left out of a combination.
NEGLIGIBLE = 1e-13


class Outline(NamedTuple):
    """The set as lower ≤ x ≤ upper and |x|ₚ ≤ radius, where it has that form."""

    lower: Any = -math.inf
    upper: Any = math.inf
    power: float = 1.0
    radius: float = math.inf
    exact: bool = False  # |x|ₚ = radius.


class Set(ABC):
    """A closed convex set Xᵢ.

    Attributes:
        shape: The shape of its points.
        size: The number of variables.
    """

    shape: tuple[int, ...]
    #: The `Weights` that its oracle takes. With "ridge" it also offers proximal steps.
    _takes: tuple[str, ...] = ()
    #: Whether it has finitely many atoms, as far as is known.
    _polyhedral = False
    #: Whether its oracle takes only a curvature that is the same for all variables.
    _even = False
    _bounded = True
    _outline: Outline | None = None
    #: The numbers that define it, as its compiled oracle reads them.
    _data: Any = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def _key(self) -> Hashable:
        """Equal for sets that are the same."""
        if isinstance(self._data, tuple) and self._data:
            return type(self), self.shape, self._data
        return id(self)

    @property
    def _effort(self) -> float:
        """Roughly the operations of one oracle call."""
        return 10 * self.size + len(self._data)

    def _kernel(self, weights: Weights) -> Oracle | None:
        """Return the compiled oracle, or None if it is `_python_oracle`."""
        return None

    def _python_oracle(self, weights: Weights) -> Callable[[np.ndarray], Any]:
        """Return a new oracle, for use by one thread."""
        raise NotImplementedError

    def _start(self) -> np.ndarray | None:
        """Return a flat point of the set, or None to ask the oracle for one."""
        return np.zeros(self.size)

    @abstractmethod
    def _violation(self, points: np.ndarray) -> np.ndarray:
        """Return how far each row is outside, relative to the set's own scale."""

    def _decompose(self, point: np.ndarray) -> Combination | None:
        """Return a flat point as a combination of extreme points, where that is simple."""
        return None

    def _identity(self) -> Iterable[Any]:
        return self._data

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(str, self.shape))})"
