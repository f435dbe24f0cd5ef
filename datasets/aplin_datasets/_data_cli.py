"""`aplin data`: sample files and public data sets."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(help="Get sample files and public data sets.", no_args_is_help=True)


@app.command("list")
def list_data() -> None:
    """List the public data sets, with their credit and terms."""
    from ._fetch import public_data

    for name, notice in public_data().items():
        print(f"{name:24} {notice}")


@app.command("fetch")
def fetch_data(name: Annotated[str, typer.Argument(help="Such as tntp/SiouxFalls.")]) -> None:
    """Download a public data set if it is not at hand, and print where its files are."""
    from ._fetch import fetch

    for role, path in fetch(name).items():
        print(f"{role}\t{path}")


@app.command("samples")
def copy_samples(
    folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("samples"),
) -> None:
    """Copy aplin's small sample files, one in each format, into a folder."""
    from aplin import InputError
    from aplin.shell import atomic_write

    from ._samples import FOLDER

    files = sorted(path for path in FOLDER.rglob("*") if path.is_file())
    copies = {folder / path.relative_to(FOLDER): path.read_bytes() for path in files}
    for copy, content in copies.items():
        if copy.exists() and copy.read_bytes() != content:
            raise InputError(f"{copy} exists with other content: move it, or name another folder")
    for copy, content in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(copy) as file:
            file.write(content)
        print(copy)
