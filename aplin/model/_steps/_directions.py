"""Where a step goes.

Every kind of direction ends at a feasible point, which it leaves in `prices.answer`, so that any λ
in [0, 1] is feasible. Each also has a slope σ > 0 with μ′(x; d) ≤ −σ. For the paper's direction σ
is φᵢ, by (15), and the rules for λ use it in the same way for all.
"""

from typing import NamedTuple

import numpy as np

from ...engine._protocol import DROP
from ...runtime._compile import jitable, kernel
from .._arrays import EPSILON
from .._linking import separate
from .._oracles._table import (
    COST,
    CURVATURE,
    Prices,
    Table,
    copy_into,
    penalty_at,
    price_blocks,
    run_oracle,
)
from ._atoms import Atoms, admit, atom, rank, slots

DIRECTIONS = ("toward", "pairwise", "away", "proximal")
TOWARD, PAIRWISE, AWAY, PROXIMAL = range(4)
COUNTS = np.dtype([("visits", "i8"), ("oracle_calls", "i8")])


class Course(NamedTuple):
    """How directions are chosen, and the last one chosen."""

    mode: int
    lazy: bool  # Whether blocks with atoms go by those alone, and leave the oracle to pricing.
    direction: np.ndarray  # d
    diagonal: np.ndarray  # A proximal step's metric is this times its block's stiffness.
    stiffness: np.ndarray
    counts: np.ndarray  # One COUNTS record.


@jitable
def local_gap(table: Table, prices: Prices, atoms: Atoms, first: int, last: int) -> float:
    """Return the blocks' gap, by stored atoms where there are any, or DROP if they are at rest."""
    total, resting = 0.0, True
    for block in range(first, last):
        start, stop = table.starts[block], table.starts[block + 1]
        if atoms.stores[block]["capacity"]:
            total += _stored_gap(atoms, block, prices.gradient[start:stop])
            resting = resting and atoms.stores[block]["count"] == 1
        else:
            total += price_blocks(table, prices, block, block + 1)
            for j in range(start, stop):
                resting = resting and prices.x[j] == prices.answer[j]
    return DROP if resting else total


@separate
@kernel
def _stored_gap(atoms: Atoms, block: int, cost: np.ndarray) -> float:
    return rank(atoms, block, cost).toward


@separate
@kernel
def propose(
    table: Table, prices: Prices, atoms: Atoms, course: Course, first: int, last: int
) -> float:
    """Choose the direction of these blocks, which have just been priced. Return its slope."""
    slope = 0.0
    for block in range(first, last):
        start, stop = table.starts[block], table.starts[block + 1]
        x, y = prices.x[start:stop], prices.answer[start:stop]
        cost, direction = prices.gradient[start:stop], course.direction[start:stop]
        if atoms.stores[block]["capacity"]:
            if not course.lazy:
                admit(atoms, block, y, prices.answer_penalties[block])
            slope += _between_atoms(atoms, block, course.mode, cost, x, direction)
            for j in range(len(x)):
                y[j] = x[j] + direction[j]
            continue
        if course.mode == PROXIMAL:
            metric, stiffness = course.diagonal[start:stop], course.stiffness[block]
            course.counts[0]["oracle_calls"] += 1
            slope += _proximal(table, block, metric, stiffness, cost, x, y)
        elif prices.gaps[block] > 0:
            slope += prices.gaps[block]
        else:
            copy_into(y, x)
            prices.answer_penalties[block] = prices.penalties[block]
        for j in range(len(x)):
            direction[j] = y[j] - x[j]
    return slope


@jitable
def _proximal(
    table: Table,
    block: int,
    metric: np.ndarray,
    stiffness: float,
    cost: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
) -> float:
    """Solve (14) with ½|y − x|² in the metric added. The slope is |y − x|², which cannot cancel."""
    kind = table.kinds[table.kind[block]]
    shifted, curvature = table.scratch[COST, : len(x)], table.scratch[CURVATURE, : len(x)]
    for j in range(len(x)):
        shifted[j] = cost[j] - stiffness * metric[j] * x[j]
        curvature[j] = stiffness * metric[j] + kind["ridge"]
    run_oracle(table, kind, shifted, curvature, y)
    slope, moves = 0.0, False
    for j in range(len(x)):
        slope += stiffness * metric[j] * (y[j] - x[j]) ** 2
        moves = moves or abs(y[j] - x[j]) > EPSILON * abs(x[j])
    return slope if moves else 0.0


@separate
@kernel
def _between_atoms(
    atoms: Atoms, block: int, mode: int, cost: np.ndarray, x: np.ndarray, direction: np.ndarray
) -> float:
    """Shift weight to the best atom, from the worst atom, or from the one to the other."""
    best, worst, toward, away = rank(atoms, block, cost)
    weights, shifts = atoms.weights[slots(atoms, block)], atoms.shifts[slots(atoms, block)]
    cheap, dear = (
        atoms.vectors[atom(atoms, block, best, len(x))],
        atoms.vectors[atom(atoms, block, worst, len(x))],
    )
    held = weights[worst]
    if mode == TOWARD or (mode == AWAY and (toward >= away or held >= 1)):
        head, tail, length, slope, growth = cheap, x, 1.0, toward, -1.0
    elif mode == AWAY:
        head, tail, length, slope, growth = x, dear, held / (1 - held), away, held / (1 - held)
    else:
        head, tail, length, slope, growth = cheap, dear, held, toward + away, 0.0
    for k in range(len(weights)):
        shifts[k] = growth * weights[k]
    if growth >= 0:
        shifts[worst] = -held
    if growth <= 0:
        shifts[best] += length
    for j in range(len(x)):
        direction[j] = length * (head[j] - tail[j])
    return length * slope


@separate
@kernel
def commit(
    starts: np.ndarray,
    prices: Prices,
    atoms: Atoms,
    course: Course,
    first: int,
    last: int,
    by: float,
) -> None:
    """Move the blocks by this length. A whole step lands exactly on its end."""
    for j in range(starts[first], starts[last]):
        prices.x[j] = prices.answer[j] if by == 1 else prices.x[j] + by * course.direction[j]
    for block in range(first, last):
        weights, shifts = atoms.weights[slots(atoms, block)], atoms.shifts[slots(atoms, block)]
        for k in range(len(weights)):
            weights[k] += by * shifts[k]


@separate
@kernel
def penalty_sag(
    table: Table, prices: Prices, direction: np.ndarray, first: int, last: int, length: float
) -> float:
    """Return how far h(x + λd) lies below its chord from x to y, less what rounding could add."""
    sag = 0.0
    for block in range(first, last):
        if table.kinds[table.kind[block]]["penalised"]:
            start, stop = table.starts[block], table.starts[block + 1]
            trial = table.scratch[CURVATURE, : stop - start]
            for j in range(len(trial)):
                trial[j] = prices.x[start + j] + length * direction[start + j]
            here, there = prices.penalties[block], prices.answer_penalties[block]
            chord = here + length * (there - here)
            rounding = 4 * EPSILON * (abs(here) + abs(chord))
            sag += max(chord - penalty_at(table, block, trial) - rounding, 0.0)
    return sag
