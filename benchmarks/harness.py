"""What every benchmark shares: timing, rows of the table, and curves for the plots.

A suite is a module here with `CASES`, a dict from a name to a function that yields `Row`s and
`Curve`s. Each case runs in a process of its own, with one BLAS thread.
"""

import functools
import os
import resource
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


class Missing(Exception):
    """A peer or a data set is not here. The table says so in place of the figures."""


@dataclass
class Row:
    """One line of the table.

    Attributes:
        problem: What was solved, and to what accuracy.
        ours: aplin's seconds.
        peer: Who it is compared with.
        theirs: The peer's seconds; None if it is missing.
        result: The figure that counts, if that is not theirs / ours.
        target: The goal in words, such as "≥ 10×".
        met: Whether the goal was reached.
        note: What a reader must know, such as that the peer hit its time limit.
    """

    problem: str
    ours: float | None
    peer: str = ""
    theirs: float | None = None
    result: str = ""
    target: str = ""
    met: bool | None = None
    note: str = ""


@dataclass
class Curve:
    """Gap against time. Curves with the same `plot` share a panel."""

    plot: str
    label: str
    times: Sequence[float]
    gaps: Sequence[float]


def curve(plot: str, label: str, history: Sequence[Any]) -> Curve:
    return Curve(plot, label, [stage.time for stage in history], [stage.gap for stage in history])


def versus(
    problem: str, ours: float, peer: str, theirs: float | None, at_least: float = 0, note: str = ""
) -> Row:
    """Return a row whose goal, if it has one, is to be `at_least` times as fast as the peer."""
    met = theirs / ours >= at_least if at_least and theirs is not None else None
    target = f"≥ {at_least:g}×" if at_least else ""
    return Row(problem, ours, peer, theirs, target=target, met=met, note=note)


def best_time(run: Callable[[], Any], repeats: int = 3, budget: float = 5.0) -> tuple[float, Any]:
    """Return the least time of up to `repeats` runs, and the last answer. Warm up beforehand.

    No further run starts once `budget` seconds are spent.
    """
    times: list[float] = []
    while not times or (len(times) < repeats and sum(times) < budget):
        began = time.perf_counter()
        answer = run()
        times.append(time.perf_counter() - began)
    return min(times), answer


def one_and_two_threads(run: Callable[[int], Any], budget: float = 10.0) -> tuple[float, float]:
    """Return the least times of `run(1)` and `run(2)`, taken in turns for `budget` seconds.

    On a virtual machine, both cores are free of other guests only now and then.
    """
    run(1)
    times: list[list[float]] = []
    while sum(map(sum, times)) < budget:
        times.append([best_time(functools.partial(run, n_jobs), 1)[0] for n_jobs in (1, 2)])
    return min(one for one, _ in times), min(two for _, two in times)


def peak_bytes() -> int:
    """Return the most memory that this case's process has held so far (Linux)."""
    for line in Path("/proc/self/status").read_text().splitlines():
        if line.startswith("VmHWM"):
            return int(line.split()[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def data_folder() -> Path:
    folder = os.environ.get("APLIN_DATA")
    if not folder or not Path(folder).is_dir():
        raise Missing("public data: set APLIN_DATA")
    return Path(folder)
