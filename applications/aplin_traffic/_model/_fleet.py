"""One class of vehicles tied to a network: where its trips go, and what it pays besides time."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aplin import InputError

from ._demand import Demand, VehicleClass
from ._link_table import LARGEST
from ._network import Network
from ._rows import Rows, listing

YES, NO = ("1", "1.0", "true", "yes"), ("", "0", "0.0", "false", "no")


class Fleet:
    """Attributes:
    ids, place: The zones that the demand names, and where each is in the network.
    toll, extra: For each link; `extra` is the cost other than time, infinite if it is shut.
    """

    def __init__(self, network: Network, vehicles: VehicleClass) -> None:
        self.network, self.vehicles = network, vehicles
        self.name, self.pce = vehicles.name, float(vehicles.pce)
        given = vehicles.demand
        self.demand = given if isinstance(given, Demand) else Demand(given)
        self.notes = list(self.demand.notes)
        self.ids, self.place = self._find_zones()
        self.toll = self._tolls(vehicles.toll)
        toll_factor, distance_factor = (
            getattr(network if getattr(vehicles, name) is None else vehicles, name)
            for name in ("toll_factor", "distance_factor")
        )
        if vehicles.toll is not None and vehicles.toll_factor is None and toll_factor == 0:
            raise InputError(
                f"class {self.name!r} has tolls, but the network's toll_factor is 0: give the "
                "class a toll_factor, the cost of one unit of toll"
            )
        length = np.where(network._open, network._column("length"), 0.0)
        self.extra = np.where(network._open, toll_factor * self.toll, np.inf)
        self.extra += distance_factor * length
        self.extra[self._banned(vehicles.banned)] = np.inf

    def _find_zones(self) -> tuple[np.ndarray, np.ndarray]:
        network, demand, ids = self.network, self.demand, self.demand._ids
        if ids is None:
            zones = network._nodes if network._zones is None else network._zones
            if len(zones) != demand._size:
                kind = "nodes" if network._zones is None else "zones"
                raise InputError(
                    f"the demand matrix has {demand._size} rows, but the network has {len(zones)} "
                    f"{kind}: say which they are, with Demand(matrix, zones=...)"
                )
            return zones.values, np.arange(
                len(zones)
            ) if zones is network._nodes else network._zone_place
        node = network._nodes.find(ids)
        place, known = node, np.where(node >= 0, network._nodes.values[node], ids)
        if network._zones:
            zone = network._zones.find(ids)
            as_zone = np.where(zone >= 0, network._zone_place[zone], -1)
            if (zone >= 0).all():
                return network._zones.values[zone], as_zone
            if ((zone >= 0) & (as_zone != node)).any():
                if self._strangers(node).any():
                    place = as_zone
                else:
                    self._note_nodes(ids[zone < 0])
        if (unknown := self._strangers(place)).any():
            raise InputError(
                "the demand has zones that are not in the network: "
                f"{listing(map(repr, ids[unknown].tolist()), unknown.sum())}. Correct the ids, or "
                "add links to them"
            )
        return (known if place is node else ids), place

    def _strangers(self, place: np.ndarray) -> np.ndarray:
        """Return which zones have no place although they have pairs."""
        strangers = place < 0
        if strangers.any():
            ends = np.append(self.demand._origin, self.demand._destination)
            strangers &= np.bincount(ends, minlength=len(place)) > 0
        return strangers

    def _note_nodes(self, others: np.ndarray) -> None:
        self.notes.append(
            "the demand's ids are read as nodes, because all of them are nodes and some are not "
            f"zones: {listing(others.tolist(), len(others))}"
        )
        warnings.warn(self.notes[-1], stacklevel=6)

    def _link_rows(self, what: str, values: Any) -> tuple[Rows, int]:
        network = self.network

        def place(row: int, name: str) -> str:
            return f"class {self.name!r}, {name} of link {network._name(row)}"

        if isinstance(values, str):
            rows = Rows(network._table, "the network", place)
            return rows, rows.column(values)
        if np.shape(values) not in ((), (len(network),)):
            raise InputError(
                f"class {self.name!r} has a {what} of shape {np.shape(values)} for {len(network)} "
                "links: give one value for each link"
            )
        return Rows(pd.DataFrame({what: np.broadcast_to(values, len(network))}), what, place), 0

    def _tolls(self, given: Any) -> np.ndarray:
        network = self.network
        if given is None:
            return np.where(network._open, network._column("toll"), 0.0)
        if isinstance(given, Mapping):
            cells = np.zeros(len(network), object)
            for link, toll in given.items():
                cells[network._select([link])] = toll
            given = cells
        rows, column = self._link_rows("toll", given)
        toll = rows.numbers(column)
        if isinstance(given, str):
            toll[np.isnan(toll)] = 0.0
        bad = ~((toll >= 0) & (toll <= LARGEST)) & network._open
        rows.refuse(bad, column, f"Give a toll from 0 to {LARGEST:g}")
        return np.where(network._open, toll, 0.0)

    def _banned(self, given: Any) -> np.ndarray:
        if not isinstance(given, str):
            return self.network._select(given)
        rows, column = self._link_rows("ban", given)
        words = rows.words(column)
        rows.refuse(~np.isin(words, YES + NO), column, "Give 1 for a ban, and otherwise 0")
        return np.flatnonzero(np.isin(words, YES))
