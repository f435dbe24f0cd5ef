"""What is read from an equilibrium."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import aplin_traffic as at
from aplin import InputError
from aplin.shell import read_archive, read_table, write_archive
from tests.traffic.referee import affine, links

FORMATS = Path(__file__).parent / "formats"


def test_select_link(town_result):
    eq, bridge = town_result, [(7, 9)]
    flow = eq.links.query("tail == 7 and head == 9").flow.item()
    by_link, by_pair = eq.select_link(bridge), eq.select_link(bridge, by="pair")
    assert (
        by_pair.flow.sum() == approx(flow) == by_link.query("tail == 7 and head == 9").flow.item()
    )
    assert by_link.query("tail <= 4").flow.sum() == approx(flow)
    assert (by_link.flow <= eq.links.flow + 1e-9).all()
    # A trip that uses both links counts once.
    assert eq.select_link([(7, 9), (9, 11)], by="pair").flow.sum() < 1.5 * flow


def test_skims(town):
    network = town[0].change(toll_factor=0.5, distance_factor=0.2)
    eq = at.assign(network, town[1].to_frame()[:5])
    cost, time, length, toll = map(eq.skim, ("cost", "time", "length", "toll"))
    assert list(cost.index) == list(cost.columns) == [1, 2, 3, 4] and not np.diag(cost).any()
    assert [cost.loc[p.origin, p.destination] for p in eq.pairs.itertuples()] == approx(
        list(eq.pairs.cost)
    )
    assert cost.to_numpy() == approx((time + 0.5 * toll + 0.2 * length).to_numpy())
    assert (length.loc[4, 2], toll.loc[4, 2]) == (6, 2)


@pytest.mark.parametrize("model", ["constant_elasticity", "linear", "exponential"])
def test_elastic_around_an_equilibrium(town, town_result, model):
    network, base = town[0], town_result.pairs
    demand = town_result.elastic_demand(-0.5, model=model)
    same = at.assign(network, demand, tol=1e-12)
    assert list(same.pairs.demand) == approx(list(base.demand)) and max(same.residuals) < 1e-8
    slower = network.change(free_flow_time=1.001 * network.links.free_flow_time)
    after = at.assign(slower, demand, tol=1e-12).pairs
    measured = np.log(after.demand / base.demand) / np.log(after.cost / base.cost)
    assert list(measured) == approx([-0.5] * len(base), rel=2e-3)


def test_elastic_classes(town):
    classes = [
        at.VehicleClass("car", town[1]),
        at.VehicleClass("bus", {(1, 3): 9, (2, 2): 1}, pce=3),
    ]
    base = at.assign(town[0], classes, tol=1e-12)
    again = at.assign(town[0], base.elastic_demand(-1), tol=1e-12)
    assert list(again.pairs.demand) == approx(list(base.pairs.demand))
    assert again.unassigned.equals(base.unassigned)


def test_warm_starts(city):
    network, demand = city
    base = at.assign(network, demand, tol=1e-10)
    busiest = [tuple(base.links.nlargest(1, "volume_capacity")[["tail", "head"]].iloc[0])]
    zones = network.zones
    for scenario in (
        (network, demand.scaled(1.05)),
        (network.change(busiest, capacity=3000), demand),
        (network.close(busiest), demand),
        (
            at.Network(
                network.close(busiest).links[::-1].query("free_flow_time < inf"), no_through=zones
            ),
            demand,
        ),
    ):
        cold, warm = (at.assign(*scenario, tol=1e-10, warm_start=start) for start in (None, base))
        assert warm.objective == approx(cold.objective, rel=1e-9)
        assert warm.history[0].objective < cold.history[0].objective
    # The start itself: every path that avoids the closed link is still there, with no less flow.
    start = at.assign(network.close(busiest), demand, tol=np.inf, warm_start=base)
    shut = base.links.volume_capacity.idxmax()
    kept = base.paths[[shut not in path for path in base.paths.links]].set_index("links").flow
    found = dict(zip(start.paths.links, start.paths.flow))
    assert start.nit == 0 and 0 < len(kept) < len(base.paths)
    assert all(found[path] >= flow * (1 - 1e-12) for path, flow in kept.items())


def test_compare(town, town_result):
    closed = at.assign(town[0].close([(7, 9)]), town[1], tol=1e-13)
    change = closed.compare(town_result)
    assert list(change.flow_change) == approx(list(closed.links.flow - town_result.links.flow))
    removed = at.Network(
        town[0].links.query("not (tail == 7 and head == 9)"), no_through=[1, 2, 3, 4]
    )
    last = at.assign(removed, town[1]).compare(town_result).iloc[-1]
    assert (last["tail"], last["head"], last.flow) == (7, 9, 0) and last.flow_change < -1000


def test_saved_results(town, town_result, tmp_path):
    town_result.save(tmp_path / "town.npz")
    for path in (tmp_path / "town.npz", FORMATS / "equilibrium-1.npz"):
        assert at.assign(*town, warm_start=path).nit == 0
        assert town_result.compare(path).flow_change.abs().max() < 1e-6
    header, arrays = read_archive(path, "aplin traffic equilibrium", 1)
    for damage in (
        {"arcs": arrays["arcs"] + 99},
        {"start": arrays["start"][::-1]},
        {"arcs": 0 * arrays["arcs"]},
    ):
        write_archive(tmp_path / "bad.npz", header["kind"], 1, header, arrays | damage)
        with pytest.raises(InputError, match=r"bad\.npz is damaged"):
            at.assign(*town, warm_start=tmp_path / "bad.npz")


def test_a_result_survives_pickling(town):
    eq = at.assign(town[0], {(1, 3): at.LinearDemand(30, 0.01)})
    copy = pickle.loads(pickle.dumps(eq))
    assert copy.links.equals(eq.links) and copy.residuals == eq.residuals


def test_csv_keeps_ids(tmp_path):
    eq = at.assign(links(affine("=A1", "007", 1, 1), affine("007", "7", 1, 1)), {("=A1", "7"): 2})
    for table in ("links", "paths", "pairs"):
        eq.to_csv(tmp_path / f"{table}.csv", table)
    assert "\n=A1" not in (tmp_path / "links.csv").read_text()
    assert read_table(tmp_path / "links.csv").text(0) == ["=A1", "007"]
    assert json.loads(pd.read_csv(tmp_path / "paths.csv").nodes[0]) == ["=A1", "007", "7"]
    assert at.assign(eq.network, at.read_demand(tmp_path / "pairs.csv")).pairs.equals(eq.pairs)
    with pytest.raises(InputError, match="no coordinates"):
        eq.to_geojson(tmp_path / "links.geojson")


def test_geojson(town, tmp_path):
    eq, path = at.assign(town[0].close([(7, 9)]), town[1]), tmp_path / "map.geojson"

    def features(table):
        eq.to_geojson(path, table)
        return json.loads(path.read_text(), parse_constant=pytest.fail)["features"]

    (closed,) = features(eq.links.query("tail == 7 and head == 9"))
    assert closed["geometry"]["coordinates"] == [[2.5, 3], [3.5, 3]]
    assert closed["properties"]["cost"] is None and len(features(None)) == 28
    for table in (eq.pairs, eq.paths):
        line = features(table)[0]["geometry"]["coordinates"]
        assert (line[0], line[-1]) == ([0, 3], [0, 0])
    with pytest.raises(InputError, match="row labels"):
        features(eq.links[5:].reset_index(drop=True))


def test_a_table_becomes_a_graph(town_result):
    graph = town_result.to_graph()
    assert graph.nodes[3] == {"x": 6, "y": 3} and graph.edges[1, 5, 0]["flow"] == 1850.5


def test_plots(town, town_result):
    ax = town_result.plot(ax=Figure().subplots())
    assert list(ax.collections[0].get_array()) == sorted(town_result.links.volume_capacity)
    closed = at.assign(town[0].close([(7, 9)]), town[1])
    assert len(closed.plot(base=town_result, ax=Figure().subplots()).collections) == 2
    line = town_result.plot_convergence(ax=Figure().subplots()).lines[0]
    assert line.get_ydata()[0] == town_result.history[0].gap
