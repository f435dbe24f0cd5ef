import os
import signal

# Two test processes share two cores, and a BLAS that spins on both would slow them many times.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

from pathlib import Path  # noqa: E402
from typing import NamedTuple  # noqa: E402

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402
from hypothesis.internal.conjecture import providers  # noqa: E402

from aplin.shell._root import main  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws on the constants of whatever modules are loaded, and has no setting against
# it. The examples would then depend on which tests happened to run before.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_is_heard():
    """A process started in the background ignores Ctrl-C, and aplin would respect that."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(scope="session")
def data():
    """The folder of public data."""
    folder = os.environ.get("APLIN_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data: set APLIN_DATA to its folder")
    return Path(folder)


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs `aplin` with these arguments in this process."""

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return Run(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def client():
    """A client of two worker processes, on loopback only. Killed workers are started again."""
    import dask
    from distributed import Client, LocalCluster

    with (
        # By default the cluster gives a worker up for good if it is down 15 s after any death,
        # which it is when another test has just killed it again.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1 day"}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            protocol="tcp://",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
