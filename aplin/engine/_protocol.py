"""What an application supplies: state, an oracle and steps. The loops are the engine's."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from .._errors import InputError
from ..runtime._pool import Pool
from ._threshold import GapThreshold, ThresholdRule

#: From `Blocks.gap`: leave this block out until the next pricing.
DROP = -math.inf
#: From `Blocks.step`: the block moved.
MOVED = 1
#: From `Blocks.step`: no step descends, as far as rounding can tell.
STUCK = 0
#: From `Blocks.step`: end the cycle now, for instance because a store of atoms must grow.
HALT = -1


class Blocks(Protocol):
    """What the basic cycle works on.

    A `NamedTuple` marked `aplin.runtime.compiled` runs compiled, and any other object as Python.
    It may also have a method `look_ahead(queue, position)`, called before each visit to
    `queue[position]`, to prefetch the data of the blocks that follow.
    """

    def gap(self, block: int, /) -> float:
        """Return the block's gap φᵢ at the current point, or `DROP`."""

    def step(self, block: int, /) -> int:
        """Step on the block; return `MOVED`, `STUCK` or `HALT`.

        It follows `gap(block)` at once, so `gap` may leave the direction in scratch arrays.
        """


@dataclass(frozen=True, kw_only=True)
class Pricing:
    """What pricing every block at one frozen point has shown.

    Attributes:
        gap: The certificate, on the scale of `tol`. It may be infinite while there is no bound.
        objective: The objective, as the user reads it.
        block_gaps: φᵢ of each block that the cycle may visit, on the scale of `Blocks.gap`.
        oracle_calls: By default, one for each block.
        merit: What steps lower, if that is not `objective`. Its fall counts as progress.
        verdict: Ends the solve, with `reason` as the message.
        details: More figures for the history, such as a bound.
    """

    gap: float
    objective: float
    block_gaps: np.ndarray
    oracle_calls: int | None = None
    merit: float | None = None
    verdict: Literal["infeasible", "unbounded", "stalled"] | None = None
    reason: str = ""
    details: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """One stage's cycle. The defaults suit cheap steps between stored atoms.

    Attributes:
        blocks: The gaps and steps.
        working: Indices of the blocks to visit; by default, all that were priced.
        threshold: The rule for δ.
        order: "cyclic", "shuffled" anew for each sweep, or "greedy": largest priced gap first.
        resweeps: After each sweep, up to this many more over only the blocks that just moved.
        target: The cycle ends once the gaps met in one sweep sum to no more than this.
        sweeps: The cycle ends after this many times `len(working)` visits.
        calls_oracle: Whether each `Blocks.gap` counts as an oracle call.
    """

    blocks: Blocks
    working: np.ndarray | None = None
    threshold: ThresholdRule = field(default_factory=GapThreshold)
    order: str = "cyclic"
    resweeps: int = 0
    target: float = 0.0
    sweeps: float = 100.0
    calls_oracle: bool = False


class Problem(ABC):
    """One instance of problem (8), with its current point."""

    #: Names the kind of problem in checkpoints.
    name = "problem"
    #: The version of what `state` returns. `restore` must read every earlier one.
    version = 1
    #: Added to the message of a stalled solve: what the user might check.
    stall_hint = ""

    def shards(self) -> Sequence[Any]:
        """Return the parts into which pricing divides. They must not depend on `n_jobs`."""
        return ()

    def start(self, pool: Pool) -> None:  # noqa: B027
        """Move to a feasible starting point. A resumed solve calls `restore` instead."""

    @abstractmethod
    def price(self, pool: Pool) -> Pricing:
        """Solve (14) for every block at the current point, and keep the atoms worth keeping.

        This is the certificate: work from the point itself, not from sums that steps have updated.
        Every solve ends with a pricing, so what is found here describes the returned point.
        """

    @abstractmethod
    def oracle_blocks(self) -> Blocks:
        """For "adaptive" and "random": `gap` calls the oracle; `step` moves toward its answer."""

    @abstractmethod
    def step_all(self) -> bool:
        """For "full": move all blocks toward the last pricing's answers. Return if they moved."""

    def plan(self, pricing: Pricing) -> Plan | None:
        """For "corrective": return this stage's cycle, or None to go straight to `correct`."""
        return Plan(blocks=self.oracle_blocks(), sweeps=10, calls_oracle=True)

    def correct(self, pricing: Pricing, expired: Callable[[], bool]) -> bool:
        """For "corrective": move all blocks jointly after the cycle. Return if they moved.

        Long work asks `expired()` several times a second, and ends at a feasible point if so.
        """
        return False

    def update_multipliers(self, pricing: Pricing) -> bool:
        """End a stage of any method by changing multipliers or penalties. Return if any changed."""
        return False

    def identity(self, pool: Pool) -> Iterable[Any]:
        """Return the strings, numbers and arrays that define the problem, for its fingerprint.

        Stored checkpoints depend on it: use the user's data, not a layout that may change.
        """
        raise InputError(f"a {self.name} of this kind cannot be saved: leave out checkpoint")

    def state(self) -> Mapping[str, np.ndarray]:
        """Return the current point, just after a pricing, as arrays for a checkpoint."""
        raise NotImplementedError

    def restore(self, state: Mapping[str, np.ndarray], version: int, pool: Pool) -> None:
        """Take up what `state` returned. It comes from a file: check it before kernels index it."""
        raise NotImplementedError
