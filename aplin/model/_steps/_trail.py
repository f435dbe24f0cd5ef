"""The points of the last sweeps, and their extrapolation to the sweeps' limit."""

from typing import NamedTuple

import numpy as np

from ...runtime._compile import kernel

#: The sweeps that are remembered, and the fewest that are worth extrapolating.
MEMORY, FEWEST = 10, 3
#: Added to the unit diagonal: near the limit the sweeps' moves are nearly parallel.
RIDGE = 1e-13


class Trail(NamedTuple):
    points: np.ndarray  # (MEMORY, variables): x before each visit, in a ring. No rows if unused.
    visits: np.ndarray  # Of each group, in this stage.


def new_trail(variables: int, groups: int, used: bool) -> Trail:
    return Trail(np.zeros((MEMORY if used else 0, variables)), np.zeros(groups, np.int64))


@kernel
def record(trail: Trail, group: int, x: np.ndarray, start: int, stop: int) -> None:
    if len(trail.points):
        row = trail.visits[group] % MEMORY
        for j in range(start, stop):
            trail.points[row, j] = x[j]
    trail.visits[group] += 1


def extrapolate(
    trail: Trail, x: np.ndarray, entries: np.ndarray, groups: np.ndarray, metric: np.ndarray
) -> np.ndarray | None:
    """Return the change of these entries of x, which lie in these groups, by Anderson's rule.

    It is the affine combination of the sweeps' points whose moves combine to the shortest vector.
    """
    visits = trail.visits[groups]
    last = int(visits.max())
    live = visits >= last - 1  # The cycle may have ended in the middle of a sweep.
    sweeps = np.arange(max(0, last - MEMORY), visits[live].min())
    if len(sweeps) < FEWEST:
        return None
    entries = entries[live]
    points = np.empty((len(sweeps) + 1, len(entries)))
    for point, row in zip(points, np.append(sweeps, sweeps[-1] + 1) % MEMORY):
        trail.points[row].take(entries, out=point, mode="clip")
    points[-1] = np.where(visits[live] > sweeps[-1] + 1, points[-1], x[entries])
    points -= x[entries]
    moves = np.diff(points, axis=0)
    moves *= np.sqrt(metric[entries])
    gram = moves @ moves.T
    lengths = np.sqrt(gram.diagonal())
    if not (lengths.all() and np.isfinite(gram).all()):
        return None
    scaled = gram / np.outer(lengths, lengths) + RIDGE * np.eye(len(gram))
    weights = np.linalg.solve(scaled, lengths.min() / lengths) / lengths
    change = np.zeros(len(live))
    change[live] = weights / weights.sum() @ points[1:]
    return change
