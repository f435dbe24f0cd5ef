"""Trips between zones, fixed or elastic, checked once; and classes of vehicles."""

import copy
import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from aplin import InputError

from . import _forms
from ._demand_table import DESTINATION, LARGEST, ORIGIN, Elastic, read_values
from ._forms import FIXED, MODELS
from ._rows import Rows, check_factor, id_array, join_ids, plural

_FORMS = {
    _forms.LinearDemand: "linear",
    _forms.ExponentialDemand: "exponential",
    _forms.ConstantElasticityDemand: "constant_elasticity",
    _forms.CustomDemand: "custom",
}


class Demand:
    """Trips between pairs of zones. `assign` makes one of whatever it is given.

    Args:
        data: A dict from (origin, destination) to trips or to an inverse demand such as
            `LinearDemand`; a long DataFrame with origin, destination and demand, or the parameters
            of inverse demands, as columns; a square DataFrame; an array; or a sparse matrix.
        zones: What the rows and columns of an array stand for. By default, the network's zones.

    Attributes:
        notes: What had to be assumed about the input.
    """

    def __init__(self, data: Any, *, zones: Iterable[Hashable] | None = None) -> None:
        self.notes: tuple[str, ...] = ()
        self._elastic: Elastic | None = None
        self._ids: np.ndarray | None = None  # None: positions among the network's zones.
        self._size = 0
        if isinstance(data, pd.Series) and data.index.nlevels == 2:
            data = data.rename_axis(["origin", "destination"]).reset_index(name="demand")
        if isinstance(data, pd.DataFrame) and data.index.nlevels == 2:
            data = data.reset_index()
        if isinstance(data, pd.DataFrame):
            data = Rows(data, "the demand table")
        if isinstance(data, Rows | Mapping) and zones is not None:
            raise InputError("a table or dict names its own zones: leave out zones")
        if isinstance(data, Mapping):
            self._read_long(_dict_rows(data))
        elif not isinstance(data, Rows):
            self._read_matrix(data, None if zones is None else id_array(iter(zones)))
        elif data.find(*ORIGIN) is not None or data.find(*DESTINATION) is not None:
            self._read_long(data)
        else:
            self._read_square(data)

    def _read_long(self, rows: Rows) -> None:
        ends = join_ids(*(rows.ids(rows.column(*names)) for names in (ORIGIN, DESTINATION)))
        codes, self._ids = pd.factorize(ends)
        origin, destination = codes.reshape(2, -1)
        pair, keys = pd.factorize(origin.astype(np.int64) << 32 | destination)
        self._origin, self._destination = keys >> 32, keys & (2**32 - 1)
        self._volume, self._elastic, repeats = read_values(rows, pair, len(keys))
        if repeats:
            self.notes = (f"{plural(repeats, 'demand row')} repeating a pair: added to it",)

    def _read_square(self, rows: Rows) -> None:
        origins, destinations = id_array(rows.frame.index), id_array(rows.frame.columns)
        if not set(map(str, origins.tolist())) & set(map(str, destinations.tolist())):
            raise InputError(
                "the demand table has neither the columns origin and destination, nor the same "
                "zones as its index and its columns: give it one or the other"
            )
        matrix = np.column_stack([rows.numbers(k) for k in range(len(destinations))])
        self._take_matrix(matrix, origins, destinations)

    def _read_matrix(self, data: Any, zones: np.ndarray | None) -> None:
        shape: Any
        try:
            if not hasattr(data, "tocoo") and not np.iscomplexobj(data):
                data = np.ma.filled(np.ma.asarray(data, float), np.nan)
            shape = data.shape if data.dtype.kind in "biuf" else ()
        except (TypeError, ValueError, AttributeError):
            shape = ()
        if len(shape) != 2 or shape[0] != shape[1]:
            raise InputError(
                f"the demand is a {type(data).__name__}{f' of shape {shape}' if shape else ''}: "
                "give a square matrix, a dict or a DataFrame. For a file, call read_demand"
            )
        if zones is not None and len(zones) != shape[0]:
            raise InputError(
                f"the demand matrix has {shape[0]} rows for {len(zones)} zones: make them agree"
            )
        self._size = shape[0]
        self._take_matrix(data, zones, zones)

    def _take_matrix(self, matrix: Any, rows: np.ndarray | None, columns: Any) -> None:
        if hasattr(matrix, "tocoo"):
            cells = matrix.tocoo(copy=True)
            cells.sum_duplicates()
            cells.eliminate_zeros()
            origin, destination, volume = cells.row, cells.col, cells.data.astype(float)
        else:
            origin, destination = np.nonzero(matrix)
            volume = matrix[origin, destination]
        origin, destination = origin.astype(np.int64), destination.astype(np.int64)
        if rows is not None:
            codes, self._ids = pd.factorize(join_ids(rows, columns), use_na_sentinel=False)
            for side in np.split(codes, [len(rows)]):
                if len(repeated := np.flatnonzero(np.bincount(side) > 1)):
                    zone = self._ids[repeated[0]]
                    raise InputError(f"the demand matrix has zone {zone} twice: remove one")
            origin, destination = codes[origin], codes[len(rows) + destination]
        self._origin, self._destination, self._volume = origin, destination, volume
        if (bad := ~((volume >= 0) & (volume <= LARGEST))).any():
            row = self.to_frame().iloc[[bad.argmax()]].to_dict("records")[0]
            raise InputError(
                f"the demand from {row['origin']} to {row['destination']} is {row['demand']}: give "
                f"a number from 0 to {LARGEST:g}"
            )

    def __len__(self) -> int:
        return len(self._volume)

    def __repr__(self) -> str:
        elastic = 0 if self._elastic is None else (self._elastic.table["form"] != FIXED).sum()
        return f"<Demand of {len(self):,} pairs, {elastic:,} of them elastic>"

    def to_frame(self) -> pd.DataFrame:
        """Return the long table from which an equal `Demand` can be made."""
        ids = np.arange(self._size) if self._ids is None else self._ids
        ends = {"origin": ids[self._origin], "destination": ids[self._destination]}
        frame = pd.DataFrame({**ends, "demand": self._volume})
        return frame if self._elastic is None else self._elastic.describe(frame)

    def scaled(self, factor: float) -> Self:
        """Return the demand with `factor` times the trips at every cost."""
        factor = check_factor("factor", factor, positive=True)
        other = copy.copy(self)
        other._volume = self._volume * factor
        other._elastic = self._elastic and self._elastic.scaled(factor)
        return other


def _dict_rows(pairs: Mapping[Any, Any]) -> Rows:
    records = []
    for pair, value in pairs.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"the demand has the key {pair!r:.60}: give (origin, destination)")
        ends = {"origin": pair[0], "destination": pair[1]}
        if isinstance(value, _forms.PiecewiseDemand):
            try:
                points = [{"demand": trips, "cost": cost} for trips, cost in value.points]
            except (TypeError, ValueError):
                points = []
            if not points:
                raise InputError(f"the demand of {pair}: give points as a list of (trips, cost)")
            records += [{**ends, "model": MODELS[_forms.PIECEWISE], **point} for point in points]
        elif type(value) in _FORMS:
            given = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
            records.append({**ends, "model": _FORMS[type(value)], **given})
        elif callable(value):
            records.append({**ends, "model": MODELS[_forms.CUSTOM], "function": value})
        else:
            records.append({**ends, "demand": value})
    columns = None if records else ["origin", "destination", "demand"]
    frame = pd.DataFrame(records, columns=columns, dtype=object)

    def place(row: int, name: str) -> str:
        return f"pair {records[row]['origin']} → {records[row]['destination']}, {name}"

    return Rows(frame, "the demand", place)


@dataclass(frozen=True, eq=False)
class VehicleClass:
    """Vehicles that share the roads with others, but have their own demand and costs.

    Attributes:
        name: Names the class in results.
        demand: Its trips, in vehicles: anything that `Demand` takes.
        pce: How many cars one vehicle counts as.
        toll: Its tolls in place of the network's: a column's name, a value for each link, or a
            dict from links to their tolls.
        toll_factor, distance_factor: In place of the network's.
        banned: The links that it may not use: a list, a mask, or the name of a column that is one.
    """

    name: str
    demand: Any = dataclasses.field(repr=False)
    _: KW_ONLY
    pce: float = 1.0
    toll: Any = None
    toll_factor: float | None = None
    distance_factor: float | None = None
    banned: Any = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a class's name is {self.name!r:.60}: give some text")
        check_factor(f"pce of class {self.name!r}", self.pce, positive=True)
        for name in ("toll_factor", "distance_factor"):
            if getattr(self, name) is not None:
                check_factor(f"{name} of class {self.name!r}", getattr(self, name))
