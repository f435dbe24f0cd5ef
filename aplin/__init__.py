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
    from .model._minimize import minimize as minimize
    from .model._penalties import L1 as L1
    from .model._penalties import CustomPenalty as CustomPenalty
    from .model._penalties import ElasticNet as ElasticNet
    from .model._penalties import Entropy as Entropy
    from .model._penalties import GroupL2 as GroupL2
    from .model._penalties import Ridge as Ridge
    from .model._result import MinimizeResult as MinimizeResult
    from .model._sets._general import ConvexHull as ConvexHull
    from .model._sets._general import CustomSet as CustomSet
    from .model._sets._general import Polytope as Polytope
    from .model._sets._matrices import Birkhoff as Birkhoff
    from .model._sets._matrices import NuclearBall as NuclearBall
    from .model._sets._matrices import Spectraplex as Spectraplex
    from .model._sets._simple import Box as Box
    from .model._sets._simple import CappedSimplex as CappedSimplex
    from .model._sets._simple import Ellipsoid as Ellipsoid
    from .model._sets._simple import KSparse as KSparse
    from .model._sets._simple import L1Ball as L1Ball
    from .model._sets._simple import L2Ball as L2Ball
    from .model._sets._simple import LpBall as LpBall
    from .model._sets._simple import Reals as Reals
    from .model._sets._simple import Simplex as Simplex
    from .model._smooth._terms import LeastSquares as LeastSquares
    from .model._smooth._terms import Logistic as Logistic
    from .model._smooth._terms import Quadratic as Quadratic
    from .model._steps._rules import Armijo as Armijo
    from .model._steps._rules import DerivativeRule as DerivativeRule
    from .model._steps._rules import LineSearch as LineSearch
    from .model._steps._rules import Lipschitz as Lipschitz
    from .model._verify import verify as verify
    from .runtime._checkpoint import Checkpoint as Checkpoint

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_exports(__name__)
