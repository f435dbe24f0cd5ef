"""`aplin paper`: the paper's two tables, computed again."""

import warnings
from typing import Annotated, Any, NamedTuple

import typer

app = typer.Typer()

ACCURACY = 0.1
#: The paper's limits on iterations, for the classical method and for its own.
LIMITS = {"full": 500, "adaptive": 1500, "corrective": None}
#: δ₀ is not in the paper. This value, with β = θ = 0.5 and a cyclic scan, reproduces its tables.
FIRST_THRESHOLD = 0.1


class Cell(NamedTuple):
    iterations: int
    gradients: int  # Partial gradients, which is to say block oracle calls.
    gap: float | None = None  # Where the accuracy was not reached.

    def __str__(self) -> str:
        gap = "" if self.gap is None else f"({self.gap:.3f})"
        return f"{self.iterations:5d} {self.gradients:6d} {gap:7}"


#: For each table and each (N, n), the published figures of the classical and the adaptive method.
PUBLISHED = {
    1: {
        (10, 5): (Cell(15, 75), Cell(9, 28)),
        (20, 5): (Cell(50, 250), Cell(108, 189)),
        (50, 5): (Cell(143, 715), Cell(452, 676)),
        (100, 5): (Cell(257, 1285), Cell(775, 1161)),
        (50, 10): (Cell(228, 2280), Cell(632, 1048)),
        (100, 10): (Cell(500, 5000, 0.11), Cell(1500, 2515, 0.127)),
        (80, 20): (Cell(500, 10000, 0.3), Cell(766, 1646)),
        (100, 20): (Cell(500, 10000, 0.367), Cell(1328, 2820)),
        (100, 25): (Cell(500, 12500, 0.4), Cell(980, 2346)),
        (100, 50): (Cell(500, 25000, 0.76), Cell(236, 1036)),
    },
    2: {
        (10, 5): (Cell(15, 75), Cell(10, 32)),
        (20, 5): (Cell(49, 245), Cell(113, 189)),
        (50, 5): (Cell(139, 695), Cell(475, 666)),
        (100, 5): (Cell(240, 1200), Cell(779, 1161)),
        (50, 10): (Cell(231, 2310), Cell(620, 1003)),
        (100, 10): (Cell(500, 5000, 0.11), Cell(1500, 2515, 0.125)),
        (80, 20): (Cell(500, 10000, 0.3), Cell(766, 1674)),
        (100, 20): (Cell(500, 10000, 0.36), Cell(1329, 2920)),
        (100, 25): (Cell(500, 12500, 0.39), Cell(1011, 2350)),
        (100, 50): (Cell(500, 25000, 0.775), Cell(236, 1040)),
    },
}


def recompute(table: int, n_variables: int, n_blocks: int, method: str) -> Cell:
    """Run one of the paper's experiments."""
    import aplin

    from ._paper import make_paper_problem

    problem = make_paper_problem(n_variables, n_blocks, series=table)
    settings: dict[str, Any] = {"method": method, "tol": ACCURACY, "max_iter": LIMITS[method]}
    if method != "corrective":
        settings["step"] = aplin.Armijo(beta=0.5, theta=0.5)
    if method == "adaptive":
        settings |= {"threshold": aplin.GeometricThreshold(FIRST_THRESHOLD, 0.5), "check_every": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", aplin.ConvergenceWarning)
        result = aplin.minimize(problem.f, problem.blocks, jac=problem.jac, **settings)
    # The paper tests the whole gap after every step, and does not count those tests.
    uncounted = n_blocks * len(result.history) if method == "adaptive" else 0
    return Cell(result.nit, result.n_oracle - uncounted, None if result.success else result.gap)


@app.command()
def paper(
    table: Annotated[int | None, typer.Option(min=1, max=2, help="Only this table.")] = None,
) -> None:
    """Recompute the paper's Tables 1 and 2, beside the published figures and the default method."""
    heads = (
        "classical: paper",
        "classical: aplin",
        "adaptive: paper",
        "adaptive: aplin",
        "default",
    )
    for number in [table] if table else PUBLISHED:
        print(f"Table {number}: {'f1' if number == 1 else 'f1 + f2'} to gap {ACCURACY}")
        print((" " * 9 + "".join(f"  {head:18}" for head in heads)).rstrip())
        print((f"{'N':>4} {'n':>3} " + f"{'it':>5} {'cl':>6} {'':7}" * len(heads)).rstrip())
        for size, (classical, adaptive) in PUBLISHED[number].items():
            ours = {method: recompute(number, *size, method) for method in LIMITS}
            cells = classical, ours["full"], adaptive, ours["adaptive"], ours["corrective"]
            print((f"{size[0]:4d} {size[1]:3d} " + "".join(map(str, cells))).rstrip(), flush=True)
        print()
    print("it: steps. cl: partial gradients. In brackets: the gap at which the limit was reached.")
