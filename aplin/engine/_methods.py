"""The work of one stage, under each of the four methods."""

import math
import operator
from dataclasses import dataclass

import numpy as np

from .._checks import check_count, check_number
from ._clock import Clock
from ._cycle import LEHMER_MODULUS, PAUSED, SETTLED, TALLY, Scan, run_cycle
from ._options import Options
from ._protocol import Plan, Pricing, Problem
from ._threshold import GapThreshold, GeometricThreshold, next_threshold

#: Sweeps between pricings when every visit calls the oracle: pricing then adds a tenth at most.
ORACLE_SWEEPS = 10
UNLIMITED = 2**62


@dataclass
class Progress:
    """What the engine carries from stage to stage, and into a checkpoint."""

    seed: int
    stages: int = 0
    steps: int = 0
    oracle_calls: int = 0
    threshold: float | None = None
    settled: bool = False  # Whether the last cycle ended because no gap reached δ.
    next_block: int = 0  # Where the paper's cyclic scan goes on.

    def __post_init__(self) -> None:  # The values may come from a file.
        for name in ("seed", "stages", "steps", "oracle_calls", "next_block"):
            check_count(name, operator.index(getattr(self, name)), low=0)
        check_number("threshold", self.threshold or 0.0, low=0, high=1e308)


def run_stage(
    problem: Problem, pricing: Pricing, options: Options, progress: Progress, clock: Clock
) -> bool:
    """Go from one pricing to the next. Return whether anything changed."""
    steps_before = progress.steps
    halted = False
    if options.method == "full":
        progress.steps += bool(problem.step_all())
    elif plan := _plan(problem, pricing, options.method):
        halted = _cycle(plan, pricing, options, progress, clock)
    if options.method == "corrective" and _steps_left(options, progress) and not clock.expired():
        progress.steps += bool(problem.correct(pricing, clock.expired))
    updated = not clock.expired() and problem.update_multipliers(pricing)
    if updated:
        progress.threshold = None  # The gaps belong to a new objective, so δ starts again.
    progress.stages += 1
    return updated or halted or progress.steps > steps_before


def _plan(problem: Problem, pricing: Pricing, method: str) -> Plan | None:
    if method == "corrective":
        return problem.plan(pricing)
    return Plan(
        blocks=problem.oracle_blocks(),
        threshold=GeometricThreshold() if method == "adaptive" else GapThreshold(0.0),
        order="cyclic" if method == "adaptive" else "shuffled",
        sweeps=ORACLE_SWEEPS,
        calls_oracle=True,
    )


def _steps_left(options: Options, progress: Progress) -> int:
    return UNLIMITED if options.max_steps is None else max(0, options.max_steps - progress.steps)


def _cycle(
    plan: Plan, pricing: Pricing, options: Options, progress: Progress, clock: Clock
) -> bool:
    """Lower δ and run the basic cycle. Return whether it was cut short."""
    rule = options.threshold or plan.threshold
    order = options.order or plan.order
    gaps = pricing.block_gaps if plan.working is None else pricing.block_gaps[plan.working]
    size = len(gaps)
    if size == 0 or plan.sweeps <= 0:
        return False
    # With a fixed δ and order, the scan is one endless round, which pricing does not disturb.
    endless = isinstance(rule, GeometricThreshold) and order == "cyclic" and not plan.resweeps
    queue = np.arange(size) if plan.working is None else plan.working.astype(np.int64)
    if order == "greedy":
        queue = queue[np.argsort(-gaps, kind="stable")]
    elif order == "cyclic" and plan.working is None and progress.next_block:
        queue = np.roll(queue, -progress.next_block)

    tally = np.zeros(1, TALLY)
    tally["threshold"] = next_threshold(rule, progress.threshold, progress.settled, gaps)
    tally["stride"] = tally["countdown"] = 1
    if order == "shuffled":
        mixed = np.random.SeedSequence([progress.seed, progress.stages]).generate_state(1)[0]
        tally["random"] = 1 + int(mixed) % (LEHMER_MODULUS - 1)
    poll = clock.poll  # Held here, because the cycle knows only its address.
    # The greedy order is only as good as its gaps are fresh, so it lasts for one sweep.
    sweeps = min(plan.sweeps, 1 + plan.resweeps) if order == "greedy" else plan.sweeps
    scan = Scan(
        queue=queue,
        moved=np.empty_like(queue),
        tally=tally,
        follow=float(rule.fraction) if isinstance(rule, GapThreshold) else -1.0,
        shuffled=order == "shuffled",
        resweeps=int(plan.resweeps),
        target=float(plan.target),
        max_visits=math.ceil(min(sweeps * size, UNLIMITED)),
        max_steps=int(min(_steps_left(options, progress), options.check_every or UNLIMITED)),
        max_quiet=size if endless else UNLIMITED,
        poll=id(poll),
    )
    run_cycle(plan.blocks, scan)

    done = tally[0]
    progress.steps += int(done["steps"])
    progress.oracle_calls += int(done["visits"]) if plan.calls_oracle else 0
    progress.threshold = float(done["threshold"])
    progress.settled = bool(done["state"] == SETTLED or done["quiet"] >= size)
    if progress.settled and done["steps"] == 0 and gaps.max() >= progress.threshold:
        # Every block that reaches δ is stuck, so go on from the largest gap that does not.
        progress.threshold = float(gaps[gaps < progress.threshold].max(initial=0.0))
    progress.next_block = (int(done["last"]) + 1) % size
    return bool(done["state"] == PAUSED and done["visits"] < scan.max_visits)
