"""What a solve reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One pricing: a row of `history`, and the argument of `callback`. Counts are running totals.

    Attributes:
        index: Stages completed; 0 at the starting point.
        time: Seconds since the solve began.
        gap: The certified gap at this point.
        objective: The objective at this point.
        threshold: δ at the end of the last cycle; 0 before the first.
        nit: Steps. A joint step of all blocks counts as one.
        n_oracle: Block oracle calls, those of pricing included.
        pricing_time: The part of `time` spent in pricing.
        details: The application's own figures, such as a bound.
    """

    index: int
    time: float
    gap: float
    objective: float
    threshold: float
    nit: int
    n_oracle: int
    pricing_time: float
    details: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """How a solve ended. Each application's result extends it.

    Attributes:
        gap: Computed afresh at the returned point.
        success: Whether `gap` meets `tol`.
        status: "converged", "max_iter", "time_limit", "stalled", "interrupted", "infeasible" or
            "unbounded".
        message: The status in words, with what to do about it.
        nit: Steps. A joint step of all blocks counts as one.
        n_oracle: Block oracle calls, those of pricing included.
        history: A `Stage` for each pricing; the last describes the returned point.
    """

    gap: float
    success: bool
    status: str
    message: str = field(repr=False)
    nit: int
    n_oracle: int
    history: list[Stage] = field(repr=False)
