"""The disk cache, seen from fresh processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import aplin
from aplin.runtime import call_python, compiled, kernel, prefetch

MAIN = """
import logging
logging.basicConfig(level=logging.INFO)
from toy.outer import outer
print(outer(1))
"""


@pytest.fixture
def toy(tmp_path):
    """Runs a kernel whose callee is in another file. Returns its answer, and if it compiled."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "__init__.py").touch()
    (tmp_path / "toy" / "inner.py").write_text(
        "from aplin.runtime import jitable\n@jitable\ndef inner(x): return x + 1\n"
    )
    (tmp_path / "toy" / "outer.py").write_text(
        "from aplin.runtime import kernel\nfrom .inner import inner\n"
        "@kernel\ndef outer(x): return inner(x)\n"
    )

    def run(**variables):
        environment = os.environ | {"APLIN_CACHE": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-B", "-c", MAIN]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return int(done.stdout), "compiling" in done.stderr

    return run


def test_code_is_reused_until_any_source_or_flag_changes(toy, tmp_path):
    shutil.copytree(Path(aplin.__file__).parent, tmp_path / "aplin")
    assert toy() == (2, True)
    assert toy() == (2, False)
    inner = tmp_path / "toy" / "inner.py"
    inner.write_text(inner.read_text().replace("+ 1", "+ 5"))
    assert toy() == (6, True)
    with open(tmp_path / "aplin" / "engine" / "_cycle.py", "a") as engine:
        engine.write("# edited\n")
    assert toy() == (6, True)
    assert toy(NUMBA_BOUNDSCHECK="1") == (6, True)


def test_a_damaged_cache_is_replaced(toy, tmp_path):
    toy()
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert toy() == (2, True)
    assert toy() == (2, False)


def test_works_where_no_cache_can_be_written(toy, tmp_path):
    (tmp_path / "file").touch()
    assert toy(APLIN_CACHE=str(tmp_path / "file" / "cache")) == (2, True)


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_is_not_used(toy, tmp_path):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache").chmod(0o777)
    assert toy() == (2, True)
    assert not list((tmp_path / "cache").iterdir())


@compiled
class WithMethod(NamedTuple):
    values: np.ndarray

    def size_of(self):
        prefetch(self.values, 10**9)
        return len(self.values)


class WithField(NamedTuple):
    size_of: int


@kernel
def use_both(first, second, address):
    return call_python(address, first.size_of() + second.size_of)


def test_a_method_hides_no_field_and_python_can_be_called_back():
    def invert(number):
        return 84 // number

    assert use_both(WithMethod(np.ones(3)), WithField(4), id(invert)) == 12
    with pytest.raises(ZeroDivisionError):
        use_both(WithMethod(np.ones(3)), WithField(-3), id(invert))
