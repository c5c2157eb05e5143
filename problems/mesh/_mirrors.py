"""A whole surface from its part on one side of some planes, each of which is across a coordinate axis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from paramsolve import Array

from . import _spatial as spatial
from . import _topology as topology

# A vertex lies in a plane within the first part of the model's size, as files round, and the second of its
# edges.
_ROUNDING, _OF_AN_EDGE = 1e-5, 0.05


def snapped(vertices: Array, triangles: Array, planes: Mapping[int, float]) -> Array:
    """Return the vertices, with those that are all but in a plane moved into it. Planes are by axis."""
    edges = np.full(len(vertices), np.inf)
    np.minimum.at(edges, triangles.ravel(), spatial.side_lengths(vertices[triangles]).ravel())
    vertices, size = vertices.copy(), np.ptp(vertices, axis=0).max()
    for axis, level in planes.items():
        reach = np.minimum(_ROUNDING * max(size, abs(level)), _OF_AN_EDGE * edges)
        vertices[abs(vertices[:, axis] - level) <= reach, axis] = level
    return vertices


def rim_planes(vertices: Array, triangles: Array, rim: Array) -> dict[int, float]:
    """Return the fewest planes that hold a rim, given by its sides, and have the surface on one side.

    They pass through the origin, but for one under the surface. There may be none that do.
    """
    ends, floor = topology.sides(triangles)[rim], float(vertices[:, 2].min())
    planes = {0: 0.0, 1: 0.0, 2: 0.0}
    for last in (0.0, floor):
        planes[2] = last
        heights = snapped(vertices, triangles, planes) - list(planes.values())
        held = (heights[ends] == 0).all(axis=1) & ((heights >= 0).all(axis=0) | (heights <= 0).all(axis=0))
        if held.any(axis=1).all():
            needed = held[held.sum(axis=1) == 1].any(axis=0)
            return {axis: planes[axis] for axis in np.flatnonzero(needed).tolist()}
    return {}


class Mirrored(NamedTuple):
    """Some triangles of a part, and their images. Image g is mirrored in plane k if bit k of g is set.

    Vertices and triangles come image by image. What lies in a plane is its own image there, and comes once.
    """

    vertices: Array
    triangles: Array
    corners: Array
    """The corner of the part, as 3 t + k, from which each corner comes."""
    copies: Array
    """The image that each triangle is."""

    @classmethod
    def of(cls, vertices: Array, triangles: Array, kept: Array, planes: Mapping[int, float]) -> Mirrored:
        """Mirror the triangles of a mask in planes, given by their axis."""
        used = np.flatnonzero(np.bincount(triangles[kept].ravel(), minlength=len(vertices)))
        points, own = vertices[used], np.searchsorted(used, triangles[kept])
        corners = 3 * np.flatnonzero(kept)[:, None] + np.arange(3)
        copies = np.zeros(len(own), dtype=int)
        for bit, (axis, level) in enumerate(planes.items()):
            off = points[:, axis] != level
            twin = np.where(off, len(points) + np.cumsum(off) - 1, np.arange(len(points)))
            moved, added = off[own].any(axis=1), points[off]
            added[:, axis] = 2 * level - added[:, axis]
            points, own = np.vstack([points, added]), np.vstack([own, twin[own[moved]][:, [0, 2, 1]]])
            corners = np.vstack([corners, corners[moved][:, [0, 2, 1]]])
            copies = np.append(copies, copies[moved] + 2**bit)
        return cls(points, own, corners, copies)

    @property
    def origins(self) -> Array:
        """The triangle of the part from which each one comes."""
        return self.corners[:, 0] // 3
