"""The data of a run of blocks as kernels read it, and the check that every oracle answer passes."""

from typing import NamedTuple

import numpy as np

from aplin.runtime import jitable, kernel

#: What an oracle says of a block. VERTEX comes with a bound; POINT is feasible but has none.
UNSOLVED, VERTEX, POINT, RAY, EMPTY = 0, 1, 2, 3, 4

#: A row may be off by this share of its largest coefficient plus the size of its terms.
PRIMAL_TOLERANCE = 1e-9
#: For a ray, only this much of the coefficient counts: its errors grow with its weight.
RAY_UNIT = 1e-3
#: A reduced cost may have the wrong sign by this share of the terms that make up its cost...
DUAL_TOLERANCE = 1e-8
#: ...plus this share of the block's largest, which is the noise that the row duals bring.
DUAL_NOISE = 1e-10
#: A ray is flat if its slope is below this share of its terms. Prices come from an iterative
#: method, so a free column's reduced cost is never exactly zero.
FLAT = 1e-9
#: Below this share of its terms a reduced cost is rounding, and no huge bound may multiply it.
ROUNDING = 1e-14


class Sparse(NamedTuple):
    """Sparse vectors, end to end. Unsigned indices spare numba its test for negative ones."""

    start: np.ndarray
    place: np.ndarray
    value: np.ndarray


class BlockData(NamedTuple):
    """Consecutive blocks, as a minimisation. Columns and rows are sorted by block."""

    column_start: np.ndarray  # (blocks + 1,)
    row_start: np.ndarray  # (blocks + 1,)
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    row_size: np.ndarray  # Each local row's largest coefficient.
    linking: Sparse  # The columns of the Aᵢ.
    local: Sparse  # The columns of the Bᵢ, with rows counted within the block.


class Answers(NamedTuple):
    """The latest question to each block and its answer."""

    cost: np.ndarray  # (columns,): the gradient gᵢ = cᵢ + Aᵢ'y.
    terms: np.ndarray  # (columns,): the size of the terms of each cost, for tolerances.
    x: np.ndarray  # (columns,): a point, or a ray.
    dual: np.ndarray  # (rows,)
    status: np.ndarray  # (blocks,)
    value: np.ndarray  # (blocks,): gᵢ·x.
    bound: np.ndarray  # (blocks,): no point of the block has a lower value.
    activity: np.ndarray  # Scratch for one block's rows.
    magnitude: np.ndarray  # Scratch for one block's rows.


class Question(NamedTuple):
    """Minimise (weight × cᵢ + Aᵢ'prices)·x over a block."""

    prices: np.ndarray
    weight: float
    floor: float  # The least cost that means something, below which slopes are judged absolutely.
    past_rays: bool = False  # Overlook rays, and find a good point all the same.


@jitable
def set_costs(data: BlockData, answers: Answers, question: Question, block: int) -> None:
    linking, prices = data.linking, question.prices
    for column in range(data.column_start[block], data.column_start[block + 1]):
        cost = question.weight * data.cost[column]
        terms = abs(cost) + question.floor
        for entry in range(linking.start[column], linking.start[column + 1]):
            term = linking.value[entry] * prices[linking.place[entry]]
            cost += term
            terms += abs(term)
        answers.cost[column], answers.terms[column] = cost, terms


@jitable(inline=False)
def certify(data: BlockData, answers: Answers, block: int, status: int, leeway: float) -> int:
    """Check a claimed answer on the block's original rows, and return what it proves to be."""
    is_ray = status == RAY
    if not _is_feasible(data, answers, block, is_ray, leeway * PRIMAL_TOLERANCE):
        return UNSOLVED
    value = terms = largest = 0.0
    for column in range(data.column_start[block], data.column_start[block + 1]):
        value += answers.cost[column] * answers.x[column]
        terms += answers.terms[column] * abs(answers.x[column])
        largest = max(largest, answers.terms[column])
    answers.value[block], answers.bound[block] = value, -np.inf
    if is_ray:
        return RAY if value < -FLAT * terms else UNSOLVED
    if status == VERTEX:
        answers.bound[block] = value - _duality_gap(data, answers, block, largest, leeway)
    return VERTEX if answers.bound[block] > -np.inf else POINT


@jitable
def _is_feasible(
    data: BlockData, answers: Answers, block: int, is_ray: bool, tolerance: float
) -> bool:
    """Clip x to its bounds, and test the rows. A ray must meet them with right sides of zero."""
    local, activity, magnitude = data.local, answers.activity, answers.magnitude
    first = data.row_start[block]
    height = data.row_start[block + 1] - first
    for row in range(height):
        activity[row] = magnitude[row] = 0.0
    for column in range(data.column_start[block], data.column_start[block + 1]):
        x = answers.x[column]
        if not abs(x) < np.inf:
            return False
        x = min(max(x, _side(data.lower[column], is_ray)), _side(data.upper[column], is_ray))
        answers.x[column] = x
        if x != 0:
            for entry in range(local.start[column], local.start[column + 1]):
                activity[local.place[entry]] += local.value[entry] * x
                magnitude[local.place[entry]] += abs(local.value[entry] * x)
    unit = RAY_UNIT if is_ray else 1.0
    for row in range(height):
        slack = tolerance * (unit * data.row_size[first + row] + magnitude[row])
        low = _side(data.row_lower[first + row], is_ray) - slack
        if not low <= activity[row] <= _side(data.row_upper[first + row], is_ray) + slack:
            return False
    return True


@jitable
def _side(bound: float, is_ray: bool) -> float:
    return 0.0 if is_ray and abs(bound) < np.inf else bound


@jitable
def _duality_gap(
    data: BlockData, answers: Answers, block: int, largest: float, leeway: float
) -> float:
    """Return how far below x's value the duals put the optimum; infinity if they are infeasible."""
    local, first = data.local, data.row_start[block]
    dual = answers.dual[first : data.row_start[block + 1]]
    gap = 0.0
    for row in range(len(dual)):
        side = data.row_lower[first + row] if dual[row] > 0 else data.row_upper[first + row]
        room = answers.activity[row] - side
        if abs(room) <= 1e-6 * (data.row_size[first + row] + answers.magnitude[row]):
            gap += dual[row] * room
        else:
            dual[row] = 0.0  # A slack row has no price. If that matters, the columns will show it.
    for column in range(data.column_start[block], data.column_start[block + 1]):
        reduced = answers.cost[column]
        for entry in range(local.start[column], local.start[column + 1]):
            reduced -= local.value[entry] * dual[local.place[entry]]
        room = answers.x[column] - (data.lower[column] if reduced > 0 else data.upper[column])
        if room != 0 and not abs(reduced) <= ROUNDING * answers.terms[column]:
            allowed = DUAL_TOLERANCE * answers.terms[column] + DUAL_NOISE * largest
            if not abs(reduced) <= leeway * allowed:
                return np.inf
            if abs(room) < np.inf:
                gap += reduced * room
    return gap


@kernel
def certify_blocks(
    data: BlockData, answers: Answers, blocks: np.ndarray, status: int, leeway: float
) -> None:
    for block in blocks:
        answers.status[block] = certify(data, answers, block, status, leeway)
