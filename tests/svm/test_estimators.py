import signal
import warnings

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from aplin import InputError
from aplin_datasets import make_sets
from aplin_svm import MISVC, SetSVC, plot_margin, verify
from tests.svm.referee import public_sets

BOTH = pytest.mark.parametrize("estimator", [SetSVC, MISVC])


@BOTH
@pytest.mark.parametrize(
    "labels", [[0, 1], ["no", "yes"], [False, True], [7, -3, 20], ["c", "a", "b"], [1.0, 2.0]]
)
def test_predict_returns_the_labels(estimator, labels):
    sets, codes = make_sets(30, n_classes=len(labels), separation=12)
    y = np.array(labels)[codes]
    model = estimator().fit(sets, y)
    assert model.predict(sets).dtype == y.dtype and np.array_equal(model.predict(sets), y)
    problems = 1 if len(labels) == 2 else 3
    assert model.coef_.shape == (problems, 5) and model.intercept_.shape == (problems,)
    assert model.decision_function(sets).shape == ((30,) if problems == 1 else (30, 3))
    assert verify(model, sets, y).ok


@BOTH
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_a_weight_of_two_is_the_set_twice(estimator, kernel):
    sets, y = make_sets(24, (1, 4), 3, separation=2)
    weights = np.arange(24) % 3
    repeats = np.repeat(np.arange(24), weights)
    model = estimator(kernel=kernel, tol=1e-12, class_weight="balanced")
    weighted = clone(model).fit(sets, y, weights)
    repeated = model.fit([sets[k] for k in repeats], y[repeats])
    np.testing.assert_allclose(
        weighted.decision_function(sets), repeated.decision_function(sets), atol=1e-6
    )


def test_class_weight_scales_the_sets_of_a_class():
    sets, y = make_sets(40, separation=2)
    by_class = SetSVC(class_weight={1: 5}).fit(sets, y)
    assert np.array_equal(by_class.coef_, SetSVC().fit(sets, y, 1 + 4 * y).coef_)
    assert verify(by_class, sets, y).ok


def test_scores_of_sets_and_points():
    sets, y = make_sets(40, separation=2, spread=0.6)
    model = SetSVC().fit(sets, y)
    scores = model.point_scores(sets)
    np.testing.assert_allclose(scores[3], sets[3] @ model.coef_[0] + model.intercept_)
    np.testing.assert_allclose(model.decision_function(sets), [own.mean() for own in scores])
    midranges = [(own.min() + own.max()) / 2 for own in scores]
    np.testing.assert_allclose(
        model.set_params(pooling="midrange").decision_function(sets), midranges
    )
    agree = model.points_agree(sets)
    assert agree.tolist() == [own.min() > 0 or own.max() <= 0 for own in scores]
    assert 0 < agree.sum() < 40


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_a_full_pull_classifies_the_means(kernel):
    sets, y = make_sets(40, separation=2, spread=1)
    means = np.array([points.mean(axis=0) for points in sets])
    model = SetSVC(kernel=kernel, gamma=0.2, tol=1e-11)
    expected = clone(model).fit(means, y).decision_function(means)
    np.testing.assert_allclose(
        model.set_params(pull=1).fit(sets, y).decision_function(sets), expected, atol=1e-4
    )
    assert verify(model.set_params(pull=0.4).fit(sets, y), sets, y).ok


def test_wide_sets_warn_and_name_the_remedy():
    sets, y = make_sets(60, 30, 2, spread=4)
    with pytest.warns(UserWarning, match="collapsed.*pull"):
        assert np.abs(SetSVC().fit(sets, y).coef_).max() < 1e-2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert SetSVC(pull=0.9).fit(sets, y).score(sets, y) > 0.9
        SetSVC(C=1e-7).fit(*make_sets(60))  # A small w alone is no collapse.


@BOTH
def test_a_warm_start_resumes_and_survives_changes(estimator):
    sets, y = make_sets(60, separation=2.5)
    model = estimator(warm_start=True).fit(sets, y)
    objective = model.objective_
    assert model.fit(sets, y).n_iter_ == 0 and model.objective_ == pytest.approx(objective)
    for X, labels in ((sets[:30], y[:30]), (sets[::-1], y[::-1]), (sets, np.arange(60) % 3)):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The model.*collapsed")
            model.set_params(C=model.C * 2).fit(X, labels)
        assert model.status_ == "converged" and verify(model, X, labels).ok


def test_a_path_reuses_each_solution():
    sets, y = make_sets(80, (1, 6), 30, separation=3)
    Cs = np.geomspace(0.01, 1, 9)
    model = SetSVC(random_state=0)
    path, cold = model.path(sets, y, Cs), [clone(model).set_params(C=C).fit(sets, y) for C in Cs]
    assert [fitted.C for fitted in path] == Cs.tolist() and not hasattr(model, "coef_")
    np.testing.assert_allclose(
        [m.objective_ for m in path], [m.objective_ for m in cold], rtol=2e-6
    )
    assert all(fitted.history_[0].gap < 0.7 for fitted in path[1:])
    assert all(fitted.history_[0].gap == 1 for fitted in cold)


def test_misvc_finds_the_witnesses():
    sets, y = make_sets(60, (3, 8), 4, separation=9, multiple_instance=True)
    model = MISVC().fit(sets, y)
    planted = [
        np.linalg.norm(points - sets[y.argmin()].mean(axis=0), axis=1).argmax() for points in sets
    ]
    assert model.witnesses_.tolist() == np.where(y == 1, planted, -1).tolist()
    assert model.score(sets, y) == 1 and "local" in model.message_
    np.testing.assert_allclose(
        model.decision_function(sets), [s.max() for s in model.point_scores(sets)]
    )

    names = np.array(["sound", "flawed"])[y]  # Here the positive class comes first.
    mirrored = MISVC(pos_label="flawed").fit(sets, names)
    assert np.array_equal(mirrored.witnesses_, model.witnesses_)
    assert np.array_equal(mirrored.predict(sets), names) and verify(mirrored, sets, names).ok


@pytest.mark.parametrize("seed", range(6))
def test_misvc_converges_from_a_collapsed_start_with_uneven_weights(seed):
    sets, _ = make_sets(700, (1, 11), 2, separation=0, spread=0.5, random_state=seed)
    weights = np.random.default_rng(seed).choice([0, 1e-3, 1, 50], 700)
    model = MISVC(C=0.01).fit(sets, np.arange(700) < 70, weights)
    assert model.status_ == "converged"


def test_misvc_ends_with_each_witness_the_best_point(data):
    sets, y = public_sets(data, "elephant")
    model = MISVC(C=0.1).fit(sets, y)
    assert model.status_ == "converged" and model.history_[-1].details["rounds"] > 1
    for scores, witness in zip(model.point_scores(sets), model.witnesses_):
        assert witness < 0 or scores[witness] == pytest.approx(scores.max(), abs=1e-4)


@BOTH
def test_a_time_limit_holds_for_all_classes_and_the_whole_path(estimator):
    sets, y = make_sets(60, n_classes=4)
    with pytest.warns(ConvergenceWarning, match="time limit"):
        path = estimator(time_limit=0).path(sets, y, [0.1, 1, 10])
    assert [(model.status_, model.n_iter_, model.gap_) for model in path] == [("time_limit", 0, 1)]
    assert path[0].predict(sets).shape == (60,)


@BOTH
@pytest.mark.filterwarnings("ignore:The model.*collapsed")
def test_ctrl_c_ends_all_classes_and_the_whole_path(estimator):
    sets, y = make_sets(60, n_classes=4, separation=3)
    starts = []

    def press(stage):
        starts.extend([stage] * (stage.index == 0))
        if len(starts) == 2 and stage.index == 1:
            signal.raise_signal(signal.SIGINT)

    with pytest.warns(ConvergenceWarning, match="Interrupted"):
        path = estimator(callback=press).path(sets, y, [0.1, 1, 10])
    assert [model.status_ for model in path] == ["converged", "interrupted"]
    check = verify(path[1], sets, y)
    assert path[1].n_iter_ == 1 and check.objective == pytest.approx(path[1].objective_)
    assert check.reference >= path[1].history_[-1].details["bound"]


def test_random_state_decides_the_order():
    sets, y = make_sets(60, (1, 6), 30, separation=2)
    fits = [SetSVC(random_state=seed).fit(sets, y) for seed in (1, 1, np.random.RandomState(2))]
    assert np.array_equal(fits[0].coef_, fits[1].coef_)
    assert fits[0].history_[1].gap != fits[2].history_[1].gap


def test_the_plot_shows_sets_and_margin():
    import matplotlib.figure

    sets, y = make_sets(12, (1, 5), 2)
    model = SetSVC().fit(sets, y)
    ax = plot_margin(model, sets, y, ax=matplotlib.figure.Figure().subplots())
    assert len(ax.patches) == sum(len(points) > 1 for points in sets)
    assert len(ax.collections[2].get_offsets()) == len(model.support_points_)
    with pytest.raises(InputError, match="two features"):
        plot_margin(model, *make_sets(12))
