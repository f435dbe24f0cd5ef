"""A smooth term given as Python functions. The same cycle then runs uncompiled."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from .._arrays import as_floats
from .._oracles._table import Prices
from .._product import Product
from ._objective import Hessian, Slab

#: Differences of f below this share of its size may be rounding; gradients then measure them.
RESOLUTION = 1e-11
#: The length of a finite difference of gradients, relative to x.
DIFFERENCE = 1e-7
#: A Python call costs about as much as this many operations of compiled code.
CALL_EFFORT = 200_000


class Functions(NamedTuple):
    """The user's functions, with their answers checked. Each call gets its own copy of x."""

    f: Callable[..., Any]
    jac: Any
    block_jac: Any
    product: Product

    def value(self, x: np.ndarray) -> float:
        answer = self._pair(x)[0] if self.jac is True else self.f(x.copy())
        return self._number(answer)

    def gradient(self, x: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Return the entries from `start` to `stop`, which are ends of blocks."""
        product = self.product
        if self.jac is None or (self.block_jac is not None and stop - start < len(x)):
            blocks = range(*np.searchsorted(product.starts, (start, stop)))
            point = x.copy()
            parts = [
                self._vector(f"block_jac(x, {i})", self.block_jac(point, i), product.sizes[i])
                for i in blocks
            ]
            return np.concatenate(parts)
        answer = self._pair(x)[1] if self.jac is True else self.jac(x.copy())
        return self._vector("jac(x)", answer, len(x))[start:stop]

    def both(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient of an f that gives them together."""
        value, gradient = self._pair(x)
        return self._number(value), self._vector("the gradient", gradient, len(x))

    def _pair(self, x: np.ndarray) -> Any:
        answer = self.f(x.copy())
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise InputError("f(x) returned no pair: with jac=True, return (value, gradient)")
        return answer

    def _number(self, answer: Any) -> float:
        value = as_floats("f(x)", answer)
        if value.size != 1:
            raise InputError(f"f(x) has shape {value.shape}: return one number")
        return value.item()

    def _vector(self, name: str, answer: Any, size: int) -> np.ndarray:
        gradient = as_floats(name, answer)
        if gradient.size != size:
            raise InputError(f"{name} has shape {gradient.shape}: return {size} numbers")
        return gradient.flatten()


@dataclass
class Sample:
    """A point, and what has been evaluated there."""

    x: np.ndarray
    functions: Functions
    known_value: float | None = None
    known_gradient: np.ndarray | None = None
    span: tuple[int, int] = (0, 0)  # The variables that `known_gradient` covers.

    def value(self) -> float:
        if self.known_value is None:
            if self.functions.jac is True:
                self.known_value, self.known_gradient = self.functions.both(self.x)
                self.span = 0, len(self.x)
            else:
                self.known_value = self.functions.value(self.x)
        return self.known_value

    def gradient(self, start: int, stop: int) -> np.ndarray:
        if self.functions.jac is True:
            self.value()
        if self.known_gradient is None or start < self.span[0] or stop > self.span[1]:
            self.span = (0, len(self.x)) if self.functions.block_jac is None else (start, stop)
            self.known_gradient = self.functions.gradient(self.x, *self.span)
        return self.known_gradient[start - self.span[0] : stop - self.span[0]]


class CallableObjective:
    """The user's f at the current point. It has the methods of `TermObjective` and of `Smooth`."""

    floor = None
    cheap_gaps = True

    def __init__(self, functions: Functions, prices: Prices, careful: bool) -> None:
        self.functions, self.prices, self.smooth = functions, prices, self
        self.careful = careful  # Whether to refuse a step to where the gradient is infinite.
        self.here = Sample(prices.x, functions)
        self.magnitude = 0.0

    def partial(self, start: int, out: np.ndarray) -> None:
        out[:] = self.here.gradient(start, start + len(out))
        if not np.isfinite(out).all():
            raise self.bad_gradient(start, out)

    def aim(self, start: int, direction: np.ndarray) -> None:
        self.span, self.direction = (start, start + len(direction)), direction
        self.origin = self.here.gradient(*self.span)
        self.trials: dict[float, Sample] = {}

    def excess(self, length: float) -> float:
        trial, value = self._trial(length), self.here.value()
        excess = trial.value() - value - length * float(self.origin @ self.direction)
        if not math.isfinite(excess) or (self.careful and self.bend(length) == math.inf):
            return math.inf
        self.magnitude = max(abs(value), self.magnitude)
        if abs(excess) > RESOLUTION * self.magnitude:
            return excess
        return length * self.bend(length) / 2

    def bend(self, length: float) -> float:
        trial = self._trial(length)
        gradient = trial.gradient(*self.span)
        if np.isfinite(gradient).all():
            return float((gradient - self.origin) @ self.direction)
        if np.isnan(gradient).any() and math.isfinite(trial.value()):
            raise self.bad_gradient(self.span[0], gradient)
        return math.inf

    def advance(self, start: int, direction: np.ndarray, length: float) -> None:
        self.here = self._trial(length)

    def _trial(self, length: float) -> Sample:
        if length not in self.trials:
            x, span = self.prices.x.copy(), slice(*self.span)
            x[span] = self.prices.answer[span] if length == 1 else x[span] + length * self.direction
            self.trials = {length: Sample(x, self.functions)}
        return self.trials[length]

    def bad_gradient(self, start: int, gradient: np.ndarray) -> InputError:
        bad = np.flatnonzero(~np.isfinite(gradient))[0]
        product = self.functions.product
        block = int(np.searchsorted(product.starts, start + bad, "right")) - 1
        return InputError(
            f"the gradient is {'NaN' if np.isnan(gradient[bad]) else 'infinite'} in variable "
            f"{start + bad}, of {product.name(block)}: jac must be finite wherever f is, and x0 "
            "must be such a point"
        )

    def diagonal(self) -> np.ndarray:
        return np.ones(len(self.prices.x))

    def efforts(self, product: Product) -> np.ndarray:
        calls = 1.0 if self.functions.jac is None else 1 / len(product)
        return CALL_EFFORT * calls + product.sizes

    def slab(self, start: int, stop: int) -> Slab | None:
        return None

    def request(self, x: np.ndarray, span: slice) -> tuple[None, np.ndarray]:
        return None, self.prices.gradient[span]

    def refresh(self, x: np.ndarray) -> None:
        self.here = Sample(x.copy(), self.functions)
        if not math.isfinite(self.here.value()):
            raise InputError(
                f"f(x) is {self.here.value()} at a feasible point: return finite values, or give "
                "an x0 where f is finite"
            )
        self.partial(0, self.prices.gradient)

    def value(self, x: np.ndarray) -> float:
        return self.here.value()

    def gradient_along(self, basis: Any) -> np.ndarray:
        return basis @ self.here.gradient(0, len(self.here.x))

    def hessian(self, basis: Any) -> Hessian:
        x = self.here.x
        return DifferenceHessian(self.functions, x, self.here.gradient(0, len(x)), basis)

    def hessian_effort(self, size: int, entries: float) -> float:
        return size * float(self.efforts(self.functions.product).sum())

    def identity(self, product: Product) -> Iterator[Any]:
        """Functions cannot be compared, so they are known by their gradient at the start."""
        yield "callable"
        yield self.functions.gradient(self.prices.x, 0, product.size).astype(np.float32)


class DifferenceHessian(NamedTuple):
    """Products with the Hessian, from differences of gradients."""

    functions: Functions
    x: np.ndarray
    gradient: np.ndarray
    basis: Any

    def diagonal(self) -> np.ndarray:
        return np.ones(self.basis.shape[0])

    def times(self, vector: np.ndarray) -> np.ndarray:
        x, direction = self.x, self.basis.T @ vector
        if not direction.any():
            return np.zeros(len(vector))
        length = DIFFERENCE * (np.abs(x).max() or 1.0) / np.abs(direction).max()
        inward = x * direction < 0  # No variable changes its sign: f may take logarithms.
        length = np.min(-0.5 * x[inward] / direction[inward], initial=length)
        moved = self.functions.gradient(x + length * direction, 0, len(x))
        return self.basis @ (moved - self.gradient) / length

    def dense(self) -> np.ndarray:
        matrix = np.array([self.times(unit) for unit in np.eye(self.basis.shape[0])])
        return (matrix + matrix.T) / 2
