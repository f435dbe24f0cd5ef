"""The augmented Lagrangian restricted to some atoms, as an `Inner` problem and back.

Everything is measured from the current prices and from each block's best point there, its key.
So the inner problem works with differences, which keep their digits near the optimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aplin.runtime import kernel

from .._oracle._atoms import Store, extend, take
from .._oracle._blocks import FLAT, Sparse
from ._interior import Inner, solve_inner
from ._links import Links
from ._panels import make_panels

#: A stored ray's reduced cost may end this far below zero, well inside what oracles call flat.
LEEWAY = 0.2 * FLAT


class Goal(NamedTuple):
    """What one joint step is asked for."""

    weight: float  # Of the costs: 1, or 0 while only feasibility matters.
    floor: float  # As in `Question`.
    accuracy: float  # In the objective.
    violation: float  # In the linking rows, relative.
    distance: float  # An estimate of what the step can gain.


class Step(NamedTuple):
    """Prices, with what `Store.evaluate` gives for them."""

    prices: np.ndarray
    values: np.ndarray
    best: np.ndarray
    sampled: bool = False


class Members(NamedTuple):
    """Atoms in panels, each with its key first."""

    atoms: np.ndarray
    starts: np.ndarray
    mass: np.ndarray  # Above 1 for a block that stands for others.


class Columns(NamedTuple):
    """Atoms of the inner problem. The fields are those of `Panels` and `Inner`."""

    usage: Sparse
    starts: np.ndarray
    mass: np.ndarray
    is_ray: np.ndarray
    cost: np.ndarray
    natural: np.ndarray
    leeway: np.ndarray


class Reach(NamedTuple):
    """For each linking row, how far the weights can move its activity from that of the keys."""

    down: np.ndarray
    up: np.ndarray
    squares: np.ndarray  # Of the panels' ranges.
    key: np.ndarray  # Scratch for one panel, as are the next three.
    least: np.ndarray
    most: np.ndarray
    met: np.ndarray


def solve_restricted(
    store: Store, links: Links, at: Step, members: Members, goal: Goal, expired: Callable[[], bool]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the best weights and prices, with every other block on its best point."""
    weights = store.indicator(at.best)
    activity = store.activity(weights)
    usage, is_ray = take(store.atoms.usage, members.atoms), store.atoms.is_ray[members.atoms]
    reach = Reach(*np.zeros((7, len(activity))))
    _measure_reach(usage, members.starts, members.mass, is_ray, reach)
    live = links.price_varies(activity + reach.down, activity + reach.up)
    prices = np.where(live, at.prices, links.prices(activity))
    values, best = at[1:3] if (prices == at.prices).all() else store.evaluate(prices, goal.weight)
    if not live.any():
        return store.indicator(best), prices

    side = np.where((prices > 0) | np.isinf(links.low), links.high, links.low)
    side = np.where(np.isfinite(side), side, 0.0)
    span = np.abs(activity - side) + np.sqrt(reach.squares) + 0.01 * np.abs(activity)
    span = np.where(span > 1e-9 * links.size, span, links.size)
    own = _atom_columns(store, members, usage, values, prices, span, goal)
    slacks = _slack_columns(links, live, side, prices, span, goal)
    starts = np.concatenate([own.starts, own.starts[-1] + slacks.starts[1:]])
    mass, is_ray, cost, natural, leeway = map(np.concatenate, zip(own[2:], slacks[2:]))
    inner = Inner(
        make_panels(extend(own.usage, [slacks.usage]), starts, mass, is_ray, live),
        cost,
        natural,
        leeway,
        base=(activity - side - (prices - links.centre) / links.penalty)[live],
        penalty=links.penalty[live],
        allowed=goal.violation * links.unit()[live],
    )
    found = solve_inner(inner, goal.distance, goal.accuracy, expired)
    if found is None:
        return None
    weights[members.atoms] = found[0][: len(members.atoms)]
    prices[live] += found[1]
    return weights, links.signed(prices)


def _atom_columns(
    store: Store,
    members: Members,
    usage: Sparse,
    values: np.ndarray,
    prices: np.ndarray,
    span: np.ndarray,
    goal: Goal,
) -> Columns:
    atoms, starts, mass = members
    is_ray, counts = store.atoms.is_ray[atoms], np.diff(starts)
    cost = values[atoms] - ~is_ray * np.repeat(values[atoms[starts[:-1]]], counts)
    natural, leeway = np.repeat(mass, counts), np.zeros(len(atoms))
    if is_ray.any():
        rays = atoms[is_ray]
        start, rows, used = take(store.atoms.usage, rays)
        lengths = np.diff(start).astype(np.int64)
        owner, used = np.repeat(np.arange(len(rays)), lengths), np.abs(used)
        # A ray's weight is guessed from how much of it would span the rows that it touches.
        logs = np.bincount(owner, np.log(span[rows] / used), len(rays)) / np.maximum(lengths, 1)
        natural[is_ray] = np.exp(logs)
        terms = np.bincount(owner, used * np.abs(prices[rows]), len(rays))
        leeway[is_ray] = LEEWAY * (
            terms + goal.weight * np.abs(store.atoms.cost[rays]) + goal.floor
        )
    return Columns(usage, starts, mass, is_ray, cost, natural, leeway)


def _slack_columns(
    links: Links,
    live: np.ndarray,
    side: np.ndarray,
    prices: np.ndarray,
    span: np.ndarray,
    goal: Goal,
) -> Columns:
    """An inequality's slack is one more panel: a key at `side`, and an atom that leads away."""
    rows = np.flatnonzero(live & (links.low < links.high))
    width = links.high[rows] - links.low[rows]
    sign = np.where(side[rows] == links.high[rows], 1.0, -1.0)
    mass = np.where(np.isinf(width), 1.0, width)
    cost, natural, leeway, is_ray = np.zeros((4, 2 * len(rows)))
    cost[1::2], is_ray[1::2] = sign * prices[rows], np.isinf(width)
    natural[::2], natural[1::2] = mass, np.minimum(width, span[rows])
    leeway[1::2] = LEEWAY * goal.floor / links.size[rows]
    ends = np.arange(2 * len(rows) + 1)
    usage = Sparse((ends // 2).astype(np.uint64), rows.astype(np.uint32), sign)
    return Columns(usage, ends[::2], mass, is_ray > 0, cost, natural, leeway)


@kernel
def _measure_reach(
    usage: Sparse, starts: np.ndarray, mass: np.ndarray, is_ray: np.ndarray, reach: Reach
) -> None:
    for panel in range(len(mass)):
        points = 0
        for atom in range(starts[panel], starts[panel + 1]):
            points += not is_ray[atom]
            for entry in range(usage.start[atom], usage.start[atom + 1]):
                row, value = usage.place[entry], usage.value[entry]
                if is_ray[atom]:
                    (reach.up if value > 0 else reach.down)[row] = value * np.inf
                    continue
                first = reach.met[row] == 0
                reach.key[row] = value if atom == starts[panel] else reach.key[row]
                reach.least[row] = value if first else min(reach.least[row], value)
                reach.most[row] = value if first else max(reach.most[row], value)
                reach.met[row] += 1
        for row in usage.place[usage.start[starts[panel]] : usage.start[starts[panel + 1]]]:
            if reach.met[row] > 0:
                least, most = reach.least[row], reach.most[row]
                if reach.met[row] < points:  # The other points have a zero here.
                    least, most = min(least, 0.0), max(most, 0.0)
                reach.down[row] += mass[panel] * (least - reach.key[row])
                reach.up[row] += mass[panel] * (most - reach.key[row])
                reach.squares[row] += mass[panel] * (most - least) ** 2
                reach.met[row] = reach.key[row] = 0.0
