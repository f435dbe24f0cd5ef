"""The oracle of a `Polytope`, on HiGHS."""

from typing import TYPE_CHECKING

import highspy
import numpy as np
from scipy import sparse

from ..._errors import InputError

if TYPE_CHECKING:
    from ._general import Polytope

#: HiGHS's tolerances are absolute, and this is the least that it accepts.
TOLERANCE = 1e-10
#: Costs are scaled to this size, so that a vertex is optimal to 13 digits of the largest.
COST_SIZE = 1e3
Status = highspy.HighsModelStatus


class LinearProgram:
    """Minimises ⟨cost, x⟩ + l1 |x|₁, starting each solve from the basis of the last."""

    def __init__(self, polytope: "Polytope", l1: float) -> None:
        self.l1 = l1
        self.lower, self.upper = lower, upper = polytope._box._lower, polytope._box._upper
        largest = abs(polytope._matrix).max(axis=1).toarray().ravel()
        scale = 1 / np.where(largest > 0, largest, 1.0)
        matrix = sparse.diags_array(scale) @ polytope._matrix
        if l1:  # x is the difference of two nonnegative parts.
            matrix = sparse.hstack([matrix, -matrix])
            lower, upper = np.maximum([np.r_[lower, -upper], np.r_[upper, -lower]], 0.0)
        matrix = sparse.csc_array(matrix)
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = np.zeros(len(lower)), lower, upper
        lp.row_lower_, lp.row_upper_ = polytope._floor * scale, polytope._ceiling * scale
        lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
        lp.a_matrix_.value_ = matrix.data
        self.columns = np.arange(len(lower), dtype=np.int32)
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("solver", "simplex")
        self.highs.setOptionValue("small_matrix_value", 1e-12)
        self.highs.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
        self.highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
        self.highs.passModel(lp)

    def solve(self, cost: np.ndarray) -> np.ndarray:
        if not self._run(cost):
            raise InputError(
                f"HiGHS could not solve a Polytope ({self.status.name}): "
                "rescale its rows and variables"
            )
        x = np.array(self.highs.getSolution().col_value)
        return np.clip(x[: len(cost)] - x[len(cost) :] if self.l1 else x, self.lower, self.upper)

    def _run(self, cost: np.ndarray) -> bool:
        if self.l1:
            cost = np.concatenate([self.l1 + cost, self.l1 - cost])
        cost = cost / (np.abs(cost).max() or 1.0)
        # Rounding can keep HiGHS from its tolerance on large costs, or from a stale basis.
        for size in (COST_SIZE, COST_SIZE, 1.0):
            self.highs.changeColsCost(len(cost), self.columns, size * cost)
            self.highs.run()
            self.status = self.highs.getModelStatus()
            if self.status == Status.kOptimal:
                return True
            self.highs.clearSolver()
        return False

    def find_vertex(self) -> np.ndarray:
        """Return a vertex, after refusing a polytope that is empty or unbounded."""
        size = len(self.lower)
        if not self._run(np.zeros(size)) and self.status == Status.kInfeasible:
            raise InputError("Polytope is empty: no point meets all its rows and bounds. Relax one")
        # With the free variables bounded, one direction tests all that have a single bound.
        outward = np.isinf(self.lower).astype(float) - np.isinf(self.upper)
        for j in np.flatnonzero(np.isinf(self.lower) & np.isinf(self.upper)):
            for sign in (1.0, -1.0):
                self._require_bounded(sign * (np.arange(size) == j), f" in variable {j}")
        self._require_bounded(outward, "")
        return self.solve(np.ones(size))

    def _require_bounded(self, cost: np.ndarray, where: str) -> None:
        if not self._run(cost) and self.status in (
            Status.kUnbounded,
            Status.kUnboundedOrInfeasible,
        ):
            raise InputError(f"Polytope is unbounded{where}: add rows, or give lower and upper")
