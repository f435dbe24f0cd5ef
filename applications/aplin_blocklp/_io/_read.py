"""Models from MPS and LP files, which HiGHS parses, with their decomposition files."""

import os
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from aplin import InputError
from aplin.shell import atomic_write, read_text

from .._model._lp import BlockLP
from ._dec import format_dec, read_decomposition
from ._screen import is_mps, screen_lp, screen_mps

Kind = highspy.HighsVarType
#: HiGHS goes on after a warning that holds one of these, although it has dropped or guessed data.
LOSSES = re.compile(r"ignored|duplicate|same name|not defined|inconsistent", re.I)
#: Rows of type N after the first are dropped by the format's own rule, with their entries.
HARMLESS = re.compile(r"inconsistent bounds|redundant", re.I)


def read_model(
    path: str | os.PathLike[str],
    dec: str | os.PathLike[str] | None = None,
    *,
    encoding: str | None = None,
) -> BlockLP:
    """Read an MPS (fixed or free) or LP file, gzipped or not. Integrality is dropped.

    Args:
        dec: A GCG `.dec` file or a DIP `.block` file. Without one, the blocks are detected.
        encoding: Of both files, if it is neither UTF-8 nor marked.
    """
    text = read_text(path, encoding=encoding)
    if dec is not None:
        decomposition = read_text(dec, encoding=encoding)
    model = _parse(path, text)
    lower, upper = _relaxed_bounds(path, model)
    height, width, columns = model.num_row_, model.num_col_, model.a_matrix_
    try:
        lp = BlockLP(
            model.col_cost_,
            sparse.csc_array((columns.value_, columns.index_, columns.start_), (height, width)),
            row_lower=model.row_lower_,
            row_upper=model.row_upper_,
            lower=lower,
            upper=upper,
            row_blocks=None if dec is None else np.zeros(height, np.int64),
            maximize=model.sense_ == highspy.ObjSense.kMaximize,
            offset=model.offset_,
            row_names=model.row_names_ or None,
            column_names=model.col_names_ or None,
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if dec is not None:
        lp._divide(*read_decomposition(dec, decomposition, lp))
    return lp


def _parse(path: object, text: str) -> Any:
    """Hand HiGHS a clean copy, since it knows neither encodings nor limits."""
    mps = is_mps(path, text)
    text = screen_mps(path, text) if mps else screen_lp(path, text)
    with tempfile.TemporaryDirectory(prefix="aplin-") as folder:
        clean, log = Path(folder, "model.mps" if mps else "model.lp"), Path(folder, "log")
        clean.write_text(text, encoding="utf-8", newline="\n")
        highs = highspy.Highs()
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", 1e-12)
        try:
            failed = highs.readModel(str(clean)) == highspy.HighsStatus.kError
        except (RuntimeError, ValueError, IndexError, OverflowError):  # From its C++ parsers.
            failed = True
        highs.setOptionValue("log_file", "")
        said = log.read_text(encoding="utf-8", errors="replace").replace(str(clean), str(path))
    remarks = re.findall(r"^(?:WARNING|ERROR):\s*(.*)", said, re.M)
    losses = [line for line in remarks if LOSSES.search(line) and not HARMLESS.search(line)]
    kind = "MPS" if mps else "LP"
    if failed or losses:
        cause = " ".join((losses or remarks or ["a syntax error"])[0].split())[:200]
        raise InputError(f"{path} is no valid {kind} file (HiGHS: {cause}): correct it")
    if highs.getHessianNumNz():
        raise InputError(f"{path} has a quadratic objective: only linear programs are solved")
    if not highs.getNumCol():
        raise InputError(f"{path} has no columns when read as an {kind} file: check the file")
    highs.ensureColwise()
    return highs.getLp()


def _relaxed_bounds(path: object, model: Any) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = np.array(model.col_lower_), np.array(model.col_upper_)
    kinds = model.integrality_
    count = sum(kind != Kind.kContinuous for kind in kinds)
    if count:
        warnings.warn(
            f"{path} has {count:,} integer or semi-continuous columns. They are taken as "
            "continuous, so the LP relaxation is solved",
            stacklevel=3,
        )
        may_be_zero = [kind in (Kind.kSemiContinuous, Kind.kSemiInteger) for kind in kinds]
        lower[may_be_zero] = np.minimum(lower[may_be_zero], 0)
        upper[may_be_zero] = np.maximum(upper[may_be_zero], 0)
    return lower, upper


def write_dec(lp: BlockLP, path: str | os.PathLike[str]) -> None:
    """Write the model's blocks as a GCG `.dec` file. Unnamed rows are r0, r1, ..., as in HiGHS."""
    if not isinstance(lp, BlockLP):
        raise InputError(f"lp is a {type(lp).__name__}: give a BlockLP")
    with atomic_write(path) as file:
        file.write(format_dec(lp).encode())
