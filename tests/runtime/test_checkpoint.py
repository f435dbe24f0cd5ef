import json
import os
import shutil
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aplin import Checkpoint, InputError
from aplin.engine import Options, solve
from aplin.shell import read_archive, write_archive
from tests.engine.toy import EXAMPLES, Sharing, fees, true_gap

FORMATS = Path(__file__).parent / "formats"


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "run.ckpt"
    solve(Sharing(fees()), Options(tol=0, max_iter=2, checkpoint=path), warning=None)
    return path


def resume(path, problem=None):
    return solve(problem or Sharing(fees()), Options(tol=1e-9, checkpoint=path))


def edit_header(path, **changes):
    header, arrays = read_archive(path, "aplin checkpoint", 1)
    header |= changes
    write_archive(path, header["kind"], header["version"], header, arrays)


def test_a_resumed_solve_goes_on_as_if_never_stopped(saved):
    whole, resumed = Sharing(fees()), Sharing(fees())
    expected, found = solve(whole, Options(tol=1e-9)), resume(saved, resumed)
    assert found.history[0].index == 2
    assert found.nit == expected.nit
    np.testing.assert_array_equal(whole.share, resumed.share)
    assert len(resume(saved).history) == 1


def test_an_interrupted_solve_is_saved_whatever_the_interval(tmp_path):
    checkpoint = Checkpoint(tmp_path / "run.ckpt", every=1e6)
    options = Options(tol=0, checkpoint=checkpoint, callback=lambda stage: stage.index == 1)
    stopped = solve(Sharing(fees()), options, warning=None)
    assert resume(checkpoint).history[0].gap == stopped.gap


def test_the_file_holds_no_pickle(saved):
    with np.load(saved, allow_pickle=False) as content:
        assert content["share"].shape == (200, 6)
        assert json.loads(content["header.json"])["version"] == 1


def test_version_1_opens(tmp_path):
    path = shutil.copy(FORMATS / "checkpoint-1.ckpt", tmp_path)
    problem = Sharing(np.arange(24.0).reshape(8, 3) % 5)
    result = resume(path, problem)
    assert (result.history[0].index, result.history[0].nit) == (1, 3)
    assert true_gap(problem.fee, problem.share) < 1.1e-9


def test_another_problems_file_is_refused_and_kept(saved):
    before = saved.read_bytes()
    with pytest.raises(InputError, match=r"run\.ckpt is the checkpoint of another problem"):
        resume(saved, Sharing(fees(seed=1)))
    assert saved.read_bytes() == before


@pytest.mark.parametrize("field", ["version", "state_version"])
def test_a_newer_version_is_refused(saved, field):
    edit_header(saved, **{field: 2})
    with pytest.raises(InputError, match=r"run\.ckpt .* newer version.*upgrade"):
        resume(saved)


@pytest.mark.parametrize(
    "progress", [None, {"seed": "x"}, {"seed": 0, "stages": -1}, {"seed": 0, "threshold": "low"}]
)
def test_a_damaged_header_is_refused(saved, progress):
    edit_header(saved, progress=progress)
    with pytest.raises(InputError, match=r"run\.ckpt holds a damaged state"):
        resume(saved)


@given(share=st.floats(0, 0.999))
def test_a_truncated_file_is_refused(saved, share):
    cut = saved.with_name("cut.ckpt")
    cut.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(InputError, match=r"cut\.ckpt is truncated"):
        resume(cut)


@given(share=st.floats(0, 0.999), bit=st.integers(0, 7))
def test_a_flipped_bit_is_refused_or_harmless(saved, share, bit):
    content = bytearray(saved.read_bytes())
    content[int(share * len(content))] ^= 1 << bit
    saved.with_name("flip.ckpt").write_bytes(content)
    try:
        header, arrays = read_archive(saved.with_name("flip.ckpt"), "aplin checkpoint", 1)
    except InputError:
        return
    expected = read_archive(saved, "aplin checkpoint", 1)
    assert header == expected[0]
    np.testing.assert_array_equal(arrays["share"], expected[1]["share"])


def test_an_array_that_claims_to_be_huge_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "huge", "w") as archive:
        archive.writestr("header.json", '{"kind": "k", "version": 1}')
        with archive.open("x.npy", "w") as member:
            claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
            np.lib.format.write_array_header_1_0(member, claim)
    with pytest.raises(InputError, match="size that it claims"):
        read_archive(tmp_path / "huge", "k", 1)


def test_a_failed_write_leaves_the_earlier_checkpoint_whole(saved, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert resume(saved).success
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_missing_folder_is_refused_before_solving(tmp_path):
    with pytest.raises(InputError, match="folder does not exist"):
        resume(tmp_path / "nowhere" / "run.ckpt")


VICTIM = """
import sys
import numpy as np
sys.path.insert(0, sys.argv[1])
from shares import Sharing
from aplin import Checkpoint
from aplin.engine import Options, solve

def announce(stage):
    print(stage.index, flush=True)

fee = np.random.default_rng(0).uniform(0, 200, (2000, 6))
checkpoint = Checkpoint(sys.argv[2], every=0)
solve(Sharing(fee), Options(tol=1e-8, check_every=3, checkpoint=checkpoint, callback=announce))
"""


def test_a_solve_killed_at_random_moments_resumes_to_the_same_optimum(tmp_path):
    path, starts = tmp_path / "run.ckpt", []
    for delay in np.random.default_rng(0).uniform(0, 0.05, 4):
        command = [sys.executable, "-c", VICTIM, EXAMPLES, path]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
            stages = [int(child.stdout.readline()) for _ in range(3)]
            time.sleep(delay)
            child.kill()
        starts.append(stages[0])
    assert (np.diff(starts) > 0).all()
    resumed, whole = Sharing(fees(2000)), Sharing(fees(2000))
    assert solve(resumed, Options(tol=1e-8, checkpoint=path)).history[0].index > starts[-1]
    solve(whole, Options(tol=1e-8))
    np.testing.assert_allclose(resumed.load, whole.load, atol=1e-3)
    assert true_gap(resumed.fee, resumed.share) < 1.1e-8
