"""Tiny problems that reach every kernel, for `aplin compile`."""

import numpy as np
import pandas as pd

from ._assign import assign
from ._model._forms import LinearDemand
from ._problem._shards import Oracle, make_prices
from ._routing import _search


def precompile() -> None:
    links = pd.DataFrame({"tail": "a", "head": "b", "free_flow_time": [1.0, 1.1], "capacity": 1.0})
    for demand in (3.0, LinearDemand(10, 1)):
        for method in ("corrective", "adaptive", "full"):
            result = assign(links, {("a", "b"): demand}, tol=1e-2, method=method)
    # No tiny graph is dense enough to be searched without its hierarchy.
    model = result._solution.model
    wish = _search.Wish(np.full(1, np.inf), np.ones(1), 0.0)
    Oracle(model.star, model.parts[0][2]).search(make_prices(model.star, np.ones(2)), wish)
