"""The solution of a block LP, and its file."""

import dataclasses
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from aplin import InputError, Result, Stage
from aplin.shell import read_archive, write_archive

KIND = "aplin block LP solution"
VERSION = 1
ARRAYS = ("x", "prices", "farkas", "ray")


class Labels(NamedTuple):
    """What a solution keeps of its model."""

    columns: tuple[str, ...] | None
    linking_rows: tuple[str, ...] | None
    column_blocks: np.ndarray
    blocks: tuple[Any, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution(Result):
    """A point, and how far from optimal it can be. Values are in the model's own sense.

    Attributes:
        x: In the model's column order. NaN if a block is empty.
        objective: At x. With `tau`, it includes the penalty.
        bound: The optimum is no better than this, however the solve ended. It is infinite until
            prices are found at which every block is bounded.
        violation: The most by which x breaks a row, relative to that row's bound.
        prices: For each linking row, the rise of the optimum for each unit that its bound rises.
            They are the prices that give `bound`.
        tau: The penalty parameter, if it was fixed.
        farkas: If the linking rows are infeasible, weights f such that f·(their activity), for any
            points of the blocks, exceeds f·s for every s within their bounds. Otherwise None.
        ray: If the LP is unbounded, a direction from x in which it is. Otherwise None.
    """

    x: np.ndarray = field(repr=False)
    objective: float
    bound: float
    violation: float
    prices: np.ndarray = field(repr=False)
    tau: float | None = field(repr=False)
    farkas: np.ndarray | None = field(repr=False)
    ray: np.ndarray | None = field(repr=False)
    _labels: Labels = field(repr=False)

    @cached_property
    def by_name(self) -> dict[Any, float]:
        """x by the columns' names, or by their positions if they have none."""
        return dict(zip(self._labels.columns or range(len(self.x)), self.x.tolist()))

    @cached_property
    def by_block(self) -> dict[Any, np.ndarray]:
        """x by the blocks' names, without the columns that are in no block or in several."""
        blocks, names = self._labels.column_blocks, self._labels.blocks
        order = np.argsort(blocks, kind="stable")
        starts = np.searchsorted(blocks[order], np.arange(len(names)))
        return dict(zip(names, np.split(self.x[order], starts)[1:]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file, for `Solution.load`."""
        header = {part.name: getattr(self, part.name) for part in dataclasses.fields(self)}
        arrays = {name: array for name in ARRAYS if (array := header.pop(name)) is not None}
        labels = header.pop("_labels")._asdict()
        arrays["column_blocks"] = labels.pop("column_blocks")
        header["history"] = [dataclasses.asdict(stage) for stage in self.history]
        write_archive(path, KIND, VERSION, header | {"labels": labels}, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        header, arrays = read_archive(path, KIND, VERSION)
        try:
            del header["kind"], header["version"]
            names = {key: each and tuple(each) for key, each in header.pop("labels").items()}
            labels = Labels(column_blocks=arrays["column_blocks"].astype(np.int64), **names)
            header["history"] = [Stage(**stage) for stage in header["history"]]
            header |= {
                name: arrays[name].astype(float) if name in arrays else None for name in ARRAYS
            }
            width = len(labels.columns or labels.column_blocks)
            if header["x"].shape != (width,) or header["prices"].ndim != 1:
                raise ValueError("x or the prices have the wrong shape")
            return cls(**header, _labels=labels)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{path} holds a damaged solution ({error}): save it again") from None
