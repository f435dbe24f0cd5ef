"""Proofs that the linking rows cannot be met, and that the objective has no bound."""

from typing import Any

import numpy as np
from scipy import sparse

from .._joint._links import Links
from .._oracle._atoms import Store, take
from .._oracle._blocks import FLAT, Question
from .._oracle._highs import Status, cone, in_own_thread, minimise, new_highs
from .._oracle._oracles import Oracles

#: A Farkas certificate must hold by this share of its terms, well above the oracles' rounding.
MARGIN = 1e-9
#: Rows with less than this share of the largest weight are left out of a certificate.
MINOR = 1e-7
#: A direction proves unboundedness if it descends by this share of its terms.
DESCENT = 1e-7


def find_farkas(
    oracles: Oracles, store: Store, links: Links, candidates: list[np.ndarray]
) -> np.ndarray | None:
    """Return weights d of the linking rows with d·Σ Aᵢxᵢ above every allowed d·s, if one is such.

    The oracles are asked only about a candidate that the stored atoms cannot refute. If they
    refute it, their answers are kept: they are just the atoms that help to meet the rows.
    """
    for candidate in candidates:
        weights = np.abs(candidate) * links.size
        if not weights.any():
            continue
        direction = np.where(weights > MINOR * weights.max(), candidate / weights.max(), 0.0)
        values, best = store.evaluate(direction, 0.0)
        limit = links.support(direction)
        limit += MARGIN * (np.abs(values[best]).sum() + abs(limit) + 1)
        if values[best].sum() <= limit or (values[store.atoms.is_ray] < -FLAT).any():
            continue
        _, bounds, found = oracles.ask(Question(direction, 0.0, 1.0), values[best])
        if bounds.sum() > limit:
            return direction
        store.add(found)
    return None


def find_descent(store: Store, links: Links, usual_cost: float) -> np.ndarray | None:
    """Return weights of the stored rays that lower the cost for ever, if there are any."""
    rays = np.flatnonzero(store.atoms.is_ray)
    cost, usage = store.atoms.cost[rays], take(store.atoms.usage, rays)
    if not (cost < 0).any():
        return None
    parts = (usage.value / links.size[usage.place], usage.place, usage.start.astype(np.int64))
    matrix = sparse.csc_array(parts, shape=(len(links.low), len(rays)))
    # Each ray, and then each row, is scaled to a largest entry of one, for HiGHS's tolerances.
    both = sparse.vstack([matrix, cost[None] / usual_cost], format="csc")
    lengths = _largest(both, axis=0)
    matrix, cost = matrix @ sparse.diags_array(1 / lengths), cost / lengths
    matrix = sparse.csc_array(sparse.diags_array(1 / _largest(matrix, axis=1)) @ matrix)
    low, high = cone(links.low, links.high, np.inf)

    def work() -> np.ndarray:
        highs = new_highs(matrix, [np.zeros(len(rays)), np.ones(len(rays)), low, high])
        solved = minimise(highs, 1e3 * cost / np.abs(cost).max()) == Status.kOptimal
        return np.maximum(highs.getSolution().col_value, 0) if solved else np.zeros(len(rays))

    found = in_own_thread(work)
    drift = matrix @ found
    holds = np.abs(drift - np.clip(drift, low, high)) <= FLAT * (abs(matrix) @ found) + 1e-13
    if not (holds.all() and cost @ found < -DESCENT * (np.abs(cost) @ found)):
        return None
    weights = np.zeros(len(store))
    weights[rays] = found / lengths
    return weights


def _largest(matrix: Any, axis: int) -> np.ndarray:
    if not matrix.nnz:
        return np.ones(matrix.shape[1 - axis])
    largest = abs(matrix).max(axis=axis).toarray().ravel()
    return np.where(largest > 0, largest, 1.0)
