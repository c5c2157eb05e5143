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
_CONSTANT_ERROR = 0.2


class Enclosures:
    """The media of a surface, in the units of a :class:`UnitMesh`."""

    def __init__(self, unit: UnitMesh, surface: Surface) -> None:
        self._media = media = surface.media
        self.weights, self._alike = np.ones(len(media)), [0]
        """The factor on each medium's equations. The terms in a light one are as small as its density."""
        densities, contrasts = np.zeros(len(media)), []
        for k in range(1, len(media)):
            around = surface.around(k)
            densities[k] = media[k].density / media[around].density
            self.weights[k] = max(self.weights[around] / densities[k], 1)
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
        volumes, areas = (surface.measures / [unit.length**3, unit.length**2]).T
        voids = (
            np.bincount(surface.front, unit.mesh.areas * (surface.back == VOID), len(media)) / unit.length**2
        )
        voids[0] += areas[0] * (surface.ground < 0 and not surface.sealed)
        # A static pressure of 1 leaks into soft walls and the medium around, as charge does from a conductor.
        self._depths, self._leaks = volumes / areas, 3 * (np.sqrt(voids) + densities * np.sqrt(areas)) / areas

    def shares(self, medium: int, kappa: Array) -> Iterator[tuple[int, Array]]:
        """Yield the media whose representation formulas give the field in one, with a weight at each kappa.

        Each formula is 0 outside its medium. But on a body that is like its surroundings, its errors are
        those of the outer formula with the other sign. So the sum is accurate relative to the faint field
        itself.
        """
        for k in [medium] if medium else self._alike:
            own, outer = self._media[k], self._media[medium]
            # Taken backwards from the center, a lossy wave grows.
            growth = max(np.imag(own.slowness - outer.slowness), 0) / 2
            yield k, np.exp(-growth * kappa) * outer.density / own.density

    def gains(self, lowest: float, scales: Sequence[Factor]) -> Array:
        """Return by how much each medium magnifies the errors of its operator, from a wavenumber on.

        A constant pressure in an enclosure meets only kappa^2 times its volume, and what its walls let
        through.
        """
        kappa = lowest * np.array([medium.ratio for medium in self._media])
        sizes = np.array([abs(scale(own)) for scale, own in zip(scales, kappa, strict=True)])
        stiffness = np.maximum(kappa, 1e-100) ** 2 * self._depths + self._leaks
        return np.maximum(_CONSTANT_ERROR * sizes / stiffness, 1)
