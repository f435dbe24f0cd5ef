"""What every package's `verify` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Verification:
    """How an answer compares with cvxpy's. It is true if `ok`.

    Attributes:
        ok: Whether the two agree within the `tol` given to `verify`.
        objective: The answer's objective, computed again from the answer itself.
        reference: cvxpy's optimum.
        difference: |objective − reference|, relative to the larger of 1 and |reference|.
        violation: The most by which the answer breaks a constraint.
        details: Further differences, which each package's `verify` describes.
    """

    ok: bool
    objective: float
    reference: float
    difference: float
    violation: float
    details: Mapping[str, float] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.ok)
