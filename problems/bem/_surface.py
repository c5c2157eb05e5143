"""A mesh with its function spaces, moved to the origin and scaled to diameter 1.

All integrals are taken in these units, so neither a mesh's place nor its size changes their cost or
accuracy. The wavenumber becomes kappa times the diameter.
"""

from __future__ import annotations

import numpy as np

from paramsolve import Array, storage

from ..mesh import Mesh
from ..mesh import _spatial as spatial
from ..mesh import _topology as topology
from ._assembly.geometry import Triangles
from ._assembly.layers import Equation
from ._assembly.space import Space

# The flux may jump across an edge where the normal turns by more than 30 degrees.
_SMOOTH = np.cos(np.radians(30))
# Below a wavenumber of this over the body's size, the coupling gets a real part that keeps it from 0.
_LEAST_COUPLING = 4.0


class Surface:
    """The discrete setting of one boundary integral equation.

    ``flux_dofs`` has the flux function of each corner, or -1 where the flux is zero.
    """

    def __init__(self, mesh: Mesh, soft: bool, offset: float, flux_dofs: Array) -> None:
        self.mesh, self.flux_dofs = mesh, flux_dofs
        self.center, self.length = mesh.center, mesh.diameter
        # Neighbours in this order fill the lanes of a SIMD vector, and need the same rules.
        order = spatial.spatial_order(mesh.centroids)
        triangles = Triangles.build(self.scaled(mesh.vertices), mesh.triangles[order])
        flux = Space(triangles, np.ascontiguousarray(flux_dofs[order])) if flux_dofs.max() >= 0 else None
        self.equation = Equation(Space(triangles, triangles.vertices), soft, offset, flux)

    @classmethod
    def build(cls, mesh: Mesh, soft: bool, has_flux: Array, lowest: float) -> Surface:
        """Set up for wavenumbers from ``lowest`` on, with a flux on the triangles in ``has_flux``."""
        size = np.sqrt(np.bincount(mesh.bodies, mesh.areas).max() / np.pi)
        offset = max(_LEAST_COUPLING / size - lowest, 0.0) * mesh.diameter
        dofs = np.full(mesh.triangles.shape, -1)
        if has_flux.any():
            first, second = topology.twins(mesh.triangles)
            a, b = first // 3, second // 3
            joined = (has_flux[a] == has_flux[b]) & (
                np.einsum("ij,ij->i", mesh.normals[a], mesh.normals[b]) > _SMOOTH
            )
            for members in mesh.regions.values():
                inside = np.bincount(members, minlength=len(has_flux))
                joined &= inside[a] == inside[b]
            fans = topology.fans(mesh.triangles, first[joined], second[joined]).reshape(-1, 3)
            dofs[has_flux] = np.unique(fans[has_flux], return_inverse=True)[1].reshape(-1, 3)
        return cls(mesh, soft, float(offset), dofs)

    def scaled(self, points: Array) -> Array:
        """Return points in the units of the surface."""
        return np.asarray((points - self.center) / self.length)

    def to_flux(self, at_corners: Array) -> Array:
        """Return the flux coefficients of values at the corners: their mean by area around each vertex."""
        used = self.flux_dofs >= 0
        weights = np.broadcast_to(self.mesh.areas[:, None], used.shape)[used]
        sums = np.zeros(self.flux_dofs.max() + 1, dtype=np.result_type(at_corners, float))
        np.add.at(sums, self.flux_dofs[used], weights * np.broadcast_to(at_corners, used.shape)[used])
        return np.asarray(sums / np.bincount(self.flux_dofs[used], weights, len(sums)))

    def write(self, group: storage.Group) -> None:
        """Store the surface in an empty group."""
        self.mesh._write(group.create_group("mesh"))
        storage.put(group, soft=self.equation.soft, offset=self.equation.offset, flux_dofs=self.flux_dofs)
        storage.put(group, length=self.length)

    @classmethod
    def read(cls, group: storage.Group) -> Surface:
        """Read what :meth:`write` stored."""
        soft, offset, flux_dofs, length = storage.get(group, "soft", "offset", "flux_dofs", "length")
        mesh = Mesh._read(group["mesh"])
        # The stored numbers are in units of this length, whatever a later release would compute.
        mesh.diameter = float(length)
        return cls(mesh, bool(soft), float(offset), flux_dofs)
