"""The sources of a job as arrays, in the exp(-i omega t) convention."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any

import numpy as np

from paramsolve import Array, storage

from .._physics.scene import Scene
from .._physics.sources import NormalVelocity, PlaneWave, PointSource
from .potentials import Potentials
from .traces import Trace
from .unit_mesh import UnitMesh

PLANE, POINT, VIBRATION = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Excitation:
    """p sources. The solver sees each without its factor exp(i kappa delay).

    That leaves only the phases that a wave gathers across the body, which the operator has too. So a
    far source or a moved mesh needs no higher degree.
    """

    kinds: Array
    vectors: Array
    """The direction of a plane wave or the position of a point source, in metres: shape (p, 3)."""
    amplitudes: Array
    delays: Array
    """In metres, times the slowness."""
    velocities: Array
    """Density times sound speed times velocity, in the flux's functions: shape (vibrations, functions)."""
    slowness: Any = 1.0
    """The complex wavenumber over the real one."""
    ground: Any = (0.0, 0.0)
    """The sign with which the ground reflects, or 0, and its level."""

    @classmethod
    def build(cls, scene: Scene, to_flux: Callable[[Array], Array], functions: int) -> Excitation:
        """Convert the sources. ``to_flux`` takes values at the corners to the flux's ``functions``."""
        vertices, rows, velocities = scene.surface.mesh.vertices, [], []
        for source in scene.sources:
            if isinstance(source, PlaneWave):
                rows.append((PLANE, source.direction, source.amplitude, (vertices @ source.direction).min()))
            elif isinstance(source, PointSource):
                nearest = np.linalg.norm(vertices - source.position, axis=1).min()
                rows.append((POINT, source.position, source.amplitude, nearest))
            elif isinstance(source, NormalVelocity):
                rows.append((VIBRATION, (0.0, 0.0, 0.0), 1.0, 0.0))
                velocities.append(scene.density * scene.sound_speed * to_flux(scene.at_corners(source)))
        kinds, vectors, amplitudes, delays = (np.array(column) for column in zip(*rows, strict=True))
        flux = np.array(velocities, dtype=complex).reshape(len(velocities), functions)
        amplitudes = amplitudes.astype(complex)
        if scene.convention == "+iwt":
            amplitudes, flux = amplitudes.conj(), flux.conj()
        slowness, ground = scene.surface.media[0].slowness, (float(scene.surface.ground), scene.surface.level)
        return cls(kinds, vectors, amplitudes, delays * slowness, flux, slowness, ground)

    @property
    def vibrating(self) -> Array:
        """Which sources are vibrations."""
        return self.kinds == VIBRATION

    def part(self, columns: slice | Array) -> Excitation:
        """Return some of the sources."""
        vibrations = (np.cumsum(self.vibrating) - 1)[columns][self.vibrating[columns]]
        own = {name: getattr(self, name)[columns] for name in ("kinds", "vectors", "amplitudes", "delays")}
        return replace(self, **own, velocities=self.velocities[vibrations])

    def tested(self, unit: UnitMesh, test: Trace, kappa: Array, tol: float) -> Array:
        """Return a trace of each incident wave: shape (len(kappa), functions, p). A vibration gives 0.

        With a ground it is twice that, whose even or odd part is that of the wave and its reflection.
        """
        out = np.zeros((len(kappa), len(self.kinds), test.space.size), dtype=complex)
        for kind in (PLANE, POINT):
            own = self.kinds == kind
            if not own.any():
                continue
            vectors, delays, amplitudes = self.vectors[own], self.delays[own].real, self.amplitudes[own]
            if kind == PLANE:
                targets, delays, size = -vectors, delays - vectors @ unit.center, 4 * np.pi * amplitudes
            else:
                targets, size = unit.scaled(vectors), amplitudes / unit.length
            waves = Potentials(kappa, targets, delays / unit.length, kind == PLANE, tol, kappa.max())
            out[:, own] = (1 + abs(self.ground[0])) * size[:, None] * waves.slowed(self.slowness).matrix(test)
        return out.transpose(0, 2, 1)

    def incident(self, points: Array, wavenumbers: Array) -> Array:
        """Return the incident pressure: shape (len(wavenumbers), len(points), p). On a source it is NaN."""
        (sign, level), direct = self.ground, self.direct(points, wavenumbers)
        if not sign:
            return direct
        return direct + sign * self.direct(points * [1, 1, -1] + [0, 0, 2 * level], wavenumbers)

    def paths(self, points: Array) -> Array:
        """Return the way of each incident wave to some points, from its phase of 0: (len(points), p)."""
        distances = np.linalg.norm(points[:, None] - self.vectors, axis=2)
        return np.where(self.kinds == POINT, distances, (self.kinds == PLANE) * (points @ self.vectors.T))

    def direct(self, points: Array, wavenumbers: Array) -> Array:
        """Return :meth:`incident` without what the ground reflects."""
        paths = self.paths(points)
        # A change of unit may have moved a point off its source by rounding.
        distances = np.where(paths <= 1e-14 * np.linalg.norm(self.vectors, axis=1), np.nan, paths)
        sizes = np.where(self.kinds == POINT, 1 / (4 * np.pi * distances), self.kinds == PLANE)
        return self.amplitudes * sizes * np.exp(1j * self.slowness * wavenumbers[:, None, None] * paths)

    def write(self, group: storage.Group) -> None:
        """Store the sources in an empty group."""
        for item in fields(self):
            if item.default is MISSING or not np.array_equal(getattr(self, item.name), item.default):
                storage.put(group, **{item.name: getattr(self, item.name)})

    @classmethod
    def read(cls, group: storage.Group) -> Excitation:
        """Read what :meth:`write` stored."""
        names = [item.name for item in fields(cls) if item.default is MISSING or item.name in group]
        return cls(**dict(zip(names, storage.get(group, *names), strict=True)))
