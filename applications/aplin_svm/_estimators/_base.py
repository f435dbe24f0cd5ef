"""What the two estimators share: fitting, scoring points, and copying."""

import copy
import functools
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from aplin import InputError
from aplin.engine import Options, solve

from .._model._checks import check_range
from .._model._collection import Collection, is_collection
from .._model._sets import CHUNK, MAX_VALUE, Sets, as_sets
from .._problem._dual import Settings
from .._problem._training import Contest, Training
from ._budget import fit_in_turn, time_left
from ._fitting import Dataset, checked_options
from ._result import fitted_attributes, warm_starts


def check_features(model: Any, width: int, names: np.ndarray | None, *, reset: bool) -> None:
    """Record the features' number and names, or compare them, as scikit-learn does."""
    stand_in: Any = np.empty((0, width))
    if names is not None:
        import pandas as pd

        stand_in = pd.DataFrame(stand_in, columns=names)
    try:
        validate_data(model, stand_in, skip_check_array=True, reset=reset)
    except ValueError as error:
        raise InputError(str(error)) from None


class SetClassifier(ClassifierMixin, BaseEstimator):
    def _dataset(self, X: Any, y: Any, sample_weight: Any) -> Dataset:
        """Check the estimator's own parameters, and the data."""
        raise NotImplementedError

    def _witnessed_side(self, classes: np.ndarray) -> int:
        """Return the sign of the sets that need only one point on their side, or 0."""
        return 0

    def _conclude(self, data: Dataset, contests: list[Contest], starts: np.ndarray) -> None:
        """Add the estimator's own attributes and warnings to a fit."""

    def _set_scores(self, sets: Sets) -> np.ndarray:
        """Return a row for each set, and a column for each two-class problem."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model to sets X, with one label and optionally one weight for each set."""
        began, options = time.perf_counter(), checked_options(self)
        data = self._dataset(X, y, sample_weight)
        return self._solve(data, time_left(options, began), self if self.warm_start else None)

    def path(self, X: Any, y: Any, Cs: Iterable[float], *, sample_weight: Any = None) -> list[Self]:
        """Return a fitted copy for each C, in the order given, each started from the one before.

        `time_limit` and Ctrl-C hold for the whole path, which then ends early.
        """
        began, options = time.perf_counter(), checked_options(self)
        values = list(Cs) if isinstance(Cs, Iterable) else []
        if not values:
            raise InputError(f"Cs is {Cs!r}: give a list of values of C, best in ascending order")
        for index, C in enumerate(values):
            check_range(f"Cs[{index}]", C, 1 / MAX_VALUE, MAX_VALUE)
        data = self._dataset(X, y, sample_weight)
        earlier = self if self.warm_start else None

        def fit_next(C: float, options: Options) -> Any:
            nonlocal earlier
            earlier = clone(self).set_params(C=C)._solve(data, options, earlier)
            return earlier

        return fit_in_turn(values, fit_next, options, began)

    def _solve(self, data: Dataset, options: Options, earlier: Any) -> Self:
        C, side = float(self.C), self._witnessed_side(data.classes)
        settings = Settings(bool(self.fit_intercept), options.tol, options.method == "corrective")
        source = data.source(C)
        contests = data.contests(source, C, side, settings)
        starts = None
        if hasattr(earlier, "support_points_") and np.array_equal(earlier.classes_, data.classes):
            starts = warm_starts(earlier, contests, source.starts, data.sizes, C)
        description = data.description(C, side, self.fit_intercept) if options.checkpoint else []
        result = solve(Training(source, contests, starts, description), options, warning=None)

        for stale in ("coef_", "support_vectors_"):  # Of an earlier fit with another kernel.
            self.__dict__.pop(stale, None)
        self.__dict__.update(fitted_attributes(result, contests, source.starts, data.has_means))
        check_features(self, data.width, data.names, reset=True)
        self.classes_, self._kernel, self._fitted_C = data.classes, data.kernel, C
        self._conclude(data, contests, source.starts)
        if not result.success:
            warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
        return self

    def _point_scores(self, sets: Sets) -> np.ndarray:
        """Return a row for each point, and a column for each two-class problem."""
        points = sets.points
        if self._kernel.kind != "linear":
            return (
                self._kernel.apply(self.dual_coef_, self.support_vectors_, points).T
                + self.intercept_
            )
        # In pieces, because a product with float64 weights converts float32 points.
        rows = max(1, 8 * CHUNK * points.shape[0] // max(points.size, 1))
        pieces = [points[k : k + rows] @ self.coef_.T for k in range(0, points.shape[0], rows)]
        return np.concatenate(pieces) + self.intercept_

    def _on_sets(self, function: Callable[[Sets], Any], X: Any) -> list[Any]:
        """Return the function's value on X, or on each partition of a Dask collection."""
        check_is_fitted(self)
        checked = functools.partial(self._checked, function)
        if is_collection(X):
            return Collection(X, self.client).map(checked)
        return [checked(as_sets(X))]

    def _checked(self, function: Callable[[Sets], Any], sets: Sets) -> Any:
        check_features(self, sets.width, sets.names, reset=False)
        return function(sets)

    def _choose(self, scores: np.ndarray) -> np.ndarray:
        """Return the index of the class that each row of scores speaks for."""
        return (scores[:, 0] > 0).astype(int) if scores.shape[1] == 1 else scores.argmax(axis=1)

    def decision_function(self, X: Any) -> np.ndarray:
        """Return each set's score: positive for `classes_[1]`, or a column for each class."""
        return _squeezed(np.concatenate(self._on_sets(self._set_scores, X)))

    def predict(self, X: Any) -> np.ndarray:
        """Return each set's label."""
        chosen = self._choose(np.concatenate(self._on_sets(self._set_scores, X)))
        return self.classes_[chosen]

    def point_scores(self, X: Any) -> list[np.ndarray]:
        """Return for each set its points' scores, shaped as by `decision_function`."""
        return [scores for part in self._on_sets(self._split_scores, X) for scores in part]

    def _split_scores(self, sets: Sets) -> list[np.ndarray]:
        return sets.split(_squeezed(self._point_scores(sets)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.three_d_array = True
        return tags

    def __sklearn_clone__(self) -> Self:
        """Clones share the client and the callback: a copy of either would be of no use."""
        bare = copy.copy(self).set_params(client=None, callback=None)
        twin = super(SetClassifier, bare).__sklearn_clone__()
        return twin.set_params(client=self.client, callback=self.callback)

    def __getstate__(self) -> dict[str, Any]:
        """A connection cannot be stored, so a pickled estimator has no client."""
        return {**super().__getstate__(), "client": None}


def _squeezed(scores: np.ndarray) -> np.ndarray:
    return scores[:, 0] if scores.shape[1] == 1 else scores
