"""Sets that this process holds and prices."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from scipy import sparse

from aplin.runtime import Pool

from .._model._sets import Sets
from ._dual import Dual, Settings
from ._gram import Gram
from ._linear import Linear
from ._working import Task


def identity_of(sets: Sets) -> Iterator[Any]:
    points = sets.points
    yield from (sets.starts, sets.width)
    yield from (points.indptr, points.indices, points.data) if sparse.issparse(points) else [points]


class Local:
    """`given` are the user's sets, and `geometry` holds the points made from them to train on."""

    def __init__(self, given: Sets, starts: Any, geometry: Linear | Gram) -> None:
        self.given, self.starts, self.geometry = given, starts, geometry

    def shards(self) -> Sequence[Any]:
        return self.geometry.shards()

    def dual(self, task: Task, positive: int, settings: Settings) -> Dual:
        return Dual(self.geometry, task, settings)

    def identity(self, pool: Pool) -> Iterable[Any]:
        return identity_of(self.given)
