"""How much of a solve divides among Dask workers, and from what size that pays.

On a cluster of one worker, a solve's time has three parts: the client's own work, a fixed cost for
each round trip (timed with an empty task), and the rest of the round trips, which divides.
"""

import contextlib
import functools
import time
import warnings

from aplin.runtime._dask import DaskPool
from aplin_datasets import make_city, make_production_lp, make_sets

from .harness import Row, best_time


def traffic(links, zones):
    from aplin_traffic import assign

    city = make_city(links, zones)
    return lambda **options: assign(*city, tol=1e-8, **options).history


def svm(sets):
    from aplin_svm import SetSVC

    data = make_sets(sets, 10, 50)
    return lambda **options: SetSVC(**options).fit(*data).history_


def lp(blocks, **settings):
    from aplin_blocklp import solve

    model = make_production_lp(blocks, 20)
    return lambda **options: solve(model, **settings, **options).history


LARGE = {
    "city of 20,000 links and 700 zones": functools.partial(traffic, 20_000, 700),
    "100,000 sets of 10 × 50": functools.partial(svm, 100_000),
    "production LP of 30,000 blocks": functools.partial(lp, 30_000),
}
ORACLE_BOUND = {
    f"production LP of {blocks:,} blocks, HiGHS oracle": functools.partial(
        lp, blocks, fast_path=False
    )
    for blocks in (100, 1000, 10_000)
}


@contextlib.contextmanager
def cluster(workers):
    from distributed import Client, LocalCluster

    warnings.filterwarnings("ignore", "Reached the iteration limit")  # The runs that warm up.
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            protocol="tcp://",
            silence_logs=40,
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def round_trips():
    """Yield a list that gains the seconds of each call of `DaskPool.map`."""
    plain, seconds = DaskPool.map, []

    def timed(*arguments):
        began = time.perf_counter()
        answers = plain(*arguments)
        seconds.append(time.perf_counter() - began)
        return answers

    DaskPool.map = timed
    try:
        yield seconds
    finally:
        DaskPool.map = plain


def empty_trip(client):
    with DaskPool([0], client) as pool:
        return best_time(lambda: pool.map(max, [0]), 50)[0]


def shares():
    problems = LARGE | dict([*ORACLE_BOUND.items()][-1:])
    with cluster(1) as client:
        fixed = empty_trip(client)
        yield Row("One empty round trip to a Dask worker", fixed)
        for name, make in problems.items():
            run = make()
            alone = best_time(run, 2, 60)[0]
            run(client=client, max_iter=2)
            with round_trips() as trips:
                total = best_time(functools.partial(run, client=client), 1)[0]
            divides = sum(trips) - fixed * len(trips)
            eight, many = (alone / (total - divides + divides / k) for k in (8, 64))
            note = f"Projection, against one process: {eight:.2g}× on 8 workers, {many:.2g}× on 64"
            result = f"{divides / total:.0%} divides"
            yield Row(f"Dask, 1 worker: {name}", total, "one process", alone, result, note=note)


def sizes():
    with cluster(2) as client:
        for name, make in (ORACLE_BOUND | LARGE).items():
            run = make()
            alone = best_time(run, 2)[0]
            run(client=client, max_iter=2)
            shared = best_time(functools.partial(run, client=client), 1)[0]
            yield Row(f"Dask, 2 workers: {name}", shared, "one process", alone)


CASES = {"dask-shares": shares, "dask-sizes": sizes}
