"""Seeded generators, small sample files, and downloaders for public data."""

from typing import TYPE_CHECKING

from aplin.shell import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from ._cities import make_city as make_city
    from ._fetch import fetch as fetch
    from ._fetch import public_data as public_data
    from ._lps import make_multicommodity_lp as make_multicommodity_lp
    from ._lps import make_production_lp as make_production_lp
    from ._paper import make_paper_problem as make_paper_problem
    from ._samples import sample_path as sample_path
    from ._sets import make_sets as make_sets

__getattr__, __dir__, __all__ = _lazy_exports(__name__)
