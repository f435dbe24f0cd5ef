"""From the user's model to shards: copies of linking columns, then runs of sorted blocks."""

import copy
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from aplin.runtime import kernel

from .._model._lp import NO_BLOCK, SHARED, BlockLP
from ._atoms import empty_sparse
from ._blocks import BlockData, Sparse
from ._shard import Outline, Shard

#: Blocks with up to this many rows × columns get a tableau. On the public LPs, tableaus of one
#: or two million cells were no quicker than HiGHS, and one was far slower.
MAX_TABLEAU = 500_000
#: All tableaus together: 2 GiB. The largest blocks beyond that go to HiGHS.
MAX_TABLEAUS = 2**28
#: Shards to aim for: enough to even out a few threads.
SHARDS = 16
#: A shard's work, in nonzeros and tableau cells. The least makes Python's share of a pricing
#: small; the most keeps scratch arrays in the cache, and gives a large model many shards.
LEAST_WORK, MOST_WORK = 60_000, 1_000_000
#: A call of HiGHS or of a user's oracle costs about as much as this many nonzeros.
CALL_WORK = 10_000


def with_copies(lp: BlockLP) -> tuple[BlockLP, np.ndarray]:
    """Give each block its own copy of a linking column, and tie the copies by linking rows.

    The new columns and rows come last. The first block keeps the column with its cost. Also
    returned is the column that each copy stands for.
    """
    if not (lp.column_blocks == SHARED).any():
        return lp, np.zeros(0, np.int64)
    (height, width), entries = lp.matrix.shape, lp.matrix.tocoo()
    columns, blocks = entries.col.astype(np.int64), lp.row_blocks[entries.row]
    split = (lp.column_blocks[columns] == SHARED) & (blocks >= 0)
    pairs, pair_of = np.unique(columns[split] * lp.n_blocks + blocks[split], return_inverse=True)
    origin = pairs // lp.n_blocks
    is_copy = np.append(False, origin[1:] == origin[:-1])
    columns[split] = np.where(is_copy, width + np.cumsum(is_copy) - 1, origin)[pair_of]
    origin = origin[is_copy]
    ties, zeros = np.arange(len(origin)), np.zeros(len(origin))
    places = (
        np.r_[entries.row, height + ties, height + ties],
        np.r_[columns, origin, width + ties],
    )
    shape = (height + len(ties), width + len(ties))
    result = BlockLP(
        np.r_[lp.c, zeros],
        sparse.coo_array((np.r_[entries.data, zeros + 1, zeros - 1], places), shape=shape),
        row_lower=np.r_[lp.row_lower, zeros],
        row_upper=np.r_[lp.row_upper, zeros],
        lower=np.r_[lp.lower, lp.lower[origin]],
        upper=np.r_[lp.upper, lp.upper[origin]],
        row_blocks=np.r_[lp.row_blocks, np.full(len(ties), NO_BLOCK)],
        maximize=lp.maximize,
        offset=lp.offset,
    )
    result._divide(np.r_[lp.row_blocks, np.full(len(ties), NO_BLOCK)], lp.block_names)
    return result, origin


def merged(lp: BlockLP) -> BlockLP:
    """Join the blocks that share a column, for when no row may be added."""
    shared = np.flatnonzero(lp.column_blocks == SHARED)
    if not len(shared):
        return lp
    entries = lp.matrix[:, shared].tocoo()
    blocks = lp.row_blocks[entries.row]
    edges = (blocks[blocks >= 0], lp.n_blocks + entries.col[blocks >= 0])
    graph = sparse.coo_array((np.ones(len(edges[0])), edges), (lp.n_blocks + len(shared),) * 2)
    parts = csgraph.connected_components(graph, directed=False)[1][: lp.n_blocks]
    names: list[list[str]] = [[] for _ in range(parts.max() + 1)]
    for part, name in zip(parts, lp.block_names):
        names[part].append(str(name))
    result = copy.copy(lp)
    result._divide(np.append(parts, NO_BLOCK)[lp.row_blocks], ["+".join(part) for part in names])
    return result


class Layout:
    """The order of a model's columns and rows by block. A column in no block is one of its own."""

    def __init__(self, lp: BlockLP, fast_path: bool, where: str = "") -> None:
        self.lp, self.where = lp, where
        blocks = lp.column_blocks.copy()
        loose = np.flatnonzero(blocks == NO_BLOCK)
        blocks[loose] = lp.n_blocks + np.arange(len(loose))
        count = lp.n_blocks + len(loose)
        linking = lp.linking_rows
        self.n_linking = len(linking)
        self.columns = np.argsort(blocks, kind="stable")
        self.rows = np.argsort(lp.row_blocks, kind="stable")[len(linking) :]
        widths = np.bincount(blocks, minlength=count)
        heights = np.bincount(lp.row_blocks[self.rows], minlength=count)
        self.column_start = np.append(0, np.cumsum(widths))
        self.row_start = np.append(0, np.cumsum(heights))
        # Where each row goes: a local row's place in its block, or -1 - a linking row's place.
        self.places = np.empty(len(lp.row_blocks), np.int64)
        self.places[self.rows] = np.arange(len(self.rows)) - np.repeat(self.row_start[:-1], heights)
        self.places[linking] = -1 - np.arange(len(linking))

        cells = widths * heights
        self.fast = cells <= (MAX_TABLEAU if fast_path else 0)
        self.fast[list(lp._oracles)] = False
        if cells[self.fast].sum() > MAX_TABLEAUS:
            by_size = np.argsort(cells, kind="stable")
            self.fast[by_size[np.cumsum(cells[by_size]) > MAX_TABLEAUS]] = False
        self.nonzeros = np.bincount(blocks, np.diff(lp.matrix.indptr), count).astype(np.int64)
        self.work = self.nonzeros + np.where(self.fast, cells + widths, CALL_WORK)

    def shards(self) -> list[Shard]:
        done = np.cumsum(self.work)
        size = min(max(done[-1] / SHARDS, LEAST_WORK), MOST_WORK)
        share = (done - self.work) // (done[-1] / np.ceil(done[-1] / size))
        edges = np.r_[0, 1 + np.flatnonzero(np.diff(share)), len(done)].tolist()
        return [self.shard(first, last) for first, last in pairwise(edges)]

    def whole(self) -> Shard:
        return self.shard(0, len(self.work))

    def shard(self, first: int, last: int) -> Shard:
        lp = self.lp
        starts, tops = self.column_start[first : last + 1], self.row_start[first : last + 1]
        columns, rows = self.columns[starts[0] : starts[-1]], self.rows[tops[0] : tops[-1]]
        room = int(self.nonzeros[first:last].sum())
        both = empty_sparse(0, room)
        data = BlockData(
            column_start=starts - starts[0],
            row_start=tops - tops[0],
            cost=-lp.c[columns] if lp.maximize else lp.c[columns],
            lower=lp.lower[columns],
            upper=lp.upper[columns],
            row_lower=lp.row_lower[rows],
            row_upper=lp.row_upper[rows],
            row_size=np.zeros(len(rows)),
            linking=both._replace(start=np.zeros(len(columns) + 1, np.uint64)),
            local=both._replace(start=np.zeros(len(columns) + 1, np.uint64)),
        )
        sizes = np.zeros(self.n_linking)
        matrix = Sparse(lp.matrix.indptr, lp.matrix.indices, lp.matrix.data)
        cut = _split(matrix, columns, self.places, data, sizes)
        data = data._replace(
            linking=Sparse(data.linking.start, both.place[:cut], both.value[:cut]),
            local=Sparse(data.local.start - np.uint64(cut), both.place[cut:], both.value[cut:]),
        )
        owners = np.arange(first, last)
        owners[owners >= lp.n_blocks] = NO_BLOCK
        oracles = {
            block - first: (f"block {lp.block_names[block]}{self.where}", lp._oracles[block])
            for block in (range(first, last) if lp._oracles else ())
            if block in lp._oracles
        }
        costs = np.abs(data.cost[data.cost != 0])
        if len(costs):  # A few thousand give the median closely enough.
            costs = np.array([costs.min(), np.median(costs[:: 1 + len(costs) // 2003])])
        outline = Outline(columns, data.column_start, owners, sizes, costs)
        return Shard(data, outline, self.fast[first:last], oracles)


@kernel
def _split(
    matrix: Sparse, columns: np.ndarray, places: np.ndarray, data: BlockData, sizes: np.ndarray
) -> int:
    """Write the linking entries, and after them the local ones. Return where those begin."""
    linking, local = data.linking, data.local
    cut = 0
    for column in columns:
        for row in matrix.place[matrix.start[column] : matrix.start[column + 1]]:
            cut += places[row] < 0
    linked, held = 0, cut
    local.start[0] = cut
    for block in range(len(data.row_start) - 1):
        row_size = data.row_size[data.row_start[block] :]
        for k in range(data.column_start[block], data.column_start[block + 1]):
            for entry in range(matrix.start[columns[k]], matrix.start[columns[k] + 1]):
                place, value = places[matrix.place[entry]], matrix.value[entry]
                if place < 0:
                    linking.place[linked], linking.value[linked] = -1 - place, value
                    sizes[-1 - place] = max(sizes[-1 - place], abs(value))
                    linked += 1
                else:
                    local.place[held], local.value[held] = place, value
                    row_size[place] = max(row_size[place], abs(value))
                    held += 1
            linking.start[k + 1], local.start[k + 1] = linked, held
    return cut
