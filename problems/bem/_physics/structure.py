"""Carry the motion of a structure onto the acoustic mesh, which need not be the structure's own."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from paramsolve import Array, InputError

from ...mesh import Mesh
from ...mesh import _spatial as spatial
from ...mesh._nearest import Nearest
from .nodal import Motion

# Two meshes of a curved surface lie apart by up to this part of their edges. The middle of a shell may lie
# under its faces by the second part of the structure's size.
_SAG, _DEPTH = 0.08, 0.03
# A point takes the motion of a triangle that it faces within this cosine, and lies over within it too.
_FACING = 0.6
# The shapes that are solved for give those at all frequencies to this part of each one's norm.
_SPANNED = 1e-5
# Between neighbouring shapes that differ by more, a straight line says little.
_SMOOTH = 0.3


class Structure:
    """A motion, and where it lies on a mesh."""

    def __init__(self, motion: Motion, mesh: Mesh) -> None:
        self.motion, corners = motion, motion.vertices[motion.triangles]
        self._areas, self._nearest = spatial.areas(corners), Nearest(corners)
        self._normals = spatial.doubled_normals(corners) / (2 * self._areas[:, None])
        under = Nearest(mesh.vertices[mesh.triangles])(corners.mean(axis=1))
        depths = np.linalg.norm(under.offsets, axis=1)
        size = spatial.diameter(motion.vertices)
        edges = np.maximum(spatial.side_lengths(corners).max(axis=1), mesh._sides[under.triangles, 2])
        sags = _SAG * np.minimum(edges, size)
        self._reach = np.where(depths <= sags + _DEPTH * size, 1.5 * depths + sags, -1)
        self._last: tuple[bytes, Any] = (b"", None)
        moved = abs(self._map(mesh.centroids, mesh.normals)).sum(axis=1) > 0
        self.share = float(mesh.areas @ moved / mesh.areas.sum())
        """The part of the mesh's area that it covers."""
        self.used = float(self._areas @ (self._reach > 0) / self._areas.sum())
        """The part of its own area that lies on the mesh."""
        if not self.used or (not self.share and size < mesh.diameter / 100):
            raise InputError(
                f"{motion.name} does not lie on the mesh: it is {size:.4g} m across and {depths.min():.4g} m"
                f" away, and the mesh is {mesh.diameter:.4g} m across. Give both the same unit and position"
            )

    def _map(self, points: Array, normals: Array) -> Any:
        """Return the sparse map from the motion's values to their normal component at some points."""
        places, components = self._nearest(points), self.motion.values.shape[2]
        own, gaps = self._normals[places.triangles], np.linalg.norm(places.offsets, axis=1)
        reach = self._reach[places.triangles]
        covered = (gaps <= reach) & (abs(np.vecdot(own, normals)) >= _FACING)
        # Beyond a rim, the way to the nearest place runs along the surface.
        covered &= abs(np.vecdot(own, places.offsets)) >= _FACING * gaps - 1e-3 * reach
        entries = places.weights[covered, :, None] * (normals[covered, None] if components == 3 else 1)
        columns = components * self.motion.triangles[places.triangles[covered], :, None] + np.arange(
            components
        )
        rows = np.repeat(np.flatnonzero(covered), 3 * components)
        shape = len(points), self.motion.values[0].size
        return scipy.sparse.csr_array((entries.ravel(), (rows, columns.ravel())), shape=shape)

    def at(self, points: Array, normals: Array) -> Any:
        """Return the map to some points. All shapes ask for the same ones in turn, so the last is kept."""
        key = hashlib.sha1(points.tobytes() + normals.tobytes(), usedforsecurity=False).digest()
        if self._last[0] != key:
            self._last = key, self._map(points, normals)
        return self._last[1]

    def _weighted(self) -> Array:
        """Return the shapes as rows whose norms are those on the surface. Motion along it counts little."""
        motion = self.motion
        at_corners = motion.values[:, motion.triangles[self._reach > 0]]
        if at_corners.shape[3] == 3:
            at_corners = np.einsum("ftcx,tx->ftc", at_corners, self._normals[self._reach > 0])
        return np.asarray(
            at_corners.reshape(len(at_corners), -1) * np.sqrt(self._areas[self._reach > 0]).repeat(3)
        )

    def shapes(self) -> list[tuple[Shape, Array]]:
        """Return the few shapes that give all, each with its weight at every frequency."""
        rows = self._weighted()
        sizes = np.linalg.norm(rows, axis=1)
        if not sizes.any():
            raise InputError(f"{self.motion.name} moves only along the mesh, so nothing radiates")
        R, order = scipy.linalg.qr((rows / (sizes[:, None] + 1e-300)).T, mode="r", pivoting=True)
        count = int((abs(R.diagonal()) > _SPANNED).sum())
        weights = scipy.linalg.solve_triangular(R[:count, :count], R[:count])[:, np.argsort(order)] * sizes
        return [
            (Shape(self, self.motion.values[k].ravel()), own / sizes[k])
            for k, own in zip(order[:count], weights, strict=True)
        ]

    @property
    def doubt(self) -> str:
        """A warning if the shapes are too far apart to interpolate, or an empty string."""
        rows, frequencies = self._weighted(), self.motion.frequencies
        sizes = np.linalg.norm(rows, axis=1) + 1e-300
        steps = np.linalg.norm(np.diff(rows, axis=0), axis=1) / np.maximum(sizes[1:], sizes[:-1])
        if steps.max(initial=0) <= _SMOOTH:
            return ""
        low, high = frequencies[steps.argmax() :][:2]
        return (
            f"The vibration in {self.motion.name} changes by {100 * steps.max():.0f}% from {low:g} to"
            f" {high:g} Hz. It is joined by straight lines, so trust the results only at its own frequencies."
        )


@dataclass(frozen=True, eq=False)
class Shape:
    """One vibration of a structure, as a function of points and normals."""

    structure: Structure
    values: Array

    def __call__(self, points: Array, normals: Array) -> Array:
        return np.asarray(self.structure.at(points, normals) @ self.values)
