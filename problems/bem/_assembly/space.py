"""Continuous piecewise linear functions on a set of triangles."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from paramsolve import Array

from .geometry import Triangles


def ranges(firsts: Array, counts: Array) -> Array:
    """Return ranges of whole numbers, one after the other."""
    return np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts)


def _assemble(first: Array, second: Array, elements: Array) -> Any:
    rows, columns = np.broadcast_arrays(first[:, :, None], second[:, None, :])
    used, shape = (rows >= 0) & (columns >= 0), (first.max(initial=-1) + 1, second.max(initial=-1) + 1)
    return scipy.sparse.csr_array((elements[used], (rows[used], columns[used])), shape=shape)


def mass_matrix(first: Array, second: Array, areas: Array) -> Any:
    """Return the inner products of two sets of hat functions, each given as the ``dofs`` of a space."""
    return _assemble(first, second, areas[:, None, None] * (1 + np.eye(3)) / 12)


class Space:
    """Hat functions. ``dofs[t, corner]`` is the function of each corner, or -1 where there is none."""

    def __init__(self, mesh: Triangles, dofs: Array) -> None:
        self.mesh, self.dofs = mesh, dofs
        self.size = int(dofs.max(initial=-1)) + 1
        corners = np.flatnonzero(dofs.ravel() >= 0)
        self._corners = corners[np.argsort(dofs.ravel()[corners], kind="stable")]
        self._starts = np.searchsorted(dofs.ravel()[self._corners], np.arange(self.size + 1))

    @property
    def vertices(self) -> Array:
        """The vertex of each function."""
        return self.mesh.vertices.ravel()[self._corners[self._starts[:-1]]]

    def corners(self, functions: Array) -> tuple[Array, Array]:
        """Return the corners, as 3 t + k, at which functions are 1, and where each function's run starts."""
        counts = self._starts[functions + 1] - self._starts[functions]
        return self._corners[ranges(self._starts[functions], counts)], np.append(0, np.cumsum(counts))

    def support(self, functions: Array) -> tuple[Array, Array]:
        """Return the triangles under some functions, and each corner's index among them, or -1."""
        corners, runs = self.corners(functions)
        triangles, local = np.unique(corners // 3, return_inverse=True)
        slots = np.full((len(triangles), 3), -1)
        slots[local, corners % 3] = np.repeat(np.arange(len(functions)), np.diff(runs))
        return triangles, slots

    def mass_with(self, other: Space) -> Any:
        """Return the sparse matrix of inner products with the functions of another space."""
        return mass_matrix(self.dofs, other.dofs, self.mesh.areas)

    @cached_property
    def mass(self) -> Any:
        """The sparse mass matrix."""
        return self.mass_with(self)

    @cached_property
    def areas(self) -> Array:
        """The integral of each function."""
        return np.bincount(self.dofs.ravel() + 1, np.repeat(self.mesh.areas / 3, 3))[1:]

    @property
    def stiffness(self) -> Any:
        """The sparse matrix of the Laplace-Beltrami operator."""
        curls = self.mesh.curls
        return _assemble(self.dofs, self.dofs, np.einsum("t,tik,tjk->tij", self.mesh.areas, curls, curls))
