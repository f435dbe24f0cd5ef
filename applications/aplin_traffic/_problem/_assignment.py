"""Problem (28) as the engine sees it. A block is an origin–destination pair, an atom a path."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from aplin import GapThreshold
from aplin.engine import Plan, Pricing, Problem
from aplin.runtime import Pool

from .._ragged import owners
from .._routing._paths import Paths, arc_sums, check_paths, cut, join, no_paths, path_sums, survey
from .._routing._search import make_dijkstra
from ._choices import Tariff, make_choices
from ._elastic import GROWTH, judge, prices
from ._instance import Model
from ._links import make_direction
from ._plain import Chains, Ends, Travellers, chain, line_search, unchain
from ._shards import Oracle, Prices, Share, make_prices, report
from ._trips import make_trips

#: A new path is stored only if it saves this many times the mean saving. Others would mostly
#: lengthen the cycle, and are found again when they matter.
WORTH_STORING = 1.0
#: A path without flow stays while its cost is within this many times the gap of the least, and
#: at most that share above it. It may be needed again within the cycle, which saves a stage.
IDLE_GAPS, IDLE_MOST = 5.0, 0.05
#: Not once this share of the pairs has a choice: then the cycle is the dear part, and they slow it.
CROWDED = 0.25
#: The cycle ends when the stored paths' gap is a share of the priced one: `AMBITION` times the
#: share to which the last stage cut it, within these bounds;
AMBITION, CYCLE_TARGETS = 0.1, (0.003, 0.05)
#: or this share of what `tol` allows; or after this many sweeps' worth of visits.
TOL_TARGET, SWEEPS = 0.2, 100
#: δ, as a share of the mean gap. It is higher where pairs crowd or demands move, as one step
#: then undoes much of another.
THRESHOLD, HIGH_THRESHOLD = 0.3, 0.9
#: The extra sweeps over only the pairs that passed δ. A step on a demand all but closes its gap,
#: so fewer of these pay.
RESWEEPS, ELASTIC_RESWEEPS = 10, 3
#: The most visits to each route choice for one visit to each demand.
ROUTE_TURNS = 3
#: Demand that has grown past this, and still wants more, has no limit.
ENDLESS = 1e30


class Assignment(Problem):
    """The point is the path flows in `shares`, and the demands `served`."""

    name = "traffic assignment"
    version = 1
    stall_hint = "Check that link times rise, and inverse demands fall, with the flow."

    def __init__(self, model: Model, tol: float, method: str) -> None:
        self.model, self.tol, self.method = model, tol, method
        self.supply = model.supply
        self.served = model.volume.copy()
        self.shortest, self.gaps = np.zeros((2, len(self.served)))
        self.oracles = [Oracle(model.router, pairs) for _, _, pairs in model.parts]
        self.shares = [self._make_share(vehicle, span) for vehicle, span, _ in model.parts]
        self.prices: dict[int, Prices] = {}
        self.chains: Chains | None = None
        self.gap = np.inf
        self.chosen = np.empty(0, np.int64)  # The pairs that have a choice of stored paths.

    def _make_share(self, vehicle: int, span: slice) -> Share:
        tariff = Tariff(self.model.extra[vehicle] + self.supply.constant, self.supply.varies)
        elastic = self.model.elastic[span] if self.model.curves else None
        views = self.served[span], self.shortest[span], self.gaps[span]
        return Share(vehicle, span, tariff, elastic, *views, no_paths(span.stop - span.start))

    @property
    def crowded(self) -> bool:
        return len(self.chosen) > CROWDED * len(self.served)

    def shards(self) -> Sequence[Oracle]:
        return self.oracles

    def take_paths(self, share: Share, paths: Paths) -> None:
        """Take over those of these paths, given by their links, that can still be driven."""
        model, span = self.model, share.span
        ends = model.source[span], model.sink[span]
        share.paths = model.graph.embed(paths, *ends, model.extra[share.vehicle])

    def start(self, pool: Pool) -> None:
        """Put each pair that has no path from a warm start on its shortest one."""
        counts = [np.diff(share.paths.first) for share in self.shares]
        fresh = np.concatenate([np.empty(0), *counts]) == 0
        if not fresh.any():
            return
        self._search(pool, self._load(pool), 0.0, False)
        self.model.check_reachable(self.shortest)
        self.served[np.isinf(self.shortest)] = 0.0
        if self.model.curves:
            fresh &= self.served == 0
            wanted = judge(self.model.curves, self.served, self.shortest).wanted
            self.served[fresh] = np.where(np.isinf(wanted), 1.0, wanted)[fresh]

    def _each(self, pool: Pool, work: Callable[[Oracle, Share], Any]) -> list[Any]:
        """Work on every share here: on the pool's threads, if it has any."""
        if pool.remote:
            return list(map(work, self.oracles, self.shares))
        return pool.map(work, self.shares)

    def _load(self, pool: Pool) -> np.ndarray:
        """Set link flows and times afresh from the paths. Return each class's arc costs."""
        if self.chains:
            paths, self.chains = unchain(self.chains), None
            for share in self.shares:
                share.paths = cut(paths, share.span.start, share.span.stop)
        self.flow = np.zeros(self.model.extra.shape)
        for share, flow in zip(self.shares, self._each(pool, lambda _, share: share.load())):
            self.flow[share.vehicle] += flow
        self.supply.set_flows(self.flow.sum(axis=0))
        self.supply.check_finite()
        return self.model.extra + self.supply.links.time

    def _search(self, pool: Pool, cost: np.ndarray, worth: float, choices: bool) -> None:
        slack = min(IDLE_GAPS * self.gap, IDLE_MOST) if choices and not self.crowded else 0.0
        if pool.remote:
            rows = list(cost)  # One object for each class, so that it is sent once for a task.
            requests = [(rows[share.vehicle], share.ledger.receipt) for share in self.shares]
            for share, answer in zip(self.shares, pool.map(report, requests)):
                share.price_from(answer, cost[share.vehicle], slack)
        else:
            # Weighing the shortcuts does not divide, so other threads survey the paths meanwhile.
            leaders = {share.vehicle: share for share in reversed(self.shares)}

            def prepare(oracle: Oracle, share: Share) -> None:
                vehicle = share.vehicle
                if leaders[vehicle] is share:
                    earlier = self.prices.get(vehicle)
                    self.prices[vehicle] = make_prices(oracle.graph, cost[vehicle], earlier)
                share.stored = survey(share.paths, cost[vehicle], slack)

            self._each(pool, prepare)

        def finish(oracle: Oracle, share: Share) -> None:
            if not pool.remote:
                share.price(oracle, self.prices[share.vehicle], worth)
            if choices:
                share.list_choices()

        self._each(pool, finish)

    def price(self, pool: Pool) -> Pricing:
        model, corrective = self.model, self.method == "corrective"
        self._search(pool, self._load(pool), WORTH_STORING if corrective else 0.0, corrective)
        self.least_cost = sum(share.total_cost for share in self.shares)
        self.excess = float(self.gaps.sum())
        objective = self.supply.objective() + model.extra_cost(self.flow)
        gaps, endless = self.gaps, ""
        if corrective:
            pairs = [share.span.start + share.menu.pair for share in self.shares if share.menu]
            self.chosen = np.concatenate([np.empty(0, np.int64), *pairs])
            gaps = gaps[self.chosen]
        if model.curves:
            self.verdicts = judge(model.curves, self.served, self.shortest)
            self.excess += self.verdicts.gap.sum()
            objective -= model.benefit(self.served)
            gaps = np.append(self.verdicts.gap, gaps) if corrective else gaps + self.verdicts.gap
            endless = model.name_pairs((self.served > ENDLESS) & np.isinf(self.verdicts.wanted))
        before, self.gap = self.gap, _relative(self.excess, self.least_cost)
        self.fall = self.gap / before if 0 < before < np.inf else 0.0
        return Pricing(
            gap=self.gap,
            objective=objective,
            block_gaps=gaps,
            oracle_calls=len(self.served),
            verdict="unbounded" if endless else None,
            reason=endless and f"Demand grows without limit for {endless}: give it a cap.",
        )

    def plan(self, pricing: Pricing) -> Plan:
        menus = [share.menu for share in self.shares if share.menu]
        trunks = [share.trunks for share in self.shares if share.trunks]
        parts = [share.paths.flow[menu.path] for share, menu in zip(self.shares, menus)]
        flow = np.concatenate(parts)
        for share, view in zip(self.shares, np.split(flow, np.cumsum(list(map(len, parts))))):
            share.lend(view)
        blocks: Any = make_choices(self.supply.links, menus, flow)
        working, resweeps = None, RESWEEPS
        # There is no use in cycling far below the gap that new paths will bring.
        aim = min(max(AMBITION * self.fall, CYCLE_TARGETS[0]), CYCLE_TARGETS[1])
        if curves := self.model.curves:
            blocks = make_trips(blocks, curves, self.served, self.verdicts, self.chosen, trunks)
            working, resweeps, aim = self._interleave(), ELASTIC_RESWEEPS, CYCLE_TARGETS[1]
        target = max(aim * self.excess, TOL_TARGET * self.tol * self.least_cost)
        return Plan(
            blocks=blocks,
            working=working,
            threshold=GapThreshold(HIGH_THRESHOLD if self.crowded or curves else THRESHOLD),
            resweeps=resweeps,
            target=target if target < np.inf else 0.0,
            sweeps=SWEEPS,
        )

    def _interleave(self) -> np.ndarray:
        """Return the blocks of `Trips`. Routes are few and slow to settle, so they come oftener."""
        demands = np.flatnonzero(np.isfinite(self.shortest) & self.model.elastic)
        routes = len(self.served) + np.arange(len(self.chosen))
        turns = min(max(len(demands) // (len(routes) + 1), 1), ROUTE_TURNS)
        return np.concatenate([np.append(some, routes) for some in np.array_split(demands, turns)])

    def oracle_blocks(self) -> Travellers:
        model, arcs = self.model, len(self.model.graph.tail)
        self.chains = chain(join([share.paths for share in self.shares]), model.graph.vertices)
        return Travellers(
            self.supply.links,
            model.extra,
            make_dijkstra(model.star, np.empty(arcs)),
            Ends(model.source, model.sink, model.vehicle),
            self.chains,
            model.curves or model.no_curves(),
            self.served,
            make_direction(arcs),
            np.full(arcs, np.nan),
        )

    def step_all(self) -> bool:
        model, served, goal = self.model, self.served.copy(), self.served.copy()
        if model.curves:
            wanted = self.verdicts.wanted
            goal = np.where(np.isinf(wanted), GROWTH * np.maximum(served, 1.0), wanted)
        cost = model.extra + self.supply.links.time
        targets = [_all_or_nothing(s.paths, cost[s.vehicle], goal[s.span]) for s in self.shares]
        change = -self.flow
        for share, target in zip(self.shares, targets):
            change[share.vehicle] += arc_sums(share.paths, target, cost.shape[1])
        flow, rate, constant = self.flow.sum(axis=0), change.sum(axis=0), model.extra_cost(change)
        moving = np.flatnonzero(goal != served)
        growth = (goal - served)[moving]

        def slope(length: float) -> float:
            self.supply.set_flows(np.maximum(flow + length * rate, 0.0))
            total = constant + float(rate @ self.supply.links.time)
            if model.curves:
                volume = served[moving] + length * growth
                total -= growth @ prices(model.curves, moving, volume, growth < 0)
            return total

        length = line_search(slope)
        for share, target in zip(self.shares, targets):
            share.paths.flow[:] += length * (target - share.paths.flow)
        self.served[:] = goal if length == 1 else served + length * (goal - served)
        return length > 0

    def identity(self, pool: Pool) -> Iterable[Any]:
        return self.model.identity()

    def state(self) -> Mapping[str, np.ndarray]:
        paths = join([self.model.graph.links_only(share.paths) for share in self.shares])
        return {"served": self.served, **paths._asdict()}

    def restore(self, state: Mapping[str, np.ndarray], version: int, pool: Pool) -> None:
        paths = check_paths(state, len(self.served), self.model.graph.links)
        self.model.resume_demand(self.served, state["served"])
        for share in self.shares:
            self.take_paths(share, cut(paths, share.span.start, share.span.stop))
        self.start(pool)


def _relative(excess: float, least_cost: float) -> float:
    if excess == 0:
        return 0.0
    return excess / least_cost if least_cost != 0 else np.inf


def _all_or_nothing(paths: Paths, cost: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """Return the path flows that put each pair's `volume` on its cheapest stored path."""
    order = np.lexsort((path_sums(paths, cost), owners(paths.first)))
    served = np.diff(paths.first) > 0
    flow = np.zeros(len(paths.flow))
    flow[order[paths.first[:-1][served]]] = volume[served]
    return flow
