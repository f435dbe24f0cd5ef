"""All the shards as one oracle, seen from the client."""

from itertools import pairwise

import numpy as np

from aplin.runtime import Pool

from . import _shard
from ._atoms import Atoms
from ._blocks import Question


class Oracles:
    """Numbers the blocks and columns of all shards in one run, and divides requests among them.

    Args:
        pool: Holds the shards.
        separate: Each shard is a model of its own, which numbers its blocks and columns from 0.
    """

    def __init__(self, pool: Pool, separate: bool) -> None:
        self.pool = pool
        parts = pool.map(_shard.outline, [None] * len(pool))
        self.first_block = np.cumsum([0] + [len(part.owners) for part in parts])
        self.first_column = np.cumsum([0] + [len(part.columns) for part in parts])
        self.n_blocks, self.n_columns = int(self.first_block[-1]), int(self.first_column[-1])
        earlier = np.cumsum([0] + [np.count_nonzero(part.owners >= 0) for part in parts])
        #: Each column's place in the model, and each block's number there or -1.
        self.columns = np.concatenate(
            [part.columns + separate * first for part, first in zip(parts, self.first_column)]
        )
        self.owners = np.concatenate(
            [p.owners + (p.owners >= 0) * separate * first for p, first in zip(parts, earlier)]
        )
        self.widths = np.concatenate([np.diff(part.column_start) for part in parts])
        sizes = np.max([part.linking_size for part in parts], axis=0)
        self.linking_size = np.where(sizes > 0, sizes, 1.0)
        costs = np.array([part.costs for part in parts if len(part.costs)] or [np.ones(2)])
        self.least_cost, self.usual_cost = float(costs[:, 0].min()), float(np.median(costs[:, 1]))
        self.calls = 0

    def ask(
        self, question: Question, cutoffs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[Atoms]]:
        """Return each block's status and bound, all rays, and the points that beat the cutoffs."""
        edges = self.first_block.tolist()
        requests = [_shard.Request(question, cutoffs[a:z]) for a, z in pairwise(edges)]
        status, bounds, atoms = zip(*self.pool.map(_shard.price, requests))
        self.calls += self.n_blocks
        return np.concatenate(status), np.concatenate(bounds), self._renumber(list(atoms))

    def adopt(self, x: np.ndarray) -> list[Atoms]:
        return self._renumber([[atoms] for atoms in self.pool.map(_shard.adopt, self._split(x))])

    def recheck(self, x: np.ndarray) -> tuple[float, np.ndarray, float]:
        costs, usages, violations = zip(*self.pool.map(_shard.recheck, self._split(x)))
        return sum(costs), np.sum(usages, axis=0), max(violations)

    def _split(self, x: np.ndarray) -> list[np.ndarray]:
        return np.split(x, self.first_column[1:-1])

    def _renumber(self, by_shard: list[list[Atoms]]) -> list[Atoms]:
        return [
            atoms._replace(
                block=atoms.block + block,
                x=atoms.x._replace(place=atoms.x.place + np.uint32(column)),
            )
            for batches, block, column in zip(by_shard, self.first_block, self.first_column)
            for atoms in batches
            if len(atoms.block)
        ]

    def in_model_order(self, x: np.ndarray) -> np.ndarray:
        result = np.empty_like(x)
        result[self.columns] = x
        return result
