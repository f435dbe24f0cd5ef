"""An equilibrium checked against cvxpy, which solves (28) again in link flows by origin.

Nothing here uses paths, kernels or the search graph, and each curve is written out anew.
"""

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.integrate import quad

from aplin import InputError, Verification
from aplin.runtime import import_extra

from ._model._fleet import Fleet
from ._model._forms import EXPONENTIAL, FIXED, ISOELASTIC, LINEAR, PIECEWISE
from ._model._network import Network
from ._model._rows import check_factor
from ._result._equilibrium import Equilibrium

#: The most origins × links. A conic solver needs minutes and gigabytes beyond this.
MAX_SIZE = 500_000


def verify(equilibrium: Equilibrium, *, tol: float = 1e-5) -> Verification:
    """Solve a small problem again with cvxpy, and report the differences.

    `violation` is the worst imbalance of a class's flows at a node, relative to the largest demand.
    `details` has "flow_difference", the largest among links whose time depends on their flow, and
    "demand_difference", the largest among pairs, each relative to the largest of its kind.

    Conical, Akcelik and users' curves have no conic form. Each is replaced by its tangent at the
    equilibrium's flow, which leaves the optimum where it is if and only if that is the optimum.
    """
    tol = check_factor("tol", tol)
    cp = import_extra("cvxpy", "verify", "verify")
    if not isinstance(equilibrium, Equilibrium):
        raise InputError(f"verify got a {type(equilibrium).__name__}: give what assign returned")
    solution, network = equilibrium._solution, equilibrium.network
    model = solution.model
    size = sum(len(np.unique(fleet.demand._origin)) for fleet in model.fleets) * len(network)
    if size > MAX_SIZE:
        raise InputError(
            f"origins × links is {size:,}, above the limit of {MAX_SIZE:,} for cvxpy: verify a "
            "smaller problem. The gap already certifies this one"
        )
    ours = equilibrium.links["flow"].to_numpy()
    served = np.zeros(model.first_row[-1])
    served[model.row] = solution.served
    skipped = model.row[np.isinf(solution.shortest)]
    routed = np.isin(np.arange(len(served)), np.setdiff1d(model.row, skipped))
    unit = max(served.max(initial=0.0), 1e-9)  # Variables count in this, to keep them near 1.

    moves = _Moves(network)
    flow, trips = cp.Constant(np.zeros(len(network))), cp.Variable(len(served) + 1, nonneg=True)
    terms: list[Any] = []
    fees: list[Any] = []
    constraints = [trips[np.append(~routed, True)] == 0]
    for fleet, first in zip(model.fleets, model.first_row):
        rows = np.flatnonzero(routed[first : first + len(fleet.demand)])
        for origin in np.unique(fleet.demand._origin[rows]):
            own = rows[fleet.demand._origin[rows] == origin]
            loaded, paid = moves.commodity(cp, fleet, own, trips[first + own], constraints)
            flow = flow + loaded
            fees.append(unit * paid)
        for row in rows.tolist():
            at = first + row
            terms += _demand(cp, fleet, row, unit * trips[at], served[at], constraints)
    total = cp.Variable(len(network), nonneg=True)
    terms += _supply(cp, network, unit * total, ours, model.supply.marginal)
    scale = max(abs(equilibrium.objective), unit)
    problem = cp.Problem(cp.Minimize(cp.sum(terms + fees) / scale), [*constraints, total == flow])
    problem.solve(solver="CLARABEL")
    if total.value is None:
        raise RuntimeError(f"cvxpy found no solution ({problem.status}), so nothing is verified")
    reference = float(problem.value * scale)
    apart = np.abs(unit * total.value - ours)[model.supply.varies[: len(network)]]
    details = {
        "flow_difference": float(apart.max(initial=0.0) / max(ours.max(), unit)),
        "demand_difference": float(np.abs(trips.value[:-1] - served / unit).max(initial=0.0)),
    }
    total.value, trips.value = ours / unit, np.append(served, 0.0) / unit
    paid, imbalance = _audit(equilibrium, served)
    objective = paid + sum(float(term.value) for term in terms)
    difference = abs(objective - reference) / max(1.0, abs(reference))
    return Verification(
        ok=difference <= tol and imbalance <= tol * unit,
        objective=objective,
        reference=reference,
        difference=difference,
        violation=imbalance / unit,
        details=details,
    )


def _audit(equilibrium: Equilibrium, served: np.ndarray) -> tuple[float, float]:
    """From the result's tables: what is paid besides time, and the worst imbalance at a node."""
    model, network, turns = equilibrium._solution.model, equilibrium.network, equilibrium.turns
    paid, worst = float((turns["flow"] * turns["penalty"])[turns["flow"] > 0].sum()), 0.0
    nodes = len(network._nodes)
    # The nodes of a zone count as one, since its trips may use any of them.
    group = np.arange(nodes + network._areas)
    group[:nodes] = np.where(network._area_of < 0, group[:nodes], nodes + network._area_of)
    for fleet, trips in zip(model.fleets, np.split(served, model.first_row[1:])):
        flow = fleet.pce * equilibrium.links[f"flow_{fleet.name}" if model.classes else "flow"]
        paid += float((flow * fleet.extra)[flow > 0].sum())
        origin, destination = fleet.demand._origin, fleet.demand._destination
        ends = [network._tail, network._head, fleet.place[destination], fleet.place[origin]]
        amounts = np.concatenate([flow, -flow, trips, -trips])
        worst = max(worst, np.abs(np.bincount(group[np.concatenate(ends)], amounts)).max())
    return paid, float(worst)


class _Moves:
    """The permitted moves from one link to the next."""

    def __init__(self, network: Network) -> None:
        self.network = network
        rules = {(before, after): cost for before, after, cost in zip(*network._turns)}
        leaving: dict[int, list[int]] = {}
        for link, tail in enumerate(network._tail):
            leaving.setdefault(tail, []).append(link)
        moves = [
            (before, after, rules.get((before, after), 0.0))
            for before, node in enumerate(network._head)
            for after in leaving.get(node, ())
            if network._through[node] and rules.get((before, after)) != np.inf
        ]
        before, after, self.penalty = np.array(moves).reshape(-1, 3).T
        self.out_of, self.into = (self._matrix(links.astype(int)) for links in (before, after))

    def _matrix(self, links: np.ndarray) -> Any:
        shape = len(self.network), len(links) + 1  # One spare column, as cvxpy wants no empty one.
        return sparse.csr_array((np.ones(len(links)), (links, np.arange(len(links)))), shape)

    def _touching(self, ends: np.ndarray, place: int) -> np.ndarray:
        area = place - len(self.network._nodes)
        return np.flatnonzero(self.network._area_of[ends] == area if area >= 0 else ends == place)

    def commodity(
        self, cp: Any, fleet: Fleet, rows: np.ndarray, trips: Any, constraints: list[Any]
    ) -> tuple[Any, Any]:
        """Return the link flows of one origin's trips, and what they pay besides time."""
        network, demand = self.network, fleet.demand
        first = self._touching(network._tail, fleet.place[demand._origin[rows[0]]])
        last = [self._touching(network._head, p) for p in fleet.place[demand._destination[rows]]]
        start, end = self._matrix(first), self._matrix(np.concatenate(last))
        moved, started, ended = (
            cp.Variable(m.shape[1], nonneg=True) for m in (self.into, start, end)
        )
        flow = self.into @ moved + start @ started
        owner = np.append(np.repeat(np.arange(len(rows)), list(map(len, last))), -1)
        shut = np.isinf(fleet.extra)
        constraints += [
            flow == self.out_of @ moved + end @ ended,
            sparse.csr_array(owner == np.arange(len(rows))[:, None], dtype=float) @ ended == trips,
            shut.astype(float) @ flow + moved[-1] + started[-1] + ended[-1] == 0,
        ]
        return flow, np.where(shut, 0.0, fleet.extra) @ flow + np.append(self.penalty, 0) @ moved


def _time(link: Any, flow: float) -> float:
    if not isinstance(link.curve, str):
        return link.curve.function(flow, link)
    ratio = flow / link.capacity
    if link.curve == "conical":
        alpha, beta = link.power, (2 * link.power - 1) / (2 * link.power - 2)
        slack = alpha * (1 - ratio)
        return link.free_flow_time * (2 + np.hypot(slack, beta) - slack - beta)
    queue = np.sqrt((ratio - 1) ** 2 + 8 * link.delay * ratio / link.capacity)
    return link.free_flow_time + link.period / 4 * (ratio - 1 + queue)


def _tangent(cp: Any, rate: Callable[[float], float], x: Any, at: float, value: float) -> Any:
    """Return the convex quadratic that has this `value` and `rate`'s value and slope at `at`."""
    step = 1e-5 * max(at, 1e-3)
    slope = max((rate(at + step) - rate(at)) / step, 0.0)
    return value + rate(at) * (x - at) + slope / 2 * cp.square(x - at)


def _supply(cp: Any, network: Network, flow: Any, ours: np.ndarray, total: bool) -> Iterator[Any]:
    for k, row in enumerate(network.links.rename(columns=str).to_dict("records")):
        link = SimpleNamespace(**row)
        if link.free_flow_time == np.inf or link.capacity == 0:
            continue
        if link.curve == "bpr":
            weight, power = link.free_flow_time * link.b, link.power + 1
            yield (link.free_flow_time + weight * (link.power == 0)) * flow[k]
            if weight * link.power > 0 and link.capacity < np.inf:
                area = weight * link.capacity / (1 if total else power)
                yield area * cp.power(flow[k] / link.capacity, power)
            continue

        def rate(x: float, link: Any = link) -> float:
            step = 1e-7 * max(x, 1e-3)
            return _time(link, x) + total * x * (_time(link, x + step) - _time(link, x)) / step

        value = ours[k] * _time(link, ours[k]) if total else quad(rate, 0, ours[k])[0]
        yield _tangent(cp, rate, flow[k], ours[k], value)


def _demand(
    cp: Any, fleet: Fleet, row: int, load: Any, ours: float, constraints: list[Any]
) -> Iterator[Any]:
    """Constrain a pair's `load` in car equivalents, and yield −σ of it."""
    elastic, pce, trips = fleet.demand._elastic, fleet.pce, load / fleet.pce
    if elastic is None or elastic.table["form"][row] == FIXED:
        constraints.append(trips == fleet.demand._volume[row])
        return
    volume, cost, shape, cap, form, first, end = elastic.table[row].tolist()
    if cap < np.inf:
        constraints.append(trips <= cap)
    if form == LINEAR:
        yield pce * (shape / 2 * cp.square(trips) - cost * trips)
    elif form == EXPONENTIAL:
        yield -pce / shape * (trips + volume * cp.entr(trips / volume))
    elif form == ISOELASTIC and shape == -1:
        yield -pce * cost * volume * cp.log(trips / volume)
    elif form == ISOELASTIC:
        power = 1 + 1 / shape
        yield -pce * cost * volume / power * (cp.power(trips / volume, power) - 1)
    elif form == PIECEWISE:
        volumes, costs = elastic.knots[first:end].T
        # −σ is convex: a line, and a hinge or a parabola where τ falls after each knot.
        yield -pce * costs[0] * trips
        for start, width, fall in zip(volumes, np.diff(volumes), -np.diff(costs)):
            beyond = cp.pos(trips - start)
            yield pce * fall * (cp.huber(beyond, width) / (2 * width) if width else beyond)
    else:
        price, at = elastic.functions[row], ours / pce
        yield pce * _tangent(cp, lambda v: -price(v), trips, at, -quad(price, 0, at)[0])
