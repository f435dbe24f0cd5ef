"""The peers of the traffic benchmarks, and the independent gap that judges everyone's flows.

tap-b is built outside the repository; APLIN_TAPB holds the path of its serial binary.
"""

import logging
import math
import os
import re
import shutil
import subprocess
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import aplin_traffic as at

from .harness import Missing, best_time, data_folder

FACTORS = {"Chicago-Sketch": {"toll_factor": 0.02, "distance_factor": 0.04}}


def tntp_files(name: str) -> list[Path]:
    folder = data_folder() / "tntp" / name
    return [next(folder.glob(f"*_{kind}.t*")) for kind in ("net", "trips")]


class Instance:
    """A public TNTP network, with SciPy's view of it."""

    def __init__(self, name: str) -> None:
        self.files = tntp_files(name)
        self.network = at.read_network(self.files[0], **FACTORS.get(name, {}))
        self.demand = at.read_demand(self.files[1])
        self.links = self.network.links
        self.pairs = self.demand.to_frame().query("origin != destination")
        self.first_through = int(re.search(r"THRU NODE>\s*(\d+)", self.files[0].read_text())[1])
        self.size = int(self.links[["tail", "head"]].max().max()) + 1
        self.fixed_cost = self.network.toll_factor * self.links.toll
        self.fixed_cost += self.network.distance_factor * self.links.length

    def solve(self, tol: float, demand=None, **options):
        """Return aplin's seconds and result, after a short run that loads the compiled code."""
        demand = self.demand if demand is None else demand
        at.assign(self.network, demand, tol=0.5)
        return best_time(lambda: at.assign(self.network, demand, tol=tol, **options), 5, 3.0)

    def _entering(self, nodes):
        """A node that may not be passed is entered at a copy, which has no exit."""
        return np.where(nodes < self.first_through, nodes + self.size, nodes)

    def _graph(self, flow):
        links = self.links
        cost = links.free_flow_time * (1 + links.b * (flow / links.capacity) ** links.power)
        cost += self.fixed_cost
        least = cost.groupby([links["tail"], self._entering(links["head"])]).min()
        ends = [least.index.get_level_values(level) for level in (0, 1)]
        return cost, csr_array((least + 1e-300, ends), (self.size + self.first_through,) * 2)

    def gap(self, flow) -> float:
        cost, graph = self._graph(np.asarray(flow))
        origins, row = np.unique(self.pairs.origin, return_inverse=True)
        distance = dijkstra(graph, indices=origins)[row, self._entering(self.pairs.destination)]
        return math.fsum(flow * cost) / math.fsum(self.pairs.demand * distance) - 1

    def dijkstra_pass(self, flow) -> float:
        graph, origins = self._graph(flow)[1], self.pairs.origin.unique()
        return best_time(lambda: dijkstra(graph, indices=origins), 5, 1.0)[0]


@dataclass
class Run:
    """A peer's solve. `flow` is None if it was stopped at its time limit."""

    seconds: float
    flow: np.ndarray | None
    times: list[float]
    gaps: list[float]


def tap_b(instance: Instance, tol: float, limit: float) -> Run:
    """Count the time from the end of its reading to its last iteration, by its own messages."""
    binary = os.environ.get("APLIN_TAPB")
    if not binary or not os.path.isfile(binary) or not shutil.which("stdbuf"):
        raise Missing("tap-b: set APLIN_TAPB")
    network, times, gaps = instance.network, [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        factors = (
            f"<TOLL FACTOR> {network.toll_factor}\n<DISTANCE FACTOR> {network.distance_factor}\n"
        )
        for file, copy in zip(instance.files, ("net", "trips")):
            (folder / copy).write_text(factors + file.read_text())
        (folder / "settings").write_text(
            "<NETWORK FILE> net\n<TRIPS FILE> trips\n<FILE PATH> ./\n<FLOWS FILE> flows\n"
            f"<CONVERGENCE GAP> {tol}\n<OMIT BECKMANN>\n"
        )
        command = ["stdbuf", "-oL", os.path.abspath(binary), "settings"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
            began = time.perf_counter()
            for line in process.stdout:
                if line.startswith("Creating initial bushes"):
                    began = time.perf_counter()
                if found := re.match(r"Iteration \d+: gap (\S+),", line):
                    times.append(time.perf_counter() - began)
                    gaps.append(abs(float(found[1])))
                if (spent := time.perf_counter() - began) > limit:
                    process.kill()
                    return Run(spent, None, times, gaps)
        if process.returncode or not times:
            raise RuntimeError(f"tap-b failed with status {process.returncode}")
        flow = re.findall(r"\(\d+,\d+\) (\S+)", (folder / "flows").read_text())
    return Run(times[-1], np.array(flow, float), times, gaps)


def aequilibrae(instance: Instance, tol: float) -> Run:
    """Its bi-conjugate Frank-Wolfe on one core, with the input mended as it needs."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    try:
        from aequilibrae.matrix import AequilibraeMatrix
        from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass
    except ImportError:
        raise Missing("AequilibraE") from None
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    links, zones = instance.links, np.array(instance.network.zones)
    table = pd.DataFrame(
        {
            "link_id": links.index + 1,
            "a_node": links["tail"],
            "b_node": links["head"],
            "direction": 1,
            "time": links.free_flow_time.clip(lower=1e-9),
            "capacity": links.capacity,
            "b": links.b,
            "power": links.power.where((links.b > 0) | (links.power >= 1), 1.0),
            "fixed": instance.fixed_cost,
        }
    )
    graph = Graph()
    graph.network = table[table.b_node.isin(np.union1d(table.a_node, zones))].copy()  # No dead end.
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_skimming([])
    graph.set_blocked_centroid_flows(instance.first_through > 1)
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:] = zones, 0.0
    pairs = instance.pairs
    matrix.matrices[pairs.origin - 1, pairs.destination - 1, 0] = pairs.demand
    matrix.computational_view(["trips"])
    cars = TrafficClass("car", graph, matrix)
    if table.fixed.any():
        cars.set_fixed_cost("fixed")
    solver = TrafficAssignment()
    solver.set_classes([cars])
    solver.set_vdf("BPR")
    solver.set_vdf_parameters({"alpha": "b", "beta": "power"})
    solver.set_capacity_field("capacity")
    solver.set_time_field("time")
    solver.set_cores(1)
    solver.set_algorithm("bfw")
    solver.max_iter, solver.rgap_target = 1000, tol
    seconds, _ = best_time(solver.execute, 1)
    flow = solver.results()["PCE_tot"].reindex(table.link_id).fillna(0.0).to_numpy()
    report = solver.assignment.convergence_report
    return Run(seconds, flow, report["time"][1:], report["rgap"][1:])
