"""Threads, a cluster, checkpoints and the cache."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import aplin
from aplin.model._precompile import precompile
from aplin.model._problem import _pricing
from aplin.shell import read_archive, write_archive
from tests.model import catalogue

pytestmark = pytest.mark.filterwarnings("ignore::aplin.ConvergenceWarning")
FORMATS = Path(__file__).parent / "formats"


@pytest.fixture
def model(monkeypatch):
    """A mixed model whose pricing is divided into many shards."""
    monkeypatch.setattr(_pricing, "SHARD_EFFORT", 1000)
    rng = np.random.default_rng(0)
    names = [name for name in catalogue.SETS if name != "custom"]
    blocks, penalty, _ = catalogue.mixed_product(rng, 20, names)
    blocks[0] = blocks[-1] = catalogue.SETS["polytope"](rng)
    penalty[0] = penalty[-1] = None
    size = sum(block.size for block in blocks)
    return {"f": catalogue.terms(rng, size)["mixed sum"], "blocks": blocks, "penalty": penalty}


def trace(result):
    return result.x.tobytes(), [(s.gap, s.objective, s.nit, s.n_oracle) for s in result.history]


@pytest.mark.parametrize("method", ["corrective", "adaptive", "full", "random"])
def test_threads_change_no_bit(model, method):
    settings = {"method": method, "max_iter": 1000 if method == "corrective" else 30}
    alone = aplin.minimize(**model, **settings)
    for n_jobs in (2, 5, -1):
        assert trace(aplin.minimize(**model, **settings, n_jobs=n_jobs)) == trace(alone)


def test_pricing_runs_on_several_threads():
    import threading

    names = set()

    def oracle(cost):
        names.add(threading.current_thread().name)
        threading.Event().wait(0.001)
        return catalogue.diamond(cost)

    f = aplin.Quadratic(np.eye(100), np.arange(100))
    aplin.minimize(f, [aplin.CustomSet(oracle, 2)] * 50, n_jobs=2)
    assert names == {threading.current_thread().name, "aplin_0"}


def test_user_threads_may_share_a_model(model):
    with ThreadPoolExecutor(3) as threads:
        results = list(threads.map(lambda _: trace(aplin.minimize(**model)), range(3)))
    assert results == [trace(aplin.minimize(**model))] * 3


def test_a_cluster_gives_the_same_answer(model, client):
    here, there = (aplin.minimize(**model, tol=1e-8, client=where) for where in (None, client))
    assert there.success
    assert there.fun == pytest.approx(here.fun, abs=1e-8)


@pytest.mark.parametrize("remote", [False, True])
def test_an_oracles_exception_names_its_block(remote, request):
    def oracle(cost):
        if cost[0] == 7:
            raise ZeroDivisionError("no answer")
        return 0 * cost

    f = aplin.Quadratic(np.eye(60), np.arange(60) - 37)
    client = request.getfixturevalue("client") if remote else None
    with pytest.raises(ZeroDivisionError) as caught:
        aplin.minimize(f, [aplin.CustomSet(oracle, 2)] * 30, client=client)
    assert "block 22" in caught.value.__notes__[0]


def stored_model():
    """The model of the stored checkpoints. Its numbers are exact on every machine."""
    A = (np.arange(12 * 11).reshape(12, 11) ** 2 % 13 - 6) / 4
    f = aplin.LeastSquares(A, np.arange(12) % 3) + aplin.Quadratic(np.eye(11))
    blocks = [aplin.ConvexHull(A[:7, :3]), aplin.Birkhoff(2), aplin.Simplex(2), aplin.Box(-1, 1, 2)]
    return {"f": f, "blocks": blocks, "penalty": [None, None, aplin.Entropy(1), aplin.L1(0.5)]}


@pytest.mark.parametrize("sample", sorted(FORMATS.glob("checkpoint-*")), ids=lambda path: path.name)
def test_stored_checkpoints_resume(sample, tmp_path):
    resumed = aplin.minimize(**stored_model(), tol=1e-9, checkpoint=shutil.copy(sample, tmp_path))
    assert resumed.history[0].nit > 0
    assert resumed.fun == pytest.approx(aplin.minimize(**stored_model(), tol=1e-9).fun, abs=1e-9)


@pytest.mark.parametrize(
    ("first", "second"),
    [({}, {}), ({"method": "adaptive", "direction": "away"}, {}), ({}, {"direction": "pairwise"})],
)
def test_a_solve_resumes_where_it_stopped(model, first, second, tmp_path):
    path = tmp_path / "state"
    stopped = aplin.minimize(**model, **first, checkpoint=path, callback=lambda s: s.index == 2)
    resumed = aplin.minimize(**model, **second, checkpoint=path, tol=1e-3)
    assert stopped.status == "interrupted"
    assert resumed.history[0].gap == pytest.approx(stopped.gap)
    assert resumed.history[0].nit == stopped.nit
    assert resumed.success


def test_another_models_checkpoint_is_refused(tmp_path):
    path, model = tmp_path / "state", stored_model()
    aplin.minimize(**model, checkpoint=path)
    others = [
        {"f": 2 * model["f"]},
        {"penalty": [None, None, aplin.Entropy(2), aplin.L1(0.5)]},
        {"blocks": [*model["blocks"][:3], aplin.Box(-1, 2, 2)]},
        {"f": model["f"].__call__, "jac": model["f"].gradient},
    ]
    for other in others:
        with pytest.raises(aplin.InputError, match="another problem"):
            aplin.minimize(**model | other, checkpoint=path)


def test_functions_are_recognised_by_their_answers(tmp_path):
    def solve(pull):
        block = aplin.CustomSet(catalogue.diamond, 2)
        f, jac = lambda x: (x - pull) @ (x - pull), lambda x: 2 * (x - pull)
        return aplin.minimize(f, block, jac=jac, checkpoint=tmp_path / "state")

    assert solve(0.2).nit == solve(0.2).history[0].nit > 0
    with pytest.raises(aplin.InputError, match="another problem"):
        solve(0.3)


@pytest.mark.parametrize("name", ["x", "atom_counts", "atom_weights", "atoms", "stiffness"])
@pytest.mark.parametrize("damage", [lambda a: a[:-1], lambda a: a + 100, lambda a: a * np.nan])
def test_a_damaged_state_is_refused(name, damage, tmp_path):
    header, state = read_archive(FORMATS / "checkpoint-1.zip", "aplin checkpoint", 1)
    state[name] = damage(state[name] * np.nan if name == "stiffness" else state[name])
    write_archive(tmp_path / "state", "aplin checkpoint", 1, header, state)
    with pytest.raises(aplin.InputError, match="damaged state"):
        aplin.minimize(**stored_model(), checkpoint=tmp_path / "state")


def test_a_second_process_compiles_nothing():
    precompile()
    script = """
import logging
logging.basicConfig(level=logging.INFO)
from aplin.model._precompile import precompile
precompile()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
