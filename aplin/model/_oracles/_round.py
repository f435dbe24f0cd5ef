"""Oracles of balls and ellipsoids, and the group penalty on sets that have no formula for it."""

import math

import numpy as np

from ...runtime._compile import jitable, kernel
from .._roots import Bracket, guess, is_open, narrow
from ._separable import ROOT_TOLERANCE, shrink
from ._task import Task, call_oracle

#: An answer that the group penalty shrinks by more than e to this power is zero.
LOG_VANISHING = 46.0


@jitable
def norm(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += value * value
    return math.sqrt(total)


@jitable
def _rescale(values: np.ndarray, factor: float) -> None:
    for j in range(len(values)):
        values[j] = values[j] * factor + 0.0  # Adding zero turns -0 into 0.


@kernel
def ball_oracle(task: Task) -> None:
    """The data is the radius, which may be infinite. The curvature must be even."""
    for j in range(len(task.cost)):
        task.answer[j] = shrink(task.cost[j], task.l1)
    pull, length = norm(task.answer), task.data[0]
    if len(task.curvature):
        length = min(length, (pull - task.group) / task.curvature[0])
    _rescale(task.answer, length / pull if pull > task.group else 0.0)


@kernel
def lp_ball_oracle(task: Task) -> None:
    """The data is the radius and p, with 1 < p < ∞."""
    radius, power = task.data[0], task.data[1]
    pull, answer = task.work, task.answer
    for j in range(len(pull)):
        pull[j] = abs(shrink(task.cost[j], task.l1))
    dual_norm = _lp_norm(pull, power / (power - 1))
    inside = dual_norm == 0
    if inside or not len(task.curvature):
        for j in range(len(pull)):
            answer[j] = (pull[j] / dual_norm) ** (1 / (power - 1)) if pull[j] > 0 else 0.0
    else:
        at_high, at_low = _lp_slack(task, dual_norm), _lp_slack(task, 0.0)
        inside = at_low >= 0
        bracket = Bracket(0.0, dual_norm, at_low, at_high, 0, 0)
        while not inside and is_open(bracket):
            price = guess(bracket)
            bracket = narrow(bracket, price, _lp_slack(task, price), ROOT_TOLERANCE)
    factor = radius if inside else radius / _lp_norm(answer, power)
    for j in range(len(pull)):
        answer[j] = answer[j] * (-factor if task.cost[j] > 0 else factor) + 0.0


@jitable(inline=False)
def _lp_norm(sizes: np.ndarray, power: float) -> float:
    largest = total = 0.0
    for size in sizes:
        largest = max(largest, size)
    for size in sizes:
        if size > 0:
            total += (size / largest) ** power
    return largest * total ** (1 / power)


@jitable(inline=False)
def _lp_slack(task: Task, price: float) -> float:
    """Solve stiffness z + price z^(p − 1) = pull for z = |y| / radius. Return 1 / |z|ₚ − 1."""
    radius, power = task.data[0], task.data[1]
    for j in range(len(task.cost)):
        pull, stiffness = task.work[j], task.curvature[j] * radius
        task.answer[j] = pull / stiffness
        if pull > 0 and price > 0:
            # Newton's method on log z, from above, where the equation is convex.
            log = min(math.log(pull / stiffness), math.log(pull / price) / (power - 1))
            fall = 1.0
            while fall > 1e-10 * max(1.0, abs(log)):
                linear, bent = stiffness * math.exp(log), price * math.exp((power - 1) * log)
                fall = (linear + bent - pull) / (linear + (power - 1) * bent)
                log -= fall
            task.answer[j] = math.exp(log)
    return 1 / _lp_norm(task.answer, power) - 1


@kernel
def ellipsoid_oracle(task: Task) -> None:
    """The data is the centre, Q's eigenvalues and its eigenvectors. The curvature must be even."""
    size = len(task.cost)
    center, values, axes = task.data[:size], task.data[size : 2 * size], task.data[2 * size :]
    curvature = task.curvature[0] if len(task.curvature) else 0.0
    pull, price = task.work, 0.0
    for axis in range(size):
        pull[axis] = 0.0
        for j in range(size):
            pull[axis] -= axes[axis * size + j] * (task.cost[j] + curvature * center[j])
        price += pull[axis] ** 2 / values[axis]
        task.answer[axis] = center[axis]
    if price == 0:
        return
    price = math.sqrt(price)  # The constraint's multiplier if there is no curvature.
    if curvature > 0:
        at_low = _ellipsoid_slack(pull, values, curvature, 0.0)
        at_high = _ellipsoid_slack(pull, values, curvature, price)
        bracket = Bracket(0.0, price if at_low < 0 else 0.0, at_low, at_high, 0, 0)
        while is_open(bracket):
            price = guess(bracket)
            slack = _ellipsoid_slack(pull, values, curvature, price)
            bracket = narrow(bracket, price, slack, ROOT_TOLERANCE)
        price = bracket.high
    for axis in range(size):
        length = pull[axis] / (curvature + price * values[axis])
        for j in range(size):
            task.answer[j] += length * axes[axis * size + j]


@jitable
def _ellipsoid_slack(pull: np.ndarray, values: np.ndarray, curvature: float, price: float) -> float:
    total = 0.0
    for axis in range(len(pull)):
        total += values[axis] * (pull[axis] / (curvature + price * values[axis])) ** 2
    return 1 / math.sqrt(total) - 1


@kernel(allocates=True)
def group_oracle(task: Task) -> None:
    """Add the group penalty to the oracle `task.inner`.

    At y ≠ 0 the penalty acts as a ridge of weight ρ = group / |y|, and ρ |y(ρ)| rises with ρ.
    """
    call_oracle(task.inner, task)
    length = norm(task.answer)
    if length == 0:
        return
    curvature = np.empty(len(task.cost))
    low = math.log(task.group / length)
    high = low + LOG_VANISHING
    at_high = _group_excess(task, curvature, high)
    if at_high <= 0:
        _rescale(task.answer, 0.0)
        return
    at_low = _group_excess(task, curvature, low)
    bracket = Bracket(low, high, at_low, at_high, 0, 0)
    while at_low < -ROOT_TOLERANCE and is_open(bracket):
        log = guess(bracket)
        bracket = narrow(bracket, log, _group_excess(task, curvature, log), ROOT_TOLERANCE)


@jitable(inline=False)
def _group_excess(task: Task, curvature: np.ndarray, log_ridge: float) -> float:
    ridge = math.exp(log_ridge)
    for j in range(len(curvature)):
        curvature[j] = ridge + (task.curvature[j] if len(task.curvature) else 0.0)
    ridged = Task(task.data, task.l1, 0.0, 0.0, task.cost, curvature, task.answer, task.work, 0)
    call_oracle(task.inner, ridged)
    return np.log(ridge * norm(task.answer) / task.group)
