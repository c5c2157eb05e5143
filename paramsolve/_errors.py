"""The exceptions that paramsolve raises, and the checks on plain numbers that lead to one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np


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


@contextmanager
def untraced() -> Iterator[None]:
    """Turn JAX's refusal to give the value of a traced array into an error that says what to use."""
    try:
        yield
    except (TypeError, InputError) as error:
        if not any(type(each).__module__.startswith("jax") for each in (error, error.__cause__)):
            raise
        raise InputError(
            "JAX cannot trace this call, which works in NumPy. To differentiate a sweep in its matrices, "
            "loads or functions, use paramsolve.backends.jax.response. For a finished model, use to_jax"
        ) from error


def are_finite(values: Any, kinds: str = "iufc") -> bool:
    """Return whether some values are all finite, and numbers of these NumPy kinds."""
    return np.asarray(values).dtype.kind in kinds and bool(np.isfinite(values).all())


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number that is large enough, or refuse it."""
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def check_positive(name: str, value: Any) -> None:
    """Refuse what is not one positive number."""
    one = isinstance(value, Real) or (np.size(value) == 1 and are_finite(value, "iuf"))
    if not (one and 0 < value < np.inf):
        raise InputError(f"{name} must be a positive number, got {value!r}")


def check_tolerance(tol: Any, meaning: str = "tol is a relative residual") -> float:
    """Return a valid tolerance as a float."""
    if not isinstance(tol, Real) or not 0 < float(tol) < 1:
        raise InputError(f"{meaning} and must lie between 0 and 1, got {tol!r}")
    return float(tol)
