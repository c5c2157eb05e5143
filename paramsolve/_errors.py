"""The exceptions that paramsolve raises."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._result import Result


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


class ConvergenceError(ParamsolveError, RuntimeError):
    """The tolerance was missed. ``result`` holds what the run did reach."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.result,)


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
