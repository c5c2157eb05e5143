"""What the acoustic solver raises and warns of."""

import inspect
import warnings

from paramsolve import ParamsolveError


class MemoryBudgetError(ParamsolveError, MemoryError):
    """A job would need more memory than it may take. Nothing has been built yet."""


class AcousticsWarning(UserWarning):
    """The job runs, but its answer may not be what was meant: a coarse mesh, a point inside the body."""


def warn(text: str) -> None:
    """Give an :class:`AcousticsWarning` at the line of the caller's program that led here."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("paramsolve."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, AcousticsWarning, stacklevel=level)
