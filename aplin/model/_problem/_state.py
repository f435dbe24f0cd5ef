"""What a checkpoint holds of a model, and how the model is recognised."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._arrays import ranges
from .._product import FEASIBILITY, Product
from .._sets._general import CustomSet, ask
from .._steps._atoms import in_use
from .._steps._blocks import SOFTEST, STIFFEST, Steps


def identity(product: Product) -> Iterator[Any]:
    """Describe the blocks, in a way that does not depend on which of them share an object."""
    from ...runtime._checkpoint import fingerprint

    digests = []
    for index, kind in enumerate(product.kinds):
        block = kind.set
        parts = [type(block).__name__, block.shape, kind.weights, *block._identity()]
        if kind.custom or isinstance(block, CustomSet):  # A function is known by an answer.
            who, cost = (
                f"the oracle of {product.name_of_kind(index)}",
                np.cos(np.arange(block.size)),
            )
            parts.append(ask(kind.python_oracle(), cost, block.shape, who).astype(np.float32))
        digests.append(int(fingerprint(parts)[:13], 16))  # 52 bits are exact in a float.
    yield product.each(digests)


def save(product: Product, steps: Steps) -> dict[str, np.ndarray]:
    atoms = steps.atoms
    slots, entries = in_use(atoms, product.sizes)
    return {
        "x": steps.prices.x.copy(),
        "stiffness": steps.course.stiffness.copy(),
        "atom_counts": atoms.stores["count"].copy(),
        "atom_weights": atoms.weights[slots],
        "atom_penalties": atoms.penalties[slots],
        "atoms": atoms.vectors[entries],
    }


def load(state: Mapping[str, np.ndarray], product: Product, steps: Steps) -> None:
    """Take up a saved point. Blocks that had no atoms, or now keep none, go by x alone."""
    counts = _read(state, "atom_counts", len(product))
    if (counts < 0).any() or (counts % 1).any() or counts.sum() != state["atom_weights"].size:
        raise ValueError("its counts of atoms are wrong")
    counts = counts.astype(np.int64)
    x, stiffness = _read(state, "x", product.size), _read(state, "stiffness", len(product))
    weights, penalties = (_read(state, k, counts.sum()) for k in ("atom_weights", "atom_penalties"))
    vectors = _read(state, "atoms", counts @ product.sizes)
    product.require_feasible("its point", x)

    owner = np.repeat(np.arange(len(product)), counts)
    sizes = product.sizes[owner]
    variables = ranges(product.starts[owner], sizes)
    combined = np.bincount(variables, np.repeat(weights, sizes) * vectors, len(x))
    error = np.abs(combined - x)[variables].max(initial=0.0)
    sums = np.bincount(owner, weights, len(product))[counts > 0]
    if error > FEASIBILITY * np.abs(vectors).max(initial=0.0) or (weights < 0).any():
        raise ValueError("its atoms do not combine to its point")
    if (np.abs(sums - 1) > FEASIBILITY).any():
        raise ValueError("the weights of its atoms do not sum to 1")

    atoms = steps.atoms
    kept = counts <= atoms.stores["capacity"]
    atoms.stores["count"] = counts * kept
    slots, entries = in_use(atoms, product.sizes)
    atoms.weights[slots], atoms.penalties[slots] = weights[kept[owner]], penalties[kept[owner]]
    atoms.vectors[entries] = vectors[np.repeat(kept[owner], sizes)]
    steps.prices.x[:] = x
    steps.course.stiffness[:] = np.clip(stiffness, SOFTEST, STIFFEST)


def _read(state: Mapping[str, np.ndarray], name: str, size: int) -> np.ndarray:
    values = state[name].astype(float)
    if values.shape != (size,) or not np.isfinite(values).all():
        raise ValueError(f"{name} is not {size} finite numbers")
    return values
