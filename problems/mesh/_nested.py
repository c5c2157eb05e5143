"""Meshes that are cut from a first one, so that a linear function on each is linear on the next too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from paramsolve import Array

from . import _spatial as spatial
from ._features import Features
from ._mesh import Mesh
from ._refine import halved_ends, sides_to_cut, split


@dataclass(frozen=True, eq=False)
class Nested:
    """A mesh with the surface, the regions and the first vertices of every mesh that it was cut from."""

    mesh: Mesh
    sources: Array
    """The triangle from which each one was split off, or for one of the first mesh itself."""
    halved: tuple[Array, ...] = ()
    """For each round of cuts, the two ends of the edge of each vertex that it added."""

    @classmethod
    def first(cls, mesh: Mesh) -> Nested:
        """Return a mesh as it is."""
        return cls(mesh, np.arange(len(mesh.triangles)))

    def cut(self, max_areas: Array, max_edges: Array | float) -> Nested:
        """Halve longest edges until no piece exceeds its triangle's area, or has an edge too long for it."""
        soup, halved, origins = self.mesh._soup(), [], np.arange(len(self.sources))
        sources, max_edges = self.sources, np.broadcast_to(max_edges, len(origins))
        while True:
            look = Features(soup)
            unfit = (spatial.areas(soup.vertices[soup.triangles]) > max_areas[origins]) | (
                look.longest > max_edges[origins]
            )
            if not unfit.any():
                break
            sides = sides_to_cut(look, unfit, np.zeros(soup.triangles.shape, dtype=bool))
            halved.append(halved_ends(soup, *sides))
            added = split(soup, *sides)
            origins, sources = np.append(origins, origins[added]), np.append(sources, added)
        if not halved:
            return self
        mesh = Mesh._from_soup(soup, self.mesh.bodies[origins])
        mesh.diameter = self.mesh.diameter
        return Nested(mesh, sources, (*self.halved, *halved))

    def parents(self, earlier: Mesh) -> Array:
        """Return the triangle in which each one lies, of a mesh that this one was cut from."""
        found = np.arange(len(self.sources))
        while (late := found >= len(earlier.triangles)).any():
            found[late] = self.sources[found[late]]
        return found

    def at_vertices(self, values: Array) -> Array:
        """Carry values at the vertices of this or an earlier mesh, their first axis, to this one's."""
        count = len(self.mesh.vertices) - sum(ends.shape[1] for ends in self.halved)
        for ends in self.halved:
            count += ends.shape[1]
            if len(values) < count:
                values = np.concatenate([values, values[ends].mean(axis=0)])
        return values
