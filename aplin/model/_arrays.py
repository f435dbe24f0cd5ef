"""Checks of the numbers, shapes and arrays that describe a model."""

import math
import numbers
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import InputError

#: The most variables, and the most rows of a matrix: sparse indices have 32 bits.
MAX_SIZE = 2**31 - 1
EPSILON = float(np.finfo(float).eps)


def as_floats(name: str, value: Any) -> np.ndarray:
    """Return the value as a dense array of floats. It may share the caller's memory."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries: fill them")
    try:
        array = value.toarray() if sparse.issparse(value) else np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError(f"it holds {'None' if value is None else array.dtype}")
        return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of real numbers ({error}): convert it") from None


def require_finite(name: str, array: Any) -> None:
    if sparse.issparse(array):
        entries = array.tocoo()
        bad = ~np.isfinite(entries.data)
        places, values = np.transpose(entries.coords)[bad], entries.data[bad]
    else:
        bad = ~np.isfinite(array)
        if not bad.any():
            return
        places, values = np.argwhere(bad), array[bad]
    if len(values):
        place = f"[{', '.join(map(str, places[0]))}]" if array.ndim else ""
        raise InputError(f"{name}{place} is {values[0]}: give finite numbers")


def as_vector(name: str, value: Any, size: int, reason: str) -> np.ndarray:
    """Return a copy as a finite vector; `reason` says why it must have this size."""
    array = as_floats(name, value)
    if array.shape not in ((size,), (size, 1)) and not (size == 1 and array.ndim == 0):
        raise InputError(f"{name} has shape {array.shape}: give {size} numbers, {reason}")
    require_finite(name, array)
    return array.flatten()


def as_matrix(name: str, value: Any) -> Any:
    """Return a dense matrix, or a copy of a sparse one by columns. Entries are not checked."""
    matrix = value if sparse.issparse(value) else as_floats(name, value)
    if matrix.ndim != 2 or matrix.shape[1] == 0 or max(matrix.shape) > MAX_SIZE:
        raise InputError(
            f"{name} has shape {matrix.shape}: give a matrix with a column for each variable, "
            f"and at most {MAX_SIZE} rows and columns"
        )
    if not sparse.issparse(matrix):
        return matrix
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {matrix.dtype}: give real numbers")
    try:
        if hasattr(matrix, "check_format"):  # Kernels trust the indices.
            matrix = matrix.copy()
            matrix.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"{name} is a damaged sparse matrix ({error}): build it again") from None
    matrix = sparse.csc_array(matrix, dtype=float)
    matrix.sum_duplicates()
    return matrix


def canonical(matrix: Any) -> Any:
    """Return a new sparse matrix as sorted CSR, so that SciPy never reorders it under a kernel."""
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    return matrix


def as_shape(owner: str, shape: Any) -> tuple[int, ...]:
    sides = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    whole = all(isinstance(n, numbers.Integral) and not isinstance(n, bool) for n in sides)
    if not (sides and whole and min(sides) > 0 and math.prod(map(int, sides)) <= MAX_SIZE):
        raise InputError(
            f"the shape of {owner} is {shape!r}: give a positive integer or a tuple of them, "
            f"for at most {MAX_SIZE} variables"
        )
    return tuple(map(int, sides))


def as_number(name: str, value: Any, *, zero: bool = False) -> float:
    """Return a finite number that is positive, or also zero."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and 0 <= value < math.inf and (zero or value > 0)):
        least = "of at least 0" if zero else "above 0"
        raise InputError(f"{name} is {value!r}: give a finite number {least}")
    return float(value)


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return `range(start, start + length)` for each pair, one after the other."""
    before = np.cumsum(lengths) - lengths
    return np.repeat(starts - before, lengths) + np.arange(lengths.sum())
