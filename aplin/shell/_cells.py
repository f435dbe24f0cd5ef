"""Single cells of a table: numbers in either convention, names, and text kept from formulas."""

import re

#: A plain number, as Python writes one. Stricter than `float`, which takes 1_000 and any digits.
PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|nan)", re.I | re.A)
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\u2019\u00a0\u202f ]*(?:e[-+]?\d+)?", re.I | re.A)
_SPACED = re.compile(r"[-+]?\d{1,3}(?:['\u2019\u00a0\u202f ]\d{3})+(?:[.,]\d*)?", re.A)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?", re.A),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?", re.A),
}
#: 1,234 or 1.234: a fraction in one convention, and thousands in the other.
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def looks_numeric(cell: str) -> bool:
    return bool(PLAIN.fullmatch(cell) or _NUMERIC.fullmatch(cell))


def parse_number(cell: str, decimal: str) -> float | None:
    """Read a number with this decimal mark, and thousands grouped or not; None if it is none."""
    cell = cell.replace("\u2212", "-")
    other = "," if decimal == "." else "."
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^-+\d.,]", "", cell)
    elif other in cell and _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(other, "")
    if other in cell:
        return None
    cell = cell.replace(",", ".")
    return float(cell) if PLAIN.fullmatch(cell) else None


def decimal_mark(cell: str) -> str | None:
    """Return the only decimal mark with which a cell is a number, if there is just one."""
    if "." not in cell and "," not in cell:
        return None
    marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def name_key(name: str) -> str:
    """Reduce a header to what matters: "Free flow time" and "free_flow_time" are one name."""
    return re.sub(r"[\s_\-]+", "", name).casefold()


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_number = PLAIN.fullmatch(text) and not text[-1].isalpha()
    return "'" + text if _FORMULA.match(text) and not is_number else text


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
