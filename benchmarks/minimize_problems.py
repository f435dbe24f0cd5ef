"""The instances of the `minimize` benchmarks, and a gap that judges every solver alike."""

import numpy as np
from scipy import sparse


def grouped_data(rows, groups, size, correlation, seed=0):
    """Return A, b and the least weight that makes the group lasso's solution zero.

    Neighbouring columns are correlated, and one group in twenty is in the true model.
    """
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(groups * size, rows))
    for j in range(1, len(columns)):
        columns[j] = correlation * columns[j - 1] + np.sqrt(1 - correlation**2) * columns[j]
    truth = rng.normal(size=(groups, size)) * (rng.random((groups, 1)) < 0.05)
    b = truth.ravel() @ columns
    b += 0.3 * b.std() * rng.normal(size=rows)
    b /= np.linalg.norm(b)
    return columns.T, b, np.linalg.norm((columns @ b).reshape(groups, size), axis=1).max()


def group_lasso_gap(A, b, weight, size, x):
    """Return the duality gap at the scaled residual."""
    residual = b - A @ x
    pull = np.linalg.norm((A.T @ residual).reshape(-1, size), axis=1).max()
    dual = residual * min(1.0, weight / pull)
    primal = residual @ residual / 2 + weight * np.linalg.norm(x.reshape(-1, size), axis=1).sum()
    return primal - (dual @ b - dual @ dual / 2)


def sparse_data(blocks, size, per_column=4, seed=0):
    """Return a sparse A, with twice as many rows as columns, and b."""
    rng = np.random.default_rng(seed)
    columns = blocks * size
    rows = rng.integers(2 * columns, size=columns * per_column)
    entries = (rng.normal(size=len(rows)), rows, np.arange(0, len(rows) + 1, per_column))
    A = sparse.csc_array(entries, shape=(2 * columns, columns))
    return A, A @ rng.dirichlet(np.full(size, 0.5), blocks).ravel() + rng.normal(
        0, 0.3, 2 * columns
    )
