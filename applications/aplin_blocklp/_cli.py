"""`aplin lp`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from aplin.shell import solver_command

app = typer.Typer()


def _file(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Output")


@app.command()
@solver_command(tol=1e-6)
def lp(
    model: Annotated[Path, typer.Argument(help="An MPS or LP file, gzipped or not.")],
    solver: dict[str, Any],
    dec: Annotated[
        Path | None, typer.Option(help="A .dec or .block file. Without it, blocks are detected.")
    ] = None,
    tau: Annotated[
        float | None, typer.Option(help="Solve the penalised problem for this τ instead.")
    ] = None,
    multipliers: Annotated[bool, typer.Option(help="Without them, only τ grows.")] = True,
    warm_start: Annotated[Path | None, typer.Option(help="Start from a file of --save.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Of the files, if not UTF-8.")] = None,
    out: Annotated[Path | None, _file("Write column, block and value as CSV.")] = None,
    prices: Annotated[Path | None, _file("Write the linking rows' prices as CSV.")] = None,
    save: Annotated[Path | None, _file("Write the whole solution, for --warm-start.")] = None,
    write_dec: Annotated[Path | None, _file("Write the blocks as a .dec file.")] = None,
    plot: Annotated[Path | None, _file("Draw the matrix by blocks, as PNG, SVG or PDF.")] = None,
) -> bool:
    """Solve a linear program by decomposing it into blocks."""
    from ._io import _read, _report
    from ._result import Solution
    from ._solve import solve

    _report.check_outputs([model, dec], [out, prices, save, write_dec, plot], plot)
    start = Solution.load(warm_start) if warm_start else None
    program = _read.read_model(model, dec, encoding=encoding)
    print(program.describe(), flush=True)
    if write_dec:
        _read.write_dec(program, write_dec)
    if plot:
        _report.write_plot(program, plot)
    with _report.no_convergence_warning():
        solution = solve(program, tau=tau, multipliers=multipliers, warm_start=start, **solver)
    print(_report.summary(solution))
    if save:
        solution.save(save)
    if solution.status in ("infeasible", "unbounded"):
        if out or prices:
            print("There is no optimum, so no table is written.")
        return False
    if out:
        _report.write_columns(solution, out)
    if prices:
        _report.write_prices(program, solution, prices)
    return solution.success
