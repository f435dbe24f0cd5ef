"""The one call that solves."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any

from aplin import Checkpoint, GapThreshold, GeometricThreshold, InputError, Stage
from aplin.engine import Options, solve

from ._model._network import Network
from ._problem._assignment import Assignment
from ._problem._instance import Model
from ._result import _saved
from ._result._equilibrium import Equilibrium, snapshot_of
from ._result._solution import Solution


def assign(
    network: Any,
    demand: Any,
    *,
    tol: float = 1e-8,
    system_optimum: bool = False,
    unreachable: str = "error",
    warm_start: Equilibrium | str | os.PathLike[str] | None = None,
    method: str = "corrective",
    threshold: GapThreshold | GeometricThreshold | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Stage], Any] | None = None,
    verbose: bool | int = False,
    n_jobs: int | None = None,
    random_state: Any = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | Checkpoint | None = None,
) -> Equilibrium:
    """Find the flows at which no traveller gains by changing route, or by staying at home.

    Args:
        network: A `Network`, or a networkx graph or DataFrame from which to make one.
        demand: A `Demand` or anything from which to make one, or a list of `VehicleClass`.
        tol: The relative gap to reach. With fixed demand it is total cost / shortest-path cost − 1.
        system_optimum: Find the flows of least total cost instead.
        unreachable: For fixed demand that has no route: "error", or "skip" to leave it unassigned.
        warm_start: An earlier result, or the file that it was saved to. Its network and demand may
            differ from these.
        threshold: A rule for δ in place of the method's own.
        max_iter: The most stages.

    The other arguments are those of every solve: see `aplin.engine.Options`.
    """
    options = Options(
        tol=tol,
        method=method,
        threshold=threshold,
        max_iter=max_iter,
        time_limit=time_limit,
        callback=callback,
        verbose=verbose,
        n_jobs=n_jobs,
        random_state=random_state,
        client=client,
        checkpoint=checkpoint,
    )
    if unreachable not in ("error", "skip"):
        raise InputError(f"unreachable is {unreachable!r}: choose from 'error', 'skip'")
    network = network if isinstance(network, Network) else Network(network)
    model = Model(network, demand, bool(system_optimum), unreachable == "skip")
    earlier = None if warm_start is None else snapshot_of("warm_start", warm_start)
    problem = Assignment(model, tol, method)
    if earlier:
        _saved.warm_start(problem, earlier)
    result = solve(problem, options)
    return Equilibrium(
        **{field.name: getattr(result, field.name) for field in dataclasses.fields(result)},
        objective=result.history[-1].objective,
        network=network,
        _solution=Solution(problem),
    )
