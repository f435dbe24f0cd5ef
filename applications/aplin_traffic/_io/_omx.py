"""Demand matrices in the Open Matrix format: HDF5, with /data and /lookup."""

from typing import Any

import numpy as np

from aplin import InputError
from aplin.runtime import import_extra

from .._model._demand import Demand
from .._model._rows import typed_ids

SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: The most zones: a matrix of 3.2 GB.
MAX_ZONES = 20_000


def read_matrix(path: Any, matrix: str | None, lookup: str | None) -> Demand:
    h5py = import_extra("h5py", "omx", "reading OMX files")
    try:
        with h5py.File(path, "r") as file:
            data = _choose(path, file.get("data", {}), "matrix", matrix)
            if len(data.shape) != 2 or max(data.shape) > MAX_ZONES or data.dtype.kind not in "biuf":
                raise InputError(
                    f"{path} holds {data.dtype} of shape {data.shape}: give a square matrix of "
                    f"numbers, within the limit of {MAX_ZONES:,} zones"
                )
            zones = None
            if lookup is not None or len(file.get("lookup", {})):
                labels = _choose(path, file.get("lookup", {}), "lookup", lookup)
                if labels.shape != data.shape[:1] or labels.dtype.itemsize > 1000:
                    raise InputError(f"{path}: the lookup does not fit the matrix. Choose another")
                zones = labels[()]
                if zones.dtype.kind in "SO":
                    zones = typed_ids([zone.decode().strip() for zone in zones])
            values = data[()]
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or no OMX file ({error}): get a whole copy") from None
    try:
        return Demand(values, zones=None if zones is None else np.asarray(zones).tolist())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _choose(path: Any, group: Any, what: str, name: str | None) -> Any:
    names = list(group)
    if name in names or (name is None and len(names) == 1):
        return group[name or names[0]]
    if not names:
        raise InputError(f"{path} holds no {what}: check that it is an OMX file")
    raise InputError(f"{path}: say which {what} to read with {what}=, from {', '.join(names)}")
