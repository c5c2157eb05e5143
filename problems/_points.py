"""Check the points in space that a caller gives."""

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
