"""A look at MPS and LP text before HiGHS parses it.

HiGHS reads "1,5" as 1 and "abc" as 0 without a word, and names no line when it does refuse.
"""

import re
from pathlib import Path

from aplin import InputError

NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|inf(?:inity)?)", re.I | re.A)
#: A sound line of COLUMNS. Nearly all of a large file is such lines, so one match settles them.
ENTRY = re.compile(
    r"[ \t]+([^\s*]\S*+)(?:[ \t]++\S++[ \t]++-?\d++\.?\d*+(?:[eE][-+]?\d+)?){1,2} *", re.A
)
MPS_SECTION = re.compile(r"^[ \t]*(?:ROWS|COLUMNS)[ \t]*$", re.M | re.I)
LP_SENSE = re.compile(r"\s*(?:min|max)(?:imi[sz]e|imum)?\b", re.I)
LP_COMMENT = re.compile(r"\\.*")
LP_COMMA = re.compile(r"(?<![^\s<>=+:-])\d+,\d")
SECTIONS = {"NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
NONLINEAR = {"QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS"}
#: Types of bound that take no number.
BARE_BOUNDS = {"FR", "MI", "PL", "BV"}
#: Where fixed MPS has its two numbers.
FIXED_NUMBERS = (slice(24, 36), slice(49, 61))


def is_mps(path: object, text: str) -> bool:
    suffixes = [suffix.lower() for suffix in Path(str(path)).suffixes if suffix.lower() != ".gz"]
    if suffixes[-1:] in ([".mps"], [".lp"]):
        return suffixes[-1] == ".mps"
    return bool(MPS_SECTION.search(text))


def screen_mps(path: object, text: str) -> str:
    """Refuse what is no number where one belongs, and a file that is cut short."""
    section, lines = "", text.replace("\xa0", " ").split("\n")
    columns: set[str] = set()
    for index, line in enumerate(lines):
        if section == "COLUMNS" and (entry := ENTRY.fullmatch(line)):
            columns.add(entry[1])
            continue
        words = line.split()
        if not words or words[0].startswith("*"):
            lines[index] = ""
            continue
        first, place = words[0].upper(), f"{path}, line {index + 1}"
        if first in NONLINEAR and len(words) <= 2 and not line[0].isspace():
            raise InputError(f"{place}: a {first} section. Only linear programs are solved")
        if first in SECTIONS and (len(words) == 1 or section in ("", "NAME")):
            section, lines[index] = first, " ".join([first, *words[1:]])
            if first == "ENDATA":
                # The fixed-format parser of HiGHS 1.16.0 never gets past an empty line.
                return "\n".join([*filter(None, lines[: index + 1]), ""])
        elif not section:
            raise InputError(f"{place}: {words[0]!r:.40} starts no MPS file. Begin with NAME")
        elif section in ("COLUMNS", "RHS", "RANGES", "BOUNDS"):
            _check_numbers(place, line, words, section)
            if section == "COLUMNS":
                columns.add(words[0])
            elif section == "BOUNDS" and columns.isdisjoint(words[1:]):  # HiGHS would add it.
                raise InputError(f"{place}: {line.strip()!r:.60} names no column. Check the name")
    raise InputError(f"{path}, line {len(lines)}: it ends without ENDATA. Get a whole copy")


def _check_numbers(place: str, line: str, words: list[str], section: str) -> None:
    if "'MARKER'" in words or (section == "BOUNDS" and words[0].upper() in BARE_BOUNDS):
        return
    two = section != "BOUNDS" and len(words) > 3
    wanted = [words[-1], words[-3]] if two else [words[-1]]
    if all(map(NUMBER.fullmatch, wanted)) and 1 < len(words) <= 5:
        return
    fields = [line[field].strip() for field in FIXED_NUMBERS]  # There, names may hold spaces.
    if NUMBER.fullmatch(fields[0]) and NUMBER.fullmatch(fields[1] or "0") and line[23] == " ":
        if words[-1] == (fields[1] or fields[0]):
            return
    bad = next((word for word in wanted if not NUMBER.fullmatch(word)), None)
    if bad is None:
        raise InputError(f"{place}: {len(words)} fields. Give one or two names with their numbers")
    remedy = "Use a decimal point" if "," in bad else "Give one there"
    raise InputError(f"{place}, column {line.rindex(bad) + 1}: {bad!r:.40} is no number. {remedy}")


def screen_lp(path: object, text: str) -> str:
    """Refuse decimal commas, and text that HiGHS would skip."""
    bare = LP_COMMENT.sub("", text.replace("\xa0", " "))
    if not LP_SENSE.match(bare):
        line = bare.count("\n", 0, len(bare) - len(bare.lstrip())) + 1
        raise InputError(
            f"{path}, line {line}: neither an LP nor an MPS file. Begin with Minimize or Maximize"
        )
    if comma := LP_COMMA.search(bare):
        line = bare.count("\n", 0, comma.start()) + 1
        column = comma.start() - bare.rfind("\n", 0, comma.start())
        raise InputError(f"{path}, line {line}, column {column}: a decimal comma. Use a point")
    if bare.rstrip()[-3:].lower() != "end":
        line = bare.rstrip().count("\n") + 1
        raise InputError(f"{path}, line {line}: it ends without End. Get a whole copy")
    return bare + "\n"
