"""MPS, LP, .dec and .block files, the solution file, and the command."""

import contextlib
import gzip
import random
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from aplin import InputError
from aplin.shell import read_archive, write_archive
from aplin_blocklp import Solution, read_model, solve, write_dec
from aplin_datasets import sample_path

SAMPLES = {kind: sample_path(f"lp/plants.{kind}") for kind in ("mps", "lp", "dec", "block")}
TEXTS = {kind: path.read_text() for kind, path in SAMPLES.items()}
FORMATS = Path(__file__).parent / "formats"
PROFIT, BLOCKS = 6835.26415094, [-1, -1, -1, 0, 0, 1, 1, 2, 2]


@pytest.fixture
def read(tmp_path):
    """Reads the sample with one of its files replaced."""

    def run(kind, content):
        path = tmp_path / f"plants.{kind}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        is_model = kind in ("mps", "lp")
        return read_model(path, SAMPLES["dec"]) if is_model else read_model(SAMPLES["mps"], path)

    return run


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "  \n\n").replace("  ", "\t"),
        lambda text: text.rstrip(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_files_as_people_save_them(read, kind, save):
    lp = read(kind, save(TEXTS[kind]))
    assert lp.row_blocks.tolist() == BLOCKS and lp.column_names[0] == "north_bikes"
    assert solve(lp).objective == pytest.approx(PROFIT, rel=1e-6)


AWKWARD = """NAME awkward
OBJSENSE
    MAX
ROWS
 N profit
 N unused
 E link
 L 007
 G 7
COLUMNS
 x profit 2 link 1
 x 007 1 unused 50
 MARKER 'MARKER' 'INTORG'
 y profit 3 link 1
 y 7 1
 MARKER 'MARKER' 'INTEND'
RHS
 rhs profit -100 link 4
 rhs 007 3 7 1
RANGES
 range link 2 7 1.5
BOUNDS
 UP bound y 10
ENDATA
"""


def test_sense_constant_ranges_two_objectives_and_integers(tmp_path):
    (tmp_path / "a.mps").write_text(AWKWARD)
    (tmp_path / "a.dec").write_text("nblocks 2\nblock 1\n007\nblock 2\n7\n")
    with pytest.warns(UserWarning, match="1 integer .* relaxation"):
        lp = read_model(tmp_path / "a.mps", tmp_path / "a.dec")
    assert lp.row_blocks.tolist() == [-1, 0, 1]
    assert solve(lp).objective == pytest.approx(100 + 2 * 3 + 3 * 2.5, rel=1e-6)


def test_fixed_format_with_spaces_in_names(tmp_path):
    lines = ["NAME          FIXED", "ROWS", " N  COST", " L  ROW ONE", " L  ROW TWO", "COLUMNS"]
    lines += [f"    {'MY X':10}{'COST':10}{-1:12}   {'ROW ONE':10}{2:12}"]
    lines += [f"    {'MY Y':10}{'COST':10}{-1:12}   {'ROW TWO':10}{4:12}", "RHS"]
    lines += [f"    {'RHS':10}{'ROW ONE':10}{3:12}   {'ROW TWO':10}{2:12}", "ENDATA"]
    (tmp_path / "f.mps").write_text("\n".join(lines))
    (tmp_path / "f.dec").write_text("NBLOCKS\n1\nBLOCK 1\nROW TWO\n")
    lp = read_model(tmp_path / "f.mps", tmp_path / "f.dec")
    assert lp.row_blocks.tolist() == [-1, 0]
    assert solve(lp).by_name == pytest.approx({"MY X": 1.5, "MY Y": 0.5}, abs=1e-5)


@pytest.mark.parametrize(
    "kind, text, blocks",
    [
        ("dec", "nblocks 3 \\ comment\nBlockConss 3\nsouth_paint\nblock 1\nBLOCKCONS 2\nsteel", 2),
        ("dec", "INCOMPLETE 1\nCONSDEFAULTMASTER 1\nNBLOCKS 1\nBLOCK 1\nsteel power\n", 1),
        ("dec", "NBLOCKS 1\nBLOCKVARS 1\nnorth_bikes\nMASTERVARS\nsouth_bikes\nLINKINGVAR", 1),
        ("dec", "NBLOCKS 2\nBLOCK 1\nnorth_labour\nBLOCK 2\nnorth_paint\nSTATICVARS\n", 2),
        ("block", "0 2\n3 4\n1 2\n5 6\n2 2\n7 8\n", 3),
        ("block", "0 4\n3 4 5 6\n1 1\n7\n", 2),
        ("block", "0,3\n0,4\n5,5\n", 2),
    ],
)
def test_any_decomposition_gives_the_same_value(read, kind, text, blocks):
    lp = read(kind, text)
    assert lp.n_blocks == blocks
    assert solve(lp).objective == pytest.approx(PROFIT, rel=1e-6)


@pytest.mark.parametrize(
    "kind, old, new, message",
    [
        (
            "dec",
            "south_paint",
            "south_pant",
            "line 11, column 1: the model has no row 'south_pant'",
        ),
        ("dec", "south_paint", "north_paint", "line 11, column 1: row north_paint .* block 1"),
        ("dec", "BLOCK 3", "BLOCK 4", "line 12, column 7: block 4, but NBLOCKS is 3"),
        ("dec", "BLOCK 3", "BLOCK x", "line 12, column 7: 'x' is no whole number"),
        ("dec", "PRESOLVED", "SOLVED", "line 2, column 1: 'SOLVED' is no keyword"),
        ("dec", "contract", "BLOCK", "the file ends after BLOCK"),
        ("dec", TEXTS["dec"], "\n", "is empty"),
        ("block", "2 8", "2 9", "line 6, column 3: 9 is above the limit of 8"),
        ("block", "2 8", "2 -1", "line 6, column 3: '-1' is no whole number"),
        ("block", TEXTS["block"], "0 3\n3 4 5\n1 3\n6", "line 3, column 1: block 1 has 3 rows"),
        (
            "mps",
            "520.5",
            "520,5",
            r"line \d+, column 26: '520,5' is no number. Use a decimal point",
        ),
        ("mps", "520.5", "nan", "'nan' is no number"),
        ("mps", "ENDATA", "", "without ENDATA"),
        ("mps", "limit  steel", "limit  stel", "stel"),
        ("mps", "north_bikes  power", "north_bikes  powr", "powr"),
        ("mps", "coast_bikes  45", "coast_bike  45", "coast_bike"),
        ("mps", "BOUNDS", "QUADOBJ", "Only linear programs"),
        ("lp", "520.5", "520,5", r"line \d+, column \d+: a decimal comma"),
        ("lp", "End", "", "without End"),
        ("lp", "Maximize", "Profit", "line 2: neither an LP nor an MPS file"),
        ("lp", "<= 300", "<= <=", "no valid LP file"),
    ],
)
def test_faults_are_named_by_file_and_place(read, kind, old, new, message):
    assert old in TEXTS[kind]
    with pytest.raises(InputError, match=rf"plants\.{kind}.*{message}"):
        read(kind, TEXTS[kind].replace(old, new))


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::UnicodeWarning")
@pytest.mark.parametrize("kind", SAMPLES)
def test_fuzzed_files_give_a_model_or_an_input_error(read, kind):
    dice, read_whole = random.Random(0), 0
    odd = ["", "\n", "-1", "1e999", "9" * 5000, "BLOCK", "é", "\0", "\\", ":", "0", "ROWS", "²"]
    for _ in range(150):
        words = TEXTS[kind].replace("\n", " \n ").split(" ")
        for _ in range(dice.randint(1, 3)):
            words[dice.randrange(len(words))] = dice.choice(dice.choice([odd, words]))
        text = " ".join(words).replace(" \n ", "\n")
        with contextlib.suppress(InputError):
            read_whole += (
                read(kind, text[: dice.choice([None, None, dice.randrange(900)])]) is not None
            )
    assert 0 < read_whole < 150


CAPPED = """
import resource, sys
from aplin import InputError
from aplin_blocklp import read_model
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
model, *others = sys.argv[1:]
for path in others:
    try:
        read_model(*([path] if ".mps" in path else [model, path]))
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_absurd_claims_and_bombs_are_refused_under_a_memory_cap(tmp_path):
    packer = zlib.compressobj(9, wbits=31)
    bomb = (packer.compress(b" " * 2**24) + packer.flush()) * 256  # 4 GiB.
    files = {
        "huge.dec": b"NBLOCKS\n1000000000000\nBLOCK 1\nsteel\n",
        "late.dec": b"BLOCK 1000000000000\nsteel\n",
        "huge.block": b"0 1000000000000\n1 2 3\n",
        "late.block": b"1000000000000 3\n",
        "bomb.mps.gz": bomb,
        "bomb.dec": bomb,
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    command = [sys.executable, "-c", CAPPED, SAMPLES["mps"], *files]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    lines = run.stdout.splitlines()
    assert len(lines) == len(files), run.stderr
    assert all(line.startswith(name) and "limit" in line for name, line in zip(files, lines))


def test_a_written_dec_reads_back(tmp_path):
    write_dec(read_model(SAMPLES["lp"], SAMPLES["block"]), tmp_path / "out.dec")
    assert read_model(SAMPLES["mps"], tmp_path / "out.dec").row_blocks.tolist() == BLOCKS


def test_a_saved_solution_reads_back_whole(tmp_path):
    s = solve(read_model(SAMPLES["mps"], SAMPLES["dec"]))
    s.save(tmp_path / "s")
    back = Solution.load(tmp_path / "s")
    assert (repr(back), back.history, back.by_name) == (repr(s), s.history, s.by_name)
    assert np.array_equal(back.prices, s.prices) and list(back.by_block) == [1, 2, 3]


def test_the_stored_solution_of_version_1_opens_and_warm_starts():
    s = Solution.load(FORMATS / "solution-1.aplin")
    assert s.objective == pytest.approx(PROFIT, rel=1e-6) and "coast_carts" in s.by_name
    assert solve(read_model(SAMPLES["mps"], SAMPLES["dec"]), warm_start=s).nit == 0


def test_newer_and_damaged_solutions_are_refused(tmp_path):
    kind = "aplin block LP solution"
    header, arrays = read_archive(FORMATS / "solution-1.aplin", kind, 1)
    for version, change, message in [(2, {}, "newer version"), (1, {"x": np.eye(2)}, "damaged")]:
        write_archive(tmp_path / "s", kind, version, header, arrays | change)
        with pytest.raises(InputError, match=message):
            Solution.load(tmp_path / "s")


def test_the_command_writes_what_it_is_asked_for(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs = "--out x.csv --prices p.csv --save s --write-dec w.dec --plot m.png".split()
    run = cli("lp", SAMPLES["mps"], "--dec", SAMPLES["dec"], *outputs)
    assert run.code == 0 and "3 blocks, 3 linking rows" in run.out and "6835.26" in run.out
    table = pd.read_csv("x.csv")
    assert table.block.tolist() == [1, 1, 2, 2, 3, 3] and table.column[0] == "north_bikes"
    assert table.value @ read_model(SAMPLES["mps"]).c == pytest.approx(PROFIT, rel=1e-6)
    assert pd.read_csv("p.csv").row.tolist() == ["steel", "power", "contract"]
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")
    again = cli("lp", SAMPLES["lp"], "--dec", "w.dec", "--warm-start", "s", "--max-iter", 0)
    assert again.code == 0


def test_the_commands_exit_statuses(cli, tmp_path):
    model = ("lp", SAMPLES["mps"], "--dec", SAMPLES["dec"])
    assert cli(*model, "--max-iter", 0).code == 1
    (tmp_path / "no.lp").write_text(TEXTS["lp"].replace(">= 40", ">= 400"))
    run = cli("lp", tmp_path / "no.lp", *model[2:], "--out", tmp_path / "x.csv")
    assert run.code == 1 and "contract" in run.out and not (tmp_path / "x.csv").exists()
    for arguments, message in [
        (("lp", "missing.mps"), "missing.mps does not exist"),
        ((*model, "--tau", -1), "tau is -1"),
        ((*model, "--out", tmp_path / "no" / "x.csv"), "folder does not exist"),
        (("lp", tmp_path / "no.lp", "--out", tmp_path / "no.lp"), "would be overwritten"),
    ]:
        run = cli(*arguments)
        assert run.code == 2 and message in run.err and "Traceback" not in run.err
