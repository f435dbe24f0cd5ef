"""Seeded block LPs: production planning, and multicommodity flow."""

import numbers
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from aplin import InputError
from aplin_blocklp import BlockLP

#: Blocks drawn at a time, so that the dense draws stay small.
BATCH = 2000
#: The most dense cells that a generator is asked to draw.
MAX_CELLS = 2**31


def _check_counts(cells: Any, **counts: tuple[Any, int]) -> None:
    for name, (count, least) in counts.items():
        if not isinstance(count, numbers.Integral) or isinstance(count, bool) or count < least:
            raise InputError(f"{name} is {count!r}: give an integer of at least {least}")
    if cells() > MAX_CELLS:
        raise InputError(f"the LP would have over {MAX_CELLS} entries: ask for a smaller one")


def make_production_lp(
    n_blocks: int = 100,
    n_linking: int = 10,
    *,
    n_rows: int = 10,
    n_columns: int = 20,
    random_state: Any = 0,
) -> BlockLP:
    """Return the paper's (30)–(32): producers who maximise income and share some factors.

    Each Bᵢ is half filled from U(0.1, 1) and has a full first row, which bounds the block. Aᵢ is
    30% filled likewise, bᵢ is from U(5, 10) and cᵢ from U(1, 10). b₀ is the usage of a random
    point at 0.6 of the way to each block's boundary, so the LP is feasible.
    """
    _check_counts(
        lambda: int(n_blocks) * int(n_columns) * int(n_rows + n_linking),
        n_blocks=(n_blocks, 1),
        n_linking=(n_linking, 0),
        n_rows=(n_rows, 1),
        n_columns=(n_columns, 1),
    )
    random = np.random.default_rng(random_state)
    limits = random.uniform(5, 10, (n_blocks, n_rows))
    costs = random.uniform(1, 10, n_blocks * n_columns)
    density = np.r_[np.full(n_linking, 0.3), 1.0, np.full(n_rows - 1, 0.5)]
    b0, parts = np.zeros(n_linking), []
    for first in range(0, n_blocks, BATCH):
        shape = (min(BATCH, n_blocks - first), n_columns, n_linking + n_rows)
        cells = random.uniform(0.1, 1, shape) * (random.random(shape) < density)
        usage = np.einsum("bc,bcr->br", random.random(shape[:2]), cells)
        reach = 1 / (usage[:, n_linking:] / limits[first : first + BATCH]).max(axis=1)
        b0 += 0.6 * (reach[:, None] * usage[:, :n_linking]).sum(axis=0)
        block, _, row = cells.nonzero()
        row += (row >= n_linking) * (first + block) * n_rows
        lengths = np.count_nonzero(cells, axis=2).ravel()
        parts.append((cells[cells != 0], row.astype(np.int32), lengths))
    values, rows, lengths = map(np.concatenate, zip(*parts))
    del parts
    starts = np.r_[0, lengths.cumsum()].astype(np.int32)
    return BlockLP(
        costs,
        sparse.csc_array((values, rows, starts), shape=(n_linking + limits.size, len(costs))),
        row_lower=np.r_[b0, np.full(limits.size, -np.inf)],
        row_upper=np.r_[b0, limits.ravel()],
        row_blocks=np.r_[np.full(n_linking, -1), np.repeat(np.arange(n_blocks), n_rows)],
        maximize=True,
    )


def make_multicommodity_lp(
    n_commodities: int = 20, side: int = 6, *, random_state: Any = 0
) -> BlockLP:
    """Return a least-cost flow of commodities on a `side` × `side` grid of two-way streets.

    Each commodity is a block: its flow on every arc, balanced at every node, from one origin to
    one destination. The arcs' capacities link. They are set a little above the load of a routing
    that ignores the costs, so the LP is feasible and the cheapest routes do not all fit.
    """
    _check_counts(
        lambda: 12 * int(n_commodities) * int(side) ** 2,
        n_commodities=(n_commodities, 1),
        side=(side, 2),
    )
    random = np.random.default_rng(random_state)
    grid = np.arange(side * side).reshape(side, side)
    one = np.r_[grid[:, :-1].ravel(), grid[:-1].ravel()]
    other = np.r_[grid[:, 1:].ravel(), grid[1:].ravel()]
    tail, head = np.r_[one, other].astype(np.int32), np.r_[other, one].astype(np.int32)
    arcs = np.arange(len(tail))
    arc_between = dict(zip(zip(tail.tolist(), head.tolist()), arcs))
    supply, load = np.zeros((n_commodities, grid.size)), np.zeros(len(arcs))
    for commodity in range(n_commodities):
        origin, node = random.choice(grid.size, 2, replace=False)
        demand = random.uniform(1, 10)
        supply[commodity, [origin, node]] = demand, -demand
        lengths = sparse.csr_array((random.uniform(1, 2, len(arcs)), (tail, head)))
        _, before = csgraph.dijkstra(lengths, indices=origin, return_predecessors=True)
        while node != origin:
            load[arc_between[before[node], node]] += demand
            node = before[node]
    signs = np.repeat([1.0, -1.0], len(arcs))
    incidence = sparse.coo_array((signs, (np.r_[tail, head], np.r_[arcs, arcs])))
    shared = sparse.kron(np.ones((1, n_commodities)), sparse.eye_array(len(arcs)), format="csr")
    balances = sparse.kron(sparse.eye_array(n_commodities), incidence, format="csr")
    return BlockLP(
        np.tile(random.uniform(1, 10, len(arcs)), n_commodities),
        sparse.vstack([shared, balances]),
        row_lower=np.r_[np.full(len(arcs), -np.inf), supply.ravel()],
        row_upper=np.r_[1.2 * load + 0.5 * load.mean(), supply.ravel()],
        row_blocks=np.r_[np.full(len(arcs), -1), np.repeat(np.arange(n_commodities), grid.size)],
    )
