"""Small files of our own in each format that aplin reads."""

from pathlib import Path

from aplin import InputError

FOLDER = Path(__file__).parent / "samples"


def sample_path(name: str) -> Path:
    """Return the path of a sample file or folder, such as "traffic/town_net.tntp"."""
    known = sorted(path.relative_to(FOLDER).as_posix() for path in FOLDER.rglob("*"))
    if name not in known:
        raise InputError(f"there is no sample {name!r}: choose from {', '.join(known)}")
    return FOLDER / name
