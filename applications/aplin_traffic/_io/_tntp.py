"""The TNTP formats of networks, trips and nodes."""

import os
import re
from typing import Any

import numpy as np
import pandas as pd

from aplin import InputError

from .._model._demand import Demand
from .._model._network import Network
from .._model._rows import Rows, typed_ids

#: The most that a header may claim. Nothing is allocated from a header, except the list of zones.
LIMITS = {"NUMBER OF ZONES": 10**6, "NUMBER OF NODES": 10**8, "NUMBER OF LINKS": 10**8}
COLUMNS = (
    "tail",
    "head",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
    "link_type",
)
#: A stated total of trips may be off by this share, as it is often rounded.
TOTAL_ROUNDING = 1e-4

_TAG = re.compile(r'[ \t"]*<([^<>\n]*)>([^\n]*)')
_COMMENT = re.compile(r"~[^\n]*")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I | re.A)
_ORIGIN = re.compile(r"origin", re.I)
_EITHER = re.compile(r"[1-9]\d{0,2},\d{3}")


def is_tntp(text: str) -> bool:
    return bool(
        re.search(r'^[ \t"]*<[a-z _]+>|^\s*origin[ \t]+\d+\s*$', text[:20_000], re.I | re.M)
    )


class Document:
    """A file's metadata, and its body without comments, on the lines that it had."""

    def __init__(self, path: Any, text: str, decimal: str | None) -> None:
        self.path, self.notes = path, list[str]()
        self.tags: dict[str, tuple[str, int]] = {}
        text = text.replace("\u00a0", " ").replace('"', "")
        end = text.find("\n", text.rfind("<", 0, 100_000)) if "<" in text[:100_000] else 0
        lines = text[: len(text) if end < 0 else end].split("\n")
        top = 0
        for number, line in enumerate(lines, 1):
            if tag := _TAG.match(line):
                name = " ".join(tag[1].replace("_", " ").upper().split())
                self.tags[name], top = (tag[2].partition("~")[0].strip(" \t;,"), number), number
                if name == "END OF METADATA":
                    break
        self.body = "\n" * top + _COMMENT.sub("", "".join(text.split("\n", top)[top:]))
        self.comma = self._has_decimal_commas(decimal)
        if self.comma:
            self.body = self.body.replace(",", ".")
        for name, most in LIMITS.items():
            if (self.number(name) or 0) > most:
                raise self.error(
                    self.tags[name][1], f"<{name}> is above the limit of {most:,}. Correct it"
                )

    def _has_decimal_commas(self, decimal: str | None) -> bool:
        if decimal or "," not in self.body or "." in self.body:
            return decimal == ","
        cells = re.findall(r"[^\s;:]*,[^\s;:]*", self.body[:1_000_000])
        return any(re.fullmatch(r"\d+,\d+", c) and not _EITHER.fullmatch(c) for c in cells)

    def error(self, line: int, complaint: str, column: object = None) -> InputError:
        place = f"{self.path}, line {line}" + (f", column {column}" if column else "")
        return InputError(f"{place}: {complaint}")

    def number(self, name: str) -> float | None:
        if name not in self.tags:
            return None
        text, line = self.tags[name]
        if self.comma or not _EITHER.fullmatch(text):
            text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text) or float(text) < 0:
            raise self.error(line, f"<{name}> is {text!r:.40}. Give a number of at least 0")
        return float(text)

    def note(self, text: str) -> None:
        self.notes.append(f"{os.path.basename(self.path)}: {text}")


def _bad_number(cell: str) -> str:
    remedy = "State the decimal mark" if _EITHER.fullmatch(cell) else "Correct it"
    return f"{cell!r:.40} is not a number like 1234.5. {remedy}"


def _link_rows(document: Document) -> Rows:
    records: list[list[str]] = []
    lines = []
    for number, line in enumerate(document.body.split("\n"), 1):
        line = line.strip(" \t;")
        if not line:
            continue
        # Tabs keep an empty field in its place, which runs of white space would not.
        cells = line.split("\t") if line.count("\t") >= 4 else re.split(r"\s*;\s*|\s+", line)
        if len(cells) > len(COLUMNS) or " " in line:
            cells = [cell.strip() for cell in cells]
            if len(cells) > len(COLUMNS) or any(" " in cell for cell in cells):
                cells = line.split()
        if not records and not any(map(_NUMBER.fullmatch, cells)):
            continue  # A header that has lost its tilde.
        if len(cells) < (len(records[0]) if records else 5) and len(cells) < 7:
            complaint = f"the link has {len(cells)} fields. Give {', '.join(COLUMNS[:7])}"
            raise document.error(number, complaint, len(cells) + 1)
        records.append(cells)
        lines.append(number)
    if not records:
        raise InputError(f"{document.path} has no links: check that it is the network's file")
    width = min(len(COLUMNS), max(map(len, records)))
    columns: dict[str, Any] = {}
    for k, texts in enumerate(zip(*(cells + [""] * (width - len(cells)) for cells in records))):
        if k < 2:
            columns[COLUMNS[k]] = _node_numbers(document, texts, lines, k + 1)
        elif k < width:
            parsed = {t: float(t) if _NUMBER.fullmatch(t) else None for t in set(texts)} | {
                "": np.nan
            }
            values = [parsed[text] for text in texts]
            if None in values and COLUMNS[k] != "link_type":
                row = values.index(None)
                raise document.error(lines[row], _bad_number(texts[row]), f"{k + 1} ({COLUMNS[k]})")
            columns[COLUMNS[k]] = np.array(texts, object) if None in values else np.array(values)

    def place(row: int, name: str) -> str:
        return f"{document.path}, line {lines[row]}, column {COLUMNS.index(name) + 1} ({name})"

    return Rows(pd.DataFrame(columns), str(document.path), place)


def _node_numbers(document: Document, texts: Any, lines: list[int], column: int) -> np.ndarray:
    if "" in texts:
        raise document.error(lines[texts.index("")], "the node is missing. Fill it in", column)
    return typed_ids(list(texts))


def read_network(path: Any, text: str, decimal: str | None, options: dict[str, Any]) -> Network:
    document = Document(path, text, decimal)
    rows = _link_rows(document)
    nodes = pd.unique(np.concatenate([rows.cells(0), rows.cells(1)]))
    numbers = np.array([int(n) if str(n).isdecimal() else np.inf for n in nodes.tolist()], float)
    claimed = document.number("NUMBER OF LINKS")
    if claimed is not None and claimed > len(rows):
        raise document.error(
            document.tags["NUMBER OF LINKS"][1],
            f"the header promises {claimed:,.0f} links, but {len(rows):,} follow. Get a whole copy "
            "of the file, or correct the header",
        )
    if claimed is not None and claimed < len(rows):
        document.note(f"the header says {claimed:,.0f} links; all {len(rows):,} are read")
    first_through = document.number("FIRST THRU NODE")
    if first_through is None:
        document.note("no <FIRST THRU NODE>, so routes may pass through every node")
    stated: dict[str, Any] = {"no_through": nodes[numbers < (first_through or 0)]}
    if zones := int(document.number("NUMBER OF ZONES") or 0):
        inside = np.flatnonzero((numbers >= 1) & (numbers <= zones))
        if len(inside) == zones:
            stated["zones"] = nodes[inside[np.argsort(numbers[inside])]]
        else:
            document.note(f"nodes 1 to {zones} are not all there, so the zones are the demand's")
    for name in ("toll_factor", "distance_factor"):
        stated[name] = document.number(name.upper().replace("_", " ")) or 0.0
    network = Network(rows, **stated | options)
    network.notes = (*document.notes, *network.notes)
    return network


def read_trips(path: Any, text: str, decimal: str | None) -> Demand:
    document = Document(path, text, decimal)
    before, *blocks = _ORIGIN.split(document.body)
    if before.strip(" \t\n;") or not blocks:
        line = before[: len(before) - len(before.lstrip())].count("\n") + 1
        raise document.error(line, "expected 'Origin' and its number. Is this the trips file?", 1)
    lines = np.cumsum([1 + before.count("\n"), *(block.count("\n") for block in blocks)]).tolist()
    origins, destinations, volumes = [], list[str](), []
    for block, line in zip(blocks, lines):
        words = block.replace(";", " ").replace(":", " : ").split()
        try:
            if len(words) % 3 != 1 or words[2::3].count(":") != len(words) // 3 or "_" in block:
                raise ValueError
            if words.count(":") != len(words) // 3:
                raise ValueError
            volume = np.array(words[3::3], float)
            if not ((volume >= 0) & (volume < np.inf)).all():
                raise ValueError
        except ValueError:
            raise _trips_error(document, block, line) from None
        origins.append(words[0])
        volumes.append(volume[volume > 0])
        destinations += [zone for zone, trips in zip(words[1::3], volume.tolist()) if trips]
    ids = typed_ids(origins + destinations)
    block_of = np.repeat(np.arange(len(origins)), list(map(len, volumes)))
    volume = np.concatenate(volumes)
    frame = pd.DataFrame({"origin": ids[block_of], "destination": ids[len(origins) :]})
    frame["demand"] = volume
    demand = Demand(Rows(frame, str(path), lambda row, _: f"{path}, line {lines[block_of[row]]}"))
    total = document.number("TOTAL OD FLOW")
    if total is not None and abs(total - volume.sum()) > TOTAL_ROUNDING * total + 0.5:
        document.note(f"the header says {total:,.10g} trips, but they sum to {volume.sum():,.10g}")
    demand.notes = (*document.notes, *demand.notes)
    return demand


def _trips_error(document: Document, block: str, line: int) -> InputError:
    """Find the first word that breaks the pattern: origin, then destination : trips, repeated."""
    words = list(re.finditer(r":|[^\s:;]+", block))
    at, complaint = len(block.rstrip()), "the entry is cut short. Write 'destination : trips;'"
    for k, word in enumerate(words):
        if (word[0] == ":") != (k % 3 == 2) or (k % 3 == 1 and "_" in word[0]):
            at, complaint = word.start(), f"{word[0]!r:.40} is out of place. Write 'zone : trips;'"
        elif k and k % 3 == 0 and not _NUMBER.fullmatch(word[0]):
            at, complaint = word.start(), _bad_number(word[0])
        elif k and k % 3 == 0 and not 0 <= float(word[0]) < np.inf:
            at, complaint = word.start(), f"{word[0]:.40} trips. Give a finite number of at least 0"
        else:
            continue
        break
    start = block.rfind("\n", 0, at)
    column = at - start + (len("Origin") if start < 0 else 0)
    return document.error(line + block.count("\n", 0, at), complaint, column)
