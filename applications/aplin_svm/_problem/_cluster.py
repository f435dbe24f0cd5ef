"""A linear fit whose sets stay on Dask workers.

The client holds α and the points of a working set. It sends out w and b; the workers return their
loss, and some of the points that violate the margin. They keep nothing between calls.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from aplin.runtime import Deferred, Pool

from .._model._sets import Matrix, Sets, stack, starts_of
from ._dual import Bracket, Dual, Settings
from ._linear import Linear, centre_of
from ._local import identity_of
from ._rows import rows_of, score_rows
from ._working import Task, total_loss, worst_points

#: The working set starts with this many points. A stage adds at most as many as it holds, and
#: keeps at most this many more points without mass than with.
SEED_POINTS = 1000
#: Sets given in memory are cut into shards of about this many entries, up to this many.
SHARD_ENTRIES, MAX_SHARDS = 2**21, 256


class Model(NamedTuple):
    """What a shard needs to score its sets."""

    weights: np.ndarray
    centre: np.ndarray
    intercept: float
    positive: int  # The class whose sign is +1.
    ranges: tuple[np.ndarray, np.ndarray] | None  # Of the sets' points, if not the whole sets.


class Shard:
    """Points are numbered within the shard."""

    def __init__(
        self, given: Sets, prepare: Callable[[Sets], Sets], codes: np.ndarray, cost: np.ndarray
    ) -> None:
        self.given, self.sets, self.codes, self.cost = given, prepare(given), codes, cost

    def _score(self, model: Model) -> tuple[Task, np.ndarray]:
        starts = self.sets.starts
        first, stop = model.ranges or (starts[:-1], starts[1:])
        sign = np.where(self.codes == model.positive, 1.0, -1.0)
        # Arrays that have crossed the network may be read-only, which would compile anew.
        scores, weights, centre = np.empty(starts[-1]), model.weights.copy(), model.centre.copy()
        score_rows(rows_of(self.sets.points, centre), np.arange(len(scores)), weights, scores)
        return Task(first.copy(), stop.copy(), sign, self.cost.copy()), scores

    def price(self, request: tuple[Model, np.ndarray, int]) -> tuple[float, np.ndarray, Matrix]:
        model, held, quota = request
        task, scores = self._score(model)
        rows, margins = worst_points(task, scores)
        rows = rows[(margins + task.sign * model.intercept < 1) & (task.cost > 0)]
        rows = rows[~np.isin(rows, held)]
        if len(rows) > quota:  # An even sample: the worst alone would be outliers, and mislead.
            rows = rows[np.arange(quota) * len(rows) // quota]
        return total_loss(task, margins, model.intercept), rows, self.sets.points[rows]

    def best_points(self, model: Model) -> np.ndarray:
        task, scores = self._score(model)
        return worst_points(task._replace(sign=-task.sign), scores)[0]

    def fetch(self, rows: np.ndarray) -> Matrix:
        return self.sets.points[rows]

    def digest(self, _: None) -> str:
        digest = hashlib.sha256()
        for part in identity_of(self.given):
            digest.update(np.ascontiguousarray(part, dtype="<f8").data)
        return digest.hexdigest()


def cut(sets: Sets) -> list[Sets]:
    count = min(1 + sets.points.size // SHARD_ENTRIES, MAX_SHARDS)
    bounds = np.unique(np.searchsorted(sets.starts, np.linspace(0, sets.starts[-1], count + 1)))
    pieces = (sets.starts[first : stop + 1] for first, stop in pairwise(bounds))
    return [Sets(sets.points[starts[0] : starts[-1]], starts - starts[0]) for starts in pieces]


class Cluster:
    """Sets on the workers.

    Args:
        parts: For each shard, its sets or a future of them.
        sizes: For each shard, the sizes of its sets once they are prepared.
        labels: Each set's class and cost.
        given: The sets, if the client has them. A checkpoint then also serves without a cluster.
    """

    def __init__(
        self,
        parts: Sequence[Any],
        sizes: Sequence[np.ndarray],
        prepare: Callable[[Sets], Sets],
        labels: tuple[np.ndarray, np.ndarray],
        given: Sets | None,
    ) -> None:
        self.starts, self.given = starts_of(np.concatenate(sizes)), given
        self.set_bounds = starts_of([len(part) for part in sizes])
        self.row_bounds = self.starts[self.set_bounds]
        codes, cost = (np.split(column, self.set_bounds[1:-1]) for column in labels)
        build: Any = Shard if given is not None else lambda *args: Deferred(Shard, *args)
        self._shards = [build(part, prepare, *rest) for part, *rest in zip(parts, codes, cost)]

    def shards(self) -> Sequence[Any]:
        return self._shards

    def dual(self, task: Task, positive: int, settings: Settings) -> Dual:
        return RemoteDual(self, task, positive, settings)

    def identity(self, pool: Pool) -> Iterable[Any]:
        if self.given is not None:
            return identity_of(self.given)
        return pool.map(Shard.digest, [None] * len(pool))

    def scatter(self, rows: np.ndarray) -> list[np.ndarray]:
        """Divide ascending points among their shards."""
        pieces = np.split(rows, np.searchsorted(rows, self.row_bounds[1:-1]))
        return [piece - first for piece, first in zip(pieces, self.row_bounds)]

    def join(self, pieces: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([piece + first for piece, first in zip(pieces, self.row_bounds)])


class RemoteDual(Dual):
    """A `Dual` on the points held here, which each pricing renews and certifies against all."""

    def __init__(self, cluster: Cluster, task: Task, positive: int, settings: Settings) -> None:
        super().__init__(None, task, settings)  # type: ignore[arg-type]
        self.cluster, self.positive = cluster, positive
        self._here = Pool([])

    @property
    def _kept(self) -> int:
        return 2 * len(self.function.rows) + SEED_POINTS

    def _hold(self, held: np.ndarray, points: Matrix, alpha: np.ndarray) -> None:
        self.held, self.alpha = held, alpha
        self.geometry = Linear(points, self.centre)
        self._here = Pool(self.geometry.shards())
        sets, first = np.unique(self.whole.owners(held), return_index=True)
        stop = np.append(first[1:], len(held))
        self.task = Task(first, stop, self.whole.sign[sets], self.whole.cost[sets])

    def load(self, rows: np.ndarray, alpha: np.ndarray, pool: Pool) -> None:
        first = self.whole.first[self.whole.cost > 0]
        held = np.union1d(rows, first[:: -(-len(first) // SEED_POINTS)])
        points = stack(pool.map(Shard.fetch, self.cluster.scatter(held)))
        self.centre = centre_of(points, self.settings.fit_intercept)
        self._hold(held, points, np.empty(0))
        super().load(np.searchsorted(held, rows), alpha, pool)

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        return self.held[self.function.rows], self.function.amounts

    def _models(self, task: Task) -> list[Model]:
        cluster, weights = self.cluster, self.function.parts.sum(axis=0)
        ranges: list[Any] = [None] * (len(cluster.row_bounds) - 1)
        if (task.stop - task.first).sum() < cluster.starts[-1]:
            ends = (np.split(end, cluster.set_bounds[1:-1]) for end in (task.first, task.stop))
            ranges = [(a - first, b - first) for a, b, first in zip(*ends, cluster.row_bounds)]
        return [Model(weights, self.centre, self.intercept, self.positive, span) for span in ranges]

    def best_points(self, task: Task, pool: Pool) -> np.ndarray:
        return self.cluster.join(pool.map(Shard.best_points, self._models(task)))

    def price(self, pool: Pool) -> Bracket:
        bound = self._evaluate(self._here).bound  # It holds for all sets, as α is 0 elsewhere.
        shares = np.diff(self.cluster.set_bounds) / len(self.whole.first)
        room = max(min(len(self.held), self._kept), SEED_POINTS)
        quotas = np.ceil(room * shares).astype(int).tolist()
        requests = zip(self._models(self.whole), self.cluster.scatter(self.held), quotas)
        losses, rows, points = zip(*pool.map(Shard.price, list(requests)))
        bracket = Bracket(self.function.squared_norm / 2 + sum(losses), bound, self.intercept)
        if bracket.gap > self.settings.tol:
            self._renew(self.cluster.join(rows), points)
        return bracket

    def _renew(self, rows: np.ndarray, points: Sequence[Matrix]) -> None:
        """Take in new points, and let go of the idle ones that are farthest from the margin."""
        signs = self.task.sign[self.task.owners(np.arange(len(self.held)))]
        margins = np.where(self.alpha > 0, -np.inf, signs * (self.function.scores + self.intercept))
        kept = np.argsort(margins, kind="stable")[: self._kept]
        held = np.concatenate([self.held[kept], rows])
        order = np.argsort(held)
        alpha = np.concatenate([self.alpha[kept], np.zeros(len(rows))])
        self._hold(held[order], stack([self.geometry.points[kept], *points])[order], alpha[order])
        self._evaluate(self._here)
