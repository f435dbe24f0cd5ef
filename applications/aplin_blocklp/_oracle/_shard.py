"""A shard: a run of blocks with their oracles. Prices go in, and bounds and new atoms come out."""

import hashlib
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aplin import InputError

from .._joint._links import violations
from .._model._lp import Oracle
from ._atoms import Atoms, add_combination, make_atoms
from ._blocks import POINT, RAY, UNSOLVED, VERTEX, Answers, BlockData, Question, certify_blocks
from ._highs import Fallback
from ._simplex import ABSENT, COLD, Tableaus, solve_blocks

#: A point is new if it beats the block's best stored one by this share of its value.
NOVELTY = 1e-12


class Request(NamedTuple):
    question: Question
    cutoffs: np.ndarray  # For each block, the value that a point must beat to be sent back.


class Reply(NamedTuple):
    status: np.ndarray
    bounds: np.ndarray
    atoms: list[Atoms]


class Outline(NamedTuple):
    """What the client learns of a shard, once."""

    columns: np.ndarray  # Each column's place in the model.
    column_start: np.ndarray
    owners: np.ndarray  # Each block's number in the model; -1 if it is a column in no block.
    linking_size: np.ndarray  # Each linking row's largest coefficient here.
    costs: np.ndarray  # The least and the median of the nonzero |c|; empty if there are none.


class Shard:
    """Blocks as `BlockData`. Bases and scratch arrays are made on first use, where it is priced."""

    def __init__(
        self,
        data: BlockData,
        outline: Outline,
        fast: np.ndarray,
        oracles: dict[int, tuple[str, Oracle]],
    ) -> None:
        self.data = data
        self.outline = outline
        self.fast = fast  # Which blocks get a tableau.
        self.oracles = oracles  # The user's, each with its block's name.

    def __reduce__(self) -> tuple[Any, ...]:
        return Shard, (self.data, self.outline, self.fast, self.oracles)

    @cached_property
    def blocks(self) -> np.ndarray:
        return np.arange(len(self.fast))

    @cached_property
    def answers(self) -> Answers:
        data, count = self.data, len(self.fast)
        cost, terms, x = np.zeros((3, len(data.cost)))
        scratch = np.zeros((2, np.diff(data.row_start).max()))
        status, dual = np.zeros(count, np.int8), np.zeros(len(data.row_size))
        return Answers(cost, terms, x, dual, status, *np.zeros((2, count)), *scratch)

    @cached_property
    def tableaus(self) -> Tableaus:
        widths, heights = np.diff(self.data.column_start), np.diff(self.data.row_start)
        cell_start = np.append(0, np.cumsum(widths * heights * self.fast))
        slots = widths.sum() + heights.sum()
        scale, value, low, high = np.empty((4, slots))
        return Tableaus(
            state=np.where(self.fast, COLD, ABSENT).astype(np.int8),
            cell_start=cell_start,
            cells=np.empty(cell_start[-1]),
            variable=np.empty(slots, np.uint32),
            scale=scale,
            value=value,
            low=low,
            high=high,
            reduced=np.empty(widths.max()),
            rates=np.empty(heights.max() + 1),
            moving=np.empty(heights.max() + 1, np.uint32),
            outside=np.empty(heights.max(), np.int64),
        )

    @cached_property
    def fallback(self) -> Fallback:
        return Fallback(self.data)

    def finish(self, blocks: np.ndarray) -> None:
        """Answer the blocks that the fast path has left, by the user's oracle or by HiGHS."""
        if self.oracles:
            own = np.array([block in self.oracles for block in blocks.tolist()], dtype=bool)
            for block in blocks[own].tolist():
                self._ask_user(block)
            blocks = blocks[~own]
        if len(blocks):
            self.fallback.solve(self.answers, blocks)

    def _ask_user(self, block: int) -> None:
        (name, oracle), answers = self.oracles[block], self.answers
        columns = slice(*self.data.column_start[block : block + 2])
        cost = answers.cost[columns]
        try:
            found = oracle(cost.copy())
        except Exception as error:
            _blame(error, f"in the oracle of {name}")
            raise
        try:
            x = np.asarray(found, dtype=float)
        except (TypeError, ValueError):
            x = np.zeros((0, 0))
        if x.shape != cost.shape or not np.isfinite(x).all():
            raise InputError(
                f"the oracle of {name} returned {found!r:.60}: return {len(cost)} finite numbers"
            )
        answers.x[columns], answers.status[block] = x, VERTEX
        answers.value[block] = answers.bound[block] = cost @ x

    def atoms(self, x: np.ndarray, blocks: np.ndarray, is_ray: np.ndarray) -> Atoms:
        return make_atoms(self.data, x, blocks, is_ray, len(self.outline.linking_size))


def _blame(error: Exception, place: str) -> None:
    """Name the place in the user's own exception, so that it can still be caught by its type."""
    if type(error).__str__ is BaseException.__str__ and list(map(type, error.args)) == [str]:
        error.args = (f"{error.args[0]} ({place})",)
    else:
        error.add_note(f"Raised {place}.")


def price(shard: Shard, request: Request) -> Reply:
    """Solve (14) for each block."""
    answers, status = shard.answers, shard.answers.status
    question = request.question._replace(prices=request.question.prices.copy())  # Writable.
    solve_blocks(shard.data, shard.tableaus, answers, question, shard.blocks)
    shard.finish(np.flatnonzero(status == UNSOLVED))
    bounds = np.where(status == VERTEX, answers.bound, -np.inf)
    reply = Reply(status.copy(), bounds, [_new_atoms(shard, request.cutoffs)])
    if (status == RAY).any():
        # A ray alone says nothing of the rest of a large block, so a point goes with it.
        unbounded = np.flatnonzero(status == RAY)
        status[:] = UNSOLVED
        question = question._replace(past_rays=True)
        solve_blocks(shard.data, shard.tableaus, answers, question, unbounded)
        if len(left := unbounded[status[unbounded] == UNSOLVED]):
            shard.fallback.pass_rays(answers, left)
        reply.atoms.append(_new_atoms(shard, request.cutoffs))
    return reply


def _new_atoms(shard: Shard, cutoffs: np.ndarray) -> Atoms:
    answers, status = shard.answers, shard.answers.status
    novel = answers.value + NOVELTY * np.abs(answers.value) < cutoffs
    new = np.flatnonzero((status == RAY) | (novel & ((status == VERTEX) | (status == POINT))))
    return shard.atoms(answers.x, new, status[new] == RAY)


def adopt(shard: Shard, x: np.ndarray) -> Atoms:
    """Return the blocks' parts of x that are provably feasible, as atoms."""
    answers = shard.answers
    answers.x[:] = x
    certify_blocks(shard.data, answers, shard.blocks, POINT, 1.0)
    answers.status[list(shard.oracles)] = UNSOLVED
    feasible = np.flatnonzero(answers.status == POINT)
    return shard.atoms(answers.x, feasible, np.zeros(len(feasible), bool))


def recheck(shard: Shard, x: np.ndarray) -> tuple[float, np.ndarray, float]:
    """Return the cost of x, its usage of the linking rows, and its worst local violation."""
    data = shard.data
    usage, activity = np.zeros(len(shard.outline.linking_size)), np.zeros(len(data.row_size))
    tops = np.repeat(data.row_start[:-1], np.diff(data.local.start[data.column_start]).astype(int))
    rows = (data.local.place + tops).astype(np.uint32)
    add_combination(data.linking, x.copy(), usage)
    add_combination(data.local._replace(place=rows), x.copy(), activity)
    broken = violations(activity, data.row_lower, data.row_upper, data.row_size)
    return float(data.cost @ x), usage, float(broken.max(initial=0))


def outline(shard: Shard, _: None) -> Outline:
    return shard.outline


def digest(shard: Shard, _: None) -> str:
    """Return a fingerprint of the blocks, for a model that the client does not hold."""
    data, result = shard.data, hashlib.sha256()
    for array in (*data[:7], *data.linking, *data.local):
        result.update(np.asarray(array, dtype="<f8").tobytes())
    return result.hexdigest()
