"""Generated cities: a street grid with arterials and motorways, and trips by a gravity model."""

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np

from aplin import InputError

if TYPE_CHECKING:
    from aplin_traffic import Demand, Network

#: Kilometres between crossings, and how far a crossing strays from the grid, as a share of that.
BLOCK, JITTER = 0.4, 0.25
#: Every fourth street is an arterial, and every sixteenth a motorway.
ARTERIAL, MOTORWAY = 4, 16
#: Of local streets, arterials and motorways: km/h, and vehicles an hour.
SPEEDS, CAPACITIES = np.array([30.0, 50.0, 90.0]), np.array([500.0, 1500.0, 4000.0])
#: The share of local north–south streets that is missing. The others keep the city connected.
MISSING = 0.3
#: Trips fall off with distance over this share of the city's width.
REACH = 0.25
#: Vehicle-kilometres as a share of what the streets can carry, at congestion 1.
LOAD = 0.45
MAX_LINKS, MAX_ZONES = 10_000_000, 10_000


def make_city(
    n_links: int = 2000,
    n_zones: int = 60,
    n_pairs: int | None = None,
    *,
    congestion: float = 1.0,
    random_state: Any = 0,
) -> tuple["Network", "Demand"]:
    """Return a network and its demand, ready for `aplin_traffic.assign`. Times are in minutes.

    Args:
        n_links: About how many links, counting four connectors for each zone.
        n_zones: Zones are the nodes from 1 on, and no route passes through one.
        n_pairs: How many pairs have trips, near ones more likely. By default, all.
        congestion: Scales the trips. At 1, a peak hour, the busiest links are over capacity.
        random_state: A seed or a NumPy generator.
    """
    import pandas as pd

    from aplin_traffic import Demand, Network

    _check("n_zones", n_zones, 2, MAX_ZONES)
    _check("n_links", n_links, 4 * n_zones + 24, MAX_LINKS)
    n_pairs = n_zones * (n_zones - 1) if n_pairs is None else n_pairs
    _check("n_pairs", n_pairs, 1, n_zones * (n_zones - 1))
    if not isinstance(congestion, numbers.Real) or not 0 < float(congestion) < np.inf:
        raise InputError(f"congestion is {congestion!r}: give a number above 0")
    rng = np.random.default_rng(random_state)

    per_crossing = 4 - 2 * MISSING * (1 - 1 / ARTERIAL)
    side = max(3, round(((n_links - 4 * n_zones) / per_crossing) ** 0.5 + 0.5))
    xy = np.indices((side, side)).reshape(2, -1).T[:, ::-1]
    xy = BLOCK * (xy + rng.uniform(-JITTER, JITTER, xy.shape))
    one, other, kind = _streets(side, rng)
    length = np.hypot(*(xy[one] - xy[other]).T)
    time = 60 * length / SPEEDS[kind] * rng.uniform(0.9, 1.1, len(kind))

    # A zone lies in a block, and joins two opposite corners of it.
    blocks = rng.choice((side - 1) ** 2, n_zones, replace=n_zones > (side - 1) ** 2)
    corner = blocks + blocks // (side - 1)
    centre = (xy[corner] + xy[corner + side + 1]) / 2 + rng.uniform(-0.1, 0.1, (n_zones, 2)) * BLOCK
    zones, crossing = np.arange(1, n_zones + 1), n_zones + 1
    roads = {"free_flow_time": time, "capacity": CAPACITIES[kind], "b": 0.15, "length": length}
    connectors = {"free_flow_time": 1.0, "capacity": 1e5, "b": 0.0, "length": BLOCK / 2}
    ways = pd.concat(
        pd.DataFrame({"tail": tail, "head": crossing + head, **values})
        for tail, head, values in (
            (zones, corner, connectors),
            (zones, corner + side + 1, connectors),
            (crossing + one, other, roads),
        )
    )
    links = pd.concat([ways, ways.rename(columns={"tail": "head", "head": "tail"})])
    coordinates = dict(enumerate(np.vstack([centre, xy]).tolist(), 1))
    network = Network(links, zones=zones, no_through=zones, coordinates=coordinates)

    distance = np.abs(centre[:, None] - centre).sum(axis=2) + BLOCK
    trips = _gravity(distance / (REACH * side * BLOCK), n_pairs, rng)
    # A zone's few streets cannot carry any number of trips, however large the city is.
    by_streets = LOAD * 2 * (length @ CAPACITIES[kind]) / (trips * distance).sum()
    by_access = 7 * CAPACITIES[0] * n_zones / trips.sum()
    return network, Demand(trips * (congestion * min(by_streets, by_access)), zones=zones)


def _check(name: str, value: Any, low: int, high: int) -> None:
    if not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}: give an integer from {low:,} to {high:,}")


def _streets(side: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the two crossings and the kind of each street."""
    grid = np.arange(side * side).reshape(side, side)
    from_middle = np.arange(side) - side // 2
    line_kind = (from_middle % ARTERIAL == 0).astype(int) + (
        from_middle % MOTORWAY == MOTORWAY // 2
    )
    kind = np.repeat(line_kind, side - 1)
    kept = (kind > 0) | (rng.random(len(kind)) > MISSING)
    one = np.concatenate([grid[:, :-1].ravel(), grid.T[:, :-1].ravel()[kept]])
    other = np.concatenate([grid[:, 1:].ravel(), grid.T[:, 1:].ravel()[kept]])
    return one, other, np.concatenate([kind, kind[kept]])


def _gravity(distance: np.ndarray, n_pairs: int, rng: np.random.Generator) -> np.ndarray:
    homes, jobs = rng.lognormal(0, 0.4, (2, len(distance)))
    trips = np.outer(homes, jobs) * np.exp(-distance)
    np.fill_diagonal(trips, 0.0)
    # The largest of trips / an exponential draw are a sample weighted by the trips.
    luck = (trips / rng.exponential(size=trips.shape)).ravel()
    trips.ravel()[np.argpartition(luck, -n_pairs)[:-n_pairs]] = 0.0
    return trips
