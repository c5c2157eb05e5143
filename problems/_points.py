"""Points and directions in space: checked as a caller gives them, and put into words."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError


def as_points(points: ArrayLike, name: str) -> Array:
    """Return one point or several as an array of shape (count, 3)."""
    try:
        array = np.array(points, dtype=float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers of shape (3,) or (count, 3)") from error
    if array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise InputError(f"{name} must have shape (3,) or (count, 3), got {np.shape(points)}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, with no NaN or infinity")
    return array


def place(point: ArrayLike, digits: int = 6) -> str:
    """Return such as "(0, 0.5, 1)"."""
    values = np.asarray(point, dtype=float)
    values = values * (abs(values) > 1e-9 * abs(values).max()) + 0.0
    return f"({', '.join(f'{value:.{digits}g}' for value in values)})"


def named(direction: ArrayLike) -> str:
    """Return such as "+z" or "(0.6, 0, 0.8)", for a unit vector."""
    vector = np.asarray(direction, dtype=float)
    k = int(abs(vector).argmax())
    return f"{'+' if vector[k] > 0 else '-'}{'xyz'[k]}" if abs(vector[k]) > 1 - 1e-10 else place(vector, 3)
