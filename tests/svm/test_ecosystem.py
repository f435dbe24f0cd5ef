import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectKBest
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler, OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from aplin_datasets import make_sets
from aplin_svm import MISVC, PerPoint, SetSVC

SETS, Y = make_sets(45, (1, 6), 4, separation=6)
BOTH = pytest.mark.parametrize("estimator", [SetSVC, MISVC])


@pytest.mark.parametrize(
    "estimator",
    [SetSVC(), MISVC(), SetSVC(kernel="rbf"), PerPoint(StandardScaler())],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks(estimator):
    for result in check_estimator(estimator, on_fail=None):
        if result["status"] == "failed":
            # These compare two fits to seven digits, which only a tight tol promises.
            assert "sample_weight_equivalence" in result["check_name"], result
            check = getattr(
                pytest.importorskip("sklearn.utils.estimator_checks"), result["check_name"]
            )
            check(type(estimator).__name__, clone(estimator).set_params(tol=1e-13))


@BOTH
def test_pipelines_cross_validation_and_pickles(estimator):
    model = make_pipeline(PerPoint(StandardScaler()), estimator())
    assert np.mean(cross_val_predict(model, SETS, Y, cv=3) == Y) > 0.9
    assert cross_val_predict(model, SETS, Y, cv=3, method="decision_function").shape == (45,)
    copy = pickle.loads(pickle.dumps(model.fit(SETS, Y)))
    assert np.array_equal(copy.decision_function(SETS), model.decision_function(SETS))
    assert not hasattr(clone(model)[-1], "coef_")


def test_grid_search_in_two_processes():
    model = make_pipeline(PerPoint(StandardScaler()), SetSVC())
    grid = {"setsvc": [SetSVC(), MISVC()], "setsvc__C": [0.1, 1]}
    search = GridSearchCV(model, grid, cv=3, n_jobs=2, scoring="roc_auc", error_score="raise")
    assert search.fit(SETS, Y).best_score_ > 0.95


@BOTH
def test_calibration(estimator):
    chances = CalibratedClassifierCV(estimator(), cv=3).fit(SETS, Y).predict_proba(SETS)
    assert np.mean(chances.argmax(axis=1) == Y) > 0.9


def test_per_point_treats_all_points_as_one_table():
    scaled = PerPoint(StandardScaler()).fit_transform(SETS)
    assert [len(points) for points in scaled] == [len(points) for points in SETS]
    np.testing.assert_allclose(
        np.concatenate(scaled), StandardScaler().fit_transform(np.concatenate(SETS))
    )
    assert PerPoint(SelectKBest(k=2)).fit(SETS, Y).transform(SETS)[0].shape[1] == 2
    assert sparse.issparse(
        PerPoint(MaxAbsScaler()).fit_transform(list(map(sparse.csr_array, SETS)))[0]
    )
    weighted = PerPoint(StandardScaler()).fit(SETS, sample_weight=np.arange(45) == 3)
    np.testing.assert_allclose(weighted.transformer_.mean_, SETS[3].mean(axis=0))


def test_per_point_passes_text_and_gaps_to_the_transformer():
    frames = [pd.DataFrame({"v": [y, np.nan], "kind": ["ab"[y], "c"]}) for y in Y]
    columns = make_column_transformer(
        (SimpleImputer(), ["v"]), (OneHotEncoder(sparse_output=False), ["kind"])
    )
    model = make_pipeline(PerPoint(columns), MISVC()).set_output(transform="pandas").fit(frames, Y)
    assert model.score(frames, Y) == 1
    assert model[-1].feature_names_in_[0] == "simpleimputer__v"
