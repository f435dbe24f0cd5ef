"""What a problem needs to run fast: compilation, and pricing on threads or a cluster."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from .._errors import import_extra as import_extra
    from ._compile import compiled as compiled
    from ._compile import jitable as jitable
    from ._compile import kernel as kernel
    from ._intrinsics import call_python as call_python
    from ._intrinsics import prefetch as prefetch
    from ._pool import Deferred as Deferred
    from ._pool import Pool as Pool

__getattr__, __dir__, __all__ = _lazy_exports(__name__)
