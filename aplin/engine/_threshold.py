"""Rules for the threshold δ that a block's gap must reach for the block to be stepped on."""

from dataclasses import dataclass

import numpy as np

from .._checks import check_number
from .._errors import InputError


@dataclass(frozen=True)
class GeometricThreshold:
    """The paper's rule (23): δ is multiplied by ν whenever no block's gap reaches it.

    Attributes:
        start: δ₀. By default, the mean block gap at the starting point.
        ratio: ν, between 0 and 1.
    """

    start: float | None = None
    ratio: float = 0.5

    def __post_init__(self) -> None:
        check_number("ratio", self.ratio, low=0, high=1)
        if self.ratio in (0, 1):
            raise InputError(f"ratio is {self.ratio}: give a number strictly between 0 and 1")
        if self.start is not None:
            check_number("start", self.start, low=1e-300, high=1e300)


@dataclass(frozen=True)
class GapThreshold:
    """δ is a fraction of the mean block gap, as found by the latest pricing or sweep.

    Attributes:
        fraction: From 0, which steps on every block that has a gap, to 1.
    """

    fraction: float = 0.9

    def __post_init__(self) -> None:
        check_number("fraction", self.fraction, low=0, high=1)


ThresholdRule = GeometricThreshold | GapThreshold


def next_threshold(
    rule: ThresholdRule, threshold: float | None, settled: bool, gaps: np.ndarray
) -> float:
    """Return δ for a stage, from the last one and whether the last cycle ran to its end."""
    total = float(gaps.sum())
    if not np.isfinite(total):  # A block that is unbounded at these prices passes any δ.
        gaps = gaps[np.isfinite(gaps)]
        total = float(gaps.sum())
    if total <= 0:
        return 0.0
    mean = total / len(gaps)
    if isinstance(rule, GapThreshold):
        return rule.fraction * mean
    if not threshold:
        threshold = mean if rule.start is None else rule.start
    elif settled:
        threshold *= rule.ratio
    else:
        return threshold
    largest = gaps.max()
    while threshold > largest:  # The basic cycle of these stages would take no step.
        threshold *= rule.ratio
    return float(threshold)
