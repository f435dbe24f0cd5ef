"""What a checkpoint holds: the atoms with their weights, the prices, p and τ."""

from collections.abc import Mapping

import numpy as np

from .._joint._links import Links
from .._oracle._atoms import Atoms, Store, trimmed
from .._oracle._blocks import Sparse
from .._oracle._oracles import Oracles
from ._steering import Steering


def save_state(
    store: Store, oracles: Oracles, links: Links, steering: Steering, prices: np.ndarray
) -> dict[str, np.ndarray]:
    atoms, usage, x = store.atoms, trimmed(store.atoms.usage), trimmed(store.atoms.x)
    return {
        "block": atoms.block,
        "is_ray": atoms.is_ray,
        "cost": atoms.cost,
        "weight": store.weights,
        "usage_start": usage.start,
        "usage_place": usage.place,
        "usage_value": usage.value,
        "x_start": x.start,
        "x_place": oracles.columns[x.place],  # The model's order outlasts the solver's.
        "x_value": x.value,
        "prices": prices,
        "multipliers": links.centre,
        "penalty": links.penalty,
        "growth": np.array([steering.growth]),
    }


def load_state(
    state: Mapping[str, np.ndarray],
    store: Store,
    oracles: Oracles,
    links: Links,
    steering: Steering,
) -> np.ndarray:
    """Fill the empty store, p and τ, and return the prices. A damaged state is a ValueError."""
    count, rows = len(state["block"]), len(links.low)
    block = _indices(state, "block", count, store.n_blocks)
    is_ray = _indices(state, "is_ray", count, 2).astype(bool)
    x = _sparse(state, "x", count, store.n_columns)
    x = x._replace(place=np.argsort(oracles.columns).astype(np.uint32)[x.place])
    owner = np.repeat(np.arange(store.n_blocks), oracles.widths)[x.place]
    weights = _numbers(state, "weight", count)
    sums = np.bincount(block, weights * ~is_ray, store.n_blocks)
    if (owner != np.repeat(block, np.diff(x.start).astype(int))).any():
        raise ValueError("an atom reaches outside its block")
    if (weights < 0).any() or np.abs(sums - 1).max() > 1e-9:
        raise ValueError("the weights are no convex combination")
    usage = _sparse(state, "usage", count, rows)
    store.add([Atoms(block, is_ray, _numbers(state, "cost", count), usage, x)])
    store.weights = weights
    links.centre[:] = links.signed(_numbers(state, "multipliers", rows))
    links.penalty[:] = _numbers(state, "penalty", rows)
    steering.growth = float(_numbers(state, "growth", 1)[0])
    if (links.penalty <= 0).any():
        raise ValueError("a penalty is not positive")
    return links.signed(_numbers(state, "prices", rows))


def _numbers(state: Mapping[str, np.ndarray], name: str, size: int) -> np.ndarray:
    array = state[name].astype(float)
    if array.shape != (size,) or not np.isfinite(array).all():
        raise ValueError(f"{name} is not {size} finite numbers")
    return array


def _indices(state: Mapping[str, np.ndarray], name: str, size: int, end: int) -> np.ndarray:
    array = _numbers(state, name, size)
    if ((array < 0) | (array >= end)).any():
        raise ValueError(f"{name} is out of range")
    return array.astype(np.int64)


def _sparse(state: Mapping[str, np.ndarray], name: str, count: int, width: int) -> Sparse:
    size = len(state[f"{name}_value"])
    start = _indices(state, f"{name}_start", count + 1, size + 1)
    if start[0] != 0 or start[-1] != size or (np.diff(start) < 0).any():
        raise ValueError(f"{name}_start is out of order")
    place = _indices(state, f"{name}_place", size, width).astype(np.uint32)
    return Sparse(start.astype(np.uint64), place, _numbers(state, f"{name}_value", size))
