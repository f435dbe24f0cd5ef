"""The work of `aplin svm fit`, `predict` and `cv`."""

import dataclasses
import json
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from aplin import InputError
from aplin.engine import Options
from aplin.shell import check_writable, write_table

from ._estimators._budget import fit_in_turn
from ._estimators._classifiers import MISVC, SetSVC
from ._estimators._fitting import checked_options
from ._estimators._tables import PerPoint
from ._io._read import Data, Request, label_order, read_data
from ._io._store import Classifier, read_model, split_model, write_model
from ._model._checks import check_choice
from ._model._sets import Sets


class Recipe(NamedTuple):
    """The options that choose a model."""

    estimator: str
    kernel: str
    gamma: str
    degree: int
    coef0: float
    intercept: bool
    pull: float
    pooling: str
    positive: str | None
    balanced: bool
    cache_size: float
    scale: bool | None

    def classifier(self, C: float, solver: dict[str, Any]) -> Classifier:
        check_choice("--estimator", self.estimator, ("set", "mi"))
        try:
            gamma: float | str = float(self.gamma)
        except ValueError:
            gamma = self.gamma
        shared = dict(C=C, kernel=self.kernel, gamma=gamma, degree=self.degree, coef0=self.coef0)  # noqa: C408
        shared |= {"fit_intercept": self.intercept, "cache_size": self.cache_size, **solver}
        shared["class_weight"] = "balanced" if self.balanced else None
        if self.estimator == "mi" and (self.pull or self.pooling != "mean"):
            raise InputError("--pull and --pooling belong to --estimator set: leave them out")
        if self.estimator == "set" and self.positive is not None:
            raise InputError("--positive belongs to --estimator mi: leave it out")
        model = MISVC() if self.estimator == "mi" else SetSVC(pull=self.pull, pooling=self.pooling)
        checked_options(model.set_params(**shared))
        return model

    def model(self, C: float, solver: dict[str, Any], data: Data) -> Any:
        classifier = self.classifier(C, solver)
        if isinstance(classifier, MISVC):
            classifier.set_params(pos_label=self._positive_label(np.unique(_labels(data))))
        is_dense = not sparse.issparse(data.sets.points)
        if not (is_dense if self.scale is None else self.scale):
            return classifier
        return make_pipeline(PerPoint(StandardScaler(with_mean=is_dense)), classifier)

    def _positive_label(self, classes: np.ndarray) -> Any:
        typed = {str(label): label for label in classes.tolist()}
        if self.positive is not None:
            return typed.get(self.positive, typed.get(self.positive.lstrip("+"), self.positive))
        if len(classes) != 2:
            return None
        if label_order(classes) is not float:
            raise InputError(
                f"which of {' and '.join(map(repr, typed))} does one point establish? Name it with "
                "--positive"
            )
        return max(typed.values(), key=float)


def _labels(data: Data) -> np.ndarray:
    if data.labels is None:
        raise InputError("the file has no labels: choose their column with --label")
    return data.labels


def _describe(data: Data) -> dict[str, Any]:
    sets = data.sets
    return {"sets": len(sets), "points": int(sets.starts[-1]), "features": sets.width}


def _report(facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(facts))
        return
    for name, value in facts.items():
        if isinstance(value, list):
            value = ", ".join(map(str, value))
        print(f"{name.replace('_', ' '):<14}", f"{value:.8g}" if type(value) is float else value)


def _check_output(out: Path, *inputs: Path) -> None:
    check_writable(out)
    if any(out.exists() and path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"--out {out} would overwrite the input: choose another path")


def fit(
    path: Path, out: Path, C: float, request: Request, recipe: Recipe, solver: dict, as_json: bool
) -> bool:
    recipe.classifier(C, solver)
    _check_output(out, path)
    data = read_data(path, request)
    model = recipe.model(C, solver, data).fit(data.sets, _labels(data))
    write_model(model, data.layout, out)
    classifier = split_model(model)[0]
    facts = _describe(data) | {"classes": classifier.classes_.tolist()}
    if getattr(classifier, "pos_label", None) is not None:
        facts["positive"] = classifier.pos_label  # type: ignore[union-attr]
    facts |= {"support_sets": len(classifier.support_), "objective": classifier.objective_}
    facts |= {"gap": classifier.gap_, "status": classifier.status_, "message": classifier.message_}
    _report(facts, as_json)
    return classifier.status_ == "converged"


def predict(
    model_path: Path, path: Path, out: Path | None, request: Request, as_json: bool
) -> None:
    if out is not None:
        _check_output(out, model_path, path)
    elif as_json:
        raise InputError("--json prints a summary in place of the table: give --out for the table")
    model, layout = read_model(model_path)
    data = read_data(path, request, layout)
    classifier, scaler = split_model(model)
    names = None if layout.features is None else np.array(layout.features, dtype=object)
    sets = dataclasses.replace(data.sets, names=names)
    if scaler is not None:
        if sparse.issparse(sets.points) and (scaler.with_mean or names is not None):
            sets = dataclasses.replace(sets, points=sets.points.toarray())
        sets = model[0].transform(sets)
    table = _predictions(classifier, sets, data)
    if out is None:
        with tempfile.TemporaryDirectory() as folder:
            write_table(table, Path(folder, "table.csv"))
            print(Path(folder, "table.csv").read_text(encoding="utf-8"), end="")
        return
    write_table(table, out)
    facts = _describe(data)
    if data.labels is not None:
        right = table["predicted"].astype(str) == table["label"].astype(str)
        facts["accuracy"] = float(right.mean())
    _report(facts, as_json)


def _predictions(classifier: Classifier, sets: Sets, data: Data) -> pd.DataFrame:
    scores = classifier.decision_function(sets).reshape(len(sets), -1)
    columns = {"set": data.ids, "predicted": classifier.classes_[classifier._choose(scores)]}
    if data.labels is not None:
        columns["label"] = data.labels
    names = ["score"] if scores.shape[1] == 1 else [f"score_{c}" for c in classifier.classes_]
    return pd.DataFrame(columns | dict(zip(names, scores.T)))


class Fold(NamedTuple):
    C: float
    accuracy: float
    gap: float
    status_: str


def cross_validate(
    path: Path,
    values: list[float],
    folds: int,
    request: Request,
    recipe: Recipe,
    solver: dict,
    as_json: bool,
) -> bool:
    values = list(dict.fromkeys(values))
    for C in values:
        recipe.classifier(C, solver)
    data = read_data(path, request)
    labels = _labels(data)
    classes, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if not 2 <= folds <= counts.min():
        raise InputError(
            f"--folds is {folds}: give at least 2, and no more than the {counts.min()} sets of "
            f"class {classes.tolist()[counts.argmin()]!r}"
        )
    seed = (solver["random_state"] or 0) % 2**32
    splits = list(StratifiedKFold(folds, shuffle=True, random_state=seed).split(codes, codes))

    def run(item: tuple[float, Any], options: Options) -> Fold:
        C, (train, test) = item
        own = solver | {"time_limit": options.time_limit, "checkpoint": options.checkpoint}
        model = recipe.model(C, own, data).fit(data.sets.take(train), labels[train])
        accuracy = float(np.mean(model.predict(data.sets.take(test)) == labels[test]))
        classifier = split_model(model)[0]
        return Fold(C, accuracy, classifier.gap_, classifier.status_)

    items = [(C, split) for C in values for split in splits]
    done = fit_in_turn(items, run, Options(**solver), time.perf_counter())
    _report_folds(data, done, as_json)
    return len(done) == len(items) and all(fold.status_ == "converged" for fold in done)


def _report_folds(data: Data, done: list[Fold], as_json: bool) -> None:
    rows = [
        {
            "C": C,
            "accuracy": float(np.mean([fold.accuracy for fold in own])),
            "deviation": float(np.std([fold.accuracy for fold in own])),
            "gap": max(fold.gap for fold in own),
            "folds": len(own),
        }
        for C in dict.fromkeys(fold.C for fold in done)
        if (own := [fold for fold in done if fold.C == C])
    ]
    if as_json:
        _report(_describe(data) | {"results": rows}, True)
        return
    _report(_describe(data), False)
    print(f"\n{'C':>10} {'accuracy':>9} {'deviation':>10} {'gap':>9} {'folds':>6}")
    for row in rows:
        print("{C:10g} {accuracy:9.4f} {deviation:10.4f} {gap:9.1e} {folds:6}".format(**row))
