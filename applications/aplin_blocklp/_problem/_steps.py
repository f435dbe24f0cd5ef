"""The paper's own steps: call a block's oracle, and move toward its answer."""

from typing import NamedTuple

import numpy as np

from aplin.engine import MOVED, STUCK
from aplin.runtime import call_python, compiled, jitable, kernel

from .._joint._links import Links
from .._oracle._blocks import POINT, RAY, UNSOLVED, VERTEX, Answers, BlockData, Question
from .._oracle._simplex import Tableaus, solve_block

#: Newton's method is exact on each quadratic piece, so it rarely meets more than a few.
SEARCH_STEPS = 40


@jitable
def _price(links: Links, row: int, activity: float) -> float:
    above = links.centre[row] + links.penalty[row] * (activity - links.high[row])
    below = links.centre[row] + links.penalty[row] * (activity - links.low[row])
    return max(above, 0.0) + min(below, 0.0)


@kernel
def line_search(
    links: Links, activity: np.ndarray, shift: np.ndarray, cost: float, longest: float
) -> float:
    """Return the best step, up to `longest`, for this change of activity and cost in each unit."""
    length, low, high = 0.0, 0.0, longest
    for _ in range(SEARCH_STEPS):
        slope, terms, curvature, steepest = cost, abs(cost), 0.0, 0.0
        for row in range(len(shift)):
            if shift[row] != 0:
                price = _price(links, row, activity[row] + length * shift[row])
                slope += price * shift[row]
                terms += abs(price * shift[row])
                steepest += links.penalty[row] * shift[row] ** 2
                curvature += links.penalty[row] * shift[row] ** 2 if price != 0 else 0.0
        if abs(slope) <= 1e-13 * terms:
            return length
        low, high = (length, high) if slope < 0 else (low, length)
        if curvature > 0:
            length -= slope / curvature
        else:
            length = 2 * length - slope / steepest if high == np.inf else high
        if length >= high == longest > low and high < np.inf:
            length = high
        elif not low < length < high:
            length = (low + high) / 2
        if not low < high or length == np.inf:
            break
    return low


@compiled
class Walk(NamedTuple):
    """The point x, as the basic cycle moves it."""

    data: BlockData
    tableaus: Tableaus
    answers: Answers
    question: Question  # Its prices follow the activity.
    links: Links
    x: np.ndarray
    activity: np.ndarray
    shift: np.ndarray  # Scratch: the change of activity in a step.
    finish: int  # id() of a function that answers a block in Python.

    def gap(self, block: int) -> float:
        data, answers = self.data, self.answers
        solve_block(data, self.tableaus, answers, self.question, block)
        if answers.status[block] == UNSOLVED:
            call_python(self.finish, block)
        if answers.status[block] == RAY:
            return np.inf
        if answers.status[block] != VERTEX and answers.status[block] != POINT:
            return 0.0
        gap = 0.0
        for column in range(data.column_start[block], data.column_start[block + 1]):
            gap += answers.cost[column] * (self.x[column] - answers.x[column])
        return gap

    def step(self, block: int) -> int:
        data, linking, direction = self.data, self.data.linking, self.answers.x
        is_ray = self.answers.status[block] == RAY
        columns = range(data.column_start[block], data.column_start[block + 1])
        self.shift[:] = 0.0
        cost = 0.0
        for column in columns:
            direction[column] -= 0.0 if is_ray else self.x[column]
            cost += self.question.weight * data.cost[column] * direction[column]
            for entry in range(linking.start[column], linking.start[column + 1]):
                self.shift[linking.place[entry]] += linking.value[entry] * direction[column]
        length = line_search(self.links, self.activity, self.shift, cost, np.inf if is_ray else 1.0)
        if length == 0:
            return STUCK
        for column in columns:
            self.x[column] += length * direction[column]
        for row in range(len(self.shift)):
            self.activity[row] += length * self.shift[row]
            self.question.prices[row] = _price(self.links, row, self.activity[row])
        return MOVED
