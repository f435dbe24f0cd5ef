"""Decomposition files: GCG's `.dec`, which names rows, and DIP's `.block`, which numbers them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aplin import InputError

from .._model._lp import NO_BLOCK, BlockLP

#: The most blocks that a file may claim. Nothing is allocated by the claim itself.
MAX_BLOCKS = 100_000_000
UNLISTED = -3

SETTINGS = {"PRESOLVED", "NBLOCKS", "CONSDEFAULTMASTER", "INCOMPLETE"}
BLOCK_ROWS = {"BLOCK", "BLOCKCONS", "BLOCKCONSS"}
BLOCK_COLUMNS = {"BLOCKVAR", "BLOCKVARS"}
LINKING_ROWS = {"MASTERCONS", "MASTERCONSS"}
OTHER_COLUMNS = {f"{kind}VAR{s}" for kind in ("MASTER", "STATIC", "LINKING") for s in ("", "S")}
KEYWORDS = SETTINGS | BLOCK_ROWS | BLOCK_COLUMNS | LINKING_ROWS | OTHER_COLUMNS


class Word(NamedTuple):
    text: str
    path: object
    line: int
    column: int

    def error(self, complaint: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}, column {self.column}: {complaint}")

    def number(self, meaning: str, most: int) -> int:
        if not (self.text.isascii() and self.text.isdigit()):
            raise self.error(f"{self.text!r:.40} is no whole number. Give {meaning}")
        digits = self.text.lstrip("0") or "0"
        if len(digits) > 18 or int(digits) > most:
            raise self.error(f"{self.text:.20} is above the limit of {most:,}. Give {meaning}")
        return int(digits)


def read_decomposition(
    path: object, text: str, lp: BlockLP
) -> tuple[np.ndarray, list[int], np.ndarray]:
    """Return the rows' blocks from 0, the file's numbers for them, and the columns' blocks."""
    first = next(_words(path, text, r"[^\s,;]+", "\\#"), None)
    if first is None:
        raise InputError(f"{path} is empty: give a .dec or .block file, or none to detect blocks")
    if first.text.isdigit():
        rows, columns = _read_block(path, text, len(lp.row_lower)), np.full(len(lp.c), NO_BLOCK)
    else:
        rows, columns = _read_dec(path, text, lp)
    both = np.maximum(np.concatenate([rows, columns, [NO_BLOCK]]), NO_BLOCK)
    names, numbered = np.unique(both, return_inverse=True)
    return numbered[: len(rows)] - 1, names[1:].tolist(), numbered[len(rows) : -1] - 1


def _words(
    path: object, text: str, pattern: str, comments: str, names: dict[str, int] | None = None
) -> Iterator[Word]:
    word = re.compile(pattern)
    for number, line in enumerate(text.split("\n"), 1):
        if names and (whole := line.strip()) in names:  # A name of fixed MPS may hold spaces.
            yield Word(whole, path, number, line.index(whole) + 1)
            continue
        for found in word.finditer(line):
            if found[0][0] in comments:
                break
            yield Word(found[0], path, number, found.start() + 1)


def _assign(blocks: np.ndarray, index: int, block: int, word: Word, kind: str) -> None:
    if blocks[index] not in (UNLISTED, block):
        earlier = "linking" if blocks[index] == NO_BLOCK else f"in block {blocks[index]}"
        raise word.error(f"{kind} {word.text:.60} is listed as {earlier} already. List it once")
    blocks[index] = block


def _read_dec(path: object, text: str, lp: BlockLP) -> tuple[np.ndarray, np.ndarray]:
    places = {
        "row": {name: k for k, name in enumerate(row_names(lp))},
        "column": {name: k for k, name in enumerate(lp.column_names or ())},
    }
    blocks = {"row": np.full(len(lp.row_lower), UNLISTED), "column": np.full(len(lp.c), UNLISTED)}
    settings: dict[str, int] = {}
    kind, block, listed = "", NO_BLOCK, []
    words = _words(path, text, r"\S+", "\\", places["row"] | places["column"])
    for word in words:
        keyword, index = word.text.upper(), places[kind].get(word.text) if kind else None
        # A row may be called "block". Listed a second time, the word is the keyword after all.
        if index is not None and (keyword not in KEYWORDS or blocks[kind][index] == UNLISTED):
            _assign(blocks[kind], index, block, word, kind)
        elif keyword in SETTINGS:
            most, meaning = (MAX_BLOCKS, "their number") if keyword == "NBLOCKS" else (1, "0 or 1")
            settings[keyword], kind = _after(word, words).number(meaning, most), ""
        elif keyword in KEYWORDS:
            kind, block = "row" if keyword in BLOCK_ROWS | LINKING_ROWS else "column", NO_BLOCK
            if keyword in BLOCK_ROWS | BLOCK_COLUMNS:
                listed.append(number := _after(word, words))
                block = number.number("the block's number", MAX_BLOCKS)
        elif not kind:
            raise word.error(f"{word.text!r:.60} is no keyword. Use NBLOCKS, BLOCK or MASTERCONSS")
        else:
            presolved = " It is marked PRESOLVED, so it may describe another form of the model."
            raise word.error(
                f"the model has no {kind} {word.text!r:.60}. Check that the two files belong "
                f"together.{presolved if settings.get('PRESOLVED') else ''}"
            )
    _check_count(path, settings.get("NBLOCKS"), listed)
    return blocks["row"], blocks["column"]


def _after(keyword: Word, words: Iterator[Word]) -> Word:
    word = next(words, None)
    if word is None:
        raise keyword.error(f"the file ends after {keyword.text}. Add its number")
    return word


def _check_count(path: object, claimed: int | None, listed: list[Word]) -> None:
    if claimed is None and not listed:
        raise InputError(f"{path} has neither NBLOCKS nor a BLOCK: give a .dec or .block file")
    for word in listed if claimed is not None else ():
        if word.number("the block's number", MAX_BLOCKS) > (claimed or 0):
            raise word.error(f"block {word.text}, but NBLOCKS is {claimed}. Correct one of them")


def _read_block(path: object, text: str, height: int) -> np.ndarray:
    """Read pairs "block row", or lists "block count" and that many rows."""
    words = list(_words(path, text, r"[^\s,;]+", "\\#"))
    lengths = np.unique([word.line for word in words], return_counts=True)[1]
    # Pairs fill every line with two numbers. Lists do so only if each has two rows, and then every
    # other line ends in 2, which as pairs would list row 2 again and again.
    twos = len(words) >= 8 and len(words) % 4 == 0 and all(w.text == "2" for w in words[1::4])
    pairs = (lengths == 2).all() and not twos
    blocks, stream = np.full(height, UNLISTED), iter(words)
    for word in stream:
        block = word.number("a block's number", MAX_BLOCKS)
        count = 1 if pairs else _after(word, stream).number("the block's count of rows", height)
        for _ in range(count):
            row = next(stream, None)
            if row is None:
                raise word.error(f"block {block} has {count} rows, but the file ends. Add them")
            index = row.number(f"a row from 0 to {height - 1}", height - 1)
            _assign(blocks, index, block, row, "row")
    return blocks


def row_names(lp: BlockLP) -> tuple[str, ...]:
    return lp.row_names or tuple(f"r{row}" for row in range(len(lp.row_lower)))


def format_dec(lp: BlockLP) -> str:
    names, order = row_names(lp), np.argsort(lp.row_blocks, kind="stable")
    starts = np.searchsorted(lp.row_blocks[order], np.arange(lp.n_blocks))
    linking, *blocks = np.split(order, starts)
    lines = ["PRESOLVED", "0", "NBLOCKS", str(lp.n_blocks)]
    for number, rows in enumerate(blocks, 1):
        lines += [f"BLOCK {number}", *(names[row] for row in rows)]
    return "\n".join([*lines, "MASTERCONSS", *(names[row] for row in linking), ""])
