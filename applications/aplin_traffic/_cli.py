"""`aplin traffic`: its options. What they do is in `_study`, which loads the solver."""

from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer

from aplin.shell import solver_command

app = typer.Typer()


def _panel(name: str) -> Any:
    def option(text: str, *flags: str, metavar: str | None = None) -> Any:
        return typer.Option(*flags, help=text, metavar=metavar, rich_help_panel=name)

    return option


_supply, _demand, _files, _output = map(_panel, ("Network", "Demand", "Files", "Output"))
File = Path | None
Texts = list[str] | None


@app.command(
    epilog="A LINK is TAIL,HEAD or TAIL,HEAD,KEY or a link_id. A NAME=... may be repeated."
)
@solver_command(tol=1e-8)
def traffic(
    network: Annotated[Path, typer.Argument(help="A TNTP file, GMNS folder or table of links.")],
    trips: Annotated[
        File, typer.Argument(help="TNTP, OMX or a table. A GMNS folder has its own.")
    ] = None,
    *,
    toll_factor: Annotated[float | None, _supply("The cost of a unit of toll.")] = None,
    distance_factor: Annotated[float | None, _supply("The cost of a unit of length.")] = None,
    curve: Annotated[str | None, _supply("bpr, conical or akcelik.")] = None,
    turns: Annotated[File, _supply("A table of turn penalties; inf is a ban.")] = None,
    u_turns: Annotated[bool, _supply("Whether routes may turn back to get round a rule.")] = True,
    close: Annotated[Texts, _supply("Close this link. May be repeated.", metavar="LINK")] = None,
    system_optimum: Annotated[
        bool, _supply("Minimise the total cost instead.", "--system-optimum")
    ] = False,
    scale: Annotated[float, _demand("Multiply the trips by this.")] = 1.0,
    elasticity: Annotated[
        float | None, _demand("Make the trips elastic around their equilibrium before --close.")
    ] = None,
    classes: Annotated[
        File, _demand("A table of vehicle classes, with a name in each row.")
    ] = None,
    unreachable: Annotated[str, _demand("For trips with no route: error or skip.")] = "error",
    warm_start: Annotated[File, _demand("Start from a result written by --save.")] = None,
    attribute: Annotated[
        Texts, _files("What stands for a column of the links.", metavar="NAME=COLUMN")
    ] = None,
    nodes: Annotated[File, _files("Coordinates: a table of node, x, y, or GeoJSON.")] = None,
    matrix: Annotated[str | None, _files("The OMX matrix, or the column of trips.")] = None,
    lookup: Annotated[str | None, _files("The OMX lookup that names the zones.")] = None,
    length_unit: Annotated[str | None, _files("Of GMNS lengths: mile, km, meter, foot.")] = None,
    encoding: Annotated[str | None, _files("Of the text files, such as cp1250.")] = None,
    decimal: Annotated[str | None, _files("The decimal mark, '.' or ','.")] = None,
    out: Annotated[File, _output("Write the links, as .csv or .geojson.", "--out", "-o")] = None,
    pairs: Annotated[File, _output("Write the demand and cost of each pair.")] = None,
    paths: Annotated[File, _output("Write the paths in use.")] = None,
    turn_flows: Annotated[File, _output("Write the flows of turns at nodes with rules.")] = None,
    unassigned: Annotated[File, _output("Write the trips that are on no link.")] = None,
    skim: Annotated[
        Texts, _output("Write a skim of cost, time, length or toll.", metavar="[CLASS:]NAME=FILE")
    ] = None,
    select_link: Annotated[
        Texts, _output("Add the flow of the trips on this link to the tables.", metavar="LINK")
    ] = None,
    compare: Annotated[File, _output("Add the change from a result written by --save.")] = None,
    save: Annotated[File, _output("Write the result for --warm-start and --compare.")] = None,
    map_: Annotated[File, _output("Draw the congestion map.", "--map")] = None,
    convergence: Annotated[File, _output("Draw the gap against time.")] = None,
    json: Annotated[bool, _output("Print the summary as JSON.", "--json")] = False,
    solver: dict[str, Any],
) -> bool:
    """Find the traffic equilibrium of a road network."""
    arguments = SimpleNamespace(**locals())
    from ._study import run

    return run(arguments)
