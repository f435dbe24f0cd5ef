"""Checkpoints: the state of a solve on disk, tied to its problem by a fingerprint."""

import hashlib
import os
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import check_number
from .._errors import InputError
from ._archive import read_archive, write_archive
from ._atomic import check_writable

if TYPE_CHECKING:
    from ..engine._protocol import Problem

KIND = "aplin checkpoint"
VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    """Where and how often a solve saves its state. If the file exists, the solve resumes from it.

    Attributes:
        path: The file. It is replaced atomically, and written once more when the solve ends.
        every: Seconds between saves. A save waits for the end of the running stage.
    """

    path: str | os.PathLike[str]
    every: float = 60.0

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise InputError(f"checkpoint is {self.path!r}: give a path or an aplin.Checkpoint")
        check_number("the checkpoint interval", self.every, low=0)


def fingerprint(parts: Iterable[Any]) -> str:
    """Digest strings, numbers and arrays by value, whatever their width, order or byte order."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            digest.update(f"text {len(part)} {part}".encode())
            continue
        array = np.atleast_1d(part)
        digest.update(f"array {array.shape}".encode())
        rows = max(1, 2**20 * len(array) // max(1, array.size))  # Bounds the converted copy.
        for first in range(0, len(array), rows):
            digest.update(np.ascontiguousarray(array[first : first + rows], dtype="<f8").data)
    return digest.hexdigest()


class Keeper:
    """Saves and restores one problem."""

    def __init__(self, checkpoint: Checkpoint, problem: "Problem", parts: Iterable[Any]) -> None:
        check_writable(checkpoint.path)
        self.checkpoint = checkpoint
        self.problem = problem
        self.fingerprint = fingerprint(parts)
        self.saved_at = time.monotonic()

    def load(self) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
        """Return the header and the problem's state, or None if there is no file yet."""
        path, problem = self.checkpoint.path, self.problem
        if not os.path.exists(path):
            return None
        header, state = read_archive(path, KIND, VERSION)
        if header.get("problem") == problem.name and header["state_version"] > problem.version:
            raise InputError(
                f"{path} holds a newer version of the {problem.name} state "
                f"({header['state_version']}; this release reads up to {problem.version}): "
                "upgrade aplin to resume from it"
            )
        if (header.get("problem"), header.get("fingerprint")) != (problem.name, self.fingerprint):
            raise InputError(
                f"{path} is the checkpoint of another problem (of kind {header.get('problem')}, "
                "with other data or settings): remove it, or choose another path"
            )
        return header, state

    def is_due(self) -> bool:
        return time.monotonic() - self.saved_at >= self.checkpoint.every

    def save(self, progress: dict[str, Any]) -> None:
        header = {
            "problem": self.problem.name,
            "state_version": self.problem.version,
            "fingerprint": self.fingerprint,
            "progress": progress,
        }
        try:
            write_archive(self.checkpoint.path, KIND, VERSION, header, self.problem.state())
        except (OSError, InputError) as error:  # A full disk should not cost the solve as well.
            warnings.warn(
                f"{self.checkpoint.path} could not be written ({error}). The solve goes on, and "
                "any earlier checkpoint is unchanged",
                RuntimeWarning,
                stacklevel=2,
            )
        self.saved_at = time.monotonic()
