"""Checkpoints and model files."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from aplin import InputError
from aplin.shell import read_archive, write_archive
from aplin_datasets import make_sets, sample_path
from aplin_svm import MISVC, PerPoint, SetSVC, load_model, read_sets, save_model

pytestmark = pytest.mark.filterwarnings("ignore:Reached the iteration limit")
FORMATS = Path(__file__).parent / "formats"
SETS, Y = make_sets(45, (1, 5), 4, n_classes=3, separation=5, multiple_instance=True)


@pytest.mark.parametrize(
    "estimator",
    [
        SetSVC(pull=0.8),
        SetSVC(kernel="rbf"),
        MISVC(),
        MISVC(kernel=lambda A, B: (A @ B.T) ** 2 / 9),
    ],
)
def test_a_fit_resumes_from_any_stage(estimator, tmp_path):
    whole = clone(estimator).fit(SETS, Y)
    model = clone(estimator).set_params(checkpoint=tmp_path / "fit")
    for stop in range(2, whole.n_iter_, 7):
        model.set_params(max_iter=stop).fit(SETS, Y)
    resumed_at = model.n_iter_
    model.set_params(max_iter=None).fit(SETS, Y)
    assert model.history_[0].index == resumed_at > 0 and model.status_ == "converged"
    assert model.objective_ == pytest.approx(whole.objective_, rel=2e-6)
    assert len(model.fit(SETS, Y).history_) == 1


def test_each_model_of_a_path_has_a_checkpoint(tmp_path):
    model = MISVC(checkpoint=tmp_path / "path")
    model.path(SETS, Y, [0.1, 1])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["path.0", "path.1"]
    assert [len(fitted.history_) for fitted in model.path(SETS, Y, [0.1, 1])] == [1, 1]


def test_another_problems_checkpoint_is_refused(tmp_path):
    model = MISVC(checkpoint=tmp_path / "fit", max_iter=2).fit(SETS, Y)
    others = [
        (clone(model).set_params(C=2), SETS, Y),
        (clone(model).set_params(kernel="rbf"), SETS, Y),
        (SetSVC(checkpoint=model.checkpoint), SETS, Y),
        (model, SETS, Y[::-1]),
        (model, [SETS[0] + 1, *SETS[1:]], Y),
    ]
    for other, X, y in others:
        with pytest.raises(InputError, match="another problem"):
            other.fit(X, y)


@pytest.mark.kernels
@pytest.mark.parametrize("name", ["rows1", "alpha0", "witnesses2", "rounds0"])
@pytest.mark.parametrize("damage", [lambda a: a + 10**10, lambda a: -1 - a, lambda a: a[1:]])
def test_a_damaged_state_reaches_no_kernel(name, damage, tmp_path):
    model = MISVC(checkpoint=tmp_path / "fit", max_iter=4).fit(SETS, Y)
    header, state = read_archive(model.checkpoint, "aplin checkpoint", 1)
    write_archive(
        model.checkpoint, "aplin checkpoint", 1, header, state | {name: damage(state[name])}
    )
    with pytest.raises(InputError, match="damaged state"):
        model.fit(SETS, Y)


def test_the_checkpoint_of_version_1_resumes(tmp_path):
    sets, y, _ = read_sets(sample_path("svm/bags.csv"))
    y[::3] = "other"
    path = shutil.copy(FORMATS / "checkpoint-1.aplin", tmp_path)
    model = MISVC(checkpoint=path).fit(sets, y)
    assert model.history_[0].index == 14 and model.status_ == "converged"
    assert model.history_[0].details["rounds"] == 1
    assert model.history_[0].objective == pytest.approx(63.0563968, rel=1e-6)


@pytest.mark.parametrize("name", ["linear", "rbf", "sparse"])
def test_the_model_files_of_version_1_predict(name):
    data = {"linear": "sets.csv", "rbf": "bags.csv", "sparse": "sets.libsvm"}[name]
    sets = read_sets(sample_path(f"svm/{data}"))[0]
    scores = load_model(FORMATS / f"model-1-{name}.aplin").decision_function(sets)
    np.testing.assert_allclose(scores, np.loadtxt(FORMATS / f"model-1-{name}.txt"), atol=1e-8)


@pytest.mark.parametrize(
    ("model", "form"),
    [
        (SetSVC(pull=0.9, pooling="midrange", class_weight={np.int64(1): 2}), np.asarray),
        (make_pipeline(PerPoint(StandardScaler()), MISVC(kernel="poly", coef0=1)), np.float32),
        (
            make_pipeline(PerPoint(StandardScaler(with_mean=False)), SetSVC(kernel="rbf")),
            sparse.csr_array,
        ),
    ],
)
def test_a_model_file_predicts_the_same_and_holds_no_pickle(model, form, tmp_path):
    sets = [form(points) for points in SETS]
    save_model(model.fit(sets, Y), path := tmp_path / "model")
    assert np.array_equal(load_model(path).decision_function(sets), model.decision_function(sets))
    assert np.array_equal(load_model(path).predict(sets), model.predict(sets))
    with np.load(path, allow_pickle=False) as archive:
        assert all(archive[name] is not None for name in archive)
    save_model(load_model(path), tmp_path / "again")
    assert zipfile.ZipFile(tmp_path / "again").namelist() == zipfile.ZipFile(path).namelist()


def test_what_a_model_file_cannot_hold_is_refused(tmp_path):
    for model in (
        MISVC(kernel=lambda A, B: A @ B.T),
        make_pipeline(PerPoint(MinMaxScaler()), MISVC()),
    ):
        with pytest.raises(InputError, match="pickle"):
            save_model(model.fit(SETS, Y), tmp_path / "model")


@pytest.mark.parametrize("name", ["linear", "rbf", "sparse"])
def test_a_damaged_model_file_is_refused(name, tmp_path):
    kind, path = "aplin svm model", tmp_path / "model"
    header, arrays = read_archive(FORMATS / f"model-1-{name}.aplin", kind, 1)
    for key in set(header) - {"kind", "version"}:
        write_archive(path, kind, 1, header | {key: [None]}, arrays)
        with pytest.raises(InputError, match="damaged"):
            load_model(path)
    for key in set(arrays) - {"witnesses"}:
        write_archive(path, kind, 1, header, arrays | {key: arrays[key][1:]})
        with pytest.raises(InputError, match="damaged"):
            load_model(path)
    write_archive(path, kind, 2, header, arrays)
    with pytest.raises(InputError, match="newer version"):
        load_model(path)
