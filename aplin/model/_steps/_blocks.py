"""The gaps and steps that the engine's cycle works on. Its blocks are groups of the model's."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...engine._protocol import MOVED, STUCK
from ...runtime._compile import compiled, jitable, kernel
from .._linking import separate
from .._oracles._table import Prices, Table, price_blocks
from ._atoms import Atoms
from ._directions import PROXIMAL, Course, commit, local_gap, propose
from ._rules import DERIVATIVE, LIPSCHITZ, UNIT
from ._search import Line, step_length
from ._trail import Trail, record

#: A whole proximal step is taken if f's curvature along it is at most this many times the
#: metric's. It then passes (16) with β = 1 − CURVATURE_LIMIT / 2.
CURVATURE_LIMIT = 1.8
#: The stiffness follows the curvature that each step meets, within these factors.
SOFTEN, STIFFEN = 0.25, 1e3
#: The range of the stiffness, which keeps a linear or a broken f from underflow and overflow.
SOFTEST, STIFFEST = 1e-40, 1e40


@compiled
class Steps(NamedTuple):
    smooth: Any
    table: Table
    prices: Prices
    atoms: Atoms
    course: Course
    trail: Trail
    group_size: int
    rule: int
    beta: float
    theta: float
    constants: np.ndarray  # L of each group.
    sags: bool  # Whether the rule evaluates the penalties along the step.

    def gap(self, group: int) -> float:
        first, last, start, stop = _span(self.table.starts, self.group_size, group)
        record(self.trail, group, self.prices.x, start, stop)
        self.smooth.partial(start, self.prices.gradient[start:stop])
        return _price(self.table, self.prices, self.atoms, self.course, first, last)

    def step(self, group: int) -> int:
        table, prices, atoms, course = self.table, self.prices, self.atoms, self.course
        first, last, start, stop = _span(table.starts, self.group_size, group)
        direction, length = course.direction[start:stop], 0.0
        while length == 0:
            slope = propose(table, prices, atoms, course, first, last)
            if not 0 < slope < math.inf:
                return STUCK
            self.smooth.aim(start, direction)
            if course.mode == PROXIMAL and _keep_no_atoms(atoms.stores, first, last):
                if self.rule == DERIVATIVE or self.rule == LIPSCHITZ:  # They use no value of f.
                    ratio = self.smooth.bend(1.0) / slope
                else:
                    ratio = 2 * self.smooth.excess(1.0) / slope
                if not _adapt(course.stiffness[first:last], ratio):
                    return STUCK
                if self.rule == UNIT:
                    length = 1.0 if ratio <= CURVATURE_LIMIT else 0.0
                    continue
            squared = _squared(direction)
            length = step_length(self, Line(group, first, last, slope, squared)) if squared else 0.0
            if length == 0:
                return STUCK
        self.smooth.advance(start, direction, length)
        commit(table.starts, prices, atoms, course, first, last, length)
        return MOVED


class PythonSteps(Steps):
    """The same steps, which the engine runs uncompiled because f is a Python function."""


@jitable
def _span(starts: np.ndarray, group_size: int, group: int) -> tuple[int, int, int, int]:
    """Return the range of a group's blocks, and that of its variables."""
    first = group * group_size
    last = min(first + group_size, len(starts) - 1)
    return first, last, starts[first], starts[last]


@separate
@kernel
def _price(
    table: Table, prices: Prices, atoms: Atoms, course: Course, first: int, last: int
) -> float:
    counts, lazy = course.counts, course.lazy
    counts[0]["visits"] += 1
    for block in range(first, last):
        counts[0]["oracle_calls"] += not (lazy and atoms.stores[block]["capacity"] > 0)
    if lazy:
        return local_gap(table, prices, atoms, first, last)
    return price_blocks(table, prices, first, last)


@kernel
def _keep_no_atoms(stores: np.ndarray, first: int, last: int) -> bool:
    for block in range(first, last):
        if stores[block]["capacity"]:
            return False
    return True


@kernel
def _adapt(stiffness: np.ndarray, ratio: float) -> bool:
    """Follow the curvature that a step met. Return False if the stiffness has no room to rise."""
    factor = max(ratio, SOFTEN) if ratio <= STIFFEN else STIFFEN
    room = True
    for block in range(len(stiffness)):
        wanted = max(stiffness[block] * factor, SOFTEST)
        stiffness[block], room = min(wanted, STIFFEST), room and wanted < STIFFEST
    return room


@kernel
def _squared(direction: np.ndarray) -> float:
    total = 0.0
    for value in direction:
        total += value * value
    return total
