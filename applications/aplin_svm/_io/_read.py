"""Sets from CSV and LIBSVM files, with a row for each point."""

import dataclasses
import os
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aplin import InputError
from aplin.shell import Table, read_table, read_text

from .._estimators._tables import MERGES, group_rows, merge_labels, mixed_rows
from .._model._checks import check_choice
from .._model._sets import MAX_VALUE, Matrix, Sets, as_sets
from ._libsvm import looks_like_libsvm, parse_libsvm

SET_NAMES = ("set", "set_id", "bag", "bag_id")
LABEL_NAMES = ("label", "class", "target")

Column = str | int | None


@dataclass(frozen=True, kw_only=True)
class Request:
    """How the user wants a file read: the keywords of `read_sets`."""

    set_column: Column = None
    label_column: Column = None
    ignore: Sequence[str | int] = ()
    set_pattern: str | None = None
    merge: str | None = None
    format: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: str | None = None


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What a training file looked like, so that later files can be read the same way."""

    n_features: int
    features: list[str] | None = None  # Their names.
    n_columns: int = 0  # Of the table; 0 if there was none.
    roles: dict[str, list[int]] = dataclasses.field(default_factory=dict)  # set, label, ignore
    header: list[str] | None = None
    set_pattern: str | None = None
    first_index: int = 1  # Of a LIBSVM file.


@dataclass(frozen=True)
class Data:
    sets: Sets
    labels: np.ndarray | None
    ids: np.ndarray
    layout: Layout


def read_sets(
    path: str | os.PathLike[str],
    *,
    set_column: Column = None,
    label_column: Column = None,
    ignore: Sequence[str | int] = (),
    set_pattern: str | None = None,
    merge: str | None = None,
    format: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[list[Any], np.ndarray | None, np.ndarray]:
    """Read a table or a LIBSVM file with a row for each point. Return `(sets, labels, ids)`.

    The sets are DataFrames if there is a header, sparse matrices for LIBSVM, and otherwise arrays.
    Ids are text as typed; so are labels, unless all are plain integers. A column is given by its
    name, or its position from 1; −1 is the last, and 0 is none.

    Args:
        set_column: By default, one named set, set_id, bag or bag_id; without, each row is a set.
            In a LIBSVM file, `qid` names the set.
        label_column: By default, one named label, class or target; without, the labels are None.
        ignore: Columns that are no features.
        set_pattern: A regular expression for the whole id, whose first group names the set.
        merge: As for `group_sets`.
        format: "csv" or "libsvm". By default the content decides.
        header, encoding, decimal: As for `aplin.shell.read_table`.
    """
    data = read_data(path, Request(**{k: v for k, v in locals().items() if k != "path"}))
    points = data.sets.points
    if data.sets.names is not None:
        import pandas as pd

        points = pd.DataFrame(points, columns=data.sets.names)
    return data.sets.split(points), data.labels, data.ids


def read_data(path: Any, request: Request, known: Layout | None = None) -> Data:
    """Read a file; with `known`, as one to predict on, whose features must be the model's."""
    if request.format is not None:
        check_choice("format", request.format, ("csv", "libsvm"))
    if request.merge is not None:
        check_choice("merge", request.merge, MERGES)
    if request.format == "libsvm" or not (request.format or str(path).lower().endswith(".csv")):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UnicodeWarning)  # The table reader says it again.
            text = read_text(path, encoding=request.encoding)
        if request.format or looks_like_libsvm(text):
            return _read_libsvm(path, text, request, known)
    return _read_csv(path, request, known)


def _read_libsvm(path: Any, text: str, request: Request, known: Layout | None) -> Data:
    if request.set_column or request.label_column or request.ignore:
        raise InputError(f"{path} is a LIBSVM file, which has no columns to choose: name none")
    points = parse_libsvm(path, text, (known.first_index, known.n_features) if known else None)

    def error(row: int, role: str, complaint: str) -> InputError:
        return InputError(f"{path}, line {points.lines[row]}, column 1: {complaint}")

    ids, labels = (
        [cell or "" for cell in cells] if any(cells) else None
        for cells in (points.ids, points.labels)
    )
    layout = Layout(
        n_features=points.matrix.shape[1],
        first_index=points.first_index,
        set_pattern=request.set_pattern or (known.set_pattern if known else None),
    )
    return _group(points.matrix, ids, labels, layout, request.merge, error)


def _read_csv(path: Any, request: Request, known: Layout | None) -> Data:
    asked = (request.set_column, request.label_column, *((known and known.features) or ()))
    table = read_table(
        path,
        header=request.header,
        expect=[*SET_NAMES, *LABEL_NAMES, *(name for name in asked if isinstance(name, str))],
        encoding=request.encoding,
        decimal=request.decimal,
    )
    if len(table) == 0:
        raise InputError(f"{path} has a header but no rows: add a row for each point")
    roles = {
        "set": _role(table, request.set_column, "set", SET_NAMES, known),
        "label": _role(table, request.label_column, "label", LABEL_NAMES, known),
        "ignore": [k for column in request.ignore for k in _locate(table, column)]
        + _role(table, None, "ignore", (), known),
    }
    if roles["set"] and roles["set"] == roles["label"]:
        raise table.error(0, roles["set"][0], "it is both set and label. Choose two columns")
    columns = _features(table, {k for taken in roles.values() for k in taken}, known)
    try:
        matrix = table.numbers(columns)
    except InputError as fault:
        raise InputError(f"{fault}, or leave the column out with --ignore") from None
    if (large := ~(np.abs(matrix) <= MAX_VALUE)).any():
        row, k = np.argwhere(large)[0]
        raise table.error(row, columns[k], f"{matrix[row, k]} is too large. Give a finite number")
    layout = Layout(
        n_features=len(columns),
        features=table.names and [table.names[k] for k in columns],
        n_columns=table.width,
        roles=roles,
        header=table.names,
        set_pattern=request.set_pattern or (known.set_pattern if known else None),
    )
    ids, labels = (table.text(roles[role][0]) if roles[role] else None for role in ("set", "label"))

    def error(row: int, role: str, complaint: str) -> InputError:
        return table.error(row, roles[role][0], complaint)

    return _group(matrix, ids, labels, layout, request.merge, error)


def _locate(table: Table, column: str | int) -> list[int]:
    if isinstance(column, str):
        if table.find(column) is not None or not re.fullmatch(r"-?[0-9]{1,9}", column):
            return [table.column(column)]
        column = int(column)
    if not isinstance(column, int | np.integer) or abs(column) > table.width:
        raise InputError(
            f"{table.path} has no column {column!r}: give a name, or a position from 1 to "
            f"{table.width}"
        )
    return [int(column - (column > 0)) % table.width] if column else []


def _role(
    table: Table, asked: Column, role: str, usual: Sequence[str], known: Layout | None
) -> list[int]:
    """Return the columns with a role: as asked for, as in the training file, or by a usual name."""
    if asked is not None:
        return _locate(table, asked)
    found = [table.find(*usual)]
    if known and known.n_columns:
        earlier = known.roles[role]
        if known.header and table.names:
            found = [table.find(known.header[k]) for k in earlier]
        elif known.n_columns == table.width:
            found = list(earlier)
        if role == "set" and earlier and found == [None]:
            raise InputError(
                f"{table.path} lacks the set column of the training file: choose one with --set, "
                "or give --set 0 if each row is a set"
            )
    return [k for k in found if k is not None]


def _features(table: Table, taken: set[int], known: Layout | None) -> list[int]:
    columns = [k for k in range(table.width) if k not in taken]
    if known and known.features and table.names:
        matched = [table.column(name) for name in known.features]
        if spare := [table.names[k] for k in sorted(set(columns) - set(matched))]:
            message = f"{table.path}: the model does not use the columns {spare!r:.200}"
            warnings.warn(message, UserWarning, stacklevel=2)
        return matched
    if known and len(columns) != known.n_features:
        raise InputError(
            f"{table.path} has {len(columns)} feature columns, but the model has "
            f"{known.n_features}: name the other columns with --set, --label and --ignore"
        )
    if not columns:
        raise InputError(f"{table.path} has no column left for features: check its delimiter")
    seen: set[str] = set()
    for k in columns if table.names else ():
        name = (table.names or [])[k]
        if not name or name in seen:  # As is the row index that pandas and R write.
            raise table.error(0, k, "the column has no name of its own. Name it, or ignore it")
        seen.add(name)
    return columns


def _group(
    matrix: Matrix,
    ids: list[str] | None,
    labels: list[str] | None,
    layout: Layout,
    merge: str | None,
    error: Callable[[int, str, str], InputError],
) -> Data:
    labels = labels if labels and any(labels) else None  # A column that awaits predictions.
    for role, cells in (("set", ids), ("label", labels)):
        if cells and "" in cells:
            raise error(cells.index(""), role, f"the {role} is missing. Fill it in")
    if ids and layout.set_pattern:
        ids = _shorten(ids, layout.set_pattern, error)
    ids = ids or [str(row + 1) for row in range(matrix.shape[0])]
    order, starts, names = group_rows(np.array(ids, dtype=object))
    merged = None
    if labels:
        column = _typed(labels)[order]
        if merge is None and len(mixed := mixed_rows(column, starts)):
            row = order[mixed[0]]
            before = labels[ids.index(ids[row])]
            raise error(
                row,
                "label",
                f"set {ids[row]!r} has the label {labels[row]!r} here, but {before!r} before. "
                f"Give it one, or merge them with --merge {'|'.join(MERGES)}",
            )
        key = label_order(column)
        rules = {"max": lambda own: max(own, key=key), "min": lambda own: min(own, key=key)}
        merged = merge_labels(column, starts, names, rules.get(merge or "", merge))
    in_order = bool((np.diff(order) > 0).all())
    points = as_sets(matrix if in_order else matrix[order]).points
    features = None if layout.features is None else np.array(layout.features, dtype=object)
    return Data(Sets(points, starts, features), merged, names, layout)


def _shorten(
    ids: list[str], pattern: str, error: Callable[[int, str, str], InputError]
) -> list[str]:
    try:
        expression = re.compile(pattern)
    except re.error as fault:
        raise InputError(f"the set pattern {pattern!r} is faulty ({fault}): correct it") from None
    if expression.groups == 0:
        raise InputError(f"the set pattern {pattern!r} has no group: put the set's part in ( )")
    short = [(found and found[1]) or "" for found in map(expression.fullmatch, ids)]
    if "" in short:
        row = short.index("")
        raise error(row, "set", f"{ids[row]!r:.60} does not match {pattern!r}. Correct either")
    return short


def _typed(labels: list[str]) -> np.ndarray:
    """Return integers if they would be written back the same, or else the text."""
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in set(labels)):
        return np.array(labels, dtype=np.int64)
    return np.array(labels, dtype=object)


def label_order(labels: np.ndarray) -> Callable[[Any], Any]:
    """Return `float` if all labels are numbers, by which "+1" is above "-1", or else `str`."""
    try:
        return float if np.isfinite([float(label) for label in set(labels.tolist())]).all() else str
    except ValueError:
        return str
