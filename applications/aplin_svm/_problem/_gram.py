"""The geometry of a nonlinear kernel, within a bounded cache.

Half of the cache holds the working set's own Gram matrix, on which a cycle runs. The other half
holds whole rows of the points that moved last, with which pricing brings all scores up to date.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aplin import InputError
from aplin.runtime import Pool, kernel

from .._model._kernels import TILE_COLUMNS, Kernel
from .._model._sets import MAX_VALUE, Matrix
from ._blocks import GramSpace
from ._linear import JOINT_WIDTH, MAX_SHARDS, Function
from ._systems import System, gram_system
from ._working import Working

#: A stage moves no more points than pricing can follow in this many nanoseconds, so that limits and
#: Ctrl-C are heeded soon. But it may always move MIN_CAPACITY, if the cache allows.
PRICING_COST, MIN_CAPACITY = 7e8, 128
#: A shard has at least this many tiles' width of points.
SHARD_TILES = 8


class Update(NamedTuple):
    """Add `amounts` times the kernel's rows of some points to `parts`."""

    amounts: np.ndarray  # (2, points): for the positive class, and for the negative.
    rows: np.ndarray
    slots: np.ndarray  # Where each row is in the cache, or is to be put; −1 for nowhere.
    cached: np.ndarray
    parts: np.ndarray


@kernel
def add_rows(
    cache: np.ndarray, slots: np.ndarray, amounts: np.ndarray, first: int, total: np.ndarray
) -> None:
    for k in range(len(slots)):
        amount = amounts[k]
        if amount != 0:
            row = cache[slots[k], first : first + len(total)]
            for column in range(len(total)):
                total[column] += amount * row[column]


@kernel
def copy_entries(cache: np.ndarray, slots: np.ndarray, rows: np.ndarray, gram: np.ndarray) -> None:
    """Fill the rows of a working set's Gram matrix that the cache holds."""
    for k in range(len(slots)):
        if slots[k] >= 0:
            source, target = cache[slots[k]], gram[k]
            for column in range(len(rows)):
                target[column] = source[np.uint64(rows[column])]


class Gram:
    #: A visit costs a look-up and a step a whole row, so it pays to step only on the larger gaps.
    threshold = 0.5
    #: Points are not centred here, and most of their norm is a part that they share.
    penalty = 0.5
    #: The features are implicit, and never fewer than the points of a joint step.
    width = JOINT_WIDTH

    def __init__(self, points: Matrix, function: Kernel, cache_bytes: float) -> None:
        self.points, self.kernel = points, function
        function.check(points)
        self.norms = function.diagonal(points)
        if not self.norms.max() < MAX_VALUE**2:
            raise InputError("the kernel's values overflow: scale the points, or lower the degree")
        self.spread = float(self.norms.mean())
        count = len(self.norms)
        self._entry_cost = 2 + 0.04 * points.size / count
        entries = int(min(cache_bytes / 16, count**2))
        followed = max(MIN_CAPACITY, int(PRICING_COST / (count * self._entry_cost)))
        self.capacity = max(4, min(math.isqrt(entries), followed))
        # The joint step holds up to four matrices of its size.
        self.joint_capacity = min(max(4, math.isqrt(int(cache_bytes / 64))), followed, JOINT_WIDTH)
        self._cache = np.empty((entries // count, count))
        self._slot_of = np.full(count, -1)
        self._row_in = np.full(len(self._cache), -1)
        self._used_at = np.zeros(len(self._cache), np.int64)
        self._clock = 0

    def shards(self) -> list[slice]:
        count = len(self.norms)
        size = TILE_COLUMNS * max(SHARD_TILES, -(-count // (TILE_COLUMNS * MAX_SHARDS)))
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]

    def _claim(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give new rows the slots unused for longest. Return the slots, and which are filled."""
        self._clock += 1
        cached = self._slot_of[rows] >= 0
        self._used_at[self._slot_of[rows[cached]]] = self._clock
        vacant = np.argsort(self._used_at, kind="stable")[: len(self._cache) - cached.sum()]
        new = rows[~cached][: len(vacant)]
        slots = vacant[: len(new)]
        evicted = self._row_in[slots]
        self._slot_of[evicted[evicted >= 0]] = -1
        self._slot_of[new], self._row_in[slots], self._used_at[slots] = slots, new, self._clock
        return self._slot_of[rows], cached

    def _update_shard(self, shard: slice, update: Update) -> None:
        amounts, rows, slots, cached, parts = update
        for side in (0, 1):
            add_rows(
                self._cache, slots[cached], amounts[side, cached], shard.start, parts[side, shard]
            )
        amounts, slots = amounts[:, ~cached], slots[~cached]
        cache, parts = self._cache[:, shard], parts[:, shard]
        stored = np.count_nonzero(slots >= 0)  # These come first.
        for new, columns, tile in self.kernel.tiles(self.points[rows[~cached]], self.points[shard]):
            parts[:, columns] += amounts[:, new] @ tile
            if new.start < stored:
                kept = slots[new.start : min(new.stop, stored)]
                cache[kept, columns] = tile[: len(kept)]

    def _add(self, rows: np.ndarray, amounts: np.ndarray, parts: np.ndarray, pool: Pool) -> None:
        update = Update(amounts, rows, *self._claim(rows), parts)
        pool.map(self._update_shard, [update] * len(pool))

    def _by_class(self, rows: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Return the coefficients of all points: the positive in row 0, the negative in row 1."""
        table = np.zeros((2, len(self.norms)))
        table[(amounts < 0).astype(int), rows] = amounts
        return table

    def _function(
        self, rows: np.ndarray, amounts: np.ndarray, parts: np.ndarray, fresh: bool
    ) -> Function:
        table, scores = self._by_class(rows, amounts), parts.sum(axis=0)
        overlaps, sides = table @ scores, (table * parts).sum(axis=1)
        norm, magnitude = float(overlaps.sum()), float(np.abs(parts[:, rows]).max(initial=0))
        return Function(rows, amounts, scores, parts, norm, overlaps, sides, magnitude, fresh)

    def evaluate(
        self, rows: np.ndarray, amounts: np.ndarray, pool: Pool, earlier: Function | None = None
    ) -> Function:
        """Return the function with these coefficients, by updating an earlier one if given."""
        change, parts = self._by_class(rows, amounts), np.zeros((2, len(self.norms)))
        if earlier is not None:
            change -= self._by_class(earlier.rows, earlier.amounts)
            parts += earlier.parts
        moved = np.flatnonzero(change.any(axis=0))
        self._add(moved, change[:, moved], parts, pool)
        return self._function(rows, amounts, parts, earlier is None)

    def refresh(self, function: Function, pool: Pool, expired: Callable[[], bool]) -> Function:
        """Compute a function from α alone. It can take long, so it gives up once time is out."""
        table, parts = (
            self._by_class(function.rows, function.amounts),
            np.zeros_like(function.parts),
        )
        # The cached rows go first, before others take their slots.
        rows = function.rows[np.argsort(self._slot_of[function.rows] < 0, kind="stable")]
        for first in range(0, len(rows), self.capacity):
            if first and expired():
                return function
            batch = rows[first : first + self.capacity]
            self._add(batch, table[:, batch], parts, pool)
        return self._function(function.rows, function.amounts, parts, True)

    def _gram(self, rows: np.ndarray) -> np.ndarray:
        gram, slots = np.empty((len(rows), len(rows))), self._slot_of[rows]
        copy_entries(self._cache, slots, rows, gram)
        missing, points = np.flatnonzero(slots < 0), self.points[rows]
        for new, columns, tile in self.kernel.tiles(points[missing], points):
            gram[missing[new], columns] = tile
        return gram

    def squared_norm(self, rows: np.ndarray, amounts: np.ndarray) -> float:
        return float(amounts @ self._gram(rows) @ amounts)

    def space(
        self, function: Function, working: Working, intercept: float, penalty: float
    ) -> GramSpace:
        rows = working.rows
        working.atoms["row"] = np.arange(len(rows))
        return GramSpace(self._gram(rows), function.scores[rows], np.array([intercept]), penalty)

    def system(self, working: Working, penalty: float) -> System:
        return gram_system(self._gram(working.rows), working.signs(), penalty, working.are_single)

    def stage_cost(self, size: int, scored: int, steps: int) -> float:
        """Estimate a cycle in nanoseconds. A joint step would need the same pricing."""
        return 30 * scored + (30 + 0.3 * size) * steps + size**2
