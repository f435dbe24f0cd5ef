"""Bad input is refused, with its place and a remedy."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import aplin
from tests.model import catalogue

EYE, NAN = np.eye(2), np.array([[1, 0], [np.nan, 1]])
F, SIMPLEX = aplin.Quadratic(EYE, [1, 0]), aplin.Simplex(2)


def solve(f=F, blocks=SIMPLEX, **settings):
    return aplin.minimize(f, blocks, **settings)


def damaged():
    matrix = sparse.csr_array(EYE)
    matrix.indices[1] = 7
    return matrix


REFUSALS = [
    (r"P\[1, 0\] is nan", lambda: aplin.Quadratic(NAN)),
    (r"P\[1, 0\] is nan", lambda: aplin.Quadratic(sparse.csr_array(NAN))),
    ("square", lambda: aplin.Quadratic(np.ones((2, 3)))),
    ("damaged", lambda: aplin.Quadratic(damaged())),
    (r"c\[1\] is inf", lambda: aplin.Quadratic(EYE, [0, np.inf])),
    ("c has shape", lambda: aplin.Quadratic(EYE, [1, 2, 3])),
    ("real numbers", lambda: aplin.Quadratic(EYE * 1j)),
    ("real numbers", lambda: aplin.Quadratic([[1, 2], [3]])),
    ("masked", lambda: aplin.Quadratic(np.ma.masked_invalid(NAN))),
    (r"A\[1, 0\] is nan", lambda: aplin.LeastSquares(NAN, [1, 2])),
    ("overflow", lambda: aplin.LeastSquares(1e200 * EYE, [1, 2])),
    ("one for each row of A", lambda: aplin.LeastSquares(EYE, [1])),
    ("labels", lambda: aplin.Logistic(EYE, [1, 2])),
    ("cannot be added", lambda: F + aplin.Quadratic(np.eye(3))),
    ("factor", lambda: -1 * F),
    ("constant", lambda: F + np.nan),
    ("shape of Simplex", lambda: aplin.Simplex(0)),
    ("shape of Simplex", lambda: aplin.Simplex(2.5)),
    ("shape of Birkhoff", lambda: aplin.Birkhoff(10**6)),
    ("radius", lambda: aplin.L2Ball(2, -1)),
    ("radius", lambda: aplin.L1Ball(2, np.nan)),
    ("empty", lambda: aplin.CappedSimplex(2, 3)),
    ("entry 1 has bounds", lambda: aplin.Box([0, 2], 1)),
    ("entry 0 has bounds", lambda: aplin.Box(np.nan, 1)),
    ("shapes", lambda: aplin.Box([0, 0], [1, 1, 1])),
    ("L1Ball", lambda: aplin.LpBall(2, 1)),
    ("k is 0", lambda: aplin.KSparse(2, 0)),
    ("positive definite", lambda: aplin.Ellipsoid(np.ones((2, 2)))),
    ("rows, columns", lambda: aplin.NuclearBall(3)),
    ("one point in each row", lambda: aplin.ConvexHull([1, 2])),
    ("Polytope is empty", lambda: aplin.Polytope(EYE, [-1, -1], lower=0)),
    ("Polytope is unbounded", lambda: aplin.Polytope(EYE, [1, 1])),
    ("Polytope is unbounded", lambda: aplin.Polytope([[1, 0]], [1], lower=0)),
    ("only one of A and b", lambda: aplin.Polytope(EYE)),
    ("differ", lambda: aplin.Polytope(EYE, [1, 1], np.eye(3), [1, 1, 1])),
    ("weight of L1", lambda: aplin.L1(-1)),
    ("beta", lambda: aplin.Armijo(beta=1)),
    ("constants", lambda: aplin.Lipschitz(-1)),
    ("2 constants for 1 blocks", lambda: solve(step=aplin.Lipschitz([1, 2]))),
    ("blocks is empty", lambda: solve(blocks=[])),
    (r"blocks\[1\]", lambda: solve(blocks=[SIMPLEX, 3])),
    ("2 variables and the blocks have 4", lambda: solve(blocks=[SIMPLEX] * 2)),
    ("2 entries for 1 blocks", lambda: solve(penalty=[None, None])),
    ("penalty is 0.1", lambda: solve(penalty=0.1)),
    ("x0 has 3 entries", lambda: solve(x0=[1, 0, 0])),
    (r"x0\[0\] is nan", lambda: solve(x0=[np.nan, 1])),
    ("gradient is needed", lambda: solve(np.sum)),
    ("own gradient", lambda: solve(jac=np.ones_like)),
    ("f is a ndarray", lambda: solve(EYE)),
    ("jac is '2-point'", lambda: solve(np.sum, jac="2-point")),
    ("return 2 numbers", lambda: solve(np.sum, jac=lambda x: np.ones(3))),
    ("return one number", lambda: solve(np.abs, jac=np.ones_like)),
    ("no pair", lambda: solve(np.sum, jac=True)),
    (r"f\(x\) is nan", lambda: solve(lambda x: np.nan, jac=np.ones_like)),
    ("step is", lambda: solve(step="armijo")),
    ("direction is", lambda: solve(direction="up")),
    ("group_size", lambda: solve(group_size=0)),
    ("all blocks at once", lambda: solve(method="full", order="greedy")),
    ("max_iter", lambda: solve(max_iter=-1)),
    ("unbounded", lambda: solve(blocks=aplin.Reals(2), penalty=aplin.L1(1))),
    ("block 0 .* returned shape", lambda: solve(blocks=aplin.CustomSet(lambda c: [1], 2))),
    ("block 0 .* NaN", lambda: solve(blocks=aplin.CustomSet(lambda c: c * np.nan, 2))),
    (
        "must minimise",
        lambda: solve(blocks=aplin.CustomSet(lambda c: EYE[np.argmax(c)], 2)),
    ),
    ("argument constraints", lambda: aplin.verify(F, aplin.CustomSet(np.sign, 2), [0, 0])),
]


@pytest.mark.parametrize(("message", "call"), REFUSALS)
def test_refused(message, call):
    with pytest.raises(aplin.InputError, match=message):
        call()


@pytest.mark.parametrize("name", [n for n in catalogue.SETS if n not in catalogue.UNBOUNDED])
def test_a_start_outside_any_set_is_refused_and_verify_sees_it(name):
    rng = np.random.default_rng(0)
    block = catalogue.SETS[name](rng)
    f = aplin.Quadratic(np.eye(block.size), 10 * rng.normal(size=block.size))
    best = solve(f, block, tol=1e-10).x
    outside = best - 0.01 * f.gradient(best)
    assert solve(f, block, x0=best).nit == 0
    with pytest.raises(aplin.InputError, match="x0 is infeasible: block 0"):
        solve(f, block, x0=outside)
    check = aplin.verify(f, block, outside)
    assert not check.ok
    assert check.violation > 1e-3


def test_verify_sees_a_point_that_is_not_optimal():
    check = aplin.verify(F, SIMPLEX, [0.5, 0.5])
    assert not check.ok
    assert (check.objective, check.reference) == pytest.approx((0.75, 0.5), abs=1e-6)


def test_all_but_verify_works_without_cvxpy():
    script = """
import sys
sys.modules["cvxpy"] = None
import aplin
f, block = aplin.Quadratic([[1, 0], [0, 1]], [1, 0]), aplin.Simplex(2)
result = aplin.minimize(f, block)
print(result.status, [name for name in ("sklearn", "pandas", "highspy") if name in sys.modules])
aplin.verify(f, block, result)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "converged []\n"
    assert "extra 'verify'" in run.stderr
