"""What a file holds if it states no size, or names its unknowns by node and direction."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array

# Abaqus numbers its directions up to about 30, with pressures and temperatures among them.
_DIRECTIONS = 100
DIRECTION_NAMES = {
    name: k + 1
    for names in ("x y z rx ry rz", "ux uy uz rotx roty rotz")
    for k, name in enumerate(names.split())
}


def labels(nodes: ArrayLike, directions: ArrayLike) -> Array:
    """Return one integer for each pair. They sort by node, and then by direction."""
    nodes, directions = np.asarray(nodes, dtype=np.int64), np.asarray(directions, dtype=np.int64)
    if ((directions < 0) | (directions >= _DIRECTIONS)).any():
        raise ValueError(f"it has a direction outside 0 to {_DIRECTIONS - 1}")
    return nodes * _DIRECTIONS + directions


def unlabelled(label: ArrayLike) -> tuple[Array, Array]:
    """Return the nodes and the directions of some labels."""
    return np.divmod(label, _DIRECTIONS)


class Entries(NamedTuple):
    """A sparse matrix, whose size follows only from the whole system."""

    rows: Array
    columns: Array
    values: Array
    labelled: Literal["both", "rows", ""]
    """Which indices are :func:`labels`. The others count from 0."""
    symmetric: bool
    """Whether its format stores a symmetric matrix as one triangle."""


class RowLabels(NamedTuple):
    """The label of each row of a system."""

    labels: Array
