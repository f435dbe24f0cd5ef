import io
import socket
import sys

import pytest

import aplin
from aplin.shell import _command
from aplin_datasets import sample_path

TRAFFIC = "traffic", sample_path("traffic/town_net.tntp"), sample_path("traffic/town_trips.tntp")
LP = "lp", sample_path("lp/plants.mps"), "--dec", sample_path("lp/plants.dec")
both = pytest.mark.parametrize("command", [TRAFFIC, LP], ids=["traffic", "lp"])


def test_help_lists_every_command(cli):
    run = cli("--help")
    assert (run.code, run.err) == (0, "")
    assert all(name in run.out for name in "traffic svm lp paper demo data compile".split())


def test_version(cli):
    assert cli("--version").out == f"aplin {aplin.__version__}\n"


def test_demo_prints_three_certified_answers(cli):
    run = cli("demo")
    gaps = [float(line.split()[-1]) for line in run.out.splitlines() if "converged" in line]
    assert run.code == 0
    assert len(gaps) == 3
    assert max(gaps) <= 1e-6


@both
def test_exit_status_tells_converged_from_not(cli, command):
    assert cli(*command).code == 0
    assert cli(*command, "--max-iter", 0).code == 1


@both
@pytest.mark.parametrize(
    "bad", [("--tol", -1), ("--method", "x"), ("--n-jobs", 0), ("--checkpoint", "no/folder/x")]
)
def test_a_bad_option_gives_one_line_and_status_2(cli, command, bad):
    run = cli(*command, *bad)
    assert run.code == 2
    assert run.err.startswith("aplin: error: ")
    assert run.err.count("\n") == 1


@pytest.mark.parametrize("command", [("traffic", "none", "none"), ("lp", "none")])
def test_a_missing_file_gives_one_line_and_status_2(cli, command):
    assert cli(*command) == (2, "", "aplin: error: none does not exist: check the path\n")


@both
def test_a_checkpoint_is_resumed(cli, command, tmp_path):
    saving = "--checkpoint", tmp_path / "run.ckpt", "--verbose"
    assert cli(*command, *saving, "--max-iter", 1).code == 1
    run = cli(*command, *saving)
    lines = run.err.splitlines()
    head = next(k for k, line in enumerate(lines) if line.split()[0] == "stage")
    assert (run.code, lines[head + 1].split()[0]) == (0, "1")


@both
def test_scheduler_prices_on_a_cluster(cli, command, client):
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert cli(*command, "--scheduler", client.scheduler.address).code == 0
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before


def test_a_scheduler_that_does_not_answer(cli, monkeypatch):
    monkeypatch.setattr(_command, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:  # Ours, and bound but not listening.
        deaf.bind(("127.0.0.1", 0))
        run = cli(*TRAFFIC, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert run.code == 2
    assert "no Dask scheduler answers" in run.err


def test_a_terminal_shows_the_gap_unless_quiet(cli, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    for flags, shown in (((), True), (("--quiet",), False)):
        monkeypatch.setattr(sys, "stderr", terminal := Terminal())
        assert cli(*TRAFFIC, *flags).code == 0
        assert ("stage 0  gap" in terminal.getvalue()) == shown


def test_compile_refuses_an_unknown_part(cli):
    run = cli("compile", "nothing")
    assert run.code == 2
    assert "traffic" in run.err
