"""Block LPs beside HiGHS and Clarabel. Every solve is to 1e-6, warm, and on one thread."""

import tempfile
import time
import warnings
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from aplin_blocklp import read_model, solve, write_dec
from aplin_datasets import make_multicommodity_lp, make_production_lp

from .harness import (
    Missing,
    Row,
    best_time,
    curve,
    data_folder,
    one_and_two_threads,
    peak_bytes,
    versus,
)

TOL = 1e-6
#: HiGHS's solvers. The interior point skips crossover, since aplin returns no basis either.
SOLVERS = {
    "interior point": {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": TOL},
    "simplex": {"solver": "simplex"},
    "PDLP": {"solver": "pdlp", "kkt_tolerance": TOL},
}
PUBLIC = {
    "ken-07.mps.gz": "ken-07.dec",
    "ken-11.mps.gz": "ken-11.dec",
    "pds-02.mps.gz": "pds-02.dec",
    "pds-06.mps.gz": "pds-06.dec",
    "cre-a.mps.gz": "cre-a.dec",
    "czprob.mps.gz": "czprob.dec",
    "sctap3.mps.gz": "sctap3.dec",
    "ship04s.mps.gz": "ship04s.dec",
    "fit1p.mps.gz": None,
    "atm_5_10_1.mps": "atm_5_10_1.block",
    "retail3.mps": "retail3.block",
    "block_milp.lp": "block_milp.dec",
    "N1C1W4_M.BPP.lp": "N1C1W4_M.BPP.dec",
    "gap8_4.txt.lp": "gap8_4.txt.dec",
    "noswot.mps": "noswot.dec",
}


def ours(lp, **settings):
    solve(make_production_lp(5, 2))
    seconds, s = best_time(lambda: solve(lp, tol=TOL, **settings), repeats=5)
    assert s.success, s.message
    return seconds, s


def load(lp, **options):
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(option, value)
    matrix, (height, width) = lp.matrix, lp.matrix.shape
    head = (width, height, matrix.nnz, 1, -1 if lp.maximize else 1, lp.offset, lp.c)
    bounds = (lp.lower, lp.upper, lp.row_lower, lp.row_upper)
    pattern = (matrix.indptr, matrix.indices, matrix.data)
    highs.passModel(*head, *bounds, *pattern, np.zeros(width, np.int32))
    return highs


def best_of_highs(lp, optimum, limit, order):
    """Return the quickest solver and its time. Each may take as long as the best before it."""
    winner = None
    for name in order:
        times = []
        while len(times) < 3 and sum(times) < min(1.0, limit * 3):
            highs = load(lp, time_limit=float(limit), **SOLVERS[name])
            began = time.perf_counter()
            highs.run()
            spent = time.perf_counter() - began
            close = abs(highs.getObjectiveValue() - optimum) <= 1e-5 * max(1, abs(optimum))
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal or not close:
                break
            times.append(spent)
        if times and min(times) < limit:
            winner, limit = name, min(times)
    return winner, limit


def against_highs(label, lp, at_least=0, limit=30.0, order=tuple(SOLVERS)):
    seconds, s = ours(lp)
    winner, theirs = best_of_highs(lp, s.objective, limit, order)
    note = f"{s.history[-1].index} stages"
    if winner is None:
        note += f"; all three of HiGHS's solvers hit the limit of {limit:g} s, so this is a floor"
    return versus(label, seconds, f"HiGHS {winner or ''}".strip(), theirs, at_least, note), s


def production(blocks, at_least):
    for linking in (20, 50):
        label = f"Production LP, {blocks:,} blocks, {linking} linking rows"
        row, s = against_highs(label, make_production_lp(blocks, linking), at_least)
        yield row
        yield curve("Production LP", f"{blocks:,} blocks, {linking} rows", s.history)


def methods():
    lp = make_production_lp(1000, 20)
    warnings.simplefilter("ignore")
    for method in ("corrective", "adaptive", "random", "full"):
        solve(make_production_lp(5, 2), method=method, max_iter=2)
        s = solve(lp, method=method, time_limit=2)
        yield curve("Production LP of 1,000 blocks, by method", method, s.history)


def ten_times_the_blocks():
    small = ours(make_production_lp(10_000, 20))[0]
    lp = make_production_lp(100_000, 20)
    large, s = best_time(lambda: solve(lp), repeats=2, budget=10)
    assert s.success
    label, ratio, memory = "Production LP, 100,000 blocks", large / small, peak_bytes() / 1e9
    result = f"{ratio:.1f}× the time of 10,000"
    yield Row(f"{label}, 20 linking rows", large, result=result, target="≤ 15×", met=ratio <= 15)
    yield Row(
        f"{label}: peak memory", None, result=f"{memory:.2f} GB", target="< 4 GB", met=memory < 4
    )


def fixed_tau():
    try:
        import clarabel
    except ImportError:
        raise Missing("Clarabel") from None
    lp, tau = make_production_lp(10_000, 20), 2.0
    seconds, s = ours(lp, tau=tau)
    # Over (x, r): minimise τ/2 |r|² − c·x, with Ax − r = b₀, Bx ≤ b and x ≥ 0.
    (height, width), linking = lp.matrix.shape, len(lp.linking_rows)
    blocks = [[lp.matrix, -sparse.eye_array(height, linking)], [-sparse.eye_array(width), None]]
    curvature = sparse.diags_array(np.r_[np.zeros(width), np.full(linking, tau)])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, 60.0, 1
    settings.tol_gap_rel = settings.tol_feas = TOL
    cones = [clarabel.ZeroConeT(linking), clarabel.NonnegativeConeT(height - linking + width)]
    data = (
        sparse.csc_matrix(curvature),
        np.r_[-lp.c, np.zeros(linking)],
        sparse.csc_matrix(sparse.block_array(blocks)),
        np.r_[lp.row_upper, np.zeros(width)],
    )
    theirs, found = best_time(lambda: clarabel.DefaultSolver(*data, cones, settings).solve(), 1)
    solved = str(found.status) == "Solved"
    assert not solved or abs(found.obj_val + s.objective) <= 1e-5 * s.objective
    note = "" if solved else f"Clarabel ended with {found.status}, so this is a floor"
    yield versus("Penalised LP (τ = 2), 10,000 blocks", seconds, "Clarabel", theirs, 15, note)


def multicommodity():
    for commodities, side in ((50, 8), (1000, 8)):
        label = f"Multicommodity flow, {commodities:,} commodities on {side * side} nodes"
        lp = make_multicommodity_lp(commodities, side)
        yield against_highs(label, lp, limit=20.0, order=("simplex", "interior point", "PDLP"))[0]


def public():
    folder = data_folder() / "lp"
    warnings.filterwarnings("ignore", ".*integer or semi-continuous")
    for model, dec in PUBLIC.items():
        lp, name = read_model(folder / model, dec and folder / dec), model.split(".")[0]
        label = f"{name} (blocks: {lp.n_blocks}, linking rows: {len(lp.linking_rows)})"
        order = ("simplex", "interior point", "PDLP")
        yield against_highs(label, lp, at_least=int(name == "ken-11"), order=order)[0]


def threads():
    lp = make_production_lp(400, 10, n_rows=80, n_columns=160)
    one, two = one_and_two_threads(lambda n_jobs: solve(lp, n_jobs=n_jobs))
    s = solve(lp)
    share = s.history[-1].pricing_time / s.history[-1].time
    label = "Production LP, 400 blocks of 80 × 160, n_jobs=2"
    yield versus(label, two, "aplin, n_jobs=1", one, 1.6, f"pricing is {share:.0%} of one thread's")


def reading():
    times = []
    with tempfile.TemporaryDirectory() as folder:
        model, dec = Path(folder, "model.mps"), Path(folder, "model.dec")
        for blocks in (500, 5000):
            lp = make_production_lp(blocks, 20)
            load(lp).writeModel(str(model))
            write_dec(lp, dec)
            times.append(best_time(lambda: read_model(model, dec), budget=3)[0])
    ratio = times[1] / times[0]
    result = f"{ratio:.1f}× the time of 500"
    yield Row(
        "Reading MPS and .dec, 5,000 blocks",
        times[1],
        result=result,
        target="≤ 15×",
        met=ratio <= 15,
    )


CASES = {
    "production-1000": lambda: production(1000, 10),
    "production-10000": lambda: production(10_000, 20),
    "production-100000": ten_times_the_blocks,
    "methods": methods,
    "fixed-tau": fixed_tau,
    "multicommodity": multicommodity,
    "public": public,
    "threads": threads,
    "reading": reading,
}
