"""Labels and weights, checked and turned into a class index and a cost for each set."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from aplin import InputError

from ._sets import MAX_VALUE


def encode_labels(y: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the classes in order, and each set's index among them."""
    if y is None:
        raise InputError("fit requires y to be passed, but the target y is None: give the labels")
    try:
        labels = column_or_1d(y.compute() if hasattr(y, "compute") else y, warn=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"y is no list of labels ({error}): give one for each set") from None
    if len(labels) != count:
        raise InputError(
            f"y has {len(labels)} labels for {count} sets, which is inconsistent: give one for "
            "each set. group_sets turns a table with a label for each point into sets"
        )
    if labels.dtype == object:
        labels = _plain_labels(labels)
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise _missing(int(np.argmin(np.isfinite(labels))), "NaN or infinity")
    classes = np.unique(labels)
    try:
        check_classification_targets(
            classes[np.argsort(classes % 1 == 0)[:1]] if classes.dtype.kind == "f" else classes[:1]
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"y holds no classes: give integers or strings. {error}") from None
    if len(classes) < 2:
        raise InputError(f"y holds one class, {classes.tolist()[0]!r}: give sets of at least two")
    return classes, np.searchsorted(classes, labels).astype(np.int32)


def _missing(index: int, what: str) -> InputError:
    return InputError(f"the label of set {index} is {what}: give it a class, or leave the set out")


def _plain_labels(labels: np.ndarray) -> np.ndarray:
    """Return text as it is, and numbers held as objects as an array of numbers."""
    is_text = isinstance(labels[0], str)
    for index, label in enumerate(labels):
        if not isinstance(label, str if is_text else int | float | np.number | np.bool_):
            raise _missing(index, f"{label!r:.40}, where all must be text or all numbers")
    return labels if is_text else np.array(labels.tolist())


def set_weights(
    sample_weight: Any, class_weight: Any, classes: np.ndarray, codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each set's own weight, and that times its class's."""
    weights = _sample_weights(sample_weight, len(codes))
    totals = np.bincount(codes, weights, len(classes))
    if class_weight is None:
        factors = np.ones(len(classes))
    elif isinstance(class_weight, Mapping):
        factors = _class_factors(class_weight, classes.tolist())
    elif isinstance(class_weight, str) and class_weight == "balanced":
        factors = totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
    else:
        raise InputError(f"class_weight is {class_weight!r}: give a dict, 'balanced' or None")
    if np.count_nonzero(totals * factors) < 2:
        raise InputError("the weights leave fewer than two classes: give two a weight above zero")
    return weights, weights * factors[codes]


def _sample_weights(sample_weight: Any, count: int) -> np.ndarray:
    try:
        weights = np.asarray(1.0 if sample_weight is None else sample_weight, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"sample_weight holds no numbers ({error}): give one a set") from None
    if weights.shape not in ((), (count,)):
        raise InputError(
            f"sample_weight has the shape {weights.shape}, but there are {count} sets: give one "
            "weight for each set"
        )
    weights = np.broadcast_to(weights, count)
    good = (weights >= 0) & (weights <= MAX_VALUE)
    if not good.all():
        index = int(np.argmin(good))
        raise InputError(
            f"the sample_weight of set {index} is {weights[index]}: give a finite number of at "
            "least 0"
        )
    if not weights.any():
        raise InputError("every sample_weight is zero: give some sets a weight above zero")
    return weights


def _class_factors(class_weight: Mapping[Any, Any], classes: list[Any]) -> np.ndarray:
    # A fold may lack a class, so a spare key is an error only while a class goes without.
    unknown = [key for key in class_weight if key not in classes]
    if unknown and any(label not in class_weight for label in classes):
        raise InputError(f"class_weight names {unknown[0]!r}: choose from {classes!r:.200}")
    factors = [class_weight.get(label, 1.0) for label in classes]
    for label, factor in zip(classes, factors):
        if not isinstance(factor, int | float | np.number) or not 0 <= factor <= MAX_VALUE:
            raise InputError(
                f"the class_weight of {label!r} is {factor!r}: give a finite number of at least 0"
            )
    return np.array(factors, dtype=np.float64)
