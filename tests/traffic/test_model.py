"""Graphs, tables and matrices as input, and what is refused."""

import copy
import math
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from pytest import approx

import aplin_traffic as at
from aplin import InputError
from tests.traffic.referee import affine, links

AB = ("a", "b")
ONE_LINK = links(affine(*AB, 1, 1))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_every_graph_class(kind):
    graph = kind(name="mine")
    graph.add_edge(*AB, free_flow_time=1, capacity=2, source="survey")
    before = copy.deepcopy(graph)
    eq = at.assign(graph, {AB: 2})
    assert list(eq.links.flow) == ([2] if graph.is_directed() else [2, 0])
    assert ("key" in eq.links) == graph.is_multigraph() and nx.utils.graphs_equal(graph, before)
    written = eq.to_graph()
    edge = written.edges[(*AB, 0)[: 2 + graph.is_multigraph()]]
    assert (written.name, edge["source"], edge["flow"], edge["cost"]) == ("mine", "survey", 2, 1.15)


def test_a_graph_as_osmnx_makes_it(tmp_path):
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from([(10, {"x": 13.4, "y": 52.5}), (20, {"x": 13.5, "y": 52.5})])
    bend = SimpleNamespace(
        geom_type="LineString", coords=[(13.4, 52.5), (13.45, 52.6), (13.5, 52.5)]
    )
    graph.add_edge(10, 20, 0, travel_time=60.0, lanes="2", osmid=[1, 2], length=900.0)
    graph.add_edge(10, 20, 5, travel_time=60.0, highway=["primary"], geometry=bend)
    mapped = {"free_flow_time": "travel_time", "capacity": lambda e: 900 * int(e.get("lanes", 1))}
    eq = at.assign(at.Network(graph, attributes=mapped | {"power": 2}), {(10, 20): 2700}, tol=1e-12)
    assert list(eq.links.key) == [0, 5] and list(eq.links.flow) == approx([1800, 900])
    eq.to_geojson(tmp_path / "map.geojson")
    assert "[13.45,52.6]" in (tmp_path / "map.geojson").read_text()


def test_two_way_rows_and_a_blank_reverse_capacity():
    table = pd.DataFrame(
        {"a_node": [1, 2, 4, 4], "b_node": [2, 3, 3, 5], "direction": [0, 1, -1, 0]}
    )
    table = table.assign(capacity_ab=[5, 6, None, 9], capacity_ba=[7, None, 8, None], fftt=1)
    network = at.Network(table)
    found = network.links[["tail", "head", "capacity"]].values.tolist()
    assert found == [[1, 2, 5], [2, 1, 7], [2, 3, 6], [3, 4, 8], [4, 5, 9], [5, 4, 0]]
    assert network.notes == ("1 link with no capacity: read as closed",)


def test_every_form_of_demand(town, town_result):
    network, long = town[0], town[1].to_frame()
    square = long.pivot(index="origin", columns="destination", values="demand").fillna(0)
    matrix, order = square.to_numpy(copy=True), [3, 1, 4, 2]
    matrix.flags.writeable = False
    for demand in (
        long[::-1],
        long.astype({"origin": str, "destination": str}),
        long.set_index(["origin", "destination"]).demand,
        pd.concat([long.assign(demand=long.demand / 2)] * 2),
        dict(zip(zip(long.origin, long.destination), long.demand)),
        square.loc[order, order[::-1]],
        matrix,
        matrix.tolist(),
        scipy.sparse.csr_array(matrix),
        at.Demand(square.loc[order, order].to_numpy(), zones=order),
    ):
        eq = at.assign(network, demand, tol=1e-13)
        assert list(eq.links.flow) == approx(list(town_result.links.flow))


def test_parameters_as_columns(town):
    forms = {
        (1, 2): 300.0,
        (1, 3): at.LinearDemand(30, 0.02, cap=800),
        (1, 4): at.ExponentialDemand(900, 0.05),
        (2, 3): at.ConstantElasticityDemand(500, 12, -0.4),
        (2, 4): at.PiecewiseDemand([(0, 30), (400, 20), (400, 5), (900, 0)]),
        (3, 1): at.CustomDemand(lambda v: 20 - v / 50),
    }
    table = at.Demand(forms).to_frame()
    assert len(table) == 9 and table.loc[1, ["intercept", "slope", "cap"]].tolist() == [
        30,
        0.02,
        800,
    ]
    expected = at.assign(town[0], forms).pairs
    pd.testing.assert_frame_equal(at.assign(town[0], table).pairs, expected)
    told = at.Demand(table[:4].drop(columns="model")).to_frame()
    assert list(told.model) == ["fixed", "linear", "exponential", "constant_elasticity"]
    free = town[0].change(b=0)
    double = at.assign(free, at.Demand(forms).scaled(2)).pairs.demand
    assert list(double) == approx(list(2 * at.assign(free, forms).pairs.demand))


def test_a_network_never_changes(town):
    network = town[0]
    before = network.links
    table = network.links
    table.loc[0, "capacity"] = 1
    changed = network.change([(7, 9), (9, 7)], capacity=[10, 20], toll_factor=3).close([(8, 10)])
    assert network.links.equals(before) and network.toll_factor == 0
    assert sorted(changed.links.capacity)[:2] == [10, 20] and changed.toll_factor == 3


def network_with(**options):
    return lambda: at.Network(ONE_LINK, **options)


def table_with(**columns):
    return lambda: at.Network(ONE_LINK.assign(**columns))


def demand_of(demand, network=ONE_LINK, **options):
    return lambda: at.assign(network, demand, **options)


def curve_of(function, **options):
    return demand_of({AB: 2}, ONE_LINK.assign(curve=at.CostCurve(function)), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (table_with(capacity=math.nan), "row 0, column capacity: the value is missing"),
        (table_with(capacity=-1), "-1 is not allowed"),
        (table_with(free_flow_time="slow"), "'slow' is not allowed. Give a number"),
        (table_with(power=-1), "power"),
        (table_with(toll=-1), "toll"),
        (table_with(b=math.inf), "column b"),
        (table_with(curve="steep"), "Choose from 'bpr'"),
        (table_with(curve="conical"), "power above 1"),
        (table_with(head=None), "Fill in the id"),
        (lambda: at.Network(ONE_LINK.drop(columns="capacity")), "no 'capacity'.*attributes"),
        (lambda: at.Network(nx.DiGraph([AB])), "the graph has no 'free_flow_time'"),
        (lambda: at.Network(nx.DiGraph()), "no links"),
        (lambda: at.Network("net.tntp"), "read_network"),
        (network_with(attributes={"speed": "v"}), "choose from"),
        (network_with(attributes={"toll": "fee"}), "no 'fee'"),
        (network_with(toll_factor=math.nan), "toll_factor"),
        (network_with(zones=["a", "z"]), "'z'"),
        (network_with(no_through="a"), "give a list"),
        (network_with(turns={("a", "b", "c"): 1}), "no such turn"),
        (network_with(turns={("a", "b", "c"): -1}), "at least 0"),
        (lambda: at.Network(ONE_LINK).close([("b", "a")]), "no link"),
        (lambda: at.Network(ONE_LINK).change(capacity=-5), "link a → b, capacity"),
        (lambda: at.Network(ONE_LINK).change(capacity=[1, 2]), "shape"),
        (demand_of({AB: -1}), "pair a → b, demand"),
        (demand_of({AB: math.nan}), "missing"),
        (demand_of({AB: math.inf}), "inf is not allowed"),
        (demand_of({("a", "z"): 1}), "not in the network: 'z'"),
        (demand_of({"a": 1}), "origin, destination"),
        (demand_of(np.ones((2, 3))), "shape"),
        (demand_of(np.ones((3, 3))), "3 rows"),
        (demand_of(-np.ones((2, 2))), "is -1.0"),
        (demand_of("trips.tntp"), "read_demand"),
        (demand_of(None), "square matrix"),
        (demand_of(pd.DataFrame({"x": [1]})), "neither"),
        (demand_of({AB: at.LinearDemand(5, -1)}), "slope"),
        (demand_of({AB: at.LinearDemand(5, 1, cap=-1)}), "cap"),
        (demand_of({AB: at.ConstantElasticityDemand(5, 1, 0.5)}), "elasticity"),
        (demand_of({AB: at.PiecewiseDemand([(0, 1), (1, 2)])}), "out of order"),
        (demand_of({AB: lambda v: 5 + v}), "a → b rises"),
        (demand_of({AB: lambda v: math.nan}), "gives nan"),
        (demand_of([at.VehicleClass("x", {})] * 2), "name of its own"),
        (demand_of([at.VehicleClass("x", {}, toll=1)]), "toll_factor"),
        (lambda: at.VehicleClass("x", {}, pce=0), "pce"),
        (curve_of(lambda x, link: math.nan), "link a → b gives nan"),
        (curve_of(lambda x, link: 1 / (1 + x)), "falls"),
        (curve_of(lambda x, link: x, system_optimum=True), "derivative"),
        (demand_of({AB: 1}, unreachable="drop"), "unreachable"),
        (demand_of({AB: 1}, warm_start=3), "Equilibrium"),
        (demand_of({AB: 1}, method="newton"), "method"),
        (demand_of({AB: 1e20}, links(affine(*AB, 1, 1, 50))), "a → b overflows"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
