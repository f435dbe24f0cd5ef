import os
import threading

import pytest

from aplin.runtime import Deferred, Pool
from aplin.runtime._pool import count_threads


def test_n_jobs_has_scikit_learns_meaning():
    cores = count_threads(-1)
    assert 1 <= cores <= os.cpu_count()
    assert [count_threads(n) for n in (None, 3, -2, -(10**6))] == [1, 3, max(1, cores - 1), 1]


@pytest.mark.parametrize("n_jobs", [None, 2, 7])
def test_answers_come_in_order_and_the_first_error_wins(n_jobs):
    with Pool([*range(19), Deferred(int, "19")], n_jobs) as pool:
        assert pool.map(lambda shard, request: shard * request, [2] * 20) == [*range(0, 40, 2)]
        with pytest.raises(IndexError, match="shard 5"):
            pool.map(fail_from_five, [None] * 20)


def fail_from_five(shard, request):
    if shard >= 5:
        raise IndexError(f"shard {shard}")


def test_shards_run_at_the_same_time_and_threads_end_with_the_pool():
    together = threading.Barrier(3, timeout=30)
    with Pool(range(3), 3) as pool:
        found = pool.map(lambda *_: (together.wait(), threading.current_thread())[1], [0] * 3)
    assert [thread for thread in found if thread.is_alive()] == [threading.current_thread()]
