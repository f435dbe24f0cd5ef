"""The container of everything that aplin stores: a JSON header and named arrays, with no pickle.

It is a ZIP file of uncompressed `.npy` members, which `numpy.load` can open, and `header.json`.
"""

import json
import math
import os
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from ._atomic import atomic_write

HEADER = "header.json"


def write_archive(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
) -> None:
    """Write a header and arrays atomically, marked with what they are and a format version."""
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        text = json.dumps({**header, "kind": kind, "version": version})
        archive.writestr(zipfile.ZipInfo(HEADER), text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_archive(
    path: str | os.PathLike[str], kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and arrays of a file of this kind, with a version up to `newest`."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            # Nothing is stored compressed, so the file's own size bounds what is allocated.
            packed = any(member.compress_type != zipfile.ZIP_STORED for member in members)
            if packed or sum(member.file_size for member in members) > os.path.getsize(path):
                raise ValueError("its members claim more bytes than it holds")
            header = json.loads(archive.read(HEADER))
            _check_header(path, header, kind, newest)
            return header, {
                member.filename.removesuffix(".npy"): _read_array(archive, member)
                for member in members
                if member.filename != HEADER
            }
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist: check the path") from None
    except MemoryError:
        raise
    except Exception as error:  # zipfile, json and numpy each have several for a damaged file.
        raise InputError(
            f"{path} is truncated, damaged or no {kind} at all ({error}): "
            "use a whole copy, or remove it and make it again"
        ) from None


def _check_header(path: object, header: dict[str, Any], kind: str, newest: int) -> None:
    if header["kind"] != kind:
        raise InputError(f"{path} holds {header['kind']!r}, not {kind!r}: check the path")
    if header["version"] > newest:
        raise InputError(
            f"{path} is a newer version of the {kind} format ({header['version']}; this release "
            f"reads up to {newest}): upgrade aplin to open it"
        )


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if math.prod(shape) * dtype.itemsize != member.file_size - file.tell():
            raise ValueError(f"{member.filename} is not of the size that it claims")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
