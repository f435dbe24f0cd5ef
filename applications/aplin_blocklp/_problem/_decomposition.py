"""The block LP as the engine sees it: how each method moves the point, and checkpoints."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from aplin.engine import Blocks, Plan, Pricing
from aplin.runtime import Pool

from .._joint._restricted import Goal, Step
from .._joint._step import joint_step
from .._oracle._shard import Shard
from ._pricing import Priced
from ._source import Whole
from ._state import load_state, save_state
from ._steps import Walk, line_search

#: A joint step is solved to this share of what the last pricing gained on the stored atoms. More
#: accuracy would be spent on a model that the next pricing changes.
INEXACT = 0.02
#: Once that gain is within this many times tol, it is solved to the second share of tol, so that
#: x and the prices are good to about tol too.
NEARLY, FINAL = 10.0, 1e-3
#: No step is asked for a relative accuracy beyond this.
PRECISION = 1e-15


class Decomposition(Priced):
    """Under "corrective", each stage is one joint step.

    Under the plain methods the point is x itself, held as one atom for each block, and the prices
    are the gradient there, as in the paper's §6.3.
    """

    #: x, if plain steps have changed it since the store was set.
    moved: np.ndarray | None = None

    @cached_property
    def whole(self) -> Shard:
        """All blocks in one shard: the basic cycle visits them in turn, in this thread."""
        assert isinstance(self.source, Whole)
        return self.source.layout.whole()

    def price(self, pool: Pool) -> Pricing:
        if self.settings.plain and self.seen is not None:
            self._settle()
            self.prices, self.at = self.links.prices(self.store.activity(self.store.weights)), None
            if self.store.atoms.is_ray.any():
                self._follow_rays()
        return super().price(pool)

    def _follow_rays(self) -> None:
        """Go along all known rays at once, as far as they descend.

        The paper's sets are bounded. On others, steps along one ray at a time would never reach
        prices at which no ray descends, and only those give a bound.
        """
        at = Step(self.prices, *self.store.evaluate(self.prices, self.weight))
        if at.values[self.store.atoms.is_ray].min() >= 0:
            return
        goal = self._goal(at, self.store.activity(self.store.weights), PRECISION)
        if step := joint_step(self.store, self.links, at, goal, 0, 0.0, 1.0, lambda: False):
            self.prices = step.prices

    def plan(self, pricing: Pricing) -> Plan | None:
        return None  # Steps on single blocks save the joint step nothing.

    def correct(self, pricing: Pricing, expired: Callable[[], bool]) -> bool:
        seen, at, tol = self.seen, self.at, self.settings.tol
        assert seen is not None and at is not None
        # The multipliers move first: the pricing that judges them came after the last joint step.
        if not self.settings.tau:
            self.steering.before_joint_step(self.links, seen, at.sampled)
        elif at.sampled and self.best_prices is not self.prices:
            self.steering.effort *= 2
        gain = seen.gain / seen.scale if seen.gain < np.inf else min(pricing.gap, 1.0)
        accuracy = INEXACT * min(gain, pricing.gap, 1.0) if gain > NEARLY * tol else FINAL * tol
        goal, effort = self._goal(at, seen.activity, accuracy), self.steering.effort
        step = joint_step(
            self.store, self.links, at, goal, seen.new_atoms, seen.violation, effort, expired
        )
        self.at = step
        if step is None:
            return False
        moved = not np.array_equal(step.prices, self.prices)
        self.prices = step.prices
        return moved or seen.new_atoms > 0

    def _goal(self, at: Step, activity: np.ndarray, accuracy: float) -> Goal:
        links, store, accuracy = self.links, self.store, max(accuracy, PRECISION)
        mismatch = (links.prices(activity) - at.prices) ** 2 / links.penalty
        behind = at.values - ~store.atoms.is_ray * at.values[at.best][store.atoms.block]
        return Goal(
            weight=self.weight,
            floor=self.oracles.least_cost,
            accuracy=accuracy * self.standing.scale,
            violation=max(accuracy, 0.01 * self.settings.tol),
            distance=float(store.weights @ np.abs(behind) + mismatch.sum() / 2),
        )

    def _settle(self) -> None:
        """Make x the one point in the store. Rays stay, once each, to prove unboundedness."""
        if self.moved is None:
            return
        store, blocks = self.store, self.whole.blocks
        rays = np.flatnonzero(store.atoms.is_ray)
        if len(rays):
            marks = store.evaluate(np.sqrt(2 + np.arange(store.n_linking)), 1.0)[0]
            pairs = np.column_stack([store.atoms.block[rays], marks[rays].astype(np.float32)])
            rays = rays[np.unique(pairs, axis=0, return_index=True)[1]]
        store.keep(store.indicator(rays) > 0)
        store.weights[:] = 0.0
        store.add([self.whole.atoms(self.moved, blocks, np.zeros(len(blocks), bool))], weight=1.0)
        self.moved = None

    def _finish(self, block: int) -> int:
        self.whole.finish(np.array([block]))
        return 0

    def oracle_blocks(self) -> Blocks:
        whole, activity = self.whole, self.store.activity(self.store.weights)
        self.moved = self.store.point(self.store.weights)
        self._finisher = self._finish  # Held here, because the cycle knows only its address.
        return Walk(
            whole.data,
            whole.tableaus,
            whole.answers,
            self.question()._replace(prices=self.links.prices(activity)),
            self.links,
            self.moved,
            activity,
            np.zeros(len(activity)),
            id(self._finisher),
        )

    def step_all(self) -> bool:
        assert self.at is not None and self.seen is not None
        store, weights = self.store, self.store.weights
        before = weights.copy()
        rays = store.atoms.is_ray & (self.at.values < 0)
        for direction, longest in ((store.indicator(self.at.best) - weights, 1.0), (rays, np.inf)):
            direction = direction.astype(float)
            activity, shift = store.activity(weights), store.activity(direction)
            cost = self.weight * float(store.atoms.cost @ direction)
            weights += line_search(self.links, activity, shift, cost, longest) * direction
        self.moved = store.point(weights)
        return not np.array_equal(before, weights)

    def update_multipliers(self, pricing: Pricing) -> bool:
        assert self.seen is not None
        self._settle()
        if self.settings.tau or not self.settings.plain:
            return False
        activity = self.store.activity(self.store.weights)
        return self.steering.after_plain_steps(self.links, self.seen, activity)

    def identity(self, pool: Pool) -> Iterable[Any]:
        return [*self.source.identity(pool), self.settings.tau or 0.0, self.settings.multipliers]

    def state(self) -> Mapping[str, np.ndarray]:
        return save_state(self.store, self.oracles, self.links, self.steering, self.best_prices)

    def restore(self, state: Mapping[str, np.ndarray], version: int, pool: Pool) -> None:
        """The bound is not read from the file: the next pricing proves it again."""
        self.settings = self.settings._replace(warm_start=None)
        self.start(pool)
        self.prices = load_state(state, self.store, self.oracles, self.links, self.steering)
        self.started = True
