"""The sources of a job as arrays, in the exp(-i omega t) convention."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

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
    """In metres."""
    velocities: Array
    """Density times sound speed times velocity, in the flux's functions: shape (vibrations, functions)."""

    @classmethod
    def build(cls, scene: Scene, to_flux: Callable[[Array], Array], functions: int) -> Excitation:
        """Convert the sources. ``to_flux`` takes values at the corners to the flux's ``functions``."""
        vertices, rows, velocities = scene.mesh.vertices, [], []
        for source in scene.sources:
            if isinstance(source, PlaneWave):
                rows.append((PLANE, source.direction, source.amplitude, (vertices @ source.direction).min()))
            elif isinstance(source, PointSource):
                rows.append(
                    (
                        POINT,
                        source.position,
                        source.amplitude,
                        np.linalg.norm(vertices - source.position, axis=1).min(),
                    )
                )
            elif isinstance(source, NormalVelocity):
                rows.append((VIBRATION, (0.0, 0.0, 0.0), 1.0, 0.0))
                velocities.append(scene.density * scene.sound_speed * to_flux(source.at_corners(scene.mesh)))
        kinds, vectors, amplitudes, delays = (np.array(column) for column in zip(*rows, strict=True))
        flux = np.array(velocities, dtype=complex).reshape(len(velocities), functions)
        amplitudes, conjugate = amplitudes.astype(complex), scene.convention == "+iwt"
        return cls(
            kinds,
            vectors,
            amplitudes.conj() if conjugate else amplitudes,
            delays,
            flux.conj() if conjugate else flux,
        )

    def part(self, columns: slice | Array) -> Excitation:
        """Return some of the sources."""
        vibrations = (np.cumsum(self.kinds == VIBRATION) - 1)[columns][self.kinds[columns] == VIBRATION]
        return Excitation(
            self.kinds[columns],
            self.vectors[columns],
            self.amplitudes[columns],
            self.delays[columns],
            self.velocities[vibrations],
        )

    def tested(self, unit: UnitMesh, test: Trace, kappa: Array, tol: float) -> Array:
        """Return a trace of each incident wave: shape (len(kappa), functions, p). A vibration gives 0."""
        out = np.zeros((len(kappa), len(self.kinds), test.space.size), dtype=complex)
        for kind in (PLANE, POINT):
            own = self.kinds == kind
            if not own.any():
                continue
            vectors, delays, amplitudes = self.vectors[own], self.delays[own], self.amplitudes[own]
            if kind == PLANE:
                targets, delays, size = -vectors, delays - vectors @ unit.center, 4 * np.pi * amplitudes
            else:
                targets, size = unit.scaled(vectors), amplitudes / unit.length
            waves = Potentials(kappa, targets, delays / unit.length, kind == PLANE, tol, kappa.max())
            out[:, own] = size[:, None] * waves.matrix(test)
        return out.transpose(0, 2, 1)

    def incident(self, points: Array, wavenumbers: Array) -> Array:
        """Return the incident pressure: shape (len(wavenumbers), len(points), p). On a source it is NaN."""
        distances = np.linalg.norm(points[:, None] - self.vectors, axis=2)
        paths = np.where(self.kinds == POINT, distances, points @ self.vectors.T)
        # A change of unit may have moved a point off its source by rounding.
        distances[distances <= 1e-14 * np.linalg.norm(self.vectors, axis=1)] = np.nan
        sizes = np.where(self.kinds == POINT, 1 / (4 * np.pi * distances), self.kinds == PLANE)
        return np.asarray(self.amplitudes * sizes * np.exp(1j * wavenumbers[:, None, None] * paths))

    def write(self, group: storage.Group) -> None:
        """Store the sources in an empty group."""
        storage.put(group, **vars(self))

    @classmethod
    def read(cls, group: storage.Group) -> Excitation:
        """Read what :meth:`write` stored."""
        return cls(*storage.get(group, *(item.name for item in fields(cls))))
