"""A second opinion from cvxpy, which shares no code with the solver."""

from typing import Any

import numpy as np

from aplin import InputError, Verification
from aplin.runtime import import_extra

from ._model._lp import BlockLP
from ._model._sharded import ShardedLP
from ._result import Solution


def verify(lp: BlockLP | ShardedLP, solution: Solution, *, tol: float = 1e-5) -> Verification:
    """Solve the whole model again with cvxpy, and compare. Needs the extra "verify".

    An infeasible or unbounded LP has an infinite `reference`, and is `ok` if the status says the
    same. With `tau`, the linking rows do not count in `violation`. In `details`, "bound" is by how
    much the bound cuts off the optimum, and "reported" is the error of `solution.objective`.
    """
    cp = import_extra("cvxpy", "verify", "verify")
    lp = lp.gather() if isinstance(lp, ShardedLP) else lp
    if not isinstance(lp, BlockLP) or not isinstance(solution, Solution):
        raise InputError("verify takes a model and its Solution, in that order")
    if lp._oracles:
        raise InputError("cvxpy cannot see into an oracle: verify the model written with rows")
    if len(solution.x) != len(lp.c):
        raise InputError(f"x has {len(solution.x)} entries, not {len(lp.c)}: give its own model")
    sign = -1.0 if lp.maximize else 1.0
    soft = (lp.row_blocks < 0) & (solution.tau is not None)
    status, optimum = _reference(cp, lp, sign, soft, solution.tau or 0.0)
    optimum = sign * optimum + lp.offset

    x, activity = solution.x, lp.matrix @ solution.x
    nearest = np.r_[np.clip(activity, lp.row_lower, lp.row_upper), np.clip(x, lp.lower, lp.upper)]
    excess, soft = np.r_[activity, x] - nearest, np.r_[soft, np.zeros(len(x), bool)]
    violation = float((np.abs(excess) / np.maximum(1, np.abs(nearest)))[~soft].max())
    value = lp.c @ x + lp.offset + sign * (solution.tau or 0) / 2 * np.sum(excess[soft] ** 2)
    scale = max(1.0, abs(optimum))
    difference, ok, details = np.nan, status == solution.status, {}
    if status == "optimal":
        difference = abs(value - optimum) / scale
        details["bound"] = max(0.0, sign * (solution.bound - optimum) / scale)
        details["reported"] = abs(solution.objective - value) / scale
        ok = all(error <= tol for error in (difference, violation, *details.values()))
        ok = ok and solution.status not in ("infeasible", "unbounded")
    return Verification(
        ok=ok,
        objective=float(value),
        reference=float(optimum),
        difference=float(difference),
        violation=violation,
        details={name: float(error) for name, error in details.items()},
    )


def _reference(
    cp: Any, lp: BlockLP, sign: float, soft: np.ndarray, tau: float
) -> tuple[str, float]:
    x, rows = cp.Variable(len(lp.c)), lp.matrix.tocsr()
    unit = np.abs(lp.c).max() or 1.0  # Solvers' tolerances are absolute.
    goal = sign * lp.c @ x
    constraints = _within(x, lp.lower, lp.upper)
    if not soft.all():
        constraints += _within(rows[~soft] @ x, lp.row_lower[~soft], lp.row_upper[~soft])
    if soft.any():
        excess = cp.Variable(int(soft.sum()))
        goal += tau / 2 * cp.sum_squares(excess)
        constraints += _within(rows[soft] @ x - excess, lp.row_lower[soft], lp.row_upper[soft])
    problem = cp.Problem(cp.Minimize(goal / unit), constraints)
    problem.solve(solver=cp.CLARABEL)
    status = problem.status.removesuffix("_inaccurate")
    if status == "unbounded":  # That is a ray, which an infeasible LP may have too.
        feasible = cp.Problem(cp.Minimize(0 * cp.sum(x)), constraints)
        if feasible.solve(solver=cp.CLARABEL) == np.inf:
            return "infeasible", np.inf
    return status, float(problem.value) * unit


def _within(value: Any, low: np.ndarray, high: np.ndarray) -> list[Any]:
    fixed = np.flatnonzero(low == high)
    above = np.flatnonzero(np.isfinite(low) & (low < high))
    below = np.flatnonzero(np.isfinite(high) & (low < high))
    constraints = [value[fixed] == low[fixed]] if len(fixed) else []
    constraints += [value[above] >= low[above]] if len(above) else []
    return constraints + ([value[below] <= high[below]] if len(below) else [])
