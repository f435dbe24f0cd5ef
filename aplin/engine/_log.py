"""What `verbose` prints."""

import sys

from ._result import Stage

#: The first stages are all shown; later ones, at most one in this many seconds.
FIRST_STAGES, INTERVAL = 30, 0.5


class Log:
    def __init__(self) -> None:
        self.lines = 0
        self.shown_at = 0.0

    def show(self, stage: Stage, message: str | None) -> None:
        """Print a stage, and the closing message if it is the last."""
        if self.lines == 0:
            head = f"{'stage':>7} {'seconds':>9} {'gap':>10} {'objective':>20} {'steps':>12}"
            print(head + "".join(f" {name:>16}" for name in stage.details), file=sys.stderr)
        if message or self.lines < FIRST_STAGES or stage.time - self.shown_at >= INTERVAL:
            print(
                f"{stage.index:7d} {stage.time:9.3f} {stage.gap:10.3e} {stage.objective:20.12g} "
                f"{stage.nit:12d}" + "".join(f" {value:16.9g}" for value in stage.details.values()),
                file=sys.stderr,
            )
            self.lines += 1
            self.shown_at = stage.time
        if message:
            print(message, file=sys.stderr)
