"""The table reader that serves every plugin."""

import os
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np

from .._errors import InputError
from ._cells import EITHER, decimal_mark, name_key, parse_number, unguard
from ._layout import BREAK, Layout, find_start, split_records
from ._text import read_text

#: Cells that are searched for a sign of the decimal mark, when a column gives none itself.
EVIDENCE_CELLS = 200_000


def read_table(
    path: str | os.PathLike[str],
    *,
    header: bool | None = None,
    expect: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
) -> "Table":
    """Read a table delimited by commas, semicolons, tabs, bars or spaces.

    Empty rows, and a title above the table, are passed over.

    Args:
        header: Whether the first row holds names. By default, it does if it looks so.
        expect: Names that the header may hold, which help to find it below a title.
        encoding: As for `read_text`.
        decimal: "." or ",". By default the numbers decide, and an ambiguous one is an error.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}: give '.' or ','")
    layout = split_records(path, read_text(path, encoding=encoding))
    if not layout.records:
        raise InputError(f"{path} is empty: give a table with at least one row")
    first, has_header = find_start(layout, header, expect)
    layout.drop_first(first)
    return Table(path, layout, has_header, decimal)


class Table:
    """Cells as they were typed, converted one column at a time. Indices count from 0.

    Attributes:
        path: The file.
        names: The header's cells, or None if there is no header.
        width: The number of columns.
        lines: The line of the file at which each row begins.
    """

    def __init__(self, path: object, layout: Layout, has_header: bool, decimal: str | None) -> None:
        self.path = path
        self._layout = layout
        self._decimal = decimal
        self._first_line = layout.lines[0]
        top = layout.cells(0)
        self.width = len(top)
        self.names = [unguard(name).replace(BREAK, " ") for name in top] if has_header else None
        layout.drop_first(has_header)
        self.lines = layout.lines
        self._even_out(top)

    def _even_out(self, top: list[str]) -> None:
        """Drop the empty columns that spreadsheets leave on the right; refuse ragged rows."""
        records, separator = self._layout.records, self._layout.separator
        while self.width > 1 and not top[self.width - 1]:
            if any("".join(row.split(separator)[self.width - 1 :]).strip() for row in records):
                break
            self.width -= 1
        if self.names:
            del self.names[self.width :]
        for row, record in enumerate(records):
            count = record.count(separator) + 1
            if count < self.width or (
                count > self.width and any(self._layout.cells(row)[self.width :])
            ):
                raise InputError(
                    f"{self.path}, line {self.lines[row]}, column {min(count, self.width) + 1}: "
                    f"the row has {count} cells, but line {self._first_line} has {self.width}. "
                    "Give every row the same cells, and quote those that hold the delimiter"
                )

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> int | None:
        """Return the column with the first of these names, whatever its case and spacing."""
        header = self.names or []
        keys = [name_key(name) for name in header]
        for name in names:
            found = [k for k, key in enumerate(keys) if key == name_key(name)]
            if len(found) > 1 and header.count(name) == 1:
                return header.index(name)
            if len(found) > 1:
                raise InputError(
                    f"{self.path}, line {self._first_line}: columns {found[0] + 1} and "
                    f"{found[1] + 1} are both named {name!r}. Rename or remove one"
                )
            if found:
                return found[0]
        return None

    def column(self, *names: str) -> int:
        """Like `find`, but a missing column is an error."""
        found = self.find(*names)
        if found is None:
            has = ", ".join(self.names[:20]) if self.names else "no header"
            raise InputError(
                f"{self.path}, line {self._first_line}: no column is named "
                f"{' or '.join(map(repr, names))} (the table has {has:.300}). Add or rename one"
            )
        return found

    def error(self, row: int, column: int, complaint: str) -> InputError:
        """Return an error that gives the file, line and column of a cell, then `complaint`."""
        name = f" ({self.names[column]})" if self.names and self.names[column] else ""
        place = f"{self.path}, line {self.lines[row]}, column {column + 1}{name}"
        return InputError(f"{place}: {complaint}")

    def text(self, column: int) -> list[str]:
        """Return a column as typed, less surrounding spaces: "007" stays "007"."""
        separator = self._layout.separator
        cells = [
            row.split(separator, column + 1)[column].strip(" \t\u00a0")
            for row in self._layout.records
        ]
        cleaned = {cell: unguard(cell).replace(BREAK, "\n") for cell in dict.fromkeys(cells)}
        spellings: dict[str, str] = {}
        for cell, text in cleaned.items():
            if not text.isascii():  # "é" as one character or as two is one id: keep the first.
                cleaned[cell] = spellings.setdefault(unicodedata.normalize("NFC", text), text)
        return [cleaned[cell] for cell in cells]

    def numbers(self, columns: int | Sequence[int], *, blank: float | None = None) -> np.ndarray:
        """Return a column as floats, or several as a matrix. Infinities pass.

        Args:
            blank: The value of an empty or NaN cell. By default, such a cell is an error.
        """
        if isinstance(columns, int | np.integer):
            return self.numbers([int(columns)], blank=blank)[:, 0]
        if len(self) == 0 or len(columns) == 0:
            return np.empty((len(self), len(columns)))
        values = self._plain_numbers(columns)
        if values is None:
            values = np.empty((len(self), len(columns)))
            self._convert(columns, values)
        missing = np.isnan(values)
        if missing.any():
            if blank is None:
                row, k = np.argwhere(missing)[0]
                raise self.error(row, columns[k], "the number is missing. Fill it in")
            values[missing] = blank
        return values

    def _plain_numbers(self, columns: Sequence[int]) -> np.ndarray | None:
        """The quick way, for files that need no judgement."""
        layout = self._layout
        if self._decimal == "," or (self._decimal is None and self._file_mark() == ","):
            return None
        if self._decimal is None and layout.delimiter == ";" and self._file_mark() is None:
            return None
        try:
            return np.loadtxt(
                layout.records, delimiter=layout.separator, usecols=columns, comments=None, ndmin=2
            )
        except (ValueError, TypeError):
            return None

    def _convert(self, columns: Sequence[int], values: np.ndarray) -> None:
        separator = self._layout.separator
        by_column: list[list[str]] = [[] for _ in columns]
        for record in self._layout.records:
            cells = record.split(separator)
            for kept, column in zip(by_column, columns):
                kept.append(cells[column].strip())
        for k, (column, cells) in enumerate(zip(columns, by_column)):
            distinct = list(dict.fromkeys(cells))
            mark = self._decimal or self._column_mark(column, cells, distinct)
            parsed = {cell: parse_number(cell, mark) if cell else np.nan for cell in distinct}
            for cell, value in parsed.items():
                if value is None:
                    raise self.error(
                        cells.index(cell),
                        column,
                        f"{cell!r:.60} is not a number like 1234{mark}5. Correct it",
                    )
            values[:, k] = [parsed[cell] for cell in cells]

    def _column_mark(self, column: int, cells: list[str], distinct: list[str]) -> str:
        mark = next(filter(None, map(decimal_mark, distinct)), None) or self._file_mark()
        if mark:
            return mark
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        mark = "," if self._layout.delimiter == ";" else "."
        for cell in distinct:
            if EITHER.fullmatch(cell) and mark not in cell:
                raise self.error(
                    cells.index(cell),
                    column,
                    f"{cell!r} may be a fraction or thousands. State the decimal mark, or save "
                    "the file without thousands separators",
                )
        return mark

    def _file_mark(self) -> str | None:
        """Return the decimal mark that most of the file's telling cells use."""
        layout = self._layout
        if layout.separator == ",":
            return "."  # No cell is quoted, so none holds a comma.
        if not hasattr(self, "_mark"):
            rows = layout.records[: max(1, EVIDENCE_CELLS // self.width)]
            cells = set(layout.separator.join(rows).split(layout.separator))
            marks = [decimal_mark(cell.strip()) for cell in cells]
            self._mark = max(".,", key=marks.count) if any(marks) else None
        return self._mark
