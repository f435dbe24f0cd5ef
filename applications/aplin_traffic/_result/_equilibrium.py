"""What `assign` returns."""

import dataclasses
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aplin import InputError, Result

from .._model._demand import Demand, VehicleClass
from .._model._network import Network
from .._model._rows import as_float
from . import _export
from ._saved import Snapshot, compare, load_snapshot
from ._solution import SKIMS, Solution

ELASTIC_MODELS = ("constant_elasticity", "linear", "exponential")


class Residuals(NamedTuple):
    """The worst violations of the equilibrium conditions, as costs."""

    route: float  #: (25): how much more than the least cost a path in use costs.
    demand: float  #: (26): how far an inverse demand is from what that cost allows.


@dataclass(frozen=True, kw_only=True, eq=False)
class Equilibrium(Result):
    """Flows and costs in the user's ids. Each table is made when it is first read.

    Attributes:
        objective: (28): Beckmann's, less the benefit of elastic trips. For a system optimum, the
            total cost takes the place of Beckmann's.
        network: The network that was solved.
    """

    objective: float
    network: Network = field(repr=False)
    _solution: Solution = field(repr=False)

    @cached_property
    def links(self) -> pd.DataFrame:
        """In input order: tail, head, flow, cost, time, volume_capacity and marginal_toll.

        `flow` is in car equivalents. Each class adds flow_NAME in vehicles, cost_NAME and
        volume_capacity_NAME.
        """
        return self._solution.links()

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """In input order: origin, destination, the demand served, and its cost."""
        return self._solution.pairs()

    @cached_property
    def paths(self) -> pd.DataFrame:
        """The paths in use: origin, destination, flow, cost, nodes, and links as rows of `links`.

        Path flows are not unique: others may give the same link flows.
        """
        return self._solution.paths()

    @cached_property
    def turns(self) -> pd.DataFrame:
        """The penalty and flow of every turn at the nodes that have turn rules."""
        return self._solution.turns()

    @cached_property
    def unassigned(self) -> pd.DataFrame:
        """Trips that are on no link, with the reason: "intrazonal" or "unreachable"."""
        return self._solution.unassigned()

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the input, and what was left unassigned."""
        return tuple(self._solution.notes(self.unassigned))

    @cached_property
    def residuals(self) -> Residuals:
        """The worst violations of conditions (25) and (26), as `route` and `demand`."""
        return Residuals(*self._solution.residuals())

    def skim(self, value: str = "cost", *, vehicle_class: str | None = None) -> pd.DataFrame:
        """Return the "cost", "time", "length" or "toll" of a cheapest path between all zones."""
        names = [fleet.name for fleet in self._solution.model.fleets]
        if value not in SKIMS:
            raise InputError(f"there is no skim of {value!r}: choose from {', '.join(SKIMS)}")
        if vehicle_class not in names and (vehicle_class is not None or len(names) > 1):
            raise InputError(f"vehicle_class is {vehicle_class!r}: choose from {', '.join(names)}")
        return self._solution.skim(value, names.index(vehicle_class or names[0]))

    def select_link(self, links: Iterable[Any], *, by: str = "link") -> pd.DataFrame:
        """Return the flow of the trips that use any of `links`, by "link" or by "pair"."""
        if by not in ("link", "pair"):
            raise InputError(f"by is {by!r}: choose from 'link', 'pair'")
        return self._solution.select_link(self.network._select(links), by)

    def compare(self, base: "Equilibrium | str | os.PathLike[str]") -> pd.DataFrame:
        """Return each link's flow and cost here and in `base`, and the change from `base`."""
        return compare(self.network, self._solution.links(), snapshot_of("base", base))

    def elastic_demand(
        self, elasticity: float, *, model: str = "constant_elasticity"
    ) -> Demand | list[VehicleClass]:
        """Return the demand made elastic around this equilibrium, which stays its equilibrium.

        Args:
            elasticity: At the present cost, such as -0.5. Pairs that cost nothing stay fixed.
            model: "constant_elasticity", "linear" or "exponential".
        """
        number = check_elasticity(elasticity)
        if model not in ELASTIC_MODELS:
            raise InputError(f"model is {model!r}: choose from {', '.join(ELASTIC_MODELS)}")
        table = _elastic_table(self._solution.pairs(), self.unassigned, number, model)
        if classes := self._solution.model.classes:
            return [
                dataclasses.replace(own, demand=Demand(table[table["class"] == own.name]))
                for own in classes
            ]
        return Demand(table)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `warm_start` and `compare` can take in this result's place."""
        snapshot_of("result", self).save(path)

    def to_csv(self, path: str | os.PathLike[str], table: str | pd.DataFrame = "links") -> None:
        """Write "links", "pairs", "paths", "turns" or "unassigned", or a table such as a skim."""
        names = ("links", "pairs", "paths", "turns", "unassigned")
        if not isinstance(table, pd.DataFrame) and table not in names:
            raise InputError(f"there is no table {table!r}: choose from {', '.join(names)}")
        _export.write_csv(getattr(self, table) if isinstance(table, str) else table, path)

    def to_geojson(self, path: str | os.PathLike[str], table: pd.DataFrame | None = None) -> None:
        """Write `links`, or another table of links, pairs or paths, as lines on the map."""
        _export.write_geojson(self._solution.model, self.links if table is None else table, path)

    def to_graph(self) -> Any:
        """Return a directed copy of the graph, or a new MultiDiGraph, with `links` on its edges."""
        return _export.to_graph(self.network, self.links)

    def plot(
        self, *, base: "Equilibrium | str | os.PathLike[str] | None" = None, ax: Any = None
    ) -> Any:
        """Draw the congestion map, or the change of flow from `base`. Return the axes."""
        from ._plot import plot_map

        return plot_map(self, None if base is None else self.compare(base), ax)

    def plot_convergence(self, *, ax: Any = None, label: str | None = None) -> Any:
        """Draw the gap against time. Return the axes."""
        from ._plot import plot_convergence

        return plot_convergence(self, ax, label)


def snapshot_of(name: str, result: Any) -> Snapshot:
    if isinstance(result, Equilibrium):
        return result._solution.snapshot(result._solution.links())
    if isinstance(result, str | os.PathLike):
        return load_snapshot(result)
    raise InputError(
        f"{name} is a {type(result).__name__}: give an Equilibrium, or the file it was saved to"
    )


def check_elasticity(elasticity: Any) -> float:
    number = as_float(elasticity)
    if number is None or not -np.inf < number < 0:
        raise InputError(f"elasticity is {elasticity!r}: give a negative number, such as -0.5")
    return number


def _elastic_table(
    pairs: pd.DataFrame, unassigned: pd.DataFrame, elasticity: float, model: str
) -> pd.DataFrame:
    cost = pairs.get("marginal_cost", pairs["cost"])
    cost = cost.where((cost > 0) & (pairs["demand"] > 0))  # A blank leaves the pair fixed.
    if model == "linear":
        slope = -cost / elasticity / pairs["demand"]
        table = pairs.assign(intercept=cost * (1 - 1 / elasticity), slope=slope)
    elif model == "exponential":
        at_no_cost = pairs["demand"] * np.where(cost > 0, np.exp(-elasticity), 1.0)
        table = pairs.assign(demand=at_no_cost, rate=-elasticity / cost)
    else:
        table = pairs.assign(cost=cost, elasticity=np.where(cost > 0, elasticity, np.nan))
    # Trips that were not assigned stay as they were, so that they are reported again.
    left = unassigned.dropna(subset="demand").drop(columns="reason")
    return pd.concat([table, left], ignore_index=True) if len(left) else table
