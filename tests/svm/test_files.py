import json
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from aplin import InputError
from aplin.shell import read_table
from aplin_datasets import sample_path
from aplin_svm import load_model, read_sets

CSV, BAGS, LIBSVM = (sample_path(f"svm/{name}") for name in ("sets.csv", "bags.csv", "sets.libsvm"))


@pytest.fixture
def file(tmp_path):
    def write(text, name="data.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def assert_same(found, expected):
    for ours, theirs in zip(found[0], expected[0], strict=True):
        assert np.array_equal(*(s.toarray() if sparse.issparse(s) else s for s in (ours, theirs)))
    assert found[1].tolist() == expected[1].tolist() and found[2].tolist() == expected[2].tolist()


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace(",", "\t"), "utf-16"),
        (lambda text: text.replace(",", ";").replace(".", ","), "cp1252"),
        (
            lambda text: (
                "Bearings, May\n\n" + text.replace("set,label", "Set ID, LABEL ") + ",,,,\n"
            ),
            "utf-8",
        ),
    ],
)
def test_a_table_as_people_save_it(change, encoding, file):
    expected = read_sets(CSV)
    assert expected[2][6] == "007" and expected[0][0].columns.tolist() == [
        "noise",
        "heat",
        "vibration",
    ]
    assert_same(read_sets(file(change(CSV.read_text()), encoding=encoding)), expected)


def test_a_libsvm_file_as_people_save_it(file):
    text = "# made by hand\n\n" + LIBSVM.read_text().replace(" ", " \t").replace(
        "\n", " # note\r\n"
    )
    assert_same(read_sets(file(text.replace("+1", "1.0"), encoding="utf-16")), read_sets(LIBSVM))
    sets, labels, _ = read_sets(file("1 2:5 0:4\n-1\n"))
    assert sparse.vstack(sets).toarray().tolist() == [[4, 0, 5], [0, 0, 0]] and labels.tolist() == [
        1,
        -1,
    ]


def test_public_files(data):
    folder = data / "sets"
    plain = read_sets(folder / "musk1.csv", label_column=1, set_column=2)
    named = read_sets(folder / "musk1.data", set_column=1, ignore=[2], label_column=-1)
    assert len(plain[0]) == 92 and all(map(np.array_equal, plain[0], named[0]))
    sets, labels, ids = read_sets(
        folder / "parkinsons.data",
        set_column="name",
        set_pattern=r"(.*)_\d+",
        label_column="status",
    )
    assert (len(sets), sets[0].shape, ids[0], labels.sum()) == (32, (6, 22), "phon_R01_S01", 24)
    sets, labels, _ = read_sets(folder / "heart_scale")
    X, y = load_svmlight_file(folder / "heart_scale")
    assert np.array_equal(sparse.vstack(sets).toarray(), X.toarray()) and np.array_equal(labels, y)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1 1:2\n1 1:0,5", "line 2, column 3: '1:0,5'.*decimal point"),
        ("1 1:2\n\nyes 1:2", "line 3, column 1: 'yes'"),
        ("1 1:2 2:nan", "line 1, column 7"),
        ("1 3:1 1:2 3:4", "line 1, column 11: '3:4' repeats"),
        ("1 1:1e999", "line 1, column 3.*larger"),
        ("1 1:1\n2:1", "line 2, column 1: the label is missing"),
        ("1 qid:a 1:1\n1 2:1", "line 2, column 1: the set is missing"),
        ("1 qid:a 1:1\n0 qid:a 2:1", "line 2.*set 'a' has the label '0'.*--merge"),
        ("set,label,v\na,1,2\na,0,3", r"line 3, column 2 \(label\): set 'a'"),
        ("set,label,v\na,1,2\nb,,3", "line 3, column 2.*missing"),
        ("set,label,v\na,1,2\nb,0,", "line 3, column 3.*missing"),
        ("set,label,v\na,1,2\nb,0,inf", "line 3, column 3.*finite"),
        (",set,label,v\n0,a,1,2\n1,b,0,3", "column 1.*no name"),
        ("set,label\na,1", "no column left"),
        ("set,label,v\n", "no rows"),
    ],
)
def test_errors_give_the_place(text, complaint, file):
    with pytest.raises(InputError, match=complaint):
        read_sets(file(text))


def test_labels_merge_by_value_not_by_spelling(file):
    assert read_sets(file("set,label,v\na,-1,2\na,+1,3"), merge="max")[1].tolist() == ["+1"]


@pytest.mark.parametrize("sample", [CSV, LIBSVM], ids=["csv", "libsvm"])
@pytest.mark.filterwarnings("ignore::UnicodeWarning")
def test_fuzzed_files_give_a_result_or_an_input_error(sample, tmp_path):
    draw, outcomes = random.Random(0), set()
    pieces = [
        *(bytes([k]) for k in b'\n\0 \t,;:."#-+e9\xff\x1c'),
        b"qid:",
        b"9" * 30,
        "٣\u2003".encode(),
        b"",
    ]
    for _ in range(400):
        content = bytearray(sample.read_bytes()[: draw.randrange(300)])
        for _ in range(draw.randrange(4)):
            at = draw.randrange(len(content) + 1)
            content[at : at + draw.randrange(3)] = draw.choice(pieces)
        (tmp_path / "data").write_bytes(content)
        try:
            outcomes.add(len(read_sets(tmp_path / "data")[0]) > 0)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's address-space limit")
def test_a_huge_feature_index_is_refused_under_a_memory_cap(file, tmp_path):
    program = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31));"
        "from aplin.shell._root import main; sys.exit(main())"
    )
    arguments = ["svm", "fit", file("1 1:1\n-1 2:1 2000000000:1\n"), "--out", tmp_path / "model"]
    run = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )
    assert run.returncode == 2 and "line 2, column 8" in run.stderr and "limit" in run.stderr


def test_fit_and_predict_match_columns_by_name(cli, tmp_path):
    model, out = tmp_path / "model", tmp_path / "out.csv"
    facts = json.loads(cli("svm", "fit", CSV, "--out", model, "-C", 2, "--json").out)
    assert (facts["sets"], facts["classes"], facts["status"]) == (40, ["good", "worn"], "converged")
    sets, labels, ids = read_sets(CSV)
    table = pd.read_csv(CSV, dtype=str).drop(columns="label").iloc[:, ::-1].assign(note="x")
    table.rename(columns=str.upper).to_csv(tmp_path / "new.csv", index=False)
    run = cli("svm", "predict", model, tmp_path / "new.csv", "--out", out)
    assert run.code == 0 and "does not use the columns ['NOTE']" in run.err
    found = pd.read_csv(out, dtype={"set": str})
    assert found["set"].tolist() == ids.tolist() and np.mean(found["predicted"] == labels) > 0.9
    np.testing.assert_allclose(found["score"], load_model(model).decision_function(sets))

    for column, complaint in (("heat", "no column is named 'heat'"), ("set", "--set")):
        table.drop(columns=column).to_csv(tmp_path / "new.csv", index=False)
        run = cli("svm", "predict", model, tmp_path / "new.csv")
        assert run.code == 2 and complaint in run.err


def test_columns_by_position_and_ids_that_look_like_formulas(cli, file, tmp_path):
    rows = [
        f"{k % 3},={k // 2 * 3 + k % 3}+1,{k % 3 * 5 + k / 99},{(k % 3 == 1) * 5}"
        for k in range(30)
    ]
    data, model = file("\n".join(rows)), tmp_path / "model"
    assert cli("svm", "fit", data, "--label", 1, "--set", 2, "--no-header", "-o", model).code == 0
    assert "accuracy       1" in cli("svm", "predict", model, data, "-o", tmp_path / "out.csv").out
    assert "\n'=0+1," in (tmp_path / "out.csv").read_text()
    table = read_table(tmp_path / "out.csv")
    assert table.text(0)[0] == "=0+1" and table.names[-3:] == ["score_0", "score_1", "score_2"]


def test_libsvm_prediction_keeps_the_models_features(cli, file, tmp_path):
    model = tmp_path / "model"
    assert cli("svm", "fit", LIBSVM, "--kernel", "rbf", "--scale", "-o", model).code == 0
    short, long = (cli("svm", "predict", model, file(text)) for text in ("2:1\n", "2:1 99:1\n"))
    assert short.code == 0 and short.out == long.out and "feature 99 was not" in long.err


def test_cross_validation(cli):
    run = cli(
        "svm",
        "cv",
        BAGS,
        "--estimator",
        "mi",
        "--positive",
        "flawed",
        "-C",
        1e-4,
        "-C",
        1,
        "--json",
    )
    weak, good = json.loads(run.out)["results"]
    assert run.code == 0 and (weak["C"], good["folds"]) == (1e-4, 5) and good["accuracy"] > 0.85
    run = cli("svm", "cv", CSV, "--time-limit", 0, "--json")
    assert run.code == 1 and json.loads(run.out)["results"][0]["folds"] == 1


@pytest.mark.parametrize(
    ("arguments", "code", "complaint"),
    [
        ([CSV, "--max-iter", 0], 1, "iteration limit"),
        (["nowhere.csv"], 2, "does not exist"),
        ([CSV, "--label", "kind"], 2, "no column is named 'kind'"),
        ([CSV, "--set", 9], 2, "no column 9"),
        ([CSV, "--label", 0, "--ignore", "label"], 2, "--label"),
        ([CSV, "--estimator", "mi"], 2, "--positive"),
        ([CSV, "-C", -1], 2, "C is -1"),
        ([LIBSVM, "--label", 1], 2, "LIBSVM"),
    ],
)
def test_exit_codes(arguments, code, complaint, cli, tmp_path):
    run = cli("svm", "fit", *arguments, "--out", tmp_path / "model")
    assert run.code == code and complaint in run.err
    assert (tmp_path / "model").exists() == (code == 1)
