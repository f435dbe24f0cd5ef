"""Judges of an equilibrium that read only its public tables, and small problems to judge."""

import heapq
import math
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import aplin_traffic as at


def links(*rows, **more):
    """Make a table from rows of tail, head, free-flow time, capacity, b and power."""
    names = ["tail", "head", "free_flow_time", "capacity", "b", "power"]
    return pd.DataFrame(rows, columns=names[: len(rows[0])]).assign(**more)


def affine(tail, head, constant, factor, power=1):
    """Return the row of a link whose time is constant + factor × flow^power."""
    constant = constant or 1e-12
    return tail, head, constant, 1, factor / constant, power


def scipy_gap(network, pairs, flow, first_through=1):
    """Recompute the gap of link flows on a BPR network whose nodes are integers."""
    table = network.links
    cost = table.free_flow_time * (1 + table.b * (flow / table.capacity) ** table.power)
    cost += network.toll_factor * table.toll + network.distance_factor * table.length
    nodes = pd.Index(np.union1d(table["tail"], table["head"]))

    def entering(ids):  # A node that may not be passed is entered at a copy, which has no exit.
        return nodes.get_indexer(ids) + len(nodes) * (np.asarray(ids) < first_through)

    arcs = pd.DataFrame({"i": nodes.get_indexer(table["tail"]), "j": entering(table["head"])})
    least = arcs.assign(cost=cost)[np.isfinite(cost)].groupby(["i", "j"]).cost.min().reset_index()
    graph = csr_array((least.cost + 1e-300, (least.i, least.j)), (2 * len(nodes),) * 2)
    pairs = pairs[(pairs.origin != pairs.destination) & (pairs.demand > 0)]
    origins, row = np.unique(nodes.get_indexer(pairs.origin), return_inverse=True)
    distance = dijkstra(graph, indices=origins)[row, entering(pairs.destination)]
    return math.fsum((flow * cost)[flow > 0]) / math.fsum(pairs.demand * distance) - 1


def link_time(link, flow):
    if link.free_flow_time == math.inf or link.capacity == 0:
        return math.inf
    ratio = flow / link.capacity
    if link.curve == "bpr":
        return link.free_flow_time * (1 + link.b * ratio**link.power)
    if link.curve == "conical":
        a, b = link.power, (2 * link.power - 1) / (2 * link.power - 2)
        root = math.sqrt(a**2 * (1 - ratio) ** 2 + b**2)
        return link.free_flow_time * (2 + root - a * (1 - ratio) - b)
    if link.curve == "akcelik":
        root = math.sqrt((ratio - 1) ** 2 + 8 * link.delay * ratio / link.capacity)
        # Below capacity the textbook form cancels, so multiply by its conjugate.
        queue = 8 * link.delay * ratio / link.capacity / (root + 1 - ratio) if ratio < 1 else 0
        return link.free_flow_time + link.period / 4 * (queue or ratio - 1 + root)
    return link.curve.function(flow, link)


def trips_at(form, cost):
    """Return what an inverse demand asks for at a cost."""
    if isinstance(form, at.LinearDemand):
        slack = form.intercept - cost
        return 0 if slack <= 0 else min(slack / form.slope if form.slope else math.inf, form.cap)
    if isinstance(form, at.ExponentialDemand):
        return min(form.demand * math.exp(-form.rate * cost), form.cap)
    if isinstance(form, at.ConstantElasticityDemand):
        return min(form.demand * (max(cost, 1e-30) / form.cost) ** form.elasticity, form.cap)
    if isinstance(form, at.CustomDemand):
        low, high = 0.0, min(form.cap, 1e12)
        for _ in range(100):
            middle = (low + high) / 2
            low, high = (middle, high) if form.function(middle) > cost else (low, middle)
        return low
    most = 0.0
    for (v0, c0), (v1, c1) in pairwise(form.points):
        if c0 > cost:
            most = v1 if c1 >= cost else v0 + (v1 - v0) * (c0 - cost) / (c0 - c1)
    return most


def least_cost(case, cost, origin, destination):
    """Dijkstra's method from link to link, so that turns count."""
    rows = case.rows
    heap = [(cost[k], k) for k, link in enumerate(rows) if link.tail == origin]
    heapq.heapify(heap)
    settled = set()
    while heap:
        distance, k = heapq.heappop(heap)
        node = rows[k].head
        if node == destination:
            return distance
        if k not in settled and node not in case.no_through:
            settled.add(k)
            for j, link in enumerate(rows):
                if link.tail == node:
                    turn = case.turns.get((rows[k].tail, node, link.head), 0)
                    heapq.heappush(heap, (distance + turn + cost[j], j))
    return math.inf


def check(case, eq, gap=None, demand_error=None):
    """Assert that `eq` is feasible, and that its gap and demands are what it claims."""
    time = np.array([link_time(link, flow) for link, flow in zip(case.rows, eq.links.flow)])
    assert eq.links.time.to_numpy() == pytest.approx(time, rel=1e-9, abs=1e-12)
    paid = least = error = 0.0
    total = np.zeros(len(time))
    for vehicles in case.classes:
        cost = time + vehicles.toll_factor * case.network.links.toll.to_numpy()
        cost[vehicles.banned] = math.inf
        flow, carried = np.zeros(len(time)), {}
        for path in eq.paths[eq.paths["class"] == vehicles.name].itertuples():
            used, nodes = list(path.links), path.nodes
            assert [(case.rows[k].tail, case.rows[k].head) for k in used] == list(pairwise(nodes))
            assert (nodes[0], nodes[-1]) == (path.origin, path.destination)
            assert not set(nodes[1:-1]) & set(case.no_through)
            turns = sum(case.turns.get(turn, 0) for turn in zip(nodes, nodes[1:], nodes[2:]))
            assert path.cost == pytest.approx(cost[used].sum() + turns, rel=1e-9, abs=1e-12)
            assert path.flow > 0 and path.cost < math.inf
            np.add.at(flow, used, path.flow)
            carried[nodes[0], nodes[-1]] = carried.get((nodes[0], nodes[-1]), 0) + path.flow
            paid += vehicles.pce * path.flow * path.cost
        assert eq.links[f"flow_{vehicles.name}"].to_numpy() == pytest.approx(flow, rel=1e-9)
        total += vehicles.pce * flow
        for pair in eq.pairs[eq.pairs["class"] == vehicles.name].itertuples():
            ends = pair.origin, pair.destination
            shortest, form = least_cost(case, cost, *ends), vehicles.demand[ends]
            assert pair.cost == pytest.approx(shortest, rel=1e-9, abs=1e-12)
            assert pair.demand == pytest.approx(carried.get(ends, 0), rel=1e-9)
            if shortest == math.inf:
                continue
            least += vehicles.pce * pair.demand * shortest
            if isinstance(form, float):
                assert pair.demand == pytest.approx(form, rel=1e-12)
            elif demand_error:
                low, high = (trips_at(form, shortest * (1 + s * demand_error)) for s in (1, -1))
                off = max(low - pair.demand, pair.demand - high, 0)
                error += vehicles.pce * off * shortest
    assert eq.links.flow.to_numpy() == pytest.approx(total, rel=1e-9)
    assert paid - least <= (eq.gap if gap is None else gap) * least * (1 + 1e-6) + 1e-10 * paid
    assert error <= (demand_error or 0) * least + 1e-12


def random_case(seed, *, elastic=True, nasty=True, curves=True):
    """A small problem with some of every feature. `nasty` adds ties, zeros and wide scales."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    size = int(rng.integers(2, 9))
    ends = [(k, (k + 1) % size) for k in range(size) if not nasty or rng.random() < 0.9]
    ends += map(tuple, rng.integers(0, size, (rng.integers(2, 3 * size), 2)).tolist())
    minutes, cars = (10.0 ** rng.integers(-3, 5, 2)) if nasty else (1.0, 1.0)
    own = at.CostCurve(lambda x, link: link.free_flow_time * (1 + math.log1p(x / link.capacity)))
    kinds = pick(["bpr"], ["bpr", "conical", "akcelik"], ["bpr", own]) if curves else ["bpr"]
    rows = []
    for tail, head in ends:
        link = {"tail": tail, "head": head, "curve": pick(*kinds), "toll": pick(0, 0, minutes)}
        link |= {"free_flow_time": rng.uniform(1, 5), "capacity": rng.uniform(2, 6) * cars}
        link |= {"b": rng.uniform(0.1, 1), "power": pick(1, 2, 4, 4, 2.5), "period": 5 * minutes}
        if nasty:
            link["free_flow_time"] = pick(*[link["free_flow_time"]] * 9, *[0, 1, 2] * 3, math.inf)
            link["power"] = pick(link["power"], 4, 4, 0, 0.3, 0.5, 1.5, 8)
            link["b"] = pick(link["b"], 0.15, 0.15, 0, 1e-30)
        link["free_flow_time"] *= minutes
        link["power"] += 1.5 * (link["curve"] == "conical")
        rows.append(link | {"delay": pick(0.1, 1.6) * cars})
    nodes = sorted({node for link in ends for node in link})
    possible = sorted({(a, b, d) for a, b in ends for c, d in ends if b == c})
    share = pick(0, 0, 0.3)
    turns = {t: pick(minutes, 3 * minutes, math.inf) for t in possible if rng.random() < share}
    no_through = [node for node in nodes if rng.random() < 0.1]

    def demand():
        trips, cost = rng.uniform(0.5, 4) * cars, rng.uniform(4, 20) * minutes
        cap = pick(math.inf, trips, 3 * trips)
        forms = [
            at.LinearDemand(cost, cost / trips / 2, cap),
            at.LinearDemand(cost, 0, trips),
            at.ExponentialDemand(2 * trips, 1 / cost, cap),
            at.ConstantElasticityDemand(trips, cost, pick(-0.25, -1, -2), 5 * trips),
            at.PiecewiseDemand([(0, cost), (trips, 0.8 * cost), (trips, cost / 3), (2 * trips, 0)]),
            at.CustomDemand(lambda v: cost * (1 - (v / trips / 2) ** 2), cap),
        ]
        return pick(*forms) if mixed and rng.random() < 0.7 else pick(trips, trips, trips, 0.0)

    mixed = elastic and rng.random() < 0.6
    classes = [
        at.VehicleClass(
            name,
            {(pick(*nodes), pick(*nodes)): demand() for _ in range(rng.integers(1, 8))},
            pce=pick(1, 2.5, 0.5),
            toll_factor=pick(0, 1, 2),
            banned=rng.random(len(rows)) < pick(0, 0.1),
        )
        for name in ("car", "lorry")[: pick(1, 1, 2)]
    ]
    return SimpleNamespace(
        network=at.Network(pd.DataFrame(rows), turns=turns, no_through=no_through),
        rows=[SimpleNamespace(**row) for row in rows],
        classes=classes,
        turns=turns,
        no_through=no_through,
    )
