"""Checks of the arrays that make a model. Each returns a copy in the one form used inside."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from aplin import InputError

#: A bound of this size or more is no bound, as in MPS files and in HiGHS.
INFINITE = 1e20
#: The most rows, columns or nonzeros of one model: the kernels index with 32 bits.
MAX_SIZE = 2**31 - 1
SENSES = {"=": (1, 1), "==": (1, 1), "<=": (0, 1), ">=": (1, 0)}


def numbers(name: str, given: Any) -> np.ndarray:
    try:
        array = np.asarray(given.toarray() if sparse.issparse(given) else given)
        if array.dtype.kind in "cSUV":
            raise TypeError(f"it holds {array.dtype.name} values")
        return np.array(array, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is no array of real numbers ({error}): convert it") from None


def vector(name: str, given: Any, size: int | None = None, *, finite: bool = True) -> np.ndarray:
    """Return `size` numbers. With `size`, a single number stands for all of them."""
    array = numbers(name, given)
    if array.ndim == 0:
        array = np.full(1 if size is None else size, array)
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim != 1 or size not in (None, len(array)):
        wanted = "a vector" if size is None else f"a vector of length {size}"
        raise InputError(f"{name} has shape {array.shape}: give {wanted}")
    bad = ~(np.abs(array) < INFINITE) if finite else np.isnan(array)
    if bad.any():
        at = int(bad.argmax())
        wanted = f"a finite number below {INFINITE:g}" if finite else "a number, or ±inf"
        raise InputError(f"{name}[{at}] is {array[at]}: give {wanted}")
    return array


def entries(name: str, given: Any, width: int) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Return a small matrix's height, and the rows, columns and values of its nonzeros."""
    if sparse.issparse(given):
        listed = matrix(name, given, width).tocoo()
        return listed.shape[0], listed.row, listed.col, listed.data
    dense = _dense(name, given, width)
    rows, columns = dense.nonzero()
    values = dense[rows, columns]
    if not np.abs(values).max(initial=0) < INFINITE:
        matrix(name, dense, width)  # Names the entry.
    return len(dense), rows, columns, values


def _dense(name: str, given: Any, width: int) -> np.ndarray:
    dense = np.zeros((0, width)) if given is None else numbers(name, given)
    if dense.ndim < 2:
        dense = dense.reshape(1, -1) if dense.size else dense.reshape(0, width)
    _check_shape(name, dense.shape, width)
    return dense


def _check_shape(name: str, shape: tuple[int, ...], width: int) -> None:
    if len(shape) != 2 or shape[1] != width:
        raise InputError(
            f"{name} has shape {shape}: give a matrix with one column for each of the {width} costs"
        )
    if shape[0] > MAX_SIZE:
        raise InputError(f"{name} has {shape[0]} rows, and the limit is {MAX_SIZE}: check it")


def matrix(name: str, given: Any, width: int) -> Any:
    """Return a CSC array of floats with sorted 32-bit indices, and no repeats or stored zeros."""
    if not sparse.issparse(given):
        given = _dense(name, given, width)
    elif given.dtype.kind == "c":
        raise InputError(f"{name} is complex: give real numbers")
    _check_shape(name, given.shape, width)
    try:
        if getattr(given, "format", "") in ("csr", "csc"):
            given = given.copy()
            given.check_format()  # SciPy's constructor lets indices lie out of range.
        result = sparse.csc_array(given, dtype=float)
    except ValueError as error:
        raise InputError(f"{name} is a damaged sparse matrix ({error}): build it again") from None
    result.sum_duplicates()
    result.eliminate_zeros()
    if result.nnz > MAX_SIZE:
        raise InputError(f"{name} has more than {MAX_SIZE} nonzeros: use a ShardedLP")
    bad = ~(np.abs(result.data) < INFINITE)
    if bad.any():
        at = int(bad.argmax())
        column = np.searchsorted(result.indptr, at, side="right") - 1
        raise InputError(
            f"{name}[{result.indices[at]}, {column}] is {result.data[at]}: give a finite number "
            f"below {INFINITE:g}"
        )
    result.indices = result.indices.astype(np.int32, copy=False)
    result.indptr = result.indptr.astype(np.int32, copy=False)
    return result


def interval(
    kind: str, lower: np.ndarray, upper: np.ndarray, names: Sequence[str] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounds of rows or columns, with huge ones made infinite."""
    lower = np.where(np.abs(lower) >= INFINITE, np.copysign(np.inf, lower), lower)
    upper = np.where(np.abs(upper) >= INFINITE, np.copysign(np.inf, upper), upper)
    bad = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if bad.any():
        at = int(bad.argmax())
        raise InputError(
            f"{kind} {names[at] if names else at} has bounds {lower[at]:g} and {upper[at]:g}, "
            "with no number between them: correct or swap them"
        )
    return lower, upper


def sides(name: str, sense: Any, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounds of rows, from their right sides and one sense for all or for each."""
    each = list(sense) if isinstance(sense, list | tuple | np.ndarray) else [sense]
    known = all(isinstance(one, str) and one in SENSES for one in each)
    if not known or len(each) not in (1, len(right)):
        raise InputError(
            f"{name} is {sense!r:.60}: give '=', '<=' or '>=', or a list of {len(right)} of them"
        )
    below, above = np.array([SENSES[one] for one in each], dtype=bool).reshape(-1, 2).T
    return np.where(below, right, -np.inf), np.where(above, right, np.inf)


def pairs(bounds: Any, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Read bounds as `scipy.optimize.linprog` does: one (low, high) for all, or one for each."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    table = np.array((0, None) if bounds is None else bounds, dtype=object)
    if table.shape not in ((2,), (1, 2), (size, 2)):
        raise InputError(f"bounds has shape {table.shape}: give one (low, high), or {size} of them")
    table = np.where(table == None, [-np.inf, np.inf], table)  # noqa: E711
    low, high = np.broadcast_to(numbers("bounds", table), (size, 2)).T
    return vector("bounds", low, finite=False), vector("bounds", high, finite=False)


def names(name: str, given: Any, size: int) -> tuple[str, ...] | None:
    if given is None:
        return None
    result = tuple(map(str, listed(name, given, size)))
    if len(set(result)) < size:
        twice = Counter(result).most_common(1)[0][0]
        raise InputError(f"{name} has {twice!r} more than once: make the names distinct")
    return result


def listed(name: str, given: Any, size: int | None = None) -> Sequence[Any]:
    if isinstance(given, str | dict) or sparse.issparse(given) or not np.iterable(given):
        raise InputError(f"{name} is a {type(given).__name__}: give a list")
    result = list(given)
    if size not in (None, len(result)):
        raise InputError(f"{name} has {len(result)} entries: give {size}")
    return result


def labels(name: str, given: Any, size: int) -> tuple[np.ndarray, list[Any]]:
    """Number labels from 0, with -1 for None or -1. Integers go by size, others as they come."""
    if isinstance(given, np.ndarray) and given.dtype.kind in "iu" and given.shape == (size,):
        array = given.astype(np.int64)
    else:
        each = [-1 if label is None else label for label in listed(name, given, size)]
        if not all(isinstance(label, int | np.integer) for label in each):
            return _named_labels(name, each)
        array = np.array(each, dtype=np.int64)
    if array.min(initial=0) < -1:
        raise InputError(f"{name}[{array.argmin()}] is {array.min()}: use -1 for a linking row")
    distinct, numbered = np.unique(np.append(array, -1), return_inverse=True)
    return numbered[:-1] - 1, distinct[1:].tolist()


def _named_labels(name: str, each: list[Any]) -> tuple[np.ndarray, list[Any]]:
    found: dict[Any, int] = {-1: -1}
    for at, label in enumerate(each):
        if not isinstance(label, str | int | np.integer):
            if not (isinstance(label, float) and label.is_integer()):
                raise InputError(f"{name}[{at}] is {label!r}: give an integer, a name or None")
            label = int(label)
        found.setdefault(label.item() if isinstance(label, np.generic) else label, len(found) - 1)
    return np.array([found[label] for label in each], dtype=np.int64), list(found)[1:]
