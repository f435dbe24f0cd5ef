"""The one call that solves."""

import numbers
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from aplin import Checkpoint, InputError, Result, Stage, engine

from ._model._lp import BlockLP
from ._model._sharded import ShardedLP
from ._problem._decomposition import Decomposition
from ._problem._pricing import Settings
from ._problem._source import Parts, Whole
from ._result import Solution

#: The joint step factors a dense matrix of this order at most: 800 MB, and seconds each time.
MAX_LINKING = 10_000


def solve(
    lp: BlockLP | ShardedLP,
    *,
    tol: float = 1e-6,
    tau: float | None = None,
    multipliers: bool = True,
    warm_start: Solution | None = None,
    fast_path: bool = True,
    method: str = "corrective",
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Stage], Any] | None = None,
    verbose: bool = False,
    n_jobs: int | None = None,
    random_state: Any = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | Checkpoint | None = None,
) -> Solution:
    """Solve the LP by decomposition.

    Args:
        tol: For both the distance from objective to bound and the rows' violation, each relative.
        tau: Solve the penalised problem (33)–(34) for this τ instead, on the rows as they are.
        multipliers: With False, reach the LP by the paper's growing τ alone.
        warm_start: A solution of this model, or of one with other costs or right sides.
        fast_path: With False, HiGHS solves every block, and the compiled simplex none.
        max_iter: The most stages. It and the arguments after it are those of every aplin solve.
    """
    options = engine.Options(
        tol=tol,
        method=method,
        max_iter=max_iter,
        time_limit=time_limit,
        callback=callback,
        verbose=verbose,
        n_jobs=n_jobs,
        random_state=random_state,
        client=client,
        checkpoint=checkpoint,
    )
    _check(lp, tau, warm_start)
    settings = Settings(
        float(tol), tau and float(tau), bool(multipliers), method != "corrective", warm_start
    )
    problem = _problem(lp, settings, options, bool(fast_path))
    return _solution(problem, engine.solve(problem, options))


def _check(lp: Any, tau: Any, warm_start: Any) -> None:
    if not isinstance(lp, BlockLP | ShardedLP):
        raise InputError(f"lp is a {type(lp).__name__}: give a BlockLP, such as read_model returns")
    real = isinstance(tau, numbers.Real) and not isinstance(tau, bool)
    if tau is not None and not (real and 1e-100 < tau < 1e100):
        raise InputError(f"tau is {tau!r}: give a positive number, or None to solve the LP itself")
    if warm_start is not None and not isinstance(warm_start, Solution):
        raise InputError(f"warm_start is a {type(warm_start).__name__}: give a Solution")


def _problem(
    lp: BlockLP | ShardedLP, settings: Settings, options: engine.Options, fast_path: bool
) -> Decomposition:
    if settings.plain:
        if isinstance(lp, ShardedLP) and options.client is not None:
            raise InputError(
                f'method="{options.method}" steps on the client, which does not hold a ShardedLP: '
                "use the default method, or solve lp.gather()"
            )
        whole = lp.gather() if isinstance(lp, ShardedLP) else lp
        return Decomposition(Whole(whole, fast_path, not settings.tau), settings)
    source: Whole | Parts = (
        Parts(lp, fast_path)
        if isinstance(lp, ShardedLP)
        else Whole(lp, fast_path, not settings.tau)
    )
    if len(source.low) > MAX_LINKING:
        raise InputError(
            f"{len(source.low):,} rows link the blocks, copies of linking columns included, and "
            f"the limit is {MAX_LINKING:,}: put more rows into blocks"
        )
    return Decomposition(source, settings)


def _solution(problem: Decomposition, result: Result) -> Solution:
    source, oracles, store = problem.source, problem.oracles, problem.store
    if not problem.started:
        x = np.full(source.width(oracles), np.nan)
    elif result.success:
        x = source.point(oracles, problem.x)
    else:
        x = source.point(oracles, store.point(store.weights))
        if isinstance(source, Whole):  # The workers of a cluster have been let go by now.
            problem.recheck()
    standing, rows = problem.standing, source.n_linking
    prices = problem.best_prices[:rows]
    return Solution(
        **vars(result),
        x=x,
        objective=standing.objective,
        bound=standing.bound,
        violation=standing.violation,
        prices=prices + 0.0 if source.maximize else 0.0 - prices,
        tau=problem.settings.tau,
        farkas=None if problem.farkas is None else problem.farkas[:rows],
        ray=problem.ray if result.status == "unbounded" else None,
        _labels=source.labels(oracles),
    )
