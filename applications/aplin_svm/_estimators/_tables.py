"""Between flat tables of points and sets."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from aplin import InputError

from .._model._checks import check_choice
from .._model._collection import is_collection
from .._model._sets import (
    Sets,
    as_sets,
    check_same_names,
    check_shapes,
    members_of,
    starts_of,
)

MERGES = ("max", "min", "first", "majority")


def group_sets(
    X: Any, ids: Any, y: Any = None, *, merge: str | Callable[[np.ndarray], Any] | None = None
) -> tuple[list[Any], np.ndarray | None, np.ndarray]:
    """Turn a table with a row for each point into `(sets, labels, ids)`, one entry for each set.

    The sets come in the order of their first rows, which need not be adjacent to their others.

    Args:
        X: An array, a sparse matrix or a DataFrame. The sets are of the same kind.
        ids: Each row's set, or the name of a column of X, which is then no feature.
        y: Each row's label, or the name of a column; or None, for which the labels are None.
        merge: What to do if a set's rows have different labels: take their "max", "min", "first" or
            "majority" (the first among equals), or call a function on them. By default, refuse.
    """
    named = [column for column in (ids, y) if isinstance(column, str)]
    for name in named:
        if name not in getattr(X, "columns", ()):
            raise InputError(
                f"X has no column {name!r}: name one of a DataFrame, or give the values"
            )
    ids, y = (X[column] if isinstance(column, str) else column for column in (ids, y))
    table = X.drop(columns=named) if named else _as_table(X, "X")
    if table.ndim != 2:
        raise InputError(f"X has the shape {table.shape}: give a table with a row for each point")
    order, starts, names = group_rows(_column(ids, "ids", table.shape[0]))
    labels = None
    if y is not None:
        labels = merge_labels(_column(y, "y", table.shape[0])[order], starts, names, merge)
    table = getattr(table, "iloc", table)[order]
    return Sets(table, starts).split(table), labels, names


def _column(values: Any, name: str, count: int) -> np.ndarray:
    # A list may mix 7 and "7", which an array of text would make one.
    column = (
        pd.Series(values).to_numpy() if isinstance(values, list | tuple) else np.asarray(values)
    )
    if column.shape != (count,):
        raise InputError(f"{name} has the shape {column.shape}: give one for each of {count} rows")
    if (missing := pd.isna(column)).any():
        raise InputError(
            f"{name} is missing in row {missing.argmax()}: fill it in, or drop the row"
        )
    return column


def group_rows(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the order that brings each set's rows together, the sets' bounds, and their ids."""
    codes, names = pd.factorize(ids)
    return np.argsort(codes, kind="stable"), starts_of(np.bincount(codes)), np.asarray(names)


def mixed_rows(labels: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the rows whose label is not that of their set's first."""
    return np.flatnonzero(labels != np.repeat(labels[starts[:-1]], np.diff(starts)))


def merge_labels(labels: np.ndarray, starts: np.ndarray, ids: np.ndarray, merge: Any) -> np.ndarray:
    if merge is not None and not callable(merge):
        check_choice("merge", merge, MERGES, ", or give a function")
    merged = labels[starts[:-1]].tolist()
    for index in np.unique(np.searchsorted(starts, mixed_rows(labels, starts), side="right") - 1):
        own = labels[starts[index] : starts[index + 1]]
        if merge is None:
            raise InputError(
                f"set {ids.tolist()[index]!r} has the labels {pd.unique(own).tolist()!r:.100}: "
                f"give its rows one label, or merge them with merge={'|'.join(MERGES)}"
            )
        if merge == "majority":
            codes, kinds = pd.factorize(own)
            merged[index] = kinds[np.bincount(codes).argmax()]
        elif merge != "first":
            merged[index] = {"max": max, "min": min}.get(merge, merge)(own)
    return np.array(merged, dtype=None if callable(merge) else labels.dtype)


def _as_table(table: Any, place: str) -> Any:
    if sparse.issparse(table):
        return table.tocsr()
    try:
        return table if hasattr(table, "iloc") else np.asarray(table)
    except ValueError as error:
        raise InputError(f"{place} is no table ({error}): give rows of equal length") from None


def _flatten(X: Any) -> tuple[Any, np.ndarray | None]:
    """Return all points as one table, unconverted, and the sets' bounds unless X is that table."""
    if is_collection(X):
        raise InputError("PerPoint takes no Dask collection: transform its partitions with Dask")
    if isinstance(X, Sets):
        named = X.names is not None
        return pd.DataFrame(X.points, columns=X.names, copy=False) if named else X.points, X.starts
    members = members_of(X)
    if members is None:
        if getattr(X, "ndim", None) != 3:
            return X, None
        members = list(X)
    tables = [_as_table(member, f"set {index}") for index, member in enumerate(members)]
    check_same_names(tables)
    starts = starts_of(check_shapes(tables))
    if any(sparse.issparse(table) for table in tables):
        return sparse.vstack([sparse.csr_array(table) for table in tables], format="csr"), starts
    if all(isinstance(table, pd.DataFrame) for table in tables):
        return pd.concat(tables), starts
    return np.concatenate(tables), starts


class PerPoint(MetaEstimatorMixin, TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Applies a transformer to the points of all sets, as to the rows of one table.

    Sets come out as a list, and a plain table as a table. Each point gets its set's label, and its
    set's `sample_weight`.

    Attributes:
        transformer_: The fitted copy of `transformer`.
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def _fit(self, method: str, X: Any, y: Any, params: dict[str, Any]) -> tuple[Any, Any]:
        points, starts = _flatten(X)
        if starts is not None:
            y = _for_each_point(y, starts, "y")
            if "sample_weight" in params:
                weights = _for_each_point(params["sample_weight"], starts, "sample_weight")
                params = {**params, "sample_weight": weights}
        transformer = clone(self.transformer)
        answer = getattr(transformer, method)(points, y, **params)
        self.transformer_ = transformer
        return answer, starts

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        self._fit("fit", X, y, params)
        return self

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        if not hasattr(self.transformer, "fit_transform"):
            return self.fit(X, y, **params).transform(X)
        return _regroup(X, *self._fit("fit_transform", X, y, params))

    def transform(self, X: Any) -> Any:
        check_is_fitted(self)
        points, starts = _flatten(X)
        return _regroup(X, self.transformer_.transform(points), starts)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        check_is_fitted(self)
        return self.transformer_.get_feature_names_out(input_features)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the kind of table that each set comes out as."""
        for transformer in (self.transformer, getattr(self, "transformer_", self.transformer)):
            transformer.set_output(transform=transform)
        return self

    @property
    def n_features_in_(self) -> int:
        return self.transformer_.n_features_in_

    @property
    def feature_names_in_(self) -> np.ndarray:
        return self.transformer_.feature_names_in_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if hasattr(self.transformer, "__sklearn_tags__"):
            inner = get_tags(self.transformer)
            tags.input_tags, tags.target_tags = inner.input_tags, inner.target_tags
            tags.transformer_tags = inner.transformer_tags or tags.transformer_tags
        tags.input_tags.three_d_array = True
        return tags


def _for_each_point(values: Any, starts: np.ndarray, name: str) -> np.ndarray | None:
    if values is None:
        return None
    if np.shape(values)[:1] != (len(starts) - 1,):
        raise InputError(
            f"{name} has the shape {np.shape(values)}: give one for each of {len(starts) - 1} sets"
        )
    return np.repeat(np.asarray(values), np.diff(starts), axis=0)


def _regroup(X: Any, points: Any, starts: np.ndarray | None) -> Any:
    if starts is None:
        return points
    if points.shape[0] != starts[-1]:
        raise InputError(
            f"the transformer turned {starts[-1]} points into {points.shape[0]}: give one that "
            "returns a row for each point"
        )
    if isinstance(X, Sets):
        flat = as_sets(points)
        return Sets(flat.points, starts, flat.names)
    points = points.tocsr() if sparse.issparse(points) else points
    return Sets(points, starts).split(points)
