"""How the triangles of a surface hang together.

Side 3 t + k of the surface runs from corner k of triangle t to its next corner.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from paramsolve import Array


def group_rows(rows: Array) -> tuple[Array, Array]:
    """Return the index of the first of each set of equal rows, in order, and each row's set."""
    order = np.lexsort(rows.T)
    fresh = np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1))[: len(rows)]
    first = order[fresh]
    label = np.empty(len(rows), dtype=int)
    label[order] = np.argsort(np.argsort(first))[np.cumsum(fresh) - 1]
    return np.sort(first), label


def components(size: int, first: Array, second: Array) -> Array:
    """Label the connected parts of the graph with the given links."""
    graph = scipy.sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=int)


def sides(triangles: Array) -> Array:
    """Return the two vertices of each side."""
    return np.column_stack([triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()])


def edges(triangles: Array) -> tuple[Array, Array]:
    """Return the edge of each side, and how many sides each edge has."""
    ends = sides(triangles)
    _, label, counts = np.unique(
        ends.min(axis=1) * (ends.max(initial=0) + 1) + ends.max(axis=1),
        return_inverse=True,
        return_counts=True,
    )
    return label, counts


def twins(triangles: Array) -> tuple[Array, Array]:
    """Return the two sides of each edge of a closed surface."""
    order = np.argsort(edges(triangles)[0], kind="stable")
    return order[::2], order[1::2]


def fans(triangles: Array, first: Array, second: Array) -> Array:
    """Label the corners that are joined, around their vertex, across the given twin sides.

    The surface must be oriented, so that twins run in opposite directions.
    """

    def following(side: Array) -> Array:
        return np.asarray(side - side % 3 + (side + 1) % 3)

    return components(
        triangles.size, np.append(first, second), np.append(following(second), following(first))
    )
