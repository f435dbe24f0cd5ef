"""A pool whose shards live on Dask workers.

Shards are the results of ordinary tasks, never scattered data or actors, so the scheduler makes
them again when a worker dies. The state of the solve stays on the client.
"""

import itertools
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Sequence
from concurrent import futures
from dataclasses import dataclass
from typing import Any

from .._errors import InputError, import_extra
from ._pool import Answer, Deferred, Pool

#: While answers are awaited, the cluster is checked for dead workers this often.
WATCH_SECONDS = 0.25
#: How long a cluster may be without any worker.
WORKER_WAIT_SECONDS = 120
#: A shard that kills every worker that it meets must not do so for ever.
MAX_ATTEMPTS = 6


class _Batch:
    """The shards that one task prices. Dask cannot look inside, so it leaves them as they are."""

    def __init__(self, shards: list[Any], origin: tuple[Any, ...]) -> None:
        self.shards = shards
        self.origin = origin
        # A task that is run again after a failure may overlap the first attempt.
        self.lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        # What a shard has gathered, such as a solver object, may not survive a move. Start afresh.
        return self.origin[0], self.origin[1:]


class _Parcel:
    """Keeps Dask from searching requests for keys, and from copying what they share."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unpack(packed: _Parcel) -> _Batch:
    return _Batch(pickle.loads(packed.content), (_unpack, packed))


def _build(build: _Parcel, *args: Any) -> _Batch:
    return _Batch([build.content(*args)], (_build, build, *args))


def _run(batch: _Batch, call: _Parcel) -> list[Any]:
    function, requests = call.content
    with batch.lock:
        return [function(shard, request) for shard, request in zip(batch.shards, requests)]


@dataclass
class _Placed:
    members: list[int]  # Indices of the shards in the batch.
    batch: Any  # Its future.
    home: str | None = None  # The worker that prices it.


class DaskPool(Pool):
    """Pins each batch to one worker, or Dask's work stealing would move shards at every stage."""

    remote = True

    def __init__(self, shards: Sequence[Any], client: Any) -> None:
        self._dask = import_extra("distributed", "dask", "client=")
        if not isinstance(client, self._dask.Client):
            raise InputError(
                f"client is a {type(client).__name__}: pass a distributed.Client, or None"
            )
        self._client = client
        self._size = len(shards)
        self._placed: list[_Placed] = []
        self._workers: dict[str, int] = {}
        self._gatherer = futures.ThreadPoolExecutor(MAX_ATTEMPTS, "aplin")
        if shards:
            self._workers = self._live_workers()
            with warnings.catch_warnings():
                # The scheduler keeps the shards on purpose: that is what outlives a worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                self._send(shards)

    def _live_workers(self) -> dict[str, int]:
        """Return each worker's threads, and wait a while if there is no worker."""
        deadline = time.monotonic() + WORKER_WAIT_SECONDS
        while not (workers := self._client.nthreads()):
            if time.monotonic() > deadline:
                raise InputError(
                    f"the Dask cluster has had no worker for {WORKER_WAIT_SECONDS} s: start one, "
                    "or call client.wait_for_workers(1) first"
                )
            time.sleep(WATCH_SECONDS)
        return workers

    def _send(self, shards: Sequence[Any]) -> None:
        # These tasks are not pinned even loosely: such a task is never run again if its worker dies
        # while the cluster has no other.
        threads = sum(self._workers.values())
        ready = [k for k, shard in enumerate(shards) if not isinstance(shard, Deferred)]
        # Dealt like cards, since neighbouring shards tend to be alike in cost.
        for members in filter(None, (ready[k::threads] for k in range(threads))):
            packed = _Parcel(self._dask.protocol.pickle.dumps([shards[k] for k in members]))
            self._placed.append(_Placed(members, self._submit(_unpack, packed)))
        for k, shard in enumerate(shards):
            if isinstance(shard, Deferred):
                args = [self._as_future(arg) for arg in shard.args]
                self._placed.append(_Placed([k], self._submit(_build, _Parcel(shard.build), *args)))
        batches = [placed.batch for placed in self._placed]
        with self._client.as_current():
            self._dask.wait(batches)  # A batch that failed raises its error at the first call.
        holders = self._client.who_has(batches)
        for placed in self._placed:
            placed.home = next(iter(holders.get(placed.batch.key, ())), None)
        self._share_out()

    def _as_future(self, arg: Any) -> Any:
        is_lazy = hasattr(arg, "__dask_graph__") and not isinstance(arg, self._dask.Future)
        return self._client.compute(arg) if is_lazy else arg

    def _submit(self, task: Callable[..., Any], *args: Any, **place: Any) -> Any:
        key = f"aplin{task.__name__}-{uuid.uuid4().hex}"
        return self._client.submit(task, *args, key=key, **place)

    def _share_out(self) -> None:
        """Move as few batches as will give every live worker its share."""
        workers = self._workers
        threads = sum(workers.values())
        load = dict.fromkeys(workers, 0)
        homeless = []
        for placed in self._placed:
            home = placed.home
            if home in workers and load[home] < len(self._placed) * workers[home] / threads:
                load[home] += 1
            else:
                homeless.append(placed)
        for placed in homeless:
            placed.home = min(workers, key=lambda worker: load[worker] / workers[worker])
            load[placed.home] += 1

    def _follow_cluster(self) -> None:
        workers = self._live_workers()
        if workers != self._workers:
            self._workers = workers
            self._share_out()

    def __len__(self) -> int:
        return self._size

    def map(self, function: Callable[[Any, Any], Answer], requests: Sequence[Any]) -> list[Answer]:
        self._check(requests)
        if not self._placed:
            return []
        parcels = [_Parcel((function, [requests[k] for k in p.members])) for p in self._placed]
        for _ in range(MAX_ATTEMPTS):
            self._follow_cluster()
            if (found := self._attempt(parcels)) is not None:
                order = itertools.chain.from_iterable(placed.members for placed in self._placed)
                answers = dict(zip(order, itertools.chain.from_iterable(found)))
                return [answers[k] for k in range(self._size)]
        raise RuntimeError(
            f"a Dask worker died in each of {MAX_ATTEMPTS} attempts at one pricing: see the "
            "workers' logs, and give them more memory or smaller shards"
        )

    def _attempt(self, parcels: list[_Parcel]) -> list[list[Any]] | None:
        """Return the answers of each batch, or None if a worker has died."""
        calls = [
            self._submit(_run, placed.batch, parcel, workers=[placed.home])
            for placed, parcel in zip(self._placed, parcels)
        ]
        # A pinned task waits for ever for a dead worker, even one that had answered, so the
        # answers are gathered in the background while this thread watches the cluster.
        gathering = self._gatherer.submit(self._client.gather, calls)
        try:
            while not futures.wait([gathering], WATCH_SECONDS).done:
                live = self._client.nthreads()
                if any(placed.home not in live for placed in self._placed):
                    return None
            return gathering.result()
        finally:
            if not gathering.done():
                self._client.cancel(calls)

    def __exit__(self, *error: object) -> None:
        self._placed = []
        self._gatherer.shutdown(wait=False)
