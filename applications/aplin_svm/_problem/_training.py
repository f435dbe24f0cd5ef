"""A whole fit as one problem for the engine: every class, and every round of witnesses.

So one clock, one history and one checkpoint cover it all. The classes take turns, a stage each,
and a fit that ends early has trained them all alike.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from aplin.engine import Blocks, Plan, Pricing, Problem
from aplin.runtime import Pool

from ._blocks import Toward
from ._dual import Bracket, Dual, Settings
from ._working import Task

#: A bound below this share of the objective is too far off for its growth to count as progress.
HOPELESS = 1e-7


class Source(Protocol):
    """The points, in this process or on a cluster."""

    starts: np.ndarray

    def shards(self) -> Sequence[Any]: ...

    def dual(self, task: Task, positive: int, settings: Settings) -> Dual: ...

    def identity(self, pool: Pool) -> Iterable[Any]: ...


class Start(NamedTuple):
    """One class's point. It need not be feasible."""

    rows: np.ndarray
    alpha: np.ndarray
    witnesses: np.ndarray | None = None  # A row for each set that needs one; None for the means.


class Contest:
    """One class against the rest.

    Args:
        side: The sign of the sets that need only one point on their side, or 0 if none do. The last
            point of every set is then its mean, and the first round classifies the means. Whole
            negative sets against the positive means would often collapse, and point nowhere.
    """

    def __init__(self, dual: Dual, side: int) -> None:
        self.dual, task = dual, dual.whole
        self.witnessed = task.sign == side
        self.rounds = 0  # Times that witnesses were chosen.
        self.settled_at = math.inf  # The objective when they last were.
        self.best = Bracket(math.inf, -math.inf)
        if side:
            self.candidates = task._replace(first=task.first.copy(), stop=task.stop - 1)
            task.first[:] = task.stop - 1

    def _set_witnesses(self, rows: np.ndarray) -> None:
        task = self.dual.whole
        task.first[:], task.stop[:] = self.candidates.first, self.candidates.stop
        task.first[self.witnessed], task.stop[self.witnessed] = rows, rows + 1

    def load(self, start: Start, pool: Pool) -> None:
        if start.witnesses is not None:
            self._set_witnesses(start.witnesses)
            self.rounds = max(self.rounds, 1)
        self.dual.load(*self.dual.whole.feasible(start.rows, start.alpha), pool)

    def price(self, pool: Pool) -> None:
        """Price; and if the problem of these witnesses is solved, go on to better ones."""
        tol = self.dual.settings.tol
        self.bracket = self.dual.price(pool)
        # A round that gained nothing is the last: among ties, witnesses could change for ever.
        while (
            self.witnessed.any()
            and self.bracket.gap <= tol
            and self.bracket.objective < (1 - tol) * self.settled_at
            and self._choose_witnesses(pool)
        ):
            self.bracket = self.dual.price(pool)
        objective, bound, _ = self.bracket
        self.best = Bracket(min(objective, self.best.objective), max(bound, self.best.bound))

    def progress(self) -> float:
        """Return a count that rises with each round, and each 1% gained on the gap or the bound."""
        gap = min(max(self.best.gap, 1e-300), 1 - HOPELESS)
        return 1e6 * self.rounds + 100 * math.log((1 - gap) / gap) // 1

    def _choose_witnesses(self, pool: Pool) -> bool:
        """Give each witness's mass to its set's best point. Return whether any differs."""
        task, witnessed = self.dual.whole, self.witnessed
        if self.dual.has_collapsed():  # The scores are rounding noise, which must not decide.
            best = task.first if self.rounds else self.candidates.first
        else:
            best = self.dual.best_points(self.candidates, pool)
        if np.array_equal(best[witnessed], task.first[witnessed]):
            return False
        # The means are another problem, whose objective sets no standard.
        self.settled_at = self.bracket.objective if self.rounds else math.inf
        self.best = Bracket(math.inf, -math.inf)
        rows, amounts = self.dual.support()
        owners = task.owners(rows)
        rows = np.where(witnessed[owners], best[owners], rows)
        alpha = np.abs(amounts) * bool(self.rounds)  # What held the means is of no use.
        self.rounds += 1
        self.load(Start(rows, alpha, best[witnessed]), pool)
        return True


class Training(Problem):
    """`description` defines the problem beside its points, for a checkpoint's fingerprint."""

    name = "set SVM"
    stall_hint = "Scaling the features, or a smaller C, helps most."

    def __init__(
        self,
        source: Source,
        contests: list[Contest],
        starts: list[Start] | None,
        description: list[Any],
    ) -> None:
        self.source, self.contests, self.description = source, contests, description
        self.starts = starts or [Start(np.empty(0, np.int64), np.empty(0))] * len(contests)
        self.turn = -1

    @property
    def dual(self) -> Dual:
        return self.contests[self.turn].dual

    def shards(self) -> Sequence[Any]:
        return self.source.shards()

    def start(self, pool: Pool) -> None:
        for contest, start in zip(self.contests, self.starts):
            contest.load(start, pool)

    def price(self, pool: Pool) -> Pricing:
        # Only the class whose turn it was has moved, so the others' certificates stand.
        moved = self.contests if self.turn < 0 else [self.contests[self.turn]]
        for contest in moved:
            contest.price(pool)
        brackets = [contest.bracket for contest in self.contests]
        waiting = [k for k, bracket in enumerate(brackets) if bracket.gap > self.dual.settings.tol]
        block_gaps = np.empty(0)
        if waiting:
            self.turn = next((k for k in waiting if k > self.turn), waiting[0])
            block_gaps = self.dual.prepare()
        details = {"bound": sum(bracket.bound for bracket in brackets)}
        if self.contests[0].witnessed.any():
            details["rounds"] = max(contest.rounds for contest in self.contests)
        return Pricing(
            gap=float(np.max([bracket.gap for bracket in brackets])),
            objective=sum(bracket.objective for bracket in brackets),
            block_gaps=block_gaps,
            oracle_calls=len(moved) * len(self.dual.whole.first),
            merit=-sum(contest.progress() for contest in self.contests),
            details=details,
        )

    def oracle_blocks(self) -> Blocks:
        return self.dual.blocks(Toward)

    def step_all(self) -> bool:
        return self.dual.step_all()

    def plan(self, pricing: Pricing) -> Plan | None:
        return self.dual.plan()

    def correct(self, pricing: Pricing, expired: Callable[[], bool]) -> bool:
        return self.dual.correct(expired)

    def update_multipliers(self, pricing: Pricing) -> bool:
        return self.dual.update_multiplier()

    def identity(self, pool: Pool) -> Iterable[Any]:
        yield from self.description
        yield from self.source.identity(pool)

    def state(self) -> Mapping[str, np.ndarray]:
        state = {}
        for k, contest in enumerate(self.contests):
            rows, amounts = contest.dual.support()
            state[f"rows{k}"], state[f"alpha{k}"] = rows, np.abs(amounts)
            state[f"witnesses{k}"] = contest.dual.whole.first[contest.witnessed]
            state[f"rounds{k}"] = np.array([contest.rounds, contest.settled_at])
        return state

    def restore(self, state: Mapping[str, np.ndarray], version: int, pool: Pool) -> None:
        for k, contest in enumerate(self.contests):
            rows = state[f"rows{k}"].astype(np.int64, casting="safe")
            alpha = state[f"alpha{k}"].astype(np.float64, casting="safe")
            witnesses = state[f"witnesses{k}"].astype(np.int64, casting="safe")
            rounds, contest.settled_at = map(float, state[f"rounds{k}"])
            first, stop = (
                ends[contest.witnessed]
                for ends in (self.source.starts[:-1], self.source.starts[1:])
            )
            if not (
                rows.shape == alpha.shape == (rows.size,)
                and witnesses.shape == first.shape
                and (np.diff(rows, prepend=-1, append=self.source.starts[-1]) > 0).all()
                and ((alpha >= 0) & (alpha <= 1.001 * contest.dual.whole.cost.max())).all()
                and ((first <= witnesses) & (witnesses < stop)).all()
                and 0 <= rounds < 2**31
            ):
                raise ValueError("its support points or witnesses do not fit the sets")
            contest.rounds = int(rounds)
            contest.load(Start(rows, alpha, witnesses if rounds else None), pool)
