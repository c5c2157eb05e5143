"""The nearest place on a set of triangles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from paramsolve import Array

from . import _spatial as spatial

# So many triangles of each size are tried for a point, for so many points at a time.
_CANDIDATES, _CHUNK = 8, 20_000


class Projections(NamedTuple):
    """For each of some points, the nearest triangle and the nearest place on it."""

    triangles: Array
    weights: Array
    """Barycentric."""
    offsets: Array
    """From that place to the point."""


class Nearest:
    """Finds :class:`Projections` on triangles with these corners, of shape (triangles, 3, 3)."""

    def __init__(self, corners: Array) -> None:
        self._corners = corners
        lengths = spatial.side_lengths(corners).max(axis=1)
        # The center of a long triangle is far from its ends, so it is searched by several places along it.
        widths = 2 * spatial.areas(corners) / lengths
        counts = np.clip(lengths / (2 * widths), 1, 32).astype(int)
        owners = np.repeat(np.arange(len(corners)), counts)
        along = (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners] + 0.5) / counts[owners]
        sides = np.roll(corners, -1, axis=1) - corners
        longest = sides[np.arange(len(sides)), np.linalg.norm(sides, axis=2).argmax(axis=1)]
        marks = corners.mean(axis=1)[owners] + (along[:, None] - 0.5) * longest[owners]
        # Small triangles must not crowd out a large one beside them.
        classes = np.floor(np.log2((lengths / counts)[owners] / lengths.max()) / 2)
        self._trees = [(KDTree(marks[classes == k]), owners[classes == k]) for k in np.unique(classes)]

    def __call__(self, points: Array) -> Projections:
        parts = [self._find(part) for part in np.array_split(points, len(points) // _CHUNK + 1)]
        return Projections(*map(np.concatenate, zip(*parts, strict=True)))

    def _find(self, points: Array) -> Projections:
        tried = np.hstack(
            [
                owners[tree.query(points, np.arange(min(_CANDIDATES, len(owners))) + 1)[1]]
                for tree, owners in self._trees
            ]
        )
        corners = self._corners[tried] - points[:, None, None]
        weights = _nearest_to_origin(corners)
        offsets = -np.einsum("pck,pckx->pcx", weights, corners)
        best = np.arange(len(points)), np.vecdot(offsets, offsets).argmin(axis=1)
        return Projections(tried[best], weights[best], offsets[best])


def _nearest_to_origin(corners: Array) -> Array:
    """Return the barycentric weights of the place in each triangle that is nearest to the origin."""
    following = np.roll(corners, -1, axis=-2)
    sides = following - corners
    along = np.clip(-np.vecdot(corners, sides) / np.vecdot(sides, sides), 0, 1)
    feet = corners + along[..., None] * sides
    side = np.vecdot(feet, feet).argmin(axis=-1)[..., None]
    share = np.take_along_axis(along, side, -1)
    on_side = (np.arange(3) == side) * (1 - share) + (np.arange(3) == (side + 1) % 3) * share
    normals = np.cross(sides[..., :1, :], sides[..., 1:2, :])
    inside = np.roll(np.vecdot(np.cross(corners, sides), normals), -1, axis=-1) / np.vecdot(normals, normals)
    return np.where((inside >= 0).all(axis=-1, keepdims=True), inside, on_side)
