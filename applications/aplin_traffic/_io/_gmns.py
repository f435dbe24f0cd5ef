"""GMNS folders: link.csv, node.csv and config.csv, as the specification and Path4GMNS have them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aplin import InputError

from .._model._network import Network
from .._model._rows import Rows, listing, plural, typed_ids

METRES = {"mile": 1609.344, "km": 1000.0, "meter": 1.0, "foot": 0.3048}
SPELLINGS = {"mi": "mile", "miles": "mile", "mph": "mile", "kph": "km", "km/h": "km", "kmh": "km"}
SPELLINGS |= dict.fromkeys(("kilometer", "kilometre", "kilometers", "kmph"), "km")
SPELLINGS |= dict.fromkeys(("m", "metre", "meters", "metres"), "meter") | {
    "ft": "foot",
    "feet": "foot",
}
#: If the median link takes longer than this many minutes, the lengths are in some other unit.
LONGEST_MEDIAN = 240
HEADER = ("node_id", "zone_id", "x_coord", "y_coord")
CARRIED = ("link_id", "name", "facility_type", "link_type", "allowed_uses", "geometry")


def read_network(
    links: Rows,
    folder: Path,
    read: Callable[..., Rows],
    length_unit: str | None,
    options: dict[str, Any],
) -> Network:
    """Times come out in minutes. `read(path, names)` opens a table."""
    notes: list[str] = []
    table = _Links(links, notes)
    table.add_times(_hours_per_unit(folder, read, length_unit))
    table.add_the_rest()
    stated: dict[str, Any] = {}
    if (node_file := sibling(folder, "node.csv")).exists():
        stated = _read_nodes(read(node_file, HEADER), table.columns, notes)
    if sibling(folder, "movement.csv").exists() and "turns" not in options:
        notes.append("movement.csv is not read: pass its penalties and bans as turns")
    network = Network(table.rows(), **stated | options)
    network.notes = (*notes, *network.notes)
    return network


def sibling(folder: Path, name: str) -> Path:
    """Return the folder's file of this name, in whatever case it has."""
    return next((path for path in folder.iterdir() if path.name.lower() == name), folder / name)


def _hours_per_unit(folder: Path, read: Callable[..., Rows], length_unit: str | None) -> float:
    """Return the hours that a link of length 1 takes at speed 1."""
    units = {"long_length": "mile", "speed": "mph"}
    if (path := sibling(folder, "config.csv")).exists():
        config = read(path, tuple(units))
        for name in units:
            if (column := config.find(name)) is not None and len(config):
                units[name] = config.words(column)[0] or units[name]
                if SPELLINGS.get(units[name], units[name]) not in METRES:
                    raise config.error(0, column, "unknown unit. Give mile or km, and mph or kph")
    length, speed = (
        SPELLINGS.get(u, u) for u in (length_unit or units["long_length"], units["speed"])
    )
    if length not in METRES:
        raise InputError(f"length_unit is {length_unit!r}: choose from {', '.join(METRES)}")
    return METRES[length] / METRES[speed]


class _Links:
    """Gathers aplin's columns, and remembers which of the file's each came from."""

    def __init__(self, links: Rows, notes: list[str]) -> None:
        self.links, self.notes = links, notes
        self.origin = {"tail": links.column("from_node_id"), "head": links.column("to_node_id")}
        self.columns: dict[str, Any] = {name: links.ids(k) for name, k in self.origin.items()}

    def numbers(self, *names: str) -> np.ndarray:
        column = self.links.find(*names)
        return np.full(len(self.links), np.nan) if column is None else self.links.numbers(column)

    def add(self, name: str, *sources: str) -> None:
        if (column := self.links.find(*sources)) is not None:
            self.columns[name], self.origin[name] = self.links.numbers(column), column

    def complete(self, name: str, stated: tuple[str, ...], basis: str, computed: Any) -> None:
        """Take the `stated` column where it is filled in, and what is computed elsewhere."""
        given = self.numbers(*stated)
        self.origin[name] = self.links.column(*stated, basis)
        values = self.columns[name] = np.where(np.isnan(given), computed, given)
        if np.isnan(values).any():
            column = self.links.column(basis, *stated)
            self.links.refuse(np.isnan(values), column, f"Fill it in, or give {stated[0]}")

    def add_times(self, hours: float) -> None:
        lanes = np.nan_to_num(self.numbers("lanes"), nan=1.0)
        self.complete(
            "capacity", ("VDF_cap1", "VDF_cap"), "capacity", self.numbers("capacity") * lanes
        )
        length, speed = self.numbers("length"), self.numbers("free_speed")
        with np.errstate(all="ignore"):
            minutes = 60 * hours * length / speed
        stated = ("VDF_fftt1", "VDF_fftt", "free_flow_time")
        self.complete(
            "free_flow_time", stated, "length" if np.isnan(length).any() else "free_speed", minutes
        )
        computed = minutes[np.isnan(self.numbers(*stated)) & np.isfinite(minutes)]
        if len(computed) and np.median(computed) > LONGEST_MEDIAN:
            raise InputError(
                f"{self.links.what}: in the stated units the median link, of length "
                f"{np.nanmedian(length):,g}, takes {np.median(computed) / 60:,.0f} hours, so the "
                "lengths must be in feet or metres. Say which, with length_unit (--length-unit)"
            )

    def add_the_rest(self) -> None:
        links = self.links
        self.add("b", "VDF_alpha1", "VDF_alpha", "b")
        self.add("power", "VDF_beta1", "VDF_beta", "power")
        self.add("length", "length")
        self.add("toll", "toll", "VDF_toll1", "cost")
        if (column := links.find("directed")) is not None:
            words = links.words(column)
            both = np.isin(words, ("0", "false"))
            links.refuse(~both & ~np.isin(words, ("", "1", "true")), column, "Give true or false")
            self.columns["direction"] = np.where(both, 0, 1)
            if blank := np.count_nonzero(words == ""):
                self.notes.append(f"{plural(blank, 'link')} with 'directed' blank: read as one-way")
        for column, name in enumerate(links.names):
            known = next((known for known in CARRIED if links.find(known) == column), None)
            if known == "link_id" and not (links.words(column) == "").any():
                self.columns[known] = links.ids(column)
            elif known and known != "link_id":
                self.columns[known] = links.cells(column)
            elif not known and column not in self.origin.values() and name not in self.columns:
                if name.lower() not in ("capacity", "cost", "direction", "curve", "key", ""):
                    self.columns[name] = links.values(column)

    def rows(self) -> Rows:
        def place(row: int, name: str) -> str:
            return str(self.links.error(row, self.origin.get(name, 0), "")).removesuffix(": ")

        return Rows(pd.DataFrame(self.columns), self.links.what, place)


def _read_nodes(nodes: Rows, links: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """A zone is its centroids if it has any, and otherwise all its nodes."""
    ids = nodes.ids(nodes.column("node_id"))
    nodes.refuse(pd.Index(ids).duplicated(), nodes.column("node_id"), "List each node once")
    linked = {str(node) for end in ("tail", "head") for node in links[end].tolist()}
    used = np.array([str(node) in linked for node in ids.tolist()], bool)
    if unlisted := sorted(linked - set(map(str, ids.tolist()))):
        notes.append(f"node.csv lacks {listing(unlisted, len(unlisted))}: read as plain nodes")
    kind = nodes.find("node_type")
    centroid = used & (nodes.words(kind) == "centroid" if kind is not None else False)
    stated: dict[str, Any] = {"no_through": ids[centroid]}
    if nodes.find("x_coord") is not None:
        stated["coordinates"] = coordinates(nodes)
    if (column := nodes.find("zone_id")) is not None:
        zone = nodes.cells(column)
        chosen = used & (zone != "") & (centroid | ~np.isin(zone, zone[centroid]))
        zones: dict[Any, list[Any]] = {}
        for name, node in zip(typed_ids(zone[chosen].tolist()).tolist(), ids[chosen].tolist()):
            zones.setdefault(name, []).append(node)
        stated["zones"] = dict(sorted(zones.items())) or None
    return stated


def coordinates(nodes: Rows) -> dict[Any, tuple[float, float]]:
    ids = nodes.ids(nodes.column("node_id", "node", "id"))
    x = nodes.numbers(nodes.column("x_coord", "x", "lon", "longitude"))
    y = nodes.numbers(nodes.column("y_coord", "y", "lat", "latitude"))
    return dict(zip(ids.tolist(), zip(x.tolist(), y.tolist())))
