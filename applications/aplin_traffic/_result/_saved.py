"""An equilibrium in the user's ids, from which another solve starts or with which it compares."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from aplin import InputError
from aplin.shell import read_archive, write_archive

from .._model._rows import Ids
from .._ragged import lookup, spans
from .._routing._paths import Paths, check_paths, take

if TYPE_CHECKING:
    from .._model._network import Network
    from .._problem._assignment import Assignment

KIND, VERSION = "aplin traffic equilibrium", 1


@dataclass(frozen=True)
class Snapshot:
    """Ids are held as text. Flows by path and pair are in vehicles, and paths hold links only."""

    links: list[tuple[str, ...]]  # See `link_keys`.
    zones: list[str]
    classes: list[str]
    link_flow: np.ndarray
    link_cost: np.ndarray
    pairs: np.ndarray  # (pairs, 3): class, origin and destination.
    served: np.ndarray
    paths: Paths

    def save(self, path: str | os.PathLike[str]) -> None:
        header = {"links": self.links, "zones": self.zones, "classes": self.classes}
        arrays = {
            name: getattr(self, name) for name in ("link_flow", "link_cost", "pairs", "served")
        }
        write_archive(path, KIND, VERSION, header, arrays | self.paths._asdict())

    def find_links(self, network: "Network") -> np.ndarray:
        """Return the network's row for each link here, or −1."""
        rows = {key: row for row, key in enumerate(link_keys(network))}
        return np.array([rows.get(key, -1) for key in self.links], np.int64)


def link_keys(network: "Network") -> list[tuple[str, ...]]:
    """Name each link by its ends, its key or id, and how many before it have those too."""
    identity = network._identity().astype(object).map(str)
    if identity.shape[1] == 2:
        identity["key"] = ""
    identity = identity.iloc[:, :3]
    repeat = identity.groupby(list(identity), sort=False).cumcount().astype(str)
    return list(zip(*(cells.tolist() for _, cells in identity.items()), repeat.tolist()))


def load_snapshot(path: str | os.PathLike[str]) -> Snapshot:
    header, arrays = read_archive(path, KIND, VERSION)
    try:
        links = [tuple(map(str, (tail, head, key, n))) for tail, head, key, n in header["links"]]
        zones, classes = (list(map(str, header[name])) for name in ("zones", "classes"))
        flow, cost = (
            arrays[k].astype(float).reshape(len(links)) for k in ("link_flow", "link_cost")
        )
        pairs = arrays["pairs"].astype(np.int64, casting="same_kind").reshape(-1, 3)
        served = arrays["served"].astype(float).reshape(len(pairs))
        if ((pairs < 0) | (pairs >= (len(classes), len(zones), len(zones)))).any():
            raise ValueError("a pair has no zone or class")
        if len(set(links)) < len(links) or not (np.isfinite(served) & (served >= 0)).all():
            raise ValueError("a link is repeated, or a demand is no number")
        paths = check_paths(arrays, len(pairs), len(links))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}): save the equilibrium again") from None
    return Snapshot(links, zones, classes, flow, cost, pairs, served, paths)


def warm_start(problem: "Assignment", earlier: Snapshot) -> None:
    """Give each pair those of its earlier paths that it can still drive.

    Pricing scales their flows to the pair's demand, and routes the pairs that are left with none.
    """
    model = problem.model
    zones = Ids(np.array(earlier.zones, object))
    keys, pce = np.empty(model.first_row[-1], np.int64), np.empty(model.first_row[-1])
    for fleet, first in zip(model.fleets, model.first_row):
        # A class that is new starts from the paths of the first.
        vehicle = earlier.classes.index(fleet.name) if fleet.name in earlier.classes else 0
        zone = zones.find(np.array(list(map(str, fleet.ids.tolist())), object))
        origin, destination = zone[fleet.demand._origin], zone[fleet.demand._destination]
        rows = slice(first, first + len(origin))
        keys[rows] = (vehicle * len(zones) + origin) * len(zones) + destination
        keys[rows][(origin < 0) | (destination < 0)], pce[rows] = -1, fleet.pce
    match = lookup(earlier.pairs @ (len(zones) ** 2, len(zones), 1), keys[model.row])
    model.resume_demand(problem.served, np.append(earlier.served, 0.0)[match] * pce[model.row])
    link = earlier.find_links(model.network)
    link = np.where(link < 0, model.graph.links, link).astype(np.uint32)
    counts = np.append(np.diff(earlier.paths.first), 0)[match]
    for share in problem.shares:
        sizes = counts[share.span]
        chosen = spans(earlier.paths.first[match[share.span]], sizes)
        paths = take(earlier.paths, chosen, np.repeat(np.arange(len(sizes)), sizes), len(sizes))
        problem.take_paths(share, paths._replace(arcs=link[paths.arcs]))


def compare(network: "Network", links: pd.DataFrame, base: Snapshot) -> pd.DataFrame:
    """Return `links` beside those of `base`. A link that one lacks has no flow or cost there."""
    row = base.find_links(network)
    flow, cost = np.zeros(len(links)), np.full(len(links), np.nan)
    flow[row[row >= 0]], cost[row[row >= 0]] = base.link_flow[row >= 0], base.link_cost[row >= 0]
    frame = network._identity().assign(
        flow=links["flow"], flow_base=flow, cost=links["cost"], cost_base=cost
    )
    if len(gone := np.flatnonzero(row < 0)):
        nodes = network._nodes

        def node(text: str) -> object:
            return nodes.values[k] if (k := nodes.position(text)) >= 0 else text

        ends = [(node(base.links[k][0]), node(base.links[k][1]), base.links[k][2]) for k in gone]
        lost = pd.DataFrame(ends).iloc[:, : min(3, frame.shape[1] - 4)]
        lost = lost.set_axis(frame.columns[: lost.shape[1]], axis=1).assign(
            flow=0.0, flow_base=base.link_flow[gone], cost_base=base.link_cost[gone]
        )
        frame = pd.concat([frame, lost], ignore_index=True)
    frame.insert(frame.shape[1] - 2, "flow_change", frame["flow"] - frame["flow_base"])
    same = frame["cost"] == frame["cost_base"]  # Also where both are infinite.
    return frame.assign(cost_change=(frame["cost"] - frame["cost_base"]).mask(same, 0.0))
