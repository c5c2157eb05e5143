"""Meshes that are cut from a first one, so that a linear function on each is linear on the next too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from paramsolve import Array

from . import _spatial as spatial
from ._features import Features
from ._mesh import Mesh
from ._refine import sides_to_cut, split


@dataclass(frozen=True, eq=False)
class Nested:
    """A mesh with the surface, the regions and the first vertices of every mesh that it was cut from."""

    mesh: Mesh
    parents: Array
    """The triangle of the first mesh in which each one lies."""
    halved: tuple[Array, ...] = ()
    """For each round of cuts, the two ends of the edge of each vertex that it added."""

    @classmethod
    def first(cls, mesh: Mesh) -> Nested:
        """Return a mesh as it is."""
        return cls(mesh, np.arange(len(mesh.triangles)))

    def cut(self, max_areas: Array, max_edge: float) -> Nested:
        """Halve longest edges until no piece exceeds its triangle's area, and no edge is too long."""
        soup, halved, origins = self.mesh._soup(), [], np.arange(len(self.parents))
        while True:
            look = Features(soup)
            unfit = (spatial.areas(soup.vertices[soup.triangles]) > max_areas[origins]) | (
                look.longest > max_edge
            )
            if not unfit.any():
                break
            sides = sides_to_cut(look, unfit, np.zeros(soup.triangles.shape, dtype=bool))
            halved.append(soup.triangles.ravel()[[sides, look.twin[sides]]])
            origins = np.append(origins, origins[split(soup, sides, look.twin)])
        if not halved:
            return self
        mesh = Mesh._from_soup(soup, self.mesh.bodies[origins])
        mesh.diameter = self.mesh.diameter
        return Nested(mesh, self.parents[origins], (*self.halved, *halved))

    def at_vertices(self, values: Array) -> Array:
        """Carry values at the vertices of this or an earlier mesh, their first axis, to this one's."""
        count = len(self.mesh.vertices) - sum(ends.shape[1] for ends in self.halved)
        for ends in self.halved:
            count += ends.shape[1]
            if len(values) < count:
                values = np.concatenate([values, values[ends].mean(axis=0)])
        return values
