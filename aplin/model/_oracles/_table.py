"""The product as compiled code sees it: each block's oracle (14), penalty and gap φᵢ."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ...runtime._compile import jitable, kernel
from ...runtime._intrinsics import call_python
from .._linking import separate
from .._product import Kind, Product
from .._sets._general import ask
from ._round import ball_oracle, group_oracle
from ._task import Task, address_of, call_oracle

KIND = np.dtype(
    [
        ("oracle", "i8"),  # Its address; 0 for an oracle in Python.
        ("inner", "i8"),
        ("data_start", "i8"),
        ("data_stop", "i8"),
        ("l1", "f8"),
        ("group", "f8"),
        ("ridge", "f8"),
        ("entropy", "f8"),
        ("custom", "?"),
        ("penalised", "?"),
        ("proximal", "?"),
    ],
    align=True,
)
#: The rows of `Table.scratch`. Python functions read COST and write WORK.
COST, CURVATURE, WORK = 0, 1, 2


class Table(NamedTuple):
    starts: np.ndarray
    kind: np.ndarray
    kinds: np.ndarray  # KIND records.
    data: np.ndarray
    scratch: np.ndarray
    python_oracle: int  # id() of a function of the block.
    python_penalty: int


class Oracles:
    """Owns a `Table` and the Python functions that it calls. It serves one thread."""

    def __init__(self, product: Product) -> None:
        self.product = product
        self.built: dict[int, Any] = {}
        self.scratch = np.zeros((3, product.sizes.max()))
        self.callbacks = self._solve, self._evaluate  # Held here: the table has only addresses.
        data = [kind.set._data for kind in product.kinds]
        stops = np.cumsum([len(numbers) for numbers in data]).tolist()
        records = [
            (*_addresses(k), stop - len(k.set._data), stop, *k.weights, *_flags(k))
            for k, stop in zip(product.kinds, stops)
        ]
        self.table = Table(
            product.starts,
            product.kind,
            np.array(records, KIND),
            np.concatenate(data, dtype=float),
            self.scratch,
            *map(id, self.callbacks),
        )

    def _solve(self, block: int) -> int:
        index = self.product.kind[block]
        kind = self.product.kinds[index]
        if index not in self.built:
            self.built[index] = kind.python_oracle()
        cost, who = self.scratch[COST, : kind.set.size], f"the oracle of {self.product.name(block)}"
        self.scratch[WORK, : len(cost)] = ask(self.built[index], cost, kind.set.shape, who)
        return 0

    def _evaluate(self, block: int) -> int:
        kind: Any = self.product.kinds[self.product.kind[block]]
        point = self.scratch[COST, : kind.set.size].reshape(kind.set.shape).copy()
        try:
            value = kind.penalty._value(point)
        except Exception as error:
            error.add_note(f"It was raised by the penalty of {self.product.name(block)}.")
            raise
        if np.size(value) != 1 or value is None or not np.isfinite(value):
            raise InputError(
                f"the penalty of {self.product.name(block)} returned {value!r}: return one finite "
                "number for every point of the set"
            )
        self.scratch[WORK, 0] = np.ravel(value)[0]
        return 0


def _addresses(kind: Kind) -> tuple[int, int]:
    oracle = None if kind.custom else kind.set._kernel(kind.weights)
    if oracle is None:
        return 0, 0
    if kind.weights.group and oracle is not ball_oracle:
        return address_of(group_oracle), address_of(oracle)
    return address_of(oracle), 0


def _flags(kind: Kind) -> tuple[bool, bool, bool]:
    return kind.custom, kind.penalised, kind.proximal


@jitable
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@jitable
def run_oracle(
    table: Table, kind: Any, cost: np.ndarray, curvature: np.ndarray, answer: np.ndarray
) -> None:
    data, work = (
        table.data[kind["data_start"] : kind["data_stop"]],
        table.scratch[WORK, : len(cost)],
    )
    l1, group, entropy = kind["l1"], kind["group"], kind["entropy"]
    task = Task(data, l1, group, entropy, cost, curvature, answer, work, kind["inner"])
    call_oracle(kind["oracle"], task)


@jitable
def penalty_at(table: Table, block: int, point: np.ndarray) -> float:
    """Return hᵢ at a point of the block."""
    kind = table.kinds[table.kind[block]]
    if kind["custom"]:
        copy_into(table.scratch[COST], point)
        call_python(table.python_penalty, block)
        return table.scratch[WORK, 0]
    sizes = squares = entropy = 0.0
    if kind["penalised"]:
        for value in point:
            sizes += abs(value)
            squares += value * value
            if kind["entropy"] > 0 and value > 0:
                entropy += value * math.log(value)
    norms = kind["l1"] * sizes + kind["group"] * math.sqrt(squares)
    return norms + kind["ridge"] * squares / 2 + kind["entropy"] * entropy


class Prices(NamedTuple):
    """A point with its gradient, and what the oracles make of them."""

    x: np.ndarray
    gradient: np.ndarray
    answer: np.ndarray  # y(x); during a step, the point that it aims at.
    gaps: np.ndarray  # φᵢ, which rounding can make negative.
    penalties: np.ndarray  # hᵢ(xᵢ)
    answer_penalties: np.ndarray  # hᵢ(yᵢ)


def new_prices(x: np.ndarray, gradient: np.ndarray, blocks: int) -> Prices:
    return Prices(x, gradient, np.empty_like(x), *np.zeros((3, blocks)))


@separate
@kernel
def price_blocks(table: Table, prices: Prices, first: int, last: int) -> float:
    """Solve (14) for these blocks, and return the sum of their gaps."""
    total = 0.0
    for block in range(first, last):
        start, stop = table.starts[block], table.starts[block + 1]
        x, cost, y = prices.x[start:stop], prices.gradient[start:stop], prices.answer[start:stop]
        kind = table.kinds[table.kind[block]]
        if kind["oracle"] == 0:
            copy_into(table.scratch[COST], cost)
            call_python(table.python_oracle, block)
            copy_into(y, table.scratch[WORK, : len(y)])
        else:
            curvature = table.scratch[CURVATURE, : len(x) if kind["ridge"] > 0 else 0]
            for j in range(len(curvature)):
                curvature[j] = kind["ridge"]
            run_oracle(table, kind, cost, curvature, y)
        gap = 0.0
        for j in range(len(x)):
            gap += cost[j] * (x[j] - y[j])
        if kind["penalised"]:
            prices.penalties[block] = penalty_at(table, block, x)
            prices.answer_penalties[block] = penalty_at(table, block, y)
            gap += prices.penalties[block] - prices.answer_penalties[block]
        if math.isnan(gap):  # The answer overflowed, as it can on an unbounded set.
            gap = math.inf
        prices.gaps[block] = gap
        total += max(gap, 0.0)
    return total


@kernel
def project(table: Table, blocks: np.ndarray, x: np.ndarray) -> None:
    """Move these blocks to the nearest points of their sets, whose oracles take a curvature."""
    for block in blocks:
        point, kind = (
            x[table.starts[block] : table.starts[block + 1]],
            table.kinds[table.kind[block]],
        )
        cost, ones = table.scratch[COST, : len(point)], table.scratch[CURVATURE, : len(point)]
        for j in range(len(point)):
            cost[j], ones[j] = -point[j], 1.0
        data = table.data[kind["data_start"] : kind["data_stop"]]
        task = Task(data, 0.0, 0.0, 0.0, cost, ones, point, table.scratch[WORK, : len(point)], 0)
        call_oracle(kind["inner"] if kind["inner"] else kind["oracle"], task)
