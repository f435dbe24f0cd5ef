"""A model as the solver meets it, whether it is held here or built on workers."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from aplin.runtime import Pool

from .._joint._links import violations
from .._model._lp import BlockLP
from .._model._sharded import ShardedLP
from .._oracle import _shard
from .._oracle._layout import Layout, merged, with_copies
from .._oracle._oracles import Oracles
from .._result import Labels


class Whole:
    """A `BlockLP`. The solver sees it with linking columns copied, or with their blocks joined."""

    separate = False

    def __init__(self, lp: BlockLP, fast_path: bool, copies: bool) -> None:
        self.lp, self.maximize, self.offset = lp, lp.maximize, lp.offset
        solved, origin = with_copies(lp) if copies else (merged(lp), np.zeros(0, np.int64))
        self.origin: np.ndarray = origin  # The column that each copy stands for.
        self.layout = Layout(solved, fast_path)
        rows = solved.linking_rows
        self.low, self.high = solved.row_lower[rows], solved.row_upper[rows]
        self.n_linking = len(rows) - len(self.origin)

    def shards(self) -> Sequence[Any]:
        return self._shards

    @cached_property
    def _shards(self) -> list[_shard.Shard]:
        return self.layout.shards()

    def block_name(self, oracles: Oracles, block: int) -> str:
        return str(self.layout.lp.block_names[block])

    def row_name(self, row: int) -> str:
        lp = self.lp
        if row < self.n_linking:
            return lp.row_names[lp.linking_rows[row]] if lp.row_names else str(lp.linking_rows[row])
        return f"(the copies of column {self.column_name(self.origin[row - self.n_linking])})"

    def column_name(self, column: int) -> str:
        return self.lp.column_names[column] if self.lp.column_names else str(column)

    def labels(self, oracles: Oracles) -> Labels:
        lp = self.lp
        rows = lp.row_names and tuple(lp.row_names[row] for row in lp.linking_rows)
        return Labels(lp.column_names, rows, lp.column_blocks, lp.block_names)

    def point(self, oracles: Oracles, x: np.ndarray, clip: bool = True) -> np.ndarray:
        """Return the user's x from the solver's."""
        x = oracles.in_model_order(x)[: len(self.lp.c)]
        return np.clip(x, self.lp.lower, self.lp.upper) if clip else x

    def width(self, oracles: Oracles) -> int:
        return len(self.lp.c)

    def recheck(self, oracles: Oracles, x: np.ndarray) -> tuple[float, np.ndarray, float]:
        """Return the cost, the linking rows' activity and the worst local violation, from `lp`."""
        lp, point = self.lp, self.point(oracles, x)
        activity, rows = lp.matrix @ point, self.layout.rows
        sizes = np.concatenate([shard.data.row_size for shard in self._shards])
        broken = violations(activity[rows], lp.row_lower[rows], lp.row_upper[rows], sizes)
        linked = np.append(activity[lp.linking_rows], np.zeros(len(self.origin)))
        cost = float(lp.c @ point)
        return -cost if lp.maximize else cost, linked, float(broken.max(initial=0))

    def identity(self, pool: Pool) -> Iterable[Any]:
        lp = self.lp
        yield from (lp.c, lp.matrix.indptr, lp.matrix.indices, lp.matrix.data, lp.offset)
        yield from (lp.row_lower, lp.row_upper, lp.lower, lp.upper, lp.maximize)
        yield from (lp.row_blocks, lp.column_blocks, sorted(lp._oracles))


class Parts:
    """A `ShardedLP`, of which the client learns only the outline."""

    separate, offset, origin = True, 0.0, np.zeros(0, np.int64)

    def __init__(self, lp: ShardedLP, fast_path: bool) -> None:
        self.lp, self.fast_path, self.maximize = lp, fast_path, lp.maximize
        self.low, self.high, self.n_linking = lp._low.copy(), lp._high.copy(), len(lp._low)

    def shards(self) -> Sequence[Any]:
        return self.lp._deferred(self.fast_path)

    def block_name(self, oracles: Oracles, block: int) -> str:
        shard = int(np.searchsorted(oracles.first_block, block, side="right")) - 1
        return f"{block - oracles.first_block[shard]} of shard {self.lp._keys[shard]!r:.60}"

    def row_name(self, row: int) -> str:
        return str(row)

    def column_name(self, column: int) -> str:
        return str(column)

    def labels(self, oracles: Oracles) -> Labels:
        blocks = oracles.in_model_order(np.repeat(oracles.owners, oracles.widths))
        return Labels(None, None, blocks, tuple(range(oracles.owners.max() + 1)))

    def point(self, oracles: Oracles, x: np.ndarray, clip: bool = True) -> np.ndarray:
        return oracles.in_model_order(x)

    def width(self, oracles: Oracles) -> int:
        return oracles.n_columns

    def recheck(self, oracles: Oracles, x: np.ndarray) -> tuple[float, np.ndarray, float]:
        return oracles.recheck(x)

    def identity(self, pool: Pool) -> Iterable[Any]:
        return [self.low, self.high, self.maximize, *pool.map(_shard.digest, [None] * len(pool))]
