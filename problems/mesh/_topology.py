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
    from ._kernels import label_rows

    keys = np.ascontiguousarray(rows + 0.0 if rows.dtype.kind == "f" else rows.astype(np.int64, copy=False))
    table = np.full(1 << (3 * len(rows) // 2 + 16).bit_length(), -1, dtype=np.int32)
    label, first = np.empty(len(rows), dtype=int), np.empty(len(rows), dtype=int)
    return first[: label_rows(keys.view(np.int64), table, label, first)], label


def components(size: int, first: Array, second: Array) -> Array:
    """Label the connected parts of the graph with the given links."""
    graph = scipy.sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=int)


def sides(triangles: Array) -> Array:
    """Return the two vertices of each side."""
    return np.column_stack([triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()])


def following(side: Array) -> Array:
    """Return the next side of the same triangle."""
    return side - side % 3 + (side + 1) % 3


def edges(triangles: Array) -> tuple[Array, Array]:
    """Return the first side of each edge, and the edge of each side."""
    start, stop = triangles.ravel(), triangles.take([1, 2, 0], axis=1).ravel()
    ends = np.empty((len(start), 2), dtype=np.int64)
    np.minimum(start, stop, out=ends[:, 0])
    np.maximum(start, stop, out=ends[:, 1])
    return group_rows(ends)


def twins(triangles: Array) -> Array:
    """Return for each side the other one of its edge: -1 if there is none, and -2 if there are several."""
    first, label = edges(triangles)
    twin, counts = first[label], np.bincount(label)
    last = np.empty(len(first), dtype=int)
    last[label] = np.arange(len(label))
    twin[first] = last
    return twin if (counts == 2).all() else np.select([counts[label] == 1, counts[label] > 2], [-1, -2], twin)


def fans(twin: Array, joined: Array) -> Array:
    """Label the corners of an oriented surface that hang together around their vertex, across some sides.

    Only sides with a twin count.
    """
    joined = joined & (twin >= 0)
    return components(len(twin), np.flatnonzero(joined), following(twin[joined]))


def bodies(triangles: Array) -> Array:
    """Label the triangles that hang together by their edges."""
    own = edges(triangles)[1].reshape(-1, 3)
    return components(own.max() + 1, own[:, :2].ravel(), own[:, 1:].ravel())[own[:, 0]]
