"""The options, display and exit status that every solving command shares."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import InputError, import_extra
from ._progress import gap_display

#: Seconds to wait for a Dask scheduler to answer.
CONNECT_SECONDS = 10


def _option(name: str, kind: Any, default: Any, text: str, *flags: str) -> inspect.Parameter:
    option = typer.Option(*flags, help=text, rich_help_panel="Solver")
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def _shared_options(tol: float) -> list[inspect.Parameter]:
    return [
        _option("tol", float, tol, "Stop once the certified gap is at most this."),
        _option("method", str, "corrective", "corrective, adaptive, full or random."),
        _option("max_iter", int | None, None, "The most stages."),
        _option("time_limit", float | None, None, "The most seconds."),
        _option("n_jobs", int | None, None, "Threads for pricing; -1 is every core."),
        _option("random_state", int | None, None, "The seed for shuffling."),
        _option("scheduler", str | None, None, "Price on the Dask cluster at this address."),
        _option("checkpoint", Path | None, None, "Save the solve here, and resume if it exists."),
        _option("checkpoint_every", float, 60.0, "Seconds between checkpoints."),
        _option("verbose", bool, False, "Print each stage.", "--verbose", "-v"),
        _option("quiet", bool, False, "Show no progress.", "--quiet", "-q"),
    ]


def solver_command(*, tol: float) -> Callable[[Callable[..., bool]], Callable[..., None]]:
    """Give a typer command the solver's options, with this default `--tol`.

    The function takes a parameter `solver`: a dict of the keywords tol, method, max_iter,
    time_limit, callback, verbose, n_jobs, random_state, client and checkpoint. It returns whether
    the solve converged, which makes the exit status 0 or 1.
    """

    def decorate(function: Callable[..., bool]) -> Callable[..., None]:
        shared = _shared_options(tol)

        @functools.wraps(function)
        def command(**arguments: Any) -> None:
            given = {option.name: arguments.pop(option.name) for option in shared}
            with contextlib.ExitStack() as stack:
                converged = function(solver=_solver_keywords(given, stack), **arguments)
            raise typer.Exit(0 if converged else 1)

        own = inspect.signature(function, eval_str=True).parameters
        parameters = [parameter for name, parameter in own.items() if name != "solver"] + shared
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


def _solver_keywords(given: dict[str, Any], stack: contextlib.ExitStack) -> dict[str, Any]:
    from ..engine._options import Options
    from ..runtime._checkpoint import Checkpoint

    scheduler, every, quiet = map(given.pop, ("scheduler", "checkpoint_every", "quiet"))
    if given["checkpoint"]:
        given["checkpoint"] = Checkpoint(given["checkpoint"], every)
    Options(**given)  # Refuses a bad option before any file is read.
    shown = sys.stderr.isatty() and not quiet and not given["verbose"]
    given["callback"] = stack.enter_context(gap_display(given["tol"])) if shown else None
    given["client"] = stack.enter_context(_connect(scheduler)) if scheduler else None
    return given


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). Check the "
            "address, or leave the option out"
        ) from None
