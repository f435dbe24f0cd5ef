"""Seeded instances of every set, penalty and smooth term."""

import numpy as np
from scipy import sparse

import aplin


def diamond(cost):
    """The oracle of the unit L1 ball, as a user would write it."""
    point = np.zeros_like(cost)
    best = np.abs(cost).argmax()
    point[best] = -np.sign(cost[best])
    return point


def custom_diamond(size):
    import cvxpy as cp

    return aplin.CustomSet(diamond, size, constraints=lambda x: [cp.norm1(x) <= 1])


def _ellipsoid(rng):
    root = rng.normal(size=(4, 4))
    return aplin.Ellipsoid(root @ root.T + 0.3 * np.eye(4), rng.normal(size=4))


def _polytope(rng):
    A = np.vstack([rng.normal(size=(5, 4)), -np.eye(4), np.ones((1, 4))])
    return aplin.Polytope(A, rng.uniform(0.5, 2, 10), rng.normal(size=(1, 4)), [0.1])


SETS = {
    "simplex": lambda rng: aplin.Simplex(5, 2.0),
    "solid simplex": lambda rng: aplin.Simplex(5, 1.5, at_most=True),
    "capped": lambda rng: aplin.CappedSimplex(6, 2.0, cap=0.7),
    "solid capped": lambda rng: aplin.CappedSimplex(6, 1.0, cap=0.4, at_most=True),
    "box": lambda rng: aplin.Box(-rng.uniform(0, 1, 4) + [0, 0, 0, 1], 2.0),
    "positive box": lambda rng: aplin.Box(0, rng.uniform(0.2, 2, (2, 2))),
    "l1 ball": lambda rng: aplin.L1Ball(5, 1.5),
    "l2 ball": lambda rng: aplin.L2Ball(4, 1.2),
    "l1.5 ball": lambda rng: aplin.LpBall(4, 1.5, 0.8),
    "l4 ball": lambda rng: aplin.LpBall(4, 4, 0.6),
    "ellipsoid": _ellipsoid,
    "k-sparse": lambda rng: aplin.KSparse(6, 2, 0.5),
    "hull": lambda rng: aplin.ConvexHull(rng.normal(size=(9, 4))),
    "polytope": _polytope,
    "birkhoff": lambda rng: aplin.Birkhoff(3),
    "nuclear": lambda rng: aplin.NuclearBall((3, 2), 1.5),
    "spectraplex": lambda rng: aplin.Spectraplex(3, 2.0),
    "custom": lambda rng: custom_diamond(4),
    "reals": lambda rng: aplin.Reals(4),
    "orthant": lambda rng: aplin.Box(0, np.inf, 4),
}
PENALTIES = {
    "none": None,
    "l1": aplin.L1(0.4),
    "group": aplin.GroupL2(0.9),
    "ridge": aplin.Ridge(0.7),
    "elastic": aplin.ElasticNet(0.3, 0.5),
    "entropy": aplin.Entropy(0.3),
}
UNBOUNDED = ("reals", "orthant")
POLYTOPES = (
    *("simplex", "solid simplex", "capped", "solid capped", "box", "l1 ball", "k-sparse"),
    *("hull", "polytope", "birkhoff", "custom"),
)
_LIMITED = {
    "ellipsoid": ("none", "ridge"),
    "hull": ("none",),
    "custom": ("none",),
    "polytope": ("none", "l1"),
    "birkhoff": ("none", "l1"),
    "nuclear": ("none", "group", "ridge"),
    "spectraplex": ("none", "group", "ridge"),
}
_NONNEGATIVE = ("simplex", "solid simplex", "capped", "solid capped", "positive box", "orthant")


def works(block, penalty):
    """Whether the documentation lists this pair."""
    if block in _LIMITED:
        return penalty in _LIMITED[block]
    if penalty == "entropy":
        return block in _NONNEGATIVE
    return penalty != "none" or block not in UNBOUNDED


PAIRS = [(block, penalty) for block in SETS for penalty in PENALTIES if works(block, penalty)]


def least_squares(rng, size, rows=None):
    A = rng.normal(size=(rows or size + 5, size))
    return aplin.LeastSquares(A, A @ rng.normal(0, 0.7, size) + rng.normal(size=len(A)))


def quadratic(rng, size, condition=30.0, pull=1.0):
    """Return P and c of a strongly convex quadratic."""
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
    P = axes * np.geomspace(1, condition, size) @ axes.T
    return P, -P @ rng.normal(0, pull, size)


def terms(rng, size):
    """Return every kind of smooth term."""
    A, b = rng.normal(size=(2 * size, size)), rng.normal(size=2 * size)
    thin = sparse.csr_array(A * (rng.random(A.shape) < 0.3))
    found = {
        "quadratic": aplin.Quadratic(*quadratic(rng, size)),
        "sparse quadratic": aplin.Quadratic(thin.T @ thin, b[:size]),
        "squares": aplin.LeastSquares(A, b),
        "sparse squares": aplin.LeastSquares(thin, b),
        "logistic": aplin.Logistic(A, b > 0),
        "sparse logistic": aplin.Logistic(thin.tocoo(), np.sign(b)),
    }
    found["dense sum"] = 2 * found["logistic"] + found["squares"] * 0.1 + found["quadratic"] + 3
    found["mixed sum"] = sum(found.values())
    return found


def mixed_product(rng, count, names=None):
    """Return random bounded sets, a penalty for each, and the number of variables."""
    pairs = [pair for pair in PAIRS if pair[0] not in UNBOUNDED and pair[0] in (names or SETS)]
    chosen = [pairs[k] for k in rng.integers(len(pairs), size=count)]
    blocks = [SETS[block](rng) for block, _ in chosen]
    return blocks, [PENALTIES[penalty] for _, penalty in chosen], sum(b.size for b in blocks)
