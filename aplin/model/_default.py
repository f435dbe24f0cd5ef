"""The default method's choices: which blocks a stage visits, how long, and when to correct."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine._protocol import Plan, Pricing
from ..engine._threshold import GapThreshold
from ._face import Face, Outlines
from ._newton import newton_step
from ._objective import BLAS_GAIN
from ._product import Product
from ._steps import Steps

#: A cycle ends when its gaps fall to this share of the priced ones, or to that share of `tol`.
TARGET, TOL_SHARE = 1e-3, 0.3
#: The share in a stage that leaves blocks out, whose point will move again when they come in.
ROUGH_TARGET = 0.05
#: A cycle that needs more sweeps than this is slow, and is followed by a correction.
SWEEPS = 12
#: δ as a share of the mean gap, where a gap costs much less than a step. Elsewhere it is 0.
SELECTIVE = 0.5
#: Zero blocks under a sparse penalty come in by their gaps: as many as are nonzero, and at least
#: this many, and this share of all.
MIN_ENTERING, ENTERING_SHARE = 10, 0.01
#: The most variables and the most effort of a factored correction, which Ctrl-C must wait for.
MAX_FACTORED, MAX_EFFORT = 2500, 2e9
#: The effort of a correction's Python code, and of its passes over each entry of a dense Hessian.
OVERHEAD, PER_ENTRY = 1e6, 30
#: A correction may cost this many times what the slow cycles before it did.
CREDIT = 3.0
MIN_ITERATIONS = 50


class Corrective:
    def __init__(
        self, product: Product, objective: Any, steps: Steps, efforts: np.ndarray, tol: float
    ) -> None:
        self.product, self.objective, self.steps, self.tol = product, objective, steps, tol
        self.efforts = efforts
        self.firsts = np.arange(0, len(product), steps.group_size)
        weights = product.weights
        self.sparse = np.logical_and.reduceat(weights.l1 + weights.group > 0, self.firsts)
        self.stored = steps.atoms.stores["capacity"] > 0
        self.outlines: Outlines | None = None
        self.credit = self.visits = self.cycle_effort = 0.0

    def plan(self, pricing: Pricing) -> Plan:
        prices, gaps, starts = (
            self.steps.prices,
            pricing.block_gaps,
            self.product.starts[self.firsts],
        )
        working = np.logical_or.reduceat(prices.x != prices.answer, starts)
        share = TARGET
        if self.sparse.any():
            zero = self.sparse & ~np.logical_or.reduceat(prices.x != 0, starts)
            entering = np.flatnonzero(working & zero)
            room = max(MIN_ENTERING, int(ENTERING_SHARE * len(gaps)), int(np.count_nonzero(~zero)))
            if len(entering) > room:
                working[entering[np.argpartition(-gaps[entering], room)[room:]]] = False
                share = ROUGH_TARGET
        total = min(float(gaps[working].sum()), 1e300)
        self.visits = self.steps.counts["visits"][0] + SWEEPS * np.count_nonzero(working)
        self.cycle_effort = 2 * SWEEPS * np.add.reduceat(self.efforts, self.firsts)[working].sum()
        return Plan(
            blocks=self.steps,
            working=np.flatnonzero(working),
            threshold=GapThreshold(SELECTIVE if self.objective.cheap_gaps else 0.0),
            target=total * max(share, TOL_SHARE * self.tol / pricing.gap),
            sweeps=SWEEPS,
        )

    def correct(self, expired: Callable[[], bool]) -> bool:
        if self.steps.counts["visits"][0] < self.visits:
            return False
        prices, atoms = self.steps.prices, self.steps.atoms
        self.outlines = self.outlines or Outlines(self.product, self.stored)
        face = Face(self.product, self.outlines, atoms, prices.x)
        size = len(face)
        if size == 0:
            return False
        self.credit += CREDIT * self.cycle_effort
        entries = float(
            (self.efforts / self.product.sizes)[self.product.owner[face.basis.indices]].sum()
        )
        factored = self.objective.hessian_effort(size, entries)
        factored += size * size * (PER_ENTRY + size / 6 / BLAS_GAIN)
        iterations = None
        if size <= MAX_FACTORED and factored <= min(self.credit + OVERHEAD, MAX_EFFORT):
            self.credit = max(0.0, self.credit - factored)
        else:
            iterations = MIN_ITERATIONS + int(self.credit / self.cycle_effort * SWEEPS)
        return newton_step(face, self.objective, prices, atoms, iterations, expired)
