"""The steps of the paper's own methods: toward the oracle's answer (29), not between paths."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aplin.engine import HALT, MOVED, STUCK
from aplin.runtime import compiled

from .._ragged import owners
from .._routing._paths import Paths, part, sum_over, take
from .._routing._search import Dijkstra, walk_back
from ._elastic import Curves, Stretch, demand_gap, newton_length, within_reach
from ._links import Direction, Links, descend

#: Halvings in the line search of the classical method: enough for steps as short as 1e-12.
BISECTIONS = 60


class Chains(NamedTuple):
    """Paths that can be added to: those of a pair are chained, and there is room for more."""

    head: np.ndarray  # (pairs,): a path, or −1.
    after: np.ndarray  # (room,): the pair's next path, or −1.
    pair: np.ndarray  # (room,): −1 while unused.
    start: np.ndarray
    arcs: np.ndarray
    flow: np.ndarray
    used: np.ndarray  # One number: the paths so far.


def chain(paths: Paths, vertices: int) -> Chains:
    count = len(paths.flow)
    room = count + 16
    pair = np.pad(owners(paths.first), (0, room), constant_values=-1)
    after = np.where(pair == np.roll(pair, -1), np.arange(1, count + room + 1), -1)
    head = np.where(np.diff(paths.first) > 0, paths.first[:-1], -1)
    start, flow = np.pad(paths.start, (0, room)), np.pad(paths.flow, (0, room))
    arcs = np.pad(paths.arcs, (0, len(paths.arcs) + 4 * vertices))
    return Chains(head, after, pair, start, arcs, flow, np.array([count]))


def unchain(chains: Chains) -> Paths:
    order = np.argsort(chains.pair[: chains.used[0]], kind="stable")
    loose = Paths(chains.head, chains.start, chains.arcs, chains.flow)
    return take(loose, order, chains.pair[order], len(chains.head))


class Ends(NamedTuple):
    """Of each pair."""

    source: np.ndarray
    sink: np.ndarray
    vehicle: np.ndarray  # Its class.


@compiled
class Travellers(NamedTuple):
    """A block is a pair. Its gap costs a shortest-path search."""

    network: Links
    extra: np.ndarray  # (classes, arcs): costs other than time.
    finder: Dijkstra
    ends: Ends
    paths: Chains
    curves: Curves
    served: np.ndarray
    direction: Direction
    rate: np.ndarray  # Scratch for each arc: NaN unless it is in `direction`.

    def gap(self, pair: int) -> float:
        finder, paths, extra = self.finder, self.paths, self.extra[self.ends.vehicle[pair]]
        path = paths.head[pair]
        if path < 0:
            return 0.0
        for arc in range(len(extra)):
            finder.cost[arc] = self.network.time[arc] + extra[arc]
        finder.reach(self.ends.source[pair], self.ends.sink[pair : pair + 1])
        cost, gap = finder.label[self.ends.sink[pair]], 0.0
        while path >= 0:
            gap += paths.flow[path] * (sum_over(finder.cost, paths.arcs, paths.start, path) - cost)
            path = paths.after[path]
        if self.curves.is_elastic(pair):
            volume, wanted = self.served[pair], self.curves.wanted(pair, cost)
            price = self.curves.price(pair, volume, wanted > volume)
            gap += demand_gap(volume, wanted, cost, price)
        return gap

    def step(self, pair: int) -> int:
        paths, cost = self.paths, self.finder.label[self.ends.sink[pair]]
        if cost == np.inf:
            return STUCK
        target = self.store_shortest(pair)
        if target < 0:
            return HALT
        goal = volume = self.served[pair]
        if self.curves.is_elastic(pair):
            goal = within_reach(volume, self.curves.wanted(pair, cost))
        size = self.aim(pair, target, goal)
        slope = constant = curvature = 0.0
        for k in range(size):
            link = self.direction.link[k]
            rate = self.direction.rate[k] = self.rate[link]
            self.rate[link] = np.nan
            slope += rate * self.network.time[link]
            constant += rate * self.extra[self.ends.vehicle[pair], link]
            curvature += rate * rate * self.network.table[link]["slope"]
        stretch = Stretch(self.curves, pair, volume, goal, 1.0, constant)
        at_start = stretch.slope(0.0)
        saving = -slope - at_start
        if not saving > 0:
            return STUCK
        length = newton_length(1.0, saving, curvature, stretch.slope(1.0) - at_start)
        length = descend(self.network, self.direction, size, stretch, saving, length)
        path = paths.head[pair]
        while path >= 0:
            paths.flow[path] *= 1 - length
            path = paths.after[path]
        paths.flow[target] += length * goal
        self.served[pair] = stretch.volume(length)
        return MOVED if length > 0 else STUCK

    def store_shortest(self, pair: int) -> int:
        """Return the stored path that the search has just found, or −1 if there is no room."""
        paths, new = self.paths, self.paths.used[0]
        free = paths.arcs[paths.start[new] :]
        if new == len(paths.flow) or len(free) < len(self.finder.label):
            return -1
        size = walk_back(self.finder.tree, self.ends.source[pair], self.ends.sink[pair], free)
        path = paths.head[pair]
        while path >= 0:
            known, same = paths.arcs[part(paths.start, path)], 0
            while same < min(size, len(known)) and known[same] == free[same]:
                same += 1
            if same == size == len(known):
                return path
            path = paths.after[path]
        paths.start[new + 1], paths.pair[new] = paths.start[new] + size, pair
        paths.after[new], paths.head[pair] = paths.head[pair], new
        paths.used[0] += 1
        return new

    def aim(self, pair: int, target: int, goal: float) -> int:
        """List the arcs of the pair's paths with their `rate`, and return how many there are."""
        size, path = 0, self.paths.head[pair]
        while path >= 0:
            change = (goal if path == target else 0.0) - self.paths.flow[path]
            for arc in self.paths.arcs[part(self.paths.start, path)]:
                if np.isnan(self.rate[arc]):
                    self.direction.link[size], self.rate[arc] = arc, 0.0
                    size += 1
                self.rate[arc] += change
            path = self.paths.after[path]
        return size


def line_search(slope: Callable[[float], float]) -> float:
    """Return a length from 0 to 1 up to which the rising function `slope` is not positive."""
    low, high = 0.0, 1.0
    if slope(high) <= 0:
        return high
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if slope(middle) <= 0 else (low, middle)
        if high - low < 1e-3 * low:
            break
    return low
