"""The joint correction for many sets in few dimensions: Newton's method on a smoothed loss.

Sweeps raise each α by about 1/|x|² a visit, so they need C|x|² passes to carry the bulk of the
support to its bound. A proximal step on α does it at once. Its dual is the primal problem with each
hinge rounded over a band, which Newton's method solves in a few passes. The band then narrows, and
only the sets near it stay in play, until few enough are free for the central path.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from aplin.runtime import jitable, kernel

from ._linear import JOINT_ENTRIES, Linear
from ._working import Task, Working, gather, rank_points

#: The first band, in units of the margin, and the share of it that is left for the next.
WIDEST, NARROWING, MAX_BANDS = 2.0, 0.2, 8
#: Points stay in play while they are within this share of the last band from moving.
REACH = 0.7
#: A band is left once a Newton step moves the slopes by less than LOOSE of it. The last is solved
#: until the slopes that α gives are right to TIGHT of it.
LOOSE, TIGHT, MAX_STEPS = 0.5, 0.02, 25
#: The last band is at most this wide, and leaves at most this many points free for each feature.
NARROW, ENOUGH = 0.1, 12
#: A Hessian is estimated from this many points for each feature.
SAMPLE = 50
#: A line search ends once the derivative has shrunk to this share.
FLAT, MAX_TRIALS = 0.1, 20


@jitable
def project_set(mass: np.ndarray, slack: float, total: float) -> None:
    """Project a set's mass, with its slack, onto their simplex, by Michelot's method."""
    level = slack
    for value in mass:
        level = max(level, value)
    level -= total
    for _ in range(len(mass) + 1):
        above, count = (slack, 1) if slack > level else (0.0, 0)
        for value in mass:
            if value > level:
                above, count = above + value, count + 1
        if not (above - total) / count > level:
            break
        level = (above - total) / count
    spent = 0.0
    for k in range(len(mass)):
        mass[k] = max(mass[k] - level, 0.0)
        spent += mass[k]
    if spent > total:  # By rounding, as the values dwarf the total when the band is narrow.
        for k in range(len(mass)):
            mass[k] *= total / spent


@kernel
def project(
    task: Task, centre: np.ndarray, slopes: np.ndarray, band: float, alpha: np.ndarray
) -> None:
    """Take a gradient step of length C / band from `centre`, and project it into `alpha`."""
    for index in range(len(task.first)):
        first, stop, total = task.first[index], task.stop[index], task.cost[index]
        length, slack = total / band, total
        if stop - first == 1:
            alpha[first] = min(max(centre[first] - 0.5 * length * slopes[first], 0.0), total)
            continue
        for row in range(first, stop):
            alpha[row] = centre[row] - length * slopes[row]
            slack -= centre[row]
        project_set(alpha[first:stop], slack, total)


class Smoothing:
    """The unknown is the change of (w, b). `slopes` follow it, and α is its projection.

    Args:
        imbalance: Σαy over all points.
        penalty: The weight of ½(Σαy)², or 0 without an intercept.
    """

    def __init__(
        self, geometry: Linear, working: Working, imbalance: float, penalty: float
    ) -> None:
        self.geometry, self.penalty = geometry, penalty
        self.result = working.atoms["alpha"].copy()
        self.places = np.arange(len(working.rows))  # Of the points in play, within `result`.
        self.rows, self.signs = working.rows, working.signs()
        self.slopes = working.atoms["slope"].copy()
        self._play(working)
        self.size = geometry.width + bool(penalty)
        self.stiffness = np.append(np.ones(geometry.width), 1 / penalty if penalty else 0.0)
        self.weights = np.zeros(geometry.width + 1)
        # What α adds to (w, Σαy), less what `weights` account for: minus the gradient.
        self.residual = np.append(np.zeros(geometry.width), imbalance)

    def _play(self, working: Working) -> None:
        blocks, self.alpha = working.blocks, working.atoms["alpha"].copy()
        first, stop = blocks["first"].copy(), blocks["stop"].copy()
        self.task = Task(first, stop, np.ones(len(blocks)), working.masses())

    def run(self, expired: Callable[[], bool]) -> np.ndarray:
        """Return the new α of the working set."""
        band = WIDEST
        for remaining in reversed(range(MAX_BANDS)):
            centre = self.alpha
            self._move(self._projection(centre, self.slopes, band))
            settled = self._settle(centre, band, expired)
            few = band <= NARROW and len(self._free().rows) <= ENOUGH * self.size
            if few or not (settled and remaining and self._narrow(REACH * band)):
                break
            band *= NARROWING
        # α is about to stand alone, so it must give the same slopes as `weights` do.
        for _ in range(MAX_STEPS if settled else 0):
            error = np.linalg.norm(self.residual[:-1]) * np.sqrt(self.geometry.spread)
            if error < TIGHT * band or expired() or self._step(centre, band) == 0:
                break
        self.result[self.places] = self.alpha
        return self.result

    def _settle(self, centre: np.ndarray, band: float, expired: Callable[[], bool]) -> bool:
        """Solve one band roughly. Return whether that succeeded."""
        for _ in range(MAX_STEPS):
            if expired():
                break
            if self._step(centre, band) < LOOSE * band:
                return True
        return False

    def _projection(self, centre: np.ndarray, slopes: np.ndarray, band: float) -> np.ndarray:
        alpha = np.empty_like(centre)
        project(self.task, centre, slopes, band, alpha)
        return alpha

    def _move(self, alpha: np.ndarray) -> None:
        moved = np.flatnonzero(alpha != self.alpha)
        amounts = (alpha[moved] - self.alpha[moved]) * self.signs[moved]
        self.residual[:-1] += self.geometry.combine(self.rows[moved], amounts).sum(axis=0)
        self.residual[-1] += amounts.sum()
        self.alpha = alpha

    def _gather(self, chosen: np.ndarray) -> Working:
        """With signs of +1 and an intercept of 1, scores are slopes. Norms are not needed here."""
        return gather(self.task, self.alpha, self.slopes, 1.0, self.slopes, chosen)

    def _rank(self, entering: int) -> tuple[np.ndarray, np.ndarray]:
        ranks, free = np.full(len(self.rows), np.inf), np.zeros(len(self.rows), bool)
        rank_points(self.task, self.alpha, self.slopes, 1.0, entering, ranks, free)
        return ranks, free

    def _free(self) -> Working:
        return self._gather(np.flatnonzero(self._rank(0)[1]))

    def _narrow(self, reach: float) -> bool:
        chosen = np.flatnonzero(self._rank(len(self.rows))[0] <= reach)
        if len(chosen) == 0:
            return False
        self.result[self.places] = self.alpha
        working = self._gather(chosen)
        self._play(working)
        chosen = working.rows
        self.places, self.rows = self.places[chosen], self.rows[chosen]
        self.signs, self.slopes = self.signs[chosen], self.slopes[chosen]
        return True

    def _hessian(self, free: Working, band: float) -> np.ndarray:
        stride = -(-len(free.rows) // min(SAMPLE * self.size, JOINT_ENTRIES // self.size))
        if stride > 1:
            chosen = np.random.default_rng(len(free.rows)).random(len(free.blocks)) < 1 / stride
            free = self._gather(free.rows[chosen[free.owners()]])
        hessian = np.diag(self.stiffness)
        if len(free.rows) == 0:
            return hessian
        rows, signs = self.rows[free.rows], self.signs[free.rows]
        system = self.geometry.feature_system(rows, signs, free.are_single, self.penalty)
        length = stride * free.masses() / band
        ease = np.concatenate([length[free.owners()], length * (free.blocks["slack"] > 0)])
        return hessian + system.scatter(free.blocks, ease)

    def _step(self, centre: np.ndarray, band: float) -> float:
        """Take a Newton step. Return how far it moves the slopes, or 0 if there is none."""
        free = self._free()
        hessian, direction = self._hessian(free, band), np.zeros(len(self.weights))
        hessian[np.diag_indices_from(hessian)] *= 1 + 1e-13
        if len(free.rows) == 0:
            hessian[-1, -1] += 1.0  # With no free point, nothing holds the intercept.
        size = self.size
        _, direction[:size], failed = lapack.dposv(hessian[:size, :size].T, self.residual[:size])
        descent = float(direction @ self.residual)
        if failed or not 0 < descent < np.inf:
            return 0.0
        change = self.signs * (self.geometry.scores(self.rows, direction[:-1]) + direction[-1])
        curvature = float(direction @ (self.stiffness * direction))

        # The derivative along the line rises, piecewise linearly: find its root by secants.
        low, high, length = (0.0, -descent), None, 1.0
        for trial in range(MAX_TRIALS):
            slopes = self.slopes + length * change
            alpha = self._projection(centre, slopes, band)
            derivative = length * curvature - descent - float(change @ (alpha - self.alpha))
            if abs(derivative) <= FLAT * descent or trial == MAX_TRIALS - 1:
                break
            low, high = (
                ((length, derivative), high) if derivative < 0 else (low, (length, derivative))
            )
            if high is None:
                length *= min(4.0, descent / max(descent + derivative, 1e-300))
            else:
                share = low[1] / (low[1] - high[1])
                length = low[0] + min(max(share, 0.1), 0.9) * (high[0] - low[0])
        self.slopes = slopes
        self.weights += length * direction
        self.residual -= length * self.stiffness * direction
        self._move(alpha)
        return max(length, 1.0) * float(np.sqrt(change @ change / len(change)))
