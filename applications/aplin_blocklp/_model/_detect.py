"""Finds blocks in a matrix, from its pattern alone.

Rows are joined to blocks one by one, in each of a few orders, and the rows that are left at the
best moment link. Modellers leave such traces: linking rows are the densest, or the only
inequalities, or are written first or last.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from aplin.runtime import jitable, kernel

#: Below this score, which two equal blocks reach if a tenth of the rows link, the LP stays whole.
WORTH_USING = 0.4
#: The joint step factors a dense matrix of this order, which past here costs more than it saves.
MAX_DETECTED_LINKING = 2000


def detect_blocks(matrix: Any, is_equality: np.ndarray) -> np.ndarray:
    """Return each row's block, or -1. With no structure worth using, all rows are in block 0."""
    by_row = sparse.csr_array(matrix)
    lengths = np.diff(by_row.indptr)
    written = np.arange(len(lengths))
    orders = (
        np.argsort(lengths, kind="stable"),
        np.lexsort((lengths, ~is_equality)),
        np.argsort(~is_equality, kind="stable"),
        written,
        written[::-1].copy(),
    )
    start, index = by_row.indptr.astype(np.int64), by_row.indices.astype(np.int64)
    best_score, best = WORTH_USING, np.zeros(len(lengths), np.int64)
    for order in orders if by_row.nnz else ():
        parent, size = np.arange(matrix.shape[1]), np.ones(matrix.shape[1])
        joined = _best_moment(start, index, order, parent, size)
        score, blocks = _complete(by_row, order[:joined])
        if score > best_score:
            best_score, best = score, blocks
    return best


@jitable
def _score(crowding: float, local: float) -> float:
    """Judge a structure by Σ (each block's share of the columns)², and the share of local rows.

    Past a handful of blocks, fewer linking rows count for more than finer blocks do.
    """
    return (1 - 2 * crowding**2) * local**2


@jitable
def _root(parent: np.ndarray, column: int) -> int:
    while parent[column] != column:
        parent[column] = parent[parent[column]]
        column = parent[column]
    return column


@kernel
def _best_moment(
    start: np.ndarray, index: np.ndarray, order: np.ndarray, parent: np.ndarray, size: np.ndarray
) -> int:
    """Join the columns of each row in turn, and return after how many rows the score is best."""
    squares = float(len(parent))
    best_score, best = -1.0, len(order)
    for done in range(1, len(order) + 1):
        row = order[done - 1]
        for entry in range(start[row] + 1, start[row + 1]):
            one, other = _root(parent, index[entry - 1]), _root(parent, index[entry])
            if one != other:
                squares += 2 * size[one] * size[other]
                parent[other] = one
                size[one] += size[other]
        score = _score(squares / len(parent) ** 2, done / len(order))
        if score > best_score and len(order) - done <= MAX_DETECTED_LINKING:
            best_score, best = score, done
    return best


def _complete(by_row: Any, joined: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the score and the rows' blocks. Any row that lies within one block joins it."""
    kept = by_row[joined]
    width = by_row.shape[1]
    heads = np.repeat(kept.indptr[:-1], np.diff(kept.indptr))
    graph = sparse.coo_array((np.ones(kept.nnz), (kept.indices[heads], kept.indices)), (width,) * 2)
    _, parts = csgraph.connected_components(graph, directed=False)
    filled = np.flatnonzero(np.diff(by_row.indptr))
    first = np.minimum.reduceat(parts[by_row.indices], by_row.indptr[filled])
    last = np.maximum.reduceat(parts[by_row.indices], by_row.indptr[filled])
    inside = first == last
    if len(np.unique(first[inside])) < 2:
        return 0.0, first
    blocks = np.full(by_row.shape[0], first[inside][0], dtype=np.int64)  # For the empty rows.
    blocks[filled] = np.where(inside, first, -1)
    local = blocks >= 0
    blocks[local] = np.unique(blocks[local], return_inverse=True)[1]
    shares = np.bincount(parts) / width
    return _score(float(shares @ shares), float(local.mean())), blocks
