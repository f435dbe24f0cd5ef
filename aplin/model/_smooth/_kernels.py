"""The compiled smooth term. It keeps Px + c and Ax − b, so that a step costs its block's share.

Changes of f along a step are computed directly, never as differences of values of f. They are
therefore exact however small the step, and however large f.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...runtime._compile import compiled, jitable, kernel
from .._arrays import read_only
from .._linking import separate

#: Below this change of a margin, the logistic loss's series is more exact than its formula.
SERIES_LIMIT = 1e-3
#: Above this, exponentials of the change could overflow, and nothing cancels.
LARGE_CHANGE = 30.0
AIM = np.dtype([("curvature", "f8"), ("touched", "i8")])


class Columns(NamedTuple):
    """A matrix by columns."""

    values: np.ndarray
    rows: np.ndarray  # Of each value; unsigned, which spares a test at each use. Empty if dense.
    starts: np.ndarray  # Of each column. Empty if dense.
    height: int


def as_columns(transposed: Any) -> Columns:
    """Wrap the rows of a dense or CSR matrix, or nothing."""
    rows, starts = np.empty(0, np.uint32), np.empty(0, np.int64)
    if transposed is None:
        return Columns(read_only(np.empty(0)), rows, starts, 0)
    if sparse.issparse(transposed):
        rows, starts = transposed.indices.astype(np.uint32), transposed.indptr.astype(np.int64)
        return Columns(read_only(transposed.data), rows, starts, transposed.shape[1])
    return Columns(read_only(transposed.reshape(-1)), rows, starts, transposed.shape[1])


@jitable(reorder=True)
def dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@jitable
def _dense_column(matrix: Columns, j: int) -> slice:
    return slice(j * matrix.height, (j + 1) * matrix.height)


@jitable
def _sparse_column(matrix: Columns, j: int) -> tuple[np.ndarray, np.ndarray]:
    start, stop = matrix.starts[j], matrix.starts[j + 1]
    return matrix.values[start:stop], matrix.rows[start:stop]


@separate
@kernel(reorder=True)
def add_columns(
    matrix: Columns, first: int, amounts: np.ndarray, by: float, out: np.ndarray
) -> None:
    """Add to `out` the columns from `first` on, each times `by` and its amount."""
    if len(matrix.starts):
        for offset in range(len(amounts)):
            amount = by * amounts[offset]
            if amount != 0:
                values, rows = _sparse_column(matrix, first + offset)
                for k in range(len(rows)):
                    out[rows[k]] += amount * values[k]
        return
    # Four columns at a time: memory serves several streams at once, and `out` is read less often.
    a = _next_nonzero(amounts, -1)
    while a < len(amounts):
        b = _next_nonzero(amounts, a)
        c = _next_nonzero(amounts, b)
        d = _next_nonzero(amounts, c)
        A = matrix.values[_dense_column(matrix, first + a)]
        if d < len(amounts):
            B = matrix.values[_dense_column(matrix, first + b)]
            C = matrix.values[_dense_column(matrix, first + c)]
            D = matrix.values[_dense_column(matrix, first + d)]
            p, q, r, s = by * amounts[a], by * amounts[b], by * amounts[c], by * amounts[d]
            for row in range(len(A)):
                out[row] += p * A[row] + q * B[row] + r * C[row] + s * D[row]
            a = _next_nonzero(amounts, d)
        else:
            p = by * amounts[a]
            for row in range(len(A)):
                out[row] += p * A[row]
            a = b


@jitable
def _next_nonzero(values: np.ndarray, index: int) -> int:
    index += 1
    while index < len(values) and values[index] == 0:
        index += 1
    return index


class Fit(NamedTuple):
    """The rows of all least-squares terms, and then those of all logistic terms."""

    design: Columns
    squares: int  # The number of least-squares rows.
    weight: np.ndarray
    margin: np.ndarray  # z = Ax − b, of the logistic rows alone: for the others it is the slope.
    slope: np.ndarray  # The loss's derivative at z.
    image: np.ndarray  # Ad, in the rows that the direction d touches.
    touched: np.ndarray  # Those rows.
    marked: np.ndarray  # Whether each row is among them.
    aim: np.ndarray  # One AIM record: dᵀHd without the logistic rows, and how many rows d touches.


@compiled
class Smooth(NamedTuple):
    """f along the direction d last given to `aim`, which moves the variables from `start` on."""

    square: Columns  # P
    linear: np.ndarray  # Px + c
    fit: Fit

    def partial(self, start: int, out: np.ndarray) -> None:
        """Write the partial gradient."""
        _partial(self.linear, self.fit.design, self.fit.slope, start, out)

    def aim(self, start: int, direction: np.ndarray) -> None:
        curvature = _aim_rows(self.fit, start, direction) if self.fit.design.height else 0.0
        if self.square.height:
            curvature += _quadratic_form(self.square, start, direction)
        self.fit.aim[0]["curvature"] = curvature

    def excess(self, length: float) -> float:
        """Return f(x + λd) − f(x) − λ⟨g(x), d⟩ at λ = length."""
        excess = self.fit.aim[0]["curvature"] * length * length / 2
        if self.fit.squares < self.fit.design.height:
            excess += _logistic_change(self.fit, length, False)
        return excess

    def bend(self, length: float) -> float:
        """Return ⟨g(x + λd) − g(x), d⟩ at λ = length."""
        bend = self.fit.aim[0]["curvature"] * length
        if self.fit.squares < self.fit.design.height:
            bend += _logistic_change(self.fit, length, True)
        return bend

    def advance(self, start: int, direction: np.ndarray, length: float) -> None:
        """Take note that x is about to move by λd."""
        if self.square.height:
            add_columns(self.square, start, direction, length, self.linear)
        if self.fit.design.height:
            _move_rows(self.fit, length)


@separate
@kernel(reorder=True)
def _partial(
    linear: np.ndarray, design: Columns, slope: np.ndarray, start: int, out: np.ndarray
) -> None:
    done = 0
    while design.height and not len(design.starts) and done + 4 <= len(out):  # As in add_columns.
        j = start + done
        A, B = design.values[_dense_column(design, j)], design.values[_dense_column(design, j + 1)]
        C = design.values[_dense_column(design, j + 2)]
        D = design.values[_dense_column(design, j + 3)]
        a, b, c, d = linear[j], linear[j + 1], linear[j + 2], linear[j + 3]
        for row in range(len(slope)):
            a += A[row] * slope[row]
            b += B[row] * slope[row]
            c += C[row] * slope[row]
            d += D[row] * slope[row]
        out[done], out[done + 1], out[done + 2], out[done + 3] = a, b, c, d
        done += 4
    for offset in range(done, len(out)):
        total = linear[start + offset]
        if len(design.starts):
            values, rows = _sparse_column(design, start + offset)
            for k in range(len(rows)):
                total += values[k] * slope[rows[k]]
        elif design.height:
            total += dot(design.values[_dense_column(design, start + offset)], slope)
        out[offset] = total


@kernel
def fill_gradient(linear: np.ndarray, design: Columns, slope: np.ndarray, out: np.ndarray) -> None:
    """Replace each nonzero entry of `out` with that of the gradient."""
    start = _next_nonzero(out, -1)
    while start < len(out):
        stop = start + 1
        while stop < len(out) and out[stop] != 0:
            stop += 1
        _partial(linear, design, slope, start, out[start:stop])
        start = _next_nonzero(out, stop)


@separate
@kernel(reorder=True)
def _quadratic_form(square: Columns, start: int, direction: np.ndarray) -> float:
    total, stop = 0.0, start + len(direction)
    for offset in range(len(direction)):
        if direction[offset] == 0:
            continue
        if len(square.starts):
            values, rows = _sparse_column(square, start + offset)
            for k in range(len(rows)):
                if start <= rows[k] < stop:
                    total += direction[offset] * values[k] * direction[rows[k] - start]
        else:
            column = square.values[_dense_column(square, start + offset)]
            total += direction[offset] * dot(column[start:stop], direction)
    return total


@separate
@kernel(reorder=True)
def _aim_rows(fit: Fit, start: int, direction: np.ndarray) -> float:
    """Find Ad, and return its squared length in the least-squares rows."""
    design, image, aim = fit.design, fit.image, fit.aim[0]
    if not len(design.starts):
        for row in range(len(image)):
            image[row] = 0.0
        add_columns(design, start, direction, 1.0, image)
        aim["touched"] = len(image)
        return dot(image[: fit.squares], image)
    for row in fit.touched[: aim["touched"]]:
        image[row], fit.marked[row] = 0.0, False
    count = 0
    for offset in range(len(direction)):
        if direction[offset] != 0:
            values, rows = _sparse_column(design, start + offset)
            for k in range(len(rows)):
                row = rows[k]
                image[row] += direction[offset] * values[k]
                fit.touched[count] = row  # Overwritten unless the row is new: no branch to miss.
                count += not fit.marked[row]
                fit.marked[row] = True
    aim["touched"] = count
    total = 0.0
    for row in fit.touched[:count]:
        if row < fit.squares:
            total += image[row] * image[row]
    return total


@jitable
def _sigmoid(z: float) -> float:
    return 1 / (1 + np.exp(-z))


@jitable
def _softplus(z: float) -> float:
    return max(z, 0.0) + math.log1p(math.exp(-abs(z)))


@separate
@kernel
def _logistic_change(fit: Fit, length: float, of_slope: bool) -> float:
    """Return the logistic rows' part of `Smooth.bend` if `of_slope`, or else of `Smooth.excess`."""
    total = 0.0
    for row in fit.touched[: fit.aim[0]["touched"]]:
        if row < fit.squares:
            continue
        change, z = length * fit.image[row], fit.margin[row]
        p = fit.slope[row] / fit.weight[row]
        if abs(change) < SERIES_LIMIT:
            first, second, third = p * (1 - p) * change, (1 - 2 * p) * change, 1 - 6 * p * (1 - p)
            rise = first * (1 + second / 2 + third * change * change / 6)
            excess = first * change * (1 / 2 + second / 6 + third * change * change / 24)
        elif of_slope:
            rise, excess = _sigmoid(z + change) - p, 0.0
        elif abs(change) < LARGE_CHANGE and z < 0:
            rise, excess = 0.0, math.log1p(p * math.expm1(change)) - p * change
        else:
            rise, excess = 0.0, _softplus(z + change) - _softplus(z) - p * change
        total += fit.weight[row] * (rise * fit.image[row] if of_slope else excess)
    return total


@separate
@kernel(reorder=True)
def _move_rows(fit: Fit, length: float) -> None:
    slope, image, touched = fit.slope, fit.image, fit.touched[: fit.aim[0]["touched"]]
    if not len(fit.design.starts):  # A loop without indices is vectorised.
        for row in range(fit.squares):
            slope[row] += length * image[row]
        touched = touched[fit.squares :]
    for row in touched:
        if row < fit.squares:
            slope[row] += length * image[row]
        else:
            fit.margin[row] += length * image[row]
            slope[row] = fit.weight[row] * _sigmoid(fit.margin[row])
