"""One time limit and one Ctrl-C for a series of fits."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from aplin import Checkpoint
from aplin.engine import Options

Item = TypeVar("Item")


def time_left(options: Options, began: float) -> Options:
    """Return the options with the time since `began` taken off their limit."""
    if options.time_limit is None:
        return options
    left = max(0.0, options.time_limit - (time.perf_counter() - began))
    return dataclasses.replace(options, time_limit=left)


def fit_in_turn(
    items: Iterable[Item], fit: Callable[[Item, Options], Any], options: Options, began: float
) -> list[Any]:
    """Fit a model for each item, up to the first that is interrupted or runs out of time.

    Each gets a checkpoint of its own, with its index after the name.
    """
    models: list[Any] = []
    for index, item in enumerate(items):
        own = time_left(options, began)
        if isinstance(saving := options.checkpoint, Checkpoint):
            path = Path(saving.path).with_name(f"{Path(saving.path).name}.{index}")
            own = dataclasses.replace(own, checkpoint=Checkpoint(path, saving.every))
        # The engine hears Ctrl-C only while it runs. Between solves it arrives as an exception.
        with contextlib.suppress(*[KeyboardInterrupt] if models else []):
            models.append(fit(item, own))
        if len(models) == index or models[-1].status_ in ("interrupted", "time_limit"):
            break
    return models
