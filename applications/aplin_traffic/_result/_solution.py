"""The point at which a solve ended, and the tables that are read from it."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from aplin import InputError

from .._model._rows import Ids, join_ids, plural
from .._problem._assignment import Assignment
from .._problem._elastic import prices
from .._problem._shards import Oracle, make_prices
from .._ragged import owners
from .._routing._paths import Paths, arc_sums, join, path_sums, select
from .._routing._search import Wish
from ._saved import Snapshot, link_keys

SKIMS = ("cost", "time", "length", "toll")
#: The most cells of a skim: 20,000 zones.
MAX_SKIM = 400_000_000


class Solution:
    """Flows here are in car equivalents, and the tables turn them into vehicles."""

    def __init__(self, problem: Assignment) -> None:
        self.model = model = problem.model
        self.served, self.shortest, self.flow = problem.served, problem.shortest, problem.flow
        self.shares = [(share.vehicle, share.span, share.paths) for share in problem.shares]
        self.pce = np.array([fleet.pce for fleet in model.fleets])
        self.priced = model.extra + model.supply.links.time  # Marginal, for a system optimum.
        self.actual = model.supply.actual or model.supply
        self.cost = model.extra + self.actual.links.time

    def links(self) -> pd.DataFrame:
        network, size = self.model.network, self.model.graph.links
        flow, is_open = self.flow.sum(axis=0)[:size], network._open
        time = np.where(is_open, self.actual.links.time[:size], np.inf)
        toll, length = (np.where(is_open, network._column(k), 0.0) for k in ("toll", "length"))
        slope = self.actual.table["slope"][:size]
        columns = {
            "flow": flow,
            "cost": time + network.toll_factor * toll + network.distance_factor * length,
            "time": time,
            "volume_capacity": flow / np.where(is_open, network._column("capacity"), np.inf),
            "marginal_toll": flow * slope,
        }
        if self.model.supply.marginal:
            columns["marginal_toll"] = (self.model.supply.links.time - self.actual.links.time)[
                :size
            ]
        for k, vehicles in enumerate(self.model.classes):
            share = self.flow[k, :size] / np.where(flow > 0, flow, 1.0)
            columns[f"flow_{vehicles.name}"] = self.flow[k, :size] / self.pce[k]
            columns[f"cost_{vehicles.name}"] = self.cost[k, :size]
            columns[f"volume_capacity_{vehicles.name}"] = share * columns["volume_capacity"]
        return network._identity().assign(**columns)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The class, origin and destination of every row of the demand."""
        fleets = self.model.fleets
        frame = pd.DataFrame(
            {
                "origin": join_ids(*(f.ids[f.demand._origin] for f in fleets)),
                "destination": join_ids(*(f.ids[f.demand._destination] for f in fleets)),
            }
        )
        if self.model.classes:
            names = [fleet.name for fleet in fleets]
            frame.insert(0, "class", pd.Categorical.from_codes(owners(self.model.first_row), names))
        return frame

    def by_pair(self, pairs: np.ndarray, **columns: Any) -> pd.DataFrame:
        """Return a table with a row for each of `pairs`, in the order of the input."""
        order = np.argsort(self.model.row[pairs], kind="stable")
        frame = self.rows.iloc[self.model.row[pairs[order]]].reset_index(drop=True)
        return frame.assign(**{name: values[order] for name, values in columns.items()})

    def pairs(self) -> pd.DataFrame:
        columns = {"demand": self.served / self.pce[self.model.vehicle], "cost": self.shortest}
        if self.model.supply.marginal:  # A pair's trips pay different costs: give their mean.
            mean = self.shortest.copy()
            for vehicle, span, paths in self.shares:
                pair, weight = owners(paths.first), paths.flow + 1e-300
                paid = np.bincount(pair, weight * path_sums(paths, self.cost[vehicle]))
                routed = np.unique(pair)
                mean[span][routed] = paid[routed] / np.bincount(pair, weight)[routed]
            columns |= {"cost": mean, "marginal_cost": self.shortest}
        return self.by_pair(np.arange(len(self.served)), **columns)

    def unassigned(self) -> pd.DataFrame:
        model = self.model
        volume = np.concatenate([fleet.demand._volume for fleet in model.fleets])
        reason = np.full(len(volume), "intrazonal", object)
        left = volume > 0
        for fleet, first in zip(model.fleets, model.first_row):
            if elastic := fleet.demand._elastic:  # Listed with no number: no cost sets one.
                rows = first + np.flatnonzero(elastic.table["form"])
                left[rows], volume[rows] = True, np.nan
        left[model.row], reason[model.row] = model.stranded(self.shortest), "unreachable"
        return (
            self.rows[left].assign(demand=volume[left], reason=reason[left]).reset_index(drop=True)
        )

    def notes(self, unassigned: pd.DataFrame) -> Iterator[str]:
        yield from self.model.network.notes
        for fleet in self.model.fleets:
            yield from fleet.notes
        yield from self.left_out(unassigned)

    def left_out(self, unassigned: pd.DataFrame) -> Iterator[str]:
        for reason, trips in unassigned.groupby("reason")["demand"]:
            pairs = plural(len(trips), f"{reason} pair")
            yield f"{pairs} with {trips.sum():,.10g} trips: not assigned"

    def used(self) -> Iterator[tuple[int, np.ndarray, Paths]]:
        """Yield each shard's class, and its paths that carry flow with the pair of each."""
        for vehicle, span, paths in self.shares:
            paths = paths if paths.flow.all() else select(paths, paths.flow > 0)
            yield vehicle, span.start + owners(paths.first), paths

    def paths(self) -> pd.DataFrame:
        network = self.model.network
        tails, heads = (network._column(end).astype(object) for end in ("tail", "head"))
        pairs, flows, costs = [np.empty(0, int)], [np.empty(0)], [np.empty(0)]
        nodes: list[tuple[Any, ...]] = []
        links: list[tuple[int, ...]] = []
        for vehicle, pair, paths in self.used():
            pairs.append(pair)
            flows.append(paths.flow / self.pce[vehicle])
            costs.append(path_sums(paths, self.cost[vehicle]))
            _, start, arcs, _ = self.model.graph.links_only(paths)
            rows, reached, bounds = arcs.tolist(), heads[arcs].tolist(), start.tolist()
            for begin, end in pairwise(bounds):
                links.append(tuple(rows[begin:end][::-1]))
                nodes.append((tails[rows[end - 1]], *reached[begin:end][::-1]))
        return self.by_pair(
            np.concatenate(pairs),
            flow=np.concatenate(flows),
            cost=np.concatenate(costs),
            nodes=np.fromiter(nodes, object, len(nodes)),
            links=np.fromiter(links, object, len(links)),
        )

    def turns(self) -> pd.DataFrame:
        network, graph = self.model.network, self.model.graph
        before, after, arc = graph.turns
        tail, head = network._column("tail"), network._column("head")
        columns = {"from_node": tail[before], "via_node": head[before], "to_node": head[after]}
        flow = self.flow.sum(axis=0)[arc]
        return pd.DataFrame(columns | {"penalty": graph.penalty[arc], "flow": flow})

    def residuals(self) -> tuple[float, float]:
        route = demand = 0.0
        for vehicle, pair, paths in self.used():
            above = path_sums(paths, self.priced[vehicle]) - self.shortest[pair]
            route = max(route, above.max(initial=0.0))
        if curves := self.model.curves:
            pair = np.flatnonzero(np.isfinite(self.shortest) & self.model.elastic)
            volume, cost = self.served[pair], self.shortest[pair]
            onward, back = (
                prices(curves, pair, volume, np.full(len(pair), s)) for s in (True, False)
            )
            too_few = (onward - cost)[volume < curves.table["cap"][pair]]
            demand = max(too_few.max(initial=0.0), (cost - back)[volume > 0].max(initial=0.0))
        return float(route), float(demand)

    def select_link(self, links: np.ndarray, by: str) -> pd.DataFrame:
        model = self.model
        marked = np.zeros(len(model.graph.tail))
        marked[links] = 1.0
        flow, trips = np.zeros_like(self.flow), np.zeros(len(self.served))
        for vehicle, pair, paths in self.used():
            through = paths.flow * (path_sums(paths, marked) > 0)
            flow[vehicle] += arc_sums(paths, through, len(marked))
            np.add.at(trips, pair, through / self.pce[vehicle])
        if by == "pair":
            return self.by_pair(np.flatnonzero(trips), flow=trips[trips > 0])
        flow = flow[:, : model.graph.links]
        by_class = {f"flow_{c.name}": flow[k] / self.pce[k] for k, c in enumerate(model.classes)}
        return model.network._identity().assign(flow=flow.sum(axis=0), **by_class)

    def skim(self, value: str, vehicle: int) -> pd.DataFrame:
        model, graph = self.model, self.model.graph
        network, fleet = model.network, model.fleets[vehicle]
        zones, place = fleet.ids[fleet.place >= 0], fleet.place[fleet.place >= 0]
        if network._zones and np.isin(place, network._zone_place).all():
            zones, place = network._zones.values, network._zone_place
        if len(place) ** 2 > MAX_SKIM:
            raise InputError(f"a skim of {len(place):,} zones is too large: read `pairs` instead")
        along = np.zeros(len(graph.tail))
        known = {"time": self.actual.links.time[: graph.links], "toll": fleet.toll}
        along[: graph.links] = known.get(value, network._column("length"))
        source = np.repeat(graph.source[place].astype(np.uint32), len(place))
        sink = np.tile(graph.sink[place].astype(np.uint32), len(place))
        priced, matrix = make_prices(model.router, self.cost[vehicle]), np.empty(len(sink))
        for _, span, pairs in model.divide(np.zeros(len(sink), np.int8), source, sink):
            best = np.full(len(pairs.sink), 0.0 if value == "cost" else np.inf)
            wish = Wish(best, np.zeros(len(best)), 0.0)
            matrix[span], new = Oracle(model.router, pairs).search(priced, wish)
            # A zone's path to itself may be empty. The 0 keeps it in range, and its sum is unused.
            totals = np.add.reduceat(np.append(along[new.arcs], 0.0), new.start)
            matrix[span][new.pair] = totals[:-1]
        matrix[:: len(place) + 1] = 0.0
        index = pd.Index(zones, tupleize_cols=False)
        return pd.DataFrame(
            matrix.reshape(len(place), len(place)),
            index.rename("origin"),
            index.rename("destination"),
        )

    def snapshot(self, links: pd.DataFrame) -> Snapshot:
        model = self.model
        texts = [np.array(list(map(str, fleet.ids.tolist())), object) for fleet in model.fleets]
        zones = Ids(pd.unique(np.concatenate(texts)))
        ends = [
            zones.find(ids)[np.column_stack([fleet.demand._origin, fleet.demand._destination])]
            for fleet, ids in zip(model.fleets, texts)
        ]
        parts = [
            model.graph.links_only(paths._replace(flow=paths.flow / self.pce[vehicle]))
            for vehicle, _, paths in self.shares
        ]
        return Snapshot(
            links=link_keys(model.network),
            zones=zones.values.tolist(),
            classes=[fleet.name for fleet in model.fleets],
            link_flow=links["flow"].to_numpy(),
            link_cost=links["cost"].to_numpy(),
            pairs=np.column_stack([model.vehicle, np.concatenate(ends)[model.row]]),
            served=self.served / self.pce[model.vehicle],
            paths=join(parts),
        )
