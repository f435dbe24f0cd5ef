"""What `aplin traffic` does: read, solve, write and summarise."""

import dataclasses
import json
import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from aplin import InputError
from aplin.runtime import import_extra
from aplin.shell import atomic_write, check_writable, read_table

from ._assign import assign
from ._io._read import read_demand, read_network
from ._model._demand import Demand, VehicleClass
from ._model._network import Network
from ._model._rows import FileRows, as_float, plural
from ._result._equilibrium import Equilibrium, check_elasticity
from ._result._export import link_lines
from ._result._saved import load_snapshot
from ._result._solution import SKIMS

TABLES = ("out", "pairs", "paths")
PICTURES = ("map_", "convergence")
OUTPUTS = (*TABLES, *PICTURES, "turn_flows", "unassigned", "save")
CLASS_COLUMNS = (
    "name",
    "trips",
    "matrix",
    "pce",
    "toll",
    "toll_factor",
    "distance_factor",
    "banned",
)


def run(given: SimpleNamespace) -> bool:
    skims = _assignments("--skim", given.skim)
    _check_outputs(given, [Path(path) for path in skims.values()])
    network = read_network(
        given.network,
        toll_factor=given.toll_factor,
        distance_factor=given.distance_factor,
        attributes=_attributes(given.attribute),
        curve=given.curve,
        turns=given.turns,
        u_turns=given.u_turns,
        coordinates=given.nodes,
        length_unit=given.length_unit,
        encoding=given.encoding,
        decimal=given.decimal,
    )
    demand: Any = _read_classes(given) if given.classes else _read_trips(given, None, None)
    closed, selected = _links(network, given.close), _links(network, given.select_link)
    _check_requests(given, network, demand, skims)

    options = {"system_optimum": given.system_optimum, "unreachable": given.unreachable}
    start = given.warm_start
    if given.elasticity is not None:
        unsaved = given.solver | {"checkpoint": None, "callback": None}
        start = assign(network, demand, warm_start=start, **options, **unsaved)
        demand = start.elastic_demand(given.elasticity)
    scenario = network.close(closed) if closed else network
    result = assign(scenario, demand, warm_start=start, **options, **given.solver)
    if isinstance(start, Equilibrium) and not start.success:
        message = f"The equilibrium that the elastic demand rests on was not found. {start.message}"
        result = dataclasses.replace(result, success=False, status=start.status, message=message)
    _write(given, result, selected, skims)
    _summarise(result, given.json)
    return result.success


def _assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, _, value = text.partition("=")
        found[name] = value
        if not value:
            raise InputError(f"{flag} {text}: write a name, then =, then its value")
    return found


def _attributes(texts: list[str] | None) -> dict[str, Any]:
    named = _assignments("--attribute", texts)
    return {name: text if as_float(text) is None else float(text) for name, text in named.items()}


def _links(network: Network, texts: list[str] | None) -> list[Any]:
    links = [
        text if network._resolve(text) else tuple(part.strip() for part in text.split(","))
        for text in texts or ()
    ]
    network._select(links)
    return links


def _check_outputs(given: SimpleNamespace, skims: list[Path]) -> None:
    inputs = (given.network, given.trips, given.turns, given.nodes, given.classes)
    taken = {path.resolve() for path in inputs if path}
    if given.network.is_dir():
        taken |= {(given.network / f"{name}.csv").resolve() for name in ("link", "node", "demand")}
    for path in filter(None, [*(getattr(given, name) for name in OUTPUTS), *skims]):
        check_writable(path)
        if path.resolve() in taken:
            raise InputError(f"{path} is already an input or an output: choose another name")
        taken.add(path.resolve())
    for path in filter(None, (getattr(given, name) for name in PICTURES)):
        import_extra("matplotlib", "plot", "drawing")
        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"{path}: end a picture's name with .png, .svg or .pdf")


def _check_requests(
    given: SimpleNamespace, network: Network, demand: Any, skims: dict[str, str]
) -> None:
    """Refuse what would otherwise fail only after the solve."""
    if given.map_ or any(_is_geojson(getattr(given, name)) for name in TABLES):
        link_lines(network)
    if given.compare:
        load_snapshot(given.compare)
    if given.elasticity is not None:
        check_elasticity(given.elasticity)
    if (given.compare or given.select_link) and not (given.out or given.pairs or given.map_):
        raise InputError("--compare and --select-link add columns to a table: also give --out")
    prefixes = [f"{vehicles.name}:" for vehicles in demand] if given.classes else [""]
    known = [prefix + value for prefix in prefixes for value in SKIMS]
    for name in skims:
        if name not in known:
            raise InputError(f"--skim {name}: choose from {', '.join(known)}")


def _read_trips(given: SimpleNamespace, path: Path | None, matrix: str | None) -> Demand:
    path = path or given.trips or (given.network if given.network.is_dir() else None)
    if path is None:
        raise InputError("the trips are missing: give their file after the network's")
    text = {"encoding": given.encoding, "decimal": given.decimal}
    demand = read_demand(path, matrix=matrix or given.matrix, lookup=given.lookup, **text)
    return demand if given.scale == 1 else demand.scaled(given.scale)


def _read_classes(given: SimpleNamespace) -> list[VehicleClass]:
    text = {"encoding": given.encoding, "decimal": given.decimal}
    rows = FileRows(read_table(given.classes, header=True, expect=CLASS_COLUMNS, **text))
    rows.column("name")
    columns: dict[str, Any] = {}
    for name in CLASS_COLUMNS:
        if (column := rows.find(name)) is not None:
            numeric = name in ("pce", "toll_factor", "distance_factor")
            columns[name] = (rows.numbers if numeric else rows.cells)(column).tolist()
    if len(columns) < len(rows.names) or not len(rows):
        raise InputError(
            f"{rows.what} needs a row for each class, and only the columns "
            f"{', '.join(CLASS_COLUMNS)}"
        )
    classes = []
    for row, cells in enumerate(zip(*columns.values())):
        own = {name: cell for name, cell in zip(columns, cells) if cell == cell and cell != ""}
        path = given.classes.parent / own.pop("trips") if "trips" in own else None
        demand = _read_trips(given, path, own.pop("matrix", None))
        try:
            classes.append(VehicleClass(own.pop("name", ""), demand, **own))
        except InputError as error:
            raise rows.error(row, rows.column("name"), str(error)) from None
    return classes


def _is_geojson(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in (".geojson", ".json")


def _write(
    given: SimpleNamespace, result: Equilibrium, selected: list[Any], skims: dict[str, str]
) -> None:
    def write(path: Path, table: Any) -> None:
        (result.to_geojson if _is_geojson(path) else result.to_csv)(path, table)

    if given.out:
        links = result.links
        if selected:
            links = links.assign(selected_flow=result.select_link(selected)["flow"])
        if given.compare:
            compared = result.compare(given.compare)
            links = compared.join(links.drop(columns=compared.columns, errors="ignore"))
        write(given.out, links)
    if given.pairs:
        pairs = result.pairs
        if selected:
            through = result.select_link(selected, by="pair")
            through = through.rename(columns={"flow": "selected_flow"})
            pairs = pairs.merge(through, how="left").fillna({"selected_flow": 0.0})
        write(given.pairs, pairs)
    if given.paths:
        write(given.paths, result.paths)
    for path, table in ((given.turn_flows, "turns"), (given.unassigned, "unassigned")):
        if path:
            result.to_csv(path, table)
    for name, path in skims.items():
        vehicles, _, value = name.rpartition(":")
        result.to_csv(path, result.skim(value, vehicle_class=vehicles or None))
    if given.map_:
        _draw(given.map_, (7, 6), lambda ax: result.plot(base=given.compare, ax=ax))
    if given.convergence:
        _draw(given.convergence, (6, 4), lambda ax: result.plot_convergence(ax=ax))
    if given.save:  # Last, as it may replace the file of --compare.
        result.save(given.save)


def _draw(path: Path, size: tuple[float, float], plot: Any) -> None:
    figure = import_extra("matplotlib.figure", "plot", "drawing").Figure(size, layout="constrained")
    plot(figure.subplots())
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)


def _summarise(result: Equilibrium, as_json: bool) -> None:
    pairs = result.pairs[result.pairs["demand"] > 0]
    summary: dict[str, Any] = {
        "status": result.status,
        "success": result.success,
        "message": result.message,
        "gap": result.gap,
        "objective": result.objective,
        "stages": result.history[-1].index,
        "seconds": result.history[-1].time,
        "links": len(result.network),
        "pairs": len(pairs),
        "trips": float(pairs["demand"].sum()),
        "total_cost": float(np.sum(pairs["demand"] * pairs["cost"])),
        "unassigned_trips": float(result.unassigned["demand"].sum()),
        "route_residual": result.residuals.route,
        "demand_residual": result.residuals.demand,
        "notes": list(result.notes),
    }
    if as_json:
        endless = [k for k, v in summary.items() if isinstance(v, float) and not math.isfinite(v)]
        print(json.dumps(summary | dict.fromkeys(endless), indent=2))
        return
    print(result.message)
    sizes = f"{plural(len(result.network), 'link')}, {plural(len(pairs), 'pair')}"
    print(f"{sizes}, {summary['trips']:,.10g} trips")
    print(f"objective {result.objective:.12g}, total cost {summary['total_cost']:.10g}")
    for note in result._solution.left_out(result.unassigned):  # The others came as warnings.
        print(note)
