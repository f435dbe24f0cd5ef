"""Tiny fits that reach every compiled variant."""

import warnings

import numpy as np
from scipy import sparse

from ._estimators._classifiers import SetSVC


def precompile() -> None:
    random = np.random.default_rng(0)
    # Enough points that a fit starts by smoothing, and thin enough for the sparse Newton system.
    points = random.standard_normal((2000, 10)) * (random.random((2000, 10)) < 0.1)
    y = points.sum(axis=1) + random.standard_normal(2000) > 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for method in ("corrective", "adaptive"):
            SetSVC(kernel="rbf", method=method, max_iter=2).fit(points[:50], y[:50])
            for dtype in (np.float64, np.float32):
                for X in (points.astype(dtype), sparse.csr_array(points, dtype=dtype)):
                    SetSVC(method=method, max_iter=2).fit(X, y)
                    SetSVC(method=method, max_iter=2).fit(X[:50], y[:50])
