"""The joint correction: a Newton step on the current face, for when sweeps converge slowly."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import EPSILON
from ._atoms import Atoms
from ._face import Face
from ._objective import Hessian
from ._table import Prices

#: Added in turn to the unit diagonal until it factors: the face may hold lines on which μ is flat.
RIDGES = (1e-12, 1e-7)
#: The most bounds that one factored step runs into and then slides along.
MAX_BLOCKED = 400
#: Conjugate gradients end when the residual has fallen to this share.
CG_RESIDUAL = 1e-4
#: Step lengths to try.
LENGTHS = (1.0, 0.5, 0.25, 0.1, 0.03, 0.01, 1e-3)


class Model:
    """μ on the face to second order, in variables scaled to give the Hessian a unit diagonal."""

    def __init__(self, face: Face, gradient: np.ndarray, hessian: Hessian, factor: bool) -> None:
        self.face, self.hessian, variables = face, hessian, face.variables
        slope = gradient + variables.slope
        normal, bend = face.constraints(slope)
        self.bend = variables.bend + bend
        self.matrix = hessian.dense() if factor else None
        diagonal = hessian.diagonal() if self.matrix is None else self.matrix.diagonal()
        diagonal = np.abs(diagonal) + self.bend
        self.scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
        normal = normal * self.scale
        lengths = np.sqrt(face.sums(normal * normal))
        self.normal = normal / np.where(lengths > 0, lengths, 1.0)
        self.curved = bool(variables.radial.any())
        # Twice, because near a solution nearly all of the gradient is normal to the face.
        self.slope = self.project(self.project(slope * self.scale))

    def project(self, vector: np.ndarray) -> np.ndarray:
        return vector - self.normal * self.face.sums(self.normal * vector)

    def times(self, vector: np.ndarray) -> np.ndarray:
        vector, radial = vector * self.scale, self.face.variables.radial
        smooth = self.hessian.times(vector) if self.matrix is None else self.matrix @ vector
        product = smooth + self.bend * vector
        if self.curved:
            product -= radial * self.face.sums(radial * vector)
        return product * self.scale

    def change(self, step: np.ndarray) -> float:
        vector = step / self.scale
        return float(vector @ (self.slope + self.times(vector) / 2))

    def iterate(self, iterations: int, expired: Callable[[], bool]) -> np.ndarray:
        """Return the step by conjugate gradients, which end where the model is not convex."""
        step, residual = np.zeros(len(self.slope)), -self.slope
        direction, size = residual, residual @ residual
        goal = CG_RESIDUAL**2 * size
        for _ in range(iterations):
            product = self.times(direction)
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

    def factor(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return a solver for the Hessian within the constraints, or None if it is not definite."""
        from scipy import linalg

        variables, normal = self.face.variables, self.normal
        same = variables.block[:, None] == variables.block
        matrix = self.matrix + np.diag(self.bend)
        if self.curved:
            matrix -= same * np.outer(variables.radial, variables.radial)
        matrix *= np.outer(self.scale, self.scale)
        if normal.any():
            firsts = np.flatnonzero(np.diff(variables.block, prepend=-1))
            run = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(normal)))
            for _ in range(2):  # Project the rows, and then the columns.
                along = np.add.reduceat(normal[:, None] * matrix, firsts)
                matrix = (matrix - normal[:, None] * along[run]).T
            matrix += same * np.outer(normal, normal)
        for ridge in RIDGES:
            matrix[np.diag_indices(len(matrix))] += ridge
            try:
                factors = linalg.cho_factor(matrix, check_finite=False)
            except linalg.LinAlgError:
                continue
            return lambda v: self.project(linalg.cho_solve(factors, self.project(v), False, False))
        return None

    def slide(self, solve: Callable[..., np.ndarray], expired: Callable[[], bool]) -> np.ndarray:
        """Return the step that goes to the model's minimum, and fixes each bound that it meets."""
        variables, size = self.face.variables, len(self.slope)
        lower, upper = (
            (b - variables.value) / self.scale for b in (variables.lower, variables.upper)
        )
        step, rest = np.zeros(size), solve(-self.slope)
        # The inverse Hessian with the fixed variables removed is that of `solve`, less UᵀU.
        updates, fixed = np.zeros((min(size, MAX_BLOCKED), size)), []
        ends = np.zeros(size)
        for count in range(len(updates)):
            room = np.where(rest != 0, (np.where(rest > 0, upper, lower) - step) / rest, np.inf)
            j = int(room.argmin())
            length = min(max(room[j], 0.0), 1.0)
            step += length * rest
            if length == 1 or expired():
                break
            fixed.append(j)
            ends[j] = variables.upper[j] if rest[j] > 0 else variables.lower[j]
            column = solve(np.eye(1, size, j)[0]) - updates[:count, j] @ updates[:count]
            if not column[j] > 0:
                break
            updates[count] = column / np.sqrt(column[j])
            rest = (1 - length) * self.project(rest - column * (rest[j] / column[j]))
            rest[fixed] = 0.0
        step *= self.scale
        step[fixed] = (ends - variables.value)[fixed]
        return step


def newton_step(
    face: Face,
    objective: Any,
    prices: Prices,
    atoms: Atoms,
    iterations: int | None,
    expired: Callable[[], bool],
) -> bool:
    """Step by this many conjugate gradients, or by a factorisation if None. Return if x moved."""
    gradient, hessian = objective.expand(prices.x, face.basis)
    with np.errstate(all="ignore"):  # A step that is not finite fails the test of descent.
        model = Model(face, gradient, hessian, iterations is None)
        solve = model.factor() if iterations is None else None
        step = model.slide(solve, expired) if solve else model.iterate(iterations or 100, expired)
        for length in LENGTHS if step.any() else ():
            values = face.restore(face.variables.value + length * step)
            if _descends(model, objective.smooth, gradient, prices, values):
                prices.x[:] = prices.answer
                atoms.weights[face.slots] = values[len(face.entries) :]
                return True
    return False


def _descends(
    model: Model, smooth: Any, gradient: np.ndarray, prices: Prices, values: np.ndarray
) -> bool:
    """Put the trial point into `prices.answer`. Where rounding hides μ's change, ask the model."""
    face, count = model.face, len(model.face.entries)
    step = values - face.variables.value
    direction = face.basis.T @ step
    prices.answer[:] = prices.x + direction
    prices.answer[face.entries] = values[:count]
    smooth.aim(0, direction)
    before, after = (
        face.product.penalties(x) * face.outlines.plain for x in (prices.x, prices.answer)
    )
    change = gradient @ step + smooth.excess(1.0) + (after - before).sum()
    change += face.variables.slope[count:] @ step[count:]
    sizes = np.abs(gradient) + np.abs(face.variables.slope)
    rounding = 16 * EPSILON * (sizes @ np.abs(values) + np.abs(before).sum())
    return bool(change < -rounding or (change <= rounding and model.change(step) < 0))
