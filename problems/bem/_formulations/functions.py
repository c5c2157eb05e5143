"""Which linear functions a surface carries.

Each is a *table*, with the function of each corner or -1: on the front of each triangle, and then on its
back.
"""

from __future__ import annotations

import numpy as np

from paramsolve import Array

from ...mesh import _topology as topology
from ...mesh._spaces import sectors
from .._physics.surface import GROUND, Surface


def numbered(labels: Array) -> tuple[Array, Array]:
    """Return a table whose functions are numbered from 0 in the order of some labels, and those labels."""
    table, used = np.full(labels.shape, -1), labels >= 0
    found, table[used] = np.unique(labels[used], return_inverse=True)
    return table, found


def on_faces(labels: Array, front: Array, back: Array | bool = False) -> Array:
    """Return labels of the corners, of triangles or of faces, with -1 on all but some faces."""
    faces = np.append(front, np.broadcast_to(back, front.shape))
    return np.where(faces[:, None], np.resize(labels, (len(faces), 3)), -1)


def _sectors(surface: Surface, triangles: Array) -> Array:
    """Return :func:`sectors` of the triangles of a mask, as a table."""
    table = np.full((2 * len(triangles), 3), -1)
    table[np.tile(triangles, 2)] = sectors(surface.mesh.vertices, surface.mesh.triangles[triangles])
    return table


def hat_labels(surface: Surface) -> Array:
    """Label the continuous functions on walls and interfaces, in the order of their vertices.

    Where two bodies touch, as one that rests on the ground does its image, each sector has its own.
    """
    triangles, closed = surface.mesh.triangles, ~surface.sheets & (surface.back != GROUND)
    labels = np.tile(triangles, (2, 1))
    if surface.mesh.solid or not closed.any():
        return labels
    parts = _sectors(surface, closed) + 1
    return labels * (parts.max() + 1) + parts


def jump_labels(surface: Surface) -> Array:
    """Label the functions by which the pressure jumps across sheets.

    Around a vertex, sheets and walls divide the medium into sectors, and a function is 1 in one of them.
    Their sum has no jump, so one is left out. On a free rim that leaves none.
    """
    sheets = surface.sheets
    if not sheets.any():
        return np.full((2 * len(sheets), 3), -1)
    table = _sectors(surface, surface.back != GROUND)
    front, back = table.reshape(2, -1, 3)[:, sheets].reshape(2, -1)
    fans, own = topology.components(table.max() + 1, front, back), np.append(front, back)
    # Images must leave out the same sector. One that is its own image goes first, and then one behind a
    # sheet.
    marks = np.append(surface.corners[sheets].ravel() + surface.corners.size, surface.corners[sheets])
    least = np.full(len(fans), marks.max())
    np.minimum.at(least, own, marks)
    candidates, repeats = np.unique(own[marks == least[own]], return_counts=True)
    ranked = candidates[np.lexsort([least[candidates], -repeats])]
    kept = np.delete(ranked, np.unique(fans[ranked], return_index=True)[1])
    return np.where(np.isin(table, kept), table, -1)
