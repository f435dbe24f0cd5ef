import os
import signal

import numpy as np
import pytest

from aplin import InputError
from aplin.engine import Options, solve
from aplin.runtime import Deferred
from aplin.runtime._pool import open_pool
from tests.engine.toy import EXAMPLES, Sharing, fees, true_gap


@pytest.fixture
def cluster(client):
    """The client, with workers that can import the example even after a restart."""
    from distributed import WorkerPlugin

    folder = str(EXAMPLES)

    class FindExamples(WorkerPlugin):
        def setup(self, worker):
            import sys

            sys.path.insert(0, folder)

    client.register_plugin(FindExamples(), name="examples")
    client.wait_for_workers(2, timeout=120)
    return client


def test_the_answer_is_that_of_one_process(cluster):
    here, there = Sharing(fees(300)), Sharing(fees(300))
    solve(here, Options(tol=1e-8))
    assert solve(there, Options(tol=1e-8, client=cluster)).success
    np.testing.assert_array_equal(here.share, there.share)


def test_shards_are_spread_and_stay_where_they_are(cluster):
    def visit(shard, request):
        import os

        shard.append(request)
        return os.getpid(), len(shard)

    with open_pool([[] for _ in range(6)], None, cluster) as pool:
        rounds = [pool.map(visit, [0] * 6) for _ in range(8)]
    assert len({pid for pid, _ in rounds[0]}) == 2
    assert rounds[-1] == [(pid, 8) for pid, _ in rounds[0]]


def test_deferred_shards_are_built_on_the_workers_from_dask_objects(cluster):
    import dask

    def build(values):
        import os

        return os.getpid(), sum(values)

    lazy, held = dask.delayed(range)(4), cluster.submit(list, (5, 6))
    shards = [Deferred(build, lazy), "plain", Deferred(build, held), Deferred(build, [1])]
    with open_pool(shards, None, cluster) as pool:
        found = pool.map(lambda shard, request: shard, [None] * 4)
    assert found.pop(1) == "plain"
    assert [total for _, total in found] == [6, 11, 1]
    assert os.getpid() not in [pid for pid, _ in found]


def test_errors_of_building_and_pricing_arrive(cluster):
    with (
        open_pool([Deferred(int, "x")], None, cluster) as pool,
        pytest.raises(ValueError, match="invalid literal"),
    ):
        pool.map(lambda shard, request: shard, [0])
    with open_pool([1, 0], None, cluster) as pool, pytest.raises(ZeroDivisionError):
        pool.map(lambda shard, request: request / shard, [1, 1])


def test_a_worker_that_dies_in_its_task_costs_only_time(cluster, tmp_path):
    def die_once(shard, mark):
        import os

        if shard == 1 and not mark.exists():
            mark.touch()
            os._exit(1)
        return shard

    with open_pool([0, 1, 2, 3], None, cluster) as pool:
        assert pool.map(die_once, [tmp_path / "died"] * 4) == [0, 1, 2, 3]
    assert (tmp_path / "died").exists()


def test_a_solve_outlives_all_its_workers(cluster):
    def kill(stage):
        if stage.index == 1:
            for pid in cluster.run(os.getpid).values():
                os.kill(pid, signal.SIGKILL)

    problem = Sharing(fees(300))
    assert solve(problem, Options(tol=1e-8, client=cluster, callback=kill)).success
    assert true_gap(problem.fee, problem.share) < 1.1e-8


def test_something_else_than_a_client_is_refused():
    with pytest.raises(InputError, match=r"distributed\.Client"):
        solve(Sharing(fees()), Options(tol=1e-6, client="a scheduler"))
