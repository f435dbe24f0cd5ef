"""Checks that users can run on their own oracle, or on their own problem for the engine."""

import itertools
import math
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import check_count
from .._errors import InputError
from ..engine._options import METHODS, Options, draw_seed
from ..engine._protocol import DROP, HALT, MOVED, STUCK, Pricing, Problem
from ..engine._result import Result
from ..engine._stages import solve
from ..runtime._pool import Pool
from ._oracles._table import Oracles, Prices, new_prices, price_blocks
from ._penalties import NO_PENALTY, Penalty
from ._problem._fence import unbounded_kinds
from ._product import FEASIBILITY, Kind, Product, read_product
from ._sets._base import Set
from ._sets._general import CustomSet

#: Differences below this share of the values compared are taken for rounding.
ROUNDING = 1e-8
#: Random costs, in sizes from 1 / COST_RANGE to COST_RANGE. Each is also tried slightly turned.
COSTS, COST_RANGE, TURN = 40, 30.0, 0.05
#: Each method runs this many stages, and the default up to that many to converge.
STAGES, STAGES_TO_CONVERGE = 5, 500
BLOCKS_TRIED = 50


def check_oracle(block: Set, penalty: Penalty | None = None, *, random_state: Any = None) -> None:
    """Test the oracle of a `CustomSet` or a `CustomPenalty` on random costs.

    Its answers must be finite points of the right shape and of the set. None may be beaten by
    another answer, or by a point between two, and the penalty must be convex between them.

    Raises:
        InputError: For the first fault found.
    """
    if not isinstance(random_state, np.random.Generator | np.random.RandomState):
        check_count("random_state", random_state, low=0)
    single = read_product([block], [penalty])
    unbounded_kinds(single, None)
    kind, rng = single.kinds[0], np.random.default_rng(draw_seed(random_state))
    costs = rng.normal(size=(COSTS, block.size))
    costs = np.vstack([costs, costs + TURN * rng.normal(size=costs.shape)])
    costs *= np.tile(np.geomspace(1 / COST_RANGE, COST_RANGE, COSTS), 2)[:, None]
    costs = np.vstack([costs, np.sign(costs[:2]), np.zeros(block.size)])
    answers = _price(kind, costs).answer.reshape(costs.shape)
    if not isinstance(block, CustomSet) and (far := block._violation(answers)).max() > FEASIBILITY:
        raise InputError(
            f"for the cost {costs[far.argmax()]} the oracle returned {answers[far.argmax()]}, "
            f"which is outside {block!r}: minimise over that set"
        )

    others = rng.permutation(answers)
    if kind.custom and block._bounded:
        others[::2] = _price(Kind(block, NO_PENALTY), costs).answer.reshape(costs.shape)[::2]
    ends = [_price(kind, costs, points).penalties for points in (answers, others)]
    for share in (0.0, 1.0, 0.5, 0.1, 0.01):
        rivals = answers + share * (others - answers)
        penalties, chord = (
            _price(kind, costs, rivals).penalties,
            ends[0] + share * (ends[1] - ends[0]),
        )
        if (bulges := penalties - chord > ROUNDING * np.abs(ends).max()).any():
            raise InputError(
                f"the penalty at {rivals[bulges.argmax()]} lies above its chord: it must be convex"
            )
        own, theirs = (costs * answers).sum(axis=1) + ends[0], costs @ rivals.T + penalties
        sizes = np.abs(costs) @ (np.abs(answers).max(axis=0)) + np.abs(ends[0])
        if (beaten := own - theirs.min(axis=1) > ROUNDING * sizes).any():
            k = int(beaten.argmax())
            raise InputError(
                f"for the cost {costs[k]} the oracle returned {answers[k]}, of value {own[k]:.9g}, "
                f"but {rivals[theirs[k].argmin()]} has {theirs[k].min():.9g}: it must minimise"
            )


def _price(kind: Kind, costs: np.ndarray, points: np.ndarray | None = None) -> Prices:
    """Ask the oracle for each row of costs, and find the penalty at each row of points."""
    product = Product([kind], np.zeros(1, np.int64))
    oracles, found = Oracles(product), []
    for cost, point in zip(costs, itertools.repeat(product.start()) if points is None else points):
        found.append(new_prices(point.copy(), cost.copy(), 1))
        price_blocks(oracles.table, found[-1], 0, 1)
    return Prices(*map(np.concatenate, zip(*found)))


def check_problem(make: Callable[[], Problem], *, tol: float = 1e-6, convex: bool = True) -> None:
    """Test your own `aplin.engine.Problem`. `make()` returns a new, small, unsolved instance.

    Pricing must repeat itself and agree with the blocks' gaps. Every method must run and descend,
    the default must reach `tol`, threads must change nothing, and checkpoints, if there are any,
    must resume. If `convex`, each gap must bound the error, on an absolute or a relative scale.

    Raises:
        InputError: For the first fault found.
    """
    problem = make() if callable(make) else None
    _require(isinstance(problem, Problem), "make must be a function that returns a new Problem")
    assert problem is not None
    _check_pricing(problem)
    # Multipliers change what the steps lower, and let the objective approach from either side.
    descends = type(problem).update_multipliers is Problem.update_multipliers
    runs = {}
    for method in METHODS:
        runs[method], merits = _run(make(), tol, method=method, max_iter=STAGES)
        if descends:
            _check_descent(method, runs[method], merits)
    final, _ = _run(make(), tol, max_iter=STAGES_TO_CONVERGE)
    if descends and convex:
        deepest, _ = _run(make(), 0.0, max_iter=final.history[-1].index + STAGES)
        for result in (*runs.values(), final):
            _check_bounds(result, deepest)
    _require(final.success, f"the default method did not converge. {final.message}")
    threaded, _ = _run(make(), tol, max_iter=STAGES, n_jobs=2)
    _require(
        _trace(threaded) == _trace(runs["corrective"]),
        "a second solve, with n_jobs=2, went differently: shards must share nothing that they "
        "write, and nothing may depend on time or on an unseeded generator",
    )
    if type(problem).identity is not Problem.identity:
        _check_checkpoint(make, tol)


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise InputError(f"the problem does not conform: {fault}")


def _close(first: float, second: float, scale: float) -> bool:
    return first == second or abs(first - second) <= ROUNDING * max(abs(first), abs(scale))


def _check_pricing(problem: Problem) -> None:
    shards = problem.shards()
    try:
        pickle.dumps(shards)
    except Exception as error:  # Each kind of object has its own way to refuse.
        _require(False, f"its shards cannot be pickled for a cluster ({error})")
    with Pool(shards) as pool:
        problem.start(pool)
        first = problem.price(pool)
        _require(isinstance(first, Pricing), "price must return a Pricing")
        gaps = np.array(first.block_gaps, float)
        scale = max(np.abs(gaps[np.isfinite(gaps)]).sum(), abs(first.objective))
        _require(
            gaps.ndim == 1 and (gaps >= -ROUNDING * scale).all() and first.gap >= -ROUNDING * scale,
            "block_gaps must be a vector, and no gap may be negative or NaN",
        )
        again = problem.price(pool)
        _require(
            _close(first.gap, again.gap, 0) and _close(first.objective, again.objective, 0),
            "two pricings of one point differ: price must not move the point",
        )
        blocks = problem.oracle_blocks()
        for block in np.argsort(-gaps, kind="stable")[:BLOCKS_TRIED][::-1].tolist():
            gap = blocks.gap(block)
            _require(
                _close(0.0 if gap == DROP else gap, gaps[block], scale),
                f"oracle_blocks().gap({block}) is {gap:.9g}, but pricing found {gaps[block]:.9g}",
            )
        if len(gaps) and gap > ROUNDING * scale:
            outcome = blocks.step(block)
            _require(outcome in (MOVED, STUCK, HALT), f"step returned {outcome!r}: return MOVED")
            _require(outcome != STUCK, f"block {block} is STUCK, though its gap is {gap:.3g}")


def _run(problem: Problem, tol: float, **settings: Any) -> tuple[Result, list[float]]:
    """Solve, and return the merit of each pricing as well."""
    merits, price = [], problem.price

    def recording(pool: Pool) -> Pricing:
        pricing = price(pool)
        merits.append(pricing.objective if pricing.merit is None else pricing.merit)
        return pricing

    problem.price = recording  # type: ignore[method-assign]
    result = solve(problem, Options(tol=tol, **settings), warning=None)
    _require(not math.isnan(result.gap), f"the gap became NaN, with {settings}")
    return result, merits


def _check_descent(method: str, result: Result, merits: list[float]) -> None:
    for stage, (before, after) in enumerate(itertools.pairwise(merits), 1):
        _require(
            after <= before or _close(before, after, merits[0]),
            f"stage {stage} of method {method!r} went up, from {before:.12g} to {after:.12g}: "
            "every step must descend",
        )
    _require(
        result.success or merits[-1] < merits[0], f"the steps of method {method!r} lowered nothing"
    )


def _check_bounds(result: Result, final: Result) -> None:
    best = final.history[-1].objective
    for stage in result.history:
        scale = max(1.0, abs(stage.objective))
        _require(
            stage.objective - best <= (stage.gap + ROUNDING) * scale,
            f"at objective {stage.objective:.12g} the gap was {stage.gap:.3g}, yet {best:.12g} was "
            "reached: the gap must bound the error",
        )


def _trace(result: Result) -> list[tuple[float, float, int]]:
    return [(stage.gap, stage.objective, stage.nit) for stage in result.history]


def _check_checkpoint(make: Callable[[], Problem], tol: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "checkpoint"
        saved, _ = _run(make(), tol, max_iter=1, checkpoint=path)
        resumed, _ = _run(make(), tol, max_iter=STAGES_TO_CONVERGE, checkpoint=path)
    before, after = saved.history[-1].objective, resumed.history[0].objective
    _require(
        _close(before, after, 0),
        f"it was saved at objective {before:.12g} and resumed at {after:.12g}: restore must take "
        "up all that state returned",
    )
    _require(resumed.success, f"a resumed solve did not converge. {resumed.message}")
