"""The `aplin` command. Its subcommands come from the entry-point group "aplin.commands"."""

import atexit
import contextlib
import gc
import io
import logging
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from importlib.metadata import entry_points
from typing import Annotated

import typer

from .. import __version__
from .._errors import InputError

BAD_INPUT = 2


def _say(text: object) -> None:
    print(f"aplin: {text}", file=sys.stderr)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"aplin {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Certified block optimisation: traffic equilibria, set SVMs and block LPs.

    Commands exit with 0 if the solve converged, 1 if it did not, and 2 on bad input.
    """


def _compile(
    parts: Annotated[list[str] | None, typer.Argument(help="Only these, such as traffic.")] = None,
) -> None:
    """Compile everything ahead of use, for images and clusters."""
    from ..runtime._folders import cache_home

    known = {entry.name: entry for entry in entry_points(group="aplin.precompile")}
    for name in parts or ():
        if name not in known:
            raise InputError(f"there is no part {name!r}: choose from {', '.join(known)}")
    from ..runtime._cache import code_folder

    if code_folder("aplin") is None:
        raise InputError(
            f"{cache_home()} cannot hold the cache: set APLIN_CACHE to your own folder"
        )
    for name in parts or known:
        began = time.perf_counter()
        known[name].load()()
        print(f"{name}: ready after {time.perf_counter() - began:.1f} s")
    print(f"The compiled code is in {cache_home()}")


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for entry in entry_points(group="aplin.commands"):
        try:
            plugin = entry.load()
        except ImportError as error:  # One broken plugin should not take the others with it.
            _say(f"warning: the command {entry.name!r} cannot be loaded: {error}")
            continue
        if len(plugin.registered_commands) == 1 and plugin.registered_callback is None:
            only = plugin.registered_commands[0]
            app.command(entry.name, epilog=only.epilog)(only.callback)
        else:
            app.add_typer(plugin, name=entry.name)
    app.command("compile")(_compile)
    return app


class _CompileNotice(logging.Handler):
    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            _say(f"warning: {record.getMessage()}")
        elif not self.said:
            self.said = True
            _say("compiling for this machine; later runs reuse the result")


@contextlib.contextmanager
def _plain_notices() -> Iterator[None]:
    """Show warnings and compilation as single lines, without Python's source locations."""
    log, handler = logging.getLogger("aplin.compile"), _CompileNotice()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *place, **more: _say(f"warning: {message}")
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # Ids may not fit the terminal's code page.
    try:
        with _plain_notices():
            build_app()(args=arguments, prog_name="aplin")
    except SystemExit as end:
        return int(end.code or 0)
    except (InputError, ImportError, OSError) as error:
        _say(f"error: {error}")
        return BAD_INPUT
    except MemoryError:
        _say("error: the problem does not fit in memory: use a smaller one, or a larger machine")
        return BAD_INPUT
    return 0


def console() -> int:
    """Run as a process of its own, where collecting garbage would take a quarter of a short run."""
    gc.set_threshold(200_000)  # Imports make many objects, and no garbage.
    atexit.register(gc.freeze)  # Nor is there a point in collecting on the way out.
    return main()
