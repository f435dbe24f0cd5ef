"""`aplin svm`: the options. The work is in `_commands`, which is imported once one runs."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from aplin.shell import solver_command

app = typer.Typer(
    help="Classify sets of points with support vector machines.", no_args_is_help=True
)

#: name, type, default, help, and optionally the flags.
FILE_OPTIONS: tuple[tuple[Any, ...], ...] = (
    ("set_column", str | None, None, "The set column: a name, a position from 1, or 0.", "--set"),
    ("label_column", str | None, None, "The label column: a name or a position.", "--label"),
    ("ignore", list[str], [], "A column that is no feature. Repeat for more."),
    ("set_pattern", str | None, None, "A regular expression whose group cuts the set from an id."),
    ("merge", str | None, None, "For a set's mixed labels: max, min, first or majority."),
    ("format", str | None, None, "csv or libsvm; by default the content decides."),
    ("header", bool | None, None, "Whether the first row holds names.", "--header/--no-header"),
    ("encoding", str | None, None, "Such as cp1250."),
    ("decimal", str | None, None, "The decimal mark: . or ,"),
)
MODEL_OPTIONS = (
    ("estimator", str, "set", "set: every point must be right. mi: one positive point is enough."),
    ("kernel", str, "linear", "linear, rbf or poly."),
    ("gamma", str, "scale", "For rbf and poly: a number, scale or auto."),
    ("degree", int, 3, "For poly."),
    ("coef0", float, 0.0, "For poly."),
    ("intercept", bool, True, "Fit an intercept."),
    ("pull", float, 0.0, "For set: move points this share of the way to their set's mean."),
    ("pooling", str, "mean", "For set: score a set by its mean or its midrange."),
    ("positive", str | None, None, "For mi: the class that one point establishes."),
    ("balanced", bool, False, "Weight classes by their rarity.", "--balanced"),
    ("cache_size", float, 200.0, "Megabytes for kernel values."),
    ("scale", bool | None, None, "Standardise the features: by default for tables, not LIBSVM."),
)

DataFile = Annotated[Path, typer.Argument(help="A CSV or LIBSVM file with a row for each point.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]


def _grouped(group: str, panel: str, table: tuple[tuple[Any, ...], ...]) -> Callable[[Any], Any]:
    """Give a command the options of a table, which it receives as one dict named `group`."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def command(**arguments: Any) -> Any:
            given = {name: arguments.pop(name) for name, *_ in table}
            return function(**arguments, **{group: given})

        parameters = [p for p in inspect.signature(function).parameters.values() if p.name != group]
        for name, kind, default, text, *flags in table:
            hint = Annotated[kind, typer.Option(*flags, help=text, rich_help_panel=panel)]  # type: ignore[valid-type]
            keyword = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, keyword, default=default, annotation=hint))
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate


@app.command()
@solver_command(tol=1e-6)
@_grouped("reading", "File", FILE_OPTIONS)
@_grouped("recipe", "Model", MODEL_OPTIONS)
def fit(
    data: DataFile,
    *,
    out: Annotated[Path, typer.Option("--out", "-o", help="The model file to write.")],
    cost: Annotated[float, typer.Option("--C", "-C", help="The cost of a unit of slack.")] = 1.0,
    as_json: AsJson = False,
    reading: dict[str, Any],
    recipe: dict[str, Any],
    solver: dict[str, Any],
) -> bool:
    """Fit a classifier, and write it with its scaling to a model file."""
    from . import _commands as work

    return work.fit(
        data, out, cost, work.Request(**reading), work.Recipe(**recipe), solver, as_json
    )


@app.command()
@_grouped("reading", "File", FILE_OPTIONS)
def predict(
    model: Annotated[Path, typer.Argument(help="A file that `aplin svm fit` wrote.")],
    data: DataFile,
    *,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="The table to write; by default, print it.")
    ] = None,
    as_json: AsJson = False,
    reading: dict[str, Any],
) -> None:
    """Label the sets of a file. Columns are matched by name where there are names."""
    from . import _commands as work

    work.predict(model, data, out, work.Request(**reading), as_json)


@app.command()
@solver_command(tol=1e-6)
@_grouped("reading", "File", FILE_OPTIONS)
@_grouped("recipe", "Model", MODEL_OPTIONS)
def cv(
    data: DataFile,
    *,
    costs: Annotated[
        list[float], typer.Option("--C", "-C", help="The cost of slack. Repeat to compare.")
    ] = [1.0],  # noqa: B006
    folds: Annotated[int, typer.Option(help="Stratified folds of whole sets.")] = 5,
    as_json: AsJson = False,
    reading: dict[str, Any],
    recipe: dict[str, Any],
    solver: dict[str, Any],
) -> bool:
    """Estimate the accuracy by cross-validation, with the scaling fitted anew in each fold."""
    from . import _commands as work

    request, model = work.Request(**reading), work.Recipe(**recipe)
    return work.cross_validate(data, costs, folds, request, model, solver, as_json)
