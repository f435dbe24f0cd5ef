"""Kernel functions, evaluated a tile at a time so that no large matrix is ever held."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from aplin import InputError

from ._sets import CHUNK, Matrix

KERNELS = ("linear", "rbf", "poly")
#: A tile fits the processor's second-level cache, where the passes after the product are cheap.
TILE_ROWS, TILE_COLUMNS = 192, 512
#: Sparse tiles this full or narrow are multiplied as dense ones, which is many times faster.
DENSE_SHARE, DENSE_WIDTH = 0.02, 4096
#: Points on which a callable is checked to be a kernel.
PROBE_POINTS = 100


@dataclass(frozen=True)
class Kernel:
    kind: str | Callable[[Any, Any], Any]
    gamma: float = 1.0
    degree: int = 3
    coef0: float = 0.0

    def tiles(self, left: Matrix, right: Matrix) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Yield `(rows, columns, k(left[rows], right[columns]))`. The array is reused."""
        if left.shape[0] == 0:
            return
        centre = self._centre(left)
        buffer = np.empty(TILE_ROWS * TILE_COLUMNS)
        for group in _slices(0, left.shape[0], 8 * TILE_ROWS):  # Bounds the prepared copy.
            strips = [
                (rows, self._prepare(left[rows], centre, True))
                for rows in _slices(group.start, group.stop, TILE_ROWS)
            ]
            for columns in _slices(0, right.shape[0], TILE_COLUMNS):
                other = self._prepare(right[columns], centre, False)
                for rows, strip in strips:
                    shape = strip.shape[0], other.shape[0]
                    tile = buffer[: shape[0] * shape[1]].reshape(shape)
                    self._fill(strip, other, tile)
                    yield rows, columns, tile

    def matrix(self, left: Matrix, right: Matrix) -> np.ndarray:
        values = np.empty((left.shape[0], right.shape[0]))
        for rows, columns, tile in self.tiles(left, right):
            values[rows, columns] = tile
        return values

    def apply(self, amounts: np.ndarray, left: Matrix, right: Matrix) -> np.ndarray:
        """Return `amounts @ k(left, right)`."""
        values = np.zeros((len(amounts), right.shape[0]))
        for rows, columns, tile in self.tiles(left, right):
            values[:, columns] += amounts[:, rows] @ tile
        return values

    def diagonal(self, points: Matrix) -> np.ndarray:
        if self.kind == "rbf":
            return np.ones(points.shape[0])
        pieces = (points[rows] for rows in _slices(0, points.shape[0], 64))
        return np.concatenate([self.matrix(piece, piece).diagonal().copy() for piece in pieces])

    def check(self, points: Matrix) -> None:
        """Refuse a callable that is visibly no kernel: the certificate would mean nothing."""
        if not callable(self.kind):
            return
        sample = points[:: max(1, points.shape[0] // PROBE_POINTS)]
        gram = self.matrix(sample, sample)
        allowed = 1e-6 * np.abs(gram).sum(axis=1).max()
        if np.abs(gram - gram.T).max() > allowed or np.linalg.eigvalsh(gram)[0] < -allowed:
            raise InputError(
                "kernel is not symmetric and positive semidefinite on these points, so the problem "
                "is not convex: give a function that is"
            )

    def _centre(self, left: Matrix) -> np.ndarray | None:
        """Return the origin for dense tiles, or None to keep the points sparse."""
        count, width = left.shape
        if sparse.issparse(left) and (
            width > DENSE_WIDTH or left.nnz < DENSE_SHARE * count * width
        ):
            return None
        if self.kind != "rbf":
            return np.zeros(width)
        # Distances come from products, which cancel badly far from the origin.
        return np.asarray(left[:TILE_ROWS].mean(axis=0), dtype=np.float64).ravel()

    def _prepare(self, points: Matrix, centre: np.ndarray | None, is_left: bool) -> Matrix:
        """Append two columns, so that one product gives −γ|x − z|², or γx·z + coef0."""
        if callable(self.kind):
            return points.astype(np.float64)
        ends = np.ones((points.shape[0], 2))
        if centre is None:
            points = sparse.csr_array(points, dtype=np.float64)
            norms = points.multiply(points).sum(axis=1)
        else:
            points = (points.toarray() if sparse.issparse(points) else points) - centre
            norms = np.einsum("ij,ij->i", points, points)
        if self.kind == "rbf":
            ends[:, int(is_left)] = -self.gamma * norms
        elif is_left:
            ends[:] = self.coef0, 0.0
        if is_left:
            points = points * (2 * self.gamma if self.kind == "rbf" else self.gamma)
        if centre is None:
            return sparse.hstack(
                [points, sparse.csr_array(ends)], format="csr" if is_left else "csc"
            )
        return np.hstack([points, ends])

    def _fill(self, left: Matrix, right: Matrix, tile: np.ndarray) -> None:
        if callable(self.kind):
            tile[:] = _checked(self.kind(left, right), tile.shape)
            return
        if sparse.issparse(left):
            (left @ right.T).toarray(out=tile)
        else:
            np.matmul(left, right.T, out=tile)
        if self.kind == "rbf":
            # Underflow is slow, and rounding can leave a squared distance below 0.
            np.exp(tile.clip(-300.0, 0.0, out=tile), out=tile)
            return
        base = tile.copy()
        with np.errstate(over="ignore"):
            for _ in range(self.degree - 1):
                tile *= base


def _checked(answer: Any, shape: tuple[int, ...]) -> np.ndarray:
    values = np.asarray(answer.toarray() if sparse.issparse(answer) else answer)
    if values.shape != shape or values.dtype.kind not in "biuf":
        raise InputError(
            f"kernel(A, B) returned {values.dtype} of shape {values.shape} for {shape[0]} and "
            f"{shape[1]} points: return a matrix of numbers with a row for each point of A"
        )
    if not np.isfinite(values).all():
        raise InputError("kernel(A, B) returned NaN or infinity: check it, or scale the points")
    return values


def _slices(first: int, stop: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, stop)) for start in range(first, stop, size)]


def scale_gamma(points: Matrix, weights: np.ndarray) -> float:
    """Return 1 / (features × variance of all entries), with each point weighted."""
    count, width = points.shape
    weights = weights / (weights.sum() * width)
    chunks = _slices(0, count, max(1, CHUNK * count // max(1, points.size)))
    mean = sum(weights[rows] @ points[rows].sum(axis=1, dtype=np.float64) for rows in chunks)
    shift = 0.0 if sparse.issparse(points) else mean
    variance = -((mean - shift) ** 2)
    for rows in chunks:
        piece = points[rows].astype(np.float64) - shift
        variance += weights[rows] @ (piece * piece).sum(axis=1)
    return float(1 / (width * variance)) if variance > 1e-200 else 1.0
