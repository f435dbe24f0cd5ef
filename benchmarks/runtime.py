"""Start-up, Ctrl-C and Dask."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import aplin
from aplin_datasets import sample_path

from .harness import Row, best_time, data_folder
from .runtime_dask import CASES as DASK_CASES
from .runtime_dask import LARGE

FIRST_RUNS = {
    "aplin traffic": [
        "traffic",
        *map(sample_path, ("traffic/town_net.tntp", "traffic/town_trips.tntp")),
    ],
    "aplin svm fit": ["svm", "fit", sample_path("svm/sets.csv"), "--out", "model"],
    "aplin lp": ["lp", sample_path("lp/plants.mps")],
}
MINIMIZE = (
    "import aplin, numpy as np;"
    "aplin.minimize(aplin.Quadratic(np.eye(20) + 1, np.arange(20) / 20), [aplin.Simplex(5)] * 4)"
)


def process(*arguments, **how):
    """Return a function that runs Python with these arguments, as a whole process."""
    command = [sys.executable, *map(str, arguments)]
    return lambda: subprocess.run(command, check=True, capture_output=True, text=True, **how)


def within(problem, seconds, limit, note=""):
    return Row(problem, seconds, target=f"< {limit:g} s", met=seconds < limit, note=note)


def sioux_falls():
    folder = data_folder() / "tntp" / "SiouxFalls"
    return (
        "-m",
        "aplin",
        "traffic",
        folder / "SiouxFalls_net.tntp",
        folder / "SiouxFalls_trips.tntp",
    )


def warm_start():
    yield within("`aplin --help`", best_time(process("-m", "aplin", "--help"), 5)[0], 0.5)
    run = process(*sioux_falls())
    run()
    yield within("`aplin traffic` on SiouxFalls, whole process", best_time(run, 5)[0], 2)


def first_run():
    runs = {f"`{name}`": ("-m", "aplin", *arguments) for name, arguments in FIRST_RUNS.items()}
    runs |= {"`minimize`": ("-c", MINIMIZE), "`aplin compile`": ("-m", "aplin", "compile")}
    for name, arguments in runs.items():
        with tempfile.TemporaryDirectory() as folder:
            run = process(*arguments, cwd=folder, env=os.environ | {"APLIN_CACHE": folder})
            seconds = best_time(run, 1)[0]
        problem = f"{name} with an empty cache"
        yield Row(problem, seconds) if "compile" in name else within(problem, seconds, 20)


def read_only():
    """A copy of the packages without write permission. Root ignores that, so changes are listed."""
    import aplin_traffic

    with tempfile.TemporaryDirectory() as folder:
        for package in (aplin, aplin_traffic):
            shutil.copytree(Path(package.__file__).parent, Path(folder) / package.__name__)
        before = sorted(Path(folder).rglob("*"))
        subprocess.run(["chmod", "-R", "a-w", folder], check=True)
        run = process("-B", *sioux_falls(), cwd=folder)
        run()
        seconds, done = best_time(run)
        clean = before == sorted(Path(folder).rglob("*")) and "compiling" not in done.stderr
        subprocess.run(["chmod", "-R", "u+w", folder], check=True)
    note = "nothing written there, nothing compiled" if clean else "it wrote or compiled"
    yield Row("SiouxFalls from a read-only installation", seconds, note=note)


def ctrl_c():
    """The longest wait from the signal to the result, at three moments of a long solve."""
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name, make in LARGE.items():
        run = make()
        history = run()
        waits = []
        for share in (0.2, 0.4, 0.6):
            pressed = []

            def press(pressed=pressed):
                pressed.append(time.perf_counter())
                os.kill(os.getpid(), signal.SIGINT)

            timer = threading.Timer(share * (history[-1].time - history[0].time), press)
            run(callback=lambda stage, timer=timer: timer.ident or timer.start())
            waits.append(time.perf_counter() - pressed[0])
        yield Row(f"Ctrl-C to result: {name}", max(waits), target="about 1 s", met=max(waits) < 1.5)


CASES = {"warm-start": warm_start, "first-run": first_run, "read-only": read_only, "ctrl-c": ctrl_c}
CASES |= DASK_CASES
