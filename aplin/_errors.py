"""The error and the warning that every part of aplin shares."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be solved as given. The message names the place, cause and remedy."""


class ConvergenceWarning(UserWarning):
    """A solve ended before its gap met `tol`."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which of aplin's extras brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the extra {extra!r}: "
            f'run pip install ".[{extra}]" in aplin\'s folder'
        ) from error
