"""Downloads of public data, pinned to a commit and checked by hash."""

import functools
import hashlib
import os
import sys
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aplin import InputError
from aplin.shell import cache_home

GITHUB = "https://raw.githubusercontent.com"
TIMEOUT_SECONDS = 30


@functools.cache
def _catalogue() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("catalogue.toml").read_text(encoding="utf-8"))


def _entry(name: str) -> dict[str, Any]:
    known = _catalogue()["data"]
    if name not in known:
        raise InputError(f"there is no data set {name!r}: choose from {', '.join(known)}")
    return known[name]


def public_data() -> dict[str, str]:
    """Return the names that `fetch` takes, each with its credit and terms."""
    return {name: _notice(entry) for name, entry in _catalogue()["data"].items()}


def _notice(entry: dict[str, Any]) -> str:
    credit = _catalogue()["credit"][entry["credit"]]
    terms = credit.get("terms", f"As set by its authors and github.com/{entry['repository']}.")
    return f"Credit: {credit['to']}. Terms: {terms}"


def fetch(name: str, *, download: bool = True, quiet: bool = False) -> dict[str, Path]:
    """Return the files of a public data set by role, such as "net" and "trips".

    They are looked for under `APLIN_DATA`, then in aplin's cache, and then downloaded into the
    cache, from GitHub or the server that `APLIN_MIRROR` names. Every file's hash is checked.

    Args:
        name: A key of `public_data()`, such as "tntp/SiouxFalls", "sets/musk1" or "lp/ken-07".
        download: If False, a file that is not at hand is an error.
        quiet: Do not print the credit and terms to standard error.
    """
    entry = _entry(name)
    if not quiet:
        print(f"{name}. {_notice(entry)}", file=sys.stderr)
    files = entry["files"]
    if own := os.environ.get("APLIN_DATA"):
        found = {role: Path(own) / file["local"] for role, file in files.items()}
        # All or nothing, because some readers take the folder that holds the files.
        if all(path.is_file() for path in found.values()):
            for role, path in found.items():
                if not _matches(path, files[role]):
                    raise InputError(
                        f"{path} differs from the published file (SHA-256 "
                        f"{files[role]['sha256']}): replace it with {_url(entry, files[role])}"
                    )
            return found
    return {role: _cached(entry, file, download) for role, file in files.items()}


def _matches(path: Path, file: dict[str, str]) -> bool:
    with open(path, "rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest() == file["sha256"]


def _url(entry: dict[str, Any], file: dict[str, str]) -> str:
    server = (os.environ.get("APLIN_MIRROR") or GITHUB).rstrip("/")
    return f"{server}/{entry['repository']}/{entry['commit']}/{quote(file['remote'])}"


def _cached(entry: dict[str, Any], file: dict[str, str], download: bool) -> Path:
    path = cache_home() / "data" / file["local"]
    if path.is_file() and _matches(path, file):
        return path
    if not download:
        raise _by_hand(entry, "it is not at hand, and downloads are off")
    import pooch

    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")
    try:
        downloader = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
        digest = f"sha256:{file['sha256']}"
        pooch.retrieve(_url(entry, file), digest, path.name, path.parent, downloader=downloader)
    except OSError as error:  # The errors of requests are OSErrors too.
        raise _by_hand(entry, f"the download failed ({type(error).__name__})") from error
    except ValueError as error:
        raise _by_hand(entry, "the download has the wrong SHA-256 and was discarded") from error
    finally:
        logger.setLevel(level)
    return path


def _by_hand(entry: dict[str, Any], cause: str) -> InputError:
    root = Path(os.environ.get("APLIN_DATA") or cache_home() / "data")
    steps = [f"  {_url(entry, f)}\n    as {root / f['local']}" for f in entry["files"].values()]
    return InputError(f"the data cannot be fetched: {cause}. Save\n" + "\n".join(steps))
