"""Run benchmarks: `python -m benchmarks [SUITE | SUITE:CASE ...] [--write]`."""

import argparse
import compileall
import dataclasses
import importlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .harness import Missing, Row
from .report import ROOT, table, write_report

SUITES = ("traffic", "svm", "blocklp", "minimize", "runtime")
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def cases(suite: str) -> dict:
    return importlib.import_module(f"benchmarks.{suite}").CASES


def run_here(name: str, out: Path) -> None:
    suite, case = name.split(":")
    found = []
    try:
        for item in cases(suite)[case]():
            found.append(item)
    except Missing as error:
        found.append(Row(case, None, note=f"missing {error}"))
    records = [{"kind": type(item).__name__, **dataclasses.asdict(item)} for item in found]
    out.write_text(json.dumps(records, default=lambda value: value.tolist()))


def run_apart(name: str) -> list[dict]:
    """Run a case in a new process, so that its memory and its peers' threads are its own."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "found.json"
        command = [sys.executable, "-m", "benchmarks", name, "--into", str(out)]
        if subprocess.run(command, env=os.environ | ONE_THREAD).returncode == 0:
            return json.loads(out.read_text())
    return [{"kind": "Row", **dataclasses.asdict(Row(name, None, note="the case failed"))}]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="suites or cases; all of them by default")
    parser.add_argument("--write", action="store_true", help="put these results into the docs")
    parser.add_argument("--into", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.into:
        return run_here(arguments.names[0], arguments.into)
    for folder in ("aplin", "applications", "datasets"):  # As pip does when it installs.
        compileall.compile_dir(ROOT / folder, quiet=1)
    results = {}
    for name in arguments.names or SUITES:
        for case in [name] if ":" in name else [f"{name}:{case}" for case in cases(name)]:
            print(f"\n{case}", flush=True)
            results[case] = run_apart(case)
            print("\n".join(table(results[case])), flush=True)
    if arguments.write or not arguments.names:
        write_report(results, [f"{suite}:{case}" for suite in SUITES for case in cases(suite)])


if __name__ == "__main__":
    main()
