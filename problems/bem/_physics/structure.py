"""Carry the motion of a structure onto the acoustic mesh, which need not be the structure's own."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from paramsolve import Array, InputError

from ..._points import place
from ...mesh import Mesh
from ...mesh import _spatial as spatial
from ...mesh._nearest import Nearest
from .nodal import Motion
from .sources import samples_of

# Two meshes of a curved surface lie apart by up to this part of their edges. The middle of a shell may lie
# under its faces by the second part of the structure's size.
_SAG, _DEPTH, _ROUNDING = 0.08, 0.03, 1e-6
# The part of its volume flow that the samples of a mesh may miss, and of its area that may lie off the mesh.
_MISSED, _UNUSED = 0.1, 0.25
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
        edges = np.maximum(spatial.side_lengths(corners).max(axis=1), mesh.edge_lengths[under.triangles, 2])
        sags = _SAG * np.minimum(edges, size)
        self._reach = np.where(depths <= sags + _DEPTH * size, 1.5 * depths + sags, -1)
        self._depths, self._faces = depths + _ROUNDING * size, mesh.normals[under.triangles]
        self._last: tuple[bytes, Any] = (b"", None)
        self.used = float(self._areas @ (self._reach > 0) / self._areas.sum())
        """The part of its own area that lies on the mesh."""
        if not self.used:
            raise InputError(
                f"{motion.name} does not lie on the mesh: it is {size:.4g} m across and {depths.min():.4g} m"
                f" away, and the mesh is {mesh.diameter:.4g} m across. Give both the same unit and position"
            )
        sampled = self.at(*samples_of(mesh))
        moved = abs(sampled).sum(axis=1).reshape(len(mesh.triangles), -1) > 0
        self.share = float(mesh.areas @ moved.mean(axis=1) / mesh.areas.sum())
        """The part of the mesh's area that it covers."""
        self._require_seen(mesh, under.triangles, sampled)

    def _require_seen(self, mesh: Mesh, under: Array, sampled: Any) -> None:
        """Refuse a motion that falls between the samples of the mesh, where no refinement would find it."""
        on, motion, count = self._reach > 0, self.motion, len(mesh.triangles)
        rows = self._weighted().reshape(len(motion.values), -1, 3)
        shape = int(np.linalg.norm(rows, axis=(1, 2)).argmax())
        flows = abs(rows[shape]).mean(axis=1) * np.sqrt(self._areas[on])
        seen = abs(sampled @ motion.values[shape].ravel()).reshape(count, -1).mean(axis=1)
        fine = self._areas[on] < mesh.areas[under[on]] / 10
        own = np.bincount(under[on], flows * fine, count)
        missed = own * (seen * mesh.areas < 0.05 * own)
        if missed.sum() > _MISSED * flows.sum():
            worst = missed.argmax()
            raise InputError(
                f"the vibration in {motion.name} is too small for the mesh near"
                f" {place(mesh.centroids[worst].round(4))} m, whose edges are"
                f" {mesh.edge_lengths[worst, 2]:.3g} m long; make the mesh finer there, and check that both"
                " have the same unit"
            )

    def _map(self, points: Array, normals: Array) -> Any:
        """Return the sparse map from the motion's values to their normal component at some points."""
        places, components = self._nearest(points), self.motion.values.shape[2]
        own, gaps = self._normals[places.triangles], np.linalg.norm(places.offsets, axis=1)
        reach, opposite = self._reach[places.triangles], np.vecdot(self._faces[places.triangles], normals) < 0
        # The other face of a thin body moves too only if the structure lies between the two.
        reach = np.where(opposite, np.minimum(reach, 1.5 * self._depths[places.triangles]), reach)
        covered = (gaps <= reach) & (abs(np.vecdot(own, normals)) >= _FACING)
        # Beyond a rim, the way to the nearest place runs along the surface.
        covered &= abs(np.vecdot(own, places.offsets)) >= _FACING * gaps - 1e-3 * reach
        if components == 1 and (covered & opposite).any():
            raise InputError(
                f"{self.motion.name} lies between two faces of the mesh, so a normal component does not say"
                " how each moves; give the motion as vectors"
            )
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
        return at_corners.reshape(len(at_corners), -1) * np.sqrt(self._areas[self._reach > 0]).repeat(3)

    def _shape(self, values: Array, points: Array, normals: Array) -> Array:
        return self.at(points, normals) @ values

    def shapes(self) -> list[tuple[Callable[[Array, Array], Array], Array]]:
        """Return the few functions of points and normals that give all, with their weights by frequency."""
        rows = self._weighted()
        sizes = np.linalg.norm(rows, axis=1)
        if not sizes.any():
            raise InputError(f"{self.motion.name} moves only along the mesh, so nothing radiates")
        R, order = scipy.linalg.qr((rows / (sizes[:, None] + 1e-300)).T, mode="r", pivoting=True)
        count = int((abs(R.diagonal()) > _SPANNED).sum())
        weights = scipy.linalg.solve_triangular(R[:count, :count], R[:count])[:, np.argsort(order)] * sizes
        return [
            (partial(self._shape, self.motion.values[k].ravel()), own / sizes[k])
            for k, own in zip(order[:count], weights, strict=True)
        ]

    @property
    def doubts(self) -> list[str]:
        """Warnings if much of it lies off the mesh, or if its shapes are too far apart to be joined."""
        motion, rows, found = self.motion, self._weighted(), []
        if (off := 1 - self.used) > _UNUSED:
            found.append(f"{off:.0%} of the surface in {motion.name} lies off the mesh, and drives nothing.")
        sizes = np.linalg.norm(rows, axis=1) + 1e-300
        steps = np.linalg.norm(np.diff(rows, axis=0), axis=1) / np.maximum(sizes[1:], sizes[:-1])
        if steps.max(initial=0) > _SMOOTH:
            low, high = motion.frequencies[steps.argmax() :][:2]
            found.append(
                f"The vibration in {motion.name} changes by {100 * steps.max():.0f}% from {low:g} to {high:g}"
                " Hz. It is joined by straight lines, so trust the results only at its own frequencies."
            )
        return found
