"""The parametrized 2D Helmholtz benchmark of the paper's section 4.3, at any resolution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem
from scipy.spatial import Delaunay
from skfem.models import laplace

from paramsolve import Array, InputError
from paramsolve.backends import SplitFamily

__all__ = ["RANGE", "Helmholtz", "helmholtz"]

RANGE = (0.0, 2.5)
"""The benchmark's range of mu."""

_HOLES, _RADIUS = np.array([[0.3, 0.7], [0.82, 0.25]]), 0.05


@dataclass(frozen=True, eq=False)
class Helmholtz:
    """The benchmark on one mesh."""

    family: SplitFamily
    """P(mu) = A0 + mu A1 + 2 mu^2 A2 + mu^3 A3 + sin(mu) A4, on the interior nodes."""
    nodes: Array
    """The position of each unknown, shape (n, 2)."""


def helmholtz(cells: int = 100) -> Helmholtz:
    """Assemble the benchmark with linear elements, ``cells`` of them across the square.

    The equation is div grad u + mu (1 + mu k)^2 u + sin(mu) beta u = h, with u = 0 on the boundary of
    the unit square less two small discs. Here k = 1 + min(x, 1 - x) sin(30 pi x), beta = sin(2 pi x)
    and h = exp(-30 x^2).
    """
    if not isinstance(cells, int | np.integer) or cells < 10:
        raise InputError(f"cells must be a whole number of at least 10, got {cells!r}")
    # k has 15 periods across the square, so a coarse mesh needs more quadrature points.
    basis = skfem.Basis(_mesh(cells), skfem.ElementTriP1(), intorder=4 if cells >= 100 else 10)
    x = basis.global_coordinates()[0]
    k = 1 + np.minimum(x, 1 - x) * np.sin(30 * np.pi * x)

    def mass(weight: Array) -> Any:
        return skfem.BilinearForm(lambda u, v, _: weight * u * v).assemble(basis)

    matrices = [
        -laplace.assemble(basis),
        *(mass(np.asarray(weight)) for weight in (k**0, k, k**2, np.sin(2 * np.pi * x))),
    ]
    load = skfem.LinearForm(lambda v, w: np.exp(-30 * w.x[0] ** 2) * v).assemble(basis)
    inner = basis.mesh.interior_nodes()
    functions = [1, lambda mu: mu, lambda mu: 2 * mu**2, lambda mu: mu**3, np.sin]
    family = SplitFamily([matrix[inner][:, inner] for matrix in matrices], functions, load[inner])  # type: ignore[arg-type]
    return Helmholtz(family, basis.mesh.p.T[inner])


def _mesh(cells: int) -> Any:
    """Triangulate a square grid, with the points near each hole replaced by a ring on its rim."""
    axis = np.linspace(0, 1, cells + 1)
    grid = np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2)
    grid = grid[np.linalg.norm(grid[:, None] - _HOLES, axis=2).min(axis=1) > _RADIUS + 0.5 / cells]
    angles = np.linspace(0, 2 * np.pi, max(round(2 * np.pi * _RADIUS * cells), 6), endpoint=False)
    rim = _RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([grid, *(center + rim for center in _HOLES)])
    triangles = Delaunay(points).simplices
    outside = np.linalg.norm(points[triangles].mean(axis=1)[:, None] - _HOLES, axis=2).min(axis=1) > _RADIUS
    return skfem.MeshTri(np.ascontiguousarray(points.T), np.ascontiguousarray(triangles[outside].T))
