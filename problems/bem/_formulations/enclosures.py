"""What it takes to keep the media accurate beside each other: light ones, faint ones, and sealed ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from paramsolve import Array

from .._assembly.traces import Factor
from .._assembly.unit_mesh import UnitMesh
from .._physics.surface import VOID, Surface

# A medium is like the outer one within these parts of its slowness, and this factor in its density.
_ALIKE_SLOWNESS, _ALIKE_DENSITY = 0.25, 2.0
_LEAST_CONTRAST = 1e-4
# The error of a tensor on a constant, over its tolerance.
_CONSTANT_ERROR = 0.3


class Enclosures:
    """The media of a surface, in the units of a :class:`UnitMesh`."""

    def __init__(self, unit: UnitMesh, surface: Surface) -> None:
        self._media = media = surface.media
        self.weights, self._alike = np.ones(len(media)), [0]
        """The factor on each medium's equations. The terms in a light one are as small as its density."""
        self._depths, self._leaks, contrasts = np.full(len(media), np.inf), np.zeros(len(media)), []
        for k in range(1, len(media)):
            around = int(surface.front[surface.interfaces & (surface.back == k)][0])
            self.weights[k] = max(self.weights[around] * media[around].density / media[k].density, 1)
            gap, density = abs(media[k].slowness - media[0].slowness), media[k].density
            if (
                around in self._alike
                and gap <= _ALIKE_SLOWNESS
                and max(density, 1 / density) <= _ALIKE_DENSITY
            ):
                self._alike.append(k)
                contrasts.append(max(gap, abs(density - 1), _LEAST_CONTRAST))
        self.contrast = min(contrasts, default=1.0)
        """The least by which a medium that is like the outer one differs from it."""
        self.slowest = max(float(abs(media[k].slowness)) for k in self._alike)
        """The largest slowness among those and the outer one."""
        for k in range(int(not surface.interior), len(media)):
            self._depths[k], self._leaks[k] = _capacity(unit, surface, k)

    def shares(self, medium: int, kappa: Array) -> Iterator[tuple[int, Array]]:
        """Yield the media whose representation formulas give the field in one, with a weight at each kappa.

        Each formula is 0 outside its medium. But on a body that is like its surroundings, its errors are those
        of the outer formula with the other sign. So the sum is accurate relative to the faint field itself.
        """
        for k in [medium] if medium else self._alike:
            own, outer = self._media[k], self._media[medium]
            # Taken backwards from the center, a lossy wave grows.
            growth = max(np.imag(own.slowness - outer.slowness), 0) / 2
            yield k, np.exp(-growth * kappa) * outer.density / own.density

    def gains(self, lowest: float, scales: Sequence[Factor]) -> Array:
        """Return by how much each medium magnifies the errors of its operator, from a wavenumber on.

        A constant pressure in an enclosure meets only kappa^2 times its volume, and what its walls let through.
        """
        kappa = lowest * np.array([medium.ratio for medium in self._media])
        sizes = np.array([abs(scale(own)) for scale, own in zip(scales, kappa, strict=True)])
        stiffness = np.maximum(kappa, 1e-100) ** 2 * self._depths + self._leaks
        return np.asarray(np.maximum(_CONSTANT_ERROR * sizes / stiffness, 1))


def _capacity(unit: UnitMesh, surface: Surface, k: int) -> tuple[float, float]:
    """Return the volume of a medium, and the flux that a static pressure of 1 loses, both over its area."""
    mesh, own = unit.mesh, surface.touching(k) & ~surface.sheets
    areas, signs = mesh.areas[own] / unit.length**2, np.where(surface.front[own] == k, -1, 1)
    volume = (signs * areas) @ np.vecdot(unit.scaled(mesh.centroids[own]), mesh.normals[own]) / 3
    densities = np.array([medium.density for medium in surface.media])
    beyond = np.where(signs < 0, surface.back[own], surface.front[own])
    # A pressure leaks to a soft wall and to the medium around, as from a conductor, but not into an inclusion.
    leak = np.sqrt(areas @ (beyond == VOID)) + np.sqrt(areas @ (signs > 0)) * densities[k] / densities[
        beyond[signs > 0]
    ].max(initial=1e-300) * (k > 0)
    return float(volume / areas.sum()), float(3 * leak / areas.sum())
