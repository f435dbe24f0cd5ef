"""Dense and sparse points behind one compiled interface, and the passes over all of them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from aplin.runtime import compiled, jitable, kernel, prefetch

from .._model._sets import Matrix

#: Bytes in a cache line, and how much of a row to prefetch: the hardware follows on from there.
LINE, PREFETCH_BYTES = 64, 1024

# Products of two vectors are reassociated, as BLAS would, so that they use vector instructions.


@jitable(reorder=True)
def centred_dot(point: np.ndarray, centre: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    for k in range(len(point)):
        total += (point[k] - centre[k]) * weights[k]
    return total


@jitable(reorder=True)
def squared_distance(point: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for k in range(len(point)):
        total += (np.float64(point[k]) - other[k]) ** 2
    return total


@jitable
def sparse_dot(values: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> float:
    """Two running sums hide the latency of addition. Vector gathers would be slower."""
    even, odd = 0.0, 0.0
    for pair in range(len(values) // 2):
        even += values[2 * pair] * weights[columns[2 * pair]]
        odd += values[2 * pair + 1] * weights[columns[2 * pair + 1]]
    if len(values) % 2:
        even += values[-1] * weights[columns[-1]]
    return even + odd


@jitable
def sparse_add(values: np.ndarray, columns: np.ndarray, amount: float, weights: np.ndarray) -> None:
    """Loads go ahead of stores in fours: the columns differ, which the processor cannot know."""
    for group in range(len(values) // 4):
        k = 4 * group
        a, b, c, d = columns[k], columns[k + 1], columns[k + 2], columns[k + 3]
        weights[a], weights[b], weights[c], weights[d] = (
            weights[a] + amount * values[k],
            weights[b] + amount * values[k + 1],
            weights[c] + amount * values[k + 2],
            weights[d] + amount * values[k + 3],
        )
    for k in range(len(values) // 4 * 4, len(values)):
        weights[columns[k]] += amount * values[k]


@jitable
def prefetch_span(array: np.ndarray, first: int, count: int) -> None:
    stop = first + min(count, PREFETCH_BYTES // array.itemsize)
    while first < stop:
        prefetch(array, first)
        first += LINE // array.itemsize
    prefetch(array, stop - 1)


@compiled
class DenseRows(NamedTuple):
    """The points less their centre, which is subtracted on the fly to spare a copy."""

    values: np.ndarray
    centre: np.ndarray

    def dot(self, row: int, weights: np.ndarray) -> float:
        return centred_dot(self.values[row], self.centre, weights)

    def add_to(self, row: int, amount: float, weights: np.ndarray) -> None:
        point, centre = self.values[row], self.centre
        for k in range(len(point)):
            weights[k] += amount * (point[k] - centre[k])

    def norm(self, row: int) -> float:
        return squared_distance(self.values[row], self.centre)

    def distance(self, row: int, other: int) -> float:
        return squared_distance(self.values[row], self.values[other])

    def locate(self, row: int) -> None:
        pass

    def fetch(self, row: int) -> None:
        prefetch_span(self.values, row * len(self.centre), len(self.centre))


@compiled
class SparseRows(NamedTuple):
    """CSR with sorted columns. They are unsigned, which spares the test for a negative index."""

    values: np.ndarray
    columns: np.ndarray
    starts: np.ndarray

    def dot(self, row: int, weights: np.ndarray) -> float:
        first, stop = self.starts[row], self.starts[row + 1]
        return sparse_dot(self.values[first:stop], self.columns[first:stop], weights)

    def add_to(self, row: int, amount: float, weights: np.ndarray) -> None:
        first, stop = self.starts[row], self.starts[row + 1]
        sparse_add(self.values[first:stop], self.columns[first:stop], amount, weights)

    def norm(self, row: int) -> float:
        total = 0.0
        for value in self.values[self.starts[row] : self.starts[row + 1]]:
            total += np.float64(value) ** 2
        return total

    def distance(self, row: int, other: int) -> float:
        left, right = self.starts[row], self.starts[other]
        left_stop, right_stop = self.starts[row + 1], self.starts[other + 1]
        total = 0.0
        while left < left_stop or right < right_stop:
            both = left < left_stop and right < right_stop
            in_left = self.columns[left] <= self.columns[right] if both else left < left_stop
            in_right = self.columns[left] >= self.columns[right] if both else right < right_stop
            difference = 0.0
            if in_left:
                difference += self.values[left]
                left += 1
            if in_right:
                difference -= self.values[right]
                right += 1
            total += difference**2
        return total

    def locate(self, row: int) -> None:
        prefetch(self.starts, row)

    def fetch(self, row: int) -> None:
        first = self.starts[row]
        prefetch_span(self.values, first, self.starts[row + 1] - first)
        prefetch_span(self.columns, first, self.starts[row + 1] - first)


Rows = DenseRows | SparseRows


def rows_of(points: Matrix, centre: np.ndarray) -> Rows:
    """Wrap a matrix without copying its values. Sparse points are never centred."""
    if not sparse.issparse(points):
        return DenseRows(_frozen(points), centre)
    columns = points.indices.astype(np.int32, copy=False).view(np.uint32)
    return SparseRows(_frozen(points.data), _frozen(columns), points.indptr.astype(np.int64))


def _frozen(array: np.ndarray) -> np.ndarray:
    """Writable and read-only arrays are two types to numba, and would compile twice."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return view


@kernel
def score_rows(rows: Rows, chosen: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> None:
    for k in range(len(chosen)):
        rows.fetch(chosen[min(k + 4, len(chosen) - 1)])
        scores[k] = rows.dot(chosen[k], weights)


@kernel
def measure_rows(rows: Rows, norms: np.ndarray) -> None:
    for row in range(len(norms)):
        norms[row] = rows.norm(row)


@kernel
def combine_rows(rows: Rows, chosen: np.ndarray, amounts: np.ndarray, sums: np.ndarray) -> None:
    """Add the rows with positive amounts to `sums[0]`, and the others to `sums[1]`."""
    for k in range(len(chosen)):
        rows.fetch(chosen[min(k + 4, len(chosen) - 1)])
        rows.add_to(chosen[k], amounts[k], sums[int(amounts[k] < 0)])
