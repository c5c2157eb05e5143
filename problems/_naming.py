"""Directions and points in words."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def place(point: ArrayLike, digits: int = 4) -> str:
    """Return such as "(0, 0.5, 1)"."""
    values = np.asarray(point, dtype=float)
    values = values * (abs(values) > 1e-9 * abs(values).max()) + 0.0
    return f"({', '.join(f'{value:.{digits}g}' for value in values)})"


def named(direction: ArrayLike) -> str:
    """Return such as "+z" or "(0.6, 0, 0.8)", for a unit vector."""
    vector = np.asarray(direction, dtype=float)
    k = int(abs(vector).argmax())
    return f"{'+' if vector[k] > 0 else '-'}{'xyz'[k]}" if abs(vector[k]) > 1 - 1e-10 else place(vector, 3)
