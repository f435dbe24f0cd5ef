import numpy as np
import pytest

import aplin
from aplin_datasets import make_paper_problem
from aplin_datasets._paper_cli import PUBLISHED, recompute

ROWS = [(table, *size) for table in PUBLISHED for size in PUBLISHED[table]]
OPTIMA = {
    (10, 5): (4.251074004, 4.313915393),
    (50, 10): (18.759108287, 18.798863090),
    (100, 20): (72.437882457, 72.460296619),
    (100, 50): (474.615813211, 474.625382252),
}


@pytest.mark.parametrize(("table", "variables", "blocks"), ROWS)
def test_classical_method_matches_the_tables(table, variables, blocks):
    published = PUBLISHED[table][variables, blocks][0]
    ours = recompute(table, variables, blocks, "full")
    if published.gap is None:
        assert ours.iterations == published.iterations - 2
        assert ours.gap is None
    else:
        assert ours.iterations == 500
        assert ours.gap == pytest.approx(published.gap, abs=0.02)
    assert ours.gradients == blocks * (ours.iterations + 1)


@pytest.mark.parametrize(("table", "variables", "blocks"), ROWS)
def test_adaptive_method_matches_the_tables(table, variables, blocks):
    published = PUBLISHED[table][variables, blocks][1]
    ours = recompute(table, variables, blocks, "adaptive")
    assert ours.iterations == pytest.approx(published.iterations, rel=0.05, abs=2)
    assert 0.7 <= round(ours.gradients / published.gradients, 1) <= 1.1


@pytest.mark.parametrize("series", [1, 2])
@pytest.mark.parametrize("size", OPTIMA)
def test_default_method_reaches_the_optima(size, series):
    problem = make_paper_problem(*size, series=series)
    result = aplin.minimize(problem.f, problem.blocks, jac=problem.jac, tol=1e-10)
    assert result.success
    assert result.fun == pytest.approx(OPTIMA[size][series - 1], abs=2e-8)
    assert aplin.verify(problem.f, problem.blocks, result, jac=problem.jac).ok


def test_the_matrix_is_the_papers():
    P = make_paper_problem(6, 2).P
    assert P[1, 4] == P[4, 1] == pytest.approx(np.sin(2) * np.cos(5))
    assert P[2, 2] == pytest.approx(np.abs(np.delete(P[2], 2)).sum() + 1)


@pytest.mark.parametrize("size", [(10, 3), (0, 1), (10, 2.5), (10**12, 10)])
def test_bad_sizes_are_refused(size):
    with pytest.raises(aplin.InputError, match="multiple"):
        make_paper_problem(*size)


def test_command_prints_our_figures_beside_the_published(cli, monkeypatch):
    for table, rows in PUBLISHED.items():
        monkeypatch.setitem(PUBLISHED, table, {(10, 5): rows[10, 5]})
    run = cli("paper")
    rows = [line.split() for line in run.out.splitlines() if line.startswith("  10")]
    assert run.code == 0
    assert [row[:8] for row in rows] == [
        ["10", "5", "15", "75", "13", "70", "9", "28"],
        ["10", "5", "15", "75", "13", "70", "10", "32"],
    ]
    assert [len(row) for row in rows] == [12, 12]
    assert "Table 1" not in cli("paper", "--table", 2).out
    assert cli("paper", "--table", 3).code == 2
