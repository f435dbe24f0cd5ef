"""The values of a long demand table: trips, and the parameters of inverse demands."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._ragged import offsets, spans
from ._forms import CURVE, CUSTOM, EXPONENTIAL, FIXED, ISOELASTIC, LINEAR, MODELS, PIECEWISE
from ._rows import Rows, name_key

ORIGIN = ("origin", "o_zone_id", "orig_taz", "from", "from_zone", "o", "orig")
DESTINATION = ("destination", "d_zone_id", "dest_taz", "to", "to_zone", "d", "dest")
VOLUME = ("demand", "volume", "trips", "flow", "total")
#: Without a column `model`, a row's form is the one whose telling parameter it fills in.
TELLING = {"intercept": LINEAR, "rate": EXPONENTIAL, "elasticity": ISOELASTIC}
#: The most trips, and the largest parameter.
LARGEST = 1e25


@dataclass(frozen=True)
class Elastic:
    """Inverse demands by pair."""

    table: np.ndarray  # CURVE records.
    knots: np.ndarray  # (knots, 2)
    functions: dict[int, Callable[[float], float]]

    def scaled(self, factor: float) -> "Elastic":
        table = self.table.copy()
        table["volume"] *= factor
        table["cap"] *= factor
        table["shape"][table["form"] == LINEAR] /= factor

        def stretched(function: Callable[[float], float]) -> Callable[[float], float]:
            return lambda volume: function(volume / factor)

        functions = {pair: stretched(function) for pair, function in self.functions.items()}
        return Elastic(table, self.knots * (factor, 1), functions)

    def describe(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Add the parameters' columns to a table of the pairs, and a row for each knot."""
        table, form = self.table, self.table["form"]
        frame["demand"] = np.where(form == FIXED, frame["demand"], table["volume"])
        frame.loc[np.isin(form, (LINEAR, CUSTOM)), "demand"] = np.nan
        frame["model"] = np.array(MODELS)[form]
        for name, field, forms in (
            ("intercept", "cost", [LINEAR]),
            ("slope", "shape", [LINEAR]),
            ("rate", "shape", [EXPONENTIAL]),
            ("cost", "cost", [ISOELASTIC, PIECEWISE]),
            ("elasticity", "shape", [ISOELASTIC]),
            ("cap", "cap", [LINEAR, EXPONENTIAL, ISOELASTIC, CUSTOM]),
        ):
            if (used := np.isin(form, forms)).any():
                frame[name] = np.where(used, table[field], np.nan)
        if self.functions:
            frame["function"] = pd.Series(self.functions, dtype=object)
        sizes = table["end"] - table["first"]
        frame = frame.loc[frame.index.repeat(np.maximum(sizes, 1))].reset_index(drop=True)
        if sizes.any():
            knots = self.knots[spans(table["first"], sizes)]
            frame.loc[frame["model"] == MODELS[PIECEWISE], ["demand", "cost"]] = knots
        return frame


def read_values(rows: Rows, pair: np.ndarray, pairs: int) -> tuple[np.ndarray, Elastic | None, int]:
    """Return each pair's fixed trips, its inverse demand, and how many rows repeat a fixed pair."""
    form = _forms(rows)
    fixed = form == FIXED
    trips = _parameter(rows, VOLUME, np.isin(form, (FIXED, EXPONENTIAL, ISOELASTIC, PIECEWISE)))
    if fixed.all():
        return np.bincount(pair, trips, pairs).astype(float), None, len(pair) - pairs
    shared = np.bincount(pair)[pair] > 1
    mixed = np.bincount(pair, form != form[np.unique(pair, return_index=True)[1]][pair])[pair] > 0
    if (twice := mixed | (shared & ~fixed & (form != PIECEWISE))).any():
        row = len(twice) - 1 - int(twice[::-1].argmax())
        raise rows.error(row, 0, "this elastic pair has another row. Keep one of them")
    table = np.zeros(pairs, CURVE)
    table[pair] = _curves(rows, form, trips)
    knots = _knots(rows, table, pair, form == PIECEWISE, trips)
    functions = {}
    if (own := form == CUSTOM).any():
        cells = rows.cells(column := rows.column("function"))
        rows.refuse(own & ~np.vectorize(callable)(cells), column, "Give a function of the trips")
        functions = dict(zip(pair[own].tolist(), cells[own]))
    # No trips at any cost, or the same at every cost, is a fixed demand.
    level = np.isin(table["form"], (EXPONENTIAL, ISOELASTIC))
    level &= (table["volume"] == 0) | (table["shape"] == 0)
    table["form"][level] = FIXED
    # An elastic pair starts at its reference demand if it has one.
    starts = level | (table["form"] == ISOELASTIC)
    volume = np.bincount(pair, trips * fixed, pairs)
    volume[starts] = np.minimum(table["volume"], table["cap"])[starts]
    repeats = int(fixed.sum()) - len(np.unique(pair[fixed]))
    return volume, Elastic(table, knots, functions), repeats


def _forms(rows: Rows) -> np.ndarray:
    form = np.full(len(rows), FIXED)
    for name, implied in TELLING.items():
        if (column := rows.find(name)) is not None:
            form[~np.isnan(rows.numbers(column))] = implied
    if (column := rows.find("model")) is not None:
        codes, words = pd.factorize(rows.cells(column), use_na_sentinel=False)
        known = {name_key(model): k for k, model in enumerate(MODELS)} | {"": -1}
        words = ["" if pd.isna(word) else name_key(word) for word in words]
        stated = np.array([known.get(word, -2) for word in words], int)[codes]
        rows.refuse(stated == -2, column, f"Choose from {', '.join(MODELS)}")
        form = np.where(stated >= 0, stated, form)
    return form


def _parameter(
    rows: Rows, names: tuple[str, ...], used: np.ndarray, low: float = 0, high: float = LARGEST
) -> np.ndarray:
    """Return a column's numbers in the rows that use it, and 0 elsewhere."""
    if not used.any():
        return np.zeros(len(used))
    values = rows.numbers(column := rows.column(*names))
    span = "above 0" if low > 0 else f"from {low:g}"
    remedy = f"Give a number {span}{' and up' * (low > 0)} to {high:g}"
    rows.refuse(used & ~((values >= low) & (values <= high)), column, remedy)
    return np.where(used, values, 0.0)


def _curves(rows: Rows, form: np.ndarray, trips: np.ndarray) -> np.ndarray:
    linear, isoelastic = form == LINEAR, form == ISOELASTIC
    curves = np.zeros(len(form), CURVE)
    curves["form"], curves["volume"], curves["cap"] = form, trips, np.inf
    curves["cost"] = _parameter(rows, ("intercept",), linear, -LARGEST)
    curves["cost"] += _parameter(rows, ("cost",), isoelastic, 1e-300)
    curves["shape"] = _parameter(rows, ("slope",), linear)
    curves["shape"] += _parameter(rows, ("rate",), form == EXPONENTIAL)
    curves["shape"] += _parameter(rows, ("elasticity",), isoelastic, -LARGEST, 0)
    if (column := rows.find("cap")) is not None:
        cap = rows.numbers(column)
        rows.refuse(cap < 0, column, "Give a cap of at least 0, or leave it blank")
        curves["cap"] = np.where(np.isnan(cap), np.inf, cap)
    return curves


def _knots(
    rows: Rows, table: np.ndarray, pair: np.ndarray, used: np.ndarray, trips: np.ndarray
) -> np.ndarray:
    """Return the points of the piecewise pairs, and note in `table` which are whose."""
    if not used.any():
        return np.empty((0, 2))
    cost = _parameter(rows, ("cost",), used, -LARGEST)
    order = np.flatnonzero(used)[np.argsort(pair[used], kind="stable")]
    opens = np.diff(pair[order], prepend=-1) > 0
    backward = (np.diff(trips[order], prepend=0) < 0) | (np.diff(cost[order], prepend=0) > 0)
    if (bad := np.where(opens, trips[order] != 0, backward)).any():
        raise rows.error(
            order[bad.argmax()],
            rows.column(*VOLUME),
            "the points are out of order. Start at 0 trips, and let trips rise and costs fall",
        )
    begins = offsets(np.bincount(pair[order], minlength=len(table)))
    table["first"], table["end"] = begins[:-1], begins[1:]
    own = pair[order[opens]]
    table["cap"][own] = np.minimum(table["cap"][own], trips[order[begins[own + 1] - 1]])
    return np.column_stack([trips[order], cost[order]])
