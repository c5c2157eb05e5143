"""The exceptions that paramsolve raises."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class ParamsolveError(Exception):
    """Base class of every error that paramsolve raises on purpose."""


class InputError(ParamsolveError, ValueError):
    """An argument is invalid. The message names it and the remedy."""


class ApproximationError(ParamsolveError, ValueError):
    """The dependence on mu cannot be approximated by rational functions on the range."""


class SingularShiftError(ParamsolveError, ArithmeticError):
    """Raised by a shift solver that finds P(shift) singular."""


class StorageError(ParamsolveError, OSError):
    """A stored file is missing, damaged, foreign, too new, or made for another job."""


class MissingExtraError(ParamsolveError, ImportError):
    """An optional dependency is not installed."""


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Turn a failed import in the block into an error that names the extra to install."""
    try:
        yield
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra ({error}). "
            f"In the paramsolve source folder, run: pip install '.[{extra}]'"
        ) from error
