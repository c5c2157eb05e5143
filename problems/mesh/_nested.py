"""Meshes that are cut from a first one, so that a linear function on each is linear on the next too."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paramsolve import Array

from . import _spatial as spatial
from . import _topology as topology
from ._features import Features
from ._mesh import Mesh, from_soup, soup_of
from ._refine import sides_to_cut, split


@dataclass(frozen=True, eq=False)
class Nested:
    """A mesh with the surface, the regions and the first vertices of every mesh that it was cut from."""

    mesh: Mesh
    sources: Array
    """The triangle from which each one was split off, or for one of the first mesh itself."""
    origin: Mesh
    """The first mesh."""

    @classmethod
    def first(cls, mesh: Mesh) -> Nested:
        """Return a mesh as it is."""
        return cls(mesh, np.arange(len(mesh.triangles)), mesh)

    @property
    def is_cut(self) -> bool:
        """Whether it differs from the first mesh."""
        return self.mesh is not self.origin

    def cut(self, max_areas: Array, max_edges: Array | float) -> Nested:
        """Halve longest edges until no piece exceeds its triangle's area, or has an edge too long for it."""
        longest = np.broadcast_to(max_edges, len(self.sources))

        def unfit(look: Features, origins: Array) -> tuple[Array, Array]:
            large = spatial.areas(look.soup.vertices[look.soup.triangles]) > max_areas[origins]
            return large | (look.longest > longest[origins]), np.zeros((len(origins), 3), dtype=bool)

        return self._until(unfit)

    def halving(self, ends: Array) -> Nested:
        """Halve the edges between some pairs of vertices, and no others."""

        def keys(pairs: Array) -> Array:
            return np.sort(pairs, axis=1).astype(np.int64) @ [2**32, 1]

        def unfit(look: Features, _: Array) -> tuple[Array, Array]:
            sides = np.isin(keys(topology.sides(look.soup.triangles)), keys(ends)).reshape(-1, 3)
            return np.asarray(sides.any(axis=1)), sides

        return self._until(unfit)

    def _until(self, unfit: Callable[[Features, Array], tuple[Array, Array]]) -> Nested:
        """Cut while there are triangles to cut, at some sides or else at their longest.

        ``unfit`` gives both, from the mesh so far and the triangle of this one that each piece lies in.
        """
        soup, origins, sources = soup_of(self.mesh), np.arange(len(self.sources)), self.sources
        while (wanted := unfit(look := Features(soup), origins))[0].any():
            added = split(soup, *sides_to_cut(look, *wanted))
            origins, sources = np.append(origins, origins[added]), np.append(sources, added)
        if sources is self.sources:
            return self
        mesh = from_soup(soup, self.mesh.bodies[origins])
        mesh.diameter = self.mesh.diameter
        return Nested(mesh, sources, self.origin)

    def parents(self, earlier: Mesh) -> Array:
        """Return the triangle in which each one lies, of a mesh that this one was cut from."""
        found = np.arange(len(self.sources))
        while (late := found >= len(earlier.triangles)).any():
            found[late] = self.sources[found[late]]
        return found

    def at_vertices(self, values: Array) -> Array:
        """Carry values at the vertices of the first mesh to those of this one."""
        first, mesh = self.origin, self.mesh
        found = np.zeros(len(mesh.vertices), np.result_type(values, 1.0))
        outer = first.triangles[self.parents(first)]
        weights = corner_weights(first.vertices[outer], mesh.vertices[mesh.triangles])
        found[mesh.triangles] = np.einsum("tij,tj->ti", weights, values[outer])
        return found


def corner_weights(outer: Array, inner: Array) -> Array:
    """Return the barycentric coordinates of the corners of some triangles in those that they were cut from.

    All three have shape (triangles, 3, 3), with a corner for each row.
    """
    along = (inner - outer[:, :1]) @ np.linalg.pinv(outer[:, 1:] - outer[:, :1])
    # Halving gives weights with few binary digits, so rounding makes them exact.
    return np.rint(np.dstack([1 - along.sum(axis=2), along]) * 2**30) / 2**30
