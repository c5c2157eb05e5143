"""Boundary integral operators as a discretization for the hierarchical back end."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.special import jv

from paramsolve import Array
from paramsolve.backends.hierarchical import Functionals

from .combination import Combination
from .galerkin import Galerkin
from .kernel import HelmholtzKernel
from .rules import DEGREES, triangle_rule
from .space import Space

# The far field of a cluster begins at least this many triangle radii from any of its triangles.
_FAR_RADII = 6.0
# The error in a product for each unit of relative error in the skeletons of radius a: a constant, plus
# this times kappa a, plus for the hypersingular operator this over a times the coupling. With them,
# products on irregular meshes stay within about half the tolerance.
_STRENGTH, _WAVE_STRENGTH, _HYPER_STRENGTH = 0.042, 0.028, 0.04


@dataclass(frozen=True, eq=False)
class Equation:
    """A combined boundary integral equation, without its identity terms.

    With the coupling c = ``offset`` - i kappa, it is K + c S if soft. Otherwise it is Burton and
    Miller's W - c K on the pressure, and beside that K' + c S on the functions of ``flux``.
    """

    pressure: Space
    soft: bool
    offset: float
    flux: Space | None = None

    def coupling(self, kappa: Any) -> Any:
        """Return c."""
        return self.offset - 1j * kappa

    @property
    def main(self) -> Combination:
        """The operator on the pressure's functions."""
        if self.soft:
            return Combination(single=(self.offset, -1.0), double=(1.0, 0.0))
        return Combination(double=(-self.offset, 1.0), hyper=1.0)

    @property
    def on_flux(self) -> Combination:
        """The operator on the flux's functions."""
        return Combination(single=(self.offset, -1.0), double=(1.0, 0.0), adjoint=True)

    def scale(self, kappa: float) -> float:
        """Return the multiple of the mass matrix that the equation's operator is, roughly."""
        return 0.5 if self.soft else float(abs(self.coupling(kappa))) / 2


class LayerOperator:
    """The matrix of an :class:`Equation`. Its columns are the pressure's functions, then the flux's."""

    kernel = HelmholtzKernel()

    def __init__(self, equation: Equation, band: tuple[float, float], tol: float, dtype: Any) -> None:
        self.equation, self._band, self._arguments = equation, band, (band[1], tol, dtype)
        space, mesh = equation.pressure, equation.pressure.mesh
        self.centers = np.empty((space.size, 3))
        self.centers[mesh.vertices] = mesh.corners
        sides = np.linalg.norm(mesh.corners - np.roll(mesh.corners, 1, axis=1), axis=2)
        self.radii = np.zeros(space.size)
        np.maximum.at(self.radii, mesh.vertices, np.maximum(sides, np.roll(sides, -1, axis=1)))
        self.column_sites = np.append(
            np.arange(space.size), equation.flux.vertices if equation.flux else []
        ).astype(int)
        self._galerkin: Galerkin | None = None

    @property
    def galerkin(self) -> Galerkin:
        """The quadrature, which a stored tensor never needs."""
        self._galerkin = self._galerkin or Galerkin(self.equation.pressure, *self._arguments)
        return self._galerkin

    def degree(self, distance: float, band: tuple[float, float], tol: float) -> int:
        """Return the degree of the polynomial in kappa that gives the near field to ``tol``."""
        orders = np.arange(3, 64)
        phase = distance * (band[1] - band[0]) / 2
        enough = (orders > phase) & (abs(jv(orders, phase)) * (1 + distance * band[1]) < tol)
        return int(orders[np.argmax(enough)]) if enough.any() else 63

    def row_scales(self, rows: Array, band: tuple[float, float]) -> Array:
        """Return the row sums of the identity term."""
        return np.asarray(self.equation.scale(band[0]) * self.equation.pressure.areas[rows])

    def far_strength(self, radius: float, band: tuple[float, float]) -> float:
        """Return the share of the operator that clusters of this size carry."""
        strength = _STRENGTH + _WAVE_STRENGTH * radius * band[1]
        return (
            strength
            if self.equation.soft
            else strength + _HYPER_STRENGTH / (radius * self.equation.scale(band[0]))
        )

    def factors(self, mu: float) -> tuple[Array, Array]:
        """Return the factors of the point values and the normal derivatives, in rows and in columns."""
        c = self.equation.coupling(mu)
        if self.equation.soft:
            return np.array([1]), np.array([1, c])
        return np.array([c, 1]), np.array([-1, 1] if self.equation.flux else [-1])

    def entries(self, rows: Array, columns: Array, mu: Array) -> Array:
        """Return Galerkin entries, shape (len(mu), rows, columns)."""
        equation, n = self.equation, self.equation.pressure.size
        main, scale = columns < n, equation.scale(self._band[0])
        out = self.galerkin.block(rows, equation.pressure, columns[main], equation.main, mu, scale)
        if equation.flux and not main.all():
            both = np.empty((len(rows), len(columns), len(mu)), dtype=out.dtype)
            both[:, main] = out
            both[:, ~main] = self.galerkin.block(
                rows, equation.flux, columns[~main] - n, equation.on_flux, mu, scale
            )
            out = both
        return out.transpose(2, 0, 1)

    def functionals(self, rows: Array, columns: Array) -> Functionals:
        """Return the integrals of the value and the normal derivative against each function."""
        equation, space, mesh = self.equation, self.equation.pressure, self.equation.pressure.mesh
        triangles, rules = space.support(rows)[0], self.galerkin.rules
        adequate = (rules.max_radius >= mesh.radii[triangles].max()) & (rules.max_ratio >= 1 / _FAR_RADII)
        rule = triangle_rule(DEGREES[int(np.argmax(adequate)) if adequate.any() else -1])
        normals = np.repeat(mesh.normals[triangles], len(rule), axis=0)
        points = np.hstack([(rule[:, :3] @ mesh.corners[triangles]).reshape(-1, 3), normals])

        def weights(owner: Space, functions: Array, wanted: Array, derivative: bool) -> Any:
            corners, runs = owner.corners(functions[wanted])
            data = mesh.areas[corners // 3, None] * (rule[:, :3].T * rule[:, 3])[corners % 3]
            index = np.searchsorted(triangles, corners // 3)[:, None] * len(rule) + np.arange(len(rule))
            starts = runs[np.append(0, np.cumsum(wanted))] * len(rule)
            return scipy.sparse.csr_array(
                (data.ravel(), 2 * index.ravel() + derivative, starts),
                shape=(len(functions), 2 * len(points)),
            )

        every, main = np.ones(len(rows), dtype=bool), columns < space.size
        row_kinds, column_kinds = [weights(space, rows, every, False)], [weights(space, columns, main, True)]
        if equation.soft:
            column_kinds.append(weights(space, columns, main, False))
        else:
            row_kinds.append(weights(space, rows, every, True))
            if equation.flux:
                column_kinds.append(weights(equation.flux, columns - space.size, ~main, False))
        return Functionals(points, row_kinds, column_kinds)
