"""A model whose blocks are built where they are priced."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from aplin import InputError
from aplin.runtime import Deferred

from .._oracle._layout import Layout, merged
from .._oracle._shard import Shard
from . import _inputs as check
from ._lp import BlockLP


class ShardedLP:
    """A block LP in parts, which Dask workers build for themselves.

    Args:
        build: `build(key)` returns a `BlockLP` of some blocks and all the linking rows, of which
            only the coefficients count. It runs again if a worker dies, so it must always give
            the same model for a key.
        keys: One for each shard, such as numbers or file names. x follows their order.
        b0: The right sides of the linking rows.
        linking: "=", "<=" or ">=", for all linking rows or for each.
        maximize: The sense, which every shard must have too.
    """

    def __init__(
        self,
        build: Callable[[Any], BlockLP],
        keys: Sequence[Any],
        b0: Any,
        *,
        linking: str | Sequence[str] = "=",
        maximize: bool = False,
    ) -> None:
        self._build, self._keys = build, check.listed("keys", keys)
        if not callable(build) or not self._keys:
            raise InputError("build is no function or keys is empty: give both")
        sides = check.sides("linking", linking, check.vector("b0", b0, finite=False))
        self._low, self._high = check.interval("linking row", *sides, None)
        self.maximize = bool(maximize)

    def _deferred(self, fast_path: bool) -> list[Deferred]:
        # The key travels inside the function, where Dask cannot mistake it for one of its own.
        shape = (len(self._low), self.maximize)
        return [Deferred(_Builder(self._build, key, shape, fast_path)) for key in self._keys]

    def gather(self) -> BlockLP:
        """Build every shard here, and return the whole model, with the linking rows first."""
        parts = [_part(self._build, key, len(self._low), self.maximize) for key in self._keys]
        local = [np.flatnonzero(part.row_blocks >= 0) for part in parts]
        firsts = np.cumsum([0] + [part.n_blocks for part in parts]).tolist()
        rows = [part.row_blocks[own] + first for part, own, first in zip(parts, local, firsts)]
        row_blocks = np.concatenate([np.full(len(self._low), -1), *rows])
        top = sparse.hstack([part.matrix[part.linking_rows] for part in parts])
        diagonal = sparse.block_diag([part.matrix[own] for part, own in zip(parts, local)])
        lp = BlockLP(
            np.concatenate([part.c for part in parts]),
            sparse.vstack([top, diagonal]),
            row_lower=np.concatenate([self._low] + [p.row_lower[k] for p, k in zip(parts, local)]),
            row_upper=np.concatenate([self._high] + [p.row_upper[k] for p, k in zip(parts, local)]),
            lower=np.concatenate([part.lower for part in parts]),
            upper=np.concatenate([part.upper for part in parts]),
            row_blocks=row_blocks,
            maximize=self.maximize,
        )
        columns = []
        for part, first in zip(parts, firsts):
            columns.append(np.where(part.column_blocks < 0, -1, part.column_blocks + first))
            lp._oracles |= {first + block: oracle for block, oracle in part._oracles.items()}
        lp._divide(row_blocks, range(firsts[-1]), np.concatenate(columns))
        return lp


class _Builder:
    def __init__(
        self, build: Callable[[Any], BlockLP], key: Any, shape: tuple[int, bool], fast_path: bool
    ) -> None:
        self.build, self.key, self.shape, self.fast_path = build, key, shape, fast_path

    def __call__(self) -> Shard:
        part = _part(self.build, self.key, *self.shape)
        return Layout(part, self.fast_path, f" of shard {self.key!r:.60}").whole()


def _part(build: Callable[[Any], BlockLP], key: Any, n_linking: int, maximize: bool) -> BlockLP:
    part, place = build(key), f"build({key!r:.60}) returned"
    if not isinstance(part, BlockLP):
        raise InputError(f"{place} a {type(part).__name__}: return a BlockLP")
    if len(part.linking_rows) != n_linking:
        raise InputError(
            f"{place} {len(part.linking_rows)} linking rows, and b0 has {n_linking}: give every "
            "shard all of them"
        )
    if part.maximize != maximize or part.offset:
        raise InputError(f"{place} another sense or an offset: use maximize={maximize}, and none")
    return merged(part)
