"""The geometry of the linear kernel: scores come from w, and w from the support points."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aplin.runtime import Pool

from .._model._sets import Matrix
from ._blocks import LinearSpace
from ._rows import SparseRows, combine_rows, measure_rows, rows_of, score_rows
from ._systems import FeatureSystem, SparseSystem, System, gram_system
from ._working import Working

#: A shard has at least this many entries, which outweighs handing it to a thread.
SHARD_ENTRIES, MAX_SHARDS = 2**19, 32
#: The most entries of the joint step's matrix, and its largest system.
JOINT_ENTRIES, JOINT_WIDTH = 2**23, 2000
#: With fewer non-zeros than this share, a Newton system is built faster from the sparse rows.
THIN = 0.2


class Function(NamedTuple):
    """f = Σ αy k(x, ·), without the intercept."""

    rows: np.ndarray  # The support points,
    amounts: np.ndarray  # and their αy.
    scores: np.ndarray  # At every point.
    parts: np.ndarray  # The classes' parts f₊ and f₋: weights if the kernel is linear, else scores.
    squared_norm: float
    overlaps: np.ndarray  # ⟨f, f₊⟩ and ⟨f, f₋⟩.
    sides: np.ndarray  # |f₊|² and |f₋|².
    magnitude: float  # Of the terms that sum to a score, which sets its rounding error.
    fresh: bool = True  # Whether it was computed from α alone, not by updating an earlier one.


def _score_shard(shard: slice, request: tuple) -> None:
    rows, weights, scores = request
    score_rows(rows, np.arange(shard.start, shard.stop), weights, scores[shard])


def centre_of(points: Matrix, fit_intercept: bool) -> np.ndarray:
    """With an intercept the origin is free, and sweeps converge faster about the mean."""
    if not fit_intercept or sparse.issparse(points):
        return np.zeros(points.shape[1])
    return points[:: max(1, len(points) // 4096)].mean(axis=0, dtype=np.float64)


class Linear:
    #: Pricing costs a pass, whatever the number of points that have moved.
    capacity = 2**62
    #: A visit costs as much as a step, so a threshold would spare nothing.
    threshold = 0.0
    #: ρ as a share of the mean squared norm. More slows the sweeps; less needs more updates.
    penalty = 0.1

    def __init__(self, points: Matrix, centre: np.ndarray) -> None:
        self.points, self.centre = points, centre
        self.rows = rows_of(points, centre)
        self.norms = np.empty(points.shape[0])
        measure_rows(self.rows, self.norms)
        self.spread = float(self.norms.mean())
        self.width = points.shape[1]
        self.joint_capacity = (
            JOINT_WIDTH if self.width > JOINT_WIDTH else JOINT_ENTRIES // max(self.width, 16)
        )
        # Nanoseconds to score a point, roughly.
        self._row_cost = 15 + points.size / len(self.norms) * (
            1 if sparse.issparse(points) else 0.2
        )

        self._is_thin = points.size < THIN * len(self.norms) * self.width

    def shards(self) -> list[slice]:
        count = min(max(1, self.points.size // SHARD_ENTRIES), MAX_SHARDS)
        bounds = np.linspace(0, len(self.norms), count + 1).astype(int).tolist()
        return [slice(first, stop) for first, stop in pairwise(bounds)]

    def combine(self, rows: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        parts = np.zeros((2, self.width))
        combine_rows(self.rows, rows, amounts, parts)
        return parts

    def evaluate(
        self, rows: np.ndarray, amounts: np.ndarray, pool: Pool, earlier: Function | None = None
    ) -> Function:
        """Return the function with these coefficients. An earlier one would spare nothing."""
        parts, scores = self.combine(rows, amounts), np.zeros(len(self.norms))
        weights = parts[0] + parts[1]
        if len(rows):
            pool.map(_score_shard, [(self.rows, weights, scores)] * len(pool))
        norm, sides = float(weights @ weights), np.einsum("ij,ij->i", parts, parts)
        magnitude = (norm * self.spread) ** 0.5
        return Function(rows, amounts, scores, parts, norm, parts @ weights, sides, magnitude)

    def squared_norm(self, rows: np.ndarray, amounts: np.ndarray) -> float:
        weights = self.combine(rows, amounts).sum(axis=0)
        return float(weights @ weights)

    def space(
        self, function: Function, working: Working, intercept: float, penalty: float
    ) -> LinearSpace:
        return LinearSpace(self.rows, function.parts.sum(axis=0), np.array([intercept]), penalty)

    def system(self, working: Working, penalty: float) -> System:
        rows = working.rows
        if self.width <= len(rows):
            return self.feature_system(rows, working.signs(), working.are_single, penalty)
        if sparse.issparse(self.points):
            points = self.points[rows].astype(np.float64, copy=False)
            gram = (points @ points.T).toarray(order="C")
        else:
            points = self._coordinates(rows)
            gram = points @ points.T
        return gram_system(gram, working.signs(), penalty, working.are_single)

    def feature_system(
        self, rows: np.ndarray, signs: np.ndarray, single: bool, penalty: float
    ) -> FeatureSystem:
        if single and self._is_thin:
            assert isinstance(self.rows, SparseRows)
            return SparseSystem(self.rows, rows, self.width, signs, penalty)
        return FeatureSystem(self._coordinates(rows), signs, penalty)

    def _coordinates(self, rows: np.ndarray) -> np.ndarray:
        points = self.points[rows].astype(np.float64, copy=False)
        if sparse.issparse(points):
            return points.toarray()
        points -= self.centre
        return points

    def scores(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        scores = np.empty(len(rows))
        score_rows(self.rows, rows, weights, scores)
        return scores

    def stage_cost(self, size: int, scored: int, steps: int) -> float:
        """Estimate a cycle and its pricing, in nanoseconds."""
        return self._row_cost * (len(self.norms) + scored + steps)
