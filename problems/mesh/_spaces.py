"""The spaces into which a surface divides the world. It may be open, branched and nested.

Of T triangles, *face* t is the front of triangle t, where its normal points, and face T + t is its back. Side
or corner 3 f + k of a face is side or corner k of its triangle.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from paramsolve import Array

from . import _spatial as spatial
from . import _topology as topology

# Points nearer to the surface than this part of its diameter lie on it.
_ON_SURFACE = 1e-10


def joins(vertices: Array, triangles: Array) -> Array:
    """Return for each side of each face the side that it meets at its edge, looking into the same space.

    At a rim, that is the back of the same triangle.
    """
    ends, edge = topology.sides(triangles), topology.edges(triangles)[1]
    rising, sides = ends[:, 0] < ends[:, 1], np.arange(len(ends))
    angles = np.zeros(len(ends))
    # Two triangles follow each other in either order.
    if len(crowded := np.flatnonzero(np.bincount(edge)[edge] > 2)):
        start, stop = vertices[np.sort(ends[crowded], axis=1).T]
        along, wings = stop - start, vertices[triangles[:, [2, 0, 1]].ravel()[crowded]] - start
        across = np.cross(along, np.eye(3)[abs(along).argmin(axis=1)])
        third = np.cross(along, across) / spatial.sizes(along)[:, None]
        angles[crowded] = np.arctan2(np.vecdot(wings, third), np.vecdot(wings, across))
    order = np.lexsort([angles, edge])
    firsts = np.flatnonzero(np.diff(edge[order], prepend=-1))
    after = sides + 1
    after[np.append(firsts[1:], len(ends)) - 1] = firsts
    # The front of a side that rises looks towards larger angles.
    ahead, behind = (sides + len(ends) * ~rising)[order], (sides + len(ends) * rising)[order[after]]
    joined = np.empty(2 * len(ends), dtype=int)
    joined[ahead], joined[behind] = behind, ahead
    return joined


def sectors(vertices: Array, triangles: Array) -> Array:
    """Label the corners of faces that look into one sector of space around a vertex: (2 T, 3)."""
    other, corners = joins(vertices, triangles), np.tile(triangles.ravel(), 2)
    sides = np.arange(len(other))
    beside = np.where(corners[other] == corners, other, topology.following(other))
    across = np.where(corners[other] == corners, topology.following(other), other)
    links = np.append(sides, topology.following(sides)), np.append(beside, across)
    return topology.components(len(other), *links).reshape(-1, 3)


class Spaces(NamedTuple):
    """The space before and behind each triangle. Space 0 is the unbounded one; a sheet has one on both."""

    front: Array
    back: Array

    @classmethod
    def of(cls, vertices: Array, triangles: Array) -> Spaces:
        """Find the spaces of a surface that does not cross itself."""
        if not (count := len(triangles)):
            return cls(*np.zeros((2, 0), dtype=int))
        other = joins(vertices, triangles)
        # A shell is a connected part of the boundary of a space. One shell of each body is its outside.
        shells = topology.components(2 * count, np.arange(len(other)) // 3, other // 3).reshape(2, count)
        body = topology.components(shells.max() + 1, *shells)
        corners, anchors = vertices[triangles], np.unique(body[shells[0]], return_index=True)[1]
        local = corners[:, 0] - corners[anchors[body[shells[0]]], 0]
        cones = np.vecdot(local, spatial.doubled_normals(corners)) * (shells[0] != shells[1])
        volumes = np.bincount(shells.ravel(), np.append(cones, -cones))
        order = np.lexsort([-volumes, body])
        outer = order[np.unique(body[order], return_index=True)[1]]
        bounded = np.ones(len(body), dtype=bool)
        bounded[outer] = False
        space = np.cumsum(bounded) * bounded
        if len(outer) > 1:
            point, hit, ahead, met = spatial.ray_hits(corners, corners[anchors].mean(axis=1))
            crossed = met & (ahead > 0) & (body[shells[0, hit]] != point)
            pairs, times = np.unique((point * len(body) + shells[:, hit])[:, crossed], return_counts=True)
            point, shell = np.divmod(pairs[times % 2 == 1], len(body))
            # Of the shells around a body, the smallest is written last.
            around = np.flatnonzero(bounded[shell])[np.argsort(volumes[shell[bounded[shell]]])]
            space[outer[point[around]]] = space[shell[around]]
        return cls(*space[shells])

    @property
    def depths(self) -> Array:
        """For each space, the fewest triangles between it and the unbounded one."""
        here, there = np.append(self.front, self.back), np.append(self.back, self.front)
        depths = np.arange(here.max(initial=0) + 1).clip(max=1) * len(here)
        while (depths[here] > depths[there] + 1).any():
            np.minimum.at(depths, here, depths[there] + 1)
        return np.asarray(depths)


def locate(corners: Array, front: Array, back: Array, outer: int, size: float, points: Array) -> Array:
    """Return the label of the space of each point, or -1 on the surface, whose diameter is ``size``.

    ``front`` and ``back`` label the spaces at each triangle, and ``outer`` the unbounded one.
    """
    found = np.full(len(points), outer)
    if len(corners):
        point, hit, ahead, met = spatial.ray_hits(corners, points)
        # The nearest triangle is written last.
        near = np.flatnonzero(met & (ahead > 0))
        near = near[np.argsort(-ahead[near])]
        behind = spatial.doubled_normals(corners[hit[near]]) @ spatial.RAY > 0
        found[point[near]] = np.where(behind, back[hit[near]], front[hit[near]])
        found[point[abs(ahead) <= _ON_SURFACE * size + 1e-14 * abs(corners).max()]] = -1
    return found
