"""The two classifiers of sets."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from aplin import InputError, Stage

from .._model._checks import check_choice, check_range
from .._model._sets import Sets, pulled
from .._problem._training import Contest
from ._base import SetClassifier
from ._fitting import Dataset
from ._result import witnesses_of

POOLINGS = ("mean", "midrange")


class SetSVC(SetClassifier):
    """A support vector classifier that wants every point of a set on the set's side.

    It minimises ½|w|² + C Σᵢ max(0, 1 − minₖ yᵢ(w·xᵢₖ + b)): one slack a set, decided by its worst
    point. With more than two classes, each stands against the rest.

    Args:
        C: The cost of a unit of slack.
        kernel: "linear", "rbf", "poly", or a function of two matrices of points that returns their
            positive semidefinite kernel matrix.
        gamma, degree, coef0: As in `sklearn.svm.SVC`.
        fit_intercept: Whether there is a b. It is not penalised.
        pull: Move each point this share of the way to its set's mean. 1 classifies the means.
        pooling: A set's score is the "mean" or the "midrange" of its points' scores.
        class_weight: A dict from label to a factor on C, or "balanced".
        cache_size: Megabytes for values of a nonlinear kernel.
        warm_start: Start from the last fit.
        tol: The relative duality gap to reach.
        method, max_iter, time_limit, callback, verbose, n_jobs, random_state, client, checkpoint:
            As in `aplin.engine.Options`. The limits hold for all classes together.

    Attributes:
        classes_: The labels, in order.
        coef_: (problems, features), for the linear kernel. Two classes make one problem.
        intercept_: (problems,)
        support_: The sets that have support points.
        support_points_: (support points, 2): the set, and the point's index within it.
        support_vectors_: Those points after `pull`, for a nonlinear kernel.
        dual_coef_: (problems, support points): αy.
        objective_: The primal objective, summed over the problems.
        gap_: The largest relative duality gap of a problem.
        n_iter_: The number of stages.
        status_, message_, history_: As in `aplin.Result`.
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        kernel: str | Callable[[Any, Any], Any] = "linear",
        gamma: float | str = "scale",
        degree: int = 3,
        coef0: float = 0.0,
        fit_intercept: bool = True,
        pull: float = 0.0,
        pooling: str = "mean",
        class_weight: dict[Any, float] | str | None = None,
        cache_size: float = 200.0,
        warm_start: bool = False,
        tol: float = 1e-6,
        method: str = "corrective",
        max_iter: int | None = None,
        time_limit: float | None = None,
        callback: Callable[[Stage], Any] | None = None,
        verbose: bool | int = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        client: Any = None,
        checkpoint: Any = None,
    ) -> None:
        _store(self, locals())

    def _dataset(self, X: Any, y: Any, sample_weight: Any) -> Dataset:
        check_range("pull", self.pull, 0, 1)
        check_choice("pooling", self.pooling, POOLINGS)
        return Dataset(self, X, y, sample_weight, self.pull, witnessed=False)

    def _conclude(self, data: Dataset, contests: list[Contest], starts: np.ndarray) -> None:
        self._fitted_pull = data.pull
        if self.status_ != "converged" or data.pull == 1 or data.sizes.max() == 1:
            return
        collapsed = [contest.dual.has_collapsed() for contest in contests]
        if any(collapsed):
            which = f" for {self.classes_[collapsed].tolist()}" if len(contests) > 1 else ""
            warnings.warn(
                f"The model{which} has collapsed to w ≈ 0: the sets are so wide that no direction "
                f"has their worst points on the right side. Raise pull (now {data.pull:g}) "
                "toward 1, or use MISVC if one point of a set decides its label",
                UserWarning,
                stacklevel=4,
            )

    def _set_scores(self, sets: Sets) -> np.ndarray:
        check_choice("pooling", self.pooling, POOLINGS)
        first = sets.starts[:-1]
        if self._kernel.kind == "linear" and self.pooling == "mean":  # Pulling keeps the mean.
            return np.add.reduceat(self._point_scores(sets), first) / sets.sizes[:, None]
        scores = self._point_scores(pulled(sets, self._fitted_pull))
        if self.pooling == "mean":
            return np.add.reduceat(scores, first) / sets.sizes[:, None]
        return (np.minimum.reduceat(scores, first) + np.maximum.reduceat(scores, first)) / 2

    def points_agree(self, X: Any) -> np.ndarray:
        """Return for each set whether its points, each taken alone, all get the same label."""
        return np.concatenate(self._on_sets(self._agreement, X))

    def _agreement(self, sets: Sets) -> np.ndarray:
        chosen, first = self._choose(self._point_scores(sets)), sets.starts[:-1]
        return np.minimum.reduceat(chosen, first) == np.maximum.reduceat(chosen, first)


class MISVC(SetClassifier):
    """A multiple-instance SVM: a positive set needs one positive point; a negative set has none.

    A first round classifies the set means. In each later one, a positive set is represented by a
    witness: its point of highest score. The problem is not convex and the optimum is local: `gap_`
    certifies the model for the final witnesses. A set's score is that of its highest point.

    The parameters and attributes are those of `SetSVC`, less `pull` and `pooling`, and these.

    Args:
        pos_label: Of two classes, the one that a single point establishes; by default
            `classes_[1]`. With more classes, each is positive against the rest.

    Attributes:
        witnesses_: For each training set, its witness's index within it, or −1 if it has none.
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        kernel: str | Callable[[Any, Any], Any] = "linear",
        gamma: float | str = "scale",
        degree: int = 3,
        coef0: float = 0.0,
        fit_intercept: bool = True,
        pos_label: Any = None,
        class_weight: dict[Any, float] | str | None = None,
        cache_size: float = 200.0,
        warm_start: bool = False,
        tol: float = 1e-6,
        method: str = "corrective",
        max_iter: int | None = None,
        time_limit: float | None = None,
        callback: Callable[[Stage], Any] | None = None,
        verbose: bool | int = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        client: Any = None,
        checkpoint: Any = None,
    ) -> None:
        _store(self, locals())

    def _dataset(self, X: Any, y: Any, sample_weight: Any) -> Dataset:
        return Dataset(self, X, y, sample_weight, 0.0, witnessed=True)

    def _witnessed_side(self, classes: np.ndarray) -> int:
        if self.pos_label is None:
            return 1
        if len(classes) > 2 or self.pos_label not in classes.tolist():
            raise InputError(
                f"pos_label is {self.pos_label!r}, but the classes are {classes.tolist()!r:.200}: "
                "name one of two classes, or give None"
            )
        return 1 if self.pos_label == classes[1] else -1

    def _conclude(self, data: Dataset, contests: list[Contest], starts: np.ndarray) -> None:
        self._side = self._witnessed_side(data.classes)
        self.witnesses_ = witnesses_of(contests, starts)
        if not data.has_means:  # A set of one point is its own witness.
            for contest in contests:
                self.witnesses_[contest.dual.whole.sign == self._side] = 0

    def _set_scores(self, sets: Sets) -> np.ndarray:
        extreme = np.maximum if self._side > 0 else np.minimum
        return extreme.reduceat(self._point_scores(sets), sets.starts[:-1])


def _store(model: SetClassifier, parameters: dict[str, Any]) -> None:
    model.__dict__.update((name, value) for name, value in parameters.items() if name != "self")
