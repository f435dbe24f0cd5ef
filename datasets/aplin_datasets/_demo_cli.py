"""`aplin demo`: one problem for each application, with no download."""

import typer

app = typer.Typer()


@app.command()
def demo() -> None:
    """Solve a generated city, a classifier of digits and a production LP."""
    from ._demo import city, digits, production

    converged = [part() for part in (city, digits, production)]
    raise typer.Exit(0 if all(converged) else 1)
