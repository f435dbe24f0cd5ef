"""Minimise f(x) + Σ hᵢ(xᵢ) over a product of sets, with a certified gap."""

from typing import TYPE_CHECKING

from ._lazy import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from ._errors import ConvergenceWarning as ConvergenceWarning
    from ._errors import InputError as InputError
    from ._verification import Verification as Verification
    from .engine._result import Result as Result
    from .engine._result import Stage as Stage
    from .engine._threshold import GapThreshold as GapThreshold
    from .engine._threshold import GeometricThreshold as GeometricThreshold
    from .model._conformance import check_oracle as check_oracle
    from .model._conformance import check_problem as check_problem
    from .model._general_sets import ConvexHull as ConvexHull
    from .model._general_sets import CustomSet as CustomSet
    from .model._general_sets import Polytope as Polytope
    from .model._matrix_sets import Birkhoff as Birkhoff
    from .model._matrix_sets import NuclearBall as NuclearBall
    from .model._matrix_sets import Spectraplex as Spectraplex
    from .model._minimize import minimize as minimize
    from .model._penalties import L1 as L1
    from .model._penalties import CustomPenalty as CustomPenalty
    from .model._penalties import ElasticNet as ElasticNet
    from .model._penalties import Entropy as Entropy
    from .model._penalties import GroupL2 as GroupL2
    from .model._penalties import Ridge as Ridge
    from .model._result import MinimizeResult as MinimizeResult
    from .model._rules import Armijo as Armijo
    from .model._rules import DerivativeRule as DerivativeRule
    from .model._rules import LineSearch as LineSearch
    from .model._rules import Lipschitz as Lipschitz
    from .model._simple_sets import Box as Box
    from .model._simple_sets import CappedSimplex as CappedSimplex
    from .model._simple_sets import Ellipsoid as Ellipsoid
    from .model._simple_sets import KSparse as KSparse
    from .model._simple_sets import L1Ball as L1Ball
    from .model._simple_sets import L2Ball as L2Ball
    from .model._simple_sets import LpBall as LpBall
    from .model._simple_sets import Reals as Reals
    from .model._simple_sets import Simplex as Simplex
    from .model._terms import LeastSquares as LeastSquares
    from .model._terms import Logistic as Logistic
    from .model._terms import Quadratic as Quadratic
    from .model._verify import verify as verify
    from .runtime._checkpoint import Checkpoint as Checkpoint

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_exports(__name__)
