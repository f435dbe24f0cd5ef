import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_svmlight_file
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC, LinearSVC

from aplin_datasets import make_sets
from aplin_svm import SetSVC, verify
from tests.svm.referee import assert_certified, linear_bracket, public_sets

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
METHODS = ["corrective", "adaptive", "full", "random"]


@pytest.mark.parametrize(
    ("name", "without", "with_intercept"),
    [
        ("musk1", 26.23563, 26.14539),
        ("musk2", 48.35166, 42.14336),
        ("elephant", 150.5887, 149.6696),
    ],
)
def test_public_optima(data, name, without, with_intercept):
    sets, y = public_sets(data, name)
    for fit_intercept, optimum in ((False, without), (True, with_intercept)):
        model = SetSVC(fit_intercept=fit_intercept).fit(sets, y)
        assert model.status_ == "converged" and model.gap_ <= 1e-6
        assert model.objective_ == pytest.approx(optimum, rel=1.5e-6)
        assert_certified(model, sets, y)


def test_unscaled_musk2_converges(data):
    sets, y = public_sets(data, "musk2", standardise=False)
    model = SetSVC().fit(sets, y)
    assert model.status_ == "converged"
    assert_certified(model, sets, y)


def test_a9a_stays_sparse_and_converges(data):
    X, y = load_svmlight_file(data / "sets" / "a9a")
    model = SetSVC().fit(X, y)
    assert model.status_ == "converged"
    assert_certified(model, X.toarray()[:, None], y)


@pytest.mark.kernels
@pytest.mark.parametrize("shift", [0, 100, 1e6])
def test_the_intercept_is_not_penalised(shift):
    sets = [np.array([[1.0], [3.0]]) + shift, np.array([[-1.0], [-2.0]]) + shift]
    model = SetSVC(C=10, tol=1e-12).fit(sets, [1, -1])
    assert model.coef_[0, 0] == pytest.approx(1)
    assert model.intercept_[0] == pytest.approx(-shift, abs=1e-6, rel=1e-6)
    assert model.support_points_.tolist() == [[0, 0], [1, 0]]


def test_single_points_give_the_usual_svm():
    sets, y = make_sets(80, 1, 4, separation=2)
    X = np.concatenate(sets)
    ours, theirs = SetSVC(tol=1e-12).fit(X, y), SVC(kernel="linear", tol=1e-9).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-4)
    assert ours.support_.tolist() == sorted(theirs.support_)
    ours = SetSVC(fit_intercept=False, tol=1e-12).fit(X, y)
    theirs = LinearSVC(loss="hinge", fit_intercept=False, tol=1e-9, max_iter=10**6).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.filterwarnings("ignore:The model has collapsed")
def test_duplicate_and_zero_points_converge(kernel, fit_intercept):
    sets, y = make_sets(30)
    doubled = [np.concatenate([points, points]) for points in sets] + sets[:5]
    zeroed = [points * (index % 3 > 0) for index, points in enumerate(sets)]
    for X, labels in ((doubled, [*y, *1 - y[:5]]), (zeroed, y), ([s * 0 for s in sets], y)):
        model = SetSVC(kernel=kernel, fit_intercept=fit_intercept).fit(X, labels)
        assert model.status_ == "converged"
        assert verify(model, X, labels).ok


@given(
    seed=st.integers(0, 10**6),
    C=st.sampled_from([0.01, 1.0, 100.0]),
    fit_intercept=st.booleans(),
    form=st.sampled_from([np.asarray, sparse.csr_array]),
    width=st.sampled_from([1, 3, 40]),
    size=st.sampled_from([1, (1, 6)]),
)
@pytest.mark.filterwarnings("ignore:The model has collapsed")
def test_random_problems_match_cvxpy(seed, C, fit_intercept, form, width, size):
    random = np.random.default_rng(seed)
    sets, y = make_sets(25, size, width, separation=2, random_state=seed)
    scales = 10 ** random.uniform(-1, 1.5, width)
    sets = [form(points * scales * (random.random(points.shape) < 0.7)) for points in sets]
    weights = random.choice([0, 0.5, 1, 3], len(sets))
    model = SetSVC(C=C, fit_intercept=fit_intercept, random_state=seed).fit(sets, y, weights)
    assert model.status_ == "converged"
    assert verify(model, sets, y, sample_weight=weights).ok
    assert_certified(model, sets, y, weights)


@pytest.mark.kernels
@pytest.mark.parametrize("size", [1, (1, 4)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_many_sets_in_few_dimensions_take_few_stages(size, form, fit_intercept):
    sets, y = make_sets(1500, size, 12, spread=0.1)
    random = np.random.default_rng(0)
    sets = [form(10 * points * (random.random(12) < 0.15)) for points in sets]
    model = SetSVC(fit_intercept=fit_intercept).fit(sets, y, weights := 1 + np.arange(1500) % 3)
    assert model.status_ == "converged" and model.n_iter_ < 15
    assert_certified(model, sets, y, weights)


@pytest.mark.parametrize("C", [1e-4, 1.0, 100.0])
def test_badly_scaled_features_converge(C):
    X, y = load_breast_cancer(return_X_y=True)
    model = SetSVC(C=C).fit(X, y)
    assert model.status_ == "converged"
    objective, bound = linear_bracket(model, X[:, None], y)
    assert objective - bound <= 1.1e-6 * objective


@pytest.mark.kernels
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("variant", ["dense", "sparse", "rbf", "no intercept"])
def test_every_method_converges(method, variant):
    sets, y = make_sets(30, (1, 4), 3, separation=2.5)
    if variant == "sparse":
        sets = [sparse.csr_array(points * (np.abs(points) > 0.3)) for points in sets]
    kernel = "rbf" if variant == "rbf" else "linear"
    model = SetSVC(C=0.3, kernel=kernel, fit_intercept=variant != "no intercept", tol=2e-3)
    model.set_params(method=method).fit(sets, y)
    assert model.status_ == "converged"
    assert verify(model, sets, y, tol=2.1e-3).ok


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("max_iter", [0, 1, 3])
def test_an_early_stop_reports_its_true_gap(method, max_iter):
    sets, y = make_sets(60, (1, 8), 20, separation=1.5)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = SetSVC(C=5, method=method, max_iter=max_iter).fit(sets, y)
    assert (model.status_, model.n_iter_, len(model.history_)) == (
        "max_iter",
        max_iter,
        max_iter + 1,
    )
    assert_certified(model, sets, y)


def test_an_outlier_and_a_large_c_converge():
    sets, y = make_sets(30, (1, 5), 5, separation=1, spread=0.1)
    sets[0] = sets[0] * 1e4
    model = SetSVC(C=1e3).fit(sets, y)
    assert model.status_ == "converged"
    assert_certified(model, sets, y)


@pytest.mark.parametrize("method", METHODS)
def test_the_intercept_moves_when_the_points_are_tiny(method):
    X, y = np.array([[1e-3], [0.0], [-1e-3]]), [1, 0, 0]
    assert SetSVC(method=method, tol=1e-2).fit(X, y).status_ == "converged"


@pytest.mark.filterwarnings("ignore:The model has collapsed")
def test_alpha_stays_feasible_when_nearly_all_points_are_support():
    sets, y = make_sets(700, (1, 11), 2, separation=0, spread=2)
    model = SetSVC(C=1e4).fit(sets, y)
    assert model.status_ == "converged"
    assert_certified(model, sets, y)


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_hard_margin_converges(kernel, fit_intercept):
    sets, y = make_sets(40, (1, 4), 8, separation=8)
    model = SetSVC(kernel=kernel, fit_intercept=fit_intercept, C=1e12).fit(sets, y)
    assert model.status_ == "converged"
    margins = [own * (2 * label - 1) for own, label in zip(model.point_scores(sets), y)]
    assert np.concatenate(margins).min() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("ignore")
def test_cancellation_does_not_pass_for_convergence(seed):
    sets, y = make_sets(12, 1, 3, separation=1, random_state=seed)
    sets[0] = sets[0] * 1e5
    model = SetSVC(C=1e4).fit(sets, y)
    objective, bound = linear_bracket(model, sets, y)
    assert model.objective_ == pytest.approx(objective, rel=1e-7)
    assert model.status_ != "converged" or objective - bound < 1.1e-6 * objective


def test_an_unreachable_tol_ends_soon():
    sets, y = make_sets(40, (1, 5), 4, separation=1.5)
    with pytest.warns(ConvergenceWarning, match="Stalled"):
        model = SetSVC(C=1e3, tol=1e-18).fit([points * 1e3 for points in sets], y)
    assert model.n_iter_ < 1000


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_results_are_identical_for_any_number_of_threads(kernel):
    sets, y = make_sets(500, 10, 250 if kernel == "linear" else 3, separation=6, spread=0.1)
    one, two = (SetSVC(kernel=kernel, n_jobs=jobs).fit(sets, y) for jobs in (1, 2))
    assert np.array_equal(one.dual_coef_, two.dual_coef_)
    assert np.array_equal(one.intercept_, two.intercept_)
    assert [stage.gap for stage in one.history_] == [stage.gap for stage in two.history_]


def test_verify_notices_a_wrong_model():
    sets, y = make_sets(40)
    model = SetSVC().fit(sets, y)
    assert verify(model, sets, y).details["scores"] < 1e-2
    model.coef_ *= 1.05
    check = verify(model, sets, y)
    assert not check.ok and check.difference > 1e-4
