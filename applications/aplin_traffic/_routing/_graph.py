"""The graph that is searched. Its first arcs are the network's links, in their order.

A node that no route may pass becomes two vertices. A node with turn rules gets a vertex for each
link that touches it, and an arc for each turn. Any other node is one vertex, and costs nothing.
"""

from typing import TYPE_CHECKING

import numpy as np

from .._ragged import Groups, lookup, offsets, owners
from ._paths import Paths, select
from ._search import Star

if TYPE_CHECKING:
    from .._model._network import Network


class SearchGraph:
    """Places are where trips begin and end: the nodes, then the zones that have several.

    Attributes:
        tail, head: The vertices of each arc.
        penalty: The cost of each arc that is a turn; 0 for the others.
        source, sink: The vertices of each place.
        turns: The link before, the link after and the arc of each turn that has one.
    """

    def __init__(self, network: "Network") -> None:
        tail, head, nodes = network._tail, network._head, len(network._nodes)
        self.links = len(tail)
        self.vertices = nodes
        self._arcs: list[tuple[np.ndarray, ...]] = []
        self.source, self.sink = np.arange(nodes), np.arange(nodes)
        before, after, penalty = network._turns
        ruled = np.zeros(nodes, bool)
        ruled[head[before]] = True
        ruled &= network._through
        split = np.flatnonzero(ruled | ~network._through)
        self.sink[split] = self._add_vertices(len(split))
        leaves, enters = tail.copy(), self.sink[head]
        self._add_arcs(leaves, enters)
        self.turns = np.empty((3, 0), np.int64)
        if ruled.any():
            out, into = np.flatnonzero(ruled[tail]), np.flatnonzero(ruled[head])
            leaves[out], enters[into] = self._add_vertices(len(out)), self._add_vertices(len(into))
            which, following = Groups(tail, nodes).join(head[into])
            previous = into[which]
            rule = lookup(before << 32 | after, previous << 32 | following)
            arcs = self.links + np.arange(len(rule))
            self.turns = np.array([previous, following, arcs])
            self._add_arcs(enters[previous], leaves[following], np.append(penalty, 0.0)[rule])
            self._add_arcs(tail[out], leaves[out])
            self._add_arcs(enters[into], self.sink[head[into]])
        if network._areas:
            area = network._area_of
            source, sink = self._add_vertices(2 * network._areas).reshape(2, -1)
            self.source, self.sink = np.append(self.source, source), np.append(self.sink, sink)
            out, into = area[tail] >= 0, area[head] >= 0
            self._add_arcs(*np.unique([source[area[tail[out]]], leaves[out]], axis=1))
            self._add_arcs(*np.unique([enters[into], sink[area[head[into]]]], axis=1))
        self.tail, self.head, self.penalty = map(np.concatenate, zip(*self._arcs))

    def _add_vertices(self, count: int) -> np.ndarray:
        self.vertices += count
        return np.arange(self.vertices - count, self.vertices)

    def _add_arcs(self, tail: np.ndarray, head: np.ndarray, cost: np.ndarray | None = None) -> None:
        self._arcs.append((tail, head, np.zeros(len(tail)) if cost is None else cost))

    def star(self, arcs: np.ndarray) -> Star:
        groups = Groups(self.tail[arcs], self.vertices)
        arcs = arcs[groups.order]
        return Star(*(part.astype(np.uint32) for part in (groups.begins, arcs, self.head[arcs])))

    def links_only(self, paths: Paths) -> Paths:
        """Return the paths without the arcs that are no links."""
        if len(self.tail) == self.links:
            return paths
        real = paths.arcs < self.links
        return paths._replace(start=offsets(real)[paths.start], arcs=paths.arcs[real])

    def embed(self, paths: Paths, source: np.ndarray, sink: np.ndarray, cost: np.ndarray) -> Paths:
        """Undo `links_only`, for pairs with these ends. Paths that cannot be driven are dropped.

        No path is empty, and an arc from `links` on stands for a link that is gone.
        """
        if len(paths.flow) == 0:
            return paths
        pair, begins, ends = owners(paths.first), paths.start[:-1], paths.start[1:]
        gone = paths.arcs >= self.links
        arcs = np.where(gone, 0, paths.arcs).astype(np.uint32)
        # Paths run backwards: each link must enter where the one stored before it leaves.
        leaves, enters = self.tail[arcs], self.head[arcs]
        onward = np.roll(leaves, 1)
        onward[begins] = sink[pair]
        inner = np.flatnonzero(enters != onward)
        outer = np.flatnonzero(leaves[ends - 1] != source[pair])
        tails = np.concatenate([source[pair[outer]], enters[inner]])
        heads = np.concatenate([leaves[ends[outer] - 1], onward[inner]])
        bridge = lookup((self.tail << 32 | self.head)[self.links :], tails << 32 | heads)
        bridged = np.concatenate([outer, np.searchsorted(ends, inner, side="right")])
        broken = np.logical_or.reduceat(gone | np.isinf(cost)[arcs], begins)
        bridge = np.where(bridge < 0, len(cost), bridge + self.links)
        broken[bridged[np.isinf(np.append(cost, np.inf)[bridge])]] = True
        arcs = np.insert(arcs, np.concatenate([ends[outer], inner]), bridge)
        start = paths.start + offsets(np.bincount(bridged, minlength=len(pair)))
        whole = paths._replace(start=start, arcs=arcs)
        return select(whole, ~broken) if broken.any() else whole
