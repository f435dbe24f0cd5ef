"""Tiny solves that reach every compiled function, for `aplin compile`."""

import warnings

from ._model._lp import BlockLP
from ._solve import solve


def precompile() -> None:
    rows = [[1, 1, 1, 1], [1, 2, 0, 0], [0, 0, 2, 1]]
    lp = BlockLP([3, 4, 4, 3], rows, row_upper=[3, 2, 2], row_blocks=[-1, 0, 1], maximize=True)
    BlockLP(lp.c, lp.matrix)  # Detection.
    solve(lp, warm_start=solve(lp))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for method in ("adaptive", "full"):
            solve(lp, method=method, max_iter=2)
