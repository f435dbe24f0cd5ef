"""An independent check of a fitted model: the primal problem, rebuilt in cvxpy."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import check_is_fitted

from aplin import InputError, Verification
from aplin.runtime import import_extra

from ._estimators._base import check_features
from ._estimators._classifiers import MISVC, SetSVC
from ._model._checks import check_range
from ._model._sets import Sets, as_sets

#: A nonlinear kernel is checked through its whole Gram matrix, so only up to this many points.
MAX_KERNEL_POINTS = 3000


def verify(
    model: SetSVC | MISVC, X: Any, y: Any, *, sample_weight: Any = None, tol: float = 1e-5
) -> Verification:
    """Solve the problem that `model` was fitted to again with cvxpy, and compare.

    For `MISVC`, this is the convex problem of the model's witnesses. With several classes, the
    objectives are sums over them. The primal has no constraint to violate. `details["scores"]` is
    the largest difference of a point's score, less the intercept, which need not be unique.
    """
    cp = import_extra("cvxpy", "verify", "verify")
    if not isinstance(model, SetSVC | MISVC):
        raise InputError(
            f"model is a {type(model).__name__}: give a SetSVC or a MISVC. For a pipeline, give "
            "its last step and the transformed sets"
        )
    check_is_fitted(model)
    check_range("tol", tol, 0, np.inf)
    sets, labels = as_sets(X), np.asarray(y).ravel()
    check_features(model, sets.width, sets.names, reset=False)
    if len(labels) != len(sets) or len(getattr(model, "witnesses_", labels)) != len(sets):
        raise InputError(
            f"there are {len(sets)} sets and {len(labels)} labels: give those of the fit"
        )
    weights = np.broadcast_to(1.0 if sample_weight is None else sample_weight, len(sets))
    cost = model.C * weights * _class_factors(model, labels, weights)
    points, owners = _training_points(model, sets)
    features, scores, norms = _geometry(model, points)

    objective = reference = score_difference = 0.0
    for k, positive in enumerate(model.classes_[-len(model.intercept_) :]):
        sign = np.where(labels == positive, 1.0, -1.0)
        rows = _constraining(model, sets, owners, sign)
        margins = sign[owners[rows]] * (scores[rows, k] + model.intercept_[k])
        slack = np.zeros(len(sets))
        np.maximum.at(slack, owners[rows], 1 - margins)
        objective += norms[k] / 2 + cost @ slack

        w, xi = cp.Variable(features.shape[1]), cp.Variable(len(sets), nonneg=True)
        b = cp.Variable() if model.fit_intercept else 0.0
        holds = cp.multiply(sign[owners[rows]], features[rows] @ w + b) >= 1 - xi[owners[rows]]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(w) / 2 + cost @ xi), [holds])
        reference += problem.solve(solver=cp.CLARABEL)
        score_difference = max(score_difference, np.abs(features @ w.value - scores[:, k]).max())
    difference = float(abs(objective - reference) / max(1.0, abs(reference)))
    return Verification(
        ok=difference <= tol,
        objective=float(objective),
        reference=float(reference),
        difference=difference,
        violation=0.0,
        details={"scores": float(score_difference)},
    )


def _class_factors(model: Any, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    member = labels[:, None] == model.classes_
    if model.class_weight != "balanced":
        return member @ compute_class_weight(model.class_weight, classes=model.classes_, y=labels)
    totals = weights @ member
    return member @ (totals.sum() / (totals > 0).sum() / np.where(totals > 0, totals, np.inf))


def _training_points(model: Any, sets: Sets) -> tuple[Any, np.ndarray]:
    """Return the points after `pull`, followed for `MISVC` by the means, and the set of each."""
    points, owners = sets.points.astype(np.float64), sets.owners()
    member = sparse.csr_array((np.ones(len(owners)), (np.arange(len(owners)), owners)))
    means = sparse.diags_array(1 / sets.sizes) @ member.T @ points
    if isinstance(model, SetSVC):
        return (1 - model.pull) * points + model.pull * (member @ means), owners
    join = sparse.vstack if sparse.issparse(points) else np.vstack
    return join([points, means]), np.concatenate([owners, np.arange(len(sets))])


def _constraining(model: Any, sets: Sets, owners: np.ndarray, sign: np.ndarray) -> np.ndarray:
    rows = np.arange(sets.starts[-1])
    if isinstance(model, SetSVC):
        return rows
    witnessed = sign == model._side
    if (model.witnesses_[witnessed] < 0).any():  # The fit ended in its first round.
        return len(rows) + np.arange(len(sets))
    witnesses = (sets.starts[:-1] + model.witnesses_)[witnessed]
    return np.concatenate([rows[~witnessed[owners[rows]]], witnesses])


def _geometry(model: Any, points: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return explicit features of the points, the model's scores less b, and each |w|²."""
    kernel = model._kernel
    if kernel.kind == "linear":
        features = sparse.csr_array(points) if sparse.issparse(points) else points
        return features, points @ model.coef_.T, (model.coef_**2).sum(axis=1)
    if points.shape[0] > MAX_KERNEL_POINTS:
        raise InputError(
            f"verify takes up to {MAX_KERNEL_POINTS} points with a nonlinear kernel, and there are "
            f"{points.shape[0]}: fit and verify a sample of the sets"
        )

    def gram(left: Any, right: Any) -> np.ndarray:
        if callable(kernel.kind):
            values = kernel.kind(left, right)
            return values.toarray() if sparse.issparse(values) else np.asarray(values)
        shape = {"gamma": kernel.gamma, "degree": kernel.degree, "coef0": kernel.coef0}
        return pairwise_kernels(left, right, kernel.kind, filter_params=True, **shape)

    values, vectors = np.linalg.eigh(gram(points, points))
    kept = values >= 1e-14 * values[-1]
    features = vectors[:, kept] * np.sqrt(values[kept])
    support, amounts = model.support_vectors_.astype(np.float64), model.dual_coef_
    if support.shape[0] == 0:
        return features, np.zeros((len(features), len(amounts))), np.zeros(len(amounts))
    norms = ((amounts @ gram(support, support)) * amounts).sum(axis=1)
    return features, gram(points, support) @ amounts.T, norms
