import codecs
import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aplin import InputError
from aplin.shell import atomic_write, read_table, read_text, write_table

CLEAN = "id,free_flow_time,capacity\n007,1.5,1200\nZürich 1,0.25,3400.5\n7,-2e-3,10\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN.encode(),
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons": CLEAN.replace(",", ";").encode(),
    "decimal commas": GERMAN.encode(),
    "decimal commas, tabs": GERMAN.replace(";", "\t").encode(),
    "thousands": GERMAN.replace("1200", "1.200").replace("3400", "3.400").encode(),
    "spaced thousands": GERMAN.replace("3400", "3\u202f400").encode(),
    "quoted thousands": CLEAN.replace("1200", '"1,200"').encode(),
    "all quoted": ('"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"').encode(),
    "hint": ("sep=;\n" + GERMAN).encode(),
    "header case": CLEAN.replace("free_flow_time", " Free Flow Time ").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "title": ("Links of 2024\n\n" + CLEAN).encode(),
    "padded title": ("Links,,\n,,\n" + CLEAN).encode(),
    "title with a comma": ("Links, final\n" + GERMAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n").encode(),
    "empty columns": CLEAN.replace("\n", ",,\n").encode(),
}


def table_of(tmp_path, content, **options):
    path = tmp_path / "t.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, **options)


def assert_clean(table):
    assert table.text(table.column("id")) == ["007", "Zürich 1", "7"]
    found = table.numbers([table.column("free_flow_time"), table.column("capacity")])
    assert found.tolist() == [[1.5, 1200], [0.25, 3400.5], [-0.002, 10]]
    assert table.width == 3


@pytest.mark.parametrize("expect", [(), ("id", "capacity")])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(tmp_path, form, expect):
    assert_clean(table_of(tmp_path, FORMS[form], expect=expect))


def test_a_code_page_is_assumed_aloud_or_given(tmp_path):
    with pytest.warns(UnicodeWarning, match="line 3.*Windows-1252"):
        assert_clean(table_of(tmp_path, CLEAN.encode("cp1252")))
    table = table_of(tmp_path, "id,x\nŁódź,1\n".encode("cp1250"), encoding="cp1250")
    assert table.text(0) == ["Łódź"]


@pytest.mark.parametrize("content", ["a;b\nx;1.200\ny;5\n", "a\tb\nx\t1,200\n", 'a,b\nx,"1,200"\n'])
def test_an_ambiguous_number_is_refused_until_the_mark_is_stated(tmp_path, content):
    with pytest.raises(InputError, match=r"line 2, column 2 \(b\).*fraction or thousands"):
        table_of(tmp_path, content).numbers(1)
    stated = {table_of(tmp_path, content, decimal=mark).numbers(1)[0] for mark in ".,"}
    assert stated == {1.2, 1200}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n3,x\n", r"line 4, column 2 \(b\): 'x' is not a number"),
        ("a,b\n1,\n", r"line 2, column 2 \(b\): the number is missing"),
        ("a,b\n1,nan\n", "line 2, column 2.*missing"),
        ("a,b\n1,1_0\n", "line 2, column 2.*not a number"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3, column 3: the row has 2 cells"),
        ("a,b\n1,2\n4,5,6\n", "line 3, column 3: the row has 3 cells"),
        ("1,2\n3,4,5\n6,7,8\n", "line 2, column 3"),
        ('a,b\n"two\nlines",1\ny,z\n', "line 4, column 2"),
        ('a,b\n"open,1\nx,2\n', "line 2: a quoted cell is not closed"),
        ("a;b\nx;1,5\ny;2.5\n", r"line 3, column 2.*not a number like 1234,5"),
        ("\n \n", "is empty"),
        (b"a,b\n\0\1\2\3" * 3, "binary data"),
        ("a,b\nü,1\n".encode() + b"\xff,2\n", "line 3: not utf-8"),
        (b"PK\x03\x04rest", "workbook"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-6], "damaged gzip"),
    ],
)
def test_errors_give_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=r"t\.csv.*" + message):
        table_of(tmp_path, content).numbers(1)


def test_missing_and_doubled_columns(tmp_path):
    table = table_of(tmp_path, "a,b,B ,c,c\n1,2,3,4,5\n")
    assert (table.find("z"), table.find("z", "A"), table.find("B")) == (None, 0, 2)
    with pytest.raises(InputError, match=r"no column is named 'z'.*has a, b"):
        table.column("z")
    with pytest.raises(InputError, match="columns 4 and 5"):
        table.find("c")


def test_a_table_without_a_header_keeps_its_first_row(tmp_path):
    table = table_of(tmp_path, "yes,m1,0.5\nno,m2,1.5\n")
    assert (table.names, table.numbers(2).tolist()) == (None, [0.5, 1.5])
    assert table_of(tmp_path, "1 2  3\n4 5 6\n").numbers([0, 2]).tolist() == [[1, 3], [4, 6]]


def test_two_spellings_of_an_accent_are_one_id(tmp_path):
    assert table_of(tmp_path, "id,x\ne\u0301,1\n\u00e9,2\n").text(0) == ["e\u0301"] * 2


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "none")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


IDS = st.text("=+-@'\",; \n07aü", min_size=1, max_size=6).map(str.strip).filter(bool)


@settings(max_examples=200)
@given(st.lists(st.tuples(IDS, st.floats(allow_nan=False)), min_size=1, max_size=5))
def test_what_is_written_reads_back_and_is_no_formula(tmp_path, rows):
    frame = pd.DataFrame(rows, columns=["=id", "x"])
    write_table(frame, tmp_path / "out.csv")
    table = read_table(tmp_path / "out.csv", header=True)
    assert table.names == ["=id", "x"]
    assert list(zip(table.text(0), table.numbers(1))) == rows
    assert frame.values.tolist() == [list(row) for row in rows]
    for cell in pd.read_csv(tmp_path / "out.csv", dtype=str, header=None, na_filter=False)[0]:
        assert cell[0] not in "=+-@" or np.isfinite(float(cell))


PIECES = st.sampled_from([*',;\t|"\n\r .-e\x00\x1f', "1", "234", "a", "sep=", "é", "\ufeff"])


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
@settings(max_examples=600)
@given(st.lists(PIECES, max_size=30).map(lambda parts: "".join(parts).encode()) | st.binary())
def test_any_bytes_give_a_table_or_an_input_error(tmp_path, content):
    try:
        table = table_of(tmp_path, content, expect=("a", "e"))
        assert all(len(table.text(column)) == len(table) for column in range(table.width))
        assert table.numbers(range(table.width), blank=0).shape == (len(table), table.width)
    except InputError as error:
        assert "t.csv" in str(error)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory cap")
def test_an_archive_that_inflates_without_end_is_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"1,2\n" * 2**22) * 1000)  # 16 GiB
    program = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29));"
        "from aplin.shell import read_text; read_text(sys.argv[1])"
    )
    command = [sys.executable, "-c", program, tmp_path / "bomb.gz"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert "InputError" in run.stderr
    assert "inflates more than" in run.stderr


def test_an_atomic_write_that_fails_changes_nothing(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_write(tmp_path / "out") as file:
        file.write(b"new" * (1 // 0))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_atomic_write_keeps_links_and_permissions(tmp_path):
    (tmp_path / "real").touch(mode=0o600)
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with atomic_write(tmp_path / "link") as file:
        file.write(b"new")
    assert (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600
