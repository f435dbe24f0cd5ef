"""Sets of points in every form that users hold them, checked and packed into one matrix."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from aplin import InputError

#: The most features. The weights are dense, at 8 bytes a feature, and a fit holds several copies.
MAX_FEATURES = 2**25
#: The largest magnitude of a feature: sums of squares must not overflow.
MAX_VALUE = 1e100
#: Entries handled at a time, where a temporary of the data's size must be avoided.
CHUNK = 2**18

Matrix = Any  # A C-ordered array or a CSR matrix, of float32 or float64.


class NotNumeric(InputError, TypeError):
    """scikit-learn's convention for objects that are no numbers is a TypeError."""


@dataclass(frozen=True)
class Sets:
    """Set i is `points[starts[i]:starts[i + 1]]`. The points may be the caller's own array."""

    points: Matrix
    starts: np.ndarray
    names: np.ndarray | None = None  # Of the features.

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def width(self) -> int:
        return int(self.points.shape[1])

    @property
    def are_single(self) -> bool:
        return bool(self.starts[-1] == len(self))

    def owners(self) -> np.ndarray:
        """Return the set of each point."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def split(self, values: Any) -> list[Any]:
        """Cut something that has a row for each point into a piece for each set."""
        rows = getattr(values, "iloc", values)
        bounds = self.starts.tolist()
        return [rows[first:stop] for first, stop in pairwise(bounds)]

    def take(self, chosen: np.ndarray) -> "Sets":
        sizes = self.sizes[chosen]
        starts = starts_of(sizes)
        rows = np.repeat(self.starts[chosen] - starts[:-1], sizes) + np.arange(starts[-1])
        return Sets(self.points[rows], starts, self.names)


def starts_of(sizes: Any) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def as_sets(X: Any) -> Sets:
    """Check and pack any accepted form of X. A plain float matrix is not copied."""
    if isinstance(X, Sets):
        return X
    members = members_of(X)
    sets = _from_array(X) if members is None else _from_members(members)
    if len(sets) == 0:
        raise InputError("X holds 0 sample(s): give at least one set")
    if sets.width == 0:
        raise InputError(
            f"X has 0 feature(s) (shape={sets.points.shape}) while a minimum of 1 is required: "
            "give each point at least one number"
        )
    if sets.width > MAX_FEATURES:
        raise InputError(
            f"X has {sets.width:,} features, above the limit of {MAX_FEATURES:,}: drop the unused "
            "columns, or hash the features into fewer"
        )
    check_finite(sets)
    return sets


def members_of(X: Any) -> Sequence[Any] | None:
    """Return the sets of a list, Series or object array, or None if X is one array of numbers."""
    if X is None or isinstance(X, str | bytes | Mapping):
        raise InputError(f"X is {X!r:.40}: give a list of 2-D arrays, one for each set")
    if getattr(X, "ndim", None) == 1 and getattr(X, "dtype", None) == np.dtype(object):
        X = list(X)
    if not isinstance(X, list | tuple):
        return None
    # A plain list of rows holds vectors alone.
    return X if any(_is_table(member) for member in X) else None


def _is_table(member: Any) -> bool:
    if isinstance(member, list | tuple):
        return len(member) > 0 and hasattr(member[0], "__len__") and not isinstance(member[0], str)
    return getattr(member, "ndim", 0) >= 2


def _from_array(X: Any) -> Sets:
    points = as_numbers(X, "X")
    if points.ndim == 3 and not sparse.issparse(points):
        count, size, width = points.shape
        if size == 0 and count:
            raise InputError("set 0 is empty: give every set at least one point")
        flat = _canonical(points.reshape(count * size, width))
        return Sets(flat, np.arange(count + 1, dtype=np.int64) * size)
    if points.ndim != 2:
        raise InputError(
            f"X has the shape {points.shape}. Reshape your data: give a list of 2-D arrays, one "
            "for each set, or one 2-D array whose rows are sets of one point"
        )
    return Sets(_canonical(points), np.arange(points.shape[0] + 1, dtype=np.int64), names_of(X))


def _from_members(members: Sequence[Any]) -> Sets:
    names = check_same_names(members)
    arrays: list[Any] = [
        member
        if type(member) is np.ndarray and member.dtype.kind == "f"
        else as_numbers(member, f"set {index}")
        for index, member in enumerate(members)
    ]
    starts = starts_of(check_shapes(arrays))
    dtype = np.float32 if all(array.dtype == np.float32 for array in arrays) else np.float64
    if all(type(array) is np.ndarray for array in arrays):
        points = np.empty((starts[-1], arrays[0].shape[1]), dtype)
        np.concatenate(arrays, out=points)
    else:
        blocks = [a.tocsr() if sparse.issparse(a) else sparse.csr_array(a) for a in arrays]
        points = sparse.vstack(blocks, format="csr", dtype=dtype)
    return Sets(_canonical(points), starts, names)


def check_shapes(arrays: Sequence[Any]) -> list[int]:
    """Return the size of each set, once all are tables of one width."""
    shapes = [array.shape for array in arrays]
    for index, shape in enumerate(shapes):
        if shape[:1] == (0,):
            raise InputError(f"set {index} is empty: give it at least one point, or leave it out")
        if len(shape) != 2:
            raise InputError(
                f"set {index} has the shape {shape}: give a 2-D array with a row for each point"
            )
        if shape[1] != shapes[0][1]:
            raise InputError(
                f"set {index} has {shape[1]} features, but set 0 has {shapes[0][1]}: give all "
                "points the same features"
            )
    return [shape[0] for shape in shapes]


def names_of(table: Any) -> np.ndarray | None:
    columns = getattr(table, "columns", None)
    if columns is None or not all(isinstance(name, str) for name in columns):
        return None
    return np.array(list(columns), dtype=object)


def check_same_names(members: Sequence[Any]) -> np.ndarray | None:
    """Return the column names that the sets share, if they have any."""
    named = [(k, list(member.columns)) for k, member in enumerate(members) if _has_columns(member)]
    for index, columns in named:
        if columns != named[0][1]:
            raise InputError(
                f"set {index} has the columns {columns!r:.200}, but set {named[0][0]} has "
                f"{named[0][1]!r:.200}: give all sets the same columns in the same order"
            )
    return names_of(members[named[0][0]]) if named else None


def _has_columns(member: Any) -> bool:
    return type(member) is not np.ndarray and hasattr(member, "columns")


def as_numbers(table: Any, place: str) -> Any:
    """Return an array or a sparse matrix of float32 if it is that already, or else of float64."""
    if np.ma.is_masked(table):
        raise InputError(f"{place} has masked values: fill them in, or drop those points")
    if hasattr(table, "columns") and hasattr(table, "sparse"):
        table = table.sparse.to_coo()
    try:
        array = table if sparse.issparse(table) else np.asarray(table)
        if array.dtype.kind in "biufOUS":
            return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise NotNumeric(
            f"{place} is no table of numbers ({error}): give rows of equal length, encode text "
            "and fill in missing values"
        ) from None
    kind = "Complex data" if array.dtype.kind == "c" else f"Data of type {array.dtype}"
    raise InputError(f"{kind} not supported in {place}: give real numbers")


def _canonical(points: Any) -> Matrix:
    if not sparse.issparse(points):
        return np.require(points, requirements=["C", "A"])
    try:
        if points.format in ("csr", "csc"):  # Kernels trust the indices, and so does SciPy.
            points = type(points)((points.data, points.indices, points.indptr), points.shape)
            points.check_format()
        points = sparse.csr_array(points)
    except ValueError as error:
        raise InputError(f"X is a damaged sparse matrix ({error}): build it again") from None
    if not points.has_canonical_format:
        points = points.copy()
        points.sum_duplicates()
    return points


def check_finite(sets: Sets) -> None:
    points = sets.points
    values = points.data if sparse.issparse(points) else points.reshape(-1)
    with np.errstate(over="ignore", invalid="ignore"):
        if float(values @ values) < MAX_VALUE**2:  # One pass, and no temporary.
            return
    for first in range(0, len(values), CHUNK):
        bad = np.flatnonzero(~(np.abs(values[first : first + CHUNK], dtype=float) <= MAX_VALUE))
        if len(bad) == 0:
            continue
        entry = first + bad[0]
        row, column = divmod(entry, sets.width)
        if sparse.issparse(points):
            row, column = np.searchsorted(points.indptr, entry, "right") - 1, points.indices[entry]
        index = np.searchsorted(sets.starts, row, "right") - 1
        value = values[entry]
        feature = column if sets.names is None else repr(sets.names[column])
        raise InputError(
            f"set {index}, point {row - sets.starts[index]}, feature {feature} is "
            f"{'NaN' if np.isnan(value) else value}: give a finite number below {MAX_VALUE:g} in "
            "size, for instance with PerPoint(SimpleImputer())"
        )


def set_means(sets: Sets) -> Matrix:
    points, sizes = sets.points, sets.sizes
    shares = np.repeat(1 / sizes, sizes).astype(points.dtype)
    return sparse.csr_array((shares, np.arange(len(shares)), sets.starts)) @ points


def pulled(sets: Sets, pull: float) -> Sets:
    """Move each point this share of the way to its set's mean."""
    if pull == 0 or sets.are_single:
        return sets
    means = set_means(sets)
    points = means[sets.owners()]
    points *= pull
    if sparse.issparse(points):
        points = points + sets.points * (1 - pull)
    else:
        rows = max(1, CHUNK // sets.width)
        for first in range(0, len(points), rows):
            points[first : first + rows] += (1 - pull) * sets.points[first : first + rows]
    return dataclasses.replace(sets, points=_canonical(points.astype(means.dtype, copy=False)))


def with_means(sets: Sets) -> Sets:
    """Add each set's mean to it, as its last point."""
    means, starts = set_means(sets), sets.starts + np.arange(len(sets) + 1)
    if sparse.issparse(means):
        count = sets.points.shape[0]
        order = np.insert(np.arange(count), sets.starts[1:], count + np.arange(len(sets)))
        points = sparse.vstack([sets.points, means], format="csr")[order]
    else:
        points = np.insert(sets.points, sets.starts[1:], means, axis=0)
    return Sets(_canonical(points), starts, sets.names)


def stack(parts: Sequence[Matrix]) -> Matrix:
    if any(sparse.issparse(part) for part in parts):
        return _canonical(sparse.vstack([sparse.csr_array(part) for part in parts], format="csr"))
    return np.concatenate(parts)
