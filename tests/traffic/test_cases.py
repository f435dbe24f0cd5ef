"""Small problems whose answers are known."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import aplin_traffic as at
from aplin import ConvergenceWarning, InputError
from tests.traffic.referee import affine, links

pytestmark = pytest.mark.kernels
AB = ("a", "b")
ONE_LINK = links(affine(*AB, 1, 1))


def flows(network, demand, **options):
    eq = at.assign(network, demand, tol=1e-13, **options)
    assert eq.success
    return approx(list(eq.links.flow), abs=1e-6)


def test_pigou():
    network = at.Network(links(affine(*AB, 1, 0), affine(*AB, 0, 1)))
    assert at.assign(network, {AB: 1}).pairs.cost[0] == approx(1)
    best = at.assign(network, {AB: 1}, system_optimum=True)
    assert list(best.links.flow) == approx([0.5, 0.5])
    assert best.objective == approx(0.75) and best.pairs.cost[0] == approx(0.75)
    assert list(best.links.marginal_toll) == approx([0, 0.5])


def test_square_roots():
    assert flows(links(affine(*AB, 1, 1, 0.5), affine(*AB, 2, 1, 0.5)), {AB: 5}) == [4, 1]


def test_warm_start_from_a_larger_demand():
    network = links(affine(*AB, 1, 1, 2.5), affine(*AB, 3, 1, 2.5))
    assert flows(network, {AB: 1}, warm_start=at.assign(network, {AB: 10})) == [1, 0]


def test_dead_end():
    ends = [(1, 3), (3, 4), (4, 2), (3, 5), (4, 5)]
    network = links(*((*link, 10 if link == (3, 4) else 1, 1) for link in ends))
    assert flows(network, {(1, 2): 5}) == [5, 5, 5, 0, 0]


JUMP = [(0, 10), (2, 6), (2, 2), (4, 0)]


@pytest.mark.parametrize("method", ["corrective", "adaptive", "full", "random"])
@pytest.mark.parametrize(
    ("form", "trips"),
    [
        (at.LinearDemand(intercept=10, slope=2), 3),
        (at.LinearDemand(10, 2, cap=2), 2),
        (at.LinearDemand(0.5, 2), 0),
        (at.LinearDemand(5, 0), 4),
        (at.ExponentialDemand(2 * math.exp(1.5), rate=0.5), 2),
        (at.ConstantElasticityDemand(12, cost=1, elasticity=-1), 3),
        (at.ConstantElasticityDemand(12, 1, 0, cap=7), 7),
        (at.PiecewiseDemand(JUMP), 2),
        (at.PiecewiseDemand([(0, 10), (1, 4), (5, 4), (6, 0)]), 3),
        (at.CustomDemand(lambda v: 12 / v), 3),
        (at.CustomDemand(lambda v: 9 if v < 2.5 else 0, cap=10), 2.5),
        (lambda v: 13 - v * v, 3),
    ],
)
def test_elastic_demand_on_one_link(form, trips, method):
    eq = at.assign(ONE_LINK, {AB: form}, tol=1e-9, method=method)
    assert eq.success
    assert (eq.pairs.demand[0], eq.pairs.cost[0]) == approx((trips, 1 + trips), abs=1e-7)


def test_residuals():
    at_jump = at.assign(ONE_LINK, {AB: at.PiecewiseDemand(JUMP)})
    assert at_jump.pairs.demand[0] == 2 and at_jump.residuals == (0, 0)
    network = links(affine(*AB, 1, 1), affine(*AB, 2, 1))
    with pytest.warns(ConvergenceWarning):
        start = at.assign(network, {AB: at.LinearDemand(10, 2)}, max_iter=0)
    # All 4.5 trips pay 5.5 where they could pay 2, and the last is worth 1.
    assert (start.status, start.residuals.route, start.residuals.demand) == ("max_iter", 3.5, 1)


def test_demand_without_a_limit():
    with pytest.warns(ConvergenceWarning, match="a → b: give it a cap"):
        eq = at.assign(links(affine(*AB, 1, 0)), {AB: at.LinearDemand(5, 0)})
    assert eq.status == "unbounded"


def test_unconnected_zones():
    demand = {AB: 1, ("b", "a"): 2, ("a", "a"): 4}
    with pytest.raises(InputError, match="1 pair with fixed demand: b → a"):
        at.assign(ONE_LINK, demand)
    eq = at.assign(ONE_LINK, demand, unreachable="skip")
    assert eq.unassigned.values.tolist() == [
        ["b", "a", 2, "unreachable"],
        ["a", "a", 4, "intrazonal"],
    ]
    assert eq.pairs.values.tolist() == [["a", "b", 1, 2], ["b", "a", 0, math.inf]]
    assert len(eq.notes) == 2
    assert at.assign(ONE_LINK, {("b", "a"): at.LinearDemand(9, 1)}).pairs.demand[0] == 0


@pytest.mark.parametrize("demand", [{}, {AB: 0}, {("a", "a"): 3}, np.zeros((2, 2))])
def test_no_trips(demand):
    eq = at.assign(ONE_LINK, demand)
    assert eq.success and eq.gap == eq.objective == eq.links.flow[0] == len(eq.paths) == 0


def test_zero_times_and_odd_ids():
    big, odd = 2146237932, "A 1"
    graph = nx.DiGraph()
    graph.add_edges_from([(big, (0, 1)), ((0, 1), big), (7, odd)], free_flow_time=0, capacity=1)
    graph.add_edge((0, 1), 7, free_flow_time=2, capacity=1)
    eq = at.assign(graph, {(big, odd): 1, (big, (0, 1)): 2})
    assert eq.pairs.values.tolist() == [[big, odd, 1, 2.3], [big, (0, 1), 2, 0]]
    assert eq.paths.nodes[0] == (big, (0, 1), 7, odd)


def test_classes_balance_their_own_demand():
    network = links(affine(1, 2, 1, 1), affine(1, 2, 2, 1), affine(2, 3, 1, 1), toll=[0, 0, 5])
    cars = at.VehicleClass("car", {(1, 2): 3})
    lorries = at.VehicleClass(
        "lorry", {(1, 3): 1}, pce=2, toll_factor=2, banned=[True, False, False]
    )
    eq = at.assign(network, [cars, lorries], tol=1e-13)
    assert list(eq.links.flow_car) == approx([3, 0, 0], abs=1e-9)
    assert list(eq.links.flow_lorry) == [0, 1, 1]
    assert list(eq.links.flow) == approx([3, 2, 2])
    assert list(eq.links.volume_capacity_lorry) == approx([0, 2, 2])
    assert list(eq.pairs.cost) == approx([4, 4 + 3 + 10])


@pytest.mark.parametrize("toll", ["fee", [2, 0], {("a", "b", "x"): 2}])
def test_own_tolls(toll):
    network = links(affine(*AB, 1, 1), affine(*AB, 1, 1), key=["x", "y"], fee=[2, None])
    assert flows(network, [at.VehicleClass("van", {AB: 4}, toll=toll, toll_factor=1)]) == [1, 3]


def test_tolls_and_distance():
    table = links(affine(*AB, 1, 1), affine(*AB, 1, 1), toll=[10, 0], length=[0, 1])
    assert flows(at.Network(table, toll_factor=0.3, distance_factor=1), {AB: 4}) == [1, 3]


def test_curves_at_capacity():
    table = links(*[(*AB, 10, 100)] * 2, curve=["conical", "Akcelik"], delay=0.5)
    for row, time in ((0, 20), (1, 10 + 15 * 0.2)):
        assert at.assign(table[row : row + 1], {AB: 100}).links.time[0] == approx(time)


def test_own_curve():
    curve = at.CostCurve(lambda x, link: link.slope * x, derivative=lambda x, link: link.slope)
    table = pd.DataFrame({"tail": "a", "head": "b", "slope": [1, 3]})
    eq = at.assign(at.Network(table, curve=curve), {AB: 4}, tol=1e-12)
    assert list(eq.links.flow) == approx([3, 1]) and eq.objective == approx(6)
    assert at.assign(eq.network, {AB: 4}, system_optimum=True).objective == approx(12)


DETOUR = links(
    *((*ends, 1, math.inf) for ends in [(1, 2), (2, 3), (2, 4), (4, 2), (4, 5), (5, 6), (6, 3)])
)


@pytest.mark.parametrize(
    ("options", "nodes", "cost"),
    [
        ({"turns": {(1, 2, 3): 0.5}}, (1, 2, 3), 2.5),
        ({"turns": {(1, 2, 3): math.inf}}, (1, 2, 4, 2, 3), 4),
        ({"turns": {(1, 2, 3): math.inf}, "u_turns": False}, (1, 2, 4, 5, 6, 3), 5),
        ({"turns": {(1, 2, 3): 9}, "no_through": [4]}, (1, 2, 3), 11),
        ({"zones": {1: [1, 4], 3: [3, 6]}}, None, 2),
    ],
)
def test_turns_and_zones(options, nodes, cost):
    eq = at.assign(at.Network(DETOUR, **options), {(1, 3): 2})
    assert eq.pairs.cost[0] == cost == eq.skim().loc[1, 3] and eq.objective == 2 * cost
    if nodes:
        assert list(eq.paths.nodes) == [nodes]
        assert eq.turns.query("from_node == 1 and flow == 2").to_node.tolist() == [nodes[2]]
