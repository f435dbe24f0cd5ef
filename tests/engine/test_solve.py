import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aplin
from aplin.engine import STUCK, Options, Pricing, solve
from tests.engine.toy import EXAMPLES, PlainSharing, Sharing, fees, true_gap

METHODS = ["corrective", "adaptive", "full", "random"]


@pytest.mark.kernels
@pytest.mark.parametrize("method", METHODS)
@given(clients=st.integers(1, 90), servers=st.integers(1, 5), seed=st.integers(0, 99))
def test_the_reported_gap_is_the_true_one(method, clients, servers, seed):
    problem = Sharing(fees(clients, servers, seed))
    tol = 0.3 if method == "full" else 1e-8
    result = solve(problem, Options(tol=tol, method=method))
    assert (result.status, result.success) == ("converged", True)
    assert result.gap == pytest.approx(true_gap(problem.fee, problem.share), abs=1e-11)
    assert result.history[-1].gap == result.gap <= tol


@pytest.mark.parametrize("method", ["corrective", "adaptive", "random"])
def test_compiled_and_plain_python_take_the_same_steps(method):
    compiled, plain = Sharing(fees(40)), PlainSharing(fees(40))
    options = Options(tol=1e-6, method=method, random_state=3)
    first, second = solve(compiled, options), solve(plain, options)
    assert (first.nit, first.n_oracle) == (second.nit, second.n_oracle)
    np.testing.assert_array_equal(compiled.share, plain.share)


def test_the_seed_decides_the_order():
    def point(seed):
        problem = Sharing(fees())
        solve(problem, Options(tol=1e-3, method="random", random_state=seed))
        return problem.share.tobytes()

    assert point(None) == point(None)
    assert point(1) == point(1) != point(2)
    assert point(np.random.default_rng(5)) == point(np.random.default_rng(5))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iter": 1}, "max_iter"),
        ({"max_steps": 7}, "max_iter"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_a_limit_warns_and_returns_the_true_gap(method, limit, status):
    problem = Sharing(fees())
    with pytest.warns(aplin.ConvergenceWarning, match="limit") as caught:
        result = solve(problem, Options(tol=1e-12, method=method, **limit))
    assert caught[0].filename == __file__
    assert (result.status, result.success) == (status, False)
    assert result.gap == pytest.approx(true_gap(problem.fee, problem.share))
    assert result.nit == limit.get("max_steps", result.nit)


def test_only_true_from_the_callback_stops():
    assert solve(Sharing(fees()), Options(tol=1e-6, callback=lambda stage: 1)).success
    stop = Options(tol=1e-12, callback=lambda stage: stage.index == 2)
    result = solve(Sharing(fees()), stop, warning=None)
    assert (result.status, len(result.history)) == ("interrupted", 3)


def test_an_unreachable_tolerance_stalls_and_does_not_spin():
    class Floored(Sharing):
        stall_hint = "Look at the floor."

        def price(self, pool):
            found = super().price(pool)
            gap = abs(found.gap) + 1e-9
            return Pricing(gap=gap, objective=found.objective, block_gaps=found.block_gaps)

    result = solve(Floored(fees()), Options(tol=1e-12), warning=None)
    assert result.status == "stalled"
    assert result.message.endswith("Look at the floor.")
    assert len(result.history) < 200


@pytest.mark.parametrize(
    ("found", "status"),
    [
        ({"gap": np.nan, "objective": 0.0}, "stalled"),
        ({"gap": 0.0, "objective": np.nan}, "stalled"),
        ({"gap": 0.0, "objective": 0.0, "verdict": "infeasible"}, "infeasible"),
        ({"gap": np.inf, "objective": 0.0, "verdict": "unbounded"}, "unbounded"),
    ],
)
def test_nan_or_a_verdict_is_never_success(found, status):
    class Broken(Sharing):
        def price(self, pool):
            return Pricing(block_gaps=np.zeros(1), **found)

    result = solve(Broken(fees()), Options(tol=1.0), warning=None)
    assert (result.status, result.success) == (status, False)


def test_correction_is_for_the_default_method_and_multipliers_for_all():
    class Hooked(Sharing):
        def correct(self, pricing, expired):
            calls.append("correct")
            return False

        def update_multipliers(self, pricing):
            calls.append("update")
            return False

    for method in METHODS:
        calls = []
        solve(Hooked(fees()), Options(tol=0, method=method, max_iter=1), warning=None)
        assert calls == (["correct", "update"] if method == "corrective" else ["update"])


def test_an_error_in_a_step_arrives_and_ctrl_c_is_restored():
    class Failing(Sharing):
        def oracle_blocks(self):
            return self

        def gap(self, block):
            return 1e9

        def step(self, block):
            return STUCK // 0

    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(ZeroDivisionError):
        solve(Failing(fees()), Options(tol=0))
    assert signal.getsignal(signal.SIGINT) is before


def test_ctrl_c_ends_a_compiled_cycle_that_would_never_end(tmp_path):
    (tmp_path / "spin.py").write_text(
        "import signal\n"
        "from typing import NamedTuple\n"
        "import numpy as np\n"
        "from aplin.engine import *\n"
        "from aplin.runtime import compiled\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "@compiled\n"
        "class Spin(NamedTuple):\n"
        "    count: np.ndarray\n"
        "    def gap(self, block): return 1.0\n"
        "    def step(self, block):\n"
        "        self.count[0] += 1\n"
        "        if self.count[0] == 1000: print('spinning')\n"
        "        return MOVED\n"
        "class Endless(Problem):\n"
        "    count = np.zeros(1)\n"
        "    step_all = oracle_blocks = None\n"
        "    def price(self, pool):\n"
        "        return Pricing(gap=1 / (1 + self.count[0]), objective=0, block_gaps=np.ones(3))\n"
        "    def plan(self, pricing): return Plan(blocks=Spin(self.count), sweeps=1e17)\n"
        "result = solve(Endless(), Options(tol=0), warning=None)\n"
        "print(result.status, result.gap == 1 / (1 + result.nit))\n"
    )
    command = [sys.executable, "-u", tmp_path / "spin.py"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "spinning\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=30)[0] == "interrupted True\n"
        finally:
            child.kill()


def test_verbose_prints_stages_to_standard_error(capsys):
    result = solve(Sharing(fees()), Options(tol=1e-6, verbose=True))
    out, err = capsys.readouterr()
    assert out == ""
    assert len(err.splitlines()) == len(result.history) + 2


@pytest.mark.parametrize(
    "bad",
    [
        {"tol": -1},
        {"tol": float("nan")},
        {"tol": "1e-6"},
        {"method": "newton"},
        {"max_iter": 2.5},
        {"time_limit": -1},
        {"n_jobs": 0},
        {"callback": 3},
        {"random_state": "seed"},
        {"threshold": 0.5},
        {"order": "backwards"},
        {"checkpoint": 3},
    ],
    ids=str,
)
def test_a_bad_option_is_named(bad):
    with pytest.raises(aplin.InputError, match=next(iter(bad))):
        Options(**{"tol": 1e-6} | bad)


def test_the_example_runs_as_a_script():
    run = subprocess.run([sys.executable, EXAMPLES / "shares.py"], capture_output=True, text=True)
    assert run.stdout.startswith("Converged"), run.stderr
