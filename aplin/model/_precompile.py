"""Tiny models that reach all the compiled code of `minimize`, for `aplin compile`."""

import warnings

import numpy as np

from .._errors import ConvergenceWarning
from ._minimize import minimize
from ._penalties import Entropy, GroupL2
from ._sets._general import ConvexHull
from ._sets._matrices import Birkhoff, NuclearBall, Spectraplex
from ._sets._simple import Box, CappedSimplex, Ellipsoid, L2Ball, LpBall, Simplex
from ._smooth._terms import LeastSquares, Logistic, Quadratic
from ._steps._rules import LineSearch


def precompile() -> None:
    plain = [Simplex(2), CappedSimplex(3, 2), L2Ball(2), LpBall(2, 3), Ellipsoid(np.eye(2))]
    plain += [ConvexHull(np.eye(3)), Birkhoff(2), NuclearBall((2, 2)), Spectraplex(2)]
    blocks = [*plain, Box(0, 1, 2), Box(0, 1, 2), Simplex(2)]
    penalty = [*[None] * len(plain), GroupL2(0.1), Entropy(0.1), Entropy(0.1)]
    size = sum(block.size for block in blocks)
    A = np.cos(np.arange(size * size).reshape(size, size) ** 2)
    f = Quadratic(np.eye(size)) + LeastSquares(A, A[0]) + Logistic(A, A[1] > 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        minimize(f, blocks, penalty=penalty, tol=0, max_iter=1000)
        minimize(f, [Ellipsoid(np.eye(size))], tol=0, max_iter=100)  # Reaches the projection.
        for method in ("adaptive", "full"):
            minimize(f, blocks, penalty=penalty, method=method, step=LineSearch(), max_iter=20)
        minimize(f.__call__, blocks, penalty=penalty, jac=f.gradient, max_iter=20)
