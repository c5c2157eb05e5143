"""All that sounds or scatters, checked: a mesh, its sources, its boundary conditions and the medium."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

import paramsolve
from paramsolve import Array, InputError

from ...mesh import Mesh
from ...mesh._nested import Nested
from . import limits
from .boundaries import Boundary, Walls
from .description import describe
from .sources import NormalVelocity, PointSource, Source

Band = tuple[float, float]
_TIGHTEST, _LOOSEST = 1e-9, 0.1
_NEARLY_ZERO = 1e-12


class Scene:
    """The arguments of :class:`Scattering`. ``has_flux`` marks triangles with an impedance or a velocity."""

    def __init__(
        self,
        mesh: Mesh,
        source: Source | Sequence[Source],
        boundary: Boundary,
        sound_speed: float,
        density: float,
        convention: str,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a Mesh, such as Mesh.read(path); got {type(mesh).__name__}")
        self.several = isinstance(source, Sequence)
        self.sources: tuple[Source, ...] = tuple(source) if isinstance(source, Sequence) else (source,)
        if not self.sources or not all(isinstance(item, Source) for item in self.sources):
            raise InputError(
                "source must be a PlaneWave, a PointSource, a NormalVelocity, or a list of one or more"
            )
        for name, value in [("sound_speed", sound_speed), ("density", density)]:
            if not 0 < value < np.inf:
                raise InputError(f"{name} must be a positive number, got {value!r}")
        if convention not in ("-iwt", "+iwt"):
            raise InputError(f"convention must be '-iwt' or '+iwt', got {convention!r}")
        self.mesh, self.convention, self._boundary = mesh, convention, boundary
        self.sound_speed, self.density = float(sound_speed), float(density)
        self.walls = Walls.resolve(mesh, boundary, self.density * self.sound_speed, convention)
        self.has_flux = self.walls.zones >= 0
        for item in self.sources:
            if isinstance(item, NormalVelocity):
                self.has_flux = self.has_flux | item.at_corners(mesh).any(axis=1)

    def on(self, nested: Nested) -> Scene:
        """Return this scene on a mesh that was cut from its own."""
        sources = [item._on(nested) if isinstance(item, NormalVelocity) else item for item in self.sources]
        given = sources if self.several else sources[0]
        return Scene(nested.mesh, given, self._boundary, self.sound_speed, self.density, self.convention)

    def require_sources_outside(self) -> None:
        """Refuse a point source inside a body."""
        positions = [item.position for item in self.sources if isinstance(item, PointSource)]
        if positions and (inside := self.mesh.contains(positions)).any():
            raise InputError(
                f"the point source at {positions[np.argmax(inside)]} m is inside the body or on its surface; "
                "move it outside, and check its unit"
            )

    def band(self, wavenumbers: Any, frequencies: Any, tol: float, single: bool = False) -> Band:
        """Check the request, and return its band of wavenumbers."""
        if (wavenumbers is None) == (frequencies is None):
            raise InputError("give either wavenumbers, in 1/m, or frequencies, in hertz")
        given = frequencies if wavenumbers is None else wavenumbers
        if np.shape(given) != (() if single else (2,)):
            raise InputError(
                f"give {'one number' if single else 'the band as a pair (lowest, highest)'}; got {given!r}"
            )
        low, high = (given, given) if single else given
        span = paramsolve.Points([low]) if single or low == high else paramsolve.Interval(low, high)
        if isinstance(span.start, complex) or span.start < 0 or span.stop == 0:
            raise InputError(
                "wavenumbers and frequencies must be positive, though a band may start at 0; "
                f"got {span.start}"
            )
        if not _TIGHTEST <= tol <= _LOOSEST:
            raise InputError(f"tol must lie between {_TIGHTEST:g} and {_LOOSEST:g}, got {tol!r}")
        factor = 2 * np.pi / self.sound_speed if wavenumbers is None else 1.0
        band = span.start * factor, span.stop * factor
        if abs(self.admittances(np.linspace(*band, 9))[0]).max(initial=0) * _NEARLY_ZERO > 1e-6 and not low:
            raise InputError(
                "an impedance that vanishes at 0 Hz, as a mass does, needs a band that starts above 0"
            )
        limits.check_band(self.mesh, band)
        return band

    def admittances(self, wavenumbers: Array) -> Array:
        """Return the admittance of each zone, in the exp(-iwt) convention: (len(wavenumbers), zones)."""
        values = np.zeros((len(wavenumbers), len(self.walls.impedances)), dtype=complex)
        # A spring's impedance divides by the frequency.
        wavenumbers = np.where(wavenumbers == 0, _NEARLY_ZERO / self.mesh.diameter, wavenumbers)
        for zone, impedance in enumerate(self.walls.impedances):
            values[:, zone] = impedance.admittance(wavenumbers * self.sound_speed / (2 * np.pi))
        return values.conj() if self.convention == "+iwt" else values

    def facts(self, band: Band | None) -> tuple[tuple[str, str], ...]:
        """Return the summary for people, as (title, text)."""
        return describe(self.mesh, self.walls, self.sources, band, self.sound_speed)

    def warnings(self, highest: float) -> tuple[str, ...]:
        """Return what is doubtful about the mesh's shape and unit, and about the tables."""
        found, edge = limits.shape_faults(self.mesh)
        faults = [f"The mesh {fault}; consider mesh.remesh({edge:.3g})." for fault in found]
        doubts = dict.fromkeys(table.doubt for table in self.walls.tables)
        return tuple(filter(None, [*faults, limits.unit_hint(self.mesh, highest), *doubts]))
