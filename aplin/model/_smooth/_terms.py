"""The smooth terms that run compiled, as the user states them."""

import functools
import math
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from ..._errors import InputError
from .._arrays import as_matrix, as_number, as_vector, canonical, require_finite

#: A dense P is compared with its transpose in square tiles of this side, which fit the cache.
TILE = 128


class Rows(NamedTuple):
    """Σᵣ loss(zᵣ) at z = Ax − offset: ½z² if there are no weights, or else weight × log(1 + eᶻ)."""

    columns: Any  # Aᵀ, dense or sparse, with each column of A contiguous.
    offset: np.ndarray
    weight: np.ndarray | None
    diagonal: np.ndarray  # A bound on the Hessian's.


class Term:
    """½xᵀPx + cᵀx + constant, and losses of rows. Terms add, and scale by positive numbers."""

    __array_ufunc__ = None  # So that NumPy's numbers leave a product to __rmul__.

    def __init__(
        self, square: Any, linear: np.ndarray, constant: float, rows: tuple[Rows, ...]
    ) -> None:
        self._square, self._linear, self._constant, self._rows = square, linear, constant, rows
        self._size = len(linear)

    def __add__(self, other: "Term | float") -> "Term":
        if isinstance(other, numbers.Real):
            other = Term(None, np.zeros(self._size), _as_constant(other), ())
        if not isinstance(other, Term):
            return NotImplemented
        if other._size != self._size:
            raise InputError(
                f"terms of {self._size} and {other._size} variables cannot be added: give each a "
                "column for every variable"
            )
        squares = [term._square for term in (self, other) if term._square is not None]
        square = _by_rows(functools.reduce(lambda a, b: a + b, squares)) if squares else None
        linear, constant = self._linear + other._linear, self._constant + other._constant
        return Term(square, linear, constant, self._rows + other._rows)

    def __mul__(self, factor: float) -> "Term":
        factor = as_number("the factor of a term", factor)
        root = math.sqrt(factor)
        rows = tuple(
            Rows(columns * root, offset * root, None, diagonal * factor)
            if weight is None
            else Rows(columns, offset, weight * factor, diagonal * factor)
            for columns, offset, weight, diagonal in self._rows
        )
        square = None if self._square is None else self._square * factor
        return Term(square, self._linear * factor, self._constant * factor, rows)

    __radd__, __rmul__ = __add__, __mul__

    def __call__(self, x: Any) -> float:
        """Return the value at a flat x."""
        x = as_vector("x", x, self._size, "one for each variable")
        value = self._constant + self._linear @ x
        if self._square is not None:
            value += x @ (self._square @ x) / 2
        for columns, offset, weight, _ in self._rows:
            z = x @ columns - offset
            value += z @ z / 2 if weight is None else weight @ np.logaddexp(0, z)
        return float(value)

    def gradient(self, x: Any) -> np.ndarray:
        """Return the gradient at a flat x."""
        x = as_vector("x", x, self._size, "one for each variable")
        gradient = self._linear + (0.0 if self._square is None else self._square @ x)
        for columns, offset, weight, _ in self._rows:
            z = x @ columns - offset
            gradient += columns @ (z if weight is None else weight * special.expit(z))
        return gradient

    def _identity(self) -> Iterator[Any]:
        yield from (self._linear, self._constant)
        for matrix in [self._square, *(rows.columns for rows in self._rows)]:
            if sparse.issparse(matrix):
                yield from (matrix.data, matrix.indices, matrix.indptr)
            else:
                yield "none" if matrix is None else matrix
        for rows in self._rows:
            yield from (rows.offset, "squares" if rows.weight is None else rows.weight)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._size} variables>"


class Quadratic(Term):
    """½xᵀPx + cᵀx. P is dense or sparse, and need be neither symmetric nor definite."""

    def __init__(self, P: Any, c: Any = None) -> None:
        square = as_matrix("P", P)
        size = square.shape[1]
        if square.shape[0] != size:
            raise InputError(f"P has shape {square.shape}: give a square matrix")
        with np.errstate(all="ignore"):
            _require_moderate("P", square, square @ np.ones(size))
        if not _is_symmetric(square):
            square = (square + square.T) / 2
        linear = np.zeros(size) if c is None else as_vector("c", c, size, "one for each row of P")
        super().__init__(_by_rows(square), linear, 0.0, ())


class LeastSquares(Term):
    """½|Ax − b|², for a dense or sparse A."""

    def __init__(self, A: Any, b: Any) -> None:
        columns, squares = _read_design(A)
        offset = as_vector("b", b, columns.shape[1], "one for each row of A")
        super().__init__(None, np.zeros(len(squares)), 0.0, (Rows(columns, offset, None, squares),))


class Logistic(Term):
    """Σᵣ log(1 + exp(−yᵣ aᵣᵀx)) over the rows of a dense or sparse A. y is ±1, or 0 and 1."""

    def __init__(self, A: Any, y: Any) -> None:
        columns, squares = _read_design(A)
        labels = as_vector("y", y, columns.shape[1], "one for each row of A")
        found = np.unique(labels)
        if not (np.isin(found, (-1, 1)).all() or np.isin(found, (0, 1)).all()):
            raise InputError(f"y holds {found[:5].tolist()}: give labels -1 and 1, or 0 and 1")
        signs = np.where(labels > 0, -1.0, 1.0)
        signed = canonical(columns * signs) if sparse.issparse(columns) else columns * signs
        rows = Rows(signed, np.zeros(len(signs)), np.ones(len(signs)), squares / 4)
        super().__init__(None, np.zeros(len(squares)), 0.0, (rows,))


def _as_constant(value: Any) -> float:
    if not math.isfinite(value):
        raise InputError(f"the constant added to a term is {value}: give a finite number")
    return float(value)


def _read_design(A: Any) -> tuple[Any, np.ndarray]:
    """Return Aᵀ, and the squared lengths of A's columns."""
    matrix = as_matrix("A", A)
    with np.errstate(all="ignore"):
        if sparse.issparse(matrix):
            columns, squares = matrix.T, matrix.power(2).sum(axis=0)
        else:
            columns = _transposed(matrix)
            squares = np.vecdot(columns, columns)
    _require_moderate("A", matrix, squares)
    return columns, squares


def _transposed(matrix: np.ndarray) -> np.ndarray:
    """Copy only if the columns are not contiguous, and then in strips that fit the cache."""
    if matrix.flags.f_contiguous:
        return matrix.T
    columns = np.empty(matrix.shape[::-1])
    for first in range(0, len(matrix), TILE):
        columns[:, first : first + TILE] = matrix[first : first + TILE].T
    return columns


def _require_moderate(name: str, matrix: Any, sums: np.ndarray) -> None:
    """Sums over all the entries show a NaN sooner than a search does."""
    if not np.isfinite(sums).all():
        require_finite(name, matrix)
        raise InputError(f"{name} has entries so large that their sums overflow: rescale it")


def _is_symmetric(matrix: Any) -> bool:
    if sparse.issparse(matrix):
        return (matrix != matrix.T).nnz == 0
    tiles = [slice(first, first + TILE) for first in range(0, len(matrix), TILE)]
    return all(
        np.array_equal(matrix[rows, columns], matrix[columns, rows].T)
        for count, rows in enumerate(tiles)
        for columns in tiles[count:]
    )


def _by_rows(symmetric: Any) -> Any:
    if sparse.issparse(symmetric):
        return canonical(symmetric.T if symmetric.format == "csc" else symmetric)
    return symmetric.T if symmetric.flags.f_contiguous else np.ascontiguousarray(symmetric)
