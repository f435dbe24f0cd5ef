"""Tables written as CSV that is safe to open in a spreadsheet, and reads back unchanged."""

import os
from typing import TYPE_CHECKING, Any

from ..runtime._atomic import atomic_write
from ._cells import guard

if TYPE_CHECKING:
    import pandas as pd


def write_table(frame: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a DataFrame without its index, atomically, as UTF-8 CSV with floats in full.

    Text that a spreadsheet would run as a formula gets an apostrophe, which `read_table` removes.
    """
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufmM":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_guard_text))
    safe.columns = [guard(str(name)) for name in frame.columns]
    with atomic_write(path) as file:
        safe.to_csv(file, index=False, lineterminator="\n", encoding="utf-8")


def _guard_text(cell: Any) -> Any:
    return guard(cell) if isinstance(cell, str) else cell
