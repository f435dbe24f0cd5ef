"""The joint step: minimise the augmented Lagrangian over the stored atoms of all blocks at once.

Near the optimum all but a few blocks rest on one vertex. So only the atoms that come closest to
their block's best take part, and the others are checked afterwards. Far from it, where most
blocks would take part, a regular sample of them stands for all and moves the prices.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aplin.runtime import kernel

from ._atoms import Store, extend, take
from ._blocks import FLAT, Sparse
from ._interior import Inner, solve_inner
from ._links import Links
from ._panels import make_panels

#: Atoms that take part, besides each block's best: at least this many...
LEAST_ATOMS = 300
#: ...and this many for each linking row, and for each atom that the last pricing found.
ATOMS_PER_ROW, ATOMS_PER_NEW = 6, 3
#: Above this many atoms, plus this many for each linking row, a sample stands for them.
SAMPLE_ATOMS, SAMPLE_PER_ROW = 1000, 40
#: Solves in one joint step, each with the atoms that the last one was wrong to leave out.
ROUNDS = 4
#: An atom with more weight than this takes part, so that the step cannot lose ground.
IN_USE = 1e-4
#: Atoms that have taken no part in this many steps are dropped, once they are half of the store.
PATIENCE = 4


class Goal(NamedTuple):
    """What one joint step is asked for."""

    weight: float  # Of the costs: 1, or 0 while only feasibility matters.
    floor: float  # As in `Question`.
    accuracy: float  # In the objective.
    violation: float  # In the linking rows, relative.
    new_atoms: int
    effort: float  # Multiplies the size of a sample.


class Step(NamedTuple):
    prices: np.ndarray
    values: np.ndarray  # As from `Store.evaluate`.
    best: np.ndarray
    sampled: bool = False


def joint_step(
    store: Store, links: Links, at: Step, goal: Goal, expired: Callable[[], bool]
) -> Step | None:
    """Set the store's weights and return the new prices; None if time ran out."""
    atoms, rows = store.atoms, len(links.low)
    wanted = max(LEAST_ATOMS + ATOMS_PER_ROW * rows, ATOMS_PER_NEW * goal.new_atoms)
    chosen = atoms.is_ray | (store.weights > IN_USE)
    for attempt in range(ROUNDS):
        chosen |= _closest(store, at, wanted)
        stride = (chosen.sum() - len(at.best)) / (SAMPLE_ATOMS + SAMPLE_PER_ROW * rows)
        stride = 1 if attempt else max(1, int(stride / goal.effort))
        found = _solve(store, links, at, goal, chosen, stride, expired)
        if found is None:
            return None
        weights, prices = found
        at = Step(prices, *store.evaluate(prices, goal.weight), stride > 1)
        store.weights = store.indicator(at.best) if at.sampled else weights
        if at.sampled:
            store.weights[atoms.is_ray] = weights[atoms.is_ray]
            break
        missed = np.flatnonzero(~chosen[at.best])
        if _regret(store, at, chosen, missed) <= goal.accuracy:
            break
        wanted *= 2
    store.idle = np.where(chosen | (store.weights > 0), 0, store.idle + 1)
    store.idle[at.best] = 0
    if 2 * np.count_nonzero(store.idle >= PATIENCE) > len(store):
        store.keep(store.idle < PATIENCE)
        at = Step(at.prices, *store.evaluate(at.prices, goal.weight), at.sampled)
    return at


def _closest(store: Store, at: Step, count: int) -> np.ndarray:
    """Mark each block's best point, and the `count` others that come closest to theirs."""
    behind = at.values - at.values[at.best][store.atoms.block]
    rank = len(at.best) + count
    return behind <= (np.partition(behind, rank)[rank] if rank < len(behind) else np.inf)


def _regret(store: Store, at: Step, chosen: np.ndarray, missed: np.ndarray) -> float:
    """Return what the `missed` blocks would gain by their best atoms, which were left out."""
    if not len(missed):
        return 0.0
    least, points = np.full(store.n_blocks, np.inf), chosen & ~store.atoms.is_ray
    np.minimum.at(least, store.atoms.block[points], at.values[points])
    return float((least[missed] - at.values[at.best[missed]]).sum())


def _members(
    store: Store, best: np.ndarray, chosen: np.ndarray, stride: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the panels' atoms with each key first, where the panels start, and their masses."""
    atoms = store.atoms
    others = chosen.copy()
    others[best] = False
    mass = np.zeros(store.n_blocks)
    mass[atoms.block[others]] = 1.0
    if stride > 1:
        contested = np.flatnonzero(mass)
        mass[contested] = 0.0
        mass[contested[::stride]] = len(contested) / len(contested[::stride])
        mass[atoms.block[atoms.is_ray]] = 1.0  # No other block can stand for one with a ray.
    blocks = np.flatnonzero(mass)
    members = np.concatenate([best[blocks], np.flatnonzero(others & (mass > 0)[atoms.block])])
    members = members[np.argsort(atoms.block[members], kind="stable")]
    starts = np.append(np.searchsorted(atoms.block[members], blocks), len(members))
    return members, starts, mass[blocks]


def _solve(
    store: Store,
    links: Links,
    at: Step,
    goal: Goal,
    chosen: np.ndarray,
    stride: int,
    expired: Callable[[], bool],
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the weights and prices that are best for the chosen atoms."""
    members, starts, mass = _members(store, at.best, chosen, stride)
    weights = store.indicator(at.best)
    activity = store.activity(weights)
    usage, is_ray = take(store.atoms.usage, members), store.atoms.is_ray[members]
    reach = Reach(*np.zeros((7, len(activity))))
    _measure_reach(usage, starts, mass, is_ray, reach)
    # A row whose price no choice of weights can change needs no equation.
    prices = links.prices(activity)
    with np.errstate(invalid="ignore"):
        least, most = links.prices(activity + reach.down), links.prices(activity + reach.up)
    live = (least != most) & (np.isfinite(links.low) | np.isfinite(links.high))
    if not live.any():
        return store.indicator(store.evaluate(prices, goal.weight)[1]), prices
    start = np.where(live, at.prices, prices)

    keys = np.repeat(members[starts[:-1]], np.diff(starts))
    cost = at.values[members] - np.where(is_ray, 0.0, at.values[keys])
    if (start != at.prices).any():
        values = store.evaluate(start, goal.weight)[0]
        cost = values[members] - np.where(is_ray, 0.0, values[keys])
    side = np.where((start > 0) | np.isinf(links.low), links.high, links.low)
    side = np.where(np.isfinite(side), side, 0.0)
    span = np.abs(activity - side) + np.sqrt(reach.squares)
    span = np.where(span > 0, span, links.size)
    natural, leeway = np.repeat(mass, np.diff(starts)), np.zeros(len(members))
    for k in np.flatnonzero(is_ray):
        own = slice(int(usage.start[k]), int(usage.start[k + 1]))
        touched, sizes = usage.place[own], np.abs(usage.value[own])
        natural[k] = (span[touched] / sizes).min() if len(sizes) else 1.0
        terms = abs(goal.weight * store.atoms.cost[members[k]]) + sizes @ np.abs(start[touched])
        leeway[k] = 0.01 * FLAT * (terms + goal.floor)

    # An inequality's slack is one more panel: a key at `side`, and an atom that leads away.
    loose = np.flatnonzero(live & (links.low < links.high))
    width = (links.high - links.low)[loose]
    sign = np.where(side[loose] == links.high[loose], 1.0, -1.0)
    pairs = np.arange(2 * len(loose) + 1)
    slacks = Sparse((pairs // 2).astype(np.uint64), loose.astype(np.uint32), sign)
    slack_mass = np.where(np.isinf(width), 1.0, width)
    zeros = np.zeros(len(loose))

    def joined(own: np.ndarray, of_keys: np.ndarray, of_slacks: np.ndarray) -> np.ndarray:
        return np.concatenate([own, np.column_stack([of_keys, of_slacks]).ravel()])

    panels = make_panels(
        extend(usage, [slacks]),
        np.concatenate([starts, starts[-1] + pairs[2::2]]),
        np.concatenate([mass, slack_mass]),
        joined(is_ray, zeros > 0, np.isinf(width)),
        live,
    )
    unit = np.maximum(np.abs(side), np.minimum(links.size, 1))
    inner = Inner(
        panels,
        cost=joined(cost, zeros, sign * start[loose]),
        natural=joined(natural, slack_mass, np.minimum(width, span[loose])),
        leeway=joined(leeway, zeros, zeros + 0.01 * FLAT * goal.floor / links.size[loose]),
        base=(activity - side - (start - links.centre) / links.penalty)[live],
        penalty=links.penalty[live],
        allowed=goal.violation * unit[live],
    )
    if not len(inner.cost):
        return weights, prices
    found = solve_inner(inner, goal.accuracy, expired)
    if found is None:
        return None
    weights[members] = found[0][: len(members)]
    start[live] += found[1]
    return weights, links.signed(start)


class Reach(NamedTuple):
    """For each linking row, how far the weights can move its activity from that of the keys."""

    down: np.ndarray
    up: np.ndarray
    squares: np.ndarray  # Of the points' usage.
    key: np.ndarray  # Scratch, as are the next three: one panel's.
    least: np.ndarray
    most: np.ndarray
    met: np.ndarray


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
