"""What the command prints and writes."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

from aplin import ConvergenceWarning, InputError
from aplin.runtime import import_extra
from aplin.shell import atomic_write, check_writable, write_table

from .._model._lp import BlockLP
from .._plot import plot_structure
from .._result import Solution
from ._dec import row_names

PICTURES = (".png", ".svg", ".pdf")


def check_outputs(inputs: list[Path | None], outputs: list[Path | None], plot: Path | None) -> None:
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        check_writable(path)
        if path.resolve() in taken and (path.is_file() or not path.exists()):
            raise InputError(f"{path} is given twice, and would be overwritten: choose another")
        taken.add(path.resolve())
    if plot and plot.suffix.lower() not in PICTURES:
        raise InputError(f"{plot} names no kind of picture: end it in {', '.join(PICTURES)}")


@contextlib.contextmanager
def no_convergence_warning() -> Iterator[None]:
    """The summary says the same."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def summary(solution: Solution) -> str:
    if solution.status in ("infeasible", "unbounded"):
        return solution.message
    return (
        f"{solution.message}\n"
        f"objective  {solution.objective:.12g}\n"
        f"bound      {solution.bound:.12g}\n"
        f"violation  {solution.violation:.3g}"
    )


def write_columns(solution: Solution, path: Path) -> None:
    import pandas as pd

    labels = solution._labels
    blocks = [str(labels.blocks[block]) if block >= 0 else "" for block in labels.column_blocks]
    columns = {"column": list(solution.by_name), "block": blocks, "value": solution.x}
    write_table(pd.DataFrame(columns), path)


def write_prices(lp: BlockLP, solution: Solution, path: Path) -> None:
    import pandas as pd

    rows, names = lp.linking_rows, row_names(lp)
    columns = {
        "row": [names[row] for row in rows],
        "activity": (lp.matrix @ solution.x)[rows],
        "price": solution.prices,
    }
    write_table(pd.DataFrame(columns), path)


def write_plot(lp: BlockLP, path: Path) -> None:
    figure = import_extra("matplotlib.figure", "plot", "--plot").Figure(layout="constrained")
    plot_structure(lp, ax=figure.add_subplot())
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)
