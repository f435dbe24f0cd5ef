"""The joint step's inner problem, by Mehrotra's predictor and corrector.

    minimise  cost·w + ½ Σ τ (base + U'w)²   over w ≥ 0, each panel's points summing to its mass

Its multiplier y = τ (base + U'w) is kept as a variable of its own, which stays accurate however
large τ is. Each iteration factors one matrix, of the order of the linking rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from aplin.runtime import kernel

from ._panels import Panels, add_usage, multiply, spread

#: Typical solves take 5 to 25. What is reached by then is still a feasible point.
MAX_ITERATIONS = 80
#: The share of the way to the boundary that a step goes.
STEP_SHARE = 0.995
#: A predictor shorter than this says little, and its second-order term is damped.
SHORT = 0.3
#: With the gap at this share of the accuracy asked for, what is left of the residual is rounding.
SPENT = 1e-4
#: At the start, the gap is at least this share as far from its goal as the residual is.
BALANCE = 0.01
#: Relative shifts of the diagonal to try. Even the first keeps rounding from moving the prices
#: along rows that are dependent.
RIDGES = (1e-15, 1e-12, 1e-9, 1e-6)


class Inner(NamedTuple):
    panels: Panels
    cost: np.ndarray  # (atoms,): zero for the keys.
    natural: np.ndarray  # (atoms,): a guess at the size of each weight.
    leeway: np.ndarray  # (atoms,): how negative a ray's reduced cost may end.
    base: np.ndarray  # (rows,)
    penalty: np.ndarray  # (rows,)
    allowed: np.ndarray  # (rows,): how large the rows' residual may end.


class Iterate(NamedTuple):
    """Vectors over the atoms."""

    weight: np.ndarray  # w
    slack: np.ndarray  # z, the multiplier of w ≥ 0.
    error: np.ndarray  # The reduced cost less z.
    theta: np.ndarray  # w / z
    weight_step: np.ndarray
    slack_step: np.ndarray
    change: np.ndarray  # U times the step of y.


def solve_inner(
    inner: Inner, distance: float, accuracy: float, expired: Callable[[], bool]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return w and y, with a duality gap of about `accuracy`; None if time ran out first."""
    panels, rows = inner.panels, len(inner.base)
    it, prices = _start(inner, max(distance, 10 * accuracy)), np.zeros(rows)
    # Gap and residual fall at one rate. If the gap arrived far ahead, θ would outgrow precision.
    excess = (np.abs(_residual(inner, it, prices)) / inner.allowed).max()
    if BALANCE * excess * accuracy > it.weight @ it.slack:
        it = _start(inner, BALANCE * excess * accuracy)
    wide = (np.diff(panels.support_start) == rows) @ (np.diff(panels.atom_start) - 1)
    factors = np.empty((wide + 1, rows))
    rays = np.flatnonzero(panels.is_ray)
    inverse = 1 / inner.penalty
    for _ in range(MAX_ITERATIONS):
        residual = _residual(inner, it, prices)
        gap = float(it.weight @ it.slack)
        rays_hold = (it.slack[rays] + it.error[rays] >= -inner.leeway[rays]).all()
        distance = gap + it.weight @ np.abs(it.error) + abs(residual @ prices)
        excess = (np.abs(residual) / inner.allowed).max()
        if rays_hold and distance <= accuracy and excess <= 1:
            break
        if gap < accuracy * (SPENT if rays_hold else SPENT**3):
            break
        if expired():
            return None
        np.divide(it.weight, it.slack, out=it.theta)
        cholesky = _factor(panels, it.theta, inverse, factors)
        if cholesky is None:
            break
        it.weight_step[:] = 0.0
        _, length = _direction(panels, it, cholesky, residual, 0.0, 1.0)
        length = min(1.0, length)
        left = (it.weight + length * it.weight_step) @ (it.slack + length * it.slack_step)
        centring = min(max(left / gap, 0.0) ** 3, 0.9)
        if length < SHORT:
            it.weight_step[:] *= length
        # The error falls no faster than the gap. If it did, the two rays of a free column would
        # get slacks near zero and weights without bound.
        mending = 1 - centring
        step, length = _direction(
            panels, it, cholesky, residual, centring * gap / len(it.weight), mending
        )
        length = min(1.0, STEP_SHARE * length)
        if not (length > 1e-10 and np.isfinite(step.sum() + it.weight_step.sum())):
            break
        prices += length * step
        it.weight[:] += length * it.weight_step
        it.slack[:] += length * it.slack_step
        it.error[:] *= 1 - length * mending
    return it.weight, prices


def _residual(inner: Inner, it: Iterate, prices: np.ndarray) -> np.ndarray:
    residual = inner.base - prices / inner.penalty
    add_usage(inner.panels, it.weight, residual)
    return residual


def _start(inner: Inner, distance: float) -> Iterate:
    """Start at y = 0, with weights that favour the cheap atoms and all w z about equal.

    Their sum is at least the `distance` to go. A smaller one would have to grow, and the weights
    of rays would grow with it.
    """
    panels, size = inner.panels, np.abs(inner.cost)
    barrier = max(float(np.mean(size * inner.natural)), distance / len(size), 1e-200)
    slack = size + barrier / inner.natural
    weight, points = barrier / slack, ~panels.is_ray
    keys, counts = panels.atom_start[:-1], np.diff(panels.atom_start)
    shrink = panels.mass / np.add.reduceat(weight * points, keys)
    weight[points] *= np.repeat(shrink, counts)[points]
    error = inner.cost + points * np.repeat(slack[keys], counts) - slack
    return Iterate(weight, slack, error, *np.zeros((4, len(size))))


def _factor(
    panels: Panels, theta: np.ndarray, inverse: np.ndarray, factors: np.ndarray
) -> np.ndarray | None:
    schur = np.diag(inverse)
    wide = factors[: spread(panels, theta, schur, factors)]
    if len(wide):
        schur += wide.T @ wide
    for ridge in RIDGES:
        schur.ravel()[:: len(schur) + 1] *= 1 + ridge
        cholesky, failed = lapack.dpotrf(schur.T, lower=1, clean=0)
        if not failed:
            return cholesky
    return None


def _direction(
    panels: Panels,
    it: Iterate,
    cholesky: np.ndarray,
    residual: np.ndarray,
    target: float,
    mending: float,
) -> tuple[np.ndarray, float]:
    """Set the Newton step toward w z = target. Return the step of y, and the longest length."""
    second_order = it.weight_step * it.slack_step
    pull = (target - second_order) / it.slack - it.weight - mending * it.theta * it.error
    it.change[:] = 0.0
    _respond(panels, it, pull, mending)
    right = residual.copy()
    add_usage(panels, it.weight_step, right)
    step = lapack.dpotrs(cholesky, right, lower=1)[0]
    multiply(panels, step, it.change)
    return step, _respond(panels, it, pull, mending)


@kernel
def _respond(panels: Panels, it: Iterate, pull: np.ndarray, mending: float) -> float:
    """Set the steps of w and z that go with `change`, and return the length to the boundary."""
    steepest = 1e-300
    for panel in range(len(panels.mass)):
        atoms = range(panels.atom_start[panel], panels.atom_start[panel + 1])
        moment = total = 0.0
        heaviest = panels.atom_start[panel]
        for atom in atoms:
            if not panels.is_ray[atom]:
                moment += it.theta[atom] * it.change[atom] - pull[atom]
                total += it.theta[atom]
                heaviest = atom if it.theta[atom] > it.theta[heaviest] else heaviest
        level, others = moment / total, 0.0
        for atom in atoms:
            change = it.change[atom] - (0.0 if panels.is_ray[atom] else level)
            it.slack_step[atom] = mending * it.error[atom] + change
            it.weight_step[atom] = pull[atom] - it.theta[atom] * change
            others += 0.0 if panels.is_ray[atom] or atom == heaviest else it.weight_step[atom]
        # Its own formula multiplies rounding by a huge θ. This one also keeps the sum exact.
        it.weight_step[heaviest] = -others
    for atom in range(len(pull)):
        fall = -it.weight_step[atom] / it.weight[atom]
        steepest = max(steepest, fall, -it.slack_step[atom] / it.slack[atom])
    return 1 / steepest
