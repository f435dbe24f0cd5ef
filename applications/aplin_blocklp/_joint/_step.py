"""The joint step: minimise the augmented Lagrangian over the stored atoms of all blocks at once.

Near the optimum all but a few blocks rest on one vertex. So only the atoms that come closest to
their block's best take part, and the others are checked afterwards. Far from it, where most
blocks would take part, a regular sample of them stands for all and moves the prices.
"""

from collections.abc import Callable

import numpy as np

from .._oracle._atoms import Store
from ._links import Links
from ._restricted import Goal, Members, Step, solve_restricted

#: Atoms that take part, besides each block's best: at least this many...
LEAST_ATOMS = 300
#: ...and this many for each linking row, and for each atom that the last pricing found.
ATOMS_PER_ROW, ATOMS_PER_NEW = 6, 3
#: Mending rows that are off by 1% needs a choice in some 20% of the blocks.
ATOMS_PER_BREACH = 20
#: Above this many atoms, plus this many for each linking row, a sample stands for them.
SAMPLE_ATOMS, SAMPLE_PER_ROW = 1000, 40
#: A sample is at least this share of the blocks, which costs little beside a pricing.
SAMPLE_SHARE = 0.06
#: Solves in one joint step, each with more atoms if the last left out too many. The last has all.
ROUNDS = 5
#: An atom with more weight than this takes part, however far behind it has fallen.
IN_USE = 0.05
#: Atoms that have taken no part in this many steps are dropped, once they are half of the store.
PATIENCE = 4


def joint_step(
    store: Store,
    links: Links,
    at: Step,
    goal: Goal,
    new_atoms: int,
    violation: float,
    effort: float,
    expired: Callable[[], bool],
) -> Step | None:
    """Set the store's weights and return the new prices; None if time ran out.

    `new_atoms` and `violation` are what the last pricing found, and `effort` multiplies the
    size of a sample.
    """
    atoms, rows = store.atoms, len(links.low)
    wanted = max(LEAST_ATOMS + ATOMS_PER_ROW * rows, ATOMS_PER_NEW * new_atoms)
    wanted += int(min(ATOMS_PER_BREACH * violation, 1) * store.n_blocks)
    chosen = atoms.is_ray | (store.weights > IN_USE) | _closest(store, at, wanted)
    stride = 1
    # Once a step on a well-filled store has been exact, a sample would only add noise.
    if at.sampled or len(store) - new_atoms <= 2 * store.n_blocks:
        sample = effort * max(SAMPLE_ATOMS + SAMPLE_PER_ROW * rows, SAMPLE_SHARE * store.n_blocks)
        stride = max(1, int((chosen.sum() - len(at.best)) / sample))
        if stride == 1 and at.sampled:  # The prices are rougher than the new atoms suggest.
            wanted = max(wanted, int(2 * sample))
            chosen |= _closest(store, at, wanted)
    start = at
    for attempt in range(1, ROUNDS + 1):
        members = _members(store, start.best, chosen, stride)
        found = solve_restricted(store, links, start, members, goal, expired)
        if found is None:
            return None
        weights, prices = found
        at = Step(prices, *store.evaluate(prices, goal.weight), stride > 1)
        missed = np.flatnonzero(~chosen[at.best])
        if at.sampled or _regret(store, at, chosen, missed) <= goal.accuracy:
            break
        # With many misses the prices have overshot for lack of atoms, and are a bad guide.
        start, wanted = start if 4 * len(missed) > wanted else at, 3 * wanted
        chosen |= _closest(store, start, wanted if attempt < ROUNDS - 1 else len(store))
    store.weights = (
        np.where(atoms.is_ray, weights, store.indicator(at.best)) if at.sampled else weights
    )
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


def _members(store: Store, best: np.ndarray, chosen: np.ndarray, stride: int) -> Members:
    """Return the chosen atoms of the blocks that have a choice, or of each `stride`-th of those."""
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
    return Members(members, starts, mass[blocks])
