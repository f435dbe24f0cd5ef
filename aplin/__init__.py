"""Minimise f(x) + Σ hᵢ(xᵢ) over a product of sets, with a certified gap."""

from typing import TYPE_CHECKING

from ._lazy import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from ._errors import ConvergenceWarning as ConvergenceWarning
    from ._errors import InputError as InputError
    from .engine._result import Result as Result
    from .engine._result import Stage as Stage
    from .engine._threshold import GapThreshold as GapThreshold
    from .engine._threshold import GeometricThreshold as GeometricThreshold
    from .runtime._checkpoint import Checkpoint as Checkpoint

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_exports(__name__)
