"""Traffic: against tap-b, AequilibraE and SciPy's Dijkstra; and at scale."""

import tempfile
from functools import partial
from pathlib import Path

import aplin_traffic as at
from aplin import GapThreshold
from aplin_datasets import make_city

from .harness import Curve, Missing, Row, best_time, curve, one_and_two_threads, peak_bytes, versus
from .traffic_peers import Instance, aequilibrae, tap_b, tntp_files

#: tap-b is stopped at its first message after this many seconds.
TAP_B_LIMIT = 20.0
PASSES = {"Barcelona": 6, "Chicago-Sketch": 6}


def _against(name, instance, tol, ours, peer, run_peer, at_least):
    problem = f"{name} to {tol:g}"
    try:
        run = run_peer(instance, tol)
    except Missing:
        yield versus(problem, ours, peer, None, at_least)
        return
    if run.flow is None:
        note = "stopped unfinished, so the ratio is a lower bound"
    else:
        note = f"its flows have gap {instance.gap(run.flow):.1e} by SciPy"
        note += ", as written to 6 decimals" * (peer == "tap-b")
    yield versus(problem, ours, peer, run.seconds, at_least, note)
    if run.times:
        yield Curve(name, peer, run.times, run.gaps)


def peers(name):
    instance = Instance(name)
    ours, eq = instance.solve(1e-12)
    gap, one_pass = instance.gap(eq.links.flow), instance.dijkstra_pass(eq.links.flow)
    most = PASSES.get(name)
    yield Row(
        f"{name} to 1e-12",
        ours,
        "one pass of SciPy's Dijkstra",
        one_pass,
        result=f"{ours / one_pass:.2g} passes",
        target=f"≤ {most} passes" if most else "",
        met=(gap < 1.01e-12 and ours <= most * one_pass) if most else None,
        note=f"gap {gap:.1e} by SciPy",
    )
    yield curve(name, "aplin", eq.history)
    yield from _against(name, instance, 1e-12, ours, "tap-b", partial(tap_b, limit=TAP_B_LIMIT), 10)
    rough, _ = instance.solve(1e-4)
    yield from _against(name, instance, 1e-4, rough, "AequilibraE (bfw)", aequilibrae, 15)
    without, _ = instance.solve(1e-12, threshold=GapThreshold(0.0))
    yield versus(f"{name} to 1e-12", ours, "aplin without the threshold", without)


def elastic():
    instance = Instance("Chicago-Sketch")
    fixed, eq = instance.solve(1e-10)
    demand = eq.elastic_demand(-0.5)
    for label, trips in (("", demand), (" and 20% more trips", demand.scaled(1.2))):
        seconds, eq = instance.solve(1e-10, trips)
        yield Row(
            f"Chicago-Sketch with elasticity −0.5{label}, to 1e-10",
            seconds,
            "aplin with fixed demand",
            fixed,
            result=f"{seconds / fixed:.1f}× the time",
            target="≤ 6× the time",
            met=eq.success and seconds <= 6 * fixed,
        )


def hessen():
    instance = Instance("Hessen-Asymmetric")
    seconds, eq = instance.solve(1e-8)
    gap = instance.gap(eq.links.flow)
    result = f"gap {gap:.1e} by SciPy"
    yield Row("Hessen to 1e-8", seconds, result=result, target="converges", met=gap <= 1e-8)
    without, other = instance.solve(1e-8, threshold=GapThreshold(0.0), time_limit=20)
    note = "" if other.success else f"stopped at gap {other.gap:.1e}"
    yield versus("Hessen to 1e-8", seconds, "aplin without the threshold", without, note=note)


def austin():
    at.assign(*make_city())
    Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak of compiling or loading.
    before = peak_bytes()
    net, trips = tntp_files("Austin_sdb")
    network, demand = at.read_network(net), at.read_demand(trips)
    seconds, eq = best_time(lambda: at.assign(network, demand, tol=1e-12), 1)
    per_pair = (peak_bytes() - before) / len(demand)
    yield Row(
        "Austin to 1e-12",
        seconds,
        result=f"{per_pair:.0f} bytes a pair",
        target="≤ 1 kB a pair",
        met=eq.success and per_pair <= 1000,
        note="the process's peak above that after a small solve, reading included",
    )


def cities():
    at.assign(*make_city())
    found = []
    for size in ((4000, 570, 200_000), (40_000, 1800, 2_000_000)):
        city = make_city(*size)
        seconds, eq = best_time(partial(at.assign, *city, tol=1e-8), 1)
        found.append(seconds)
    yield Row(
        "A city of 40,000 links, 1,800 zones and 2 million pairs to 1e-8",
        seconds,
        result=f"{peak_bytes() / 1e9:.1f} GB",
        target="< 4 GB",
        met=eq.success and peak_bytes() < 4e9,
    )
    yield Row(
        "The same city",
        seconds,
        "a tenth of the links and pairs",
        found[0],
        result=f"{seconds / found[0]:.0f}× the time",
        note="ten times the paths, each three times as long",
    )


def threads():
    net, trips = tntp_files("Berlin-Center")
    berlin = at.read_network(net), at.read_demand(trips)
    one, two = one_and_two_threads(lambda n: at.assign(*berlin, tol=1e-12, n_jobs=n))
    yield versus("Berlin-Center to 1e-12, n_jobs=2", two, "n_jobs=1", one, 1.6)
    city = make_city(20_000, 900)
    one, two = one_and_two_threads(lambda n: at.assign(*city, n_jobs=n))
    yield versus("A city of 20,000 links and 900 zones to 1e-8, n_jobs=2", two, "n_jobs=1", one)


def _write_tntp(folder: Path, network, demand) -> None:
    columns = ["tail", "head", "capacity", "length", "free_flow_time", "b", "power"]
    zones = len(network.zones)
    header = f"<NUMBER OF ZONES> {zones}\n<FIRST THRU NODE> {zones + 1}\n<END OF METADATA>\n"
    rows = network.links[columns].to_csv(sep="\t", header=False, index=False)
    (folder / "net").write_text(header + rows)
    blocks = (
        f"Origin {origin}\n" + "".join(map("{} : {:.4f};\n".format, to.destination, to.demand))
        for origin, to in demand.to_frame().groupby("origin")
    )
    (folder / "trips").write_text(header + "".join(blocks))


def reading():
    found = []
    for size in ((4000, 400, 100_000), (40_000, 1200, 1_000_000)):
        with tempfile.TemporaryDirectory() as name:
            _write_tntp(folder := Path(name), *make_city(*size))
            readers = (
                partial(at.read_network, folder / "net"),
                partial(at.read_demand, folder / "trips"),
            )
            found.append(sum(best_time(reader)[0] for reader in readers))
    ratio = found[1] / found[0]
    yield Row(
        "Reading TNTP: 40,000 links and a million pairs",
        found[1],
        "a tenth of that",
        found[0],
        result=f"{ratio:.0f}× the time",
        target="≤ 15× the time",
        met=ratio <= 15,
    )


CASES = {
    "barcelona": partial(peers, "Barcelona"),
    "chicago": partial(peers, "Chicago-Sketch"),
    "berlin": partial(peers, "Berlin-Center"),
    "elastic": elastic,
    "hessen": hessen,
    "austin": austin,
    "cities": cities,
    "threads": threads,
    "reading": reading,
}
