"""A customisable contraction hierarchy: shortcuts that make shortest paths two plain sweeps.

Vertices are ranked once, by minimum degree. Removing them in that order joins the neighbours of
each by edges. Given arc costs, `customise` weighs these edges so that every shortest path has an
equal that first only climbs in rank and then only descends.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from aplin.runtime import compiled, jitable, kernel

from .._ragged import offsets, owners, spans

#: Steps of ranking that one arc scan of Dijkstra's method pays for. Past that, as on graphs
#: without small separators, the hierarchy would cost more than it saves.
STEPS_PER_SCAN = 12
#: Ranking may always take this many steps, and never more than that many: about a second.
MIN_STEPS, MAX_STEPS = 100_000, 1_000_000_000
#: Room for neighbour lists, for each vertex and arc. Road networks need about 5.
ROOM = 64
#: As the second part of a shortcut: there is none, and the first part is an arc of the graph.
WHOLE = 2**32 - 1


class Hierarchy(NamedTuple):
    """Vertices go by rank. Edge e is shortcut 2e when it is climbed, and 2e + 1 when descended."""

    rank: np.ndarray  # Of each vertex of the graph.
    terminals: int  # The lowest ranks: vertices that paths only leave or only enter.
    first: np.ndarray  # (vertices + 1,): the edges from each vertex to higher ones, by rank.
    upper: np.ndarray  # (edges,): the higher end.
    lower: np.ndarray  # (edges,): the lower end.
    parent: np.ndarray  # (vertices,): the lowest higher neighbour, or the vertex itself.
    first_below: np.ndarray  # (vertices + 1,): into `below`.
    below: np.ndarray  # The edges to each vertex from lower ones that are not terminals.
    arcs: np.ndarray  # The open arcs of the graph,
    slot: np.ndarray  # and the shortcut that runs beside each.
    tail: np.ndarray  # Of every arc of the graph, as a rank.


class Shortcuts(NamedTuple):
    weight: np.ndarray  # (2 × edges,)
    parts: np.ndarray  # In the high and low 32 bits: two shortcuts in order, or an arc and WHOLE.


@compiled
class Elimination(NamedTuple):
    """Neighbour lists that grow as vertices are removed, and a queue for each degree."""

    pool: np.ndarray
    start: np.ndarray  # Of each list in `pool`. The last entry is where the free room begins.
    degree: np.ndarray
    room: np.ndarray
    after: np.ndarray  # The queues are rings; entry `vertices + d` heads that of degree d.
    before: np.ndarray
    seen: np.ndarray

    def neighbours(self, vertex: int) -> slice:
        return slice(self.start[vertex], self.start[vertex] + self.degree[vertex])

    def enqueue(self, vertex: int) -> None:
        # First in, first out spreads removals over the graph, which keeps the cliques small.
        ring = len(self.degree) + self.degree[vertex]
        last = self.before[ring]
        self.after[last], self.before[vertex] = vertex, last
        self.after[vertex], self.before[ring] = ring, vertex

    def dequeue(self, vertex: int) -> None:
        self.after[self.before[vertex]] = self.after[vertex]
        self.before[self.after[vertex]] = self.before[vertex]

    def absorb(self, vertex: int, removed: int, stamp: int) -> bool:
        """Put the neighbours of `removed` in its place in the list of `vertex`, if they fit."""
        old = self.pool[self.neighbours(vertex)]
        needed = len(old) + self.degree[removed]
        if needed > self.room[vertex]:
            if self.start[-1] + 2 * needed > len(self.pool):
                return False
            self.start[vertex], self.room[vertex] = self.start[-1], 2 * needed
            self.start[-1] += 2 * needed
        new, size = self.pool[self.start[vertex] :], 0
        self.seen[vertex] = stamp
        for other in old:
            self.seen[other] = stamp
            new[size] = other
            size += other != removed
        for other in self.pool[self.neighbours(removed)]:
            new[size] = other
            size += self.seen[other] != stamp
        self.degree[vertex] = size
        return True


@kernel
def eliminate(graph: Elimination, inner: np.ndarray, budget: int) -> bool:
    """Put `inner` in order of removal. Each list ends as the vertex's higher neighbours."""
    vertices = len(graph.degree)
    for vertex in inner:
        graph.enqueue(vertex)
    least = steps = 0
    for position in range(len(inner)):
        while graph.after[vertices + least] == vertices + least:
            least += 1
        removed = inner[position] = graph.after[vertices + least]
        graph.dequeue(removed)
        for vertex in graph.pool[graph.neighbours(removed)]:
            steps += graph.degree[vertex] + graph.degree[removed]
            if steps > budget or not graph.absorb(vertex, removed, steps):
                return False
            graph.dequeue(vertex)
            graph.enqueue(vertex)
            least = min(least, graph.degree[vertex])
    return True


def build_hierarchy(
    vertices: int, tails: np.ndarray, heads: np.ndarray, arcs: np.ndarray, origins: int
) -> Hierarchy | None:
    """Return the hierarchy of these `arcs`, none a loop; or None if it would not pay."""
    tail, head = tails[arcs].astype(np.int64), heads[arcs].astype(np.int64)
    # No path passes through a terminal, so removing one needs no edges among its neighbours.
    passable = np.bincount(tail, minlength=vertices) * np.bincount(head, minlength=vertices) > 0
    within = passable[tail] & passable[head]
    graph = _neighbour_lists(vertices, tail[within], head[within])
    inner = np.flatnonzero(passable)
    budget = min(max(STEPS_PER_SCAN * origins * len(arcs), MIN_STEPS), MAX_STEPS)
    if not eliminate(graph, inner, budget):
        return None
    terminals = vertices - len(inner)
    rank = np.empty(vertices, np.int64)
    rank[np.concatenate([np.flatnonzero(~passable), inner])] = np.arange(vertices)

    tail, head = rank[tail], rank[head]
    low, high = np.minimum(tail, head), np.maximum(tail, head)
    listed = rank[graph.pool[spans(graph.start[:-1], graph.degree)]]
    edges = _pattern(vertices, [np.repeat(rank, graph.degree), low], [listed, high])
    edges.data = np.arange(edges.nnz)
    first, upper, lower = edges.indptr, edges.indices, owners(edges.indptr)
    parent = np.where(np.diff(first) > 0, np.append(upper, 0)[first[:-1]], np.arange(vertices))
    from_below = edges[terminals:].tocsc()
    first_below, below = from_below.indptr, from_below.data
    slot = 2 * np.ravel(edges[low, high]) + (tail > head) if len(arcs) else arcs
    # Unsigned indices spare the kernels numba's test for negative ones.
    indices = (first, upper, lower, parent, first_below, below, arcs, slot, rank[tails])
    return Hierarchy(rank.astype(np.uint32), terminals, *(a.astype(np.uint32) for a in indices))


def _neighbour_lists(vertices: int, tail: np.ndarray, head: np.ndarray) -> Elimination:
    both = _pattern(vertices, [tail, head], [head, tail])
    degree = np.diff(both.indptr).astype(np.int64)
    pool = np.empty(ROOM * (vertices + len(tail)), np.uint32)
    pool[: both.nnz] = both.indices
    rings = np.arange(2 * vertices + 1)
    seen = np.zeros(vertices, np.int64)
    return Elimination(pool, offsets(degree), degree, degree.copy(), rings, rings.copy(), seen)


def _pattern(size: int, rows: list[np.ndarray], columns: list[np.ndarray]) -> Any:
    """Return a sparse matrix with these entries, each once and in order."""
    entries = np.concatenate(rows, dtype=np.int32), np.concatenate(columns, dtype=np.int32)
    return csr_array((np.ones(len(entries[0]), bool), entries), (size, size))


def customise(hierarchy: Hierarchy, cost: np.ndarray, earlier: Shortcuts | None) -> Shortcuts:
    """Weigh the shortcuts for these arc costs. It is quicker after `earlier`, similar ones."""
    size = 2 * len(hierarchy.upper)
    shortcuts = Shortcuts(np.full(size, np.inf), np.full(size, WHOLE))
    hints = earlier.parts if earlier else shortcuts.parts
    _weigh(hierarchy, cost, shortcuts, hints, np.empty(len(hierarchy.rank), np.uint32))
    return shortcuts


@kernel
def _weigh(
    graph: Hierarchy, cost: np.ndarray, shortcuts: Shortcuts, hints: np.ndarray, climb: np.ndarray
) -> None:
    weight = shortcuts.weight
    for k, arc in enumerate(graph.arcs):
        _offer(shortcuts, graph.slot[k], cost[arc], arc, WHOLE)
    for middle in range(graph.terminals, len(graph.rank)):
        begin, end = int(graph.first[middle]), int(graph.first[middle + 1])
        for edge in range(begin, end):
            climb[graph.upper[edge]] = edge + edge
        # With last time's winners tried first, few offers below win, and their test is predicted.
        for slot in range(2 * begin, 2 * end):
            one, other = np.uint32(hints[slot] >> 32), np.uint32(hints[slot] & WHOLE)
            if other != WHOLE:
                _offer(shortcuts, slot, weight[one] + weight[other], one, other)
        # Each triangle low < middle < high offers a way between middle and high through low.
        for near in graph.below[graph.first_below[middle] : graph.first_below[middle + 1]]:
            to_middle, from_middle = weight[2 * near], weight[2 * near + 1]
            for far in range(np.uint32(near + 1), graph.first[graph.lower[near] + 1]):
                up, far_up = climb[graph.upper[far]], np.uint32(far + far)
                down, far_down = np.uint32(up + 1), np.uint32(far_up + 1)
                _offer(shortcuts, up, from_middle + weight[far_up], 2 * near + 1, far_up)
                _offer(shortcuts, down, weight[far_down] + to_middle, far_down, 2 * near)


@jitable
def _offer(shortcuts: Shortcuts, slot: Any, weight: float, first: Any, second: Any) -> None:
    if weight < shortcuts.weight[slot]:
        shortcuts.weight[slot] = weight
        shortcuts.parts[slot] = np.int64(first) << 32 | np.int64(second)
