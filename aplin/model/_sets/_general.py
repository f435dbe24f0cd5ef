"""Sets that are known only by their points, their inequalities or their oracle."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..._errors import InputError
from .._arrays import as_floats, as_matrix, as_shape, as_vector, require_finite
from .._oracles._matrices import hull_oracle
from .._oracles._task import Oracle
from .._penalties import Weights
from ._base import Set
from ._simple import Box, Shape

#: A call of HiGHS or of a user's function costs about as much as this many operations.
PYTHON_EFFORT = 200_000
#: Oracle calls spent on looking for a plane between a point and a `CustomSet`.
SEPARATION_CALLS = 30


class ConvexHull(Set):
    """The convex hull of `points[0]`, `points[1]`, and so on. They may be vectors or matrices."""

    _polyhedral = True

    def __init__(self, points: Any) -> None:
        points = as_floats("points", points)
        if points.ndim < 2 or points.size == 0:
            raise InputError(f"points has shape {points.shape}: give one point in each row")
        require_finite("points", points)
        self.shape = points.shape[1:]
        self._points = points.reshape(len(points), -1).copy()
        self._data = self._points.ravel()

    def _kernel(self, weights: Weights) -> Oracle:
        return hull_oracle

    def _start(self) -> np.ndarray:
        return self._points[0]

    def _violation(self, points: np.ndarray) -> np.ndarray:
        from scipy.optimize import nnls

        scale = np.abs(self._points).max() or 1.0
        system = np.vstack([self._points.T / scale, np.ones(len(self._points))])
        limit = 100 * max(system.shape)
        return np.array([nnls(system, np.append(p / scale, 1), maxiter=limit)[1] for p in points])

    def _identity(self) -> Iterable[Any]:
        return [self._points]


class Polytope(Set):
    """Ax ≤ b, Ex = d and lower ≤ x ≤ upper, which must be bounded. HiGHS is its oracle.

    Either pair may be left out, and the matrices may be sparse. There are no bounds by default.
    """

    _takes = ("l1",)
    _polyhedral = True

    def __init__(
        self,
        A: Any = None,
        b: Any = None,
        E: Any = None,
        d: Any = None,
        *,
        lower: Any = -math.inf,
        upper: Any = math.inf,
    ) -> None:
        from ._highs import LinearProgram

        parts = [*_rows("A", A, "b", b), *_rows("E", E, "d", d)]
        widths = sorted({matrix.shape[1] for matrix, _, _ in parts})
        if len(widths) != 1:
            raise InputError(
                "Polytope needs A and b, E and d, or both, with a column for each variable"
                + (f": A and E differ, with {widths[0]} and {widths[1]}" if widths else "")
            )
        self.shape = (widths[0],)
        self._box = Box(lower, upper, self.shape)
        matrices, floors, ceilings = zip(*parts)
        self._matrix = sparse.csr_array(sparse.vstack(matrices))
        self._floor, self._ceiling = np.concatenate(floors), np.concatenate(ceilings)
        self._vertex = LinearProgram(self, 0.0).find_vertex()

    @property
    def _effort(self) -> float:
        return PYTHON_EFFORT + 100 * self._matrix.nnz

    def _python_oracle(self, weights: Weights) -> Callable[[np.ndarray], Any]:
        from ._highs import LinearProgram

        return LinearProgram(self, weights.l1).solve

    def _start(self) -> np.ndarray:
        return self._vertex

    def _violation(self, points: np.ndarray) -> np.ndarray:
        rows = (self._matrix @ points.T).T
        beyond = np.maximum(self._floor - rows, rows - self._ceiling)
        reach = np.maximum(np.abs(points).max(axis=1), np.abs(self._vertex).max())
        scale = np.outer(reach, abs(self._matrix).sum(axis=1)) + np.abs(self._ceiling)
        relative = beyond / np.where(scale > 0, scale, 1.0)
        return np.maximum(relative.max(axis=1, initial=0.0), self._box._violation(points))

    def _identity(self) -> Iterable[Any]:
        matrix = self._matrix
        return (
            matrix.data,
            matrix.indices,
            matrix.indptr,
            self._floor,
            self._ceiling,
            self._box._data,
        )


def _rows(name: str, matrix: Any, side_name: str, side: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Yield the rows with their least and greatest values, if there are any."""
    if matrix is None and side is None:
        return
    if matrix is None or side is None:
        raise InputError(f"Polytope has only one of {name} and {side_name}: give both or neither")
    matrix = sparse.csr_array(as_matrix(name, matrix))
    require_finite(name, matrix)
    side = as_vector(side_name, side, matrix.shape[0], f"one for each row of {name}")
    yield matrix, side if name == "E" else np.full(len(side), -math.inf), side


class CustomSet(Set):
    """Your own compact convex set, given by its oracle. `check_oracle` tests it.

    Args:
        oracle: `oracle(cost)` is a point y of the set that minimises ⟨cost, y⟩.
        shape: The shape of `cost` and of y.
        constraints: Only for `verify`: a list of cvxpy constraints on the variable it is given.
    """

    _polyhedral = True

    def __init__(
        self,
        oracle: Callable[[np.ndarray], Any],
        shape: Shape,
        *,
        constraints: Callable[[Any], list[Any]] | None = None,
    ) -> None:
        if not callable(oracle):
            raise InputError(f"the oracle of CustomSet is {oracle!r}: give a function of the cost")
        self.shape = as_shape("CustomSet", shape)
        self._oracle, self._constraints = oracle, constraints

    @property
    def _effort(self) -> float:
        return PYTHON_EFFORT

    def _python_oracle(self, weights: Weights) -> Callable[[np.ndarray], Any]:
        return self._oracle

    def _start(self) -> None:
        return None

    def _violation(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._distance(point) for point in points])

    def _distance(self, point: np.ndarray) -> float:
        """Return a lower bound on the relative distance, by walking through the set toward it."""
        near = ask(self._oracle, -point, self.shape, "the oracle")
        scale = max(np.linalg.norm(point), np.linalg.norm(near))
        for _ in range(SEPARATION_CALLS):
            normal = near - point
            if not normal.any():
                break
            atom = ask(self._oracle, normal, self.shape, "the oracle")
            margin = normal @ (atom - point) / np.linalg.norm(normal)
            if margin > 0:
                return float(margin / scale)
            edge = atom - near
            near = near + min(1.0, -(normal @ edge) / (edge @ edge)) * edge
        return 0.0


def ask(oracle: Callable[..., Any], cost: np.ndarray, shape: tuple[int, ...], who: str) -> Any:
    """Call a Python oracle on a copy of the flat cost, and return its checked, flat answer."""
    try:
        answer = oracle(cost.reshape(shape).copy())
    except Exception as error:
        error.add_note(f"It was raised by {who}.")
        raise
    answer = as_floats(f"the answer of {who}", answer)
    if answer.shape not in (shape, cost.shape) and not answer.size == cost.size == 1:
        raise InputError(f"{who} returned shape {answer.shape}: return a point of shape {shape}")
    if not np.isfinite(answer).all():
        raise InputError(f"{who} returned NaN or infinity: return a finite point for every cost")
    return answer.flatten()
