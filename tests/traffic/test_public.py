"""The public networks: known optima, and gaps recomputed with SciPy."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import aplin_traffic as at
from aplin import InputError
from tests.traffic.referee import scipy_gap

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("name", "first_through", "objective", "options"),
    [
        ("SiouxFalls", 1, 4231335.28710744, {}),
        ("Anaheim", 39, 1286032.17109603, {}),
        ("Barcelona", 111, 1265654.92203176, {}),
        ("Chicago-Sketch", 1, 17313018.7387477, {"toll_factor": 0.02, "distance_factor": 0.04}),
        ("Berlin-Center", 866, 20817213.19861, {}),
    ],
)
def test_known_optima(tntp, name, first_through, objective, options):
    network, demand = tntp(name, **options)
    eq = at.assign(network, demand, tol=1e-12)
    assert eq.success and eq.gap <= 1e-12
    assert eq.objective == approx(objective, rel=1e-12)
    gap = scipy_gap(network, demand.to_frame(), eq.links.flow, first_through)
    assert gap == approx(eq.gap, abs=2e-14)


def test_austin(tntp):
    eq = at.assign(*tntp("Austin_sdb"), tol=1e-4)
    # The gap bounds how far the objective is above its least value.
    bound = eq.gap * (eq.pairs.demand @ eq.pairs.cost)
    assert eq.success and 0 <= eq.objective - 12950559.356528 <= bound


def test_published_flows(data, tntp):
    published = pd.read_csv(data / "tntp/SiouxFalls/SiouxFalls_flow.tntp", sep=r"\s+")
    eq = at.assign(*tntp("SiouxFalls"), tol=1e-12)
    assert eq.links.flow.to_numpy() == approx(published.iloc[:, 2].to_numpy(), rel=1e-8)


def test_braess(tntp):
    network, demand = tntp("Braess-Example")
    eq = at.assign(network, demand, tol=1e-12)
    assert list(eq.links.flow) == approx([4, 2, 2, 2, 4])
    assert list(eq.pairs.cost) == approx([92])
    closed = at.assign(network.close([(3, 4)]), demand, tol=1e-12, warm_start=eq)
    assert list(closed.pairs.cost) == approx([83])


def test_hessen(tntp):
    network, demand = tntp("Hessen-Asymmetric")
    eq = at.assign(network, demand, tol=1e-3)
    assert eq.success and network.notes == demand.notes == ()
    assert scipy_gap(network, demand.to_frame(), eq.links.flow, 246) == approx(eq.gap, rel=1e-6)


def test_munich(tntp):
    network, demand = tntp("Munich")
    notes = " ".join(network.notes)
    for assumption in ("97 links with an infinite time", "19 links with no capacity", "THRU NODE"):
        assert assumption in notes
    blank = network.links.query("tail == 1000036 and head == 113707").iloc[0]
    assert (blank.b, blank.power) == (0.15, 4)  # The empty field has not shifted the others.
    with pytest.raises(InputError, match=r"no route serves.*116 closed links"):
        at.assign(network, demand)
    eq = at.assign(network, demand, unreachable="skip", tol=1e-3)
    assert eq.success and eq.links["tail"].max() > 2e9
    assert eq.pairs.demand.sum() + eq.unassigned.demand.sum() == approx(2264377.3)


def test_chicago_reports_its_intrazonal_trips(tntp):
    eq = at.assign(*tntp("Chicago-Sketch"), tol=0.1)
    assert len(eq.pairs) == 93135 and set(eq.unassigned.reason) == {"intrazonal"}
    assert eq.pairs.demand.sum() + eq.unassigned.demand.sum() == approx(1260907.44)


def solve_gmns(folder, **options):
    return at.assign(at.read_network(folder, **options), at.read_demand(folder), tol=1e-10)


def test_gmns_folders(data):
    assert solve_gmns(data / "gmns/SiouxFalls").objective == approx(4231335.28710744)
    assert list(solve_gmns(data / "gmns/Braess").links.flow) == approx([2000] * 4)
    with pytest.raises(InputError, match=r"link.csv, line 2, column 10 \(capacity\).*missing"):
        at.read_network(data / "gmns/ASU")
    with pytest.raises(InputError, match=r"demand.csv, line 2, column 6 \(volume\).*missing"):
        at.read_demand(data / "gmns/ASU")


def test_lima(data):
    with pytest.raises(InputError, match="feet or metres"):
        at.read_network(data / "gmns/Lima-spec")
    spec = solve_gmns(data / "gmns/Lima-spec", length_unit="foot")
    other = solve_gmns(data / "gmns/Lima-path4gmns")
    assert spec.success and other.success and spec.links.link_id[0] == "1 100002"
    assert all("read as nodes" in " ".join(eq.notes) for eq in (spec, other))
    times = (eq.network.links.free_flow_time.to_numpy() for eq in (spec, other))
    assert np.allclose(*times, rtol=1e-5)


def test_omx(data, tntp):
    network, _ = tntp("SiouxFalls")
    eq = at.assign(network, at.read_demand(data / "omx/siouxfalls_demand.omx"))
    assert eq.objective == approx(4231335.28710744)
    several = data / "omx/siouxfalls_demand_mc.omx"
    with pytest.raises(InputError, match="car, motorcycle, trucks"):
        at.read_demand(several)
    assert at.read_demand(several, matrix="trucks").to_frame().demand.sum() == approx(90235.5746)
