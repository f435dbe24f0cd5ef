import warnings

import pytest

import aplin_traffic as at
from aplin_datasets import make_city, sample_path


@pytest.fixture(scope="session")
def samples():
    return sample_path("traffic/town_net.tntp").parent


@pytest.fixture(scope="session")
def town(samples):
    network = at.read_network(samples / "town_net.tntp", coordinates=samples / "town_node.tntp")
    return network, at.read_demand(samples / "town_trips.tntp")


@pytest.fixture(scope="session")
def town_result(town):
    return at.assign(*town, tol=1e-13)


@pytest.fixture(scope="session")
def city():
    return make_city(1500, 70, congestion=1.3)


@pytest.fixture(scope="session")
def tntp(data):
    """Reads a public network and its trips, by the name of their folder."""

    def read(name, **options):
        net, trips = (
            next((data / "tntp" / name).glob(f"*_{kind}.t*")) for kind in ("net", "trips")
        )
        with warnings.catch_warnings(action="ignore"):
            return at.read_network(net, **options), at.read_demand(trips)

    return read
