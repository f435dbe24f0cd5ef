"""Shards of a problem, and the pool that prices them on one thread or several."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

Answer = TypeVar("Answer")


class Deferred:
    """A shard that is built where it is priced, as `build(*args)`.

    On a cluster, `args` may hold Dask futures or delayed objects. The shard is built again if its
    worker dies, so `build` must give the same shard every time.
    """

    def __init__(self, build: Callable[..., Any], *args: Any) -> None:
        self.build = build
        self.args = args


class Pool:
    """Holds a problem's shards, and runs a function on each.

    A shard is any picklable object. It may keep what speeds up the next call, such as trees or
    bases, but must answer correctly without: on a cluster it is a copy that can be lost at any
    time. Threads share the shards, so the work in them should release the GIL.
    """

    #: Whether requests and answers cross a network, so that arrays in them are copies.
    remote = False

    def __init__(self, shards: Sequence[Any], n_jobs: int | None = None) -> None:
        self._shards = [s.build(*s.args) if isinstance(s, Deferred) else s for s in shards]
        self._helpers = min(count_threads(n_jobs), len(shards)) - 1
        # Threads last for one solve: a pool kept for the process would be dead after a fork.
        self._threads = ThreadPoolExecutor(self._helpers, "aplin") if self._helpers > 0 else None

    def __len__(self) -> int:
        return len(self._shards)

    def map(self, function: Callable[[Any, Any], Answer], requests: Sequence[Any]) -> list[Answer]:
        """Return `function(shard, request)` for each shard and its request, in their order."""
        self._check(requests)
        if self._threads is None:
            return list(map(function, self._shards, requests))
        answers: list[Any] = [None] * len(self)
        errors: dict[int, Exception] = {}
        waiting = deque(range(len(self)))

        def work() -> None:
            with contextlib.suppress(IndexError):  # No shard is left.
                while not errors:
                    k = waiting.popleft()
                    try:
                        answers[k] = function(self._shards[k], requests[k])
                    except Exception as error:
                        errors[k] = error

        # The caller works too, and each thread takes shard after shard: waking a thread for every
        # answer costs more than a small shard does.
        helpers = [self._threads.submit(work) for _ in range(self._helpers)]
        try:
            work()
        finally:
            waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        if errors:
            raise errors[min(errors)]  # The one that a single thread would have met.
        return answers

    def _check(self, requests: Sequence[Any]) -> None:
        if len(requests) != len(self):
            raise ValueError(f"{len(requests)} requests for {len(self)} shards: give one for each")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._threads:
            self._threads.shutdown(cancel_futures=True)


def count_threads(n_jobs: int | None) -> int:
    """Read `n_jobs` as scikit-learn does: None is 1, -1 is every core, -2 all but one."""
    if n_jobs is None:
        return 1
    if n_jobs > 0:
        return n_jobs
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return max(1, cores + 1 + n_jobs)


def open_pool(shards: Sequence[Any], n_jobs: int | None, client: Any) -> Pool:
    if client is None:
        return Pool(shards, n_jobs)
    from ._dask import DaskPool

    return DaskPool(shards, client)
