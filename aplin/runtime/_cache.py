"""The disk cache of compiled code.

numba's own cache watches one file for each function, so it runs old code after an edit to a callee
elsewhere. This one lives in a folder named by a digest of all the sources that the code can reach.
"""

import contextlib
import functools
import hashlib
import logging
import os
import shutil
import stat
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching

from ._folders import cache_home

#: Folders of other source versions are removed once they have gone unused for this long.
KEEP_SECONDS = 30 * 24 * 3600
#: numba settings that change the generated code but are no part of its own cache key.
CODE_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")

log = logging.getLogger("aplin.compile")


@functools.cache
def _source_digest(package: str) -> str | None:
    """Digest a top-level package or module; None if it has no files, or is a script."""
    file = getattr(sys.modules.get(package), "__file__", None)
    if file is None or package in ("__main__", "__mp_main__") or not os.path.isfile(file):
        return None
    root = Path(file)
    digest = hashlib.sha256()
    for path in sorted(root.parent.rglob("*.py")) if root.name == "__init__.py" else [root]:
        digest.update(path.name.encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


def _is_private(folder: Path) -> bool:
    """Cache files are pickles, so whoever can write them can run code as this user."""
    if not hasattr(os, "geteuid"):
        return True
    found = folder.stat()
    return found.st_uid in (os.geteuid(), 0) and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _remove_stale(root: Path, package: str) -> None:
    for folder in root.glob(f"{package}-*"):
        if time.time() - folder.stat().st_mtime > KEEP_SECONDS:
            shutil.rmtree(folder, ignore_errors=True)


@functools.cache
def code_folder(package: str) -> Path | None:
    """Return the folder for a package's compiled code, or None where there is no safe one."""
    sources = _source_digest("aplin"), _source_digest(package)
    if None in sources:
        return None
    settings = [getattr(numba.config, name, None) for name in CODE_SETTINGS]
    key = repr((sources, settings, numba.__version__, np.__version__))
    try:
        root = cache_home() / "compiled"
        folder = root / f"{package}-{hashlib.sha256(key.encode()).hexdigest()[:20]}"
        for path in (root.parent, root, folder):
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not _is_private(path):
                log.warning(
                    "Other users can write to %s, so compiled code is not cached there. "
                    "Set APLIN_CACHE to a folder of your own.",
                    path,
                )
                return None
    except (OSError, RuntimeError):  # A read-only disk, or no home folder.
        return None
    with contextlib.suppress(OSError):  # A filled cache is still of use on a read-only disk.
        folder.touch()
        _remove_stale(root, package)
    return folder


def _package(function: Callable[..., Any]) -> str:
    return function.__module__.partition(".")[0]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._py_file = function.__code__.co_filename

    def get_cache_path(self) -> str:
        return str(code_folder(_package(self.function)))

    def get_source_stamp(self) -> int:
        return 0  # The folder's name stands for the sources.

    def get_disambiguator(self) -> str:
        return self.function.__module__


class _Entry(caching.CompileResultCacheImpl):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._lineno = function.__code__.co_firstlineno
        self._locator = _Locator(function)
        name = f"{function.__module__}.{function.__qualname__}"
        self._filename_base = f"{name}.{sys.implementation.cache_tag}"


class _DiskCache(caching.FunctionCache):
    _impl_class = _Entry

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # A damaged file costs a compilation, not the solve.
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        # Processes that write at once can leave the index pointing at each other's code.
        if found is not None and tuple(found.signature.args) == tuple(sig):
            return found
        _announce(self._py_func)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


class _NoCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce(self.function)


def _announce(function: Callable[..., Any]) -> None:
    log.info("compiling %s.%s", function.__module__, function.__qualname__)


def attach_cache(dispatcher: Any) -> None:
    """Give a numba dispatcher the cache of the package that its function belongs to."""
    function = dispatcher.py_func
    usable = "<locals>" not in function.__qualname__ and code_folder(_package(function))
    dispatcher._cache = _DiskCache(function) if usable else _NoCache(function)
