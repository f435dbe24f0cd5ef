"""Writes the table and the plots of `docs/benchmarks.md`."""

import json
import os
import platform
from importlib import metadata
from pathlib import Path

from aplin.shell import atomic_write

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "benchmarks.md"
#: The latest results of each case, so that one case can be measured again on its own.
STORE = ROOT / "benchmarks" / "results.json"
MARK = "<!-- make bench writes everything below -->"
HEAD = [
    "| Problem | aplin | Peer | Peer's time | Result | Target | Note |",
    "| --- | ---: | --- | ---: | ---: | --- | --- |",
]
PACKAGES = (
    "aplin numba numpy scipy scikit-learn highspy clarabel aequilibrae skglm copt distributed"
)


def seconds(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def table(records: list[dict]) -> list[str]:
    lines = []
    for row in (record for record in records if record["kind"] == "Row"):
        ours, theirs = row["ours"], row["theirs"]
        result = row["result"] or (f"{theirs / ours:.3g}×" if ours and theirs else "")
        verdict = {True: ", met", False: ", **missed**", None: ""}[row["met"]]
        peer_time = "missing" if row["peer"] and theirs is None else seconds(theirs)
        cells = row["problem"], seconds(ours), row["peer"], peer_time, result
        lines.append(f"| {' | '.join((*cells, row['target'] + verdict, row['note']))} |")
    return lines


def machine() -> str:
    processor = platform.processor() or platform.machine()
    if Path("/proc/cpuinfo").exists():
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        names = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
        processor = next(names, processor)
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = [f"Python {platform.python_version()}"]
    for package in PACKAGES.split():
        try:
            versions.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            versions.append(f"{package} missing")
    hardware = f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}"
    return f"{hardware}. {', '.join(versions)}."


def plot(curves: list[dict], path: Path) -> None:
    from matplotlib import ticker
    from matplotlib.figure import Figure

    titles = list(dict.fromkeys(curve["plot"] for curve in curves))
    labels = list(dict.fromkeys(curve["label"] for curve in curves))
    columns = min(3, len(titles))
    rows = -(-len(titles) // columns)
    figure = Figure(figsize=(4.4 * columns, 3.8 * rows), layout="constrained")
    for number, title in enumerate(titles, 1):
        axes = figure.add_subplot(rows, columns, number)
        for curve in (curve for curve in curves if curve["plot"] == title):
            gaps = [max(gap, 1e-16) for gap in curve["gaps"]]
            colour = f"C{labels.index(curve['label'])}"
            axes.loglog(curve["times"], gaps, marker=".", color=colour, label=curve["label"])
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        axes.set(xlabel="seconds", ylabel="gap")
        axes.set_title(title, fontsize=9)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.22))
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=90)


def thinned(record: dict) -> dict:
    """Keep about sixty points of a long curve, evenly spaced on the logarithmic axis."""
    if record["kind"] != "Curve":
        return record
    count = len(record["times"])
    kept = sorted({*range(min(count, 20)), *(round(count ** (k / 60)) - 1 for k in range(61))})
    return record | {
        key: [float(f"{record[key][k]:.3g}") for k in kept if count] for key in ("times", "gaps")
    }


def write_report(fresh: dict[str, list[dict]], order: list[str]) -> None:
    stored = json.loads(STORE.read_text()) if STORE.exists() else {}
    known = stored.get("cases", {}) if stored.get("machine") == machine() else {}
    known |= {case: [thinned(record) for record in records] for case, records in fresh.items()}
    cases = {case: known[case] for case in order if case in known}
    lines, pictures = [machine(), "", *HEAD], []
    for suite in dict.fromkeys(case.split(":")[0] for case in cases):
        records = [r for case in cases if case.startswith(f"{suite}:") for r in cases[case]]
        lines += [f"| **{suite}** | | | | | | |", *table(records)]
        if curves := [record for record in records if record["kind"] == "Curve"]:
            plot(curves, PAGE.parent / "images" / f"gap-{suite}.png")
            pictures += ["", f"![Gap against time: {suite}](images/gap-{suite}.png)"]
    lines += ["", "## Gap against time", *pictures]
    preface = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    with atomic_write(PAGE) as file:
        file.write((preface + "\n".join([MARK, "", *lines, ""])).encode())
    with atomic_write(STORE) as file:
        file.write(json.dumps({"machine": machine(), "cases": cases}).encode())
