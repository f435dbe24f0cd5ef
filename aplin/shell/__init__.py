"""What a plugin needs to meet its users: files, tables and commands."""

from typing import TYPE_CHECKING

from .._lazy import lazy_exports as _lazy_exports

if TYPE_CHECKING:
    from .._lazy import lazy_exports as lazy_exports
    from ..runtime._archive import read_archive as read_archive
    from ..runtime._archive import write_archive as write_archive
    from ..runtime._atomic import atomic_write as atomic_write
    from ..runtime._atomic import check_writable as check_writable
    from ..runtime._folders import cache_home as cache_home
    from ._command import solver_command as solver_command
    from ._table import Table as Table
    from ._table import read_table as read_table
    from ._text import read_text as read_text
    from ._write import write_table as write_table

__getattr__, __dir__, __all__ = _lazy_exports(__name__)
