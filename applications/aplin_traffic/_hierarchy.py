"""A customisable contraction hierarchy: shortcuts that make shortest paths two plain sweeps.

Vertices are ranked once, by minimum degree. Removing them in that order joins the neighbours of
each by edges. Given arc costs, `customise` weighs these edges so that every shortest path has an
equal that first only climbs in rank and then only descends.
"""

from typing import NamedTuple

import numpy as np

from aplin.runtime import compiled, kernel

from ._ragged import offsets, spans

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
    first_below: np.ndarray  # (vertices + 1,): into `below`.
    below: np.ndarray  # The edges to each vertex from lower ones that are not terminals.
    arcs: np.ndarray  # The open arcs of the graph,
    slot: np.ndarray  # and the shortcut that runs beside each.
    tail: np.ndarray  # Of every arc of the graph, as a rank.


class Shortcuts(NamedTuple):
    weight: np.ndarray  # (2 × edges,)
    parts: np.ndarray  # (2 × edges, 2): two shortcuts in order of travel, or an arc and WHOLE.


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
    """Return the hierarchy of these open `arcs`, or None if it would not pay for `origins`."""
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
    beside = np.minimum(tail, head) << 32 | np.maximum(tail, head)
    listed = rank[graph.pool[spans(graph.start[:-1], graph.degree)]]
    edges = _distinct(np.concatenate([np.repeat(rank, graph.degree) << 32 | listed, beside]))
    lower, upper = edges >> 32, edges & WHOLE
    first = offsets(np.bincount(lower, minlength=vertices))
    skipped = first[terminals]
    below = np.sort(upper[skipped:] << 32 | np.arange(skipped, len(edges))) & WHOLE
    first_below = offsets(np.bincount(upper[skipped:], minlength=vertices))
    slot = 2 * np.searchsorted(edges, beside) + (tail > head)
    # Unsigned indices spare the kernels numba's test for negative ones.
    indices = (first, upper, lower, first_below, below, arcs, slot, rank[tails])
    return Hierarchy(rank.astype(np.uint32), terminals, *(a.astype(np.uint32) for a in indices))


def _neighbour_lists(vertices: int, tail: np.ndarray, head: np.ndarray) -> Elimination:
    both = _distinct(np.concatenate([tail << 32 | head, head << 32 | tail]))
    degree = np.bincount(both >> 32, minlength=vertices)
    pool = np.empty(ROOM * (vertices + len(tail)), np.uint32)
    pool[: len(both)] = both & WHOLE
    rings = np.arange(2 * vertices + 1)
    seen = np.zeros(vertices, np.int64)
    return Elimination(pool, offsets(degree), degree, degree.copy(), rings, rings.copy(), seen)


def _distinct(keys: np.ndarray) -> np.ndarray:
    keys.sort()  # Several times as fast as the hashing of `numpy.unique`.
    return keys[np.diff(keys, prepend=-1) > 0]


def customise(hierarchy: Hierarchy, cost: np.ndarray) -> Shortcuts:
    """Weigh the shortcuts for these arc costs."""
    size = 2 * len(hierarchy.upper)
    shortcuts = Shortcuts(np.full(size, np.inf), np.empty((size, 2), np.uint32))
    _weigh(hierarchy, cost, shortcuts, np.empty(len(hierarchy.rank), np.uint32))
    return shortcuts


@kernel
def _weigh(graph: Hierarchy, cost: np.ndarray, shortcuts: Shortcuts, climb: np.ndarray) -> None:
    weight, parts = shortcuts
    for k, arc in enumerate(graph.arcs):
        slot = graph.slot[k]
        if cost[arc] < weight[slot]:
            weight[slot], parts[slot, 0], parts[slot, 1] = cost[arc], arc, WHOLE
    for middle in range(graph.terminals, len(graph.rank)):
        for edge in range(graph.first[middle], graph.first[middle + 1]):
            climb[graph.upper[edge]] = edge + edge
        # Each triangle low < middle < high offers a way between middle and high through low.
        for near in graph.below[graph.first_below[middle] : graph.first_below[middle + 1]]:
            to_middle, from_middle = weight[2 * near], weight[2 * near + 1]
            for far in range(np.uint32(near + 1), graph.first[graph.lower[near] + 1]):
                up, far_up = climb[graph.upper[far]], np.uint32(far + far)
                down, far_down = np.uint32(up + 1), np.uint32(far_up + 1)
                offered = from_middle + weight[far_up]
                if offered < weight[up]:
                    weight[up], parts[up, 0], parts[up, 1] = offered, 2 * near + 1, far_up
                offered = weight[far_down] + to_middle
                if offered < weight[down]:
                    weight[down], parts[down, 0], parts[down, 1] = offered, far_down, 2 * near
