"""All that sounds or scatters, checked: a mesh, its sources, its boundary conditions and the media."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

import paramsolve
from paramsolve import Array, InputError

from ...mesh import Mesh
from ...mesh._nested import Nested
from . import limits
from .arrangement import Arrangement, unsupported
from .boundaries import Boundary, Walls
from .description import describe
from .drives import Columns, Source
from .sources import FittedVelocity, NormalVelocity, PlaneWave, PointSource, refined
from .superposition import Channel, Superposition
from .surface import GROUND, VOID

Band = tuple[float, float]
_TIGHTEST, _LOOSEST = 1e-9, 0.1
_NEARLY_ZERO = 1e-12
_FOLLOWED = 0.05


def span_of(low: float, high: float) -> paramsolve.Range:
    """Return a band as the solver takes it. It may be one point."""
    return paramsolve.Points([low]) if low == high else paramsolve.Interval(low, high)


class Scene:
    """The arguments of :class:`Scattering`.

    ``mesh`` is the caller's, ``given``, with its normals towards the medium. ``walls`` is on its triangles,
    and ``surface`` is the whole that comes of it. On that, ``has_flux`` marks the triangles with an impedance
    or a velocity. ``sources`` are the columns that are solved for, and ``superposition`` makes the caller's
    of them.
    """

    differentiated = False
    """Whether the pressure and its normal derivative are wanted on all walls."""

    def __init__(
        self,
        mesh: Mesh,
        source: Source | Sequence[Source],
        boundary: Boundary,
        arrangement: Arrangement,
        convention: str,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a Mesh, such as Mesh.read(path); got {type(mesh).__name__}")
        self.several = isinstance(source, Sequence)
        self._listed: tuple[Source, ...] = tuple(source) if isinstance(source, Sequence) else (source,)
        if not self._listed or not all(isinstance(item, Source) for item in self._listed):
            raise InputError(
                "source must be a PlaneWave, a PointSource, a NormalVelocity, a Drive, or a list of one or"
                " more"
            )
        if convention not in ("-iwt", "+iwt"):
            raise InputError(f"convention must be '-iwt' or '+iwt', got {convention!r}")
        self.given, self.convention = mesh, convention
        self.boundary, self._arrangement = boundary, arrangement
        self.sound_speed = float(arrangement.fluid.sound_speed)
        self.density = float(arrangement.fluid.density)
        self._set_up(arrangement.snap(mesh))
        self._columns = columns = Columns(self.mesh, arrangement.symmetry, convention)
        for index, item in enumerate(self._listed):
            columns.add(index, item)
        self.sources, self.idle = tuple(columns.steady), columns.idle
        self.superposition = Superposition(tuple(columns.channels), self.sound_speed, convention)
        self._mark_flux()
        self._check_sources()

    def _set_up(self, mesh: Mesh) -> None:
        self.walls = Walls.resolve(mesh, self.boundary, self.density * self.sound_speed, self.convention)
        self.mesh, self.surface = self._arrangement.resolve(mesh, self.walls)
        self.zones = self.walls.zones[self.surface.origins]

    def _mark_flux(self) -> None:
        self.has_flux = self.zones >= 0
        for item in self.sources:
            if isinstance(item, NormalVelocity):
                self.has_flux = self.has_flux | self.at_corners(item).any(axis=1)

    def on(self, nested: Nested) -> Scene:
        """Return this scene on a mesh that was cut from its own."""
        scene = copy(self)
        scene.sources = tuple(
            refined(item, nested) if isinstance(item, NormalVelocity) else item for item in self.sources
        )
        scene._set_up(nested.mesh)
        scene._mark_flux()
        scene.surface.mesh.diameter = self.surface.mesh.diameter
        return scene

    def changed(self, vertices: Array, boundary: Boundary) -> Scene:
        """Return this scene with other vertices and another boundary condition, to be differentiated."""
        mesh, sources = self.given.moved(vertices), self._listed if self.several else self._listed[0]
        if (left := self.held & (self._arrangement.snapped(mesh) != self.mesh.vertices)).any():
            vertex, axis = np.argwhere(left)[0]
            raise InputError(
                f"vertex {vertex} has left the mirror plane or the ground at {'xyz'[axis]} ="
                f" {self.mesh.vertices[vertex, axis]:.6g}; move it only along that plane"
            )
        scene = Scene(mesh, sources, boundary, self._arrangement, self.convention)
        scene.differentiated = True
        return scene

    @property
    def held(self) -> Array:
        """Which coordinates of the vertices lie in a mirror plane or in the ground."""
        return self.mesh.vertices == [self._arrangement.planes.get(axis, np.nan) for axis in range(3)]

    def reciprocal(self, waves: Sequence[PlaneWave | PointSource]) -> Scene:
        """Return this scene under other waves, with only the even and odd parts that its sources have."""
        scene = copy(self)
        scene.several, scene.parities, scene.sources = True, self.parities, tuple(waves)
        scene.superposition = replace(self.superposition, channels=tuple(map(Channel, range(len(waves)))))
        scene._check_sources()
        return scene

    def at_corners(self, vibration: NormalVelocity) -> Array:
        """Return a velocity at the corners of the whole surface. Under the ground it is as that reflects."""
        values = vibration.at_corners(self.mesh).ravel()[self.surface.corners]
        if not values.any():
            raise InputError(
                "the velocity is only on triangles that touch no medium, such as those that stand on the"
                " ground, so nothing radiates"
            )
        return values * np.where(self.surface.buried, self.surface.ground, 1)[:, None]

    @property
    def positions(self) -> Array:
        """Those of the point sources."""
        return np.reshape([item.position for item in self.sources if isinstance(item, PointSource)], (-1, 3))

    @property
    def _directions(self) -> Array:
        return np.reshape([item.direction for item in self.sources if isinstance(item, PlaneWave)], (-1, 3))

    def _check_sources(self) -> None:
        surface, mesh = self.surface, self.surface.mesh
        if (self.has_flux & (surface.back == VOID)).any():
            raise InputError("a soft surface cannot be given a velocity; use boundary='hard' or an Impedance")
        if (moving := self.has_flux & (surface.back >= 0)).any():
            what = "a velocity on a sheet or on a penetrable body"
            raise unsupported(mesh, moving, what, "name the regions of the walls that vibrate")
        if (surface.back == GROUND).all() and not self.has_flux.any():
            raise InputError(
                "the whole mesh lies in the ground and is as hard, so it scatters nothing; give it a"
                " velocity or an impedance"
            )
        positions, rises = self.positions, self._directions[:, 2]
        if len(positions) and (outside := surface.locate(positions) != 0).any():
            where = tuple(positions[outside][0].tolist())
            fault = (
                "under the ground; raise it"
                if surface.ground and where[2] < surface.level
                else "outside the room, inside a body or on a surface; move it into the room"
                if surface.interior
                else "inside the body or on its surface; move it outside"
            )
            raise InputError(f"the point source at {where} m is {fault}, and check its unit")
        if surface.interior and len(rises):
            raise InputError(
                "a plane wave in an interior is not supported; give a point source or a velocity"
            )
        if surface.ground and (rises > _NEARLY_ZERO).any():
            raise InputError(
                "a plane wave that travels upward would come from under the ground; give it a direction"
                " with z of 0 or less, and the ground adds its reflection"
            )
        heights = (positions[:, 2] - surface.level) / mesh.diameter
        if surface.ground < 0 and (abs(np.append(heights, rises)) <= _NEARLY_ZERO).any():
            raise InputError(
                "a soft ground cancels a point source on it, and a plane wave along it; raise the source, or"
                " tilt the wave"
            )
        if surface.sheets.all():
            planes = np.column_stack([mesh.normals, -np.vecdot(mesh.normals, mesh.centroids)])
            places = [
                np.pad(self._directions, [(0, 0), (0, 1)]),
                np.pad(positions, [(0, 0), (0, 1)], constant_values=1) / mesh.diameter,
            ]
            if (
                abs(np.linalg.qr(planes, mode="r") @ np.vstack(places).T).max()
                <= _NEARLY_ZERO * len(planes) ** 0.5
            ):
                raise InputError(
                    "the sound runs along the sheets, which then scatter nothing; give a source or a"
                    " direction out of their plane"
                )

    @cached_property
    def parities(self) -> Array:
        """The sign of each image in each of the even and odd parts that the sources have: (parts, images)."""
        surface = self.surface
        offsets = np.vstack([self._directions, self.positions / surface.mesh.diameter])
        choices = [[1, -1] if (abs(offsets[:, axis]) > _NEARLY_ZERO).any() else [1] for axis in surface.axes]
        if surface.ground:
            choices[-1] = [surface.ground]
        mirrored = surface.reflections[:, list(surface.axes)] < 0
        return np.array([np.where(mirrored, signs, 1.0).prod(axis=1) for signs in product(*choices)])

    @property
    def ratios(self) -> Array:
        """For each triangle of ``mesh``, the largest wavenumber beside it over the job's, or 0."""
        surface, found = self.surface, np.zeros(len(self.mesh.triangles))
        ratios = np.array([abs(medium.slowness) for medium in surface.media])
        found[surface.origins] = np.maximum(
            ratios[surface.front], ratios[surface.back.clip(0)] * (surface.back > 0)
        )
        return found

    def undamped(self, band: Band) -> bool:
        """Return whether no sound in a band can leave, or be absorbed."""
        if not self.surface.interior or any(medium.loss for medium in self.surface.media):
            return False
        beta = self.admittances(np.linspace(*band, 33))
        return bool((beta.real <= 1e-12 * abs(beta)).all())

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
        span = paramsolve.Points([low]) if single else span_of(low, high)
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
        self.superposition.check(band)
        limits.check_surface(self.surface, band)
        limits.check_loss(self.surface, self.positions, band[1], tol)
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
        facts = describe(self.mesh, self.surface, self.walls, self._listed, band, self.sound_speed)
        if len(self.mesh.triangles) > (given := len(self.given.triangles)):
            facts += (("Narrow", f"cut from {given:,} triangles, so that each part has inner vertices"),)
        return (*facts, *(("Drive", text) for text in self._columns.facts))

    def unfollowed(self, highest: float) -> tuple[str, ...]:
        """Return a warning if the mesh is too coarse for the vibration of a structure."""
        fitted = [item for item in self.sources if isinstance(item, FittedVelocity)]
        if (
            misfit := max((item.misfits(self.mesh, highest).sum() for item in fitted), default=0)
        ) <= _FOLLOWED:
            return ()
        return (
            f"The mesh misses about {min(misfit, 1):.0%} of the vibration's shape, which mesh_error does not"
            " count. Let the sweep refine it: with accuracy=0.05, or without --no-remesh.",
        )

    def warnings(self, highest: float) -> tuple[str, ...]:
        """Return what is doubtful about the mesh's shape and unit, the tables and the drives."""
        faults = [
            f"The mesh {fault}; remesh it to edges of {self.mesh.suggested_edge():.3g} m."
            for fault in self.mesh.faults()
        ]
        doubts = dict.fromkeys([*(table.doubt for table in self.walls.tables), *self._columns.doubts])
        return tuple(filter(None, [*faults, limits.unit_hint(self.surface.shown, highest), *doubts]))
