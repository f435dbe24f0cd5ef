"""Networks and demand from files, whose format is told from their content."""

import functools
import json
import os
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aplin import InputError
from aplin.shell import read_table, read_text

from .._model import _turns
from .._model._demand import Demand
from .._model._demand_table import DESTINATION, LARGEST, ORIGIN, VOLUME
from .._model._forms import CostCurve
from .._model._link_table import NAMES
from .._model._network import Network
from .._model._rows import FileRows, typed_ids
from . import _gmns, _omx, _tntp

File = str | os.PathLike[str]


def read_network(
    path: File,
    *,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
    attributes: Mapping[str, Any] | None = None,
    curve: str | CostCurve | None = None,
    zones: Any = None,
    no_through: Any = None,
    turns: Any = None,
    u_turns: bool = True,
    coordinates: Any = None,
    length_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read a TNTP network, a GMNS folder or a table of links. Each assumption is a warning.

    The arguments that `Network` has override what the file says.

    Args:
        turns: Also a table's file.
        coordinates: Also a file: a TNTP node file, a table with node, x and y, or GeoJSON points.
        length_unit: "mile", "km", "meter" or "foot", in place of what a GMNS folder states.
        encoding: The files' encoding, if it is not UTF-8 or UTF-16.
        decimal: "." or ",", where the numbers leave it open.
    """
    read = functools.partial(_read_rows, encoding=encoding, decimal=decimal)
    if isinstance(turns, str | os.PathLike):
        turns = read(turns, _turns.HEADER)
    if isinstance(coordinates, str | os.PathLike):
        coordinates = _read_coordinates(coordinates, encoding, decimal)
    given: dict[str, Any] = {
        "toll_factor": toll_factor,
        "distance_factor": distance_factor,
        "curve": curve,
    }
    given |= {"attributes": attributes, "zones": zones, "no_through": no_through, "turns": turns}
    given |= {"u_turns": u_turns, "coordinates": coordinates}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    path = _within(path, "link.csv", decimal)
    text = read_text(path, encoding=encoding)
    if _tntp.is_tntp(text):
        network = _tntp.read_network(path, text, decimal, options)
    else:
        with warnings.catch_warnings(action="ignore", category=UnicodeWarning):  # Said above.
            rows = read(path, [name for names in NAMES.values() for name in names])
        speeds = rows.find("free_speed", "VDF_fftt1", "VDF_fftt") is not None
        in_folder = Path(path).name.lower() == "link.csv"
        if rows.find("from_node_id") is not None and (speeds or in_folder):
            network = _gmns.read_network(rows, Path(path).parent, read, length_unit, options)
            length_unit = None
        else:
            network = Network(rows, **options)
    if length_unit is not None:
        raise InputError(f"{path} gives times, not speeds, so length_unit has no use: leave it out")
    _warn_of(network.notes)
    return network


def read_demand(
    path: File,
    *,
    matrix: str | None = None,
    lookup: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Demand:
    """Read TNTP trips, an OMX matrix, a long or square table, or a GMNS folder's demand.csv.

    Args:
        matrix: Which matrix of an OMX file, or which column of a long table, holds the trips.
        lookup: Which of an OMX file's lookups names the zones.
        encoding, decimal: As for `read_network`.
    """
    path = _within(path, "demand.csv", decimal)
    if _starts_with(path, _omx.SIGNATURE):
        return _omx.read_matrix(path, matrix, lookup)
    if lookup is not None:
        raise InputError(f"{path} is no OMX file, so lookup has no use: leave it out")
    text = read_text(path, encoding=encoding)
    if _tntp.is_tntp(text):
        demand = _tntp.read_trips(path, text, decimal)
    else:
        with warnings.catch_warnings(action="ignore", category=UnicodeWarning):
            rows = _read_rows(path, ORIGIN + DESTINATION + VOLUME, encoding, decimal)
        if rows.find(*DESTINATION) is None:
            demand = _read_square(rows)
        else:
            if matrix is not None:
                chosen, matrix = rows.column(matrix), None
                rows.names = ["" if name.lower() == "demand" else name for name in rows.names]
                rows.names[chosen] = "demand"
            demand = Demand(rows)
    if matrix is not None:
        raise InputError(f"{path} holds one matrix, which has no name: leave out {matrix!r}")
    _warn_of(demand.notes)
    return demand


def _within(path: File, name: str, decimal: str | None) -> File:
    """Return the file itself, or the one of this name if `path` is a folder."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}: give '.' or ','")
    if not isinstance(path, str | os.PathLike) or not os.path.isdir(path):
        return path
    if not (found := _gmns.sibling(Path(path), name)).exists():
        raise InputError(f"{path} is a folder without {name}: give a GMNS folder, or a file")
    return found


def _starts_with(path: File, signature: bytes) -> bool:
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        return False
    if not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        return file.read(len(signature)) == signature


def _read_rows(
    path: File, names: Collection[str], encoding: str | None, decimal: str | None
) -> FileRows:
    return FileRows(read_table(path, header=True, expect=names, encoding=encoding, decimal=decimal))


def _read_square(rows: FileRows) -> Demand:
    """Origins down the first column, and destinations along the header. A blank is no trips."""
    origins, destinations = rows.ids(0), typed_ids(rows.names[1:])
    if not set(map(str, origins.tolist())) & set(map(str, destinations.tolist())):
        raise InputError(
            f"{rows.what} has neither the columns origin and destination, nor the same zones in "
            "its first row and first column: give it one or the other"
        )
    matrix = rows.table.numbers(range(1, len(rows.names)), blank=0.0)
    bad = ~((matrix >= 0) & (matrix <= LARGEST))
    column = int(bad.any(axis=0).argmax())
    rows.refuse(bad[:, column], column + 1, f"Give a number from 0 to {LARGEST:g}")
    try:
        return Demand(pd.DataFrame(matrix, origins, destinations))
    except InputError as error:
        raise InputError(f"{rows.what}: {error}") from None


def _read_coordinates(path: File, encoding: str | None, decimal: str | None) -> dict[Any, Any]:
    text = read_text(path, encoding=encoding)
    if not text.lstrip().startswith("{"):
        names = ("node", "node_id", "x", "y", "x_coord", "y_coord")
        return _gmns.coordinates(_read_rows(path, names, encoding, decimal))
    try:
        points = [(f["properties"], f["geometry"]) for f in json.loads(text)["features"]]
        return {
            about.get("node_id", about.get("id")): np.array(point["coordinates"][:2], float)
            for about, point in points
        }
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a GeoJSON collection of points ({error}): give each an id or node_id"
        ) from None


def _warn_of(notes: tuple[str, ...]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)
