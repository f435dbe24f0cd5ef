"""The model: an LP in general form, with a block for each row."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from aplin import InputError

from . import _inputs as check
from ._detect import detect_blocks

#: In `row_blocks`, a linking row. In `column_blocks`, a column that is in no block.
NO_BLOCK = -1
#: In `column_blocks`, a column that is in the rows of several blocks.
SHARED = -2

Oracle = Callable[[np.ndarray], Any]


class BlockLP:
    """Optimise c·x + offset, with row_lower ≤ matrix x ≤ row_upper and lower ≤ x ≤ upper.

    The arguments are copied, and become read-only attributes of the same names.

    Args:
        c: (n,) costs.
        matrix: (m, n), dense or sparse.
        row_lower, row_upper, lower, upper: A number for all, or one for each; ±inf for no bound.
        row_blocks: For each row, its block's number or name; -1 or None if it links. Without it,
            blocks are detected. The attribute numbers the blocks from 0.

    Attributes:
        block_names: The blocks as they were given, in the order of their numbers.
        column_blocks: Each column's block; -1 if it is in none, -2 if it is in several.
        detected: Whether the blocks were detected rather than given.
    """

    def __init__(
        self,
        c: Any,
        matrix: Any,
        *,
        row_lower: Any = -np.inf,
        row_upper: Any = np.inf,
        lower: Any = 0.0,
        upper: Any = np.inf,
        row_blocks: Any = None,
        maximize: bool = False,
        offset: float = 0.0,
        row_names: Sequence[str] | None = None,
        column_names: Sequence[str] | None = None,
    ) -> None:
        self.c = check.vector("c", c)
        if not len(self.c):
            raise InputError("c is empty: give a cost for each column, and at least one")
        if not isinstance(maximize, bool | np.bool_):
            raise InputError(f"maximize is {maximize!r}: give True or False")
        self.matrix = check.matrix("matrix", matrix, len(self.c))
        height, width = self.matrix.shape
        self.maximize = bool(maximize)
        self.offset = float(check.vector("offset", offset, 1)[0])
        self.row_names = check.names("row_names", row_names, height)
        self.column_names = check.names("column_names", column_names, width)
        self.row_lower, self.row_upper = check.interval(
            "row",
            check.vector("row_lower", row_lower, height, finite=False),
            check.vector("row_upper", row_upper, height, finite=False),
            self.row_names,
        )
        self.lower, self.upper = check.interval(
            "column",
            check.vector("lower", lower, width, finite=False),
            check.vector("upper", upper, width, finite=False),
            self.column_names,
        )
        self.detected = row_blocks is None
        if row_blocks is None:
            row_blocks = detect_blocks(self.matrix, self.row_lower == self.row_upper)
        self._oracles: dict[int, Oracle] = {}
        self._divide(*check.labels("row_blocks", row_blocks, height))

    def _divide(
        self, rows: np.ndarray, names: Sequence[Any], columns: np.ndarray | None = None
    ) -> None:
        """Take these blocks. `columns` gives a block to columns that no block's row holds."""
        self.row_blocks = rows
        self.block_names = tuple(names)
        self.column_blocks = _blocks_of_columns(self.matrix, rows)
        if columns is not None:
            loose = self.column_blocks == NO_BLOCK
            self.column_blocks[loose] = columns[loose]
        self._freeze()

    def _freeze(self) -> None:
        # Kernels trust the model, so it must stay as it was checked.
        parts = (self.matrix.data, self.matrix.indices, self.matrix.indptr)
        for array in (*vars(self).values(), *parts):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._freeze()

    @classmethod
    def from_blocks(
        cls,
        c: Sequence[Any],
        A: Sequence[Any],
        B: Sequence[Any] | None = None,
        b: Sequence[Any] | None = None,
        b0: Any = None,
        *,
        maximize: bool = False,
        linking: str | Sequence[str] = "=",
        bounds: Any = (0, None),
        oracles: Sequence[Oracle | None] | None = None,
        names: Sequence[str] | None = None,
    ) -> Self:
        """Return the paper's (30)–(32): Σ cᵢ·xᵢ, with Σ Aᵢxᵢ = b₀, Bᵢxᵢ ≤ bᵢ and xᵢ ≥ 0.

        The linking rows come first, then each block's rows.

        Args:
            c, A, B, b: One entry for each block. B[i] and b[i] may be None.
            linking: "=", "<=" or ">=", for all linking rows or for each.
            bounds: One (low, high) for all columns, or one for each; None is no bound.
            oracles: For each block None, or a function that stands for its rows and bounds. Given
                a cost for each of the block's columns, it returns a point that *minimises* them
                over a bounded set.
            names: Of the blocks, for messages and results.
        """
        costs = [check.vector(f"c[{i}]", cost) for i, cost in enumerate(check.listed("c", c))]
        count = len(costs)
        if not count or b0 is None:
            raise InputError("c is empty or b0 is missing: give at least one block, and b0")
        right = check.vector("b0", b0, finite=False)
        A, B, b, functions = (
            [None] * count if given is None else check.listed(name, given, count)
            for name, given in (("A", A), ("B", B), ("b", b), ("oracles", oracles))
        )
        own = _check_oracles(functions, B)
        matrix, limits = _stack(costs, A, B, b, len(right))
        columns = np.repeat(np.arange(count), [len(cost) for cost in costs])
        low, high = check.sides("linking", linking, right)
        lower, upper = check.pairs(bounds, len(columns))
        free = np.isin(columns, list(own))
        lower[free], upper[free] = -np.inf, np.inf
        rows = np.repeat(np.arange(-1, count), [len(right), *map(len, limits)])
        lp = cls(
            np.concatenate(costs),
            matrix,
            row_lower=np.append(low, np.full(len(rows) - len(low), -np.inf)),
            row_upper=np.concatenate([high, *limits]),
            lower=lower,
            upper=upper,
            row_blocks=rows,
            maximize=maximize,
        )
        lp._oracles = own
        lp._divide(rows, check.names("names", names, count) or range(count), columns)
        return lp

    @classmethod
    def from_linprog(
        cls,
        c: Any,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        bounds: Any = (0, None),
        *,
        row_blocks: Any = None,
        maximize: bool = False,
    ) -> Self:
        """Take the arguments of `scipy.optimize.linprog`. The rows of A_ub come first."""
        cost = check.vector("c", c)
        parts, rights = [], []
        for kind, left, right in (("ub", A_ub, b_ub), ("eq", A_eq, b_eq)):
            parts.append(check.matrix(f"A_{kind}", left, len(cost)))
            right = [] if right is None else right
            rights.append(check.vector(f"b_{kind}", right, parts[-1].shape[0], finite=False))
        lower, upper = check.pairs(bounds, len(cost))
        return cls(
            cost,
            sparse.vstack(parts),
            row_lower=np.append(np.full(len(rights[0]), -np.inf), rights[1]),
            row_upper=np.concatenate(rights),
            lower=lower,
            upper=upper,
            row_blocks=row_blocks,
            maximize=maximize,
        )

    def replace(self, *, c: Any = None, b0: Any = None) -> Self:
        """Return this model with other costs, or other right sides of its linking rows.

        A ranged row keeps its width, and b0 is its upper side.
        """
        lp = copy.copy(self)
        if c is not None:
            lp.c = check.vector("c", c, len(self.c))
        if b0 is not None:
            rows = self.linking_rows
            right = check.vector("b0", b0, len(rows))
            low, high = self.row_lower[rows], self.row_upper[rows]
            lp.row_lower, lp.row_upper = self.row_lower.copy(), self.row_upper.copy()
            width = np.where(np.isfinite(low) & np.isinf(high), 0.0, high - low)
            lp.row_lower[rows] = right - width
            lp.row_upper[rows] = np.where(np.isinf(high), high, right)
        lp._freeze()
        return lp

    @property
    def n_blocks(self) -> int:
        return len(self.block_names)

    @property
    def linking_rows(self) -> np.ndarray:
        """The positions of the linking rows. Prices come in this order."""
        return np.flatnonzero(self.row_blocks == NO_BLOCK)

    @property
    def block_sizes(self) -> np.ndarray:
        """(n_blocks, 2): each block's rows and own columns."""
        both = (self.row_blocks, self.column_blocks)
        return np.column_stack([np.bincount(of[of >= 0], minlength=self.n_blocks) for of in both])

    def describe(self) -> str:
        """Return the sizes and the block structure in words."""
        height, width = self.matrix.shape
        text = f"{height:,} rows, {width:,} columns, {self.matrix.nnz:,} nonzeros. "
        if self.detected and self.n_blocks <= 1:
            return text + "No block structure worth using was found: it is solved as one block."
        counts = [
            (self.n_blocks, "block", ""),
            (len(self.linking_rows), "linking row", ""),
            (np.sum(self.column_blocks == SHARED), "linking column", ""),
            (np.sum(self.column_blocks == NO_BLOCK), "column", " in no block"),
        ]
        said = [f"{n:,} {noun}{'s' * int(n != 1)}{rest}" for n, noun, rest in counts if n]
        text += ("Detected " if self.detected else "") + (", ".join(said) or "No blocks") + "."
        if self.n_blocks:
            least, most = self.block_sizes.min(axis=0), self.block_sizes.max(axis=0)
            spans = [f"{a:,}" if a == z else f"{a:,} to {z:,}" for a, z in zip(least, most)]
            text += f" Rows of a block: {spans[0]}; columns: {spans[1]}."
        return text

    def __repr__(self) -> str:
        return f"<BlockLP: {self.describe()}>"


def _blocks_of_columns(matrix: Any, rows: np.ndarray) -> np.ndarray:
    blocks = np.full(matrix.shape[1], NO_BLOCK)
    filled = np.flatnonzero(np.diff(matrix.indptr))
    if len(filled):
        met = rows.astype(np.int32)[matrix.indices]
        last = np.maximum.reduceat(met, matrix.indptr[filled])
        # Read as unsigned, the -1 of linking rows is the largest, so it is no column's minimum.
        first = np.minimum.reduceat(met.view(np.uint32), matrix.indptr[filled]).view(np.int32)
        blocks[filled] = np.where(first == last, last, SHARED)
    return blocks


def _check_oracles(functions: Sequence[Any], B: Sequence[Any]) -> dict[int, Oracle]:
    own = {i: function for i, function in enumerate(functions) if function is not None}
    for i, function in own.items():
        if not callable(function):
            raise InputError(f"oracles[{i}] is {function!r:.40}: give a function, or None")
        if B[i] is not None:
            raise InputError(f"block {i} has both an oracle and rows: set B[{i}] to None")
    return own


def _stack(
    costs: list[np.ndarray], A: Sequence[Any], B: Sequence[Any], b: Sequence[Any], linking: int
) -> tuple[Any, list[np.ndarray]]:
    """Return the matrix with the Aᵢ on top and the Bᵢ on the diagonal, and the checked bᵢ."""
    parts, limits = [], []
    top, left = linking, 0
    for i, cost in enumerate(costs):
        height, rows, columns, values = check.entries(f"A[{i}]", A[i], len(cost))
        if height != linking:
            raise InputError(f"A[{i}] has {height} rows and b0 has {linking}: make them agree")
        parts.append((rows, columns + left, values))
        height, rows, columns, values = check.entries(f"B[{i}]", B[i], len(cost))
        parts.append((rows + top, columns + left, values))
        limits.append(check.vector(f"b[{i}]", [] if b[i] is None else b[i], height, finite=False))
        top, left = top + height, left + len(cost)
    rows, columns, values = map(np.concatenate, zip(*parts))
    return sparse.coo_array((values, (rows, columns)), shape=(top, left)), limits
