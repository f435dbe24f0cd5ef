"""From an estimator's parameters and the user's data to the problem that the engine solves."""

import functools
import numbers
from typing import Any

import numpy as np

from aplin import InputError
from aplin.engine import Options

from .._model._checks import check_choice, check_range
from .._model._collection import Collection, is_collection
from .._model._kernels import KERNELS, Kernel, scale_gamma
from .._model._labels import encode_labels, set_weights
from .._model._sets import MAX_VALUE, Sets, as_sets, pulled, with_means
from .._problem._cluster import Cluster, cut
from .._problem._dual import Settings
from .._problem._gram import Gram
from .._problem._linear import Linear, centre_of
from .._problem._local import Local
from .._problem._training import Contest, Source
from .._problem._working import Task

SOLVER_KEYWORDS = (
    *("tol", "method", "max_iter", "time_limit", "callback", "verbose"),
    *("n_jobs", "random_state", "client", "checkpoint"),
)
MAX_DEGREE = 100


def checked_options(model: Any) -> Options:
    """Check the parameters that both estimators have, and return those that are the engine's."""
    check_range("C", model.C, 1 / MAX_VALUE, MAX_VALUE)
    if not callable(model.kernel):
        check_choice("kernel", model.kernel, KERNELS, ", or give a function of two matrices")
    if isinstance(model.gamma, str):
        check_choice("gamma", model.gamma, ("scale", "auto"), ", or give a number")
    else:
        check_range("gamma", model.gamma, 0, MAX_VALUE)
    if not isinstance(model.degree, numbers.Integral) or not 1 <= int(model.degree) <= MAX_DEGREE:
        raise InputError(f"degree is {model.degree!r}: give an integer from 1 to {MAX_DEGREE}")
    check_range("coef0", model.coef0, 0, MAX_VALUE)  # Below 0 the problem is not convex.
    check_range("cache_size", model.cache_size, 0.001, 1e9)
    for name in ("fit_intercept", "warm_start"):
        if not isinstance(getattr(model, name), bool | np.bool_):
            raise InputError(f"{name} is {getattr(model, name)!r}: give True or False")
    if model.client is not None and model.kernel != "linear":
        raise InputError("client works with the linear kernel alone: leave it out, and use n_jobs")
    return Options(**{name: getattr(model, name) for name in SOLVER_KEYWORDS})


def _prepare(sets: Sets, pull: float, add_means: bool) -> Sets:
    return with_means(sets) if add_means else pulled(sets, pull)


class Dataset:
    """The checked data of a fit, which serves every C of a path.

    Args:
        witnessed: Whether positive sets need only one point on their side.
    """

    def __init__(
        self, model: Any, X: Any, y: Any, sample_weight: Any, pull: float, witnessed: bool
    ) -> None:
        self.sets: Sets | None = None
        if is_collection(X) and model.client is not None:
            self._collection = Collection(X, model.client)
            summaries = self._collection.summarise()
            self._part_sizes = [summary.sizes for summary in summaries]
            self.sizes = np.concatenate(self._part_sizes)
            self.width, self.names = summaries[0].width, summaries[0].names
        else:
            self.sets = Collection(X, None).collect() if is_collection(X) else as_sets(X)
            self.sizes, self.width, self.names = self.sets.sizes, self.sets.width, self.sets.names
        self.classes, self.codes = encode_labels(y, len(self.sizes))
        own, self.weights = set_weights(sample_weight, model.class_weight, self.classes, self.codes)
        self.has_means = witnessed and bool(self.sizes.max() > 1)
        self.pull = float(pull)
        self._prepare = functools.partial(_prepare, pull=self.pull, add_means=self.has_means)
        self.kernel = Kernel(
            model.kernel, self._gamma(model, own), int(model.degree), float(model.coef0)
        )
        self._local: Local | None = None
        if self.sets is not None and model.client is None:
            self._local = self._hold(self.sets, model)

    def _gamma(self, model: Any, weights: np.ndarray) -> float:
        if model.kernel not in ("rbf", "poly"):
            return 1.0
        if model.gamma == "scale":
            assert self.sets is not None
            return scale_gamma(self.sets.points, np.repeat(weights, self.sizes))
        return 1 / self.width if model.gamma == "auto" else float(model.gamma)

    def _hold(self, sets: Sets, model: Any) -> Local:
        prepared = self._prepare(sets)
        points = prepared.points
        if model.kernel == "linear":
            return Local(
                sets, prepared.starts, Linear(points, centre_of(points, model.fit_intercept))
            )
        return Local(sets, prepared.starts, Gram(points, self.kernel, model.cache_size * 2**20))

    def source(self, C: float) -> Source:
        if self._local is not None:
            return self._local
        if self.sets is None:
            parts, sizes = self._collection.parts, self._part_sizes
        else:
            parts = cut(self.sets)
            sizes = [part.sizes for part in parts]
        sizes = [part + self.has_means for part in sizes]
        return Cluster(parts, sizes, self._prepare, (self.codes, C * self.weights), self.sets)

    def contests(self, source: Source, C: float, side: int, settings: Settings) -> list[Contest]:
        """Return one problem for two classes, or else one for each class against the rest."""
        cost, contests = C * self.weights, []
        for positive in [1] if len(self.classes) == 2 else range(len(self.classes)):
            first, stop = source.starts[:-1], source.starts[1:]
            if self.has_means:  # Witnesses change the ranges.
                first, stop = first.copy(), stop.copy()
            task = Task(first, stop, np.where(self.codes == positive, 1.0, -1.0), cost)
            contests.append(Contest(source.dual(task, positive, settings), side * self.has_means))
        return contests

    def description(self, C: float, side: int, fit_intercept: bool) -> list[Any]:
        """Return what defines the problem, beside its points."""
        kernel = self.kernel
        parts = [self.codes, C * self.weights, self.pull, side, int(fit_intercept)]
        if callable(kernel.kind):  # A function is known by its values, to the digits that repeat.
            assert self._local is not None
            points = self._local.geometry.points[:32]
            return [*parts, "callable", kernel.matrix(points, points).astype(np.float32)]
        # γ from the data may differ in its last digits from machine to machine.
        shape = {
            "linear": [],
            "rbf": [kernel.gamma],
            "poly": [kernel.gamma, kernel.degree, kernel.coef0],
        }
        return [*parts, kernel.kind, *(f"{value:.10g}" for value in shape[kernel.kind])]
