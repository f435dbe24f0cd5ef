"""Tables of input, whether DataFrames or files, with errors that point at a cell; and ids."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from aplin import InputError
from aplin.shell import Table

WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")
#: A message lists this many of the things at fault.
SHOWN = 5


def id_array(ids: Iterable[Any]) -> np.ndarray:
    """Return ids as int64 if they are all integers, and otherwise as they are."""
    if isinstance(ids, pd.Series | pd.Index):
        ids = ids.to_numpy()
    if isinstance(ids, np.ndarray):
        if ids.dtype.kind == "i" or (ids.dtype.kind == "u" and ids.max(initial=0) < 2**63):
            return ids.astype(np.int64)
        # pandas turns integers into floats in passing, as in a row-wise operation.
        if ids.dtype.kind == "f" and (np.abs(ids) < 2**53).all() and (ids % 1 == 0).all():
            return ids.astype(np.int64)
        ids = ids.tolist()
    values = np.fromiter(ids, dtype=object)
    if pd.api.types.infer_dtype(values, skipna=False) in ("integer", "empty"):
        if all(-(2**63) <= value < 2**63 for value in values):
            return values.astype(np.int64)
    return values


def typed_ids(cells: list[str]) -> np.ndarray:
    """Return a file's ids as integers if every one would be written back as it was typed."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    # pandas writes a column of integers that has blanks as 1.0, 2.0 and so on.
    suffix = ".0" if all(cell.endswith(".0") for cell in distinct) else ""
    digits = [cell.removesuffix(suffix) for cell in distinct]
    if all(map(WHOLE_NUMBER.fullmatch, digits)):
        distinct = np.array(list(map(int, digits)), np.int64)
    return distinct[codes]


def join_ids(*parts: np.ndarray) -> np.ndarray:
    """Concatenate ids. Beside text, integers become the text that a file had for them."""
    if len({part.dtype for part in parts}) > 1 and all(map(_is_plain, parts)):
        return np.concatenate([np.array(list(map(str, part.tolist())), object) for part in parts])
    return np.concatenate(parts)


def _is_plain(ids: np.ndarray) -> bool:
    return ids.dtype != object or pd.api.types.infer_dtype(ids, skipna=False) == "string"


class Ids:
    """Distinct ids in order. An id that is not among them matches one that is written alike."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self._positions = {value: k for k, value in enumerate(values.tolist())}
        self._texts: dict[str, int] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def position(self, value: Any) -> int:
        """Return where the id stands, or −1."""
        try:
            return self._positions[value]
        except TypeError:
            return -1
        except KeyError:
            if self._texts is None:
                self._texts = {str(known): k for known, k in self._positions.items()}
            return self._texts.get(str(value), -1)

    def find(self, values: np.ndarray) -> np.ndarray:
        return np.fromiter(map(self.position, values.tolist()), np.int64, len(values))


def listing(things: Iterable[Any], count: int) -> str:
    """Name the first few of `count` things."""
    names = [str(thing) for thing, _ in zip(things, range(SHOWN))]
    return ", ".join(names) + (f" and {count - len(names):,} more" if count > len(names) else "")


def plural(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def name_key(name: Any) -> str:
    return re.sub(r"[\s_\-]+", "", str(name)).casefold()


class Rows:
    """A DataFrame as input. Columns go by position.

    Args:
        what: Names the table in messages.
        place: Names a cell in messages, from its row and its column's name.
    """

    def __init__(
        self, frame: pd.DataFrame, what: str, place: Callable[[int, str], str] | None = None
    ) -> None:
        self.frame, self.what = frame, what
        self.names = list(frame.columns)
        self.place = place or (lambda row, name: f"{what}, row {frame.index[row]}, column {name}")

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, *names: Any) -> int | None:
        """Return the column with the first of these names, whatever its case and spacing."""
        keys = list(map(name_key, self.names))
        for name in names:
            if self.names.count(name) == 1:
                return self.names.index(name)
            if keys.count(name_key(name)) > 1:
                raise InputError(f"{self.what} has two columns named {name!r}: remove one")
            if name_key(name) in keys:
                return keys.index(name_key(name))
        return None

    def column(self, *names: Any) -> int:
        found = self.find(*names)
        if found is None:
            raise InputError(
                f"{self.what} has no {' or '.join(map(repr, names[:3]))} (it has "
                f"{', '.join(map(str, self.names)) or 'nothing':.300}): add or rename one"
            )
        return found

    def error(self, row: int, column: int, complaint: str) -> InputError:
        return InputError(f"{self.place(row, self.names[column])}: {complaint}")

    def refuse(self, bad: np.ndarray, column: int, remedy: str) -> None:
        """Raise an error at the first `bad` row, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            cell = self.cells(column)[row : row + 1].tolist()[0]
            seen = "the value is missing" if is_blank(cell) else f"{cell!r:.60} is not allowed"
            more = f" ({bad.sum():,} rows are like this)" if bad.sum() > 1 else ""
            raise self.error(row, column, f"{seen}{more}. {remedy}")

    def cells(self, column: int) -> np.ndarray:
        return self.frame.iloc[:, column].to_numpy()

    def values(self, column: int) -> np.ndarray:
        """Return a column that aplin only carries along."""
        return self.cells(column)

    def words(self, column: int) -> np.ndarray:
        """Return a column of keywords in lower case, with "" for a blank."""
        cells = self.cells(column).tolist()
        return np.array(["" if is_blank(c) else str(c).strip().lower() for c in cells], object)

    def ids(self, column: int) -> np.ndarray:
        cells = self.cells(column)
        self.refuse(pd.isna(cells), column, "Fill in the id")
        return id_array(cells)

    def numbers(self, column: int) -> np.ndarray:
        """Return a copy of a column as floats, with NaN for a blank."""
        cells = self.cells(column)
        if cells.dtype.kind in "biuf":
            return cells.astype(float)
        numbers = [np.nan if is_blank(cell) else as_float(cell) for cell in cells.tolist()]
        self.refuse(np.array([number is None for number in numbers], bool), column, "Give a number")
        return np.array(numbers, float)


class FileRows(Rows):
    """A file as input."""

    def __init__(self, table: Table) -> None:
        self.table, self.what = table, str(table.path)
        self.names = table.names or [""] * table.width

    def __len__(self) -> int:
        return len(self.table)

    def error(self, row: int, column: int, complaint: str) -> InputError:
        return self.table.error(row, column, complaint)

    def cells(self, column: int) -> np.ndarray:
        return np.array(self.table.text(column), object)

    def values(self, column: int) -> np.ndarray:
        try:
            return self.numbers(column)
        except InputError:
            return self.cells(column)

    def ids(self, column: int) -> np.ndarray:
        cells = self.table.text(column)
        if "" in cells:
            raise self.error(cells.index(""), column, "the id is missing. Fill it in")
        return typed_ids(cells)

    def numbers(self, column: int) -> np.ndarray:
        return np.array(self.table.numbers(column, blank=np.nan))


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or cell is pd.NA or (isinstance(cell, float) and cell != cell)


def as_float(cell: Any) -> float | None:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return None


def check_factor(name: str, value: Any, *, positive: bool = False) -> float:
    """Return an argument that must be a finite number of at least 0."""
    number = None if isinstance(value, str | bool) else as_float(value)
    if number is None or not 0 <= number < np.inf or (positive and number == 0):
        least = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} is {value!r:.60}: give a finite number {least}")
    return number
