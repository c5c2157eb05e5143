"""The change of a field with the walls, as an integral over them. docs/acoustics.md has the formula.

u is the total pressure. By reciprocity, the adjoint w is the total pressure of a source at the listener. q is
the derivative of either along the normal into the medium. All are linear on each triangle, and so is the
displacement, whose derivatives along the surface take the place of the curvature.
"""

from __future__ import annotations

import numpy as np

from paramsolve import Array

from ...mesh import _spatial as spatial
from .._assembly.kinks import Kinks
from .._assembly.maps import Map
from .._physics.surface import VOID
from .._results.fields import Fields, in_parts

# The integrals of two and of three hat functions over a triangle of area 1.
_PAIRS = (1 + np.eye(3)) / 12
_TRIPLES = (1 + np.eye(3) + np.eye(3)[:, None] + np.eye(3)[:, :, None] * (1 + 2 * np.eye(3))) / 60


# At a convex edge the slope of the pressure, or on a soft wall its flux, is singular. These are the shares of
# that which linear functions miss. They were fitted to differences, at turns of 20 to 150 degrees.
_SLOPE_AT_EDGE, _FLUX_AT_EDGE = 1.67, 0.68
# The sine of half the largest turn that counts: a wedge of 5 degrees.
_SHARPEST = 0.999


class WallIntegrals:
    """The derivatives of a weighted sum of the field, over wavenumbers, listeners and columns.

    Args:
        direct: The sweep of the sources.
        adjoint: That of a source at each listener.
        wavenumbers: In 1/m.
        weights: Shape (wavenumbers, listeners, columns).
    """

    def __init__(self, direct: Fields, adjoint: Fields, wavenumbers: Array, weights: Array) -> None:
        surface, vibrating = direct.formulation.surface, direct.excitation.vibrating
        self._corners = surface.mesh.vertices[surface.mesh.triangles]
        self._areas = surface.mesh.areas * ~surface.buried
        count, slowness = len(self._areas), direct.excitation.slowness
        self._moments = np.zeros((4, count, 3, 3), dtype=complex)
        """The sums of u w, of q q + kappa^2 u w, of q w and of u q, for each pair of a triangle's corners."""
        self.in_velocities = np.zeros((count, 3, len(vibrating)), dtype=complex)
        """The derivative in density times sound speed times the velocity of each column, at each corner."""
        self.in_admittances = np.zeros((len(wavenumbers), count), dtype=complex)
        """That in the admittance of each triangle, at each wavenumber."""
        edges = _EdgeTerms(direct)
        self._at_edges = np.zeros((count, 3), dtype=complex)
        size = 3 * count * weights.shape[2] + adjoint.model.shape[0] * weights.shape[1]
        for part in in_parts(np.arange(len(wavenumbers)), size):
            kappa = wavenumbers[part]
            u, qu = _traces(direct, kappa, direct.unknowns(kappa), vibrating)
            w, qw = _traces(adjoint, kappa, adjoint.unknowns(kappa) @ weights[part], None)
            k = np.repeat(kappa, len(vibrating))
            values = _paired(qu, qw) + _paired(u * (k * slowness) ** 2, w)
            self._moments += [_paired(u, w), values, _paired(qu, w), _paired(u, qw)]
            self._at_edges += edges(u, qu, w, qw)
            loaded = 1j * k * self._areas[:, None, None] * (_PAIRS @ w)
            self.in_velocities -= loaded.reshape(count, 3, len(part), -1).sum(axis=2)
            self.in_admittances[part] = (u * loaded).reshape(count, 3, len(part), -1).sum(axis=(1, 3)).T

    @property
    def in_corners(self) -> Array:
        """The derivative in the place of each corner, if its velocity goes with it: (triangles, 3, 3)."""
        normals = spatial.doubled_normals(self._corners)
        sizes = np.linalg.norm(normals, axis=1)[:, None, None]
        normals = normals[:, None] / sizes
        # The gradient of each corner's hat function.
        slopes = (
            np.cross(normals, np.roll(self._corners, 1, axis=1) - np.roll(self._corners, -1, axis=1)) / sizes
        )
        uw, values, qw, uq = self._moments
        across = (uw * (slopes @ slopes.swapaxes(1, 2))).sum(axis=(1, 2))[:, None] / 3
        across = across - np.tensordot(values, _TRIPLES, 2) + 2 * self._at_edges / sizes[:, 0]
        along = (
            _PAIRS @ (qw + uq.swapaxes(1, 2)) @ slopes + np.tensordot(qw, _PAIRS, 2)[:, None, None] * slopes
        )
        return self._areas[:, None, None] * (across[:, :, None] * normals - along)


class _EdgeTerms:
    """What linear functions get wrong in the integral of grad u . grad w - q q, edge by edge.

    Along an edge, a linear function lies above the true one by its kink times the width over 12. That is
    exact for quadratics on equilateral triangles. And at a convex edge, the true slopes grow as a power of
    the distance.
    """

    def __init__(self, fields: Fields) -> None:
        formulation = fields.formulation
        self._kinks, self._length = Kinks(formulation.unit), formulation.unit.length
        power = 1 / (1 + 2 / np.pi * np.arcsin(self._kinks.sine.clip(0, _SHARPEST)))
        self._singular = self._kinks.narrow * (1 - power) ** 2 / (2 * power - 1)
        self._soft = self._kinks.within(formulation.surface.back == VOID)

    def __call__(self, u: Array, qu: Array, w: Array, qw: Array) -> Array:
        """Return the factor on the normal displacement of each corner: shape (triangles, 3)."""
        kinks, excess = self._kinks, self._kinks.width / 12 * ~self._soft
        (bend_u, slope_u, flux_u), (bend_w, slope_w, flux_w) = self._read(u, qu), self._read(w, qw)
        missed = _SLOPE_AT_EDGE * _summed(slope_u, slope_w) - _FLUX_AT_EDGE * self._soft * _summed(
            flux_u, flux_w
        )
        # These go with the mean of the normal displacement on the two sides, and with its jump.
        on_mean = self._singular * missed - excess * _summed(bend_u, bend_w)
        on_jump = -excess * (_summed(bend_u, slope_w) + _summed(slope_u, bend_w))
        lengths = kinks.length * ~kinks.rims
        return (kinks.value.T @ (lengths * on_mean) + kinks.jump.T @ (lengths * on_jump)).reshape(-1, 3)

    def _read(self, pressure: Array, flux: Array) -> list[Array]:
        """Return the kink at each edge, the slope across it and the flux, which bends a smooth pressure."""
        kinks, pressure = self._kinks, pressure.reshape(-1, pressure.shape[2])
        flux = self._length * Map(kinks.value)(flux.reshape(pressure.shape))
        return [Map(kinks.bend)(pressure) - 2 * kinks.sine * flux, Map(kinks.slope)(pressure), flux]


def _paired(first: Array, second: Array) -> Array:
    return first @ second.swapaxes(1, 2)


def _summed(first: Array, second: Array) -> Array:
    return np.einsum("ek,ek->e", first, second)[:, None]


def _traces(fields: Fields, wavenumbers: Array, x: Array, vibrating: Array | None) -> list[Array]:
    """Return the pressure and its normal derivative: shape (triangles, 3, wavenumbers times columns)."""
    formulation, length = fields.formulation, fields.formulation.unit.length
    velocities = np.zeros((formulation.flux.size, x.shape[2]), dtype=complex)
    if vibrating is not None:
        velocities[:, vibrating] = fields.excitation.velocities.T
    beta = fields.admittances(wavenumbers)[:, fields.zones]
    pressure, flux = formulation.traces(wavenumbers * length, beta, x, velocities)
    return [part.reshape(-1, 3, len(x) * x.shape[2]) for part in (pressure, flux / length)]
