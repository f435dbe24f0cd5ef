import os
import pickle

import dask
import dask.array
import dask.bag
import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from aplin import InputError
from aplin.runtime._dask import DaskPool
from aplin_datasets import make_sets
from aplin_svm import MISVC, SetSVC
from aplin_svm._problem import _cluster
from tests.svm.referee import assert_certified

SETS, Y = make_sets(300, (1, 6), 5, separation=3.5)


@pytest.fixture(autouse=True)
def small_working_sets(monkeypatch):
    """So that these few sets are more than the client takes at once."""
    monkeypatch.setattr(_cluster, "SEED_POINTS", 40)
    monkeypatch.setattr(_cluster, "SHARD_ENTRIES", 2000)


def bag(sets):
    return dask.bag.from_sequence(sets, npartitions=3)


@pytest.mark.parametrize(
    ("estimator", "collect"),
    [
        (SetSVC(), bag),
        (SetSVC(fit_intercept=False, pull=0.3), list),
        (SetSVC(), lambda sets: bag([sparse.csr_array(points) for points in sets])),
        (MISVC(), lambda sets: [dask.delayed(list)(sets[k : k + 150]) for k in (0, 150, 300)]),
    ],
    ids=["bag", "list", "sparse", "delayed"],
)
def test_a_cluster_gives_the_same_answer(client, estimator, collect):
    weights = np.arange(300) % 3
    here = clone(estimator).set_params(tol=1e-9).fit(SETS, Y, weights)
    there = clone(here).set_params(client=client).fit(X := collect(SETS), Y, weights)
    assert there.status_ == "converged"
    assert there.objective_ == pytest.approx(here.objective_, rel=2e-9)
    np.testing.assert_allclose(there.decision_function(X), here.decision_function(SETS), atol=1e-4)
    assert np.array_equal(getattr(there, "witnesses_", 0), getattr(here, "witnesses_", 0))


def test_a_dask_array_of_several_classes(client):
    sets, y = make_sets(90, 3, 4, n_classes=3)
    X = dask.array.from_array(np.array(sets), chunks=(45, 2, 2))
    expected = SetSVC().fit(sets, y).objective_
    for model in (SetSVC(client=client), SetSVC()):
        assert model.fit(X, dask.array.from_array(y)).objective_ == pytest.approx(
            expected, rel=2e-6
        )


@pytest.mark.parametrize("method", ["adaptive", "full", "random"])
def test_the_plain_methods_run_on_a_cluster(client, method):
    model = SetSVC(C=0.01, method=method, tol=0.02, client=client).fit(SETS[:80], Y[:80])
    assert model.status_ == "converged"
    assert_certified(model, SETS[:80], Y[:80])


def test_a_killed_worker_changes_nothing(client):
    client.wait_for_workers(2, timeout=120)
    killed = []

    def kill(stage):
        if stage.index == 1:
            killed.append(min(client.run(os.getpid).values()))
            os.kill(killed[0], 9)

    model = SetSVC(client=client, callback=kill).fit(bag(SETS), Y)
    assert killed and model.status_ == "converged"
    assert model.objective_ == pytest.approx(SetSVC().fit(SETS, Y).objective_, rel=2e-6)
    assert_certified(model, SETS, Y)


def test_the_bytes_of_a_stage_do_not_grow_with_the_data(client, monkeypatch):
    sent, original = [], DaskPool.map

    def counting(pool, function, requests):
        answers = original(pool, function, requests)
        sent.append(len(pickle.dumps((requests, answers))))
        return answers

    monkeypatch.setattr(DaskPool, "map", counting)
    largest = []
    for n_sets, n_points in (
        (300, 3),
        (3000, 30),
    ):  # A hundred times the data, as easily separated.
        sets, y = make_sets(n_sets, n_points, 5, separation=12)
        sent.clear()
        X = [
            dask.delayed(np.array(sets)[k : k + n_sets // 3]) for k in range(0, n_sets, n_sets // 3)
        ]
        assert SetSVC(client=client).fit(X, y).status_ == "converged"
        largest.append(max(sent))
    assert largest[1] < 2 * largest[0] < 20_000


def test_the_client_holds_a_few_times_the_support(client, monkeypatch):
    sizes, original = [], _cluster.RemoteDual._renew

    def watching(dual, rows, points):
        support = len(dual.function.rows)
        original(dual, rows, points)
        sizes.append(len(dual.held))
        assert len(dual.held) <= 4 * support + 2 * _cluster.SEED_POINTS + len(points)

    monkeypatch.setattr(_cluster.RemoteDual, "_renew", watching)
    sets, y = make_sets(4000, 4, 3, separation=6)
    X = dask.array.from_array(np.array(sets), chunks=(2000, 4, 3))
    assert SetSVC(client=client).fit(X, y).status_ == "converged"
    assert max(sizes) < 800  # Of 16,000 points.


def test_bad_input_is_named_across_the_network(client):
    with pytest.raises(InputError, match="partition 2: set 99, point 0, feature 1 is NaN"):
        SetSVC(client=client).fit(bag([*SETS[:-1], np.array([[0, np.nan, 0, 0, 0]])]), Y)
    with pytest.raises(InputError, match="set 200 has 2 features"):
        SetSVC(client=client).fit(bag(SETS[:200] + [np.eye(2)] * 100), Y)
    with pytest.raises(InputError, match="linear kernel alone"):
        SetSVC(client=client, kernel="rbf").fit(SETS, Y)


def test_an_estimator_with_a_client_clones_and_pickles(client):
    model = SetSVC(client=client)
    assert clone(model).client is client
    assert cross_val_score(model, SETS[:60], Y[:60], cv=2).mean() > 0.8
    copy = pickle.loads(pickle.dumps(model.fit(SETS[:60], Y[:60])))
    assert copy.client is None and model.client is client
    assert np.array_equal(copy.predict(SETS), model.predict(SETS))


@pytest.mark.filterwarnings("ignore:Reached the iteration limit")
def test_a_checkpoint_resumes_on_a_cluster_or_without(client, tmp_path):
    for name, X, second in (("bag", bag(SETS), client), ("list", SETS, None)):
        model = SetSVC(client=client, checkpoint=tmp_path / name, max_iter=2).fit(X, Y)
        bound = model.history_[-1].details["bound"]
        model.set_params(max_iter=None, client=second).fit(X, Y)
        assert model.history_[0].index == 2
        assert model.history_[0].details["bound"] == pytest.approx(bound, rel=0.05)
        assert model.status_ == "converged"
        assert_certified(model, SETS, Y)
