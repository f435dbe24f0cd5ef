"""What a fit leaves in the estimator, and how a later fit starts from it."""

from typing import Any

import numpy as np

from aplin import Result

from .._problem._gram import Gram
from .._problem._training import Contest, Start

LOCAL = " The optimum is local: the gap certifies the best model for these witnesses."


def fitted_attributes(
    result: Result, contests: list[Contest], starts: np.ndarray, has_means: bool
) -> dict[str, Any]:
    duals = [contest.dual for contest in contests]
    supports = [dual.support() for dual in duals]
    rows = (
        supports[0][0] if len(duals) == 1 else np.unique(np.concatenate([s[0] for s in supports]))
    )
    dual_coef = np.zeros((len(duals), len(rows)))
    for k, (own, amounts) in enumerate(supports):
        dual_coef[k, np.searchsorted(rows, own)] = amounts
    support_points = _positions(rows, starts, has_means)
    found: dict[str, Any] = {
        "dual_coef_": dual_coef,
        "support_": support_points[np.diff(support_points[:, 0], prepend=-1) > 0, 0],
        "support_points_": support_points,
        "intercept_": np.array([contest.bracket.intercept for contest in contests]),
        "objective_": result.history[-1].objective,
        "gap_": result.gap,
        "n_iter_": result.history[-1].index,
        "status_": result.status,
        "message_": result.message + (LOCAL if has_means and result.success else ""),
        "history_": result.history,
    }
    if isinstance(duals[0].geometry, Gram):
        return found | {"support_vectors_": duals[0].geometry.points[rows]}
    found["coef_"] = np.array([dual.function.parts.sum(axis=0) for dual in duals])
    for k, dual in enumerate(duals):
        found["intercept_"][k] -= found["coef_"][k] @ dual.geometry.centre  # type: ignore[union-attr]
    return found


def _positions(rows: np.ndarray, starts: np.ndarray, has_means: bool) -> np.ndarray:
    """Return each point's set and its index there, which is −1 for a set's mean."""
    sets = np.searchsorted(starts, rows, side="right") - 1
    is_mean = has_means & (rows == starts[sets + 1] - 1)
    return np.column_stack([sets, np.where(is_mean, -1, rows - starts[sets])])


def witnesses_of(contests: list[Contest], starts: np.ndarray) -> np.ndarray:
    witnesses = np.full(len(starts) - 1, -1)
    for contest in contests:
        rows = contest.dual.whole.first[contest.witnessed]
        witnesses[contest.witnessed] = _positions(rows, starts, True)[:, 1]
    return witnesses


def warm_starts(
    earlier: Any, contests: list[Contest], starts: np.ndarray, sizes: np.ndarray, C: float
) -> list[Start]:
    """Carry an earlier fit's α and witnesses to the points at the same positions, where any are."""
    sets, points = earlier.support_points_.T
    exists = (sets < len(sizes)) & (points >= 0)
    exists[exists] = points[exists] < sizes[sets[exists]]
    rows = starts[sets[exists]] + points[exists]
    witnesses = np.full(len(sizes), -1)
    known = getattr(earlier, "witnesses_", witnesses)[: len(sizes)]
    witnesses[: len(known)] = known
    growth, found = _growth(earlier, C), []
    for contest, amounts in zip(contests, earlier.dual_coef_):
        own = witnesses[contest.witnessed]
        usable = len(own) and ((own >= 0) & (own < sizes[contest.witnessed])).all()
        chosen = starts[:-1][contest.witnessed] + own if usable else None
        found.append(Start(rows, growth * np.abs(amounts[exists]), chosen))
    return found


def _growth(earlier: Any, C: float) -> float:
    """Return the best factor on α that a new C allows. Separable data wants 1, noisy data all."""
    mass = float(np.abs(earlier.dual_coef_).sum())
    squared_norm = 2 * (mass - earlier.history_[-1].details["bound"])
    allowed = C / earlier._fitted_C
    return allowed if allowed * squared_norm <= mass else max(mass / squared_norm, min(allowed, 1))
