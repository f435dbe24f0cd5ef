"""The fast path: a primal simplex on a dense tableau, which each block keeps between pricings.

A block's variables are its columns and then its rows' activities. They sit in slots: the first
`width` slots are nonbasic, and the tableau gives the others as linear functions of those. Only
the costs change between pricings, so the last basis stays feasible and is a few pivots from the
next. Nothing here is trusted: `certify` checks each answer, and HiGHS takes over if it fails.
"""

import math
from typing import NamedTuple

import numpy as np

from aplin.runtime import jitable, kernel

from ._blocks import (
    FLAT,
    POINT,
    RAY,
    UNSOLVED,
    VERTEX,
    Answers,
    BlockData,
    Question,
    certify,
    set_costs,
)

#: A block's tableau is not yet made, holds the last basis, or is not used.
COLD, WARM, ABSENT = 0, 1, 2
#: Smaller entries of the scaled tableau make no pivot: they would magnify its rounding errors.
PIVOT_TOLERANCE = 1e-7
#: Smaller entries are the residue of cancellation. Skipping them keeps sparse tableaus quick.
ZERO = 1e-13
#: Harris's ratio test may pass a scaled bound by this much to get a larger pivot.
OVERSHOOT = 1e-11
#: A scaled variable further than this outside its bounds, relative to its size, is infeasible.
INFEASIBLE = 1e-10
#: Reduced costs below this share of the block's largest cost are noise.
OPTIMAL = 1e-13
#: Pivots for each variable, after which the method is taken to be cycling.
PIVOTS_PER_VARIABLE = 10


class Tableaus(NamedTuple):
    """The tableaus of a run of blocks. A block's slots follow those of the block before."""

    state: np.ndarray  # (blocks,)
    cell_start: np.ndarray  # (blocks + 1,)
    cells: np.ndarray
    variable: np.ndarray  # By slot, as are the next four.
    scale: np.ndarray  # The variable is `scale` × `value`: a power of two, and so exact.
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    reduced: np.ndarray  # Scratch: the nonbasic slots' reduced costs.
    rates: np.ndarray  # Scratch: the entering slot's nonzero tableau entries...
    moving: np.ndarray  # ...and their rows.
    outside: np.ndarray  # Scratch: for each row, 1 if its slot is too high, -1 if too low.


class Tableau(NamedTuple):
    """Views of one block's part of `Tableaus`."""

    width: int
    height: int
    cells: np.ndarray
    variable: np.ndarray
    scale: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    reduced: np.ndarray
    rates: np.ndarray
    moving: np.ndarray
    outside: np.ndarray


@kernel
def solve_blocks(
    data: BlockData, tableaus: Tableaus, answers: Answers, question: Question, blocks: np.ndarray
) -> None:
    for block in blocks:
        solve_block(data, tableaus, answers, question, block)


@jitable(inline=False)
def solve_block(
    data: BlockData, tableaus: Tableaus, answers: Answers, question: Question, block: int
) -> None:
    """Set the block's costs, and answer them if the fast path can: warm, or else afresh."""
    set_costs(data, answers, question, block)
    answers.status[block] = UNSOLVED
    left, right = data.column_start[block], data.column_start[block + 1]
    top, bottom = data.row_start[block], data.row_start[block + 1]
    slots = slice(left + top, right + bottom)
    t = Tableau(
        right - left,
        bottom - top,
        tableaus.cells[tableaus.cell_start[block] : tableaus.cell_start[block + 1]],
        tableaus.variable[slots],
        tableaus.scale[slots],
        tableaus.value[slots],
        tableaus.low[slots],
        tableaus.high[slots],
        tableaus.reduced[: right - left],
        tableaus.rates,
        tableaus.moving,
        tableaus.outside[: bottom - top],
    )
    while tableaus.state[block] != ABSENT:
        cold = tableaus.state[block] == COLD
        if cold:
            _load(data, t, left, top)
        cost, terms, x = answers.cost[left:right], answers.terms[left:right], answers.x[left:right]
        claim = _optimise(t, cold, question.past_rays, cost, terms, x, answers.dual[top:bottom])
        if claim != UNSOLVED and certify(data, answers, block, claim, 1.0) == claim:
            answers.status[block], tableaus.state[block] = claim, WARM
            return
        tableaus.state[block] = ABSENT if cold else COLD


@jitable
def _load(data: BlockData, t: Tableau, left: int, top: int) -> None:
    """Make the tableau of the slack basis, with rows and then columns scaled to about one."""
    local, width = data.local, t.width
    t.cells[:] = 0.0
    for row in range(t.height):
        slot, scale = width + row, _power_of_two(data.row_size[top + row])
        t.variable[slot], t.scale[slot], t.value[slot] = slot, scale, 0.0
        t.low[slot] = data.row_lower[top + row] / scale
        t.high[slot] = data.row_upper[top + row] / scale
    for slot in range(width):
        entries = range(local.start[left + slot], local.start[left + slot + 1])
        largest = 0.0
        for entry in entries:
            largest = max(largest, abs(local.value[entry]) / t.scale[width + local.place[entry]])
        scale = 1 / _power_of_two(largest)
        low, high = data.lower[left + slot] / scale, data.upper[left + slot] / scale
        value = min(max(0.0, low), high)  # Between its bounds, a slot may move either way.
        t.variable[slot], t.scale[slot], t.value[slot] = slot, scale, value
        t.low[slot], t.high[slot] = low, high
        for entry in entries:
            row = local.place[entry]
            cell = local.value[entry] * scale / t.scale[width + row]
            t.cells[row * width + slot] = cell
            t.value[width + row] += cell * value


@jitable
def _power_of_two(size: float) -> float:
    if 0.5 <= size <= 2 or size == 0:  # Most are, and the test is cheaper than the calls.
        return 1.0
    return math.ldexp(1.0, math.frexp(size)[1])


@jitable
def _optimise(
    t: Tableau,
    cold: bool,
    past_rays: bool,
    cost: np.ndarray,
    terms: np.ndarray,
    x: np.ndarray,
    dual: np.ndarray,
) -> int:
    """Pivot to an optimal vertex or a ray, and write it to `x`. A cold start seeks feasibility."""
    t.reduced[:], t.outside[:] = 0.0, 0
    broken, priced, tolerance = 0, False, PIVOT_TOLERANCE
    for row in range(t.height if cold else 0):
        broken += _mark(t, row)
    for _ in range(50 + PIVOTS_PER_VARIABLE * len(t.value)):
        if broken == 0 and not priced:
            tolerance, priced = OPTIMAL * _price_costs(t, cost, terms), True
        entering = _entering(t, tolerance)
        if entering < 0:
            _write_vertex(t, x, dual)
            return UNSOLVED if not priced else POINT if past_rays else VERTEX
        sign = 1.0 if t.reduced[entering] < 0 else -1.0
        count = _gather_rates(t, entering)
        leaving, length, stop = _ratio_test(t, entering, sign, count)
        if length == np.inf:
            if not priced:
                return UNSOLVED
            if not past_rays and _write_ray(t, entering, sign, count, cost, terms, x):
                return RAY
            t.reduced[entering] = 0.0  # The ray is flat, or not wanted.
            continue
        t.value[entering] += sign * length
        for k in range(count):
            t.value[t.width + t.moving[k]] += sign * length * t.rates[k]
        t.value[entering if leaving < 0 else t.width + t.moving[leaving]] = stop
        for k in range(0 if priced else count):
            broken += _mark(t, t.moving[k])
        if leaving >= 0:
            _pivot(t, entering, leaving, count)
    return UNSOLVED


@jitable
def _add_row(target: np.ndarray, t: Tableau, row: int, factor: float) -> None:
    source = t.cells[row * t.width : (row + 1) * t.width]
    for slot in range(len(source)):
        target[slot] += factor * source[slot]


@jitable
def _mark(t: Tableau, row: int) -> int:
    """Keep the reduced costs those of the sum of infeasibilities. Return their count's change."""
    slot, before = t.width + row, t.outside[row]
    slack = INFEASIBLE * (1 + abs(t.value[slot]))
    side = int(t.value[slot] > t.high[slot] + slack) - int(t.value[slot] < t.low[slot] - slack)
    if side != before:
        t.outside[row] = side
        _add_row(t.reduced, t, row, float(side - before))
    return abs(side) - abs(before)


@jitable
def _price_costs(t: Tableau, cost: np.ndarray, terms: np.ndarray) -> float:
    """Set the reduced costs, and return the size of the largest scaled cost."""
    largest = 0.0
    for slot in range(len(t.value)):
        scaled = 0.0
        if t.variable[slot] < t.width:
            scaled = cost[t.variable[slot]] * t.scale[slot]
            largest = max(largest, terms[t.variable[slot]] * t.scale[slot])
        if slot < t.width:
            t.reduced[slot] = scaled
        elif scaled != 0:
            _add_row(t.reduced, t, slot - t.width, scaled)
    return largest


@jitable
def _entering(t: Tableau, tolerance: float) -> int:
    best, entering = tolerance, -1
    for slot in range(t.width):
        # Selects, not branches: the signs are unpredictable.
        rise = -t.reduced[slot] if t.value[slot] < t.high[slot] else 0.0
        fall = t.reduced[slot] if t.value[slot] > t.low[slot] else 0.0
        if max(rise, fall) > best:
            best, entering = max(rise, fall), slot
    return entering


@jitable
def _gather_rates(t: Tableau, entering: int) -> int:
    count = 0
    for row in range(t.height):
        t.rates[count], t.moving[count] = t.cells[row * t.width + entering], row
        count += abs(t.rates[count]) > ZERO
    return count


@jitable
def _stop(t: Tableau, slot: int, rate: float) -> float:
    """Return the bound that a basic slot meets. One that is outside stops on coming in."""
    side = t.outside[slot - t.width]
    if side * rate > 0 or abs(rate) < PIVOT_TOLERANCE:
        return rate * np.inf
    return t.high[slot] if (rate > 0) == (side == 0) else t.low[slot]


@jitable
def _ratio_test(t: Tableau, entering: int, sign: float, count: int) -> tuple[int, float, float]:
    """Return which of `moving` leaves (-1: the entering slot), the step, and the bound it meets."""
    stop = t.high[entering] if sign > 0 else t.low[entering]
    length = limit = abs(stop - t.value[entering])
    for k in range(count):
        slot, rate = t.width + t.moving[k], sign * t.rates[k]
        room = (_stop(t, slot, rate) - t.value[slot]) * math.copysign(1.0, rate)
        limit = min(limit, (room + OVERSHOOT) / abs(rate))
    leaving, largest = -1, 0.0
    for k in range(count if limit < length else 0):
        slot, rate = t.width + t.moving[k], sign * t.rates[k]
        if abs(rate) > largest:
            met = _stop(t, slot, rate)
            if (met - t.value[slot]) / rate <= limit:
                leaving, largest, stop = k, abs(rate), met
                length = max(0.0, (met - t.value[slot]) / rate)
    return leaving, length, stop


@jitable
def _pivot(t: Tableau, entering: int, leaving: int, count: int) -> None:
    width, row = t.width, t.moving[leaving]
    pivot_row = t.cells[row * width : (row + 1) * width]
    pivot_row[entering] = -1.0
    factor = -1 / t.rates[leaving]
    for slot in range(width):
        pivot_row[slot] *= factor
    for k in range(count):
        if k != leaving:
            other = t.cells[t.moving[k] * width : (t.moving[k] + 1) * width]
            other[entering] = 0.0
            _add_row(other, t, row, t.rates[k])
    factor, t.reduced[entering] = t.reduced[entering], 0.0
    _add_row(t.reduced, t, row, factor)
    basic = width + row
    t.variable[entering], t.variable[basic] = t.variable[basic], t.variable[entering]
    for array in (t.scale, t.value, t.low, t.high):
        array[entering], array[basic] = array[basic], array[entering]


@jitable
def _write_vertex(t: Tableau, x: np.ndarray, dual: np.ndarray) -> None:
    for slot in range(len(t.value)):
        variable = t.variable[slot]
        if variable < t.width:
            x[variable] = t.value[slot] * t.scale[slot]
        else:
            dual[variable - t.width] = t.reduced[slot] / t.scale[slot] if slot < t.width else 0.0


@jitable
def _write_ray(
    t: Tableau,
    entering: int,
    sign: float,
    count: int,
    cost: np.ndarray,
    terms: np.ndarray,
    x: np.ndarray,
) -> bool:
    """Write the edge on which nothing stops the entering slot. Return whether it descends."""
    x[:] = 0.0
    for k in range(count + 1):
        slot = t.width + t.moving[k] if k < count else entering
        if t.variable[slot] < t.width:
            x[t.variable[slot]] = sign * (t.rates[k] if k < count else 1.0) * t.scale[slot]
    slope = size = largest = 0.0
    for column in range(t.width):
        slope += cost[column] * x[column]
        size += terms[column] * abs(x[column])
        largest = max(largest, abs(x[column]))
    for column in range(t.width):
        x[column] /= largest
    return slope < -FLAT * size
