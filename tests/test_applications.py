"""What the engine promises, checked in every application."""

import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from joblib import Parallel, delayed

from aplin import Checkpoint, InputError
from tests.applications import APPLICATIONS

ROOT = Path(__file__).parent.parent
every = pytest.mark.parametrize("run", APPLICATIONS)


def python(program, *arguments, **how):
    return subprocess.Popen(
        [sys.executable, "-c", program, *map(str, arguments)],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        text=True,
        **how,
    )


@every
@pytest.mark.parametrize("method", ["adaptive", "full", "random"])
def test_every_method_approaches_the_same_optimum(run, method):
    best = run(tol=1e-8)
    tol = 0.1 if run.__name__ == "minimize" else 1e-2  # Its gap is absolute.
    rough = run(tol=tol, method=method)
    assert (best.status, rough.status) == ("converged", "converged")
    assert rough.objective == pytest.approx(best.objective, rel=2e-2)


@every
def test_threads_change_no_bit(run):
    alone = run()
    for n_jobs in (2, 5, -1):
        shared = run(n_jobs=n_jobs)
        assert shared.point.tobytes() == alone.point.tobytes()
        assert [stage.gap for stage in shared.history] == [stage.gap for stage in alone.history]


def test_solves_from_several_threads_at_once():
    with ThreadPoolExecutor(8) as threads:
        found = list(threads.map(lambda run: run(n_jobs=2), APPLICATIONS * 3))
    for run, answer in zip(APPLICATIONS * 3, found):
        np.testing.assert_array_equal(answer.point, run().point)


def test_solves_inside_joblib_workers():
    expected = [run().point for run in APPLICATIONS]
    found = Parallel(n_jobs=2)(delayed(run)(n_jobs=2) for run in APPLICATIONS)
    for answer, point in zip(found, expected):
        np.testing.assert_array_equal(answer.point, point)


FORKED = """
import multiprocessing
from tests.applications import APPLICATIONS
before = [run(n_jobs=2).point.tobytes() for run in APPLICATIONS]
with multiprocessing.get_context("fork").Pool(1) as pool:
    calls = [pool.apply_async(run, (), {"n_jobs": 2}) for run in APPLICATIONS]
    print(before == [call.get(timeout=120).point.tobytes() for call in calls])
"""


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_solves_after_a_fork():
    assert python(FORKED).communicate()[0] == "True\n"


@every
def test_a_cluster_gives_the_same_answer(run, client):
    here, there = run(tol=1e-8), run(tol=1e-8, client=client)
    assert there.status == "converged"
    assert there.objective == pytest.approx(here.objective, rel=1e-7)


SECOND_PROCESS = """
import sys
sys.modules["cvxpy"] = None  # As if it were not installed.
import numba.core.event
from tests.applications import APPLICATIONS
with numba.core.event.install_recorder("numba:compile") as compiled:
    print({run().status for run in APPLICATIONS})
print([event.data["dispatcher"] for _, event in compiled.buffer])
"""


def test_a_second_process_compiles_nothing_and_needs_no_cvxpy():
    for run in APPLICATIONS:
        run()
    assert python(SECOND_PROCESS).communicate()[0] == "{'converged'}\n[]\n"


@pytest.mark.filterwarnings("ignore:Interrupted")
@every
def test_ctrl_c_returns_the_point_and_saves_it(run, tmp_path):
    def press(stage):
        if stage.index == 1:
            os.kill(os.getpid(), signal.SIGINT)

    stopped = run(tol=1e-9, method="full", callback=press, checkpoint=tmp_path / "saved")
    assert stopped.status == "interrupted"
    resumed = run(tol=1e-8, checkpoint=Checkpoint(tmp_path / "saved"))
    assert (resumed.status, resumed.history[0].index) == ("converged", 1)
    assert resumed.objective == pytest.approx(run(tol=1e-8).objective, rel=1e-7)


VICTIM = """
import sys
import tests.applications
from aplin import Checkpoint
run = getattr(tests.applications, sys.argv[1])
show = lambda stage: print(stage.index, flush=True)
run(tol=0, method="full", checkpoint=Checkpoint(sys.argv[2], every=0), callback=show)
"""


@every
def test_a_killed_solve_resumes_to_the_same_optimum(run, tmp_path):
    with python(VICTIM, run.__name__, tmp_path / "saved") as child:
        for _ in range(np.random.default_rng(len(run.__name__)).integers(3, 12)):
            child.stdout.readline()
        child.kill()
    resumed = run(tol=1e-8, checkpoint=tmp_path / "saved")
    assert resumed.status == "converged"
    assert resumed.history[0].index > 0
    assert resumed.objective == pytest.approx(run(tol=1e-8).objective, rel=1e-7)


def test_a_checkpoint_serves_only_its_own_application(tmp_path):
    for owner, other in zip(APPLICATIONS, APPLICATIONS[1:] + APPLICATIONS[:1]):
        owner(checkpoint=tmp_path / owner.__name__)
        with pytest.raises(InputError, match="another problem"):
            other(checkpoint=tmp_path / owner.__name__)
