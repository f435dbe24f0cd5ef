"""Building models, refusing bad ones, and detecting blocks."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse

from aplin import InputError
from aplin_blocklp import BlockLP, ShardedLP, plot_structure, read_model, solve
from aplin_datasets import make_multicommodity_lp, make_production_lp
from tests.blocklp import referee

PARTS = {
    "c": [[3, 2], [4, 1]],
    "A": [[[1, 1]], [[2, 1]]],
    "B": [[[1, 2]], [[1, 1]]],
    "b": [[4], [3]],
    "b0": [6],
}


@pytest.mark.parametrize(
    "change, message",
    [
        ({"c": [[3, 2], [4, np.nan]]}, r"c\[1\]\[1\] is nan"),
        ({"c": [[3, 2], ["a", "b"]]}, r"c\[1\] is no array of real numbers"),
        ({"c": [[3, 2], [1j, 1]]}, r"c\[1\] is no array of real numbers"),
        ({"c": 3}, "c is a int: give a list"),
        ({"c": []}, "at least one block"),
        ({"A": [[[1, 1]]]}, "A has 1 entries: give 2"),
        ({"A": [[[1, 1]], [[2, 1, 1]]]}, r"A\[1\] has shape \(1, 3\)"),
        ({"A": [[[1, 1]], np.eye(2)]}, r"A\[1\] has 2 rows and b0 has 1"),
        ({"B": [[[1, np.inf]], [[1, 1]]]}, r"B\[0\]\[0, 1\] is inf"),
        ({"B": [sparse.csr_array([[1, np.nan]]), [[1, 1]]]}, r"B\[0\]\[0, 1\] is nan"),
        ({"b": [[4], [3, 3]]}, r"b\[1\] has shape \(2,\)"),
        ({"b": [[4], None]}, r"b\[1\] has shape \(0,\)"),
        ({"b0": [np.nan]}, r"b0\[0\] is nan"),
        ({"b0": None}, "b0 is missing"),
        ({"linking": "<"}, "linking is '<'"),
        ({"bounds": (2, 1)}, "column 0 has bounds 2 and 1"),
        ({"bounds": [(0, 1)] * 3}, "bounds has shape"),
        ({"names": ["a", "a"]}, "'a' more than once"),
        ({"oracles": [len, None]}, "both an oracle and rows"),
        ({"oracles": [3, None]}, r"oracles\[0\] is 3"),
        ({"maximize": "max"}, "give True or False"),
    ],
)
def test_bad_blocks_are_refused_by_place(change, message):
    with pytest.raises(InputError, match=message):
        BlockLP.from_blocks(**PARTS | change)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda lp: solve("model.mps"), "such as read_model returns"),
        (lambda lp: solve(lp, tau=0), "tau is 0"),
        (lambda lp: solve(lp, tau=np.nan), "tau is nan"),
        (lambda lp: solve(lp, tol=-1), "tol is -1"),
        (lambda lp: solve(lp, method="simplex"), "method is 'simplex'"),
        (lambda lp: solve(lp, warm_start=lp.c), "give a Solution"),
        (lambda lp: solve(make_production_lp(2, 1), warm_start=solve(lp)), "one of this model"),
        (lambda lp: lp.replace(b0=[1, 2]), "b0 has shape"),
        (lambda lp: BlockLP(lp.c, lp.matrix, row_blocks=[0, 1]), "row_blocks has 2 entries"),
        (lambda lp: BlockLP(lp.c, lp.matrix, row_blocks=[0, -2, 1]), r"row_blocks\[1\] is -2"),
        (lambda lp: BlockLP(lp.c, lp.matrix, row_blocks=[0, 0.5, 1]), r"row_blocks\[1\] is 0.5"),
        (lambda lp: BlockLP([1], sparse.csc_array(([1], [7], [0, 1]), (2, 1))), "damaged sparse"),
        (lambda lp: BlockLP([1], sparse.coo_array((10**12, 1))), "the limit is"),
        (lambda lp: BlockLP.from_linprog(lp.c, lp.matrix), "b_ub has shape"),
        (lambda lp: solve(BlockLP([1], np.ones((10_001, 1)), row_blocks=[-1] * 10_001)), "limit"),
        (lambda lp: solve(ShardedLP(lambda key: None, [4], [1])), r"build\(4\) returned a None"),
        (lambda lp: solve(ShardedLP(lambda key: lp, [4], [1, 1])), "1 linking rows, and b0 has 2"),
        (lambda lp: solve(ShardedLP(lambda key: lp, [4], [1], maximize=True)), "another sense"),
        (lambda lp: make_production_lp(10**12), "ask for a smaller one"),
        (lambda lp: make_multicommodity_lp(3, 1), "side is 1"),
    ],
)
def test_bad_calls_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(BlockLP.from_blocks(**PARTS))


def test_the_callers_arrays_stay_as_they_are_and_the_model_is_read_only():
    matrix = sparse.csc_array(([1.0, 0.0, 2.0, 1.0], [1, 0, 0, 0], [0, 2, 4]), (2, 2))
    c, before = np.array([-1.0, -1.0]), [matrix.data.copy(), matrix.indices.copy()]
    c.flags.writeable = matrix.data.flags.writeable = False
    lp = pickle.loads(pickle.dumps(BlockLP(c, matrix, row_upper=3, row_blocks=[-1, 0])))
    assert solve(lp).x == pytest.approx([3, 1], abs=1e-5)
    assert all(map(np.array_equal, before, [matrix.data, matrix.indices]))
    with pytest.raises(ValueError, match="read-only"):
        lp.c[0] = np.nan


@pytest.mark.parametrize("row_blocks", [None, [None, "a", "b", -1], np.array([-1, 7, 3, -1])])
def test_linprog_arguments_give_linprogs_answer(row_blocks):
    A_ub, A_eq = [[1, 1, 1, 1], [1, 2, 0, 0], [0, 0, 1, -1]], sparse.csr_array([[1, 0, 0, 1]])
    arguments = (
        [-1, -3, 2, -1],
        A_ub,
        [6, 5, 1],
        A_eq,
        [2],
        [(0, 3), (None, 4), (-1, None), (0, 9)],
    )
    s = solve(BlockLP.from_linprog(*arguments, row_blocks=row_blocks))
    assert s.objective == pytest.approx(optimize.linprog(*arguments).fun, rel=1e-6)


@pytest.mark.kernels
def test_results_by_name_and_block_with_linking_columns_and_loose_ones():
    rows = [[1, 0, 1, 0], [0, 1, -1, 0], [1, 1, 0, 1]]
    given = {"row_blocks": ["a", "b", None], "column_names": ["p", "q", "shared", "loose"]}
    lp = BlockLP([4, 3, 0.5, 1], rows, row_upper=[4, 1, 7], maximize=True, offset=10, **given)
    assert lp.column_blocks.tolist() == [0, 1, -2, -1] and lp.block_sizes.tolist() == [[1, 1]] * 2
    assert "2 blocks, 1 linking row, 1 linking column, 1 column in no block" in lp.describe()
    s = solve(lp, tol=1e-9)
    assert s.by_name == pytest.approx({"p": 4, "q": 1, "shared": 0, "loose": 2}, abs=1e-6)
    assert {name: x.round(5).tolist() for name, x in s.by_block.items()} == {"a": [4], "b": [1]}
    assert (s.objective, *s.prices) == pytest.approx((31, 1))


def test_models_with_no_rows_or_no_costs():
    assert solve(BlockLP([1, -2], None, upper=3)).x.tolist() == [0, 3]
    lp = make_production_lp(10, 3)
    s = solve(lp.replace(c=0))
    assert s.success and referee.violation(lp, s.x) <= 1e-6


def test_replace_moves_each_kind_of_side():
    lower, upper = [1, -np.inf, 1, 1], [1, 2, np.inf, 3]
    lp = BlockLP([1], np.ones((4, 1)), row_lower=lower, row_upper=upper, row_blocks=[-1] * 4)
    moved = lp.replace(b0=10)
    assert moved.row_lower.tolist() == [10, -np.inf, 10, 8] and lp.row_lower.tolist() == lower
    assert moved.row_upper.tolist() == [10, 10, np.inf, 10]


@pytest.mark.kernels
@pytest.mark.parametrize("lp", [make_production_lp(30, 5), make_multicommodity_lp(30, 4)])
def test_detection_finds_shuffled_blocks(lp):
    random = np.random.default_rng(0)
    rows, columns = map(random.permutation, lp.matrix.shape)
    bounds = {"row_lower": lp.row_lower[rows], "row_upper": lp.row_upper[rows]}
    found = BlockLP(lp.c[columns], lp.matrix[rows][:, columns], **bounds)
    assert found.detected and "Detected 30 blocks" in found.describe()
    assert np.array_equal(found.row_blocks < 0, lp.row_blocks[rows] < 0)


@pytest.mark.parametrize(
    "name, blocks, linking", [("ken-07", 49, 25), ("pds-02", 11, 181), ("ship04s", 4, 62)]
)
def test_detection_needs_no_names(data, name, blocks, linking):
    lp = read_model(data / "lp" / f"{name}.mps.gz")
    bare = BlockLP(lp.c, lp.matrix, row_lower=lp.row_lower, row_upper=lp.row_upper)
    assert bare.n_blocks >= blocks and len(bare.linking_rows) <= linking


def test_a_model_without_structure_is_one_block_and_says_so():
    lp = BlockLP(-np.ones(8), np.random.default_rng(0).random((6, 8)), row_upper=1)
    assert lp.n_blocks == 1 and "solved as one block" in lp.describe()
    assert solve(lp).objective == pytest.approx(referee.highs(lp)[1])


def test_the_picture_has_the_linking_rows_on_top_of_a_diagonal():
    from matplotlib.figure import Figure

    lp = BlockLP([1, 1], [[0, 1], [1, 1], [1, 0]], row_blocks=[0, -1, 1])
    image = plot_structure(lp, ax=Figure().add_subplot()).images[0].get_array()
    assert image.tolist() == [[2, 2], [1, 0], [0, 1]]
