"""Seeded random problems with every feature, against the referee and cvxpy."""

import dataclasses
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import aplin_traffic as at
from aplin import GapThreshold, InputError
from aplin_datasets import make_city
from aplin_traffic._problem import _instance
from aplin_traffic._routing import _hierarchy
from tests.traffic.referee import check, random_case, scipy_gap

seeds = st.integers(0, 10**6)


def solve(case, **options):
    return at.assign(case.network, case.classes, unreachable="skip", **options)


@pytest.mark.kernels
@settings(max_examples=60)
@given(seeds)
def test_equilibrium(seed):
    case = random_case(seed)
    eq = solve(case, tol=1e-10)
    assert eq.success
    check(case, eq, demand_error=1e-6)


@pytest.mark.kernels
@pytest.mark.filterwarnings("ignore::aplin.ConvergenceWarning")
@pytest.mark.parametrize("method", ["adaptive", "full", "random"])
@settings(max_examples=10)
@given(seeds)
def test_plain_methods_descend_and_tell_their_true_gap(method, seed):
    case = random_case(seed, curves=False)
    eq = solve(case, tol=1e-2, method=method, max_iter=300)
    assert eq.gap < 0.1
    check(case, eq)
    objective = np.array([stage.objective for stage in eq.history])
    assert np.diff(objective).max(initial=0) <= 1e-7 * np.abs(objective).max()


@pytest.mark.parametrize("method", ["adaptive", "full", "random"])
def test_plain_methods_on_a_city(method):
    network, demand = make_city(300, 15, congestion=1.5)
    eq = at.assign(network, demand, tol=1e-3, method=method)
    assert eq.success and eq.gap == approx(scipy_gap(network, eq.pairs, eq.links.flow, 16))


@settings(max_examples=15)
@given(seeds, seeds)
def test_a_warm_start_from_anything(seed, other):
    case = random_case(seed)
    eq = solve(case, tol=1e-10, warm_start=solve(random_case(other), tol=1e-3))
    check(case, eq, gap=1e-10, demand_error=1e-6)
    assert solve(case, tol=1e-9, warm_start=eq).nit == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(10))
def test_cvxpy_agrees(seed):
    optimum = seed % 3 == 0
    case = random_case(seed, nasty=False, curves=not optimum)
    report = at.verify(solve(case, tol=1e-10, system_optimum=optimum))
    assert report and report.violation < 1e-12
    assert max(report.details.values()) < 1e-2


def test_verify_sees_a_wrong_answer(town):
    assert not at.verify(at.assign(*town, tol=0.5))
    unbalanced = dataclasses.replace(at.assign(*town))
    unbalanced.links.loc[0, "flow"] += 100
    assert at.verify(unbalanced).violation > 0.05


def test_verify_names_its_extra(town_result, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match="verify"):
        at.verify(town_result)


@pytest.mark.parametrize("curve", ["bpr", "conical", "akcelik"])
def test_marginal_tolls_bring_the_system_optimum_about(town, curve):
    network, demand = town[0].change(curve=curve, delay=50), town[1]
    best = at.assign(network, demand, system_optimum=True, tol=1e-13)
    tolled = network.change(toll=best.links.marginal_toll, toll_factor=1)
    assert list(at.assign(tolled, demand, tol=1e-13).links.flow) == approx(list(best.links.flow))
    selfish = at.assign(network, demand).links
    assert best.objective == approx(best.links.flow @ best.links.cost)
    assert best.objective < selfish.flow @ selfish.cost


@pytest.mark.kernels
def test_a_graph_without_small_separators_is_searched_by_dijkstra(monkeypatch):
    rng = np.random.default_rng(0)
    ends = np.vstack([rng.integers(1, 401, (2400, 2)), np.c_[1:401, np.roll(np.r_[1:401], 1)]])
    table = pd.DataFrame(ends, columns=["tail", "head"])
    network = at.Network(table.assign(free_flow_time=rng.uniform(1, 2, len(ends)), capacity=5.0))
    eq = at.assign(network, {(o, d): 1.0 for o in (1, 2) for d in range(3, 100)}, tol=1e-10)
    assert not isinstance(eq._solution.model.router, _hierarchy.Hierarchy)
    assert scipy_gap(network, eq.pairs, eq.links.flow) == approx(eq.gap, abs=1e-13)
    monkeypatch.setattr(_instance, "build_hierarchy", lambda *graph: None)
    for case in map(random_case, range(10)):
        check(case, solve(case, tol=1e-10), gap=1e-10)


@pytest.mark.kernels
def test_paths_much_longer_than_usual():
    line = pd.DataFrame({"tail": range(900), "head": range(1, 901)})
    eq = at.assign(line.assign(free_flow_time=1, capacity=np.inf), {(k, 900): 1 for k in range(9)})
    assert list(eq.pairs.cost) == list(range(900, 891, -1))


@pytest.mark.kernels
def test_city(city):
    network, demand = city
    eq = at.assign(network, demand, tol=1e-12)
    assert eq.success and scipy_gap(network, eq.pairs, eq.links.flow, 71) < 1.1e-12
    assert 1 < eq.links.volume_capacity.max() < 3
    without = at.assign(network, demand, tol=1e-12, threshold=GapThreshold(0))
    assert without.objective == approx(eq.objective, rel=1e-11) and without.nit > eq.nit


def test_make_city():
    network, demand = make_city(3000, 50, 700, random_state=1)
    assert len(network) == approx(3000, rel=0.1) and len(network.zones) == 50 and len(demand) == 700
    assert demand.to_frame().equals(make_city(3000, 50, 700, random_state=1)[1].to_frame())
    assert not network.links.equals(make_city(3000, 50, 700, random_state=2)[0].links)
    with pytest.raises(InputError, match="n_pairs"):
        make_city(3000, 5, 700)
