"""A network's cost curves as the kernels' link table, and the integrals of (28)."""

import math
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from aplin import InputError

from .._model._forms import CostCurve, integrate
from ._links import (
    CUSTOM,
    HYPERBOLA,
    LINK,
    MARGINAL_HYPERBOLA,
    POWER,
    QUARTIC,
    Links,
    set_flows,
)

if TYPE_CHECKING:
    from .._model._network import Network

#: The relative step of the differences that give the slope of a user's curve.
DIFFERENCE = 1e-7
#: A relative fall of such a curve that is not rounding.
FALL = 1e-9
#: Sums and products of times below this stay finite.
OVERFLOW = 1e250


class Supply:
    """The times of `arcs` arcs, of which those after the links take none.

    With `marginal`, a link's time is its marginal cost t + x t′, whose equilibrium is the system
    optimum.
    """

    def __init__(self, network: "Network", arcs: int, marginal: bool) -> None:
        self.network, self.marginal = network, marginal
        self.table = table = np.zeros(arcs, LINK)
        self._describe(table[: len(network)])
        self.varies = (table["scale"] > 0) | (table["form"] == CUSTOM)
        self.constant = np.where(self.varies, 0.0, table["base"])
        self.own = _OwnCurves(network, table, marginal)
        self.actual = Supply(network, arcs, False) if marginal else None
        self._hyperbolic = np.flatnonzero(table["form"] == HYPERBOLA)

    @property
    def links(self) -> Links:
        """Made on demand, as a stored address would be wrong in a pickled copy."""
        return Links(self.table, self.own.time, id(self.own))

    def _describe(self, table: np.ndarray) -> None:
        network, column = self.network, self.network._column
        is_open = network._open
        free = np.where(is_open, column("free_flow_time"), 0.0)
        capacity = np.where(is_open, column("capacity"), np.inf)
        b, power = (np.where(is_open, column(name), 0.0) for name in ("b", "power"))
        table["per_capacity"], table["power"] = 1 / capacity, power
        table["base"] = np.where(power == 0, free * (1 + b), free)
        table["scale"] = free * b * (power > 0) * (1 + power if self.marginal else 1)
        table["form"] = np.where(power == 4, QUARTIC, POWER)
        hyperbola = MARGINAL_HYPERBOLA if self.marginal else HYPERBOLA
        if len(at := network._with_curve("conical")):
            alpha = power[at]
            beta = (2 * alpha - 1) / (2 * alpha - 2)
            table["form"][at], table["square"][at] = hyperbola, (beta / alpha) ** 2
            table["base"][at], table["scale"][at] = free[at] * (2 - beta), free[at] * alpha
        if len(at := network._with_curve("akcelik")):
            table["form"][at], table["linear"][at] = (
                hyperbola,
                8 * column("delay")[at] / capacity[at],
            )
            table["base"][at], table["scale"][at] = free[at], column("period")[at] / 4
        level = np.flatnonzero((table["scale"] == 0) | np.isinf(capacity))
        bent = level[table["form"][level] > POWER]
        table["base"][bent], table["form"][level] = free[bent], QUARTIC
        table["scale"][level] = table["per_capacity"][level] = 0.0
        table["form"][network._with_curve(CostCurve)] = CUSTOM

    def set_flows(self, flow: np.ndarray) -> None:
        self.flow = flow
        self.own.seen.clear()
        set_flows(self.links, flow)

    def check_finite(self) -> None:
        """An infinite time would pass for a closed link."""
        if not self.links.time.max() < OVERFLOW:
            link = int(np.argmax(~(self.links.time < OVERFLOW)))
            raise InputError(
                f"the time of link {self.network._name(link)} overflows at flow "
                f"{self.flow[link]:g}: check its power, and the units of capacity and demand"
            )

    def objective(self) -> float:
        """Return Σ η(flow), the integral of the times, at the flows last set."""
        table, flow, time = self.table, self.flow, self.links.time
        if self.actual:
            self.actual.set_flows(flow)
            return float((flow * self.actual.links.time).sum())
        base = table["base"]
        areas = flow * (base + (time - base) / (table["power"] + 1))
        if len(at := self._hyperbolic):
            areas[at] = base[at] * flow[at] + _hyperbola_area(table[at], flow[at])
        for index in self.own.curves:
            areas[index] = self.own.area(index, flow[index])
        return float(areas.sum())


def _hyperbola_area(links: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Integrate scale × (z + √(u² + k)), where u = z + linear / 2, from no flow to `flow`."""
    half = links["linear"] / 2
    k = links["square"] + links["linear"] - half**2

    def antiderivative(ratio: np.ndarray) -> np.ndarray:
        z = ratio - 1
        root = np.sqrt(z**2 + links["linear"] * ratio + links["square"])
        logarithm = np.log(np.maximum(np.abs(z + half + root), 1e-300))
        return (z**2 + (z + half) * root + k * logarithm) / 2

    ratio = flow * links["per_capacity"]
    area = antiderivative(ratio) - antiderivative(0 * ratio)
    return links["scale"] * area / links["per_capacity"]


class _OwnCurves:
    """Called by kernels with a link whose curve is the user's, to set its time and slope."""

    def __init__(self, network: "Network", table: np.ndarray, marginal: bool) -> None:
        self.network, self.marginal = network, marginal
        self.flow, self.slope, self.time = table["flow"], table["slope"], np.zeros(len(table))
        self.seen: dict[int, tuple[float, float]] = {}
        at = np.flatnonzero(table["form"] == CUSTOM).tolist()
        rows = network._table.iloc[at].rename(columns=str).to_dict("records") if at else []
        self.curves = {k: (row["curve"], SimpleNamespace(**row)) for k, row in zip(at, rows)}
        if marginal and any(curve.derivative is None for curve, _ in self.curves.values()):
            raise InputError(
                "the system optimum needs the derivative of a CostCurve: give derivative="
            )

    def value(self, index: int, flow: float) -> float:
        curve, link = self.curves[index]
        time = curve.function(flow, link)
        if self.marginal and flow > 0:
            time = time + flow * curve.derivative(flow, link)
        try:
            if 0 <= float(time) < math.inf:
                return float(time)
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"the cost curve of link {self.network._name(index)} gives {time!r} at flow {flow:g}: "
            "it must return a finite time of at least 0"
        )

    def __call__(self, index: int) -> int:
        flow = float(self.flow[index])
        time = self.time[index] = self.value(index, flow)
        step = DIFFERENCE * max(flow, DIFFERENCE)
        # Within a cycle the last value gives the slope, and saves a call.
        other, before = self.seen.get(index) or (flow + step, self.value(index, flow + step))
        if abs(other - flow) > step / 2:
            slope = (before - time) / (other - flow)
            if slope * abs(other - flow) < -FALL * time:
                raise InputError(
                    f"the cost curve of link {self.network._name(index)} falls between flows "
                    f"{min(flow, other):g} and {max(flow, other):g}: it must not decrease"
                )
            self.slope[index] = max(slope, 0.0)
        self.seen[index] = flow, time
        return 0

    def area(self, index: int, flow: float) -> float:
        return integrate(lambda x: self.value(index, x), flow)
