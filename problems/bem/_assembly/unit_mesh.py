"""A mesh moved to the origin and scaled to diameter 1.

All integrals are taken in these units, so neither a mesh's place nor its size changes their cost or
accuracy. The wavenumber becomes kappa times the diameter.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from paramsolve import Array, storage

from ...mesh import Mesh
from ...mesh._mesh import read_mesh, write_mesh
from ...mesh._spatial import spatial_order
from .geometry import Triangles
from .space import Space


class UnitMesh:
    """A mesh in the units of the integrals, with the spaces of functions on it."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.center, self.length = mesh, mesh.center, mesh.diameter
        self.radius = np.linalg.norm(mesh.vertices - mesh.center, axis=1).max()
        """The largest distance from the center, in metres."""
        # Neighbours in this order fill the lanes of a SIMD vector, and need the same rules.
        self._order = spatial_order(mesh.centroids)
        self.triangles = Triangles.build(self.scaled(mesh.vertices), mesh.triangles[self._order])
        self.hats = Space(self.triangles, self.triangles.vertices)
        """The continuous functions, one for each vertex."""

    def space(self, dofs: Array) -> Space:
        """Return the space with function ``dofs[t, corner]`` on each triangle of the mesh, or -1 for none."""
        return Space(self.triangles, np.ascontiguousarray(dofs[self._order]))

    def spaces(self, tables: Sequence[Array]) -> list[Space]:
        """Return spaces on the faces that any of some tables use. Equal tables give the same space.

        A table is as for :meth:`space`, and then has the same for the backs of the triangles.
        """
        count, mesh = len(self._order), self.mesh
        faces = np.add.outer(self._order, [0, count]).ravel()
        faces = faces[np.max([table.max(axis=1) for table in tables], axis=0)[faces] >= 0]
        corners = 3 * faces[:, None] + np.where(faces[:, None] < count, [0, 1, 2], [0, 2, 1])
        triangles = self.triangles
        if not np.array_equal(faces, self._order):
            triangles = Triangles.build(
                self.scaled(mesh.vertices), mesh.triangles.ravel()[corners % (3 * count)]
            )
        found: list[Space] = [self.hats] * (triangles is self.triangles)
        for dofs in (table.ravel()[corners] for table in tables):
            found.append(
                next((own for own in found if np.array_equal(own.dofs, dofs)), None) or Space(triangles, dofs)
            )
        return found[-len(tables) :]

    def scaled(self, points: Array) -> Array:
        """Return points, given in metres, in these units."""
        return (points - self.center) / self.length

    def write(self, group: storage.Group) -> None:
        """Store the mesh and its unit of length."""
        write_mesh(group.create_group("mesh"), self.mesh)
        storage.put(group, length=self.length)

    @classmethod
    def read(cls, group: storage.Group) -> UnitMesh:
        """Read what :meth:`write` stored."""
        mesh = read_mesh(group["mesh"])
        # The stored numbers are in units of this length, whatever a later release would compute.
        mesh.diameter = float(group["length"][()])
        return cls(mesh)
