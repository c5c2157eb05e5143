"""How a piecewise linear function bends at the edges of a mesh, which shows what it cannot follow."""

from __future__ import annotations

import operator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from paramsolve import Array

from ...mesh import _topology as topology
from .maps import picking
from .unit_mesh import UnitMesh


class Kinks:
    """Sparse maps from values at the corners to the edges, and the edges' geometry, in a unit mesh's units.

    Each edge has a first and a second triangle, and is crossed from the first to the second. At a rim, both
    are the same. Edges at which the surface branches are left out.
    """

    def __init__(self, unit: UnitMesh) -> None:
        mesh, twin = unit.mesh, topology.twins(unit.mesh.triangles)
        first = np.flatnonzero((np.arange(len(twin)) < twin) | (twin == -1))
        self._sides = sides = np.array([first, np.where(twin[first] < 0, first, twin[first])])
        self.rims, self._size = (sides[0] == sides[1])[:, None], len(twin)
        self.triangles = first // 3
        """The first triangle of each edge."""
        # The start and the end of the edge in each triangle, and the corner opposite.
        self._corners = (sides - sides % 3)[..., None] + (sides[..., None] + np.arange(3)) % 3
        start, end, apex = np.moveaxis(
            unit.scaled(mesh.vertices)[mesh.triangles.ravel()[self._corners]], 2, 0
        )
        lengths = np.linalg.norm(end - start, axis=2)
        along = np.vecdot(apex - start, end - start) / lengths**2
        outward = start + along[..., None] * (end - start) - apex
        heights = np.linalg.norm(outward, axis=2)
        slopes = np.stack([1 - along, along, -np.ones_like(along)], axis=2) / heights[..., None]
        self.bend = self._map(slopes)
        """The fall of the slope across the edge, with the two triangles laid flat."""
        self.slope = self._map(slopes * (heights * [[1], [-1]] / heights.sum(axis=0))[..., None])
        """The mean slope across both triangles."""
        self.value = self._map(np.array([0.25, 0.25, 0]))
        """The mean of the values on the two sides of the edge's middle."""
        self.length, self.width = lengths[0][:, None], heights.mean(axis=0)[:, None]
        """The latter is the mean height of the two triangles. These and the next are columns."""
        self.narrow = 1 / (1 / heights).mean(axis=0)[:, None]
        """The harmonic mean, by which a bend counts: that of a thin rim must not spread over a wide face."""
        normals = mesh.normals[sides // 3]
        turn = np.arctan2(np.vecdot(normals[1], outward[0]) / heights[0], np.vecdot(*normals))
        self.sine = np.sin(turn / 2)[:, None] * ~self.rims
        """That of half the angle by which the normal turns, which is positive at a ridge."""
        self._around = operator.add(*(picking(own // 3, len(mesh.triangles)).T for own in sides))

    @cached_property
    def jump(self) -> Any:
        """The value at the edge's middle on the first side, less that on the second."""
        return self._map(np.array([[[0.5, 0.5, 0]], [[-0.5, -0.5, 0]]]))

    def _map(self, weights: Array) -> Any:
        rows = np.broadcast_to(np.arange(self._corners.shape[1])[:, None], self._corners.shape)
        entries = np.broadcast_to(weights, rows.shape).ravel(), (rows.ravel(), self._corners.ravel())
        return scipy.sparse.csr_array(entries, shape=(rows.shape[1], self._size))

    def within(self, triangles: Array) -> Array:
        """Return which edges have both of their triangles in a mask, as a column."""
        return triangles[self._sides // 3].all(axis=0)[:, None]

    def tested(self, kappa: Array | float, x: Array, **terms: Array) -> tuple[Array, Array]:
        """Return the load of some values at the edges, each tested with the map of its name, and its causes.

        The error that a triangle causes is its values times the kinks of the wave that carries it away.
        That wave is taken to be like x, but with no source on the surface to bend it sharply.
        """
        values, rate = abs(self.value @ x), kappa + 3
        size = 3 * np.sqrt(values**2 + np.average(values**2, 0, (self.length * self.width)[:, 0]))
        limits = {
            "value": size,
            "slope": rate * size,
            "bend": rate * size * (rate * self.width + abs(self.sine) + self.rims),
        }
        load = sum(getattr(self, name).T @ own for name, own in terms.items())
        causes = sum(
            abs(own) * np.minimum(abs(getattr(self, name) @ x), limits[name]) for name, own in terms.items()
        )
        return np.asarray(load), np.asarray(self._around @ causes)
