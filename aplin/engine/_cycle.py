"""The basic cycle of the paper's §3. This one source runs compiled, or as plain Python."""

from typing import Any, NamedTuple

import numpy as np
from numba import extending

from ..runtime._compile import is_compiled, jitable, kernel_for
from ..runtime._intrinsics import call_python
from ._protocol import DROP, HALT, MOVED, Blocks

#: How a cycle stands: still going, no gap reaches δ (Step 2), or cut short for a pricing.
RUNNING, SETTLED, PAUSED = 0, 1, 2
#: The multiplier and modulus of a Lehmer generator, whose products fit in 64 signed bits.
LEHMER_FACTOR, LEHMER_MODULUS = 48271, 2**31 - 1

TALLY = np.dtype(
    [
        ("threshold", "f8"),
        ("state", "i8"),
        ("visits", "i8"),
        ("steps", "i8"),
        ("quiet", "i8"),  # Visits since the last step.
        ("last", "i8"),  # The block visited last.
        ("stride", "i8"),  # Visits between two looks at the clock.
        ("countdown", "i8"),
        ("random", "i8"),
    ]
)


class Scan(NamedTuple):
    """One cycle's working set, limits and counters."""

    queue: np.ndarray  # The working set, in the order of the scan.
    moved: np.ndarray  # The blocks that moved in the last sweep.
    tally: np.ndarray  # One TALLY record.
    follow: float  # δ as a fraction of the last sweep's mean gap; negative to hold δ fixed.
    shuffled: bool
    resweeps: int
    target: float
    max_visits: int
    max_steps: int
    max_quiet: int
    poll: int  # id() of `Clock.poll`.


def basic_cycle(blocks: Blocks, scan: Scan) -> None:
    """Step on blocks whose gap reaches δ, until none does or the stage's work is done."""
    tally = scan.tally[0]
    size = len(scan.queue)
    while tally["state"] == RUNNING:
        size, moved, total = sweep(blocks, scan, scan.queue[:size], True)
        any_moved = moved > 0
        for _ in range(scan.resweeps):
            if moved == 0 or tally["state"] != RUNNING:
                break
            _, moved, _ = sweep(blocks, scan, scan.moved[:moved], False)
        if tally["state"] != RUNNING:
            break
        threshold = tally["threshold"]
        if scan.follow >= 0 and size > 0:
            tally["threshold"] = scan.follow * total / size
        if not any_moved and not tally["threshold"] < threshold:
            tally["state"] = SETTLED  # Step 2
        elif total <= scan.target:
            tally["state"] = SETTLED


@jitable(inline=False)
def sweep(blocks: Blocks, scan: Scan, queue: np.ndarray, prune: bool) -> tuple[int, int, float]:
    """Visit each block of `queue` once. Return how many stay, how many moved, and their gaps' sum.

    The sum mixes gaps at different points, so it steers the cycle but certifies nothing.
    """
    tally = scan.tally[0]
    if scan.shuffled:
        tally["random"] = shuffle(queue, tally["random"])
    threshold = tally["threshold"]
    kept, moved, total = 0, 0, 0.0
    for position in range(len(queue)):
        look_ahead(blocks, queue, position)
        block = queue[position]
        gap = blocks.gap(block)
        tally["quiet"] += 1
        if prune and gap != DROP:
            queue[kept] = block
            kept += 1
        if gap >= threshold and gap > 0:  # Step 1
            outcome = blocks.step(block)  # Step 3, with (16) or a rule that implies it
            if outcome == MOVED:
                scan.moved[moved] = block
                moved += 1
                tally["steps"] += 1
                tally["quiet"] = 0
            elif outcome == HALT:
                tally["state"] = PAUSED
            else:
                gap = 0.0  # A stuck block must not hold δ above the gaps of the others.
        if 0 < gap < np.inf:
            total += gap
        if count_visit(scan, block) != RUNNING:
            break
    return kept, moved, total


@jitable
def count_visit(scan: Scan, block: int) -> int:
    """Record a visit, apply the limits, and return the cycle's state."""
    tally = scan.tally[0]
    tally["last"] = block
    tally["visits"] += 1
    tally["countdown"] -= 1
    if tally["countdown"] == 0:
        tally["stride"] = tally["countdown"] = call_python(scan.poll, tally["stride"])
    if tally["state"] == RUNNING and tally["quiet"] >= scan.max_quiet:
        tally["state"] = SETTLED  # Step 2, reached in the middle of a sweep
    elif tally["visits"] >= scan.max_visits or tally["steps"] >= scan.max_steps:
        tally["state"] = PAUSED
    elif tally["stride"] == 0:
        tally["state"] = PAUSED
    return tally["state"]


@jitable
def shuffle(queue: np.ndarray, random: int) -> int:
    """Permute in place, the same way compiled or not. Return the generator's new state."""
    for last in range(len(queue) - 1, 0, -1):
        random = random * LEHMER_FACTOR % LEHMER_MODULUS
        other = random * (last + 1) >> 31
        queue[last], queue[other] = queue[other], queue[last]
    return random


def look_ahead(blocks: Blocks, queue: np.ndarray, position: int) -> None:
    """Pass the hint on to compiled blocks that take it."""


@extending.overload(look_ahead, jit_options={"_nrt": False, "forceinline": True}, strict=False)
def _compile_look_ahead(blocks: Any, queue: Any, position: Any) -> Any:
    if hasattr(blocks.instance_class, "look_ahead"):
        return lambda blocks, queue, position: blocks.look_ahead(queue, position)
    return lambda blocks, queue, position: None


def run_cycle(blocks: Blocks, scan: Scan) -> None:
    cls: type = type(blocks)
    (kernel_for(cls, basic_cycle) if is_compiled(cls) else basic_cycle)(blocks, scan)
