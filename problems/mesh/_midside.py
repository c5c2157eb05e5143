"""Bring back the nodes that second-order elements have on their sides."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from paramsolve import Array

from . import _topology as topology
from ._soup import HIGHER_ORDER, Soup

# Such a node lies within this part of its side's length from the middle.
_NEAR = 0.15


def with_midside_nodes(soup: Soup) -> tuple[Any, Array]:
    """Return a sparse map from a soup's vertices to more, and its triangles cut in four at those.

    A soup of first-order elements stays as it is.
    """
    vertices, triangles = soup.vertices, soup.triangles
    identity = scipy.sparse.eye_array(len(vertices), format="csr")
    spare = np.setdiff1d(range(len(vertices)), triangles)
    if not len(spare) or not any(HIGHER_ORDER in text for text in soup.repairs):
        return identity, triangles
    ends, sides = np.unique(np.sort(topology.sides(triangles), axis=1), axis=0, return_inverse=True)
    sides, middles = sides.reshape(-1, 3), (identity[ends[:, 0]] + identity[ends[:, 1]]) / 2
    gaps, nearest = KDTree(vertices[spare]).query(middles @ vertices)
    found = gaps <= _NEAR * np.linalg.norm(vertices[ends[:, 0]] - vertices[ends[:, 1]], axis=1)
    bulges = scipy.sparse.diags_array(found * 1.0) @ (identity[spare[nearest]] - middles)
    # The diagonal of a quadrilateral of eight nodes has none. It bulges by half the sum of the four sides.
    t, k = np.nonzero(~found[sides] & (found[sides].sum(axis=1) == 2)[:, None])
    entries = np.full(3 * len(t), 0.5), (sides[t, k].repeat(3), sides[t].ravel())
    bulges = bulges + scipy.sparse.csr_array(entries, shape=(len(ends), len(ends))) @ bulges
    nodes = np.hstack([triangles, sides + len(vertices)])
    quarters = nodes[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3)
    return scipy.sparse.vstack([identity, middles + bulges], format="csr"), quarters
