"""Dask collections of sets: their partitions, checked where they lie."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aplin import InputError
from aplin.runtime import import_extra

from ._sets import Sets, as_sets, stack, starts_of


class Summary(NamedTuple):
    sizes: np.ndarray
    width: int
    names: np.ndarray | None


def _is_lazy(thing: Any) -> bool:
    return type(thing).__module__.partition(".")[0] in ("dask", "distributed", "dask_expr")


def is_collection(X: Any) -> bool:
    return _is_lazy(X[0] if isinstance(X, list | tuple) and X else X)


def _partitions(X: Any) -> list[Any]:
    if isinstance(X, list | tuple):
        return list(X)
    if hasattr(X, "rechunk"):  # A partition must hold whole sets.
        return list(X.rechunk(dict.fromkeys(range(1, X.ndim), -1)).to_delayed().ravel())
    return list(X.to_delayed()) if hasattr(X, "to_delayed") else [X]


def _pack(partition: Any, index: int) -> Sets | InputError | None:
    """Bad input is returned, not raised, which would fill the workers' logs with tracebacks."""
    if not hasattr(partition, "__len__") and not hasattr(partition, "shape"):
        partition = list(partition)
    if (partition.shape[0] if hasattr(partition, "shape") else len(partition)) == 0:
        return None
    try:
        return as_sets(partition)
    except InputError as error:
        return InputError(f"partition {index}: {error}")


def _apply(function: Callable[[Sets], Any], packed: Sets | InputError | None) -> Any:
    return function(packed) if isinstance(packed, Sets) else packed


def _summarise(sets: Sets) -> Summary:
    return Summary(sets.sizes, sets.width, sets.names)


def _check_client(client: Any) -> None:
    if not isinstance(client, import_extra("distributed", "dask", "client=").Client):
        raise InputError(f"client is a {type(client).__name__}: pass a distributed.Client, or None")


class Collection:
    """With a client, the partitions are packed on its workers, and stay there."""

    def __init__(self, X: Any, client: Any) -> None:
        self._dask = import_extra("dask", "dask", "a Dask collection")
        self._client = client
        self.parts = [self._dask.delayed(_pack)(part, k) for k, part in enumerate(_partitions(X))]
        if client is not None:
            _check_client(client)
            self.parts = client.compute(self.parts)

    def map(self, function: Callable[[Sets], Any]) -> list[Any]:
        """Return the function's value on each partition, and forget the empty ones."""
        if self._client is None:
            calls = [self._dask.delayed(_apply)(function, part) for part in self.parts]
            answers = self._dask.compute(*calls)
        else:
            calls = [self._client.submit(_apply, function, part, pure=False) for part in self.parts]
            answers = self._client.gather(calls)
        for answer in answers:
            if isinstance(answer, InputError):
                raise answer
        self.parts = [part for part, answer in zip(self.parts, answers) if answer is not None]
        if not self.parts:
            raise InputError("X holds 0 sample(s): give at least one set")
        return [answer for answer in answers if answer is not None]

    def summarise(self) -> list[Summary]:
        return _check_alike(self.map(_summarise))

    def collect(self) -> Sets:
        """Bring all sets into this process."""
        parts = self.map(as_sets)
        summaries = _check_alike([_summarise(part) for part in parts])
        starts = starts_of(np.concatenate([summary.sizes for summary in summaries]))
        return Sets(stack([part.points for part in parts]), starts, summaries[0].names)


def _check_alike(summaries: list[Summary]) -> list[Summary]:
    index, first = 0, summaries[0]
    for summary in summaries:
        if summary.width != first.width or not np.array_equal(summary.names, first.names):  # type: ignore[arg-type]
            raise InputError(
                f"set {index} has {summary.width} features, which are not the {first.width} of set "
                "0: give all points the same features in the same order"
            )
        index += len(summary.sizes)
    return summaries
