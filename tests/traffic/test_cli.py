"""`aplin traffic`."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from pytest import approx

from aplin_traffic._precompile import precompile

TOWN = "town_net.tntp town_trips.tntp"


@pytest.fixture
def traffic(cli, samples, tmp_path, monkeypatch):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return lambda line: cli("traffic", *line.split())


def test_flows_and_summary(traffic, town_result):
    run = traffic(f"{TOWN} --out flows.csv --tol 1e-13 --json")
    summary = json.loads(run.out)
    assert run.code == 0 and summary["objective"] == approx(town_result.objective)
    assert list(pd.read_csv("flows.csv").flow) == approx(list(town_result.links.flow))
    stopped = traffic("town_gmns --max-iter 0")
    assert stopped.code == 1 and "iteration limit" in stopped.out


def test_a_closure_study(traffic, tmp_path):
    assert traffic(f"{TOWN} --save base").code == 0
    run = traffic(
        f"{TOWN} --close 7,9 --elasticity -0.5 --warm-start base --compare base --select-link 8,10 "
        "--nodes town_node.tntp -o links.csv --pairs pairs.csv --paths paths.geojson "
        "--skim time=time.csv --map map.png --convergence gap.svg --unassigned left.csv"
    )
    assert run.code == 0, run.err
    links = pd.read_csv("links.csv").set_index(["tail", "head"])
    pairs = pd.read_csv("pairs.csv")
    assert links.flow[7, 9] == 0 > links.flow_change[7, 9]
    assert pairs.selected_flow.sum() == approx(links.flow[8, 10]) == links.selected_flow[8, 10]
    assert pairs.demand.sum() < 5000 and pd.read_csv("time.csv").shape == (4, 5)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_classes_and_turns(traffic):
    run = traffic(
        "town_links.csv town_demand.csv --classes town_classes.csv --turns town_turns.csv -o l.csv "
        "--turn-flows t.csv --skim lorry:toll=toll.csv --system-optimum --attribute power=2"
    )
    assert run.code == 0, run.err
    links = pd.read_csv("l.csv").set_index(["tail", "head"])
    assert links.flow_lorry[7, 9] == 0 < links.flow_car[7, 9]
    assert pd.read_csv("t.csv").query("penalty == inf").flow.tolist() == [0]
    assert pd.read_csv("toll.csv")["3"][0] == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nothing town_trips.tntp", "nothing does not exist"),
        ("town_net.tntp", "trips are missing"),
        (f"{TOWN} --out nowhere/flows.csv", "folder does not exist"),
        (f"{TOWN} --out town_net.tntp", "already an input"),
        (f"{TOWN} --out flows.geojson", "no coordinates"),
        (f"{TOWN} --close 1,2", "no link"),
        (f"{TOWN} --close 1,5", "no route serves 3 pairs"),
        (f"{TOWN} --skim speed=s.csv", "choose from cost"),
        (f"{TOWN} --elasticity 0.5", "negative"),
        (f"{TOWN} --scale -1", "above 0"),
        (f"{TOWN} --warm-start town_net.tntp", "damaged"),
    ],
)
def test_bad_input(traffic, line, message):
    run = traffic(line)
    assert run.code == 2 and message in run.err.splitlines()[-1] and run.out == ""


def test_after_precompiling_a_new_process_compiles_nothing(samples):
    precompile()
    program = """
import logging, sys, aplin_traffic as at
logging.basicConfig()
logging.getLogger("aplin.compile").setLevel(logging.INFO)
network = at.read_network("town_net.tntp", turns="town_turns.csv")
eq = at.assign(network, at.read_demand("town_trips.tntp"))
assert not {"networkx", "cvxpy", "matplotlib", "sklearn"} & set(sys.modules)
for method in ("corrective", "random", "full"):
    other = at.assign(network, eq.elastic_demand(-1), method=method, tol=0.01, warm_start=eq)
    other.residuals, other.skim("time")
"""
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=samples, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
