"""Oracles of the sets of matrices, and of convex hulls."""

import math

import numpy as np

from ...runtime._compile import jitable, kernel
from ._separable import simplex_oracle
from ._task import Task


@kernel
def hull_oracle(task: Task) -> None:
    """The data is the points, one after the other."""
    size = len(task.cost)
    best, least = 0, math.inf
    for first in range(0, len(task.data), size):
        point, cost = task.data[first : first + size], 0.0
        for j in range(size):
            cost += point[j] * task.cost[j]
        if cost < least:
            best, least = first, cost
    for j in range(size):
        task.answer[j] = task.data[best + j]


@kernel(allocates=True)
def birkhoff_oracle(task: Task) -> None:
    """Find the cheapest assignment by shortest augmenting paths. The data is the side."""
    side = int(task.data[0])
    row_price, column_price = np.zeros(side), np.zeros(side + 1)
    holder = np.full(side + 1, -1)  # The row of each column. The last column roots each search.
    for row in range(side):
        holder[side] = row
        _augment(task.cost, row_price, column_price, holder)
    for j in range(len(task.answer)):
        task.answer[j] = 0.0
    for column in range(side):
        task.answer[holder[column] * side + column] = 1.0


@jitable(allocates=True)
def _augment(
    cost: np.ndarray, row_price: np.ndarray, column_price: np.ndarray, holder: np.ndarray
) -> None:
    side = len(row_price)
    distance, reached = np.full(side + 1, math.inf), np.zeros(side + 1)
    came_from = np.full(side + 1, side)
    at = side
    while holder[at] >= 0:
        reached[at], row, nearest = 1, holder[at], -1
        for column in range(side):
            if not reached[column]:
                reduced = cost[row * side + column] - row_price[row] - column_price[column]
                if reduced < distance[column]:
                    distance[column], came_from[column] = reduced, at
                if nearest < 0 or distance[column] < distance[nearest]:
                    nearest = column
        length = distance[nearest]
        for column in range(side + 1):
            if reached[column]:
                row_price[holder[column]] += length
                column_price[column] -= length
            else:
                distance[column] -= length
        at = nearest
    while at != side:
        holder[at] = holder[came_from[at]]
        at = came_from[at]


@kernel(allocates=True)
def nuclear_oracle(task: Task) -> None:
    """The data is the singular values' budget, then the rows. The curvature must be even."""
    rows = int(task.data[4])
    matrix = task.cost.reshape(rows, len(task.cost) // rows)
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    _compose(task, left, values, right)


@kernel(allocates=True)
def spectraplex_oracle(task: Task) -> None:
    """The data is the eigenvalues' budget, then the side. The curvature must be even."""
    side = int(task.data[4])
    matrix = np.empty((side, side))
    for row in range(side):
        for column in range(side):
            matrix[row, column] = (
                task.cost[row * side + column] + task.cost[column * side + row]
            ) / 2
    values, vectors = np.linalg.eigh(matrix)
    _compose(task, vectors, values, vectors.T)
    for row in range(side):
        for column in range(row):
            task.answer[row * side + column] = task.answer[column * side + row]


@jitable(allocates=True)
def _compose(task: Task, left: np.ndarray, values: np.ndarray, right: np.ndarray) -> None:
    """The answer shares the cost's vectors, and its spectrum solves the task on a simplex."""
    rank, columns = right.shape
    spectrum, work = np.empty(rank), task.work[:rank]
    simplex_oracle(Task(task.data, 0.0, 0.0, 0.0, values, task.curvature[:rank], spectrum, work, 0))
    for j in range(len(task.answer)):
        task.answer[j] = 0.0
    for k in range(rank):
        if spectrum[k] != 0:
            for column in range(columns):
                task.work[column] = spectrum[k] * right[k, column]
            for row in range(len(left)):
                line = task.answer[row * columns : (row + 1) * columns]
                for column in range(columns):
                    line[column] += left[row, k] * task.work[column]
