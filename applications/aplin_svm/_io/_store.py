"""The model file: a fitted classifier and its scaling, as a JSON header and arrays."""

import dataclasses
import os
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from aplin import InputError
from aplin.shell import read_archive, write_archive

from .._estimators._classifiers import MISVC, POOLINGS, SetSVC
from .._estimators._fitting import SOLVER_KEYWORDS, checked_options
from .._estimators._tables import PerPoint
from .._model._checks import check_choice, check_range
from .._model._kernels import Kernel
from .._model._sets import MAX_FEATURES, as_sets
from ._read import Layout

KIND, VERSION = "aplin svm model", 1
ESTIMATORS = {"SetSVC": SetSVC, "MISVC": MISVC}
SUMMARY = ("objective_", "gap_", "n_iter_", "status_", "message_")

Classifier = SetSVC | MISVC


def save_model(model: Classifier | Pipeline, path: str | os.PathLike[str]) -> None:
    """Write a fitted classifier, alone or behind `PerPoint(StandardScaler())`, with no pickle.

    The file holds what prediction needs. It leaves out `history_`, and a linear model's support.
    """
    classifier, scaler = split_model(model)
    names = getattr(scaler or classifier, "feature_names_in_", None)
    features = None if names is None else list(names)
    write_model(model, Layout(n_features=classifier.n_features_in_, features=features), path)


def load_model(path: str | os.PathLike[str]) -> Classifier | Pipeline:
    """Read what `save_model` or `aplin svm fit` wrote: a classifier, or a pipeline that scales."""
    return read_model(path)[0]


def split_model(model: Any) -> tuple[Classifier, StandardScaler | None]:
    *before, classifier = (
        [step for _, step in model.steps] if isinstance(model, Pipeline) else [model]
    )
    scales = all(
        isinstance(step, PerPoint) and type(step.transformer) is StandardScaler for step in before
    )
    if len(before) > 1 or not scales or type(classifier) not in ESTIMATORS.values():
        raise InputError(
            "only a SetSVC or MISVC can be saved, alone or behind PerPoint(StandardScaler()): "
            "pickle any other model"
        )
    check_is_fitted(classifier)
    return classifier, before[0].transformer_ if before else None


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def write_model(model: Any, layout: Layout, path: str | os.PathLike[str]) -> None:
    classifier, scaler = split_model(model)
    kernel = classifier._kernel
    if callable(kernel.kind) or classifier.classes_.dtype.kind not in "biufOU":
        raise InputError(
            "a model file holds neither a callable kernel nor labels other than text and numbers: "
            "pickle this model"
        )
    skipped = {*SOLVER_KEYWORDS, "warm_start"} - {"tol"}
    given = {k: _plain(v) for k, v in classifier.get_params().items() if k not in skipped}
    if not isinstance(given["class_weight"], str | None):  # JSON would turn the keys into text.
        given["class_weight"] = [list(map(_plain, item)) for item in given["class_weight"].items()]
    header = {
        "estimator": type(classifier).__name__,
        "parameters": given
        | {"kernel": kernel.kind, "degree": kernel.degree, "coef0": kernel.coef0},
        "gamma": kernel.gamma,
        "classes": [_plain(label) for label in classifier.classes_],
        "summary": {name: _plain(getattr(classifier, name)) for name in SUMMARY},
        "layout": dataclasses.asdict(layout),
    }
    arrays = {"intercept": classifier.intercept_}
    if isinstance(classifier, MISVC):
        header["side"], arrays["witnesses"] = classifier._side, classifier.witnesses_
    else:
        header["parameters"]["pull"] = classifier._fitted_pull  # type: ignore[index]
    if kernel.kind == "linear":
        arrays["coef"] = classifier.coef_
    elif sparse.issparse(vectors := classifier.support_vectors_):
        arrays |= {"values": vectors.data, "columns": vectors.indices, "starts": vectors.indptr}
    else:
        arrays["vectors"] = vectors
    if kernel.kind != "linear":
        arrays["dual_coef"] = classifier.dual_coef_
    if scaler is not None:
        arrays["scale"] = scaler.scale_ if scaler.with_std else np.ones(layout.n_features)
        arrays |= {"mean": scaler.mean_} if scaler.with_mean else {}
    write_archive(path, KIND, VERSION, header, arrays)


def read_model(path: str | os.PathLike[str]) -> tuple[Classifier | Pipeline, Layout]:
    header, arrays = read_archive(path, KIND, VERSION)
    try:
        layout = _layout(header["layout"])
        model = _classifier(header, arrays, layout.n_features)
        first = model
        if "scale" in arrays:
            scaling = PerPoint(StandardScaler(with_mean="mean" in arrays))
            first = scaling.transformer_ = _scaler(arrays, layout.n_features)
            model = make_pipeline(scaling, model)
        if layout.features is not None:
            first.feature_names_in_ = np.array(layout.features, dtype=object)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is a damaged model file ({error!r:.200}): fit it again") from None
    return model, layout


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"its {what} do not fit the rest")


def _numbers(arrays: dict[str, np.ndarray], name: str, *shape: int) -> np.ndarray:
    array = arrays[name]
    _require(array.shape == shape and array.dtype.kind == "f" and np.isfinite(array).all(), name)
    return array


def _layout(stored: dict[str, Any]) -> Layout:
    layout = Layout(**stored)
    counts = (layout.n_features, layout.n_columns, layout.first_index)
    _require(all(type(count) is int and 0 <= count <= MAX_FEATURES for count in counts), "sizes")
    for names, count in ((layout.features, layout.n_features), (layout.header, layout.n_columns)):
        _require(names is None or [type(name) for name in names] == [str] * len(names), "names")
        _require(names is None or len(names) == count, "names")
    for role in ("set", "label", "ignore") if layout.n_columns else ():
        _require(
            all(type(k) is int and 0 <= k < layout.n_columns for k in layout.roles[role]), "columns"
        )
    _require(isinstance(layout.set_pattern, str | None), "columns")
    return layout


def _classifier(header: dict[str, Any], arrays: dict[str, np.ndarray], width: int) -> Any:
    model = ESTIMATORS[header["estimator"]](**header["parameters"])
    if isinstance(model.class_weight, list):
        model.class_weight = dict(model.class_weight)
    checked_options(model)
    check_range("gamma", header["gamma"], 0, np.inf)
    model._kernel = Kernel(model.kernel, header["gamma"], model.degree, model.coef0)
    model.n_features_in_, model.classes_ = width, np.array(header["classes"])
    _require(model.classes_.ndim == 1 and len(model.classes_) >= 2, "classes")
    vars(model).update((name, header["summary"][name]) for name in SUMMARY)
    problems = len(model.classes_) if len(model.classes_) > 2 else 1
    model.intercept_ = _numbers(arrays, "intercept", problems)
    if isinstance(model, MISVC):
        model._side, model.witnesses_ = int(header["side"]), arrays["witnesses"]
    else:
        check_range("pull", model.pull, 0, 1)
        check_choice("pooling", model.pooling, POOLINGS)
        model._fitted_pull = model.pull
    if model.kernel == "linear":
        model.coef_ = _numbers(arrays, "coef", problems, width)
        return model
    count = arrays["dual_coef"].shape[1]
    model.dual_coef_ = _numbers(arrays, "dual_coef", problems, count)
    if "vectors" in arrays:
        model.support_vectors_ = _numbers(arrays, "vectors", count, width)
    else:
        parts = arrays["values"], arrays["columns"], arrays["starts"]
        vectors = sparse.csr_array(parts, shape=(count, width))
        model.support_vectors_ = as_sets(vectors).points if count else vectors
    return model


def _scaler(arrays: dict[str, np.ndarray], width: int) -> StandardScaler:
    scaler = StandardScaler(with_mean="mean" in arrays)
    scaler.n_features_in_, scaler.scale_ = width, _numbers(arrays, "scale", width)
    _require((scaler.scale_ > 0).all(), "scales")
    scaler.mean_ = _numbers(arrays, "mean", width) if scaler.with_mean else None
    return scaler
