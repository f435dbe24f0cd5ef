"""Oracles of boxes, and of budgets: sets of the form Σ|yⱼ| ≤ total, |yⱼ| ≤ cap.

A box's data is its lower bounds and then its upper bounds. A budget's is (total, cap, whether y
may be negative, whether the total must be spent).
"""

import math

import numpy as np

from ...runtime._compile import jitable, kernel
from .._roots import Bracket, guess, is_open, narrow
from ._task import Task

#: Marks an entry of the answer that is not yet fixed at a bound.
FREE = -1.0
#: No double has a logarithm below minus this.
LOG_RANGE = 750.0
ROOT_TOLERANCE = 1e-15


@jitable
def shrink(cost: float, l1: float) -> float:
    """Return the pull on a variable at 0: minus its cost, less what the L1 penalty takes."""
    return max(-cost - l1, 0.0) - max(cost - l1, 0.0)


@kernel
def box_oracle(task: Task) -> None:
    size = len(task.cost)
    for j in range(size):
        pull = shrink(task.cost[j], task.l1)
        if len(task.curvature):
            pull /= task.curvature[j]
        elif pull != 0:
            pull *= math.inf
        task.answer[j] = min(max(pull, task.data[j]), task.data[size + j])


@kernel
def simplex_oracle(task: Task) -> None:
    """For a budget with no cap, whose vertices spend everything on one variable."""
    _find_gains(task)
    gain = task.work
    if len(task.curvature):
        _spread(task)
    else:
        best = 0
        for j in range(len(gain)):
            task.answer[j] = 0.0
            if gain[j] > gain[best]:
                best = j
        total, _, _, exact = _budget(task)
        if exact or gain[best] > 0:
            task.answer[best] = total
    _give_signs(task)


@kernel(allocates=True)
def capped_oracle(task: Task) -> None:
    _find_gains(task)
    gain = task.work
    if len(task.curvature):
        _spread(task)
    else:
        left, cap, _, exact = _budget(task)
        order = np.argsort(gain)
        for rank in range(len(gain)):
            j = order[len(gain) - 1 - rank]
            task.answer[j] = min(cap, left) if exact or gain[j] > 0 else 0.0
            left -= task.answer[j]
    _give_signs(task)


@jitable
def _budget(task: Task) -> tuple[float, float, bool, bool]:
    return task.data[0], task.data[1], task.data[2] > 0, task.data[3] > 0


@jitable
def _find_gains(task: Task) -> None:
    """Fill `work` with what a unit of each |yⱼ| earns."""
    _, _, signed, _ = _budget(task)
    for j in range(len(task.cost)):
        task.work[j] = (abs(task.cost[j]) if signed else -task.cost[j]) - task.l1


@jitable
def _give_signs(task: Task) -> None:
    _, _, signed, _ = _budget(task)
    if signed:
        for j in range(len(task.cost)):
            if task.cost[j] > 0:
                task.answer[j] = 0.0 - task.answer[j]


@jitable
def _spread(task: Task) -> None:
    """Find the price at which yⱼ = clip((gainⱼ − price) / curvatureⱼ) spends the budget.

    Each round solves for the free entries and fixes those beyond the bound that is violated more
    (Bitran and Hax), which ends exactly and needs no sorting.
    """
    left, cap, _, exact = _budget(task)
    gain, curvature, answer = task.work, task.curvature, task.answer
    if not exact:
        spent = 0.0
        for j in range(len(gain)):
            answer[j] = min(max(gain[j] / curvature[j], 0.0), cap)
            spent += answer[j]
        if spent <= left:
            return
    for j in range(len(gain)):
        answer[j] = FREE
    while True:
        price = _price_of_free(task, left)
        below = above = 0.0
        for j in range(len(gain)):
            if answer[j] == FREE:
                amount = _amount(task, j, price)
                below += max(-amount, 0.0)
                above += max(amount - cap, 0.0)
        done = not below + above > 0
        for j in range(len(gain)):
            if answer[j] == FREE:
                amount = _amount(task, j, price)
                if done or (amount < 0 if below >= above else amount > cap):
                    answer[j] = min(max(amount, 0.0), cap)
                    left -= answer[j]
        if done:
            return


@jitable
def _price_of_free(task: Task, left: float) -> tuple[float, float, float]:
    """Return a base price, what is left to spend at it, and how fast demand falls with the price.

    The base is the gain of the flattest entry, so that a slight curvature magnifies no rounding.
    """
    gain, curvature = task.work, task.curvature
    base, flattest = 0.0, math.inf
    for j in range(len(gain)):
        if task.answer[j] == FREE and curvature[j] < flattest:
            base, flattest = gain[j], curvature[j]
    demand = give = 0.0
    for j in range(len(gain)):
        if task.answer[j] == FREE:
            inverse = 1 / curvature[j]
            demand += (gain[j] - base) * inverse
            give += inverse
    return base, left - demand, give


@jitable
def _amount(task: Task, j: int, price: tuple[float, float, float]) -> float:
    """An entry that alone is free gets exactly what is left."""
    base, left, give = price
    inverse = 1 / task.curvature[j]
    return (task.work[j] - base) * inverse + left * (inverse / give)


@kernel
def entropy_box_oracle(task: Task) -> None:
    size = len(task.cost)
    for j in range(size):
        amount = _entropic_amount(task, j, 0.0)
        task.answer[j] = min(max(amount, task.data[j]), task.data[size + j])


@kernel
def entropy_budget_oracle(task: Task) -> None:
    total, cap, _, exact = _budget(task)
    if not exact and _entropic_slack(task, 0.0) >= 0:
        return
    # Above `high` no entry exceeds the even share, and below `low` none falls short of it.
    low, high, floor = math.inf, -math.inf, -math.inf
    for j in range(len(task.cost)):
        even = _entropic_price(task, j, total / len(task.cost))
        low, high = min(low, even), max(high, even)
        floor = max(floor, _entropic_price(task, j, total))
    if cap >= total:
        low = max(low, floor)
    bracket = Bracket(low, high, _entropic_slack(task, low), _entropic_slack(task, high), 0, 0)
    while is_open(bracket):
        price = guess(bracket)
        bracket = narrow(bracket, price, _entropic_slack(task, price), ROOT_TOLERANCE)
    # The price is exact only to rounding, which a small weight magnifies: spend the rest.
    loose = 0.0
    for amount in task.answer:
        if amount < cap:
            loose += amount
        else:
            total -= cap
    for j in range(len(task.cost)):
        if 0 < task.answer[j] < cap:
            task.answer[j] = min(task.answer[j] / loose * max(total, 0.0), cap)


@jitable(inline=False)
def _entropic_slack(task: Task, price: float) -> float:
    """Answer at this price. Return log(total / spent), which is linear if nothing is capped."""
    total, cap, _, _ = _budget(task)
    spent = 0.0
    for j in range(len(task.cost)):
        task.answer[j] = min(_entropic_amount(task, j, price), cap)
        spent += task.answer[j]
    return -np.log(spent / total)


@jitable
def _entropic_price(task: Task, j: int, amount: float) -> float:
    curvature = task.curvature[j] if len(task.curvature) else 0.0
    return -task.cost[j] - curvature * amount - task.entropy * (math.log(amount) + 1)


@jitable
def _entropic_amount(task: Task, j: int, price: float) -> float:
    """Invert `_entropic_price` by Newton's method on log y, which descends to the root."""
    gain = -task.cost[j] - price
    log = gain / task.entropy - 1
    if len(task.curvature):
        curvature = task.curvature[j]
        log = min(log, math.log((abs(gain) + LOG_RANGE * task.entropy) / curvature))
        fall = 1.0
        while fall > 1e-9 and log > -LOG_RANGE:  # The error left is the square of the last fall.
            push = curvature * math.exp(log)
            fall = (push + task.entropy * (log + 1) - gain) / (push + task.entropy)
            log -= fall
    return np.exp(log)
