"""Checks and data that share no code with the solver."""

import numpy as np
from scipy import sparse


def dense(points):
    return np.asarray(points.toarray() if sparse.issparse(points) else points, dtype=float)


def linear_bracket(model, sets, y, weights=None):
    """Return a two-class linear model's objective, and the bound that its α gives."""
    sets = [dense(points) for points in sets]
    sign = np.where(np.asarray(y) == model.classes_[1], 1.0, -1.0)
    cost = model.C * (np.ones(len(sets)) if weights is None else np.asarray(weights))
    w, b = model.coef_[0], model.intercept_[0]
    slack = [max(0, 1 - (s * (points @ w + b)).min()) for points, s in zip(sets, sign)]

    owners = model.support_points_[:, 0]
    alpha = model.dual_coef_[0] * sign[owners]
    assert (alpha > 0).all()
    assert (np.bincount(owners, alpha, len(sets)) <= cost * (1 + 1e-12)).all()
    if model.fit_intercept and len(alpha):
        masses = {s: alpha[sign[owners] == s].sum() for s in (1.0, -1.0)}
        alpha = alpha * [min(masses.values()) / masses[s] for s in sign[owners]]
    support = np.array([sets[i][k] for i, k in model.support_points_]).reshape(-1, len(w))
    v = (alpha * sign[owners]) @ support
    return w @ w / 2 + cost @ slack, max(alpha.sum() - v @ v / 2, 0)


def assert_certified(model, sets, y, weights=None):
    objective, bound = linear_bracket(model, sets, y, weights)
    assert abs(objective - model.objective_) <= 1e-8 * objective
    assert abs((objective - bound) / objective - model.gap_) <= 1e-8


def public_sets(data, name, standardise=True):
    table = np.loadtxt(data / "sets" / f"{name}.csv", delimiter=",")
    points = table[:, 2:]
    if standardise:
        deviation = points.std(axis=0)
        points = (points - points.mean(axis=0)) / np.where(deviation > 1e-12, deviation, 1)
    cuts = np.flatnonzero(np.diff(table[:, 1])) + 1
    return np.split(points, cuts), np.array([own.max() for own in np.split(table[:, 0], cuts)])
