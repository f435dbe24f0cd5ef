"""Who may import whom."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PLUGINS = {path.name: path for path in (ROOT / "applications").glob("aplin_*")}
PACKAGES = {"aplin": ROOT / "aplin", "aplin_datasets": ROOT / "datasets/aplin_datasets", **PLUGINS}


def imports(package):
    """Yield each file with the dotted name of everything that it imports from elsewhere."""
    for file in PACKAGES[package].rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                yield from ((file, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("package", PACKAGES)
def test_packages_use_only_what_they_may(package):
    allowed = set(PACKAGES) if package == "aplin_datasets" else {"aplin", package}
    for file, name in imports(package):
        top, *rest = name.split(".")
        if top in PACKAGES and top != package:
            assert top in allowed, f"{file} imports {name}"
            assert not any(part[0] == "_" != part[1] for part in rest), f"{file} imports {name}"
        if top == "cvxpy":
            assert "verify" in str(file.relative_to(ROOT)), f"{file} imports cvxpy"


def loaded_by(program):
    report = "import sys; print(*{name.partition('.')[0] for name in sys.modules})"
    run = subprocess.run([sys.executable, "-c", f"{program}\n{report}"], capture_output=True)
    assert run.returncode == 0, run.stderr
    return set(run.stdout.decode().splitlines()[-1].split())


def test_aplin_loads_no_heavy_library():
    heavy = {"sklearn", "pandas", "highspy", "cvxpy", "dask", "matplotlib", *PLUGINS}
    assert not heavy & loaded_by("from aplin import *")


def test_help_loads_no_numerical_library():
    loaded = loaded_by("from aplin.shell._root import main; main(['--help'])")
    assert not {"numpy", "numba", "scipy", "pandas", "networkx"} & loaded
