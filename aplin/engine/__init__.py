"""The solver, and the protocol by which an application plugs into it."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from ._options import Options as Options
    from ._protocol import DROP as DROP
    from ._protocol import HALT as HALT
    from ._protocol import MOVED as MOVED
    from ._protocol import STUCK as STUCK
    from ._protocol import Blocks as Blocks
    from ._protocol import Plan as Plan
    from ._protocol import Pricing as Pricing
    from ._protocol import Problem as Problem
    from ._stages import solve as solve

__getattr__, __dir__, __all__ = _lazy_exports(__name__)
