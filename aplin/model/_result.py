"""What `minimize` returns, and what its callback sees."""

import functools
import numbers
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from ..engine._result import Result, Stage
from ._product import Product
from ._sets._base import NEGLIGIBLE, Set
from ._sets._general import CustomSet


@dataclass(frozen=True, kw_only=True, eq=False)
class Iterate(Stage):
    """A `Stage` with its point `x`, which is flat and is the callback's to keep."""

    x: np.ndarray = field(repr=False)


class Layout(NamedTuple):
    """The blocks and their stored atoms. It holds none of the user's functions, so it pickles."""

    starts: np.ndarray
    kind: np.ndarray
    shapes: list[tuple[int, ...]]
    sets: list[Set | None]
    counts: np.ndarray
    weights: np.ndarray
    atoms: np.ndarray


def layout(product: Product, state: dict[str, np.ndarray]) -> Layout:
    sets = [kind.set for kind in product.kinds]
    return Layout(
        product.starts,
        product.kind,
        [block.shape for block in sets],
        [None if isinstance(block, CustomSet) else block for block in sets],
        *(state[name] for name in ("atom_counts", "atom_weights", "atoms")),
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class MinimizeResult(Result):
    """The answer of `minimize`.

    Attributes:
        x: The point, flat, with the blocks in order and matrices by rows.
        fun: f(x) + Σ hᵢ(xᵢ).
        block_gaps: φᵢ of each block at x.
    """

    x: np.ndarray
    fun: float
    block_gaps: np.ndarray = field(repr=False)
    _layout: Layout = field(repr=False)

    @functools.cached_property
    def blocks(self) -> list[np.ndarray]:
        """x by block, each in its set's shape. They are views of `x`."""
        starts, shapes = self._layout.starts.tolist(), self._layout.shapes
        return [
            self.x[start:stop].reshape(shapes[kind])
            for start, stop, kind in zip(starts, starts[1:], self._layout.kind.tolist())
        ]

    def atoms(self, block: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Return weights that sum to 1, and the atoms that they combine into this block's point.

        The atoms are stacked along the first axis. A block on a round or unbounded set has none.
        """
        layout, count = self._layout, len(self._layout.kind)
        if not (isinstance(block, numbers.Integral) and -count <= block < count):
            raise InputError(f"block is {block!r}: give an index below {count}")
        block %= count
        owner, shape = layout.sets[layout.kind[block]], layout.shapes[layout.kind[block]]
        point = self.x[layout.starts[block] : layout.starts[block + 1]]
        found = owner._decompose(point) if owner else None
        if found is None and (stored := layout.counts[block]):
            slot = layout.counts[:block].sum()
            offset = layout.counts[:block] @ np.diff(layout.starts[: block + 1])
            atoms = layout.atoms[offset : offset + stored * len(point)]
            found = layout.weights[slot : slot + stored], atoms
        if found is None:
            return None
        weights, atoms = found[0], found[1].reshape(-1, *shape)
        used = weights > NEGLIGIBLE
        return weights[used] / weights[used].sum(), atoms[used]
