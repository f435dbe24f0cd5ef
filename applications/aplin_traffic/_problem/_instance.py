"""A network and its demand as arrays: pairs in order of class and origin, divided into shards."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from aplin import InputError

from .._model._demand import VehicleClass
from .._model._demand_table import Elastic
from .._model._fleet import Fleet
from .._model._forms import CURVE, CUSTOM, FIXED, CostCurve
from .._model._network import Network
from .._model._rows import listing, plural
from .._ragged import offsets
from .._routing._graph import SearchGraph
from .._routing._hierarchy import Hierarchy, build_hierarchy
from .._routing._lanes import LANES
from .._routing._search import Pairs, Star
from ._benefit import Benefit
from ._elastic import Curves
from ._supply import Supply

#: A shard takes about this many steps to price, a millisecond or two, so that calling it is cheap
#: in comparison. There are enough of them for a large machine, and no more.
SHARD_STEPS, MAX_SHARDS = 600_000, 64


class Model:
    """Rows are the pairs as the user gave them, class after class. Intrazonal ones are no pairs.

    Attributes:
        row, vehicle, source, sink, volume: Of each pair. Volumes are in car equivalents.
        extra: (classes, arcs): costs other than time; infinite where a class may not go.
        parts: Each shard's class, span of pairs, and `Pairs`.
    """

    def __init__(self, network: Network, demand: Any, system_optimum: bool, skip: bool) -> None:
        self.network, self.skip = network, skip
        self.classes = _as_classes(demand)
        classes = self.classes or [VehicleClass("all", demand)]
        self.fleets = [Fleet(network, vehicles) for vehicles in classes]
        self.graph = graph = SearchGraph(network)
        self.supply = Supply(network, len(graph.tail), system_optimum)
        self.extra = np.tile(graph.penalty, (len(classes), 1))
        self.extra[:, : graph.links] = [fleet.extra for fleet in self.fleets]
        self._payable = np.where(np.isinf(self.extra), 0.0, self.extra)
        useful = graph.tail != graph.head  # No shortest path takes a loop.
        self._open_arcs = np.flatnonzero(np.isfinite(self.extra).any(axis=0) & useful)
        self.first_row = offsets(np.array([len(fleet.demand) for fleet in self.fleets]))
        columns = map(np.concatenate, zip(*map(self._pairs_of, range(len(classes)))))
        self.row, self.vehicle, self.source, self.sink, self.volume = columns
        self._benefit = self._gather_curves()
        self.elastic = np.zeros(len(self.row), bool)
        if self._benefit:
            self.elastic = self._benefit.elastic.table["form"] != FIXED
        self.parts = self.divide(self.vehicle, self.source, self.sink)

    def _pairs_of(self, vehicle: int) -> tuple[np.ndarray, ...]:
        fleet = self.fleets[vehicle]
        origin, destination = (
            fleet.place[fleet.demand._origin],
            fleet.place[fleet.demand._destination],
        )
        row = np.flatnonzero(origin != destination)
        if (np.diff(origin) < 0).any():
            row = row[np.argsort(origin[row], kind="stable")]
        source = self.graph.source.astype(np.uint32)[origin[row]]
        sink = self.graph.sink.astype(np.uint32)[destination[row]]
        volume = fleet.demand._volume[row] * fleet.pce
        return row + self.first_row[vehicle], np.full(len(row), vehicle), source, sink, volume

    def _gather_curves(self) -> Benefit | None:
        if not any(fleet.demand._elastic for fleet in self.fleets):
            return None
        table, knots = np.zeros(self.first_row[-1], CURVE), np.empty((0, 2))
        functions: dict[int, Any] = {}
        for fleet, first in zip(self.fleets, self.first_row.tolist()):
            if elastic := fleet.demand._elastic and fleet.demand._elastic.scaled(fleet.pce):
                elastic.table["first"] += len(knots)
                elastic.table["end"] += len(knots)
                table[first : first + len(elastic.table)] = elastic.table
                knots = np.concatenate([knots, elastic.knots])
                functions |= {first + row: own for row, own in elastic.functions.items()}
        table = table.take(self.row)
        own = {k: functions[self.row[k]] for k in np.flatnonzero(table["form"] == CUSTOM).tolist()}
        return Benefit(Elastic(table, knots, own), self.name_pair)

    @property
    def curves(self) -> Curves | None:
        return self._benefit.curves if self._benefit else None

    def no_curves(self) -> Curves:
        return Curves(np.empty(0, CURVE), np.empty((0, 2)), 0, np.empty(1))

    def benefit(self, served: np.ndarray) -> float:
        return self._benefit.total(served) if self._benefit else 0.0

    def extra_cost(self, flow: np.ndarray) -> float:
        return float((self._payable * flow).sum())

    @cached_property
    def star(self) -> Star:
        return self.graph.star(self._open_arcs)

    @cached_property
    def router(self) -> Hierarchy | Star:
        graph, origins = self.graph, sum(len(pairs.source) for _, _, pairs in self.parts)
        origins //= len(self.fleets)  # Each class weighs the hierarchy anew.
        found = build_hierarchy(graph.vertices, graph.tail, graph.head, self._open_arcs, origins)
        return found or self.star

    def divide(
        self, vehicle: np.ndarray, source: np.ndarray, sink: np.ndarray
    ) -> list[tuple[int, slice, Pairs]]:
        """Cut pairs into shards of whole batches of origins."""
        parts = []
        bounds = np.searchsorted(vehicle, np.arange(len(self.fleets) + 1)).tolist()
        for kind, (begin, end) in enumerate(pairwise(bounds)):
            if begin == end:
                continue
            changes = np.flatnonzero(source[begin + 1 : end] != source[begin : end - 1])
            first = np.concatenate([[begin], begin + 1 + changes, [end]])
            batches = np.arange(0, len(first) - 1, LANES)
            steps = (
                len(batches) * len(self.graph.tail) + (end - begin) * self.graph.vertices**0.5 / 2
            )
            # A power of two divides evenly among the usual numbers of threads.
            count = 2 ** int(np.log2(np.clip(steps / SHARD_STEPS * 1.5, 1, MAX_SHARDS)))
            for group in np.array_split(batches, min(count, len(batches))):
                own = first[group[0] : group[-1] + LANES + 1]
                span = slice(int(own[0]), int(own[-1]))
                parts.append((kind, span, Pairs(source[own[:-1]], own - own[0], sink[span])))
        return parts

    def name_pair(self, pair: int | np.integer) -> str:
        fleet = self.fleets[self.vehicle[pair]]
        row = self.row[pair] - self.first_row[self.vehicle[pair]]
        ends = fleet.ids[fleet.demand._origin[row]], fleet.ids[fleet.demand._destination[row]]
        return f"{ends[0]} → {ends[1]}" + (f" ({fleet.name})" if self.classes else "")

    def name_pairs(self, marked: np.ndarray) -> str:
        return listing(map(self.name_pair, np.flatnonzero(marked)), int(marked.sum()))

    def stranded(self, shortest: np.ndarray) -> np.ndarray:
        """Return which pairs have fixed trips and no route."""
        return np.isinf(shortest) & (self.volume > 0) & ~self.elastic

    def check_reachable(self, shortest: np.ndarray) -> None:
        if not self.skip and (stranded := self.stranded(shortest)).any():
            closed = np.count_nonzero(~self.network._open)
            cause = f" The network has {plural(closed, 'closed link')}." if closed else ""
            raise InputError(
                f"no route serves {plural(stranded.sum(), 'pair')} with fixed demand: "
                f"{self.name_pairs(stranded)}.{cause} Connect them, or leave their trips "
                'unassigned with unreachable="skip" (--unreachable skip)'
            )

    def resume_demand(self, served: np.ndarray, earlier: np.ndarray) -> None:
        """Set the elastic pairs of `served` to these volumes, where they are possible."""
        earlier = np.asarray(earlier, float)
        if earlier.shape != served.shape or not (np.isfinite(earlier) & (earlier >= 0)).all():
            raise ValueError("the demands are not those of this problem")
        if curves := self.curves:
            taken = self.elastic & (earlier > 0)
            served[taken] = np.minimum(earlier, curves.table["cap"])[taken]

    def identity(self) -> Iterator[Any]:
        """Yield what defines the problem. Users' functions count by a few of their values."""
        network, supply = self.network, self.supply
        yield from (network._tail, network._head, network._through, network._area_of)
        yield from (*network._turns, float(supply.marginal))
        yield ",".join(
            curve if isinstance(curve, str) else "own" for curve in network._curves.values
        )
        yield network._curve_of
        for name in ("free_flow_time", "capacity", "b", "power", "delay", "period"):
            if name in network._table:
                yield np.nan_to_num(network._column(name), nan=-1.0, posinf=np.inf)
        for link in network._with_curve(CostCurve).tolist():
            yield [supply.own.value(link, flow) for flow in (0.0, 1.0)]
        for fleet in self.fleets:
            demand = fleet.demand
            yield from (fleet.pce, fleet.extra, demand._volume)
            yield from (fleet.place[demand._origin], fleet.place[demand._destination])
            if elastic := demand._elastic:
                yield from (
                    elastic.table[name] for name in ("form", "volume", "cost", "shape", "cap")
                )
                yield elastic.knots
                for row, function in elastic.functions.items():
                    yield function(min(1.0, elastic.table["cap"][row]) or 1.0)


def _as_classes(demand: Any) -> list[VehicleClass]:
    """Return the classes that were given, if any were."""
    if isinstance(demand, VehicleClass):
        return [demand]
    if not isinstance(demand, Sequence) or not any(isinstance(d, VehicleClass) for d in demand):
        return []
    if not all(isinstance(vehicles, VehicleClass) for vehicles in demand):
        raise InputError("the demand mixes classes with other things: make each a VehicleClass")
    names = [vehicles.name for vehicles in demand]
    if len(set(names)) < len(names):
        raise InputError(f"the classes are named {names}: give each a name of its own")
    return list(demand)
