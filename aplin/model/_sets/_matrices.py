"""Sets of matrices."""

import math

import numpy as np

from ..._errors import InputError
from .._arrays import as_number, as_shape
from .._oracles import _matrices as oracles
from .._oracles._task import Oracle
from .._penalties import Weights
from ._base import NEGLIGIBLE, Combination, Set


class Birkhoff(Set):
    """The n × n matrices of nonnegative entries whose rows and columns each sum to 1."""

    _takes = ("l1",)  # It is constant here.
    _polyhedral = True

    def __init__(self, n: int) -> None:
        self.shape = as_shape("Birkhoff", (n, n))
        self._data = (n,)

    @property
    def _effort(self) -> float:
        return 5 * self.size**1.5

    def _kernel(self, weights: Weights) -> Oracle:
        return oracles.birkhoff_oracle

    def _start(self) -> np.ndarray:
        return np.eye(self.shape[0]).ravel()

    def _violation(self, points: np.ndarray) -> np.ndarray:
        matrices = points.reshape(-1, *self.shape)
        sums = np.hstack([matrices.sum(axis=1), matrices.sum(axis=2)])
        return np.maximum(np.abs(sums - 1).max(axis=1), -points.min(axis=1))


class Spectral(Set):
    """Matrices whose spectrum lies in a simplex."""

    _takes = ("group", "ridge")
    _even = True

    @property
    def _effort(self) -> float:
        return 20_000 + 20 * self.size * min(self.shape)


class NuclearBall(Spectral):
    """The matrices of this shape whose singular values sum to at most `radius`."""

    def __init__(self, shape: tuple[int, int], radius: float = 1.0) -> None:
        self.shape = as_shape("NuclearBall", shape)
        if len(self.shape) != 2:
            raise InputError(f"the shape of NuclearBall is {shape!r}: give (rows, columns)")
        self._radius = as_number("radius", radius)
        self._data = (self._radius, math.inf, True, False, self.shape[0])

    def _kernel(self, weights: Weights) -> Oracle:
        return oracles.nuclear_oracle

    def _violation(self, points: np.ndarray) -> np.ndarray:
        values = np.linalg.svd(points.reshape(-1, *self.shape), compute_uv=False)
        return values.sum(axis=1) / self._radius - 1

    def _decompose(self, point: np.ndarray) -> Combination:
        left, values, right = np.linalg.svd(point.reshape(self.shape), full_matrices=False)
        weights = values / self._radius
        rank = max(1, np.count_nonzero(weights > NEGLIGIBLE))
        atoms = self._radius * np.einsum("ik,kj->kij", left[:, :rank], right[:rank])
        spare = max(0.0, 1 - weights.sum()) / 2  # An atom and its opposite share it, and cancel.
        weights[0] += spare
        return np.append(weights[:rank], spare), np.concatenate([atoms, -atoms[:1]])


class Spectraplex(Spectral):
    """The symmetric positive semidefinite n × n matrices of this trace."""

    def __init__(self, n: int, trace: float = 1.0) -> None:
        self.shape = as_shape("Spectraplex", (n, n))
        self._trace = as_number("trace", trace)
        self._data = (self._trace, math.inf, False, True, n)

    def _kernel(self, weights: Weights) -> Oracle:
        return oracles.spectraplex_oracle

    def _start(self) -> np.ndarray:
        return np.eye(self.shape[0]).ravel() * (self._trace / self.shape[0])

    def _violation(self, points: np.ndarray) -> np.ndarray:
        matrices = points.reshape(-1, *self.shape) / self._trace
        values = np.linalg.eigvalsh(matrices)
        skew = np.abs(matrices - matrices.transpose(0, 2, 1)).max(axis=(1, 2))
        return np.max([skew, -values[:, 0], np.abs(values.sum(axis=1) - 1)], axis=0)

    def _decompose(self, point: np.ndarray) -> Combination:
        values, vectors = np.linalg.eigh(point.reshape(self.shape) / self._trace)
        used = vectors[:, values > NEGLIGIBLE]
        return values[values > NEGLIGIBLE], self._trace * np.einsum("ik,jk->kij", used, used)
