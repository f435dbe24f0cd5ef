"""The blocks of the default method under elastic demand: route choices, and whether to travel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aplin.engine import MOVED, STUCK
from aplin.runtime import compiled, kernel

from .._ragged import offsets
from .._routing._paths import Paths, part, sum_over
from ._choices import ROUNDING, Choices, Menu, Tariff
from ._elastic import Curves, Stretch, Verdicts, demand_gap, newton_length, within_reach
from ._links import NEAR, descend


class Trunks(NamedTuple):
    """For each pair of a shard, what all its paths share. It is empty if the demand is fixed."""

    size: np.ndarray
    offset: np.ndarray
    links: np.ndarray


def make_trunks(paths: Paths, tariff: Tariff, menu: Menu, elastic: np.ndarray) -> Trunks:
    pairs = len(elastic)
    links = np.empty(len(paths.arcs) + 1, np.uint32)
    trunks = Trunks(np.zeros(pairs, np.int64), np.zeros(pairs), links)
    used = _fill_trunks(paths, tariff._replace(varies=tariff.varies.copy()), menu, elastic, trunks)
    return trunks._replace(links=links[:used])


@kernel
def _fill_trunks(paths: Paths, tariff: Tariff, menu: Menu, elastic: np.ndarray, out: Trunks) -> int:
    """A trunk is the pair's first path less that path's option, whose links are hidden in turn."""
    used = option = listed = 0
    for pair in range(len(elastic)):
        count = paths.first[pair + 1] - paths.first[pair]
        own = menu.links[listed : listed + (menu.size[option] if count > 1 else 0)]
        if elastic[pair] and count > 0:
            begin, offset = used, -menu.offset[option] if count > 1 else 0.0
            for link in own:
                tariff.varies[link] = False
            for arc in paths.arcs[part(paths.start, paths.first[pair])]:
                offset += tariff.constant[arc]
                out.links[used] = arc
                used += tariff.varies[arc]
            for link in own:
                tariff.varies[link] = True
            out.size[pair], out.offset[pair] = used - begin, offset
        for _ in range(count if count > 1 else 0):
            listed += menu.size[option]
            option += 1
    return used


@compiled
class Trips(NamedTuple):
    """Block p is the demand of pair p, and the blocks after the pairs are `choices`."""

    choices: Choices
    curves: Curves
    served: np.ndarray
    choice: np.ndarray  # (pairs,): its block in `choices`, or −1 if it has one path.
    start: np.ndarray  # (pairs + 1,): the links of each trunk.
    links: np.ndarray
    offset: np.ndarray
    price: np.ndarray  # (pairs,): the tangent of each demand, which spares `gap` its powers:
    response: np.ndarray  # τ and −1 / τ′, or NaN if it is not smooth there.
    found: np.ndarray  # Left by `gap`: the least cost, v̄ and τ.

    def gap(self, block: int) -> float:
        choices, pairs = self.choices, len(self.served)
        choice = block - pairs if block >= pairs else self.choice[block]
        gap = choices.gap(choice) if choice >= 0 else 0.0
        if block >= pairs:
            return gap
        cost = self.offset[block] + sum_over(choices.network.time, self.links, self.start, block)
        if choice >= 0:
            cost += choices.cost[choices.cheapest(choice)]
        volume, price = self.served[block], self.price[block]
        wanted = volume + self.response[block] * (price - cost)
        # The test fails by itself where there is no tangent.
        if not (abs(wanted - volume) < NEAR * volume and abs(price - cost) < NEAR * cost):
            wanted = self.curves.wanted(block, cost)
            price = self.curves.price(block, volume, wanted > volume)
        self.found[0], self.found[1], self.found[2] = cost, wanted, price
        return demand_gap(volume, wanted, cost, price)

    def step(self, block: int) -> int:
        if block >= len(self.served):
            return self.choices.step(block - len(self.served))
        return self.step_demand(block)

    def step_demand(self, pair: int) -> int:
        """Add trips to the cheapest path, or take them off the busiest, toward the demand v̄."""
        choices, volume = self.choices, self.served[pair]
        cost, wanted, price = self.found[0], self.found[1], self.found[2]
        rate = 1.0 if wanted > volume else -1.0
        goal = self.curves.next_stop(pair, volume, within_reach(volume, wanted))
        size, curvature = self.aim(self.links[part(self.start, pair)], 0, rate)
        option, constant, saving = -1, self.offset[pair], rate * (price - cost)
        choice = self.choice[pair]
        if choice >= 0:
            option = cheap = choices.cheapest(choice)
            if rate < 0:
                for other in range(choices.first[choice], choices.first[choice + 1]):
                    if choices.flow[other] > choices.flow[option]:
                        option = other
                goal = max(goal, volume - choices.flow[option])
                saving += choices.cost[option] - choices.cost[cheap]
            size, more = self.aim(choices.links[part(choices.start, option)], size, rate)
            curvature, constant = curvature + more, constant + choices.offset[option]
        if goal == volume or not saving > ROUNDING * cost:
            return STUCK
        full = abs(goal - volume)
        free = goal == wanted and self.curves.is_smooth_at(pair, goal)
        last = cost if free else self.curves.price(pair, goal, rate < 0)
        length = newton_length(full, saving, curvature, abs(price - last))
        stretch = Stretch(self.curves, pair, volume, goal, full, rate * constant)
        length = descend(choices.network, choices.direction, size, stretch, saving, length)
        self.served[pair] = stretch.volume(length)
        self.price[pair] = self.curves.exchange[0]
        self.response[pair] = self.curves.response(pair, self.served[pair], self.price[pair])
        if option >= 0:
            choices.flow[option] = max(choices.flow[option] + rate * length, 0.0)
        return MOVED if self.served[pair] != volume else STUCK

    def aim(self, links: np.ndarray, size: int, rate: float) -> tuple[int, float]:
        """Append to the direction. Return its new size, and the curvature of these links."""
        direction, curvature = self.choices.direction, 0.0
        for link in links:
            direction.link[size], direction.rate[size] = link, rate
            curvature += self.choices.network.table[link]["slope"]
            size += 1
        return size, curvature


def make_trips(
    choices: Choices,
    curves: Curves,
    served: np.ndarray,
    verdicts: Verdicts,
    chosen: np.ndarray,
    parts: Sequence[Trunks],
) -> Trips:
    """`chosen` holds the pair of each block of `choices`."""
    choice = np.full(len(served), -1)
    choice[chosen] = np.arange(len(chosen))
    size, offset, links = map(np.concatenate, zip(*parts))
    return Trips(
        choices,
        curves,
        served,
        choice,
        offsets(size),
        links,
        offset,
        verdicts.price,
        verdicts.response,
        np.empty(3),
    )
