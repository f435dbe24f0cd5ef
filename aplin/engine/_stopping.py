"""When a solve ends, and what it says."""

import math

from ._clock import Clock
from ._methods import Progress
from ._options import Options
from ._protocol import Pricing

#: The stage limit of a solve that sets no limit of its own. The plain methods converge like 1/k.
DEFAULT_MAX_STAGES = 100_000
#: Stalled: this many stages in a row change nothing. Several, because δ may need to fall first.
IDLE_STAGES = 4
#: Stalled: no progress for this many stages, and for as many as it took to get this far.
PATIENCE = 50
#: Progress is a gap below this share of the best so far, or a merit lower by more than rounding.
GAP_PROGRESS = 0.99
MERIT_ROUNDING = 1e-14


class Referee:
    """Decides after each pricing whether the solve ends."""

    def __init__(self, options: Options, clock: Clock, stall_hint: str) -> None:
        self.options = options
        self.clock = clock
        self.stall_hint = stall_hint
        self.best_gap = self.best_merit = math.inf
        self.pricings = self.last_progress = self.idle = 0

    def decide(self, pricing: Pricing, progress: Progress, changed: bool) -> tuple[str, str] | None:
        """Return the status and the message, or None to go on."""
        options = self.options
        if pricing.verdict in ("infeasible", "unbounded"):
            return pricing.verdict, pricing.reason
        if math.isnan(pricing.gap) or math.isnan(pricing.objective):
            return "stalled", "The gap is NaN, which overflow can cause: rescale the data."
        if pricing.gap <= options.tol:
            return "converged", f"Converged: gap {pricing.gap:.3g} meets tol {options.tol:g}."
        short = f"at gap {pricing.gap:.3g}, above tol {options.tol:g}"
        if self.clock.interrupted:
            return "interrupted", f"Interrupted {short}."
        if self._out_of_iterations(progress):
            remedy = "raise max_iter or tol"
            if options.method != "corrective":
                remedy += ', or use method="corrective"'
            return "max_iter", f"Reached the iteration limit {short}: {remedy}."
        if self.clock.expired():
            return "time_limit", f"Reached the time limit {short}: raise time_limit or tol."
        if pricing.verdict or self._has_stalled(pricing, changed):
            cause = (
                pricing.reason or "Steps no longer lower the gap: raise tol, or rescale the data."
            )
            return "stalled", f"Stalled {short}. {cause} {self.stall_hint}".rstrip()
        return None

    def _out_of_iterations(self, progress: Progress) -> bool:
        options = self.options
        if options.max_iter is None and options.max_steps is None and options.time_limit is None:
            return self.pricings >= DEFAULT_MAX_STAGES
        return (options.max_iter is not None and progress.stages >= options.max_iter) or (
            options.max_steps is not None and progress.steps >= options.max_steps
        )

    def _has_stalled(self, pricing: Pricing, changed: bool) -> bool:
        self.pricings += 1
        self.idle = 0 if changed else self.idle + 1
        merit = pricing.objective if pricing.merit is None else pricing.merit
        if pricing.gap < GAP_PROGRESS * self.best_gap:
            self.best_gap, self.last_progress = pricing.gap, self.pricings
        if merit + MERIT_ROUNDING * abs(merit) < self.best_merit:
            self.best_merit, self.last_progress = merit, self.pricings
        waited = self.pricings - self.last_progress
        return self.idle >= IDLE_STAGES or waited > max(PATIENCE, self.last_progress)
