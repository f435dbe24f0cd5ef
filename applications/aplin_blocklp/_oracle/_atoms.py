"""Atoms: the points and rays that the oracles have found, of which x is a combination."""

from typing import NamedTuple

import numpy as np

from aplin.runtime import kernel

from ._blocks import BlockData, Sparse

#: A sum below this share of its terms is zero. Left in a ray, the residue of rounding would be
#: multiplied by any weight, and could meet a row that the true ray cannot.
CANCELLED = 1e-13


class Atoms(NamedTuple):
    block: np.ndarray
    is_ray: np.ndarray
    cost: np.ndarray  # cᵢ·x
    usage: Sparse  # Aᵢx
    x: Sparse


def empty_sparse(count: int, room: int) -> Sparse:
    return Sparse(np.zeros(count + 1, np.uint64), np.empty(room, np.uint32), np.empty(room))


def trimmed(vectors: Sparse) -> Sparse:
    used = int(vectors.start[-1])
    return Sparse(vectors.start, vectors.place[:used], vectors.value[:used])


def make_atoms(
    data: BlockData, x: np.ndarray, blocks: np.ndarray, is_ray: np.ndarray, n_linking: int
) -> Atoms:
    """Return these blocks' parts of x as atoms."""
    count = len(blocks)
    usage = empty_sparse(count, min(count * n_linking, len(data.linking.value)) + 1)
    atoms = Atoms(blocks, is_ray, np.zeros(count), usage, empty_sparse(count, len(x)))
    _fill_atoms(data, x, atoms, *np.zeros((2, n_linking)))
    return atoms._replace(usage=trimmed(atoms.usage), x=trimmed(atoms.x))


@kernel
def _fill_atoms(
    data: BlockData, x: np.ndarray, atoms: Atoms, sums: np.ndarray, terms: np.ndarray
) -> None:
    linking, usage = data.linking, atoms.usage
    used = held = 0
    for atom in range(len(atoms.block)):
        block, first, size = atoms.block[atom], held, 0.0
        for column in range(data.column_start[block], data.column_start[block + 1]):
            if x[column] != 0:
                atoms.x.place[held], atoms.x.value[held] = column, x[column]
                held += 1
                atoms.cost[atom] += data.cost[column] * x[column]
                size += abs(data.cost[column] * x[column])
                for entry in range(linking.start[column], linking.start[column + 1]):
                    sums[linking.place[entry]] += linking.value[entry] * x[column]
                    terms[linking.place[entry]] += abs(linking.value[entry] * x[column])
        if abs(atoms.cost[atom]) <= CANCELLED * size:
            atoms.cost[atom] = 0.0
        for column in atoms.x.place[first:held]:
            for entry in range(linking.start[column], linking.start[column + 1]):
                row = linking.place[entry]
                usage.place[used], usage.value[used] = row, sums[row]
                # No branch, because whether a row came before is unpredictable.
                used += abs(sums[row]) > CANCELLED * terms[row]
                sums[row] = terms[row] = 0.0
        usage.start[atom + 1], atoms.x.start[atom + 1] = used, held


@kernel
def add_combination(vectors: Sparse, weights: np.ndarray, total: np.ndarray) -> None:
    for k in range(len(weights)):
        if weights[k] != 0:
            for entry in range(vectors.start[k], vectors.start[k + 1]):
                total[vectors.place[entry]] += weights[k] * vectors.value[entry]


@kernel(reorder=True)
def _evaluate(
    atoms: Atoms, prices: np.ndarray, weight: float, values: np.ndarray, best: np.ndarray
) -> None:
    usage = atoms.usage
    for atom in range(len(values)):
        value = weight * atoms.cost[atom]
        for entry in range(usage.start[atom], usage.start[atom + 1]):
            value += usage.value[entry] * prices[usage.place[entry]]
        values[atom] = value
        block = atoms.block[atom]
        if not atoms.is_ray[atom] and (best[block] < 0 or value < values[best[block]]):
            best[block] = atom


@kernel
def _move(source: Sparse, chosen: np.ndarray, target: Sparse) -> None:
    """Copy the chosen vectors. With `chosen` ascending, the target may be the source."""
    used = 0
    for k in range(len(chosen)):
        first, last = source.start[chosen[k]], source.start[chosen[k] + 1]
        target.start[k] = used
        for entry in range(first, last):
            target.place[used], target.value[used] = source.place[entry], source.value[entry]
            used += 1
    target.start[len(chosen)] = used


def take(vectors: Sparse, chosen: np.ndarray) -> Sparse:
    room = int((vectors.start[chosen + 1] - vectors.start[chosen]).sum())
    result = empty_sparse(len(chosen), room)
    _move(vectors, chosen, result)
    return result


def extend(vectors: Sparse, more: list[Sparse]) -> Sparse:
    """Append in the spare room of the arrays, which grow in large steps so that few are copied."""
    ends = np.cumsum([int(part.start[-1]) for part in (vectors, *more)]).tolist()
    place, value = vectors.place, vectors.value
    if ends[-1] > len(value):
        _, place, value = empty_sparse(0, 4 * ends[-1])  # Untouched pages take no memory.
        place[: ends[0]], value[: ends[0]] = vectors.place[: ends[0]], vectors.value[: ends[0]]
    starts = [vectors.start]
    for part, first, last in zip(more, ends, ends[1:]):
        place[first:last], value[first:last] = trimmed(part)[1:]
        starts.append(part.start[1:] + np.uint64(first))
    return Sparse(np.concatenate(starts), place, value)


class Store:
    """The atoms of all blocks, and their weights: the current point.

    The weights of each block's points sum to one, and those of rays are any nonnegative numbers.
    """

    def __init__(self, n_blocks: int, n_linking: int, n_columns: int) -> None:
        self.n_blocks, self.n_linking, self.n_columns = n_blocks, n_linking, n_columns
        numbers, flags = np.zeros(0, np.int64), np.zeros(0, bool)
        self.atoms = Atoms(numbers, flags, np.zeros(0), empty_sparse(0, 0), empty_sparse(0, 0))
        self.weights = np.zeros(0)
        self.idle = np.zeros(0, np.int64)  # Joint steps since the atom last took part.

    def __len__(self) -> int:
        return len(self.weights)

    def add(self, batches: list[Atoms], weight: float = 0.0) -> int:
        """Append atoms, and return how many."""
        batches = [batch for batch in batches if len(batch.block)]
        if not batches:
            return 0
        every, before = [self.atoms, *batches], len(self)
        self.atoms = Atoms(
            np.concatenate([atoms.block for atoms in every]),
            np.concatenate([atoms.is_ray for atoms in every]),
            np.concatenate([atoms.cost for atoms in every]),
            extend(self.atoms.usage, [atoms.usage for atoms in batches]),
            extend(self.atoms.x, [atoms.x for atoms in batches]),
        )
        added = len(self.atoms.block) - before
        self.weights = np.concatenate([self.weights, np.full(added, weight)])
        self.idle = np.concatenate([self.idle, np.zeros(added, np.int64)])
        return added

    def keep(self, wanted: np.ndarray) -> None:
        chosen, atoms = np.flatnonzero(wanted), self.atoms
        for vectors in (atoms.usage, atoms.x):
            _move(vectors, chosen, vectors)
        usage, x = (part._replace(start=part.start[: len(chosen) + 1]) for part in atoms[3:])
        self.atoms = Atoms(atoms.block[chosen], atoms.is_ray[chosen], atoms.cost[chosen], usage, x)
        self.weights, self.idle = self.weights[chosen], self.idle[chosen]

    def evaluate(self, prices: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each atom's value at these prices, and each block's best point (-1 if none)."""
        values, best = np.empty(len(self)), np.full(self.n_blocks, -1)
        _evaluate(self.atoms, prices, weight, values, best)
        return values, best

    def indicator(self, chosen: np.ndarray) -> np.ndarray:
        weights = np.zeros(len(self))
        weights[chosen] = 1.0
        return weights

    def activity(self, weights: np.ndarray) -> np.ndarray:
        total = np.zeros(self.n_linking)
        add_combination(self.atoms.usage, weights, total)
        return total

    def point(self, weights: np.ndarray) -> np.ndarray:
        total = np.zeros(self.n_columns)
        add_combination(self.atoms.x, weights, total)
        return total
