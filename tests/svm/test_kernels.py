import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.metrics.pairwise import laplacian_kernel, rbf_kernel
from sklearn.svm import SVC

from aplin import InputError
from aplin_datasets import make_sets
from aplin_svm import MISVC, SetSVC, verify


@pytest.mark.parametrize(
    "shape",
    [
        {"kernel": "rbf"},
        {"kernel": "rbf", "gamma": "auto", "C": 30},
        {"kernel": "poly", "degree": 2, "coef0": 1.0, "gamma": 0.5},
        {"kernel": laplacian_kernel},
    ],
)
def test_single_points_give_svc(shape):
    sets, y = make_sets(300, 1, 4, separation=2)
    X = np.concatenate(sets) + 1
    ours, theirs = SetSVC(tol=1e-10, **shape).fit(X, y), SVC(tol=1e-8, **shape).fit(X, y)
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=2e-3)
    assert np.array_equal(ours.support_vectors_, X[ours.support_])
    assert not hasattr(ours, "coef_")


@given(
    seed=st.integers(0, 10**6),
    estimator=st.sampled_from([SetSVC, MISVC]),
    kernel=st.sampled_from(["rbf", "poly"]),
    C=st.sampled_from([0.1, 10.0]),
    fit_intercept=st.booleans(),
    form=st.sampled_from([np.asarray, sparse.csr_array]),
)
@pytest.mark.filterwarnings("ignore:The model has collapsed")
def test_random_problems_match_cvxpy(seed, estimator, kernel, C, fit_intercept, form):
    sets, y = make_sets(16, (1, 4), 3, separation=2, random_state=seed)
    sets = [form(points) for points in sets]
    model = estimator(kernel=kernel, C=C, fit_intercept=fit_intercept).fit(sets, y)
    assert model.status_ == "converged"
    check = verify(model, sets, y)
    assert check.ok and check.objective == pytest.approx(model.objective_, rel=1e-9)


@pytest.mark.kernels
@pytest.mark.parametrize("cache_size", [0.01, 0.1])
def test_a_small_cache_gives_the_same_model(cache_size):
    sets, y = make_sets(90, (1, 5), 4, n_classes=3, separation=3)
    small = SetSVC(kernel="rbf", cache_size=cache_size).fit(sets, y)
    assert small.status_ == "converged"
    assert small.objective_ == pytest.approx(SetSVC(kernel="rbf").fit(sets, y).objective_, rel=2e-6)


def test_no_full_gram_matrix_is_held():
    sets, y = make_sets(1500, 4, 3, separation=5)
    SetSVC(kernel="rbf").fit(sets[:50], y[:50])
    tracemalloc.start()
    model = SetSVC(kernel="rbf", cache_size=8).fit(sets, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.status_ == "converged"
    assert peak < 14 * 2**20  # The whole matrix would take 275 MB.


def test_wide_sparse_points_are_never_made_dense():
    X = sparse.random_array((200, 10**6), density=2e-5, format="csr", rng=np.random.default_rng(0))
    y = np.arange(200) % 2
    model = SetSVC(kernel="rbf", gamma=0.1).fit(X, y)
    assert sparse.issparse(model.support_vectors_)
    expected = rbf_kernel(X, model.support_vectors_, gamma=0.1) @ model.dual_coef_[0]
    np.testing.assert_allclose(model.decision_function(X), expected + model.intercept_)


def test_rbf_does_not_mind_the_origin():
    sets, y = make_sets(40)
    near, far = (SetSVC(kernel="rbf", gamma=0.2, tol=1e-9) for _ in range(2))
    far.fit([points + 1e7 for points in sets], y)
    assert far.objective_ == pytest.approx(near.fit(sets, y).objective_, rel=1e-7)


@pytest.mark.parametrize(
    ("kernel", "complaint"),
    [
        (lambda A, B: -A @ B.T, "positive semidefinite"),
        (lambda A, B: np.ones(3), "shape"),
        (lambda A, B: A @ B.T * np.nan, "NaN"),
    ],
)
def test_a_callable_that_is_no_kernel_is_refused(kernel, complaint):
    with pytest.raises(InputError, match=complaint):
        SetSVC(kernel=kernel).fit(*make_sets(10))
