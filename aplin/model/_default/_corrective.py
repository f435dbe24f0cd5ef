"""The default method's choices: which blocks a stage visits, how long, and how it corrects.

Efforts are counted in matrix entries read, never in seconds, so that a solve repeats exactly.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...engine._protocol import Plan, Pricing
from ...engine._threshold import GapThreshold
from .._arrays import EPSILON
from .._oracles._table import project
from .._product import Product
from .._steps._blocks import Steps
from .._steps._trail import extrapolate
from ._face import Face, Outlines
from ._newton import newton_step

#: A cycle ends when its gaps fall to this share of the priced ones, or to that share of `tol`.
TARGET, TOL_SHARE = 1e-4, 0.3
#: The share in a stage that leaves blocks out, whose point will move again when they come in.
ROUGH_TARGET = 0.2
#: Unless two stages lower the gap to this share, the next runs all its sweeps, and is corrected.
GAIN = 0.7
#: A cycle that needs more sweeps than this is slow, and is followed by a correction. Where the
#: working set is a small part of all, it may last as long as two pricings, up to the second number.
SWEEPS, MOST_SWEEPS = 10, 20
#: δ as a share of the mean gap, where a gap costs much less than a step. Elsewhere it is 0.
SELECTIVE = 0.1
#: Zero blocks under a sparse penalty come in by their gaps: as many as are nonzero, and at least
#: this many, and this share of all.
MIN_ENTERING, ENTERING_SHARE = 10, 0.01
#: The most variables and the most effort of a factorisation, which Ctrl-C must wait for.
MAX_FACTORED, MAX_EFFORT = 2500, 3e9
#: The effort of a factorisation of size k is k² (PER_ENTRY + k × PER_CUBE), beside its Hessian.
PER_ENTRY, PER_CUBE = 100, 0.04
#: The effort of a stage's Python code.
OVERHEAD = 3e6
#: A Newton step is taken once the slow stages since the last one have cost as much as it will, if
#: the stages still to come are expected to cost this many times as much.
PAYOFF = 2.0
#: Conjugate gradients for each Newton step at first. Each such step allows that many more.
ITERATIONS, MORE_ITERATIONS = 60, 30
#: The lengths that a correction tries.
LENGTHS = (1.0, 0.5, 0.25, 0.1, 0.03, 0.01)


class Corrective:
    def __init__(
        self, product: Product, objective: Any, steps: Steps, efforts: np.ndarray, tol: float
    ) -> None:
        self.product, self.objective, self.steps, self.tol = product, objective, steps, tol
        self.efforts = efforts
        self.firsts = np.arange(0, len(product), steps.group_size)
        weights = product.weights
        self.sparse = np.logical_and.reduceat(weights.l1 + weights.group > 0, self.firsts)
        self.outlines: Outlines | None = None
        self.gaps: list[float] = []
        self.group_efforts, self.most_visits = np.add.reduceat(efforts, self.firsts), 0
        self.credit, self.iterations = 0.0, ITERATIONS

    def plan(self, pricing: Pricing) -> Plan:
        prices, gaps = self.steps.prices, pricing.block_gaps
        starts, share = self.product.starts[self.firsts], TARGET
        working = np.logical_or.reduceat(prices.x != prices.answer, starts)
        if self.sparse.any():
            zero = self.sparse & ~np.logical_or.reduceat(prices.x != 0, starts)
            entering = np.flatnonzero(working & zero)
            room = max(MIN_ENTERING, int(ENTERING_SHARE * len(gaps)), int(np.count_nonzero(~zero)))
            if len(entering) > room:
                working[entering[np.argpartition(-gaps[entering], room)[room:]]] = False
                share = ROUGH_TARGET
        pricings = self.efforts.sum() / max(self.group_efforts @ working, 1.0)
        sweeps = min(max(SWEEPS, int(pricings)), MOST_SWEEPS)
        self.most_visits = sweeps * int(np.count_nonzero(working))
        self.gaps = [*self.gaps[-2:], pricing.gap]
        self.steps.trail.visits[:] = 0
        share = max(share, TOL_SHARE * self.tol / pricing.gap) if self._gained() else 0.0
        total = min(float(gaps[working].sum()), 1e300)
        return Plan(
            blocks=self.steps,
            working=np.flatnonzero(working),
            threshold=GapThreshold(SELECTIVE if self.objective.cheap_gaps else 0.0),
            target=total * share,
            sweeps=sweeps,
        )

    def _gained(self) -> bool:
        """The gaps that a sweep meets can be small while pricing's are not. Then ignore them."""
        return len(self.gaps) < 3 or self.gaps[-1] < GAIN * self.gaps[0]

    def correct(self, expired: Callable[[], bool]) -> bool:
        """After a slow cycle, take a Newton step if it should pay, or else extrapolate."""
        steps, product = self.steps, self.product
        if steps.trail.visits.sum() < self.most_visits and self._gained():
            return False
        if self.outlines is None:
            self.outlines = Outlines(product, steps.atoms.stores["capacity"] > 0)
        outlines, x = self.outlines, steps.prices.x
        with np.errstate(all="ignore"):  # A step that is not finite fails the test of descent.
            smooth = outlines.smooth_at(product, x)
            face = Face(product, outlines, steps.atoms, x, outlines.plain)
            if (smooth == outlines.plain).all():
                newton = self._newton(face, expired)
                return self._take(face, newton) or self._take(face, self._extrapolation(face))
            moved = self._take(face, self._extrapolation(face))  # Only this can move them all.
            face = Face(product, outlines, steps.atoms, x, smooth)
            return self._take(face, self._newton(face, expired)) or moved

    def _newton(self, face: Face, expired: Callable[[], bool]) -> np.ndarray | None:
        product, steps, size = self.product, self.steps, len(face)
        if size == 0:
            return None
        efforts = self.efforts + steps.atoms.stores["count"] * product.sizes
        stage = OVERHEAD + 2 * np.add.reduceat(efforts, self.firsts) @ steps.trail.visits
        self.credit += stage
        entries = (self.efforts / product.sizes)[product.owner[face.basis.indices]].sum()
        effort = self.objective.hessian_effort(size, entries)
        effort += size * size * (PER_ENTRY + size * PER_CUBE)
        factor = size <= MAX_FACTORED and effort <= MAX_EFFORT
        if not factor:
            effort = self.iterations * stage / SWEEPS
        if len(face.slots):  # Each new atom needs a step of its own, and there is no other.
            factor = factor and effort <= self.iterations * stage / SWEEPS
        elif effort > min(self.credit, max(OVERHEAD, self._stages_to_come() * stage / PAYOFF)):
            return None
        self.credit = 0.0
        iterations = self.iterations
        self.iterations += 0 if factor else MORE_ITERATIONS
        face.lean(self.objective.gradient_along(face.basis))
        return newton_step(face, self.objective.hessian(face.basis), iterations, factor, expired)

    def _stages_to_come(self) -> float:
        first, last = self.gaps[0], self.gaps[-1]
        if not last < first < math.inf:
            return math.inf
        rate = math.log(first / last) / (len(self.gaps) - 1)
        return math.log(last / max(self.tol, EPSILON * last)) / rate - 1

    def _extrapolation(self, face: Face) -> np.ndarray | None:
        steps = self.steps
        if not len(face.entries) or not len(steps.trail.points):
            return None
        groups = face.variables.block[: len(face.entries)] // steps.group_size
        step = extrapolate(steps.trail, steps.prices.x, face.entries, groups, steps.course.diagonal)
        if step is None:
            return None
        face.lean(self.objective.gradient_along(face.basis))
        return np.append(step, np.zeros(len(face.slots)))

    def _take(self, face: Face, step: np.ndarray | None) -> bool:
        """Move by the longest part of the step that descends, if there is one."""
        if step is None or not (step.any() and np.isfinite(step).all()):
            return False
        prices, smooth, count = self.steps.prices, self.objective.smooth, len(face.entries)
        before = self.product.penalties(prices.x) * face.outlines.plain
        for length in LENGTHS:
            values = face.restore(face.variables.value + length * step)
            if face.outlines.projected.any():
                values = self._projected(face, values)
            moved = values - face.variables.value
            direction = face.basis.T @ moved
            prices.answer[:] = prices.x + direction
            prices.answer[face.entries] = values[:count]
            smooth.aim(0, direction)
            excess = smooth.excess(1.0)
            after = self.product.penalties(prices.answer) * face.outlines.plain
            change = face.gradient @ moved + excess + (after - before).sum()
            change += face.variables.slope[count:] @ moved[count:]
            sizes = np.abs(face.gradient) + np.abs(face.variables.slope)
            if abs(change) <= 16 * EPSILON * (sizes @ np.abs(values) + np.abs(before).sum()):
                # Rounding hides so small a change, but then the second-order model is exact.
                change = moved @ (face.slope + face.times(moved) / 2) + excess
            if change < 0:
                smooth.advance(0, direction, 1.0)
                prices.x[:] = prices.answer
                self.steps.atoms.weights[face.slots] = values[count:]
                return True
        return False

    def _projected(self, face: Face, values: np.ndarray) -> np.ndarray:
        point, count = self.steps.prices.x.copy(), len(face.entries)
        point[face.entries] = values[:count]
        blocks = np.unique(face.variables.block)
        project(self.steps.table, blocks[face.outlines.projected[blocks]], point)
        return np.append(point[face.entries], values[count:])
