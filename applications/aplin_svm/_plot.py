"""Sets in the plane, with a model's boundary and margin."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull
from sklearn.utils.validation import check_is_fitted

from aplin import InputError
from aplin.runtime import import_extra

from ._estimators._classifiers import MISVC, SetSVC
from ._model._sets import Sets, as_sets, pulled

GRID = 200
COLOURS = ("#0072b2", "#d55e00")


def plot_margin(model: SetSVC | MISVC, X: Any, y: Any, *, ax: Any = None) -> Any:
    """Draw the training sets of a two-class model in two dimensions. Return the axes.

    Each set is shaded over its convex hull. The boundary is a solid line, the margins are dashed,
    and support points are ringed.
    """
    pyplot = import_extra("matplotlib.pyplot", "plot", "plot_margin")
    check_is_fitted(model)
    sets, labels = as_sets(X), np.asarray(y).ravel()
    if not isinstance(model, SetSVC | MISVC) or len(model.classes_) != 2:
        raise InputError("plot_margin draws a SetSVC or MISVC of two classes: give one")
    if (sets.width, model.n_features_in_, len(labels)) != (2, 2, len(sets)):
        raise InputError(
            f"there are {len(sets)} sets of {sets.width} features, and {len(labels)} labels: give "
            "the model's training sets, with two features and a label each"
        )
    ax = ax or pyplot.subplots()[1]
    points = sets.points.toarray() if sparse.issparse(sets.points) else sets.points
    for label, colour in zip(model.classes_, COLOURS):
        ax.scatter(*points[(labels == label)[sets.owners()]].T, s=9, color=colour, label=str(label))
        for members, own in zip(sets.split(points), labels):
            if own == label and len(members) > 1:
                # Joggling gives flat sets a hull as well.
                corners = (
                    ConvexHull(members, qhull_options="QJ").vertices if len(members) > 2 else [0, 1]
                )
                ax.fill(*members[corners].T, color=colour, alpha=0.15, linewidth=0.8)
    _ring_support(ax, model, Sets(points, sets.starts))

    limits = ax.get_xlim(), ax.get_ylim()
    xs, ys = np.meshgrid(*(np.linspace(low, high, GRID) for low, high in limits))
    scores = model._point_scores(as_sets(np.column_stack([xs.ravel(), ys.ravel()])))
    styles = ["dashed", "solid", "dashed"]
    ax.contour(
        xs, ys, scores.reshape(xs.shape), [-1, 0, 1], colors="k", linestyles=styles, linewidths=1
    )
    if sets.names is not None:
        ax.set(xlabel=sets.names[0], ylabel=sets.names[1])
    ax.legend(loc="best", fontsize="small")
    return ax


def _ring_support(ax: Any, model: Any, sets: Sets) -> None:
    owners, within = getattr(model, "support_points_", np.empty((0, 2), int)).T
    if (owners >= len(sets)).any() or (within >= sets.sizes[owners]).any():
        raise InputError(
            "these are not the model's training sets: give the sets that it was fitted to"
        )
    points = pulled(sets, getattr(model, "_fitted_pull", 0.0)).points
    support = points[(sets.starts[owners] + within)[within >= 0]]
    ax.scatter(*support.T, s=55, facecolors="none", edgecolors="k", linewidths=0.8, label="support")
