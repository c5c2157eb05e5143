"""Vertices that a file gives as text."""

from __future__ import annotations

import numpy as np

from paramsolve import Array

from .._errors import MeshError


def coordinates(rows: list[list[str]] | list[tuple[str, ...]]) -> Array:
    """Return rows of three numbers as an array, or name the first row that is not."""
    try:
        return np.array(rows, dtype=float).reshape(len(rows), 3)
    except ValueError:
        for index, words in enumerate(rows):
            try:
                np.array(words, dtype=float).reshape(3)
            except ValueError:
                hint = (
                    "use a decimal point, not a comma"
                    if "," in "".join(words)
                    else "the file is truncated or damaged"
                )
                raise MeshError(
                    f"vertex {index + 1} is '{' '.join(words)[:80]}', not three numbers; {hint}"
                ) from None
        raise
