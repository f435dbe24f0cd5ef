"""What the problem needs of f as a whole, and how the built-in terms supply it."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse, special

from .._arrays import canonical
from .._product import Product
from ._kernels import AIM, Fit, Smooth, add_columns, as_columns, fill_gradient
from ._terms import Term

#: Products of matrices do this many times more operations a second than a block's step does.
BLAS_GAIN = 12


class Hessian(Protocol):
    """The Hessian of f in the coordinates of a basis."""

    def diagonal(self) -> np.ndarray: ...
    def times(self, vector: np.ndarray) -> np.ndarray: ...
    def dense(self) -> np.ndarray: ...


class Slab(NamedTuple):
    """The columns of P and A that belong to one shard."""

    square: Any
    design: Any
    linear: np.ndarray

    def gradient(self, x: np.ndarray | None, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the shard's part of Px + c, and of the whole gradient."""
        linear = self.linear if self.square is None else self.square @ x + self.linear
        return linear, linear.copy() if self.design is None else linear + self.design @ slope


class TermObjective:
    """A `Term` at the current point.

    Attributes:
        smooth: What the steps use.
        floor: A lower bound on f, if one is plain.
        cheap_gaps: Whether a block's gradient costs much less than its step.
    """

    def __init__(self, term: Term) -> None:
        self.term, self.square = term, term._square
        parts = sorted(term._rows, key=lambda rows: rows.weight is not None)
        parts = [rows for rows in parts if len(rows.offset)]
        self.design = _join([rows.columns for rows in parts])
        self.offset = np.concatenate([np.empty(0), *(rows.offset for rows in parts)])
        self.row_diagonal = sum((rows.diagonal for rows in parts), np.zeros(term._size))
        height = len(self.offset)
        squares = sum(len(rows.offset) for rows in parts if rows.weight is None)
        weights = [np.ones(squares), *(rows.weight for rows in parts if rows.weight is not None)]
        self.fit = Fit(
            design=as_columns(self.design),
            squares=squares,
            weight=np.concatenate(weights),
            margin=np.zeros(height),
            slope=np.zeros(height),
            image=np.zeros(height),
            touched=np.arange(height + 1, dtype=np.uint32),
            marked=np.zeros(height, bool),
            aim=np.zeros(1, AIM),
        )
        self.smooth = Smooth(as_columns(self.square), term._linear.copy(), self.fit)
        self.cheap_gaps = self.design is None
        plain = self.square is None and not term._linear.any()
        self.floor = term._constant if plain else None

    def diagonal(self) -> np.ndarray:
        """Return the size of the Hessian's diagonal."""
        return self.row_diagonal + (0 if self.square is None else np.abs(self.square.diagonal()))

    def efforts(self, product: Product) -> np.ndarray:
        """Return the matrix entries of each block."""
        entries = np.zeros(len(product))
        for matrix in (self.square, self.design):
            if sparse.issparse(matrix):
                entries += np.diff(matrix.indptr[product.starts])
            elif matrix is not None:
                entries += product.sizes * matrix.shape[1]
        return entries

    def slab(self, start: int, stop: int) -> Slab:
        square, design = (_rows_of(matrix, start, stop) for matrix in (self.square, self.design))
        return Slab(square, design, self.term._linear[start:stop])

    def request(self, x: np.ndarray, span: slice) -> tuple[np.ndarray | None, np.ndarray]:
        """Return what a shard needs to find its part of the gradient."""
        return None if self.square is None else x, self.fit.slope

    def refresh(self, x: np.ndarray) -> None:
        """Find the rows' margins and slopes afresh. Pricing does the same for Px + c."""
        fit = self.fit
        if self.design is not None:
            np.negative(self.offset, out=fit.margin)
            add_columns(fit.design, 0, x, 1.0, fit.margin)
            fit.slope[: fit.squares] = fit.margin[: fit.squares]
            fit.slope[fit.squares :] = (fit.weight * special.expit(fit.margin))[fit.squares :]

    def value(self, x: np.ndarray) -> float:
        """Return f, just after a pricing."""
        fit, residual = self.fit, self.fit.slope[: self.fit.squares]
        logistic = fit.weight[fit.squares :] @ np.logaddexp(0, fit.margin[fit.squares :])
        quadratic = x @ (self.smooth.linear + self.term._linear) / 2
        return float(quadratic + residual @ residual / 2 + logistic + self.term._constant)

    def scaling_loss(self) -> float:
        """Bound the rows' Fenchel gap at s times their slopes, as a multiple of (1 − s)²."""
        fit, residual = self.fit, self.fit.slope[: self.fit.squares]
        odds = np.exp(np.minimum(fit.margin[fit.squares :], 600.0))
        return float(residual @ residual / 2 + fit.weight[fit.squares :] @ odds)

    def gradient_along(self, basis: Any) -> np.ndarray:
        """Return the gradient along the rows of a sparse basis."""
        gradient = np.zeros(basis.shape[1])
        gradient[basis.indices] = 1.0
        fill_gradient(self.smooth.linear, self.fit.design, self.fit.slope, gradient)
        return basis @ gradient

    def hessian(self, basis: Any) -> Hessian:
        fit, square, rows = self.fit, None, None
        if self.square is not None:
            square = basis @ (basis @ self.square).T
        if self.design is not None:
            rows = basis @ self.design
            if fit.squares < len(fit.slope):
                root = np.sqrt(np.maximum(fit.slope * (1 - fit.slope / fit.weight), 0.0))
                root[: fit.squares] = 1.0
                rows = rows @ sparse.diags_array(root) if sparse.issparse(rows) else rows * root
        return MatrixHessian(square, rows, basis.shape[0])

    def hessian_effort(self, size: int, entries: float) -> float:
        """Return the work of a dense Hessian of this size, in units of one matrix entry."""
        if self.design is None:
            return entries
        if sparse.issparse(self.design):
            return 10 * entries * min(size, 1 + entries / len(self.offset))
        return entries + len(self.offset) * size * size / BLAS_GAIN

    def identity(self, product: Product) -> Iterable[Any]:
        return self.term._identity()


class MatrixHessian(NamedTuple):
    """square + rows rowsᵀ, where either may be missing."""

    square: Any
    rows: Any
    size: int

    def diagonal(self) -> np.ndarray:
        total = np.zeros(self.size) if self.square is None else self.square.diagonal()
        if sparse.issparse(self.rows):
            return total + self.rows.power(2).sum(axis=1)
        return total if self.rows is None else total + np.vecdot(self.rows, self.rows)

    def times(self, vector: np.ndarray) -> np.ndarray:
        total = np.zeros(self.size) if self.square is None else self.square @ vector
        return total if self.rows is None else total + self.rows @ (self.rows.T @ vector)

    def dense(self) -> np.ndarray:
        parts = [self.square, None if self.rows is None else self.rows @ self.rows.T]
        arrays = [p.toarray() if sparse.issparse(p) else p for p in parts if p is not None]
        return sum(arrays[1:], np.array(arrays[0])) if arrays else np.zeros((self.size, self.size))


def _join(parts: list[Any]) -> Any:
    if len(parts) < 2:
        return parts[0] if parts else None
    if any(map(sparse.issparse, parts)):
        return canonical(sparse.hstack([sparse.csr_array(part) for part in parts]))
    return np.hstack(parts)


def _rows_of(matrix: Any, start: int, stop: int) -> Any:
    """Return some rows of a matrix, without SciPy's slow search through them."""
    if not sparse.issparse(matrix):
        return None if matrix is None else matrix[start:stop]
    low, high = matrix.indptr[start], matrix.indptr[stop]
    parts = matrix.data[low:high], matrix.indices[low:high], matrix.indptr[start : stop + 1] - low
    return sparse.csr_array(parts, shape=(stop - start, matrix.shape[1]))
