"""Threads, Dask and checkpoints."""

import os
import pickle
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import approx

import aplin_traffic as at
from aplin import ConvergenceWarning, InputError
from aplin.runtime import Pool
from aplin_traffic._problem import _instance
from aplin_traffic._problem._assignment import Assignment
from tests.traffic.referee import check, random_case, scipy_gap

FORMATS = Path(__file__).parent / "formats"


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(_instance, "SHARD_STEPS", 1000)


@pytest.mark.parametrize("elastic", [False, True])
def test_threads_change_no_bit(city, elastic):
    network, demand = city
    if elastic:
        demand = at.assign(network, demand, tol=1e-3).elastic_demand(-0.3)
    with ThreadPoolExecutor(3) as callers:
        one, *others = callers.map(lambda n: at.assign(network, demand, n_jobs=n), [1, 2, 5])
    assert len(one._solution.shares) == 5
    for eq in others:
        assert eq.links.equals(one.links) and eq.pairs.equals(one.pairs)
        assert [stage.gap for stage in eq.history] == [stage.gap for stage in one.history]


def test_a_cluster_gives_the_same_answer_even_if_a_worker_dies(city, client):
    def kill(stage):
        if stage.index == 2:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)

    here = at.assign(*city, tol=1e-11)
    for callback in (None, kill):
        client.wait_for_workers(2, timeout=120)
        eq = at.assign(*city, tol=1e-11, client=client, callback=callback)
        assert eq.success and len(eq.history) > 3
        assert eq.objective == approx(here.objective, rel=1e-10)
        assert scipy_gap(city[0], eq.pairs, eq.links.flow, 71) == approx(eq.gap, abs=1e-14)
    client.wait_for_workers(2, timeout=120)


class Wire(Pool):
    """A cluster in this process: everything is copied and counted, and answers can be lost."""

    remote = True

    def __init__(self, shards, repeat=False):
        super().__init__(pickle.loads(pickle.dumps(shards)))
        self.repeat = repeat

    def map(self, function, requests):
        out = pickle.dumps((function, requests))
        for _ in range(1 + self.repeat):
            back = pickle.dumps(super().map(*pickle.loads(out)))
        self.bytes = len(out), len(back)
        return pickle.loads(back)


def test_only_prices_go_out_and_only_new_paths_come_back(city):
    def traffic(demand):
        problem = Assignment(_instance.Model(city[0], demand, False, False), 0.0, "corrective")
        wire = Wire(problem.shards())
        problem.start(wire)
        everything = wire.bytes[1]
        problem.price(wire)
        changed = wire.bytes[1]
        problem.price(wire)
        return wire.bytes, changed, everything

    table = city[1].to_frame()
    few, (many, changed, everything) = traffic(table[::10])[0], traffic(table)
    assert many == approx(few, rel=0.01) and many[0] < 10 * len(city[0])
    assert many[1] < changed / 20 and changed < everything


@pytest.mark.parametrize("repeat", [False, True])
def test_every_feature_works_remotely_and_calls_may_repeat(monkeypatch, repeat):
    monkeypatch.setattr("aplin.engine._stages.open_pool", lambda shards, *_: Wire(shards, repeat))
    for case in map(random_case, range(8)):
        eq = at.assign(case.network, case.classes, unreachable="skip", tol=1e-10)
        check(case, eq, gap=1e-10, demand_error=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_checkpoint_holds_the_point(tmp_path, seed):
    case = random_case(seed)
    options = {"unreachable": "skip", "checkpoint": tmp_path / "state", "tol": 1e-10}
    first = at.assign(case.network, case.classes, **options | {"tol": 1e-2})
    second = at.assign(case.network, case.classes, **options)
    assert second.history[0].objective == approx(first.objective, rel=1e-12)
    check(case, second, gap=1e-10, demand_error=1e-6)


def test_an_interrupted_solve_resumes(city, tmp_path):
    network, demand, path = *city, tmp_path / "state"
    with pytest.warns(ConvergenceWarning):
        first = at.assign(network, demand, checkpoint=path, callback=lambda stage: stage.index == 2)
    assert first.status == "interrupted"
    assert scipy_gap(network, first.pairs, first.links.flow, 71) == approx(first.gap)
    second = at.assign(network, demand, checkpoint=path)
    assert second.success and second.history[0].gap == approx(first.gap)
    for other in ((network, demand.scaled(2)), (network.change(toll_factor=1, toll=1), demand)):
        with pytest.raises(InputError, match="another problem"):
            at.assign(*other, checkpoint=path)


def test_the_stored_checkpoint_opens(samples, tmp_path):
    network = at.read_network(samples / "town_net.tntp", turns=samples / "town_turns.csv")
    demand = {(1, 3): at.LinearDemand(60, 0.02), (1, 4): 900.0, (2, 3): 800.0}
    path = shutil.copy(FORMATS / "checkpoint-1.npz", tmp_path)
    eq = at.assign(network, demand, checkpoint=path)
    assert eq.history[0].index == 1 and eq.objective == approx(at.assign(network, demand).objective)
