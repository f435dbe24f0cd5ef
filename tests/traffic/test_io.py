"""Files: each format, as people save it, damaged, and absurd."""

import gzip
import random
import re
import shutil
import subprocess
import sys

import h5py
import pandas as pd
import pytest
from pytest import approx

import aplin_traffic as at
from aplin import InputError

TABLES = ["town_links.csv", "town_demand.csv", "town_matrix.csv"]
TNTP = ["town_net.tntp", "town_trips.tntp"]


def read(path):
    if re.search("net|link", path.name):
        return at.read_network(path).links
    return at.read_demand(path).to_frame()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("network", "demand"),
    [
        ("town_links.csv", "town_demand.csv"),
        ("town_net.tntp", "town_matrix.csv"),
        ("town_net.tntp", "town.omx"),
        ("town_gmns", "town_gmns"),
    ],
)
def test_all_formats_agree(samples, town_result, network, demand):
    eq = at.assign(at.read_network(samples / network), at.read_demand(samples / demand), tol=1e-13)
    assert list(eq.links.flow) == approx(list(town_result.links.flow), rel=1e-4)


def commas(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text)


ANY_TEXT = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "upper case": lambda text: text.upper().replace("NO_LORRIES", "no_lorries").encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n").encode(),
    "title": lambda text: ("Our town\n\n" + text).encode(),
}
SAVED = [(name, kind, change) for name in TABLES + TNTP for kind, change in ANY_TEXT.items()]
SAVED += [(n, "semicolons", lambda text: commas(text.replace(",", ";")).encode()) for n in TABLES]
SAVED += [(n, "tabs", lambda text: text.replace(",", "\t").encode()) for n in TABLES]
SAVED += [(n, "decimal commas", lambda text: commas(text).encode()) for n in TNTP]
SAVED += [(n, "spaces", lambda text: text.replace("\t", "   ").encode()) for n in TNTP]


@pytest.mark.parametrize(("name", "kind", "change"), SAVED, ids=[f"{n} {k}" for n, k, _ in SAVED])
def test_files_as_people_save_them(samples, tmp_path, name, kind, change):
    (tmp_path / name).write_bytes(change((samples / name).read_text()))
    assert read(tmp_path / name).equals(read(samples / name))


def test_ids_stay_as_typed_and_match_across_files(tmp_path):
    text = "From;To;Free flow time;Capacity\n007;7;1;9\n7;8;2;9\n8;Köln;4;9\n"
    (tmp_path / "links.csv").write_text(text, encoding="cp1252")
    (tmp_path / "trips.csv").write_text("origin,destination,trips\n7,8,0\n")
    with pytest.warns(UnicodeWarning):
        network = at.read_network(tmp_path / "links.csv")
    eq = at.assign(network, at.read_demand(tmp_path / "trips.csv"))
    assert eq.pairs.values.tolist() == [["7", "8", 0, 2]]
    assert at.assign(network, {("007", "Köln"): 0}).pairs.cost[0] == 7


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("town_net.tntp", "\t1200\t", "\t12x0\t", r"line 17, column 3 \(capacity\): '12x0'"),
        ("town_net.tntp", "\t1200\t", "\t-1200\t", r"line 17, column 3 \(capacity\)"),
        ("town_net.tntp", "\t1200\t", "\t\t", "line 17, column 3.*missing"),
        ("town_net.tntp", "\t1200\t", "\t1,200\t", "line 17.*decimal mark"),
        ("town_net.tntp", "LINKS> 28", "LINKS> 29", "line 4: the header promises 29 links"),
        ("town_net.tntp", "NODE> 5", "NODE> five", "line 3"),
        ("town_trips.tntp", "300;", "-300;", "line 6, column 9: -300 trips"),
        ("town_trips.tntp", "300;", "nan;", "line 6, column 9"),
        ("town_trips.tntp", "2 : 300", "2 300", "line 6, column 7"),
        ("town_links.csv", "1200", "many", r"line 10, column 4 \(capacity\)"),
        ("town_demand.csv", "300", "", r"line 2, column 3 \(demand\).*missing"),
        ("town_matrix.csv", "250", "-250", "line 3, column 2"),
        ("town_matrix.csv", "\n2,", "\n1,", "zone 1 twice"),
    ],
)
def test_errors_give_the_place(samples, tmp_path, name, old, new, message):
    (tmp_path / name).write_text((samples / name).read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path / name)


def test_gmns_as_pandas_saves_it(samples, tmp_path):
    shutil.copytree(samples / "town_gmns", tmp_path, dirs_exist_ok=True)
    nodes = pd.read_csv(tmp_path / "node.csv")
    nodes[:-1].to_csv(tmp_path / "node.csv", index=False)
    assert "1.0,centroid" in (tmp_path / "node.csv").read_text()
    with pytest.warns(UserWarning, match="lacks 12"):
        assert at.read_network(tmp_path).zones == [1, 2, 3, 4]


def test_missing_and_swapped_files(samples):
    for reader, other in ((at.read_network, "town_trips.tntp"), (at.read_demand, "town_net.tntp")):
        for path in (samples / "nothing", samples, samples / other, None):
            with pytest.raises(InputError):
                reader(path)


def test_headers_are_heeded(samples, tmp_path):
    text = (samples / "town_net.tntp").read_text()
    (tmp_path / "net").write_text("<TOLL FACTOR> 0.5\n<DISTANCE FACTOR> 2\n" + text)
    network = at.read_network(tmp_path / "net", distance_factor=0)
    assert (network.toll_factor, network.distance_factor, network.zones) == (0.5, 0, [1, 2, 3, 4])
    (tmp_path / "trips").write_text((samples / "town_trips.tntp").read_text().split("Origin 4")[0])
    with pytest.warns(UserWarning, match="5,300.75 trips, but they sum to 4,450.75"):
        at.read_demand(tmp_path / "trips")


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::UnicodeWarning")
@pytest.mark.parametrize(
    "name", [*TNTP, *TABLES, "town_turns.csv", "town_gmns/link.csv", "town_gmns/node.csv"]
)
def test_fuzz(samples, town, tmp_path, name):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    rng, path, clean = random.Random(name), tmp_path / name, (samples / name).read_bytes()
    bits = [
        b"",
        b"\n",
        b"\t",
        b",",
        b";",
        b":",
        b'"',
        b"-",
        b"1e999",
        b"nan",
        b"\xff",
        b"<",
        b"0",
        b" ",
        b"9" * 30,
    ]
    outcomes = set()
    for _ in range(40):
        content = clean
        for _ in range(rng.choice([1, 1, 3])):
            where = rng.randrange(len(content) + 1)
            content = (
                content[:where] + rng.choice(bits) + content[where + rng.choice([0, 1, 9, 400]) :]
            )
        path.write_bytes(content)
        try:
            if "turns" in name:
                problem = at.read_network(samples / "town_net.tntp", turns=path), town[1]
            elif re.search("net|link|node", name):
                problem = at.read_network(path.parent if "gmns" in name else path), town[1]
            else:
                problem = town[0], at.read_demand(path)
            outcomes.add(at.assign(*problem, tol=1e-2, max_iter=5).status)
        except InputError:
            outcomes.add("refused")
    assert {"converged", "refused"} <= outcomes


@pytest.mark.skipif(sys.platform != "linux", reason="needs a memory cap")
def test_absurd_sizes_are_refused_under_a_memory_cap(samples, tmp_path):
    text = (samples / "town_net.tntp").read_text()
    for tag in ("ZONES", "NODES", "LINKS"):
        (tmp_path / tag).write_text(re.sub(rf"{tag}> \d+", f"{tag}> {10**12}", text))
    with h5py.File(tmp_path / "huge.omx", "w") as file:
        file.create_dataset("data/trips", (10**6, 10**6), float, chunks=(10, 10))
    program = """
import pathlib, resource, aplin, aplin_traffic as at
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
for path in pathlib.Path().iterdir():
    try:
        (at.read_demand if path.suffix else at.read_network)(path)
    except aplin.InputError as error:
        print(error)
"""
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert run.stdout.count("limit of") == 4, run.stderr
