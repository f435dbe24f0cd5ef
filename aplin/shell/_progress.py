"""A live display of the gap, for commands run in a terminal."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..engine._result import Stage


@contextlib.contextmanager
def gap_display(tol: float) -> Iterator[Callable[["Stage"], None]]:
    """Yield a callback that shows the gap, with a bar for the digits gained toward `tol`."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    display = Progress(
        BarColumn(bar_width=20),
        TextColumn("{task.description}"),
        TimeElapsedColumn(),
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,
    )
    task = display.add_task("", total=1.0)
    goal = math.log(max(tol, 1e-16))
    worst = goal

    def show(stage: "Stage") -> None:
        nonlocal worst
        done = 0.0
        if 0 < stage.gap < math.inf:
            worst = max(worst, math.log(stage.gap))
            done = (worst - math.log(stage.gap)) / max(worst - goal, 1e-9)
        text = f"stage {stage.index}  gap {stage.gap:.2e}  objective {stage.objective:.10g}"
        display.update(task, completed=min(done, 1.0), description=text)
        if stage.gap <= tol:
            display.stop()  # The command prints its answer next.
        else:
            display.start()

    try:
        yield show
    finally:
        display.stop()
