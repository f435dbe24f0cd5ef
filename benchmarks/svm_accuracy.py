"""The accuracy table of docs/svm.md: `python -m benchmarks.svm_accuracy [DATA ...]`."""

import sys
import warnings

import numpy as np
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler

from aplin_datasets import make_sets
from aplin_svm import MISVC, PerPoint, SetSVC

from .svm_data import public_sets

CS = (0.001, 0.01, 0.1, 1.0)
OUTER_FOLDS, INNER_FOLDS = 10, 3


def as_given(sets, y):
    return sets, y


def flattened(sets, y):
    return np.concatenate(sets), np.repeat(y, [len(points) for points in sets])


#: The estimator, and what it is trained on. Every one scores whole sets.
MODELS = {
    "`SetSVC`": (SetSVC(), as_given),
    "`pull=0.5`": (SetSVC(pull=0.5), as_given),
    "Set means": (SetSVC(pull=1.0), as_given),
    "Flattened points": (SetSVC(), flattened),
    "`MISVC`": (MISVC(), as_given),
}
GENERATED = {
    "wide sets": lambda: make_sets(200, (5, 15), 5, separation=3, spread=2),
    "one point decides": lambda: make_sets(200, (5, 15), 5, multiple_instance=True),
}
PUBLIC = ("musk1", "musk2", "elephant", "parkinsons", "vowels")


def splits(sets, y, folds):
    for train, test in StratifiedKFold(folds, shuffle=True, random_state=0).split(y, y):
        scaler = PerPoint(StandardScaler()).fit([sets[k] for k in train])
        yield [(scaler.transform([sets[k] for k in part]), y[part]) for part in (train, test)]


def hits(model, sets, y):
    """Count the sets that are labelled right, and those whose every point is."""
    right = model.predict(sets) == y
    every = [(model.predict(points) == label).all() for points, label in zip(sets, y)]
    return np.array([right.sum(), sum(every)])


def nested(estimator, training, sets, y):
    """Return both shares of `hits`, each with the C that the inner folds favour for it."""
    total = np.zeros(2)
    for train, test in splits(sets, y, OUTER_FOLDS):
        inner = sum(
            np.array([hits(model, *held) for model in estimator.path(*training(*rest), CS)])
            for rest, held in splits(*train, INNER_FOLDS)
        )
        best = inner.argmax(axis=0)
        path = estimator.path(*training(*train), CS[: best.max() + 1])
        total += [hits(path[index], *test)[measure] for measure, index in enumerate(best)]
    return total / len(y)


def main(names):
    warnings.filterwarnings("ignore", "The model.*collapsed|The least populated class")
    print("| Data |", " | ".join(MODELS), "|\n|" + " --- |" * (len(MODELS) + 1))
    for name in names or (*PUBLIC, *GENERATED):
        sets, y = GENERATED[name]() if name in GENERATED else public_sets(name)
        shares = [100 * nested(*model, sets, y) for model in MODELS.values()]
        cells = " | ".join(f"{right:.0f} ({every:.0f})" for right, every in shares)
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
