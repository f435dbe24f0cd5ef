"""Threads, forks, Dask and checkpoints."""

import contextlib
import multiprocessing
import os
import pickle
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import numpy as np
import pytest

from aplin import Checkpoint, ConvergenceWarning, InputError
from aplin.runtime._checkpoint import KIND
from aplin.runtime._dask import DaskPool
from aplin.shell import read_archive, write_archive
from aplin_blocklp import BlockLP, ShardedLP, read_model, solve
from aplin_blocklp._oracle._layout import Layout
from aplin_datasets import make_production_lp, sample_path
from tests.blocklp import referee

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def same(one, other):
    arrays = np.array_equal(one.x, other.x) and np.array_equal(one.prices, other.prices)
    return arrays and (one.bound, one.gap, one.n_oracle) == (other.bound, other.gap, other.n_oracle)


@pytest.mark.parametrize("blocks, fast_path", [(600, True), (40, False)])
def test_results_are_bit_identical_for_any_n_jobs(blocks, fast_path):
    lp = make_production_lp(blocks, 5)
    assert len(Layout(lp, fast_path).shards()) > 3
    one, *others = (solve(lp, n_jobs=n_jobs, fast_path=fast_path) for n_jobs in (1, 2, 3, -1))
    assert one.success and all(same(one, other) for other in others)


def test_solves_from_several_threads_and_after_a_fork():
    lp = make_production_lp(20, 3)

    def run(fast_path):
        return solve(lp, n_jobs=2, fast_path=fast_path)

    expected = [run(True), run(False)]
    with ThreadPoolExecutor(4) as threads:
        assert all(map(same, threads.map(run, [True, False] * 2), expected * 2))
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(0 if same(run(False), expected[1]) else 1), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_the_users_own_highs_keeps_its_thread_count():
    def own_run():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 3)
        highs.readModel(str(sample_path("lp/plants.mps")))
        return highs.run() == highspy.HighsStatus.kOk

    def ours():
        return solve(read_model(sample_path("lp/plants.mps")), fast_path=False).success

    with ThreadPoolExecutor(1) as fresh:  # A thread in which HiGHS has not yet run.
        assert fresh.submit(lambda: [ours(), own_run(), ours(), own_run()]).result() == [True] * 4


def sharded(repeats=1, here=None):
    """Return four shards of a production model, with each block's rows written `repeats` times."""

    def build(seed):
        assert os.getpid() != here, "the client built a shard"
        lp = make_production_lp(25, 4, random_state=seed)
        rows = np.r_[:4, np.tile(np.arange(4, 254), repeats)]
        given = {"row_upper": lp.row_upper[rows], "row_blocks": lp.row_blocks[rows]}
        return BlockLP(lp.c, lp.matrix[rows], maximize=True, **given)

    b0 = sum(make_production_lp(25, 4, random_state=k).row_upper[:4] for k in range(4))
    return ShardedLP(build, range(4), b0, maximize=True)


def test_a_sharded_model_is_the_model_it_gathers_to():
    lp = sharded()
    whole, s = lp.gather(), solve(lp)
    assert s.objective == pytest.approx(referee.highs(whole)[1], rel=1e-6)
    assert referee.violation(whole, s.x) <= 1e-6 and np.array_equal(s.by_block[99], s.x[-20:])
    assert solve(lp, warm_start=s).nit == 0
    assert solve(lp, method="adaptive", tol=0.05).objective == pytest.approx(s.objective, rel=0.05)


def test_a_cluster_gives_the_same_answers(client):
    lp = make_production_lp(400, 4)
    assert same(solve(lp, client=client), solve(lp))
    assert same(solve(sharded(here=os.getpid()), client=client), solve(sharded()))
    with pytest.raises(InputError, match="steps on the client"):
        solve(sharded(), client=client, method="adaptive")


def test_a_worker_killed_mid_solve_costs_only_time(client):
    client.wait_for_workers(2, timeout=120)
    victim = min(client.run(os.getpid).values())

    def kill(stage):
        if stage.index == 2:
            os.kill(victim, signal.SIGKILL)

    lp = sharded(here=os.getpid())
    s, whole = solve(lp, client=client, callback=kill), sharded().gather()
    assert s.success and s.history[-1].index > 2
    assert s.objective == pytest.approx(referee.highs(whole)[1], rel=1e-6)
    assert s.bound == pytest.approx(referee.lagrangian_bound(whole, s.prices), rel=1e-9)
    client.wait_for_workers(2, timeout=120)
    assert victim not in client.run(os.getpid).values()


def test_bytes_in_a_stage_do_not_grow_with_the_shards_data(client, monkeypatch):
    sizes, send = [], DaskPool.map

    def counted(pool, function, requests):
        answers = send(pool, function, requests)
        sizes.append(len(pickle.dumps((function, requests, answers))))
        return answers

    monkeypatch.setattr(DaskPool, "map", counted)
    largest = []
    for repeats in (1, 40):
        sizes.clear()
        assert solve(sharded(repeats), client=client).success
        largest.append(max(sizes))
    assert largest[1] < 1.05 * largest[0]
    assert largest[1] < sharded(40).gather().matrix.data.nbytes / 50


def test_an_oracles_exception_arrives_from_a_worker_with_its_block(client):
    def build(key):
        def oracle(cost):
            if key == "east":
                raise ZeroDivisionError("no road")
            return [0.0]

        return BlockLP.from_blocks([[1]], [[[1]]], b0=[0], oracles=[oracle], names=["depot"])

    with pytest.raises(ZeroDivisionError, match=r"no road .*block depot of shard 'east'"):
        solve(ShardedLP(build, ["west", "east"], [0]), client=client)


@pytest.mark.parametrize(
    "make, settings",
    [
        (lambda: make_production_lp(60, 5), {}),
        (lambda: make_production_lp(60, 5), {"tau": 2.0}),
        (lambda: make_production_lp(20, 3), {"method": "adaptive", "tol": 1e-3}),
        (lambda: referee.random_lp(23, "bounded", 6), {}),
        (sharded, {}),
    ],
)
def test_a_stopped_solve_resumes(tmp_path, make, settings):
    lp, path = make(), tmp_path / "state"
    whole = solve(lp, **settings)
    with pytest.warns(ConvergenceWarning):
        solve(lp, checkpoint=path, max_iter=3, **settings)
    s = solve(lp, checkpoint=path, **settings)
    assert s.success and s.history[0].index == 3
    assert s.objective == pytest.approx(whole.objective, rel=2 * settings.get("tol", 1e-6))


def test_a_solve_killed_at_random_moments_resumes_to_the_optimum(tmp_path):
    lp, checkpoint = make_production_lp(300, 10), Checkpoint(tmp_path / "state", every=0)
    optimum = solve(lp).objective
    for delay in np.random.default_rng(0).uniform(0, 0.02, 4):
        fork = multiprocessing.get_context("fork")
        child = fork.Process(target=solve, args=[lp], kwargs={"checkpoint": checkpoint})
        child.start()
        while child.is_alive() and not checkpoint.path.exists():
            time.sleep(0.001)
        time.sleep(delay)
        child.kill()
        child.join()
        assert solve(lp, checkpoint=checkpoint).objective == pytest.approx(optimum, rel=2e-6)
        checkpoint.path.unlink()


@pytest.fixture
def stored(tmp_path):
    shutil.copy(Path(__file__).parent / "formats" / "checkpoint-1.aplin", tmp_path / "state")
    return read_model(
        sample_path("lp/plants.mps"), sample_path("lp/plants.dec")
    ), tmp_path / "state"


def test_the_stored_checkpoint_of_version_1_resumes(stored):
    lp, path = stored
    s = solve(lp, checkpoint=path)
    assert s.history[0].index == 2 and s.objective == pytest.approx(6835.26415094, rel=1e-6)


def test_another_problems_checkpoint_is_refused(stored):
    lp, path = stored
    for model, settings in ((lp.replace(c=lp.c + 1), {}), (lp, {"tau": 1.0})):
        with pytest.raises(InputError, match="checkpoint of another problem"):
            solve(model, checkpoint=path, **settings)


@pytest.mark.kernels
@pytest.mark.filterwarnings("ignore::aplin.ConvergenceWarning")
def test_a_tampered_checkpoint_is_refused_or_harmless(stored):
    lp, path = stored
    header, state = read_archive(path, KIND, 1)
    for name, array in state.items():
        for wrong in (array[:-1], array + 10**6, array * 0.5, np.full(array.shape, np.nan)):
            write_archive(path, KIND, 1, header, state | {name: wrong})
            with contextlib.suppress(InputError):
                s = solve(lp, checkpoint=path, max_iter=15)
                assert s.bound >= 6835.2641
                assert not s.success or s.objective == pytest.approx(6835.26415094, rel=1e-6)
