"""The blocks of the default method: shifts of flow between the stored paths of a pair.

Only pairs with a choice take part, and of their paths only the links that they do not all share.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aplin.engine import MOVED, STUCK
from aplin.runtime import compiled, jitable, kernel

from .._ragged import offsets
from .._routing._paths import Paths, part, sum_over
from ._links import Constant, Direction, Links, descend, make_direction

#: A difference of costs below this share of them is rounding.
ROUNDING = 4e-16


class Menu(NamedTuple):
    """One shard's pairs with a choice, and their options."""

    pair: np.ndarray  # (choices,)
    options: np.ndarray  # (choices,): how many.
    path: np.ndarray  # (options,)
    size: np.ndarray  # (options,): how many links.
    offset: np.ndarray  # (options,): the part of the cost that no flow changes.
    links: np.ndarray


class Tariff(NamedTuple):
    """What a class pays on each arc whatever the flow, and where time comes on top."""

    constant: np.ndarray
    varies: np.ndarray


def make_menu(paths: Paths, tariff: Tariff) -> Menu:
    counts = np.diff(paths.first)
    pair = np.flatnonzero(counts > 1)
    options = counts[pair]
    total = options.sum()
    path, size = np.empty((2, total), np.int64)
    links = np.empty(len(paths.arcs), np.uint32)
    menu = Menu(pair, options, path, size, np.empty(total), links)
    used = _fill_menu(paths, tariff, np.zeros(len(tariff.varies), np.int64), menu)
    return menu._replace(links=links[:used].copy())


@kernel
def _fill_menu(paths: Paths, tariff: Tariff, users: np.ndarray, menu: Menu) -> int:
    option = used = 0
    for pair in menu.pair:
        low, high = paths.first[pair], paths.first[pair + 1]
        front, back = _shared_ends(paths, low, high)
        for path in range(low, high):
            for arc in paths.arcs[paths.start[path] + front : paths.start[path + 1] - back]:
                # Counts start from `low`, above all that earlier pairs left, so none is cleared.
                users[arc] = max(users[arc], low) + 1
        for path in range(low, high):
            begin, offset = used, 0.0
            for arc in paths.arcs[paths.start[path] + front : paths.start[path + 1] - back]:
                if users[arc] < high:
                    offset += tariff.constant[arc]
                    menu.links[used] = arc
                    used += tariff.varies[arc]
            menu.path[option], menu.size[option], menu.offset[option] = path, used - begin, offset
            option += 1
    return used


@jitable
def _shared_ends(paths: Paths, low: int, high: int) -> tuple[int, int]:
    """Return how many arcs all these paths share at the front, and at the back."""
    one = paths.arcs[part(paths.start, low)]
    front = back = len(one)
    for path in range(low + 1, high):
        other = paths.arcs[part(paths.start, path)]
        same, most = 0, min(front, len(other))
        while same < most and one[same] == other[same]:
            same += 1
        front, same, most = same, 0, min(back, len(other))
        while same < most and one[len(one) - 1 - same] == other[len(other) - 1 - same]:
            same += 1
        back = same
    return front, back


@compiled
class Choices(NamedTuple):
    """The menus of all shards. A block is a pair with a choice."""

    network: Links
    first: np.ndarray  # (choices + 1,): the options of each.
    start: np.ndarray  # (options + 1,): the links of each.
    links: np.ndarray
    offset: np.ndarray
    flow: np.ndarray  # (options,)
    cost: np.ndarray  # (options,): as `gap` last found it.
    direction: Direction
    side: np.ndarray  # Scratch for each link, zero between steps.

    def gap(self, block: int) -> float:
        low, high = self.first[block], self.first[block + 1]
        least, gap = np.inf, 0.0
        if high == low + 2:  # By far the most common, and quicker without loops.
            time = self.network.time
            one = self.cost[low] = self.offset[low] + sum_over(time, self.links, self.start, low)
            two = self.cost[low + 1] = self.offset[low + 1] + sum_over(
                time, self.links, self.start, low + 1
            )
            return max(self.flow[low] * (one - two), self.flow[low + 1] * (two - one))
        for option in range(low, high):
            cost = self.offset[option] + sum_over(self.network.time, self.links, self.start, option)
            self.cost[option] = cost
            least = min(least, cost)
        for option in range(low, high):
            gap += self.flow[option] * (self.cost[option] - least)
        return gap

    def cheapest(self, block: int) -> int:
        cheap = self.first[block]
        for option in range(cheap + 1, self.first[block + 1]):
            if self.cost[option] < self.cost[cheap]:
                cheap = option
        return cheap

    def step(self, block: int) -> int:
        """Shift flow to the cheapest path from the one that wastes most, by Newton's rule."""
        low, high = self.first[block], self.first[block + 1]
        cheap = dear = self.cheapest(block)
        most = 0.0
        for option in range(low, high):
            waste = self.flow[option] * (self.cost[option] - self.cost[cheap])
            if waste > most:
                dear, most = option, waste
        saving = self.cost[dear] - self.cost[cheap]
        if not saving > ROUNDING * self.cost[dear]:
            return STUCK
        size, curvature = self.aim(dear, cheap, high - low > 2)
        length = min(self.flow[dear], saving / curvature) if curvature > 0 else self.flow[dear]
        rest = Constant(self.offset[cheap] - self.offset[dear])
        length = descend(self.network, self.direction, size, rest, saving, length)
        self.flow[dear] -= length
        self.flow[cheap] += length
        return MOVED if length > 0 else STUCK

    def aim(self, dear: int, cheap: int, may_overlap: bool) -> tuple[int, float]:
        """Set `direction`. Return its size, and the objective's curvature along it."""
        ends = ((dear, -1), (cheap, 1))
        if may_overlap:
            for option, rate in ends:
                for link in self.links[part(self.start, option)]:
                    self.side[link] += rate
        size, curvature = 0, 0.0
        for option, rate in ends:
            for link in self.links[part(self.start, option)]:
                if not may_overlap or self.side[link] != 0:
                    self.side[link] = 0
                    self.direction.link[size], self.direction.rate[size] = link, rate
                    curvature += self.network.table[link]["slope"]
                    size += 1
        return size, curvature


def make_choices(network: Links, menus: Sequence[Menu], flow: np.ndarray) -> Choices:
    arcs = len(network.time)
    return Choices(
        network,
        offsets(np.concatenate([menu.options for menu in menus])),
        offsets(np.concatenate([menu.size for menu in menus])),
        np.concatenate([menu.links for menu in menus]),
        np.concatenate([menu.offset for menu in menus]),
        flow,
        np.empty(len(flow)),
        make_direction(arcs),
        np.zeros(arcs, np.int8),
    )
