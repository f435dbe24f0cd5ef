"""Problem (8) as the engine sees it."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...engine._options import Options
from ...engine._protocol import MOVED, Plan, Pricing, Problem
from ...runtime._pool import Pool
from .._default._corrective import Corrective
from .._oracles._table import Oracles, new_prices
from .._product import Kind, Product
from .._smooth._callables import CallableObjective, Functions
from .._smooth._objective import TermObjective
from .._smooth._terms import Term
from .._steps._atoms import admit_answers, new_atoms, settle
from .._steps._blocks import PythonSteps, Steps
from .._steps._directions import COUNTS, DIRECTIONS, PROXIMAL, TOWARD, Course
from .._steps._rules import UNIT, Armijo, LineSearch, StepRule, encode, group_constants
from .._steps._trail import new_trail
from . import _state
from ._fence import Fence, unbounded_kinds
from ._guard import Guard
from ._pricing import Request, Shard, divide, price_shard

#: The metric of a variable in which f is flat, as a share of the largest in its block.
FLAT = 1e-12


class Stepping(NamedTuple):
    """The arguments of `minimize` that choose the steps. None leaves the choice to the method."""

    rule: StepRule | None = None
    direction: str | None = None
    group_size: int | None = None


class Composite(Problem):
    name = "minimize"

    def __init__(
        self,
        f: Term | Functions,
        product: Product,
        x: np.ndarray,
        stepping: Stepping,
        options: Options,
    ) -> None:
        self.given, self.method = product, options.method
        self.prices = new_prices(x, np.zeros(len(x)), len(product))
        corrective = options.method == "corrective"
        self.objective: Any
        if isinstance(f, Term):
            self.objective = TermObjective(f)
        else:
            self.objective = CallableObjective(f, self.prices, careful=corrective)
            self.stall_hint = "Check that jac is the gradient of f, and that f is smooth."
        self.fence = None
        if unbounded := unbounded_kinds(product, self.objective.floor):
            self.fence = Fence(product, unbounded, self.objective, x)
            product = self.fence.product
        self.product = product
        self.efforts = self.objective.efforts(product)
        self.efforts += product.each([kind.set._effort for kind in product.kinds])
        self.cuts = divide(self.efforts)
        self.steps = self._make_steps(stepping)
        self.firsts = np.arange(0, len(product), self.steps.group_size)
        if corrective:
            self.default = Corrective(
                product, self.objective, self.steps, self.efforts, options.tol
            )
        self.guard = Guard(self.oracles, self.objective, options.tol)
        self.counted = 0

    def _make_steps(self, stepping: Stepping) -> Steps:
        product, corrective = self.product, self.method == "corrective"
        mode = DIRECTIONS.index(stepping.direction or ("proximal" if corrective else "toward"))
        stored = product.each([_keeps_atoms(kind, mode) for kind in product.kinds], bool)
        in_python = isinstance(self.objective, CallableObjective)
        group_size = min(stepping.group_size or 1, len(product))
        # A whole gradient for each block would be wasted, so the default moves all blocks by it.
        jointly = in_python and self.objective.functions.block_jac is None and not stored.any()
        if self.method == "full" or (corrective and jointly and stepping == Stepping()):
            group_size = len(product)
        rule, beta, theta = encode(stepping.rule or (LineSearch() if corrective else Armijo()))
        if stepping.rule is None and mode == PROXIMAL:
            rule, beta = UNIT, 0.0
        constants = group_constants(
            stepping.rule, np.arange(0, len(product), group_size), len(product)
        )
        metric = self._metric() if mode == PROXIMAL else np.empty(0)
        lazy = corrective and mode == PROXIMAL
        stiffness, counts = np.ones(len(product)), np.zeros(1, COUNTS)
        self.keeps_atoms = bool(stored.any())
        self.oracles = Oracles(product)
        return (PythonSteps if in_python else Steps)(
            smooth=self.objective.smooth,
            table=self.oracles.table,
            prices=self.prices,
            atoms=new_atoms(product, stored),
            course=Course(mode, lazy, np.zeros(product.size), metric, stiffness, counts),
            trail=new_trail(product.size, len(constants), lazy),
            group_size=int(group_size),
            rule=rule,
            beta=beta,
            theta=theta,
            constants=constants,
            sags=mode != PROXIMAL and any(kind.penalised for kind in product.kinds),
        )

    def _metric(self) -> np.ndarray:
        """Return the Hessian's diagonal, made positive, and even where the oracle needs that."""
        product, diagonal = self.product, self.objective.diagonal()
        largest = np.maximum.reduceat(diagonal, product.starts[:-1])
        largest[largest == 0] = largest.max() or 1.0
        share = product.each([1.0 if kind.set._even else FLAT for kind in product.kinds])
        return np.maximum(diagonal, np.repeat(share * largest, product.sizes))

    def shards(self) -> list[Shard]:
        starts = self.product.starts
        return [
            Shard(self.product.part(first, last), self.objective.slab(starts[first], starts[last]))
            for first, last in itertools.pairwise(self.cuts)
        ]

    def price(self, pool: Pool) -> Pricing:
        prices, steps, starts = self.prices, self.steps, self.product.starts
        if self.keeps_atoms:
            settle(steps.atoms, starts, prices.x)
        self.objective.refresh(prices.x)
        spans = [
            slice(starts[first], starts[last]) for first, last in itertools.pairwise(self.cuts)
        ]
        requests = [
            Request(prices.x[span], *self.objective.request(prices.x, span)) for span in spans
        ]
        found, linear = zip(*pool.map(price_shard, requests))
        for target, parts in zip(prices[1:], list(zip(*found))[1:]):
            np.concatenate(parts, out=target)
        if isinstance(self.objective, TermObjective):
            np.concatenate(linear, out=self.objective.smooth.linear)
        self.value = self.objective.value(prices.x) + float(prices.penalties.sum())
        gaps = np.maximum(prices.gaps, 0.0)
        gap = float(gaps.sum())
        if self.fence:
            gap = min(gap, self.fence.duality_gap(prices))
        self.guard.inspect(prices, gap)
        if self.keeps_atoms:
            admit_answers(steps.atoms, starts, prices)
        return Pricing(
            gap=gap if np.isfinite(self.value) else np.nan,
            objective=self.value,
            block_gaps=gaps if steps.group_size == 1 else np.add.reduceat(gaps, self.firsts),
            oracle_calls=len(gaps) + self._uncounted_calls(),
        )

    def _uncounted_calls(self) -> int:
        """The engine counts one oracle call for each visit of the plain methods, and no more."""
        visits, calls = self.steps.course.counts[0].item()
        total = calls if self.method == "corrective" else calls - visits
        total, self.counted = total - self.counted, total
        return total

    def oracle_blocks(self) -> Steps:
        return self.steps

    def step_all(self) -> bool:
        return self.steps.step(0) == MOVED

    def plan(self, pricing: Pricing) -> Plan:
        return self.default.plan(pricing)

    def correct(self, pricing: Pricing, expired: Callable[[], bool]) -> bool:
        return self.default.correct(expired)

    def identity(self, pool: Pool) -> Iterator[Any]:
        yield from self.objective.identity(self.given)
        yield from _state.identity(self.given)

    def state(self) -> Mapping[str, np.ndarray]:
        return _state.save(self.product, self.steps)

    def restore(self, state: Mapping[str, np.ndarray], version: int, pool: Pool) -> None:
        _state.load(state, self.given, self.steps)


def _keeps_atoms(kind: Kind, mode: int) -> bool:
    if mode == PROXIMAL:
        return not kind.proximal
    if kind.penalised:
        return False
    return not kind.proximal or (mode != TOWARD and kind.set._polyhedral)
