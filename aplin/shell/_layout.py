"""Finds a table in a file's text: its delimiter, its records, and its header."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from .._errors import InputError
from ._cells import looks_numeric, name_key

#: Lines that are looked at to find the delimiter and the header.
SAMPLE_LINES = 60
#: Stand for the delimiter between cells, and a line break within one, once quotes are removed.
SEPARATOR, BREAK = "\x1f", "\x1e"


@dataclass
class Layout:
    delimiter: str  # As in the file; a space stands for any run of white space.
    separator: str  # Between the cells of `records`.
    records: list[str]  # The rows that are not empty.
    lines: list[int]  # Where each begins.

    def cells(self, row: int) -> list[str]:
        return [cell.strip() for cell in self.records[row].split(self.separator)]

    def drop_first(self, count: int) -> None:
        del self.records[:count], self.lines[:count]


def split_records(path: object, text: str) -> Layout:
    if stated := re.match(r'"?sep=(.)"?[,;\t]*\n', text):  # Excel's hint.
        delimiter, text = stated[1], text[stated.end() - 1 :]
    else:
        delimiter = _find_delimiter(text)
    if SEPARATOR in text or BREAK in text or delimiter == '"':
        raise InputError(f"{path} holds control characters: save it as plain CSV")
    if delimiter == " ":
        separator, rows = SEPARATOR, [SEPARATOR.join(line.split()) for line in text.split("\n")]
    elif '"' in text:
        separator, rows = SEPARATOR, _unquote(path, text, delimiter)
    else:
        separator, rows = delimiter, text.split("\n")
    nothing = separator + " \t\u00a0"
    lines = [line for line, row in enumerate(rows, 1) if row.lstrip(nothing)]
    return Layout(delimiter, separator, [rows[line - 1] for line in lines], lines)


def _find_delimiter(text: str) -> str:
    """Take the one that splits most lines alike. Commas lose ties, as they may be decimal marks."""
    found = itertools.islice(re.finditer(r"[^\n]*\S[^\n]*|[^\n]+", text), SAMPLE_LINES)
    lines = [re.sub(r'"[^"]*"', "x", line[0]) for line in found if line[0].strip()]

    def agreement(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        return max(counts.values(), default=0)

    best = max("\t;|,", key=agreement)
    spaced = Counter(len(line.split()) for line in lines if len(line.split()) > 1)
    if 2 * agreement(best) < len(lines) < 2 * max(spaced.values(), default=0):
        return " "
    return best if agreement(best) else ","


def _unquote(path: object, text: str, delimiter: str) -> list[str]:
    """Return one entry for each line; a record of several lines stands at its first."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[str] = []
    # Long cells are real: GMNS keeps whole geometries in them.
    csv.field_size_limit(max(csv.field_size_limit(), 2**30))
    try:
        for cells in reader:
            rows.append(SEPARATOR.join(cells).replace("\n", BREAK))
            rows.extend([""] * (reader.line_num - len(rows)))
    except csv.Error as error:
        raise InputError(
            f"{path}, line {len(rows) + 1}: a quoted cell is not closed properly ({error}). "
            'Close it, and write a quote within it as ""'
        ) from None
    return rows


def find_start(layout: Layout, header: bool | None, expect: Collection[str]) -> tuple[int, bool]:
    """Return the table's first row, below any title, and whether that row is a header."""
    sample = [layout.cells(row) for row in range(min(SAMPLE_LINES, len(layout.records)))]
    if header is not False and expect:
        wanted = set(map(name_key, expect))
        hits = [len(wanted.intersection(map(name_key, cells))) for cells in sample]
        if max(hits) >= 2:
            return hits.index(max(hits)), True
    filled = [sum(map(bool, cells)) for cells in sample]
    usual = sorted(filled)[len(filled) // 2]
    width = Counter(map(len, reversed(sample))).most_common(1)[0][0]

    def is_title(row: int) -> bool:
        sparse = filled[row] == 1 < usual or len(sample[row]) < width > filled[row]
        # A row with several numbers is data, even if it is short: it must not vanish as a title.
        numbers = sum(map(looks_numeric, sample[row]))
        return sparse and numbers <= 1 and not looks_numeric(sample[row][0])

    first = next((row for row in range(len(sample)) if not is_title(row)), 0)
    return first, _is_header(sample[first:]) if header is None else header


def _is_header(sample: list[list[str]]) -> bool:
    """A header has a name above a column of numbers; a table without numbers has one too."""
    top, rest = sample[0], sample[1:]
    if not any(map(looks_numeric, top)):
        return True
    for column, name in enumerate(top):
        below = [cells[column] for cells in rest if column < len(cells) and cells[column]]
        if name and below and not looks_numeric(name) and all(map(looks_numeric, below)):
            return True
    return False
