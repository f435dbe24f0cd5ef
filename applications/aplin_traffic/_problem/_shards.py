"""How pricing divides: by origins, within one class.

An `Oracle` is what the pool holds. Its `Share` holds the paths and flows, and stays with the solve.
"""

import uuid
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aplin.runtime import kernel

from .._ragged import owners
from .._routing._hierarchy import Hierarchy, Shortcuts, customise
from .._routing._paths import NewPaths, Paths, Survey, load, merge, no_paths, select, survey
from .._routing._search import CHEAPER, Pairs, Star, Wish, find_paths, make_dijkstra, make_sweeper
from ._choices import Menu, Tariff, make_menu
from ._trips import Trunks, make_trunks

#: Arcs set aside for each path to be found, as a multiple of √vertices. Pages that are not written
#: to cost nothing, and too few mean searching again.
PATH_ROOM = 4


class Prices(NamedTuple):
    """What a class pays on each arc, and on each shortcut if there is a hierarchy."""

    cost: np.ndarray
    shortcuts: Shortcuts | None


def make_prices(graph: Hierarchy | Star, cost: np.ndarray, earlier: Prices | None = None) -> Prices:
    if isinstance(graph, Star):
        return Prices(cost, None)
    return Prices(cost, customise(graph, cost, earlier.shortcuts if earlier else None))


class Ledger:
    """The shortest path of each pair as a worker last reported it. Both ends keep one."""

    def __init__(self, pairs: int) -> None:
        self.paths = no_paths(pairs)
        self.receipt = ""

    def enter(self, new: NewPaths, receipt: str) -> None:
        replaced = np.zeros(len(self.paths.first) - 1, bool)
        replaced[new.pair] = True
        self.paths = merge(self.paths, ~replaced[owners(self.paths.first)], new)
        self.receipt = receipt


class Oracle:
    """Finds the shortest paths of some origins."""

    def __init__(self, graph: Hierarchy | Star, pairs: Pairs) -> None:
        self.graph = graph
        self.pairs = pairs
        self.ledger: Ledger | None = None

    def search(self, prices: Prices, wish: Wish) -> tuple[np.ndarray, NewPaths]:
        """Return each pair's least cost, and the paths wished for."""
        count, vertices = len(self.pairs.sink), len(self.graph.first)
        shortest = np.empty(count)
        pair, start = np.empty(count, np.int64), np.empty(count + 1, np.int64)
        room = vertices + count * int(PATH_ROOM * vertices**0.5)
        while True:
            arcs = np.empty(room, np.uint32)
            finder = (
                make_sweeper(self.graph, prices.shortcuts)
                if isinstance(self.graph, Hierarchy) and prices.shortcuts
                else make_dijkstra(self.graph, prices.cost)  # type: ignore[arg-type]
            )
            found = find_paths(finder, self.pairs, wish, shortest, NewPaths(pair, start, arcs))
            if found >= 0:
                return shortest, NewPaths(pair[:found], start[: found + 1], arcs[: start[found]])
            room *= 4


def report(oracle: Oracle, request: tuple[np.ndarray, str]) -> tuple[NewPaths, str]:
    """On a worker: return the shortest paths that have changed since the answer of this receipt.

    If that answer is not this copy's last, as after a worker's death, all paths are returned.
    """
    cost, receipt = np.array(request[0]), request[1]
    if oracle.ledger is None or oracle.ledger.receipt != receipt:
        oracle.ledger = Ledger(len(oracle.pairs.sink))
    best = survey(oracle.ledger.paths, cost).best
    _, new = oracle.search(make_prices(oracle.graph, cost), Wish(best, np.zeros(len(best)), 0.0))
    oracle.ledger.enter(new, uuid.uuid4().hex)
    return new, oracle.ledger.receipt


@dataclass
class Share:
    """The part of the point that belongs to one oracle's pairs. Arrays by pair are views."""

    vehicle: int
    span: slice
    tariff: Tariff
    elastic: np.ndarray | None
    served: np.ndarray
    shortest: np.ndarray
    gaps: np.ndarray
    paths: Paths
    menu: Menu | None = None
    trunks: Trunks | None = None
    lent: tuple[np.ndarray, np.ndarray] | None = None  # Paths, and their flows in the cycle.
    stored: Survey | None = None  # Of `paths` at the prices, until `price` has used it.
    total_cost: float = 0.0  # Of all trips on shortest paths.
    ledger: Ledger = field(init=False)

    def __post_init__(self) -> None:
        self.ledger = Ledger(len(self.served))

    def lend(self, flow: np.ndarray) -> None:
        """Hand the menu over to the cycle, which keeps its paths' flows in `flow` until `load`."""
        self.lent = self.menu and (self.menu.path, flow)
        self.menu = self.trunks = None

    def load(self) -> np.ndarray:
        """Return the flow that these pairs put on each arc."""
        if self.lent:
            self.paths.flow[self.lent[0]] = self.lent[1]
            self.lent = None
        flow = np.zeros(len(self.tariff.constant))
        load(self.paths, self.served, flow)
        return flow

    def price(self, oracle: Oracle, prices: Prices, share: float) -> None:
        """Find the pairs' gaps, and store the new paths that save `share` of the mean."""
        stored, self.stored = self.stored, None
        assert stored is not None
        self._take_up(stored, *oracle.search(prices, Wish(stored.best, self.served, share)))

    def price_from(self, answer: tuple[NewPaths, str], cost: np.ndarray, slack: float) -> None:
        """The same, from a worker's `report`."""
        self.ledger.enter(NewPaths(*map(np.array, answer[0])), answer[1])
        stored, known = survey(self.paths, cost, slack), self.ledger.paths
        shortest = survey(known, cost).best
        better = shortest < CHEAPER * stored.best
        new = select(known, better[owners(known.first)])
        self._take_up(stored, shortest, NewPaths(np.flatnonzero(better), new.start, new.arcs))

    def _take_up(self, stored: Survey, shortest: np.ndarray, new: NewPaths) -> None:
        self.total_cost = _tally(stored, shortest, self.served, self.shortest, self.gaps)
        self.paths = merge(self.paths, stored.keep, new)

    def list_choices(self) -> None:
        self.menu = make_menu(self.paths, self.tariff)
        if self.elastic is not None:
            self.trunks = make_trunks(self.paths, self.tariff, self.menu, self.elastic)


@kernel
def _tally(
    stored: Survey, found: np.ndarray, served: np.ndarray, shortest: np.ndarray, gaps: np.ndarray
) -> float:
    """Fill in each pair's least cost and route gap. Return what all would pay at the least."""
    total = 0.0
    for pair in range(len(served)):
        best = stored.best[pair]
        shortest[pair], gaps[pair] = min(found[pair], best), 0.0
        if served[pair] > 0:
            gaps[pair] = stored.excess[pair] + served[pair] * (best - shortest[pair])
            total += served[pair] * shortest[pair]
    return total
