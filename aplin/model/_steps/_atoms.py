"""Blocks that keep their point as a convex combination of the oracle's earlier answers.

Each atom carries its penalty, and steps between atoms lower f + Σ weight × hᵢ(atom), which bounds
μ from above. That is how a penalty that is known only by its oracle takes part.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime._compile import jitable, kernel
from .._arrays import ranges
from .._linking import separate
from .._oracles._table import Prices, copy_into
from .._product import Product

#: A block holds up to this many atoms for each variable, and a few more. Any point needs no more
#: than one for each, but steps do not keep them independent. Beyond that, the lightest are merged.
ATOMS_PER_VARIABLE, SPARE_ATOMS = 2, 8
#: The numbers reserved for atoms in all. Memory is only taken up as they are written.
RESERVE = 2**28
#: A block's atoms are replaced by their sum once that lowers the penalty by this share of its gap.
COLLAPSE = 0.2
STORE = np.dtype([("slot", "i8"), ("offset", "i8"), ("count", "i8"), ("capacity", "i8")])


class Atoms(NamedTuple):
    stores: np.ndarray  # A STORE record for each block. Its capacity is 0 if it keeps no atoms.
    vectors: np.ndarray  # A block's atoms follow each other from its offset.
    weights: np.ndarray  # These three have a block's entries from its slot on.
    penalties: np.ndarray
    shifts: np.ndarray  # The change of each weight under a whole step.


def new_atoms(product: Product, stored: np.ndarray) -> Atoms:
    sizes = product.sizes * stored
    affordable = max(SPARE_ATOMS, RESERVE // max(1, sizes.sum()))
    capacity = np.minimum(ATOMS_PER_VARIABLE * sizes + SPARE_ATOMS, affordable) * stored
    stores = np.zeros(len(product), STORE)
    stores["capacity"] = capacity
    stores["slot"] = np.cumsum(capacity) - capacity
    stores["offset"] = np.cumsum(capacity * sizes) - capacity * sizes
    return Atoms(stores, np.zeros(capacity @ sizes), *np.zeros((3, capacity.sum())))


def in_use(atoms: Atoms, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of all slots in use, and of their entries in `vectors`."""
    stores = atoms.stores
    return ranges(stores["slot"], stores["count"]), ranges(
        stores["offset"], stores["count"] * sizes
    )


@jitable
def atom(atoms: Atoms, block: int, index: int, size: int) -> slice:
    """Return an atom's place in `vectors`."""
    start = atoms.stores[block]["offset"] + index * size
    return slice(start, start + size)


@jitable
def slots(atoms: Atoms, block: int) -> slice:
    """Return the block's place in `weights`, `penalties` and `shifts`."""
    store = atoms.stores[block]
    return slice(store["slot"], store["slot"] + store["count"])


class Ranking(NamedTuple):
    best: int
    worst: int  # Among the atoms in use.
    toward: float  # How much cheaper the best is than the point.
    away: float  # How much dearer the worst is.


@jitable(inline=False, reorder=True)
def rank(atoms: Atoms, block: int, cost: np.ndarray) -> Ranking:
    weights, penalties = atoms.weights[slots(atoms, block)], atoms.penalties[slots(atoms, block)]
    scores = atoms.shifts[slots(atoms, block)]
    best = worst = 0
    for k in range(len(weights)):
        vector, score = atoms.vectors[atom(atoms, block, k, len(cost))], penalties[k]
        for j in range(len(cost)):
            score += cost[j] * vector[j]
        scores[k] = score
        if score < scores[best]:
            best = k
        if weights[k] > 0 and (score > scores[worst] or weights[worst] == 0):
            worst = k
    toward = away = 0.0
    for k in range(len(weights)):
        toward += weights[k] * (scores[k] - scores[best])
        away += weights[k] * (scores[worst] - scores[k])
    return Ranking(best, worst, toward, away)


@separate
@kernel
def admit(atoms: Atoms, block: int, vector: np.ndarray, penalty: float) -> None:
    """Store an atom with no weight, unless it is there already."""
    store, size = atoms.stores[block], len(vector)
    for k in range(store["count"]):
        known, j = atoms.vectors[atom(atoms, block, k, size)], 0
        while j < size and known[j] == vector[j]:
            j += 1
        if j == size:
            return
    if store["count"] < store["capacity"]:
        place = store["count"]
        store["count"] += 1
    else:
        place = _make_room(atoms, block, size)
    copy_into(atoms.vectors[atom(atoms, block, place, size)], vector)
    atoms.weights[store["slot"] + place], atoms.penalties[store["slot"] + place] = 0.0, penalty


@jitable
def _make_room(atoms: Atoms, block: int, size: int) -> int:
    """Merge the lightest atom into the next lightest, and return its place."""
    weights, penalties = atoms.weights[slots(atoms, block)], atoms.penalties[slots(atoms, block)]
    lightest, second = 0, -1
    for k in range(1, len(weights)):
        if weights[k] < weights[lightest]:
            lightest, second = k, lightest
        elif second < 0 or weights[k] < weights[second]:
            second = k
    if weights[lightest] > 0:
        weights[second] += weights[lightest]
        share = weights[lightest] / weights[second]
        target, source = (
            atoms.vectors[atom(atoms, block, second, size)],
            atoms.vectors[atom(atoms, block, lightest, size)],
        )
        for j in range(size):
            target[j] += share * (source[j] - target[j])
        penalties[second] += share * (penalties[lightest] - penalties[second])
    return lightest


@kernel
def settle(atoms: Atoms, starts: np.ndarray, x: np.ndarray) -> None:
    """Compute x afresh from the atoms. Drop those of the older half that have no weight."""
    for block in range(len(atoms.stores)):
        weights, point = atoms.weights[slots(atoms, block)], x[starts[block] : starts[block + 1]]
        penalties = atoms.penalties[slots(atoms, block)]
        kept, total = 0, 0.0
        for k in range(len(weights)):
            if weights[k] > 0 or k >= len(weights) // 2:
                total += weights[k]
                weights[kept], penalties[kept] = weights[k], penalties[k]
                if kept < k:
                    copy_into(
                        atoms.vectors[atom(atoms, block, kept, len(point))],
                        atoms.vectors[atom(atoms, block, k, len(point))],
                    )
                kept += 1
        atoms.stores[block]["count"] = kept
        for k in range(kept):
            weights[k] /= total
            vector = atoms.vectors[atom(atoms, block, k, len(point))]
            for j in range(len(point)):
                point[j] = weights[k] * vector[j] + (point[j] if k else 0.0)


@kernel
def admit_answers(atoms: Atoms, starts: np.ndarray, prices: Prices) -> None:
    """Store what a pricing found. A block without atoms gets its own point as the first."""
    for block in range(len(atoms.stores)):
        store, start, stop = atoms.stores[block], starts[block], starts[block + 1]
        if store["capacity"] == 0:
            continue
        weights, penalties = (
            atoms.weights[slots(atoms, block)],
            atoms.penalties[slots(atoms, block)],
        )
        slack = -prices.penalties[block] if len(weights) else math.inf
        for k in range(len(weights)):
            slack += weights[k] * penalties[k]
        if slack > COLLAPSE * max(prices.gaps[block], 0.0) + 1e-14 * abs(prices.penalties[block]):
            store["count"] = 0
            admit(atoms, block, prices.x[start:stop], prices.penalties[block])
            atoms.weights[store["slot"]] = 1.0
        admit(atoms, block, prices.answer[start:stop], prices.answer_penalties[block])
