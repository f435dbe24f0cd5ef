"""A pool whose shards live on Dask workers.

Shards are the results of ordinary tasks, never scattered data or actors, so the scheduler makes
them again when a worker dies. The state of the solve stays on the client.
"""

import pickle
import threading
import uuid
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._errors import InputError, import_extra
from ._pool import Answer, Deferred, Pool

#: Shards sent from the client are packed into this many tasks for each worker thread: a task costs
#: about a millisecond of the scheduler's time, and a second one evens out the load.
TASKS_PER_THREAD = 2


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


class DaskPool(Pool):
    remote = True

    def __init__(self, shards: Sequence[Any], client: Any) -> None:
        distributed = import_extra("distributed", "dask", "client=")
        if not isinstance(client, distributed.Client):
            raise InputError(
                f"client is a {type(client).__name__}: pass a distributed.Client, or None"
            )
        self._client = client
        self._size = len(shards)
        self._batches: list[tuple[list[int], Any]] = []
        ready = [k for k, shard in enumerate(shards) if not isinstance(shard, Deferred)]
        tasks = TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))
        with warnings.catch_warnings():
            # The scheduler keeps the shards on purpose: that is what outlives a worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            for members in np.array_split(ready, min(tasks, len(ready))) if ready else ():
                packed = distributed.protocol.pickle.dumps([shards[k] for k in members])
                self._batches.append((members.tolist(), self._submit(_unpack, _Parcel(packed))))
            for k, shard in enumerate(shards):
                if isinstance(shard, Deferred):
                    args = [self._as_future(arg) for arg in shard.args]
                    self._batches.append(([k], self._submit(_build, _Parcel(shard.build), *args)))

    def _as_future(self, arg: Any) -> Any:
        return self._client.compute(arg) if hasattr(arg, "__dask_graph__") else arg

    def _submit(self, task: Callable[..., Any], *args: Any) -> Any:
        key = f"aplin{task.__name__}-{uuid.uuid4().hex}"
        return self._client.submit(task, *args, key=key)

    def __len__(self) -> int:
        return self._size

    def map(self, function: Callable[[Any, Any], Answer], requests: Sequence[Any]) -> list[Answer]:
        self._check(requests)
        calls = [
            self._submit(_run, batch, _Parcel((function, [requests[k] for k in members])))
            for members, batch in self._batches
        ]
        answers: list[Any] = [None] * self._size
        for (members, _), found in zip(self._batches, self._client.gather(calls)):
            for k, answer in zip(members, found):
                answers[k] = answer
        return answers

    def __exit__(self, *error: object) -> None:
        self._batches.clear()
