"""The settings that every solve takes, checked once."""

import numbers
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_choice, check_count, check_number
from .._errors import InputError
from ..runtime._checkpoint import Checkpoint
from ._result import Stage
from ._threshold import ThresholdRule

METHODS = ("corrective", "adaptive", "full", "random")
ORDERS = ("cyclic", "shuffled", "greedy")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Settings of a solve.

    Attributes:
        tol: The solve has converged once the gap is at most this.
        method: "corrective", "adaptive" (the paper's), "full" (the classical conditional gradient
            method) or "random" (shuffled blocks, no threshold).
        max_iter: The most stages.
        max_steps: The most steps. A joint step of all blocks counts as one.
        time_limit: Seconds, after which the point is priced once more and returned.
        callback: Called with each `Stage`. If it returns True, the solve ends as "interrupted".
        verbose: Print the stages to standard error.
        n_jobs: Threads for pricing. None is 1, -1 is every core, -2 all but one.
        random_state: A seed or a NumPy generator for shuffling. None is a fixed seed.
        client: A `distributed.Client`, to price on its workers.
        checkpoint: A path or a `Checkpoint`, to save the solve and to resume it.
        threshold: A rule for δ in place of the method's own.
        order: "cyclic", "shuffled" or "greedy", in place of the method's own order.
        check_every: Price after at most this many steps.
    """

    tol: float
    method: str = "corrective"
    max_iter: int | None = None
    max_steps: int | None = None
    time_limit: float | None = None
    callback: Callable[[Stage], Any] | None = None
    verbose: bool | int = False
    n_jobs: int | None = None
    random_state: Any = None
    client: Any = None
    checkpoint: str | os.PathLike[str] | Checkpoint | None = None
    threshold: ThresholdRule | None = None
    order: str | None = None
    check_every: int | None = None

    def __post_init__(self) -> None:
        check_number("tol", self.tol, low=0)
        check_choice("method", self.method, METHODS)
        check_count("max_iter", self.max_iter, low=0)
        check_count("max_steps", self.max_steps, low=0)
        check_count("check_every", self.check_every, low=1)
        if self.time_limit is not None:
            check_number("time_limit", self.time_limit, low=0)
        if self.order is not None:
            check_choice("order", self.order, ORDERS)
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback is {self.callback!r}: give a function of one argument")
        if self.n_jobs is not None and not (
            isinstance(self.n_jobs, numbers.Integral) and self.n_jobs
        ):
            raise InputError(
                f"n_jobs is {self.n_jobs!r}: give a number of threads, or -1 for every core"
            )
        if not isinstance(self.random_state, np.random.Generator | np.random.RandomState):
            check_count("random_state", self.random_state, low=0)
        if self.threshold is not None and not isinstance(self.threshold, ThresholdRule):
            raise InputError(
                f"threshold is {self.threshold!r}: give an aplin.GeometricThreshold or an "
                "aplin.GapThreshold"
            )
        if self.checkpoint is not None and not isinstance(self.checkpoint, Checkpoint):
            object.__setattr__(self, "checkpoint", Checkpoint(self.checkpoint))


def draw_seed(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(4), "little")
    return int(random_state or 0)
