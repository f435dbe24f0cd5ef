"""A Newton step on the current face, for when sweeps converge slowly."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._smooth._objective import Hessian
from ._face import Face

#: Added in turn to the unit diagonal until it factors: the face may hold lines on which μ is flat.
RIDGES = (1e-12, 1e-7)
#: The most bounds that one factored step runs into and then slides along.
MAX_BLOCKED = 400
#: Conjugate gradients end when the residual has fallen to this share.
CG_RESIDUAL = 1e-4

Solver = Callable[[np.ndarray], np.ndarray]


def newton_step(
    face: Face, hessian: Hessian, iterations: int, factor: bool, expired: Callable[[], bool]
) -> np.ndarray:
    """Return the step by a factorisation, or else by this many conjugate gradients."""
    model = Model(face, hessian, factor)
    solve = model.factor() if factor else None
    return model.slide(solve, expired) if solve else model.iterate(iterations, expired)


class Model:
    """μ on the face to second order, in variables scaled to give the Hessian a unit diagonal."""

    def __init__(self, face: Face, hessian: Hessian, dense: bool) -> None:
        self.face, self.hessian = face, hessian
        self.matrix = hessian.dense() if dense else np.empty((0, 0))
        diagonal = np.abs(self.matrix.diagonal() if dense else hessian.diagonal()) + face.bend
        self.scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
        self.normal = face.unit(face.normal * self.scale)
        self.slope = self.project(face.slope * self.scale)

    def project(self, vector: np.ndarray) -> np.ndarray:
        return vector - self.normal * self.face.sums(self.normal * vector)

    def iterate(self, iterations: int, expired: Callable[[], bool]) -> np.ndarray:
        """Return the step by conjugate gradients, which end where the model is not convex."""
        step, residual = np.zeros(len(self.slope)), -self.slope
        direction, size = residual, residual @ residual
        goal = CG_RESIDUAL**2 * size
        for _ in range(iterations):
            unscaled = direction * self.scale
            product = self.scale * (self.hessian.times(unscaled) + self.face.times(unscaled))
            curvature = direction @ product
            if not curvature > RIDGES[0] * (direction @ direction) or expired():
                break
            step += size / curvature * direction
            residual = self.project(residual - size / curvature * product)
            size, last = residual @ residual, size
            if size <= goal:
                break
            direction = residual + size / last * direction
        return step * self.scale

    def _by_block(self, values: np.ndarray) -> sparse.csc_array:
        """Return a matrix with a column for each block, which holds the block's values."""
        firsts = np.flatnonzero(np.diff(self.face.variables.block, prepend=-1))
        return sparse.csc_array((values, np.arange(len(values)), np.append(firsts, len(values))))

    def factor(self) -> Solver | None:
        """Return a solver for the Hessian within the constraints, or None if it is not definite."""
        from scipy import linalg

        matrix, diagonal = self.matrix, np.diag_indices(len(self.matrix))
        matrix[diagonal] += self.face.bend
        if self.face.variables.radial.any():
            radial = self._by_block(self.face.variables.radial)
            terms = (radial @ radial.T).tocoo()
            matrix[terms.coords] -= terms.data
        matrix *= self.scale
        matrix *= self.scale[:, None]
        if self.normal.any():  # Make it (I − NNᵀ) H (I − NNᵀ) + NNᵀ.
            normals = self._by_block(self.normal)
            along = normals.T @ matrix
            inner = normals.T @ along.T + np.eye(len(along))
            update = normals @ (along - (normals @ inner).T / 2)
            matrix -= update
            matrix -= update.T
        for ridge in RIDGES:
            matrix[diagonal] += ridge
            try:
                factors = linalg.cho_factor(matrix.T, check_finite=False)
            except linalg.LinAlgError:
                continue
            return lambda v: self.project(linalg.cho_solve(factors, self.project(v), False, False))
        return None

    def slide(self, solve: Solver, expired: Callable[[], bool]) -> np.ndarray:
        """Return the step that goes to the model's minimum, and fixes each bound that it meets."""
        _, value, lower, upper = self.face.variables[:4]
        below, above, size = (lower - value) / self.scale, (upper - value) / self.scale, len(value)
        step, rest = np.zeros(size), solve(-self.slope)
        # The inverse Hessian with the fixed variables removed is that of `solve`, less UᵀU.
        updates, fixed, ends = np.zeros((min(size, MAX_BLOCKED), size)), [], []
        for count in range(len(updates)):
            room = np.where(rest != 0, (np.where(rest > 0, above, below) - step) / rest, np.inf)
            j = int(room.argmin())
            length = min(max(room[j], 0.0), 1.0)
            step += length * rest
            if length == 1 or expired():
                break
            fixed.append(j)
            ends.append(upper[j] if rest[j] > 0 else lower[j])
            column = solve(np.eye(1, size, j)[0]) - updates[:count, j] @ updates[:count]
            if not column[j] > 0:
                break
            updates[count] = column / np.sqrt(column[j])
            rest = (1 - length) * self.project(rest - column * (rest[j] / column[j]))
            rest[fixed] = 0.0
        step *= self.scale
        step[fixed] = ends - value[fixed]
        return step
