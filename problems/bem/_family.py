"""The boundary integral equation on one piece of a band, as a family for :func:`paramsolve.solve`.

With c = offset - i kappa:

- soft: u_s = (D + c S) phi, and (M / 2 + K + c S) phi = -u_inc;
- else: u_s = D u - S q for the total pressure u and its normal derivative q = i kappa (v - beta u), and
  c (M / 2 - K) u + W u + (M / 2 + K' + c S) q = c u_inc + du_inc/dn, after Burton and Miller.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from paramsolve import Array, InnerSolution, RationalBasis
from paramsolve.backends import GMRES, IterativeSolver
from paramsolve.backends.hierarchical import HMatrix, HTensor

from ._excitation import VIBRATION, Excitation
from ._interpolation import Piece
from ._preconditioners import Preconditioner
from ._surface import Surface

# The error of a load's quadrature, relative to the tolerance.
_LOAD_SHARE = 0.03
RESTART = 120


class AcousticFamily:
    """P(kappa) and b(kappa), with kappa in 1/m. Implements the family, applier and solver protocols."""

    def __init__(
        self,
        surface: Surface,
        tensor: HTensor,
        piece: Piece,
        zones: Array,
        excitation: Excitation,
        preconditioner: Preconditioner,
    ) -> None:
        """``zones`` has the index of the impedance of each flux function, or -1."""
        self._surface, self._tensor, self._piece, self._zones, self._excitation = (
            surface,
            tensor,
            piece,
            zones,
            excitation,
        )
        self._equation, self._preconditioner = surface.equation, preconditioner
        flux = self._equation.flux
        self._flux_mass = self._equation.pressure.mass_with(flux) if flux else None
        self._flux_vertices = flux.vertices if flux else np.zeros(0, dtype=int)
        self._slice: tuple[complex, HMatrix] | None = None
        self._solver = IterativeSolver(self, GMRES(RESTART), self._precondition, max_products=600)

    def _admittance(self, wavenumber: complex) -> Array:
        """Return beta for each flux function."""
        return np.asarray(
            np.append(self.weights(np.array([wavenumber]))[0] @ self._piece.admittances, 0)[self._zones]
        )

    def _with_flux(self, wavenumber: complex, x: Array) -> Array:
        """Return the pressure, and below it the flux that it drives through the impedances."""
        if not len(self._zones):
            return x
        factor = -1j * wavenumber * self._surface.length * self._admittance(wavenumber)
        return np.vstack([x, factor[:, None] * x[self._flux_vertices]])

    def _identity(self, wavenumber: complex, x: Array) -> Array:
        """Return the identity terms, for a pressure and a flux."""
        equation, n = self._equation, self._equation.pressure.size
        weight = 0.5 if equation.soft else equation.coupling(wavenumber * self._surface.length) / 2
        y = weight * (equation.pressure.mass @ np.ascontiguousarray(x[:n], dtype=complex).view(float)).view(
            complex
        )
        return np.asarray(y if self._flux_mass is None else y + self._flux_mass @ x[n:] / 2)

    def _at_many(self, wavenumbers: Array, x: list[Array]) -> Array:
        y = self._tensor.apply(wavenumbers * self._surface.length, np.array(x))
        for part, wavenumber, block in zip(y, wavenumbers, x, strict=True):
            part += self._identity(wavenumber, block)
        return y

    def apply(self, wavenumber: complex, x: Array) -> Array:
        """Return P(kappa) x, through a slice that is kept until another wavenumber is asked for."""
        if self._slice is None or self._slice[0] != wavenumber:
            old = self._slice[1] if self._slice else None
            self._slice = (
                wavenumber,
                self._tensor.slice(wavenumber * self._surface.length, store_far=False, reuse=old),
            )
        x = self._with_flux(wavenumber, x)
        return np.asarray(self._slice[1] @ x + self._identity(wavenumber, x))

    def weights(self, wavenumbers: Array) -> Array:
        """Return the rational basis functions."""
        return self._piece.basis(wavenumbers)

    def apply_coefficient(self, index: int, x: Array) -> Array:
        """Return P(z) x at one support point z."""
        z = self._piece.basis.support[index]
        return np.asarray(self._at_many(np.array([z]), [self._with_flux(z, x)])[0])

    def apply_coefficients(self, x: Array) -> Array:
        """Return P(z) x at all support points, in one pass over the tensor."""
        support = self._piece.basis.support
        return self._at_many(support, [self._with_flux(z, x) for z in support])

    @cached_property
    def _loads(self) -> Array:
        surface, support, excitation = self._surface, self._piece.basis.support, self._excitation
        b = excitation.loads(surface, support, _LOAD_SHARE * self._tensor.tol)
        if len(excitation.velocities):
            driven = np.vstack([np.zeros((b.shape[1], len(excitation.velocities))), excitation.velocities.T])
            b[:, :, excitation.kinds == VIBRATION] = -self._at_many(
                support, [1j * z * surface.length * driven for z in support]
            )
        return b

    def split_rhs(self) -> tuple[RationalBasis, Array]:
        """Return the basis, and the right-hand sides at its support points."""
        return self._piece.basis, self._loads

    def rhs(self, wavenumber: complex) -> Array:
        """Return b(kappa), shape (n, p)."""
        return np.tensordot(self.weights(np.array([wavenumber]))[0], self._loads, 1)

    def _precondition(self, wavenumber: complex) -> Callable[[Array], Array]:
        flux, total = self._equation.flux, self._equation.pressure.areas.sum()
        mean = complex(self._admittance(wavenumber) @ flux.areas / total) if flux else 0j
        return self._preconditioner.at(wavenumber.real * self._surface.length, mean)

    def solve(self, shift: complex, rhs: Array, tol: float) -> InnerSolution:
        """Solve by preconditioned GMRES on a slice."""
        return self._solver.solve(shift, rhs, tol)
