"""Small models with awkward features, and a check of every method on them."""

import warnings

import numpy as np
from scipy import sparse

import aplin
from aplin.model._product import read_product
from tests.model import catalogue


def awkward_set(rng, scale):
    """Return a set of this scale, often degenerate, and the names of its penalties."""
    n = int(rng.integers(1, 6))
    points = scale * rng.integers(-1, 2, (int(rng.integers(1, 7)), n))
    bounds = scale * np.sort(rng.integers(-2, 3, (2, n)), axis=0)
    rows = np.tile(rng.integers(-2, 3, (2, n)), (2, 1))
    makers = {
        "simplex": lambda: aplin.Simplex(n, scale, at_most=rng.random() < 0.5),
        "capped": lambda: aplin.CappedSimplex(n, scale * rng.choice([n, 1, 0.5]), cap=scale),
        "box": lambda: aplin.Box(*bounds),
        "positive box": lambda: aplin.Box(*(bounds - bounds.min())),
        "l1 ball": lambda: aplin.L1Ball(n, scale),
        "l2 ball": lambda: aplin.L2Ball(n, scale),
        "l4 ball": lambda: aplin.LpBall(n, rng.choice([1.05, 1.5, 3, 20]), scale),
        "k-sparse": lambda: aplin.KSparse(n, int(rng.integers(1, 7)), scale),
        "ellipsoid": lambda: aplin.Ellipsoid(
            catalogue.quadratic(rng, n, 1e4)[0] / scale**2, points[0]
        ),
        "hull": lambda: aplin.ConvexHull(points),
        "polytope": lambda: aplin.Polytope(rows, np.zeros(4), lower=-scale, upper=scale),
        "birkhoff": lambda: aplin.Birkhoff(min(n, 3)),
        "nuclear": lambda: aplin.NuclearBall((min(n, 3), int(rng.integers(1, 4))), scale),
        "spectraplex": lambda: aplin.Spectraplex(min(n, 3), scale),
        "custom": lambda: catalogue.custom_diamond(n),
        "reals": lambda: aplin.Reals(n),
        "orthant": lambda: aplin.Box(0, np.inf, n),
    }
    name = rng.choice(list(makers))
    return makers[name](), name


def awkward_model(seed):
    """Return f, the blocks, their penalties, and the size of the objective."""
    rng = np.random.default_rng(seed)
    scale, gain = (10.0 ** rng.choice([0, 0, 0, -3, 3]) for _ in range(2))
    blocks, penalties, names = [], [], []
    for _ in range(rng.integers(1, 5)):
        block, name = awkward_set(rng, scale)
        weight = gain * rng.choice([1e-6, 0.1, 1, 100])
        choices = {
            "none": None,
            "l1": aplin.L1(weight),
            "group": aplin.GroupL2(weight),
            "ridge": aplin.Ridge(weight / scale),
            "elastic": aplin.ElasticNet(weight, weight / scale),
            "entropy": aplin.Entropy(weight),
        }
        penalties.append(choices[rng.choice([p for p in choices if catalogue.works(name, p)])])
        blocks.append(block)
        names.append(name)
    size = sum(block.size for block in blocks)
    A = rng.normal(size=(int(rng.integers(1, 2 * size + 2)), size))
    if rng.random() < 0.3:
        A = np.round(A)
    if rng.random() < 0.3:
        A = A[:, rng.integers(size, size=size)] * (rng.random(size) < 0.7)
    if rng.random() < 0.3:
        A = A * 10.0 ** rng.uniform(-3, 1, size)
    b = rng.normal(size=len(A)) * rng.choice([0, 1, 1, 10])
    A = (sparse.csr_array if rng.random() < 0.3 else np.asarray)(A / scale)
    terms = [aplin.LeastSquares(A, b), aplin.Logistic(A, b > 0)]
    terms.append(terms[0] + terms[1])
    if not set(names) & set(catalogue.UNBOUNDED):
        linear = np.round(rng.normal(size=size)) / scale
        terms += [aplin.Quadratic(A.T @ A, linear), aplin.Quadratic(0 * A.T @ A, linear)]
    f, x = gain * scale * terms[rng.integers(len(terms))], read_product(blocks, penalties).start()
    return f, blocks, penalties, max(gain * scale, abs(f(x)))


def check_model(seed):
    """Solve by the default and by another method. Each must respect the other's certificate."""
    f, blocks, penalties, size = awkward_model(seed)
    rng, product = np.random.default_rng(seed), read_product(blocks, penalties)
    rules = [None, aplin.Armijo(), aplin.DerivativeRule(), aplin.Lipschitz(), aplin.LineSearch()]
    other = {
        "method": rng.choice(["corrective", "adaptive", "full", "random"]),
        "step": rng.choice(rules),
        "direction": rng.choice([None, "toward", "pairwise", "away", "proximal"]),
        "max_iter": 30,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", aplin.ConvergenceWarning)
        best = aplin.minimize(f, blocks, penalty=penalties, tol=1e-7 * size, max_iter=50_000)
        rough = aplin.minimize(f, blocks, penalty=penalties, tol=1e-7 * size, **other)
    for result, rival in (best, rough), (rough, best):
        slack = 1e-10 * max(size, abs(result.fun))
        assert product.violations(result.x).max() < 1e-10
        assert abs(f(result.x) + product.penalties(result.x).sum() - result.fun) <= slack
        assert result.fun - result.gap <= rival.fun + slack
        assert result.fun <= result.history[0].objective + slack
    assert best.success, best.message
    return best
