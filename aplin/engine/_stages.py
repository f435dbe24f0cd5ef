"""The upper level of the paper's §3: price, test, lower δ, cycle; and again."""

import dataclasses
import sys
import warnings

import numpy as np

from .._errors import ConvergenceWarning, InputError
from ..runtime._checkpoint import Checkpoint, Keeper
from ..runtime._pool import Pool, open_pool
from ._clock import Clock
from ._log import Log
from ._methods import Progress, run_stage
from ._options import Options, draw_seed
from ._protocol import Pricing, Problem
from ._result import Result, Stage
from ._stopping import Referee


def solve(
    problem: Problem, options: Options, *, warning: type[Warning] | None = ConvergenceWarning
) -> Result:
    """Run `problem` until its gap meets `options.tol` or a limit ends it.

    The point stays in `problem`, as it was at the last pricing. An unconverged solve issues
    `warning`, unless that is None.
    """
    clock = Clock(options.time_limit)
    with clock, open_pool(problem.shards(), options.n_jobs, options.client) as pool:
        result = _upper_level(problem, options, pool, clock)
    if warning and not result.success:
        warnings.warn(result.message, warning, stacklevel=_depth_of_caller())
    return result


def _upper_level(problem: Problem, options: Options, pool: Pool, clock: Clock) -> Result:
    progress, keeper = _begin(problem, options, pool)
    referee = Referee(options, clock, problem.stall_hint)
    log = Log() if options.verbose else None
    history: list[Stage] = []
    changed = True
    while True:
        pricing = _price(problem, pool, progress, clock, history)  # φ(zˡ), by (14) for every block
        stage = history[-1]
        if options.callback and _is_true(options.callback(stage)):
            clock.interrupted = True
        ending = referee.decide(pricing, progress, changed)
        if log:
            log.show(stage, ending[1] if ending else None)
        if keeper and (ending or keeper.is_due()) and _is_resumable(pricing):
            keeper.save(dataclasses.asdict(progress))
        if ending:
            break
        changed = run_stage(problem, pricing, options, progress, clock)  # δₗ, and the basic cycle
    status, message = ending
    return Result(
        gap=stage.gap,
        success=status == "converged",
        status=status,
        message=message,
        nit=stage.nit,
        n_oracle=stage.n_oracle,
        history=history,
    )


def _begin(problem: Problem, options: Options, pool: Pool) -> tuple[Progress, Keeper | None]:
    """Bring the problem to its starting point z⁰, or to the point in its checkpoint."""
    keeper = None
    if isinstance(options.checkpoint, Checkpoint):
        keeper = Keeper(options.checkpoint, problem, problem.identity(pool))
        if saved := keeper.load():
            header, state = saved
            try:
                progress = Progress(**header["progress"])
                problem.restore(state, header["state_version"], pool)
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(
                    f"{options.checkpoint.path} holds a damaged state ({error}): remove it to "
                    "start afresh"
                ) from error
            return progress, keeper
    problem.start(pool)
    return Progress(seed=draw_seed(options.random_state)), keeper


def _price(
    problem: Problem, pool: Pool, progress: Progress, clock: Clock, history: list[Stage]
) -> Pricing:
    began = clock.elapsed()
    pricing = problem.price(pool)
    now = clock.elapsed()
    calls = pricing.oracle_calls
    progress.oracle_calls += len(pricing.block_gaps) if calls is None else int(calls)
    history.append(
        Stage(
            index=progress.stages,
            time=now,
            gap=float(pricing.gap),
            objective=float(pricing.objective),
            threshold=progress.threshold or 0.0,
            nit=progress.steps,
            n_oracle=progress.oracle_calls,
            pricing_time=now - began + (history[-1].pricing_time if history else 0.0),
            details=pricing.details,
        )
    )
    return pricing


def _is_resumable(pricing: Pricing) -> bool:
    return pricing.verdict not in ("infeasible", "unbounded") and not np.isnan(pricing.gap)


def _is_true(answer: object) -> bool:
    """Only True stops a solve, not whatever else a callback happens to return."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _depth_of_caller() -> int:
    """Return the `stacklevel` of the first caller outside aplin and its plugins."""
    depth, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("aplin"):
        depth, frame = depth + 1, frame.f_back
    return depth
