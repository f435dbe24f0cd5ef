"""The oracle (29): shortest paths, by sweeps over a hierarchy or by Dijkstra's method."""

from typing import NamedTuple

import numpy as np

from aplin.runtime import compiled, jitable, kernel

from ._hierarchy import WHOLE, Hierarchy, Shortcuts
from ._lanes import LANES, empty_rows, pull, push
from ._paths import NewPaths

#: A path is new if it is cheaper than this share of the best known; less may be rounding.
CHEAPER = 1 - 2e-15
#: Marks of a vertex: above an origin of the batch, above a destination.
CLIMBED, DESCENDED = 1, 2


class Pairs(NamedTuple):
    """Origin–destination pairs as vertices, grouped by origin."""

    source: np.ndarray  # (origins,)
    first: np.ndarray  # (origins + 1,): the pairs of each origin.
    sink: np.ndarray  # (pairs,)


class Tree(NamedTuple):
    """The last arc of a shortest path to each vertex, and the vertex that it comes from."""

    arc: np.ndarray
    parent: np.ndarray


class Star(NamedTuple):
    """The open arcs that leave each vertex."""

    first: np.ndarray
    arc: np.ndarray
    head: np.ndarray


@compiled
class Sweeper(NamedTuple):
    """Searches from `LANES` origins at once: up the hierarchy, then down to their destinations."""

    graph: Hierarchy
    shortcuts: Shortcuts
    label: np.ndarray  # (vertices, LANES)
    via: np.ndarray  # (vertices, LANES): the shortcut that gave the label.
    mark: np.ndarray
    climbed: np.ndarray  # Scratch lists of vertices.
    descended: np.ndarray
    tree: Tree
    traced_for: np.ndarray  # The last pair whose path set the vertex's entry in `tree`.
    width: int

    def vertex(self, vertex: int) -> int:
        return self.graph.rank[vertex]

    def distance(self, sink: int, lane: int) -> float:
        return self.label[self.graph.rank[sink], lane]

    def search(self, pairs: Pairs, begin: int, end: int) -> None:
        graph, weight = self.graph, self.shortcuts.weight
        for source in pairs.source[begin:end]:
            self.mark[graph.rank[source]] |= CLIMBED
        for sink in pairs.sink[pairs.first[begin] : pairs.first[end]]:
            self.mark[graph.rank[sink]] |= DESCENDED
        climbs, descents = self.list_marked()
        for low in self.climbed[:climbs]:
            for lane in range(LANES):
                self.label[low, lane] = np.inf
        for lane, source in enumerate(pairs.source[begin:end]):
            self.label[graph.rank[source], lane] = 0.0
        for low in self.climbed[:climbs]:
            push(self.label, self.via, graph.upper, weight, low, self.edges(low))
        for k in range(descents - 1, -1, -1):
            low = self.descended[k]
            climbed = self.mark[low] != DESCENDED
            pull(self.label, self.via, graph.upper, weight, low, self.edges(low), climbed)
        for vertex in range(len(self.mark)):
            self.mark[vertex] = 0

    def edges(self, vertex: int) -> tuple[np.int64, np.int64]:
        return np.int64(self.graph.first[vertex]), np.int64(self.graph.first[vertex + 1])

    def list_marked(self) -> tuple[int, int]:
        """List the marked vertices and all above them, by rank."""
        graph = self.graph
        for vertex in range(graph.terminals):
            if self.mark[vertex]:
                for higher in graph.upper[graph.first[vertex] : graph.first[vertex + 1]]:
                    self.mark[higher] |= self.mark[vertex]
        climbs = descents = 0
        for vertex, mark in enumerate(self.mark):
            # The vertex's other higher neighbours are its parent's too. No branch: it would miss.
            self.mark[graph.parent[vertex]] |= mark
            self.climbed[climbs] = self.descended[descents] = vertex
            climbs += (mark & CLIMBED) != 0
            descents += (mark & DESCENDED) != 0
        return climbs, descents

    def trace(self, source: int, vertex: int, lane: int, first_pair: int, pair: int) -> None:
        """Unpack shortcuts back from `vertex` until the path meets the origin's tree so far.

        A loop of zero cost overwrites the entry at which it began, and so drops out.
        """
        parts, stack, depth = self.shortcuts.parts, self.climbed, 0
        while vertex != source and not first_pair <= self.traced_for[vertex] < pair:
            if depth == 0:
                shortcut = self.via[vertex, lane]
            else:
                depth -= 1
                shortcut = stack[depth]
            while parts[shortcut] & WHOLE != WHOLE:
                stack[depth] = parts[shortcut] >> 32
                shortcut = np.uint32(parts[shortcut] & WHOLE)
                depth += 1
            arc = np.uint32(parts[shortcut] >> 32)
            self.traced_for[vertex] = pair
            self.tree.arc[vertex], self.tree.parent[vertex] = arc, self.graph.tail[arc]
            vertex = self.graph.tail[arc]


def make_sweeper(graph: Hierarchy, shortcuts: Shortcuts) -> Sweeper:
    size = len(graph.rank)
    climbed, descended, arc, parent = np.empty((4, size + 1), np.uint32)
    label, via = empty_rows(size, np.float64), empty_rows(size, np.uint32)
    mark, traced_for = np.zeros(size, np.uint8), np.full(size, -1, np.int32)
    tree = Tree(arc, parent)
    return Sweeper(graph, shortcuts, label, via, mark, climbed, descended, tree, traced_for, LANES)


@compiled
class Dijkstra(NamedTuple):
    """Searches from one origin, until its destinations are settled."""

    star: Star
    label: np.ndarray
    wanted: np.ndarray
    keys: np.ndarray  # A binary heap, which may hold a vertex several times.
    items: np.ndarray
    tree: Tree
    cost: np.ndarray
    width: int

    def vertex(self, vertex: int) -> int:
        return vertex

    def distance(self, sink: int, lane: int) -> float:
        return self.label[sink]

    def search(self, pairs: Pairs, begin: int, end: int) -> None:
        self.reach(pairs.source[begin], pairs.sink[pairs.first[begin] : pairs.first[end]])

    def trace(self, source: int, vertex: int, lane: int, first_pair: int, pair: int) -> None:
        """The search has left the whole tree."""

    def reach(self, source: int, sinks: np.ndarray) -> None:
        star, label = self.star, self.label
        for vertex in range(len(label)):
            label[vertex], self.wanted[vertex] = np.inf, False
        for sink in sinks:
            self.wanted[sink] = True
        label[source], left = 0.0, len(sinks)
        size = self.offer(0, 0.0, source)
        while size > 0 and left > 0:
            distance, tail = self.keys[0], self.items[0]
            size = self.pop(size)
            if distance > label[tail]:
                continue
            left -= self.wanted[tail]
            for k in range(star.first[tail], star.first[tail + 1]):
                head, offered = star.head[k], distance + self.cost[star.arc[k]]
                if offered < label[head]:
                    label[head] = offered
                    self.tree.arc[head], self.tree.parent[head] = star.arc[k], tail
                    size = self.offer(size, offered, head)

    def offer(self, size: int, key: float, item: int) -> int:
        hole = size
        while hole > 0 and self.keys[(hole - 1) >> 1] > key:
            above = (hole - 1) >> 1
            self.keys[hole], self.items[hole] = self.keys[above], self.items[above]
            hole = above
        self.keys[hole], self.items[hole] = key, item
        return size + 1

    def pop(self, size: int) -> int:
        last, hole = size - 1, 0
        while 2 * hole + 1 < last:
            child = 2 * hole + 1
            child += self.keys[child + 1] < self.keys[child]
            if self.keys[child] >= self.keys[last]:
                break
            self.keys[hole], self.items[hole] = self.keys[child], self.items[child]
            hole = child
        self.keys[hole], self.items[hole] = self.keys[last], self.items[last]
        return last


def make_dijkstra(star: Star, cost: np.ndarray) -> Dijkstra:
    size, heap = len(star.first) - 1, len(star.arc) + 1
    tree = Tree(*np.empty((2, size), np.uint32))
    keys, items = np.empty(heap), np.empty(heap, np.uint32)
    return Dijkstra(star, np.empty(size), np.empty(size, bool), keys, items, tree, cost, 1)


class Wish(NamedTuple):
    """Which shortest paths to return: those that save enough against the best known."""

    best: np.ndarray  # (pairs,): infinite where no path is known.
    volume: np.ndarray  # (pairs,)
    share: float  # Of the mean saving, volume × (best − shortest), among the batch's pairs.


@kernel
def find_paths(
    finder: Sweeper | Dijkstra, pairs: Pairs, wish: Wish, shortest: np.ndarray, new: NewPaths
) -> int:
    """Fill in `shortest` and `new`. Return the number of new paths, or −1 if they do not fit."""
    count = used = new.start[0] = 0
    for begin in range(0, len(pairs.source), finder.width):
        end = min(begin + finder.width, len(pairs.source))
        finder.search(pairs, begin, end)
        floor = wish.share * _read_labels(finder, pairs, begin, end, wish, shortest)
        for origin in range(begin, end):
            source = finder.vertex(pairs.source[origin])
            for pair in range(pairs.first[origin], pairs.first[origin + 1]):
                if not shortest[pair] < CHEAPER * wish.best[pair]:
                    continue
                if wish.volume[pair] * (wish.best[pair] - shortest[pair]) < floor:
                    if wish.volume[pair] > 0:
                        continue
                if used + len(finder.tree.arc) > len(new.arcs):
                    return -1
                sink = finder.vertex(pairs.sink[pair])
                finder.trace(source, sink, origin - begin, pairs.first[origin], pair)
                used += walk_back(finder.tree, source, sink, new.arcs[used:])
                new.pair[count], new.start[count + 1] = pair, used
                count += 1
    return count


@jitable
def _read_labels(
    finder: Sweeper | Dijkstra, pairs: Pairs, begin: int, end: int, wish: Wish, shortest: np.ndarray
) -> float:
    """Fill in `shortest` for a batch of origins, and return the mean saving."""
    total = 0.0
    for origin in range(begin, end):
        for pair in range(pairs.first[origin], pairs.first[origin + 1]):
            shortest[pair] = finder.distance(pairs.sink[pair], origin - begin)
            if wish.best[pair] < np.inf:
                total += wish.volume[pair] * (wish.best[pair] - shortest[pair])
    return total / (pairs.first[end] - pairs.first[begin])


@jitable
def walk_back(tree: Tree, source: int, vertex: int, arcs: np.ndarray) -> int:
    """Write the tree's path to `vertex`, last arc first, and return its length."""
    length = 0
    while vertex != source:
        arcs[length] = tree.arc[vertex]
        vertex = tree.parent[vertex]
        length += 1
    return length
