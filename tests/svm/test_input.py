import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from aplin import InputError
from aplin_datasets import make_sets
from aplin_svm import MISVC, SetSVC, group_sets

SETS, Y = make_sets(20, 3, 4, separation=2.5)
NAMES = list("abcd")


def objects(members):
    array = np.empty(len(members), dtype=object)
    for index, member in enumerate(members):
        array[index] = member
    return array


def frozen(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


FORMS = {
    "tuple": tuple,
    "object array": objects,
    "3-D object array": lambda sets: np.array(sets, dtype=object),
    "3-D array": frozen,
    "Series": lambda sets: pd.Series(objects(sets), index=range(100, 80, -1)),
    "nested lists": lambda sets: [points.tolist() for points in sets],
    "DataFrames": lambda sets: [pd.DataFrame(points, columns=NAMES) for points in sets],
    "Fortran order": lambda sets: [np.asfortranarray(points) for points in sets],
    "big-endian": lambda sets: [points.astype(">f8") for points in sets],
    "CSR": lambda sets: [sparse.csr_matrix(points) for points in sets],
    "COO and dense": lambda sets: [sparse.coo_array(sets[0]), *sets[1:]],
}


@pytest.mark.parametrize("estimator", [SetSVC(tol=1e-12, pull=0.2), MISVC(tol=1e-12)], ids=repr)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_model(form, estimator):
    expected = estimator.fit(SETS, Y).decision_function(SETS)
    X = FORMS[form](SETS)
    np.testing.assert_allclose(estimator.fit(X, Y).decision_function(X), expected, atol=1e-5)


def test_a_plain_table_holds_sets_of_one_point():
    X = frozen([points[0] for points in SETS])
    expected = SetSVC().fit(list(X[:, None]), Y).coef_
    for table in (X, X.tolist(), list(X), pd.DataFrame(X)):
        assert np.array_equal(SetSVC().fit(table, Y).coef_, expected)


def test_an_untidy_sparse_matrix_is_read_and_left_as_it_is():
    X = sparse.csr_array(([1.0, 2, 3, -4], [1, 0, 1, 0], [0, 3, 4]), shape=(2, 2))
    model = SetSVC(tol=1e-12).fit(X, [1, 0])
    np.testing.assert_allclose(
        model.coef_, SetSVC(tol=1e-12).fit([[2, 4], [-4, 0]], [1, 0]).coef_, atol=1e-5
    )
    assert X.indices.tolist() == [1, 0, 1, 0]
    X.indices[0] = 7
    with pytest.raises(InputError, match="damaged sparse"):
        model.fit(X, [1, 0])


def test_float32_stays_float32():
    X = np.random.default_rng(0).standard_normal((20_000, 400), dtype=np.float32)
    y = np.arange(len(X)) % 2
    X[:, 0] += 20 * y
    SetSVC().fit(X[:100], y[:100])
    tracemalloc.start()
    model = SetSVC(tol=1e-2).fit(X, y)
    assert model.score(X, y) == 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes
    narrow = [points.astype(np.float32) for points in SETS]
    assert SetSVC(kernel="rbf", pull=0.5).fit(narrow, Y).support_vectors_.dtype == np.float32


def replaced(member):
    return [*SETS[:7], member, *SETS[8:]]


@pytest.mark.parametrize(
    ("X", "complaint"),
    [
        (replaced(np.empty((0, 4))), "set 7 is empty"),
        (replaced([]), "set 7 is empty"),
        (replaced([[0, 0, 0, 0], [1, np.nan, 1, 1]]), "set 7, point 1, feature 1 is NaN"),
        (replaced(sparse.csr_array([[0, 0, np.inf, 0]])), "set 7, point 0, feature 2 is inf"),
        (replaced([[1e200, 0, 0, 0]]), "set 7, point 0, feature 0 is 1e\\+200"),
        (replaced(np.ones((2, 5))), "set 7 has 5 features, but set 0 has 4"),
        (replaced(np.ones(4)), "set 7 has the shape"),
        (replaced(None), "set 7 has the shape"),
        (replaced([["a", "b", "c", "d"]]), "set 7 is no table of numbers"),
        (replaced([[1, 2, 3, 4], [1, 2]]), "set 7 is no table of numbers"),
        (replaced(np.ones((1, 4), complex)), "Complex.*set 7"),
        (replaced(np.ma.masked_equal(np.eye(4), 0)), "set 7 has masked"),
        (np.ones(20), "Reshape"),
        ("sets.csv", "list of 2-D arrays"),
        ([], "shape"),
    ],
)
def test_bad_sets_are_named(X, complaint):
    with pytest.raises(InputError, match=complaint):
        SetSVC().fit(X, Y)


@pytest.mark.parametrize(
    ("y", "weights", "complaint"),
    [
        (Y[1:], None, "19 labels for 20 sets"),
        (Y * 0, None, "one class"),
        (np.where(np.arange(20) == 3, np.nan, Y), None, "set 3 is NaN"),
        ([*"ab" * 9, "a", None], None, "set 19 is None"),
        (Y + 0.5, None, "Unknown label type"),
        (Y, -Y, "sample_weight of set"),
        (Y, Y[1:], "shape"),
        (Y, Y, "fewer than two classes"),
    ],
)
def test_bad_labels_and_weights_are_named(y, weights, complaint):
    with pytest.raises(InputError, match=complaint):
        SetSVC().fit(SETS, y, weights)


@pytest.mark.parametrize(
    "parameter",
    [
        *({"C": 0}, {"C": np.nan}, {"kernel": "sigmoid"}, {"gamma": -1}, {"gamma": "big"}),
        *({"degree": 1.5}, {"coef0": -1}, {"pull": 2}, {"pooling": "max"}, {"cache_size": 0}),
        *({"class_weight": {5: 1}}, {"class_weight": {0: -1}}, {"class_weight": "even"}),
        *({"fit_intercept": "no"}, {"tol": -1}, {"method": "fast"}, {"client": "tcp"}),
    ],
    ids=str,
)
def test_bad_parameters_are_named(parameter):
    with pytest.raises(InputError, match=next(iter(parameter))):
        SetSVC(**parameter).fit(SETS, Y)


def test_columns_must_match():
    frames = FORMS["DataFrames"](SETS)
    model = SetSVC().fit(frames, Y)
    assert model.feature_names_in_.tolist() == NAMES
    with pytest.raises(InputError, match="same order"):
        model.predict([frame[NAMES[::-1]] for frame in frames])
    with pytest.raises(InputError, match="set 1 has the columns"):
        model.fit([frames[0], frames[1][NAMES[::-1]]], [0, 1])
    with pytest.raises(InputError, match="expecting 4 features"):
        SetSVC().fit(SETS, Y).predict([np.ones((2, 3))])


TABLE = pd.DataFrame({"id": ["007", "7", "007", "x", "007"], "v": range(5), "y": [0, 1, 1, 0, 1]})


def test_group_sets_keeps_ids_and_order():
    sets, labels, ids = group_sets(TABLE, "id", "y", merge="max")
    assert [frame["v"].tolist() for frame in sets] == [[0, 2, 4], [1], [3]]
    assert sets[0].columns.tolist() == ["v"]
    assert (labels.tolist(), ids.tolist()) == ([1, 1, 0], ["007", "7", "x"])
    sets, labels, ids = group_sets(sparse.eye_array(3), [7, "7", 7])
    assert [points.shape for points in sets] == [(2, 3), (1, 3)] and sparse.issparse(sets[0])
    assert labels is None


@pytest.mark.parametrize(("merge", "label"), [("min", 0), ("first", 0), ("majority", 1), (sum, 2)])
def test_group_sets_merges_labels_when_told(merge, label):
    assert group_sets(TABLE, "id", "y", merge=merge)[1][0] == label


def test_group_sets_refuses_what_it_cannot_group():
    with pytest.raises(InputError, match=r"set '007' has the labels \[0, 1\].*merge"):
        group_sets(TABLE, "id", "y")
    with pytest.raises(InputError, match="ids is missing in row 1"):
        group_sets(np.eye(2), ["a", None])
    with pytest.raises(InputError, match="no column 'bag'"):
        group_sets(TABLE, "bag")


def test_make_sets_is_seeded():
    sets, y = make_sets(9, (2, 4), 3, n_classes=3, random_state=5)
    again = make_sets(9, (2, 4), 3, n_classes=3, random_state=5)[0]
    assert all(map(np.array_equal, sets, again)) and np.bincount(y).tolist() == [3, 3, 3]
    assert {points.shape for points in sets} <= {(2, 3), (3, 3), (4, 3)}
    with pytest.raises(InputError, match="n_points"):
        make_sets(9, (4, 2))
