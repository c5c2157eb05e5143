"""Preconditioners that keep the inner iteration counts flat under refinement."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from paramsolve import Array
from paramsolve.backends import fixed_preconditioner

from .._assembly.space import Space
from .._assembly.traces import Factor

Inverse = Callable[[Array], Array]

# The ratio between neighbouring poles. At 30 the fit is within about a third everywhere.
_POLE_RATIO = 30.0
# Curvature smooths the symbol at grazing incidence; an imaginary part in kappa stands for that.
_DAMPING = 0.25


class InverseMass:
    """The best line in D^-1 M, whose eigenvalues lie in [1/4, 1] on any mesh. It errs by 22%."""

    def __init__(self, space: Space) -> None:
        lumped = scipy.sparse.diags_array(1 / space.areas)
        self._matrix = scipy.sparse.csr_array(3.90 * lumped - 3.12 * lumped @ space.mass @ lumped)

    def __call__(self, x: Array) -> Array:
        return np.asarray(self._matrix @ np.ascontiguousarray(x, dtype=complex).view(float)).view(complex)

    def at(self, kappa: float, beta: Array) -> Inverse:
        """Return the inverse for any wavenumber."""
        return self


class InverseSymbol:
    """Approximates the inverse of Burton and Miller's operator, which is of order 1.

    On a plane its symbol is (c + s) (s - i kappa beta) / (2 s), with s = sqrt(xi^2 - kappa^2). The inverse
    of that is fitted by a few terms 1 / (xi^2 + pole), and xi^2 is then the Laplace-Beltrami operator,
    as in on-surface radiation conditions (Antoine and Darbas). The poles are real and fixed, so their
    sparse factorizations serve the whole band.
    """

    def __init__(self, space: Space, coupling: Factor, band: tuple[float, float]) -> None:
        self._coupling, self._inverse_mass, stiffness = coupling, InverseMass(space), space.stiffness
        self._top = 6 * float(np.quantile(stiffness.diagonal() / space.areas, 0.999))
        first = 2 * float(abs(coupling(np.mean(band)))) ** 2
        count = max(int(np.ceil(np.log(self._top / first / 6) / np.log(_POLE_RATIO))), 1)
        self._poles = first * _POLE_RATIO ** np.arange(count)
        self._solvers = [fixed_preconditioner(stiffness + pole * space.mass)(0) for pole in self._poles]

    def at(self, kappa: float, admittance: complex) -> Inverse:
        """Return the preconditioner at a wavenumber, for a surface with this mean admittance."""
        squares = np.geomspace(self._poles[0] / 50, max(self._top, 4 * self._poles[0]), 60)
        c = self._coupling(kappa)
        s = np.sqrt(squares - (kappa * (1 + 1j * _DAMPING)) ** 2)
        symbol = (c + s) * (s - 1j * kappa * admittance) / (2 * s)
        terms = (
            np.column_stack([np.ones(len(squares)), 1 / (squares[:, None] + self._poles)]) * symbol[:, None]
        )
        sizes = abs(terms).max(axis=0)
        weights = np.linalg.lstsq(terms / sizes, np.ones(len(squares)))[0] / sizes

        def inverse(x: Array) -> Array:
            parts = [weight * solver(x) for weight, solver in zip(weights[1:], self._solvers, strict=True)]
            return np.asarray(sum(parts, weights[0] * self._inverse_mass(x)))

        return inverse
