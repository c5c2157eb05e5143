"""The functions for the normal derivative of the pressure, where walls yield or vibrate."""

from __future__ import annotations

import numpy as np

from paramsolve import Array

from ...mesh import _topology as topology
from ...mesh._regions import Regions
from .._assembly.unit_mesh import UnitMesh

# The flux may jump across an edge where the normal turns by more than 30 degrees.
_SMOOTH = np.cos(np.radians(30))


class Flux:
    """Linear functions on some triangles, which may jump at sharp edges and at the borders of regions.

    ``dofs`` has the function of each corner of the mesh, or -1. There may be none at all.
    """

    def __init__(self, unit: UnitMesh, dofs: Array) -> None:
        self._areas, self.dofs, self.size = unit.mesh.areas, dofs, int(dofs.max()) + 1

    @classmethod
    def on(cls, unit: UnitMesh, wanted: Array, sides: Array) -> Flux:
        """Return the functions on the triangles of a mask. They jump where ``sides`` differ."""
        mesh = unit.mesh
        dofs = np.full(mesh.triangles.shape, -1)
        if wanted.any():
            twin, normals = topology.twins(mesh.triangles), mesh.normals
            a, b = np.arange(len(twin)) // 3, twin // 3
            joined = (wanted[a] == wanted[b]) & (np.einsum("ij,ij->i", normals[a], normals[b]) > _SMOOTH)
            joined &= (sides[a] == sides[b]) & ~Regions.of(mesh.regions, len(wanted)).differ(a, b)
            fans = topology.fans(twin, joined).reshape(-1, 3)
            dofs[wanted] = np.unique(fans[wanted], return_inverse=True)[1].reshape(-1, 3)
        return cls(unit, dofs)

    def project(self, at_corners: Array) -> Array:
        """Return the coefficients of values at the corners: their mean by area around each vertex."""
        used = self.dofs >= 0
        weights = np.broadcast_to(self._areas[:, None], used.shape)[used]
        sums = np.zeros(self.size, dtype=np.result_type(at_corners, float))
        np.add.at(sums, self.dofs[used], weights * np.broadcast_to(at_corners, used.shape)[used])
        return sums / np.bincount(self.dofs[used], weights, len(sums))
