"""LIBSVM files: `label [qid:set] index:value ...` for each point."""

import re
import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse

from aplin import InputError

from .._model._sets import MAX_FEATURES, MAX_VALUE, starts_of

#: Lines converted at a time, which bounds the memory of their tokens.
BATCH = 10_000
#: Lines looked at to tell a LIBSVM file from a table.
SNIFFED = 20

# The quantifiers are possessive, so that a bad line fails in linear time.
_NUMBER = r"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+"
_PAIR = rf"\d++:{_NUMBER}(?!\S)"
_LINE = re.compile(
    rf"\s*+(?:({_NUMBER})(?!\S))?+\s*+(?:qid:(\S++))?+((?:\s*+{_PAIR})*+)\s*+", re.ASCII
)


class Points(NamedTuple):
    matrix: sparse.csr_array
    labels: list[str | None]
    ids: list[str | None]
    lines: list[int]
    first_index: int  # The index of column 0.


def looks_like_libsvm(text: str) -> bool:
    lines = (line for line in text[:100_000].split("\n") if not line.lstrip().startswith("#"))
    pattern = re.compile(r"\s*+(?:[-+]?+[\d.,]++\s++)?(?:qid:\S++\s++)?\d++:[-+.,\deE]++(?!\S)")
    return any(pattern.match(line) for line, _ in zip(filter(str.strip, lines), range(SNIFFED)))


def parse_libsvm(path: object, text: str, columns: tuple[int, int] | None = None) -> Points:
    """Parse a file. `columns` are a model's first index and width; by default the file decides."""
    labels, ids, lines, bodies = [], [], [], []
    for number, line in enumerate(text.replace("\u00a0", " ").split("\n"), 1):
        line = line.partition("#")[0]
        if not line.strip():
            continue
        found = _LINE.fullmatch(line)
        if found is None:
            raise _malformed(path, number, line)
        labels.append(found[1] and _label(found[1]))
        ids.append(found[2])
        bodies.append(found[3])
        lines.append(number)
    if not lines:
        raise InputError(f"{path} is empty: give a file with at least one point")
    starts = starts_of([body.count(":") for body in bodies])
    batches = (" ".join(bodies[k : k + BATCH]) for k in range(0, len(bodies), BATCH))
    numbers = [np.array(batch.replace(":", " ").split(), np.float64) for batch in batches]
    indices, values = np.concatenate(numbers).reshape(-1, 2).T

    def refuse(bad: np.ndarray, complaint: str) -> None:
        if bad.any():
            row = np.searchsorted(starts, bad.argmax(), side="right") - 1
            line = text.split("\n")[lines[row] - 1].partition("#")[0]
            tokens = [token for token in re.finditer(r"\S+:\S+", line) if token[0][:4] != "qid:"]
            token = tokens[bad.argmax() - starts[row]]
            place = f"{path}, line {lines[row]}, column {token.start() + 1}"
            raise InputError(f"{place}: {token[0]!r:.60} {complaint}")

    refuse(
        indices >= MAX_FEATURES,
        f"has an index above the limit of {MAX_FEATURES - 1:,}. Renumber the features",
    )
    refuse(~(np.abs(values) <= MAX_VALUE), f"is larger than {MAX_VALUE:g}. Scale the feature")
    rows = np.repeat(np.arange(len(lines)), np.diff(starts))
    indices = indices.astype(np.int32)
    refuse(_repeats(rows, indices), "repeats an index of its line. Keep one of them")
    first_index = int(indices.min(initial=1) > 0)
    first_index, width = columns or (first_index, int(indices.max(initial=1)) + 1 - first_index)
    known = (indices >= first_index) & (indices < first_index + width)
    if not known.all():
        warnings.warn(
            f"{path}, line {lines[rows[known.argmin()]]}: feature {indices[known.argmin()]} was "
            f"not in the training data. It is left out, as are all such values ({(~known).sum()})",
            UserWarning,
            stacklevel=2,
        )
    entries = values[known], (rows[known], indices[known] - first_index)
    return Points(sparse.csr_array(entries, (len(lines), width)), labels, ids, lines, first_index)


def _label(text: str) -> str:
    """Labels are numbers here, so +1, 1 and 1.0 are one class."""
    return repr(float(text) + 0.0).removesuffix(".0")


def _repeats(rows: np.ndarray, indices: np.ndarray) -> np.ndarray:
    keys, repeated = rows * MAX_FEATURES + indices, np.zeros(len(rows), bool)
    if not (np.diff(keys) > 0).all():
        order = np.argsort(keys, kind="stable")
        repeated[order[1:]] = np.diff(keys[order]) == 0
    return repeated


def _malformed(path: object, number: int, line: str) -> InputError:
    good = _LINE.match(line)
    column = good.end() if good else 0
    token = (line[column:].split(" ") or [""])[0]
    remedy = "Write a numeric label, optionally qid:SET, and then index:value pairs"
    if "," in token:
        remedy = "Use a decimal point, and give one label a line"
    return InputError(
        f"{path}, line {number}, column {column + 1}: {token!r:.60} is not LIBSVM data. {remedy}"
    )
