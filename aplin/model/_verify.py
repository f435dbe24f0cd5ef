"""An independent check of a solution: the model is stated again in cvxpy, and shares no kernel."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import check_number
from .._errors import InputError, import_extra
from .._verification import Verification
from ._minimize import read_smooth
from ._penalties import CustomPenalty
from ._product import Kind, Product, read_product
from ._result import MinimizeResult
from ._sets._general import ConvexHull, CustomSet, Polytope
from ._sets._matrices import Birkhoff, NuclearBall, Spectraplex
from ._sets._simple import Ball, Box, Budget, Ellipsoid
from ._smooth._terms import Term

#: Clarabel is asked for these accuracies in turn: its cones do not always allow the first.
ACCURACIES = (1e-10, 1e-8, 1e-7)


def verify(
    f: Any,
    blocks: Any,
    solution: Any,
    *,
    penalty: Any = None,
    jac: Any = None,
    block_jac: Any = None,
    tol: float = 1e-6,
) -> Verification:
    """Check a result of `minimize`, or any point, against cvxpy. Needs the extra "verify".

    The other arguments are those that `minimize` was given. If f is a function or is not
    convex, it is replaced by its tangent at the point, so that objective − reference is the gap φ.
    `details` holds that figure as "excess" if f was kept, and as "gap" if it was replaced. For
    a result, "fun" is the relative error of the objective that it reports.
    """
    check_number("tol", tol, low=0)
    product = read_product(blocks, penalty)
    smooth = read_smooth(f, jac, block_jac, product)
    is_result = isinstance(solution, MinimizeResult)
    point = product.flatten("solution", solution.x if is_result else solution)
    cp = import_extra("cvxpy", "verify", "aplin.verify")
    x = cp.Variable(product.size)
    linearised = not (isinstance(smooth, Term) and _is_convex(smooth._square))
    if not isinstance(smooth, Term):
        goal = smooth.value(point) + smooth.gradient(point, 0, len(point)) @ (x - point)
    elif linearised:
        goal = smooth(point) + smooth.gradient(point) @ (x - point)
    else:
        goal = _term(cp, smooth, x)

    constraints, penalties, at_point, violation = [], [], [], 0.0
    for block in range(len(product)):
        span = slice(product.starts[block], product.starts[block + 1])
        kind = _statable(product, block)
        constraints += state_set(cp, kind.set, x[span])
        penalties.append(state_penalty(cp, kind, x[span]))
        # Rounding may leave an entry just below 0, where entropy is not defined.
        inside = np.maximum(point[span], 0.0) if kind.weights.entropy else point[span]
        at_point.append(float(state_penalty(cp, kind, cp.Constant(inside)).value))
        violation = max(violation, _violation(cp, kind.set, point[span]))
    x.value = point
    objective = float(goal.value) + sum(at_point)
    reference = minimum(cp, goal + cp.sum(cp.hstack(penalties)), constraints)
    scale = max(1.0, abs(reference))
    difference = abs(objective - reference) / scale
    details = {"gap" if linearised else "excess": objective - reference}
    if is_result:
        details["fun"] = abs(solution.fun - objective) / scale
    return Verification(
        ok=difference <= tol and violation <= tol and details.get("fun", 0.0) <= tol,
        objective=objective,
        reference=reference,
        difference=difference,
        violation=violation,
        details=details,
    )


def minimum(cp: Any, goal: Any, constraints: list[Any]) -> float:
    problem = cp.Problem(cp.Minimize(goal), constraints)
    value = math.nan
    for accuracy in ACCURACIES:
        settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An inaccurate answer leads to the next accuracy.
            try:
                value = float(problem.solve(solver=cp.CLARABEL, **settings))
            except cp.SolverError:
                continue
        if not problem.status.endswith("inaccurate"):
            break
    return value


def _is_convex(square: Any) -> bool:
    if square is None:
        return True
    if (2 * square.diagonal() >= abs(square).sum(axis=1)).all():  # Spares a large factorisation.
        return True
    values = np.linalg.eigvalsh(square.toarray() if sparse.issparse(square) else square)
    return bool(values[0] >= -1e-12 * abs(values).max())


def _term(cp: Any, term: Term, x: Any) -> Any:
    goal = term._constant + term._linear @ x
    if term._square is not None:
        goal += cp.quad_form(x, cp.psd_wrap(term._square)) / 2
    for columns, offset, weight, _ in term._rows:
        z = columns.T @ x - offset
        goal += cp.sum_squares(z) / 2 if weight is None else weight @ cp.logistic(z)
    return goal


def _statable(product: Product, block: int) -> Kind:
    kind = product.kinds[product.kind[block]]
    for part, missing, name in [
        (kind.set, isinstance(kind.set, CustomSet) and not kind.set._constraints, "constraints"),
        (
            kind.penalty,
            isinstance(kind.penalty, CustomPenalty) and not kind.penalty._expression,
            "expression",
        ),
    ]:
        if missing:
            raise InputError(
                f"{product.name(block)} cannot be stated in cvxpy: give its {type(part).__name__} "
                f"the argument {name}"
            )
    return kind


def state_penalty(cp: Any, kind: Kind, x: Any) -> Any:
    if isinstance(kind.penalty, CustomPenalty) and kind.penalty._expression:
        return kind.penalty._expression(cp.reshape(x, kind.set.shape, order="C"))
    l1, group, ridge, entropy = kind.weights
    forms = [(l1, cp.norm1), (group, cp.norm2), (ridge / 2, cp.sum_squares)]
    total = sum((weight * form(x) for weight, form in forms if weight), cp.Constant(0.0))
    return total - entropy * cp.sum(cp.entr(x)) if entropy else total


def state_set(cp: Any, block: Any, x: Any) -> list[Any]:
    """Return the constraints that put a flat expression into the set."""
    match block:
        case Budget():
            total, cap, signed, exact = block._data
            sizes = cp.abs(x) if signed else x
            rows = [cp.sum(sizes) == total if exact else cp.sum(sizes) <= total]
            return rows + ([] if signed else [x >= 0]) + ([sizes <= cap] if cap < total else [])
        case Box():
            low, high = (np.flatnonzero(np.isfinite(b)) for b in (block._lower, block._upper))
            rows = [x[low] >= block._lower[low]] if len(low) else []
            return rows + ([x[high] <= block._upper[high]] if len(high) else [])
        case Ball():
            radius, power = block._data
            return [cp.pnorm(x, power, max_denom=2**20) <= radius] if block._bounded else []
        case Ellipsoid():
            return [cp.norm2(np.linalg.cholesky(block._matrix).T @ (x - block._center)) <= 1]
        case ConvexHull():
            weights = cp.Variable(len(block._points), nonneg=True)
            return [x == weights @ block._points, cp.sum(weights) == 1]
        case Polytope():
            rows, equal = block._matrix @ x, np.flatnonzero(np.isfinite(block._floor))
            other = np.flatnonzero(np.isinf(block._floor))
            found = [rows[equal] == block._floor[equal]] if len(equal) else []
            found += [rows[other] <= block._ceiling[other]] if len(other) else []
            return found + state_set(cp, block._box, x)
    shaped = cp.reshape(x, block.shape, order="C")
    match block:
        case Birkhoff():
            return [x >= 0, cp.sum(shaped, axis=0) == 1, cp.sum(shaped, axis=1) == 1]
        case NuclearBall():
            return [cp.normNuc(shaped) <= block._radius]
        case Spectraplex():
            return [shaped >> 0, shaped == shaped.T, cp.trace(shaped) == block._trace]
    return list(block._constraints(shaped))


def _violation(cp: Any, block: Any, point: np.ndarray) -> float:
    x = cp.Variable(len(point))
    constraints = state_set(cp, block, x)
    if any(other is not x for row in constraints for other in row.variables()):
        return max(0.0, minimum(cp, cp.norm_inf(x - point), constraints))
    x.value = point
    return max((float(np.max(row.violation())) for row in constraints), default=0.0)
