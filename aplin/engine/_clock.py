"""The time limit and Ctrl-C, as one question that running work can ask."""

import math
import signal
import threading
import time
from typing import Self

#: The cycle asks about this often, in seconds. A question costs about a microsecond.
POLL_SECONDS = 0.01
#: The most visits between questions, in case cheap visits are followed by dear ones.
MAX_STRIDE = 4096


class Clock:
    """Inside `with`, a first Ctrl-C only sets `interrupted`; a second raises as usual."""

    def __init__(self, time_limit: float | None) -> None:
        self.started = self._polled = time.perf_counter()
        self.deadline = self.started + (math.inf if time_limit is None else time_limit)
        self.interrupted = False
        self._listening = False

    def __enter__(self) -> Self:
        in_main = threading.current_thread() is threading.main_thread()
        if in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._on_interrupt)
            self._listening = True
        return self

    def __exit__(self, *error: object) -> None:
        if self._listening:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _on_interrupt(self, *signal_and_frame: object) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def expired(self) -> bool:
        return self.interrupted or time.perf_counter() >= self.deadline

    def poll(self, stride: int) -> int:
        """Answer the cycle after `stride` visits: 0 to stop, or the visits until it asks again."""
        if self.expired():
            return 0
        now = time.perf_counter()
        spent, self._polled = now - self._polled, now
        return max(1, min(4 * stride, MAX_STRIDE, int(stride * POLL_SECONDS / (spent + 1e-9))))
