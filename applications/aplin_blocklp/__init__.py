"""Linear programs of many blocks and few linking rows, solved by decomposition with a bound."""

from typing import TYPE_CHECKING

from aplin.shell import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from ._io._read import read_model as read_model
    from ._io._read import write_dec as write_dec
    from ._model._lp import BlockLP as BlockLP
    from ._model._sharded import ShardedLP as ShardedLP
    from ._plot import plot_structure as plot_structure
    from ._result import Solution as Solution
    from ._solve import solve as solve
    from ._verify import verify as verify

__getattr__, __dir__, __all__ = _lazy_exports(__name__)
