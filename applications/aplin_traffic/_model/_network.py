"""The road network, checked once."""

import copy
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from aplin import InputError

from ._forms import CostCurve
from ._link_table import DEFAULTS, LinkTable, graph_rows
from ._rows import Ids, Rows, as_float, check_factor, id_array, listing
from ._turns import read_turns

#: Columns that say which link a row is.
IDENTITY = ("tail", "head", "key", "link_id")


class Network:
    """Links with their cost curves. A network never changes: `close` and `change` return another.

    A link costs its time, plus toll_factor × toll, plus distance_factor × length. An infinite
    free-flow time or a capacity of 0 closes it.

    Args:
        links: A networkx graph, or a DataFrame with the columns tail and head. Links have
            free_flow_time and capacity, and may have b (0.15), power (4), length, toll and curve.
        attributes: What stands for each of those names: another name, a number, or a function of
            the link's attributes as a dict.
        curve: "bpr", "conical", "akcelik" or a `CostCurve`, for links that name none.
        zones: The nodes that a demand matrix's rows stand for, or a dict from each zone to its
            node or its list of nodes.
        no_through: Nodes at which routes may begin or end, but which they may not pass.
        turns: A dict from (from node, via node, to node) to a cost, infinite for a ban; or a
            DataFrame with from_node, via_node and to_node, or from_link and to_link, and penalty.
        u_turns: Whether a route may turn back at a node, to get round a turn rule.
        coordinates: A dict from nodes to (x, y). A graph's own are its nodes' x and y, or pos.

    Attributes:
        notes: What had to be assumed about the input.
    """

    def __init__(
        self,
        links: Any,
        *,
        attributes: Mapping[str, Any] | None = None,
        curve: str | CostCurve = "bpr",
        toll_factor: float = 0.0,
        distance_factor: float = 0.0,
        zones: Iterable[Hashable] | Mapping[Any, Any] | None = None,
        no_through: Iterable[Hashable] = (),
        turns: Any = None,
        u_turns: bool = True,
        coordinates: Mapping[Any, Any] | None = None,
    ) -> None:
        self.toll_factor = check_factor("toll_factor", toll_factor)
        self.distance_factor = check_factor("distance_factor", distance_factor)
        self._graph = links.copy() if hasattr(links, "is_multigraph") else None
        built = LinkTable(_rows_of(links), {} if attributes is None else attributes, curve)
        self.notes = tuple(built.notes)
        self._take(built.frame)
        zones = zones if zones is None or isinstance(zones, Mapping) else _as_list("zones", zones)
        self._number_nodes(links.nodes if self._graph is not None else ())
        self._place_zones(zones)
        self._through = np.ones(len(self._nodes), bool)
        self._through[self._find_nodes("no_through", _as_list("no_through", no_through))] = False
        self._turns = read_turns(self, turns, u_turns)
        if coordinates is None and self._graph is not None:
            coordinates = {
                node: data.get("pos", (data.get("x"), data.get("y")))
                for node, data in links.nodes(data=True)
                if "pos" in data or ("x" in data and "y" in data)
            }
        self._xy = self._locate({} if coordinates is None else coordinates)

    def _take(self, table: pd.DataFrame) -> None:
        self._table = table
        self._open = (self._column("free_flow_time") != np.inf) & (self._column("capacity") != 0)
        self._curves = Ids(pd.unique(self._column("curve")))
        self._curve_of = self._curves.find(self._column("curve"))

    def _number_nodes(self, known: Iterable[Hashable]) -> None:
        ends = np.column_stack([self._column("tail"), self._column("head")]).ravel()
        given = id_array(known)
        try:
            codes, nodes = pd.factorize(np.concatenate([given, ends]) if len(given) else ends)
        except TypeError as error:
            raise InputError(f"node ids must be numbers, text or tuples ({error})") from None
        self._nodes = Ids(nodes)
        self._tail, self._head = codes[len(given) :].reshape(-1, 2).T.astype(np.int64, order="C")

    def _place_zones(self, zones: Any) -> None:
        """A zone's place is its node. One with several nodes is an area, a place after them all."""
        self._zones = None if zones is None else Ids(id_array(iter(zones)))
        self._area_of = np.full(len(self._nodes), -1)
        self._areas = 0
        if not isinstance(zones, Mapping):
            self._zone_place = self._find_nodes("zones", zones or [])
            if len(set(self._zone_place.tolist())) < len(self._zone_place):
                raise InputError("zones lists a node twice: remove the repeat")
            return
        self._zone_place = np.empty(len(zones), np.int64)
        taken = np.zeros(len(self._nodes), bool)
        for k, (zone, members) in enumerate(zones.items()):
            several = isinstance(members, list | set | frozenset | np.ndarray)
            nodes = self._find_nodes(f"zone {zone!r}", list(members) if several else [members])
            if len(nodes) == 0 or taken[nodes].any():
                raise InputError(f"zone {zone!r} has no node of its own: give each node one zone")
            taken[nodes], self._zone_place[k] = True, nodes[0]
            if len(nodes) > 1:
                self._area_of[nodes] = self._areas
                self._zone_place[k] = len(self._nodes) + self._areas
                self._areas += 1

    def _find_nodes(self, what: str, nodes: list[Any]) -> np.ndarray:
        found = np.array([self._nodes.position(node) for node in nodes], np.int64)
        if unknown := [repr(node) for node, k in zip(nodes, found.tolist()) if k < 0]:
            raise InputError(
                f"{what} has nodes that are not in the network: {listing(unknown, len(unknown))}. "
                "Correct or remove them"
            )
        return found

    def _locate(self, coordinates: Mapping[Any, Any]) -> np.ndarray:
        if not isinstance(coordinates, Mapping):
            raise InputError("coordinates must be a dict from nodes to (x, y)")
        xy = np.full((len(self._nodes), 2), np.nan)
        for node, point in coordinates.items():
            if (k := self._nodes.position(node)) >= 0:
                numbers = list(map(as_float, point))[:2] if np.iterable(point) else []
                if len(numbers) == 2 and None not in numbers:
                    xy[k] = numbers
        return xy

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        zones = "" if self._zones is None else f", {len(self._zones):,} zones"
        return f"<Network of {len(self):,} links, {len(self._nodes):,} nodes{zones}>"

    @property
    def links(self) -> pd.DataFrame:
        """A copy of the links, in input order."""
        return self._table.copy()

    @property
    def zones(self) -> list[Any] | None:
        """The zones' ids, in the order of a demand matrix's rows."""
        return None if self._zones is None else self._zones.values.tolist()

    def close(self, links: Iterable[Any]) -> Self:
        """Return the network with these links closed. They keep their rows, with no flow.

        A link is (tail, head), which includes parallel ones; (tail, head, key); or its link_id.
        """
        return self.change(links, free_flow_time=np.inf)

    def change(self, links: Iterable[Any] | None = None, /, **values: Any) -> Self:
        """Return the network with new values for these links, or for all.

        Each value is one number, or one for each link, as in `change([(3, 4)], capacity=900)`.
        `toll_factor` and `distance_factor` are set in the same way.
        """
        changed, table = copy.copy(self), self._table.copy()
        chosen = np.arange(len(self)) if links is None else self._select(links)
        for name, value in values.items():
            if name in ("toll_factor", "distance_factor"):
                setattr(changed, name, check_factor(name, value))
                continue
            if name in IDENTITY or (name not in table and name not in DEFAULTS):
                free = [str(name) for name in table if name not in IDENTITY]
                raise InputError(f"{name!r} cannot be changed: choose from {', '.join(free)}")
            if np.shape(value) not in ((), chosen.shape):
                raise InputError(
                    f"{name} has the shape {np.shape(value)} for {len(chosen)} links: give one "
                    "value, or one for each link"
                )
            cells = np.array(table.get(name, np.full(len(self), None)), object)
            cells[chosen] = np.asarray(value, object)
            table[name] = pd.Series(cells).infer_objects()
        rows = Rows(table, "the network", lambda row, name: f"link {self._name(row)}, {name}")
        changed._take(LinkTable(rows, {}, "bpr").frame)
        return changed

    def _column(self, name: str) -> np.ndarray:
        return self._table[name].to_numpy()

    def _with_curve(self, kind: str | type) -> np.ndarray:
        """Return the open links whose curve is of this name or type."""
        fits = [kind in (curve, type(curve)) for curve in self._curves.values]
        return np.flatnonzero(np.array(fits)[self._curve_of] & self._open)

    def _name(self, link: int) -> str:
        tail, head = self._nodes.values[[self._tail[link], self._head[link]]]
        return f"{tail} → {head}"

    def _identity(self) -> pd.DataFrame:
        return self._table[[name for name in IDENTITY if name in self._table]].copy()

    @cached_property
    def _references(self) -> dict[Any, list[int]]:
        """The links that each way of naming some stands for. Ids are compared as text."""
        found: dict[Any, list[int]] = {}
        texts = {name: list(map(str, cells)) for name, cells in self._identity().items()}
        for link, ends in enumerate(zip(texts["tail"], texts["head"])):
            found.setdefault(ends, []).append(link)
            if "key" in texts:
                found.setdefault((*ends, texts["key"][link]), []).append(link)
            if "link_id" in texts:
                found.setdefault(texts["link_id"][link], []).append(link)
        return found

    def _resolve(self, link: Any) -> list[int]:
        key = tuple(map(str, link)) if isinstance(link, tuple | list | np.ndarray) else str(link)
        return self._references.get(key, [])

    def _select(self, links: Iterable[Any]) -> np.ndarray:
        """Return the rows of these links, or of those that a mask marks."""
        links = _as_list("links", links)
        if len(links) == len(self) and all(isinstance(link, bool | np.bool_) for link in links):
            return np.flatnonzero(links)
        for link in links:
            if not self._resolve(link):
                raise InputError(
                    f"the network has no link {link!r:.80}: give a list of (tail, head), "
                    "(tail, head, key) or link ids"
                )
        return np.array([row for link in links for row in self._resolve(link)], np.int64)


def _as_list(name: str, things: Any) -> list[Any]:
    if isinstance(things, str) or not np.iterable(things):
        raise InputError(f"{name} is {things!r:.60}: give a list")
    return things.tolist() if isinstance(things, np.ndarray) else list(things)


def _rows_of(links: Any) -> Rows:
    if isinstance(links, Rows):
        return links
    if isinstance(links, pd.DataFrame):
        # OSMnx keeps the ends of its edges in the index.
        named = all(name is not None and name not in links for name in links.index.names)
        return Rows(pd.DataFrame(links).reset_index() if named else links, "the link table")
    if hasattr(links, "is_multigraph"):
        return graph_rows(links)
    raise InputError(
        f"the network is a {type(links).__name__}: give a Network, a networkx graph or a "
        "DataFrame of links. For a file, call read_network"
    )
