"""Pricing a block LP: the bound, the gap, and the proofs that there is no optimum."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from aplin import InputError
from aplin.engine import Pricing, Problem
from aplin.runtime import Pool

from .._joint._links import Links, violations
from .._joint._restricted import Step
from .._oracle._atoms import Store
from .._oracle._blocks import EMPTY, POINT, RAY, VERTEX, Question
from .._oracle._oracles import Oracles
from .._result import Solution
from ._source import Parts, Whole
from ._steering import Reading, Steering, first_penalty
from ._verdicts import find_descent, find_farkas

#: A message names this many rows or columns.
NAMED = 8


class Settings(NamedTuple):
    tol: float
    tau: float | None
    multipliers: bool
    plain: bool  # Whether the method steps toward the oracles' answers, and stores no points.
    warm_start: Solution | None


class Standing(NamedTuple):
    """How good the current point is, in the user's sense."""

    gap: float
    objective: float
    bound: float
    violation: float
    scale: float


class Priced(Problem):
    """The point is a combination of stored atoms, and comes with prices y of the linking rows.

    Pricing at any y gives a bound, so y need not be the gradient at the point. After a joint step
    it is that step's multiplier, which is the gradient but for the step's error times τ.
    """

    name = "block LP"
    stall_hint = "If huge bounds stand for no bound, make them infinite."

    def __init__(self, source: Whole | Parts, settings: Settings) -> None:
        self.source, self.settings = source, settings
        self.steering = Steering(settings.multipliers, settings.tol)
        self.weight = 1.0  # Of the costs; 0 once a ray has left only feasibility in question.
        self.bound = -np.inf  # The best so far, at `best_prices`.
        self.farkas: np.ndarray | None = None
        self.ray: np.ndarray | None = None
        self.at: Step | None = None  # The stored atoms' values at the prices, if they are known.
        self.seen: Reading | None = None

    def shards(self) -> Sequence[Any]:
        return self.source.shards()

    def start(self, pool: Pool) -> None:
        """Take the warm start, if any. The first pricing gives all other blocks their point."""
        source, warm = self.source, self.settings.warm_start
        self.oracles = oracles = Oracles(pool, source.separate)
        count = len(source.low)
        self.store = Store(oracles.n_blocks, count, oracles.n_columns)
        penalty = np.full(count, self.settings.tau or 1.0)
        self.links = Links(source.low, source.high, oracles.linking_size, penalty, np.zeros(count))
        self.prices = self.best_prices = np.zeros(count)
        self.started = False
        if warm is None:
            return
        if (len(warm.x), len(warm.prices)) != (source.width(oracles), source.n_linking):
            raise InputError(
                f"warm_start has {len(warm.x)} columns and {len(warm.prices)} prices, and the "
                f"model {source.width(oracles)} and {source.n_linking}: give one of this model"
            )
        prices = np.nan_to_num(warm.prices if source.maximize else -warm.prices, posinf=0, neginf=0)
        self.prices = self.links.signed(np.append(prices, np.zeros(len(source.origin))))
        if self.settings.multipliers and not self.settings.tau:
            self.links.centre[:] = self.prices
        x = np.append(warm.x, warm.x[source.origin])[oracles.columns]
        self.store.add(oracles.adopt(x), weight=1.0)

    def question(self) -> Question:
        return Question(self.prices, self.weight, self.oracles.least_cost)

    def price(self, pool: Pool) -> Pricing:
        store, links, calls = self.store, self.links, self.oracles.calls
        at = self.at or Step(self.prices, *store.evaluate(self.prices, self.weight))
        cutoffs = np.append(at.values, np.inf)[at.best]
        status, bounds, found = self.oracles.ask(self.question(), cutoffs)
        if (status == EMPTY).any():
            return self._without_point(status)
        new_atoms = store.add(found)
        if not self.started and (failed := self._first_point(at.best, status)):
            return failed
        self.at = Step(self.prices, *store.evaluate(self.prices, self.weight), at.sampled)

        bound = float(bounds.sum()) - links.support(self.prices)
        floor = bound - self._conjugate(self.prices)
        # Much larger prices that add nothing to the bound would only magnify the rows' residual.
        drifted = np.abs(self.prices) @ links.size > 2 * np.abs(self.best_prices) @ links.size
        margin = 0.01 * self.settings.tol * self.seen.scale if drifted and self.seen else 0.0
        if self.weight and floor >= self.bound + margin:
            self.bound, self.best_prices = floor, self.prices
        activity = store.activity(store.weights)
        self.standing = self._stand(float(store.atoms.cost @ store.weights), activity, 0.0)
        paid = np.bincount(store.atoms.block, store.weights * self.at.values, store.n_blocks)
        gaps, gain = np.maximum(paid - bounds, 0), float(np.maximum(cutoffs - bounds, 0).sum())
        before, (*_, violation, scale) = self.seen, self.standing
        self.seen = Reading(
            prices=self.prices,
            bound=bound,
            predicted=float(cutoffs.sum()) - links.support(self.prices),
            gain=gain,
            block_gap=float(gaps.sum()),
            activity=activity,
            violation=violation,
            scale=scale,
            new_atoms=new_atoms,
        )
        if self.standing.gap <= self.settings.tol:
            self.recheck()
        verdict, reason = self._verdict(status, before)
        return Pricing(
            gap=np.inf if verdict else self.standing.gap,
            objective=self.standing.objective,
            block_gaps=gaps,
            oracle_calls=self.oracles.calls - calls,
            merit=-self.bound if self.bound > -np.inf else violation,
            verdict=verdict,
            reason=reason,
            details={"bound": self.standing.bound, "violation": self.standing.violation},
        )

    def _first_point(self, held: np.ndarray, status: np.ndarray) -> Pricing | None:
        """Give each block without a point its first answer, and choose τ."""
        store, links = self.store, self.links
        best = store.evaluate(self.prices, self.weight)[1]
        if (best < 0).any():  # A ray may come without a point, and zero costs give no ray.
            nothing = Question(np.zeros(len(self.prices)), 0.0, 1.0)
            status, _, found = self.oracles.ask(nothing, np.where(best < 0, np.inf, -np.inf))
            store.add(found)
            best = store.evaluate(self.prices, self.weight)[1]
        if (best < 0).any():
            return self._without_point(status)
        store.weights[best[held < 0]] = 1.0
        if not self.settings.tau:
            warm = self.settings.warm_start is not None
            activity = store.activity(store.indicator(best))
            links.penalty[:] = first_penalty(links, activity, self.oracles.usual_cost, warm)
        self.started = True
        return None

    def _without_point(self, status: np.ndarray) -> Pricing:
        empty = (status == EMPTY).any()
        blocks = np.flatnonzero(status == EMPTY if empty else ~np.isin(status, (VERTEX, POINT)))
        names = _some(blocks, lambda block: self.source.block_name(self.oracles, block))
        named = f"block{'s' * (len(blocks) > 1)} {names}"
        if not empty:
            raise InputError(
                f"HiGHS finds neither a point in {named} nor proof that there is none: rescale "
                "the rows and columns there"
            )
        self.started = False
        bound = -np.inf if self.source.maximize else np.inf
        self.standing = Standing(np.inf, np.nan, bound, np.inf, 1.0)
        return Pricing(
            gap=np.inf,
            objective=np.nan,
            block_gaps=np.zeros(len(status)),
            verdict="infeasible",
            reason=f"Infeasible: no point meets the own rows and bounds of {named}.",
        )

    def _conjugate(self, prices: np.ndarray) -> float:
        """Return what the bound on the penalised problem (33) lies below the LP's."""
        return float(prices @ prices) / (2 * self.settings.tau) if self.settings.tau else 0.0

    def _stand(self, cost: float, activity: np.ndarray, local_violation: float) -> Standing:
        links, source, tau = self.links, self.source, self.settings.tau
        residual = links.residual(activity)
        broken = violations(activity, links.low, links.high, links.size)
        violation = max(local_violation, float(broken.max(initial=0)))
        cost += tau / 2 * float(residual @ residual) if tau else 0.0
        # A point that breaks rows may be better than the optimum, by what the breach is worth.
        worth = 0.0 if tau else float(np.abs(self.best_prices) @ np.abs(residual))
        distance = max(cost + worth, self.bound) - min(cost, self.bound)
        sign = -1.0 if source.maximize else 1.0
        objective = sign * cost + source.offset
        # A constant must not make the gap look small, and a zero optimum needs some unit.
        scale = max(self.weight * min(abs(cost), abs(objective)), min(1.0, self.oracles.usual_cost))
        gap = max(distance / scale, local_violation if tau else violation)
        return Standing(gap, objective, sign * self.bound + source.offset, violation, scale)

    def recheck(self) -> None:
        """Judge x itself on the model's own rows, rather than through the atoms."""
        self.x = self.store.point(self.store.weights)
        self.standing = self._stand(*self.source.recheck(self.oracles, self.x))

    def _verdict(self, status: np.ndarray, before: Reading | None) -> tuple[Any, str]:
        store, links, source, seen = self.store, self.links, self.source, self.seen
        assert seen is not None
        if self.ray is None and self.bound == -np.inf and (status == RAY).any():
            if (weights := find_descent(store, links, self.oracles.usual_cost)) is not None:
                ray = source.point(self.oracles, store.point(weights), clip=False)
                self.ray = ray / np.abs(ray).max()
                self._seek_feasibility()
        if self.ray is not None and (self.settings.tau or self._is_feasible()):
            order = np.argsort(-np.abs(self.ray), kind="stable")
            columns = _some(order[np.abs(self.ray[order]) > 1e-9], source.column_name)
            return "unbounded", (
                f"Unbounded: the objective improves without end along a ray in columns {columns}. "
                "Check their bounds, and the sense."
            )
        stuck = before and seen.violation > max(self.settings.tol, 0.7 * before.violation)
        if stuck and not self.settings.tau and not (self.at and self.at.sampled):
            candidates = [links.penalty * links.residual(seen.activity), seen.prices]
            count = len(store)
            self.farkas = find_farkas(self.oracles, store, links, candidates)
            if len(store) > count:
                self.at = Step(self.prices, *store.evaluate(self.prices, self.weight))
        if self.farkas is None:
            return None, ""
        self.ray = None
        order = np.argsort(-np.abs(self.farkas) * links.size, kind="stable")
        rows = _some(order[self.farkas[order] != 0], source.row_name)
        return "infeasible", (
            f"Infeasible: every block has points, but none meet the linking rows {rows} together. "
            "Relax one of them."
        )

    def _is_feasible(self) -> bool:
        """Copies of a linking column may agree within tol, and yet break the rows that hold it."""
        if self.standing.violation <= self.settings.tol:
            self.recheck()
        return self.standing.violation <= self.settings.tol

    def _seek_feasibility(self) -> None:
        """Drop the costs. With a ray at hand, the LP is unbounded if it is feasible at all."""
        assert self.seen is not None
        self.weight, self.prices = 0.0, np.zeros(len(self.prices))
        self.links.centre[:] = 0.0
        self.steering = Steering(self.settings.multipliers, self.settings.tol)
        self.at = Step(self.prices, *self.store.evaluate(self.prices, 0.0))
        self.seen = self.seen._replace(prices=self.prices)


def _some(items: np.ndarray, name: Callable[[int], str]) -> str:
    more = f" and {len(items) - NAMED:,} more" if len(items) > NAMED else ""
    return ", ".join(map(name, items[:NAMED].tolist())) + more
