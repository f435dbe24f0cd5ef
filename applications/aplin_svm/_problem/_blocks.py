"""The gaps and steps that the engine's cycle runs on a working set.

A block is a set. Its vertices are its points and its slack, among which the mass C is divided.
The dual objective's slope is y·f(x) − 1 toward a point, and 0 toward the slack.
"""

from typing import NamedTuple

import numpy as np

from aplin.engine import DROP, MOVED, STUCK
from aplin.runtime import compiled, prefetch

from ._rows import Rows

#: Records, so that a visit in random order costs one cache miss for each and not one a field.
BLOCK = np.dtype([("first", "i8"), ("stop", "i8"), ("slack", "f8"), ("sign", "f8")])
ATOM = np.dtype([("row", "i8"), ("alpha", "f8"), ("norm", "f8"), ("slope", "f8")])
SCRATCH = np.dtype(
    [
        ("best", "i8"),  # The vertex of least slope.
        ("worst", "i8"),  # The vertex of greatest slope that has mass.
        ("descent", "f8"),  # The rate at which the step that `gap` found lowers the objective.
        ("violation", "f8"),  # The largest descent of this sweep,
        ("band", "f8"),  # and what the sweep before made of it.
        ("scored", "i8"),  # Points scored, and
        ("steps", "i8"),  # steps taken: the measure of the work done.
    ]
)
#: Stands for the slack where an atom's index is expected.
SLACK = -1
#: Visits between the prefetches of a block, its atoms, its rows' bounds, and its rows.
AHEAD = 3
#: A block at a vertex is dropped if it is this many of the last sweep's violations from moving.
DROP_BAND = 0.5


@compiled
class LinearSpace(NamedTuple):
    """f(x) = w·x + b, with w kept up to date."""

    rows: Rows
    weights: np.ndarray
    intercept: np.ndarray  # (1,): the multiplier plus penalty × Σαy.
    penalty: float

    def score(self, row: int) -> float:
        return self.rows.dot(row, self.weights) + self.intercept[0]

    def push(self, row: int, amount: float) -> None:
        self.rows.add_to(row, amount, self.weights)
        self.intercept[0] += self.penalty * amount

    def distance(self, row: int, other: int) -> float:
        return self.rows.distance(row, other)

    def locate(self, row: int) -> None:
        self.rows.locate(row)

    def fetch(self, row: int) -> None:
        self.rows.fetch(row)


@compiled
class GramSpace(NamedTuple):
    """Any kernel, with the scores of the working points kept up to date."""

    gram: np.ndarray
    scores: np.ndarray
    intercept: np.ndarray
    penalty: float

    def score(self, row: int) -> float:
        return self.scores[row] + self.intercept[0]

    def push(self, row: int, amount: float) -> None:
        products, scores = self.gram[row], self.scores
        for k in range(len(scores)):
            scores[k] += amount * products[k]
        self.intercept[0] += self.penalty * amount

    def distance(self, row: int, other: int) -> float:
        return self.gram[row, row] + self.gram[other, other] - 2 * self.gram[row, other]

    def locate(self, row: int) -> None:
        pass

    def fetch(self, row: int) -> None:
        pass


Space = LinearSpace | GramSpace


@compiled
class Pairwise(NamedTuple):
    """Steps that shift mass from a set's worst vertex to its best, with an exact line search."""

    space: Space
    blocks: np.ndarray
    atoms: np.ndarray
    scratch: np.ndarray

    def look_ahead(self, queue: np.ndarray, position: int) -> None:
        if position == 0:
            scratch = self.scratch[0]
            scratch["band"], scratch["violation"] = DROP_BAND * scratch["violation"], 0.0
        if position + 4 * AHEAD < len(queue):
            blocks, atoms = self.blocks, self.atoms
            prefetch(blocks, queue[position + 4 * AHEAD])
            prefetch(atoms, blocks[queue[position + 3 * AHEAD]]["first"])
            self.space.locate(atoms[blocks[queue[position + 2 * AHEAD]]["first"]]["row"])
            block = blocks[queue[position + AHEAD]]
            for index in range(block["first"], block["stop"]):
                self.space.fetch(atoms[index]["row"])

    def gap(self, index: int) -> float:
        block, scratch = self.blocks[index], self.scratch[0]
        mass, paid = block["slack"], 0.0
        best, least, second = SLACK, 0.0, np.inf
        worst, most = SLACK, 0.0 if mass > 0 else -np.inf
        for k in range(block["first"], block["stop"]):
            atom = self.atoms[k]
            slope = block["sign"] * self.space.score(atom["row"]) - 1
            mass += atom["alpha"]
            paid += atom["alpha"] * slope
            second = min(second, max(slope, least))
            if slope < least:
                best, least = k, slope
            if atom["alpha"] > 0 and slope > most:
                worst, most = k, slope
        scratch["scored"] += block["stop"] - block["first"]
        if most <= least:
            return DROP if second - least > scratch["band"] else 0.0
        scratch["best"], scratch["worst"], scratch["descent"] = best, worst, most - least
        scratch["violation"] = max(scratch["violation"], most - least)
        return paid - mass * least

    def step(self, index: int) -> int:
        block, scratch, atoms = self.blocks[index], self.scratch[0], self.atoms
        best, worst = scratch["best"], scratch["worst"]
        if best == SLACK or worst == SLACK:
            curvature = atoms[max(best, worst)]["norm"] + self.space.penalty
        else:
            curvature = self.space.distance(atoms[best]["row"], atoms[worst]["row"])
        amount = block["slack"] if worst == SLACK else atoms[worst]["alpha"]
        if scratch["descent"] < amount * curvature:
            amount = scratch["descent"] / curvature
        for vertex, change in ((worst, -amount), (best, amount)):
            if vertex == SLACK:
                block["slack"] += change
            else:
                atoms[vertex]["alpha"] += change
                self.space.push(atoms[vertex]["row"], block["sign"] * change)
        scratch["steps"] += 1
        return MOVED


@compiled
class Toward(NamedTuple):
    """The paper's steps: all of a set's mass moves toward the oracle's vertex."""

    space: Space
    blocks: np.ndarray
    atoms: np.ndarray
    scratch: np.ndarray

    def gap(self, index: int) -> float:
        block, scratch = self.blocks[index], self.scratch[0]
        mass, paid, best, least = block["slack"], 0.0, SLACK, 0.0
        for k in range(block["first"], block["stop"]):
            atom = self.atoms[k]
            atom["slope"] = block["sign"] * self.space.score(atom["row"]) - 1
            mass += atom["alpha"]
            paid += atom["alpha"] * atom["slope"]
            if atom["slope"] < least:
                best, least = k, atom["slope"]
        scratch["best"], scratch["descent"] = best, paid - mass * least
        return scratch["descent"]

    def step(self, index: int) -> int:
        block, scratch, atoms = self.blocks[index], self.scratch[0], self.atoms
        best, mass = scratch["best"], block["slack"]
        for k in range(block["first"], block["stop"]):
            mass += atoms[k]["alpha"]
        # The slopes at the end of a full step give the curvature, whatever the space.
        self.push_all(index, mass, 1.0)
        curvature = 0.0
        for k in range(block["first"], block["stop"]):
            change = mass * (k == best) - atoms[k]["alpha"]
            if change != 0:
                slope = block["sign"] * self.space.score(atoms[k]["row"]) - 1
                curvature += change * (slope - atoms[k]["slope"])
        length = scratch["descent"] / max(curvature, scratch["descent"])
        self.push_all(index, mass, length - 1)
        for k in range(block["first"], block["stop"]):
            atoms[k]["alpha"] += length * (mass * (k == best) - atoms[k]["alpha"])
        block["slack"] += length * (mass * (best == SLACK) - block["slack"])
        return MOVED if length > 0 else STUCK

    def push_all(self, index: int, mass: float, length: float) -> None:
        block, best = self.blocks[index], self.scratch[0]["best"]
        for k in range(block["first"], block["stop"]):
            change = length * (mass * (k == best) - self.atoms[k]["alpha"])
            if change != 0:
                self.space.push(self.atoms[k]["row"], block["sign"] * change)
