"""The product of the blocks' sets, with their penalties, checked once."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from ._arrays import MAX_SIZE, as_floats, ranges, require_finite
from ._penalties import NO_PENALTY, CustomPenalty, Penalty, Weights
from ._sets._base import Set
from ._sets._general import ask

#: How far outside its set a given point may lie, relative to the set's scale.
FEASIBILITY = 1e-9
PAIRS = (
    "L1, GroupL2, Ridge and ElasticNet work on Simplex, CappedSimplex, Box, L1Ball, L2Ball, "
    "LpBall, KSparse and Reals; Entropy on Simplex, CappedSimplex and a nonnegative Box; L1 also "
    "on Polytope and Birkhoff; Ridge on Ellipsoid; Ridge and GroupL2 on NuclearBall and "
    "Spectraplex; CustomPenalty on any set. A ridge can always go into f, as a Quadratic"
)


class Kind(NamedTuple):
    """A set with a penalty. Many blocks may share one."""

    set: Set
    penalty: Penalty

    @property
    def weights(self) -> Weights:
        return self.penalty._weights

    @property
    def custom(self) -> bool:
        return isinstance(self.penalty, CustomPenalty)

    @property
    def penalised(self) -> bool:
        return self.custom or any(self.weights)

    @property
    def proximal(self) -> bool:
        """Whether the oracle takes a curvature, and so gives proximal steps."""
        return "ridge" in self.set._takes and not self.custom

    def python_oracle(self) -> Any:
        if isinstance(self.penalty, CustomPenalty):
            return self.penalty._oracle
        return self.set._python_oracle(self.weights)


class Product:
    """Blocks in order. Python code loops over their kinds, never over the blocks themselves.

    Attributes:
        kinds: The distinct pairs of a set and a penalty.
        kind: For each block, its index in `kinds`.
        starts: Where each block begins in x, and then the length of x.
        first: The number of the first block, in a part of a larger product.
    """

    def __init__(self, kinds: list[Kind], kind: np.ndarray, first: int = 0) -> None:
        self.kinds, self.kind, self.first = kinds, kind, first
        self.sizes = self.each([kind.set.size for kind in kinds], np.int64)
        self.starts = np.concatenate([[0], np.cumsum(self.sizes)])
        self.size = int(self.starts[-1])

    def __len__(self) -> int:
        return len(self.kind)

    def each(self, by_kind: Sequence[Any], dtype: Any = float) -> np.ndarray:
        """Return for each block the value of its kind."""
        return np.array(by_kind, dtype)[self.kind]

    def spread(self, by_kind: Sequence[Any]) -> np.ndarray:
        """Return for each variable the value of its kind: a number, or a flat point."""
        sizes = np.array([kind.set.size for kind in self.kinds])
        if all(np.isscalar(value) for value in by_kind):
            return np.repeat(self.each(by_kind), self.sizes)
        ends, joined = np.cumsum(sizes), np.empty(sizes.sum())
        for end, size, value in zip(ends.tolist(), sizes.tolist(), by_kind):
            joined[end - size : end] = value
        return joined[ranges((ends - sizes)[self.kind], self.sizes)]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return each block's sum of these values of the variables."""
        return np.add.reduceat(values, self.starts[:-1])

    @functools.cached_property
    def weights(self) -> Weights:
        """The penalties' weights, each as an array over the blocks."""
        return Weights(*self.each([kind.weights for kind in self.kinds]).T)

    @functools.cached_property
    def owner(self) -> np.ndarray:
        """The block of each variable."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def penalties(self, x: np.ndarray) -> np.ndarray:
        """Return each block's built-in penalty."""
        l1, group, ridge, entropy = self.weights
        values = l1 * self.sums(np.abs(x)) if l1.any() else np.zeros(len(self))
        if group.any() or ridge.any():
            squares = self.sums(x * x)
            values += group * np.sqrt(squares) + ridge * squares / 2
        if entropy.any():
            values += entropy * self.sums(x * np.log(np.where(x > 0, x, 1.0)))
        return values

    def part(self, first: int, last: int) -> "Product":
        if (first, last) == (0, len(self)):
            return self
        used, kind = np.unique(self.kind[first:last], return_inverse=True)
        return Product([self.kinds[k] for k in used], kind, first)

    def name(self, block: int) -> str:
        return f"block {self.first + block} ({self.kinds[self.kind[block]].set!r})"

    def name_of_kind(self, index: int) -> str:
        return self.name(int(np.argmax(self.kind == index)))

    def start(self) -> np.ndarray:
        """Return the default starting point."""
        points = []
        for index, kind in enumerate(self.kinds):
            point = None if kind.custom else kind.set._start()
            if point is None:
                who = f"the oracle of {self.name_of_kind(index)}"
                point = ask(kind.python_oracle(), np.ones(kind.set.size), kind.set.shape, who)
            points.append(point)
        return self.spread(points)

    def flatten(self, name: str, point: Any) -> np.ndarray:
        """Return a copy of a point that is given flat, or block by block."""
        if isinstance(point, list | tuple) and not all(map(np.isscalar, point)):
            parts = [as_floats(f"{name}[{i}]", part).ravel() for i, part in enumerate(point)]
            for block, (part, size) in enumerate(zip(parts, self.sizes)):
                if len(part) != size:
                    raise InputError(
                        f"{name}[{block}] has {len(part)} entries: give {size}, for "
                        f"{self.name(block)}"
                    )
            point = np.concatenate(parts)
        x = as_floats(name, point).flatten()
        if len(x) != self.size:
            raise InputError(f"{name} has {len(x)} entries: give {self.size}, as the blocks have")
        require_finite(name, x)
        return x

    def violations(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """Return how far each block is outside its set; 0 for the kinds that are not wanted."""
        violation = np.zeros(len(self))
        for kind, blocks in self._members():
            if wanted is None or wanted[blocks[0]]:
                points = x[self.starts[blocks, None] + np.arange(kind.set.size)]
                violation[blocks] = kind.set._violation(points)
        return violation

    def require_feasible(self, name: str, x: np.ndarray) -> None:
        violation = self.violations(x)
        if (outside := np.flatnonzero(~(violation <= FEASIBILITY))).size:
            more = f", as are {len(outside) - 1} more" if len(outside) > 1 else ""
            raise InputError(
                f"{name} is infeasible: {self.name(outside[0])} is outside its set by "
                f"{violation[outside[0]]:.3g} of the set's scale{more}. Give a point of the sets, "
                "or none"
            )

    def _members(self) -> Iterator[tuple[Kind, np.ndarray]]:
        order = np.argsort(self.kind, kind="stable")
        return zip(self.kinds, np.split(order, np.cumsum(np.bincount(self.kind))[:-1]))


def read_product(blocks: Any, penalty: Any) -> Product:
    """Check the arguments `blocks` and `penalty` of `minimize`."""
    blocks = _as_list("blocks", [blocks] if isinstance(blocks, Set) else blocks)
    if not blocks:
        raise InputError("blocks is empty: give a list of sets, such as [aplin.Simplex(3)]")
    sets, set_index = _distinct("blocks", blocks, Set, "a set, such as aplin.Simplex(3)")
    single = penalty is None or isinstance(penalty, Penalty)
    listed = [penalty] if single else _as_list("penalty", penalty)
    if not single and len(listed) != len(blocks):
        raise InputError(
            f"penalty has {len(listed)} entries for {len(blocks)} blocks: give one penalty for "
            "all, or one for each, with None for none"
        )
    penalties, index = _distinct("penalty", listed, Penalty, "a penalty, such as aplin.L1(0.1)")
    pairs, kind = np.unique(set_index * len(penalties) + index, return_inverse=True)
    kinds = [Kind(sets[p // len(penalties)], penalties[p % len(penalties)]) for p in pairs.tolist()]
    product = Product(kinds, kind)
    if product.size > MAX_SIZE:
        raise InputError(f"the blocks have {product.size} variables: use at most {MAX_SIZE}")
    for number, pair in enumerate(kinds):
        if any(w and name not in pair.set._takes for name, w in zip(Weights._fields, pair.weights)):
            raise InputError(
                f"{product.name_of_kind(number)} has no exact oracle with {pair.penalty!r}. {PAIRS}"
            )
    return product


def _as_list(name: str, items: Any) -> list[Any]:
    try:
        return list(items)
    except TypeError:
        example = "aplin.L1(0.1)" if name == "penalty" else "aplin.Simplex(3)"
        raise InputError(f"{name} is {items!r}: give one such as {example}, or a list") from None


def _distinct(name: str, items: list[Any], cls: type, wanted: str) -> tuple[list[Any], np.ndarray]:
    """Return the different items, and for each item its index among them."""
    ids = np.fromiter(map(id, items), np.uint64, len(items))
    _, firsts, which = np.unique(ids, return_index=True, return_inverse=True)
    found: dict[Any, tuple[int, Any]] = {}
    numbers = np.empty(len(firsts), np.int64)
    for position in np.sort(firsts).tolist():
        item = NO_PENALTY if items[position] is None and cls is Penalty else items[position]
        if not isinstance(item, cls):
            raise InputError(f"{name}[{position}] is {item!r}: give {wanted}")
        numbers[which[position]] = found.setdefault(item._key, (len(found), item))[0]  # type: ignore[attr-defined]
    return [item for _, item in found.values()], numbers[which]
