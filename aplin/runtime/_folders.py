"""Where aplin keeps what it can make or fetch again."""

import os
import sys
from pathlib import Path


def cache_home() -> Path:
    """Return `APLIN_CACHE`, or else aplin's folder in the user's cache."""
    if chosen := os.environ.get("APLIN_CACHE"):
        return Path(chosen).expanduser()
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "aplin"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "aplin"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "aplin"
