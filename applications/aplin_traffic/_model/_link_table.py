"""From a graph or a user's table to checked links, one row for each direction of travel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aplin import InputError

from ._forms import CostCurve
from ._rows import Rows, id_array, is_blank, join_ids, name_key, plural

#: The names by which each column is recognised.
NAMES = {
    "tail": ("tail", "from_node_id", "from_node", "from", "init_node", "a_node", "source", "u"),
    "head": ("head", "to_node_id", "to_node", "to", "term_node", "b_node", "target", "v"),
    "key": ("key",),
    "link_id": ("link_id",),
    "direction": ("direction",),
    "curve": ("curve",),
    "free_flow_time": ("free_flow_time", "fftt", "free_flow_travel_time"),
    "capacity": ("capacity",),
    "b": ("b", "alpha"),
    "power": ("power", "beta"),
    "length": ("length", "distance"),
    "toll": ("toll",),
    "delay": ("delay",),
    "period": ("period",),
}
#: The numeric columns, and what stands for a blank. Akcelik's two are kept only if they are used.
DEFAULTS = {"free_flow_time": np.nan, "capacity": np.nan, "b": 0.15, "power": 4.0}
DEFAULTS |= {"length": 0.0, "toll": 0.0, "delay": 0.1, "period": 60.0}
CURVES = ("bpr", "conical", "akcelik")
#: Larger times, tolls and coefficients could overflow in sums. Infinite times are closures.
LARGEST = 1e100


def graph_rows(graph: Any) -> Rows:
    """Return a networkx graph's edges, with an undirected one as two links."""
    multi = graph.is_multigraph()
    edges = list(graph.edges(keys=True, data=True) if multi else graph.edges(data=True))
    if not graph.is_directed():
        twins = (
            (edge, (edge[1], edge[0], *edge[2:]))[: 1 + (edge[0] != edge[1])] for edge in edges
        )
        edges = [edge for both in twins for edge in both]
    frame = pd.DataFrame([edge[-1] for edge in edges], index=range(len(edges)))
    # The graph says where each edge leads, whatever its attributes are called.
    taken = ("tail", "head", "key", "direction")
    frame = frame.drop(columns=[name for name in frame if name_key(name) in taken])
    for position, name in enumerate(taken[: 2 + multi]):
        ids = id_array(edge[position] for edge in edges)
        frame.insert(position, name, pd.Series(ids, dtype=ids.dtype))
    return Rows(frame, "the graph", lambda row, name: f"edge {edges[row][:-1]}, attribute {name}")


class LinkTable:
    """Builds `frame`, and `notes` on what had to be assumed."""

    def __init__(self, rows: Rows, attributes: Mapping[str, Any], curve: Any) -> None:
        if not isinstance(attributes, Mapping):
            raise InputError("attributes must be a dict, such as {'free_flow_time': 'travel_time'}")
        for name in attributes:
            if name not in NAMES:
                raise InputError(f"attributes has {name!r}: choose from {', '.join(NAMES)}")
        if len(rows) == 0:
            raise InputError(f"{rows.what} has no links: add some")
        self.rows, self.attributes = rows, attributes
        self.used: set[int] = set()
        self.origins: dict[str, list[tuple[Rows, int]]] = {}
        self.notes: list[str] = []
        self.row, self.backward = self._directions()
        self.columns = columns = self._ends()
        kinds = self._curves(curve)
        for name in DEFAULTS:
            if name not in ("delay", "period") or (kinds == "akcelik").any():
                columns[name] = self._numbers(name, optional=kinds.dtype == object)
        columns["curve"] = kinds.astype(object)
        self._check(kinds)
        for column, name in enumerate(rows.names):
            if column not in self.used and name not in columns and name != "":
                columns[name] = rows.values(column)[self.row]
        self.frame = pd.DataFrame({k: pd.Series(v, dtype=v.dtype) for k, v in columns.items()})

    def _find(self, name: str, suffix: str = "") -> tuple[Rows, int] | None:
        """Return the table and column that hold `name`, or the values that stand for it."""
        rows, given = self.rows, self.attributes.get(name)
        if given is not None and not isinstance(given, str):
            return None if suffix else (self._computed(name, given), 0)
        column = rows.find(*(known + suffix for known in ((given,) if given else NAMES[name])))
        if column is None:
            return None
        self.used.add(column)
        return rows, column

    def _require(self, name: str) -> tuple[Rows, int]:
        if found := self._find(name):
            return found
        has = ", ".join(map(str, self.rows.names))
        raise InputError(
            f"{self.rows.what} has no {self.attributes.get(name, name)!r} (it has {has:.300}): add "
            f"it, or say what stands for it, as in attributes={{{name!r}: 'its name'}}"
        )

    def _computed(self, name: str, given: Any) -> Rows:
        rows = self.rows
        if callable(given):
            records = zip(*(rows.values(k).tolist() for k in range(len(rows.names))))
            cells = [
                given({key: cell for key, cell in zip(rows.names, record) if not is_blank(cell)})
                for record in records
            ]
        else:
            cells = [given] * len(rows)
        frame = pd.DataFrame({name: pd.Series(cells, dtype=object)})
        return Rows(frame, "attributes", lambda row, _: f"attributes[{name!r}], for row {row}")

    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each link's row, and whether it runs from the row's head to its tail."""
        code = np.ones(len(self.rows))
        if found := self._find("direction"):
            rows, column = found
            code = rows.numbers(column)
            remedy = "Give 1 for tail to head, -1 for the reverse, or 0 for both"
            rows.refuse(~np.isin(code, (-1, 0, 1)), column, remedy)
        row, backward = np.nonzero(np.column_stack([code >= 0, code <= 0]))
        return row, backward.astype(bool)

    def _ends(self) -> dict[Any, np.ndarray]:
        ends = [rows.ids(column) for rows, column in map(self._require, ("tail", "head"))]
        both = join_ids(*ends).reshape(2, -1)
        side = self.backward.astype(int)
        columns = {"tail": both[side, self.row], "head": both[1 - side, self.row]}
        for name in ("key", "link_id"):
            found = self._find(name)
            if found and not all(map(is_blank, found[0].cells(found[1]).tolist())):
                columns[name] = found[0].ids(found[1])[self.row]
        return columns

    def _curves(self, default: Any) -> np.ndarray:
        """Return each link's curve: an array of text, unless some are the user's own."""
        remedy = f"Choose from {', '.join(map(repr, CURVES))}, or give a CostCurve"
        if not isinstance(default, CostCurve) and not (
            isinstance(default, str) and default in CURVES
        ):
            raise InputError(f"curve is {default!r:.60}. {remedy}")
        kinds = [default] * len(self.rows)
        if found := self._find("curve"):
            rows, column = found
            cells = zip(rows.cells(column), rows.words(column))
            kinds = [c if isinstance(c, CostCurve) else word or default for c, word in cells]
            bad = [isinstance(kind, str) and kind not in CURVES for kind in kinds]
            rows.refuse(np.array(bad), column, remedy)
        return np.array(kinds)[self.row]

    def _numbers(self, name: str, optional: bool) -> np.ndarray:
        """Return a column, from `name`_ab and `name`_ba where the directions differ."""
        sides = [self._find(name, suffix) or self._find(name) for suffix in ("_ab", "_ba")]
        needed = name in self.attributes or (np.isnan(DEFAULTS[name]) and not optional)
        values = np.full(len(self.row), np.nan)
        for side, links in enumerate((~self.backward, self.backward)):
            if links.any() and (found := sides[side] or (needed and self._require(name))):
                values[links] = found[0].numbers(found[1])[self.row[links]]
                self.origins.setdefault(name, [found, found])[side] = found

        return np.where(np.isnan(values), DEFAULTS[name], values)

    def _refuse(self, name: str, bad: np.ndarray, remedy: str) -> None:
        if bad.any() and name not in self.origins:
            self._require(name)
        for side, (rows, column) in enumerate(self.origins.get(name, ())):
            marked = np.zeros(len(rows), bool)
            marked[self.row[bad & (self.backward == side)]] = True
            rows.refuse(marked, column, remedy)

    def _check(self, kinds: np.ndarray) -> None:
        time, capacity = self.columns["free_flow_time"], self.columns["capacity"]
        if self.backward.any():
            # A two-way row with nothing for the way back is how many tools write a one-way link.
            twin = self.backward & (np.bincount(self.row)[self.row] == 2)
            one_way = twin & np.isnan(capacity) & ~np.isnan(np.roll(capacity, 1))
            capacity[one_way] = 0.0
        is_open = (time != np.inf) & (capacity != 0)
        built_in = np.isin(kinds.astype(str), CURVES)
        for name in DEFAULTS:
            if name in self.columns:
                values = self.columns[name]
                valid = (values >= 0) & (values <= LARGEST)
                if name == "capacity":
                    valid = (values >= 1 / LARGEST) | (values == 0)
                bad = ~valid & is_open & (built_in | ~np.isnan(values))
                self._refuse(name, bad, f"Give a {name} from 0 to {LARGEST:g}")
        conical = (kinds == "conical") & is_open & (self.columns["power"] <= 1)
        self._refuse("power", conical, "A conical curve needs a power above 1")
        if count := np.count_nonzero(time == np.inf):
            self.notes.append(f"{plural(count, 'link')} with an infinite time: read as closed")
        if count := np.count_nonzero((capacity == 0) & (time != np.inf)):
            self.notes.append(f"{plural(count, 'link')} with no capacity: read as closed")
