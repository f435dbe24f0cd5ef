"""The data of the SVM benchmarks."""

import numpy as np
from scipy import sparse
from sklearn.datasets import load_svmlight_file
from sklearn.feature_extraction.text import TfidfTransformer

from aplin_datasets import make_sets
from aplin_svm import read_sets

from .harness import data_folder


def public_sets(name: str) -> tuple[list[np.ndarray], np.ndarray]:
    folder = data_folder() / "sets"
    if name == "vowels":  # A row of ones ends a set, and each speaker has 30 in a row.
        table = np.loadtxt(folder / "ae.train")
        ends = np.flatnonzero((table == 1).all(axis=1))
        return [points[:-1] for points in np.split(table, ends[:-1] + 1)], np.arange(270) // 30
    if name == "parkinsons":
        columns = {"set_column": "name", "set_pattern": r"(.*)_\d+", "label_column": "status"}
        sets, y, _ = read_sets(folder / "parkinsons.data", **columns)
    else:
        sets, y, _ = read_sets(folder / f"{name}.csv", label_column=1, set_column=2, merge="max")
    return [np.asarray(points) for points in sets], y


def standardised(sets: list[np.ndarray]) -> list[np.ndarray]:
    points = np.concatenate(sets)
    mean, deviation = points.mean(axis=0), points.std(axis=0)
    return [(own - mean) / np.where(deviation > 1e-12, deviation, 1) for own in sets]


def a9a() -> tuple[sparse.csr_matrix, np.ndarray]:
    X, y = load_svmlight_file(data_folder() / "sets" / "a9a")
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)  # For liblinear.
    return X, y


def clouds(count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Two Gaussian classes, of which the best rule gets 7% wrong."""
    sets, y = make_sets(count, 1, width, separation=3, spread=0)
    return np.concatenate(sets), y


def documents(count: int, words: int, length: int = 60) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Unit tf-idf rows of words drawn by Zipf's law, labelled by a linear rule with noise."""
    random = np.random.default_rng(0)
    chances = 1 / (np.arange(words) + 10.0)
    drawn = random.choice(words, count * length, p=chances / chances.sum()).astype(np.int32)
    starts = np.arange(count + 1, dtype=np.int32) * length
    counts = sparse.csr_matrix((np.ones(len(drawn)), drawn, starts), shape=(count, words))
    counts.sum_duplicates()
    X = TfidfTransformer().fit_transform(counts)
    scores = X @ random.standard_normal(words)
    noise = 0.3 * scores.std() * random.standard_normal(count)
    return X, (scores + noise > np.median(scores)).astype(int)
