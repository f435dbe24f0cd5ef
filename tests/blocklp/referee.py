"""Referees that share no code with the solver, and seeded LPs that are hard on it."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from aplin_blocklp import BlockLP


def _linprog(cost, matrix, row_lower, row_upper, lower, upper, presolve=False):
    rows, equal = sparse.csr_array(matrix), row_lower == row_upper
    below, above = np.isfinite(row_upper) & ~equal, np.isfinite(row_lower) & ~equal
    unit = np.abs(cost).max() or 1.0
    found = linprog(
        cost / unit * 1e3,
        sparse.vstack([rows[below], -rows[above]]),
        np.r_[row_upper[below], -row_lower[above]],
        rows[equal],
        row_upper[equal],
        np.column_stack([lower, upper]),
        options={"presolve": presolve, "primal_feasibility_tolerance": 1e-9},
    )
    if found.status == 4 and not presolve:  # HiGHS could not tell.
        return _linprog(cost, matrix, row_lower, row_upper, lower, upper, presolve=True)
    return found.status, found.fun * unit / 1e3 if found.status == 0 else None


def highs(lp):
    """Return the status that `solve` should give for the whole LP, and the optimum."""
    sign = -1 if lp.maximize else 1
    rest = (lp.matrix, lp.row_lower, lp.row_upper, lp.lower, lp.upper)
    if _linprog(0 * lp.c, *rest)[0] == 2:
        return "infeasible", None
    status, value = _linprog(sign * lp.c, *rest)
    return ("converged", sign * value + lp.offset) if status == 0 else ("unbounded", None)


def least_over_blocks(lp, cost):
    """Return the minimum of cost·x without the linking rows."""
    own = lp.row_blocks >= 0
    rows = (lp.matrix[own], lp.row_lower[own], lp.row_upper[own])
    status, value = _linprog(cost, *rows, lp.lower, lp.upper)
    return value if status == 0 else -np.inf


def largest_over_sides(lp, weights):
    low, high = lp.row_lower[lp.linking_rows], lp.row_upper[lp.linking_rows]
    return weights @ np.where(weights > 0, high, np.where(weights < 0, low, 0))


def lagrangian_bound(lp, prices):
    sign = -1 if lp.maximize else 1
    y = -sign * prices
    least = least_over_blocks(lp, sign * lp.c + lp.matrix[lp.linking_rows].T @ y)
    return sign * (least - largest_over_sides(lp, y)) + lp.offset


def violation(lp, x):
    value = np.r_[lp.matrix @ x, x]
    nearest = np.clip(value, np.r_[lp.row_lower, lp.lower], np.r_[lp.row_upper, lp.upper])
    return (np.abs(value - nearest) / np.maximum(1, np.abs(nearest))).max()


def rescaled(lp, rows=1.0, columns=1.0, costs=1.0):
    """Return the same LP in other units: its x is the original's divided by `columns`."""
    rows, columns = rows * np.ones(len(lp.row_lower)), columns * np.ones(len(lp.c))
    return BlockLP(
        costs * columns * lp.c,
        sparse.diags_array(rows) @ lp.matrix @ sparse.diags_array(columns),
        row_lower=rows * lp.row_lower,
        row_upper=rows * lp.row_upper,
        lower=lp.lower / columns,
        upper=lp.upper / columns,
        row_blocks=lp.row_blocks,
        maximize=lp.maximize,
        offset=costs * lp.offset,
    )


def _around(random, centre, odds):
    """Return bounds that are fixed, below, above, both or none, and often tight."""
    kind = random.choice(5, len(centre), p=odds)
    below, above = random.integers(0, 3, (2, len(centre))) * (kind != 0)
    low = np.where(np.isin(kind, (2, 4)), -np.inf, centre - below)
    return low, np.where(np.isin(kind, (1, 4)), np.inf, centre + above)


def random_lp(seed, kind="bounded", size=1):
    """Return a degenerate LP of small integers, with every sort of row and column.

    "bounded" has an optimum, although its blocks may be unbounded; "wild" is feasible but often
    unbounded; "shifted" has moved right sides, and is often infeasible.
    """
    random = np.random.default_rng(seed)
    count, linking = random.integers(1, 6 * size), random.integers(0, 5 * size)
    rows = np.r_[np.full(linking, -1), np.repeat(np.arange(count), random.integers(1, 5, count))]
    owners = np.repeat(np.arange(count), random.integers(1, 7, count))
    owners = np.r_[owners, np.full(random.integers(3), -1), np.full(random.integers(4) // 2, -2)]
    rows, owners = random.permutation(rows), random.permutation(owners)
    allowed = (rows[:, None] == owners) | (rows[:, None] == -1) | (owners == -2)
    matrix = random.integers(-3, 4, allowed.shape) * allowed * (random.random(allowed.shape) < 0.7)
    point = random.integers(-1, 4, len(owners))
    lower, upper = _around(random, point, [0.03, 0.5, 0.07, 0.3, 0.1])
    moved = (
        random.integers(-9, 10, len(rows)) * (random.random(len(rows)) < 0.4) * (kind == "shifted")
    )
    moved = moved * np.where(rows < 0, 5, random.random() < 0.3)
    low, high = _around(random, matrix @ point + moved, [0.25, 0.2, 0.3, 0.2, 0.05])
    cost = random.integers(-5, 6, len(owners))
    if kind == "bounded":  # Built from feasible duals.
        duals = [random.integers(0, 3, len(side)) * np.isfinite(side) for side in (low, high)]
        reduced = [random.integers(0, 3, len(side)) * np.isfinite(side) for side in (lower, upper)]
        cost = (duals[0] - duals[1]) @ matrix + reduced[0] - reduced[1]
    maximize = bool(random.integers(2))
    return BlockLP(
        -cost if maximize else cost,
        matrix,
        row_lower=low,
        row_upper=high,
        lower=lower,
        upper=upper,
        row_blocks=rows,
        maximize=maximize,
        offset=random.integers(-3, 4),
    )


def badly_scaled(lp, seed, decades=3):
    random = np.random.default_rng(seed)
    rows, columns = (10 ** random.uniform(-decades, decades, size) for size in lp.matrix.shape)
    return rescaled(lp, rows, columns)
