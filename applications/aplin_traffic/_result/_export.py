"""Results as CSV, as GeoJSON and on a graph."""

import json
import math
import os
import re
from typing import Any

import numpy as np
import pandas as pd

from aplin import InputError
from aplin.shell import atomic_write, write_table

from .._model._network import IDENTITY, Network
from .._model._rows import as_float
from .._problem._instance import Model


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a skim with its zones, and the nodes and links of paths as JSON lists."""
    if table.index.name == "origin":
        table = table.rename(columns=str).reset_index(allow_duplicates=True)
    for name in ("nodes", "links"):
        if name in table:
            table = table.assign(**{name: [_json(_plain(cell)) for cell in table[name]]})
    write_table(table, path)


def _plain(value: Any) -> Any:
    """Return what JSON can hold. It has no infinity, so the cost of a closed link is null."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float | str) else str(value)


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))


def link_lines(network: Network) -> list[np.ndarray | None]:
    """Return the points along each link, or None where its place is unknown."""
    straight = np.stack([network._xy[network._tail], network._xy[network._head]], axis=1)
    lines: list[np.ndarray | None] = [
        ends if np.isfinite(ends).all() else None for ends in straight
    ]
    for link, shape in enumerate(network._table.get("geometry", ())):
        if (points := _points(shape)) is not None:
            # Both directions of a two-way road may carry the same geometry.
            away = np.abs(points[[0, -1]] - straight[link, 0]).sum(axis=1)
            lines[link] = points[::-1] if away[1] < away[0] else points
    if all(line is None for line in lines):
        raise InputError(
            "the network has no coordinates: give its nodes x and y, or pass coordinates "
            "(--nodes on the command line)"
        )
    return lines


def _points(shape: Any) -> np.ndarray | None:
    """Read a shapely or WKT line."""
    if getattr(shape, "geom_type", "") == "LineString":
        points = [point[:2] for point in shape.coords]
    elif isinstance(shape, str) and (text := re.match(r"\s*LINESTRING[ Z]*\((.*)\)", shape, re.I)):
        points = [list(map(as_float, point.split()[:2])) for point in text[1].split(",")]
    else:
        return None
    if len(points) < 2 or any(len(point) < 2 or None in point for point in points):
        return None
    return np.array(points) if np.isfinite(points).all() else None


def _lines_of(model: Model, table: pd.DataFrame) -> list[np.ndarray | None]:
    network = model.network
    lines = link_lines(network)
    if "links" in table:
        along: Any = ([lines[link] for link in links] for links in table["links"])
        return [None if any(p is None for p in parts) else np.concatenate(parts) for parts in along]
    if "tail" in table:  # Rows keep their link's number as their label when they are filtered.
        rows = network._table.index.get_indexer(table.index)
        known = rows >= 0  # A comparison may list links that this network lacks.
        for end in ("tail", "head"):
            if (table[end].to_numpy()[known] != network._column(end)[rows[known]]).any():
                raise InputError("the table's row labels are not those of `links`: keep its index")
        return [lines[link] if link >= 0 else None for link in rows]
    if "origin" not in table:
        raise InputError("the table holds no links, pairs or paths: give one of a result's")
    areas = [network._xy[network._area_of == k].mean(axis=0) for k in range(network._areas)]
    xy = np.vstack([network._xy, *areas])
    where = {zone: xy[k] for f in model.fleets for zone, k in zip(f.ids.tolist(), f.place)}
    ends = (np.array([where[a], where[b]]) for a, b in zip(table["origin"], table["destination"]))
    return [line if np.isfinite(line).all() else None for line in ends]


def write_geojson(model: Model, table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    features = [
        {
            "type": "Feature",
            "geometry": None
            if line is None
            else {"type": "LineString", "coordinates": line.tolist()},
            "properties": {str(name): _plain(value) for name, value in row.items()},
        }
        for line, row in zip(_lines_of(model, table), table.to_dict("records"))
    ]
    with atomic_write(path) as file:
        file.write(_json({"type": "FeatureCollection", "features": features}).encode())


def to_graph(network: Network, links: pd.DataFrame) -> Any:
    import networkx as nx

    if network._graph is not None:
        graph = network._graph.to_directed()
        ends = [name for name in IDENTITY[:3] if name in links]
        found = links.drop(columns=ends).to_dict("records")
        for edge, values in zip(zip(*(links[name] for name in ends)), found):
            graph.edges[edge].update(values)
        return graph
    graph = nx.MultiDiGraph()
    for node, (x, y) in zip(network._nodes.values.tolist(), network._xy.tolist()):
        graph.add_node(node, **({} if math.isnan(x) else {"x": x, "y": y}))
    for given, found in zip(network._table.to_dict("records"), links.to_dict("records")):
        values = given | found
        tail, head, key = values.pop("tail"), values.pop("head"), values.pop("key", None)
        key = graph.add_edge(tail, head, None if graph.has_edge(tail, head, key) else key)
        graph.edges[tail, head, key].update(values)
    return graph
