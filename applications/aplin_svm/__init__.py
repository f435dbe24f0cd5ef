"""Support vector classifiers whose samples are sets of points."""

from typing import TYPE_CHECKING

from aplin.shell import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from ._estimators._classifiers import MISVC as MISVC
    from ._estimators._classifiers import SetSVC as SetSVC
    from ._estimators._tables import PerPoint as PerPoint
    from ._estimators._tables import group_sets as group_sets
    from ._io._read import read_sets as read_sets
    from ._io._store import load_model as load_model
    from ._io._store import save_model as save_model
    from ._plot import plot_margin as plot_margin
    from ._verify import verify as verify

__getattr__, __dir__, __all__ = _lazy_exports(__name__)
