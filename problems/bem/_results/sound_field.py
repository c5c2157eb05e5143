"""The pressure of a sweep as its caller sees it: by source, and in the caller's time convention."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError, OutputModel, ReducedModel

from ..._points import as_points
from ...mesh import Mesh
from .._assembly.excitation import POINT
from .._errors import warn
from .._physics.media import as_wavenumbers, spoken
from .._physics.sources import as_directions
from .._physics.surface import Surface
from . import derived
from .fields import Fields
from .setup import Setup


class SoundField:
    """The part of :class:`Sweep` that gives the pressure far away, at points and on the surface."""

    _fields: Fields
    _several: bool
    sound_speed: float
    convention: str

    @property
    def _surface(self) -> Surface:
        return self._fields.formulation.surface

    @property
    def setup(self) -> Setup:
        """The surroundings and the sources."""
        sources = self._fields.excitation
        positions = sources.vectors[sources.kinds == POINT]
        return Setup(self._surface, self._fields.superposition, sources.vibrating, positions)

    @property
    def mesh(self) -> Mesh:
        """The mesh, with its images in any symmetry planes, and without triangles that touch no medium.

        If ``accuracy`` refined it, this is the finest. Its first vertices are those given.
        """
        return self._surface.shown

    @property
    def wavenumbers(self) -> tuple[float, float]:
        """The band, in 1/m."""
        return self._fields.band

    @property
    def frequencies(self) -> tuple[float, float]:
        """The band, in hertz."""
        low, high = self.wavenumbers
        return self._hertz(low), self._hertz(high)

    @property
    def model(self) -> ReducedModel:
        """The model of the solver's unknowns. :meth:`density` adds each source's phase to them.

        A :class:`Drive` has a column for each of its regions and shapes, as a velocity without a spectrum.
        """
        model = self._fields.model
        return model if self._several or model.shape[1] > 1 else ReducedModel(model.blocks, model.shape[:1])

    def _wavenumbers(self, wavenumbers: ArrayLike | None, frequencies: ArrayLike | None) -> Array:
        """Return wavenumbers or frequencies as wavenumbers in a band. A band of one point needs neither."""
        low, high = self.wavenumbers
        if wavenumbers is None and frequencies is None and low == high:
            wavenumbers = low
        values = as_wavenumbers(wavenumbers, frequencies, self.sound_speed)
        outside = ~((values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9)))
        if outside.any():
            given = np.atleast_1d(frequencies if wavenumbers is None else wavenumbers)  # type: ignore[arg-type]
            band = spoken(self.sound_speed, low, high, digits=8)
            raise InputError(f"{given[outside][0]:.8g} is outside the swept band, {band}. Sweep a wider band")
        return np.clip(values, low, high)

    def _hertz(self, wavenumbers: Any) -> Any:
        return wavenumbers * self.sound_speed / (2 * np.pi)

    def _shaped(self, values: Array) -> Array:
        """Apply the time convention, and drop the axis of sources if there is just the one."""
        values = values.conj() if self.convention == "+iwt" else values
        return values if self._several else values[..., 0]

    def _mixed(self, columns: Array, wavenumbers: Array) -> Array:
        """Do the same to values of the columns that were solved for: (wavenumbers, any, columns)."""
        return self._shaped(self._fields.superposition(columns, wavenumbers))

    def residual(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the true relative residual of the discrete equation; for a drive, that of its worst part."""
        residuals = self._fields.model.residual(self._wavenumbers(wavenumbers, frequencies))
        return self._shaped(np.maximum.reduceat(residuals, self._fields.superposition.firsts, axis=1))

    def far_field(
        self,
        directions: ArrayLike,
        wavenumbers: ArrayLike | None = None,
        *,
        frequencies: ArrayLike | None = None,
    ) -> Array:
        """Return f in the far pressure f exp(i kappa r) / r: (wavenumbers, directions).

        Directions into a ground get NaN.
        """
        (units, buried), grid = self._directions(directions), self._wavenumbers(wavenumbers, frequencies)
        values = self._fields.evaluate(units, True, grid)
        if buried.any():
            values[:, buried] = complex(np.nan, np.nan)
            warn(f"{buried.sum()} of the {len(buried)} directions point into the ground, and get NaN")
        return self._mixed(values, grid)

    def _directions(self, directions: ArrayLike) -> tuple[Array, Array]:
        """Return directions as unit vectors, and which of them point into the ground."""
        derived.require_far_field(self._fields)
        units = as_directions(directions)
        return units, (units[:, 2] < -1e-12) & bool(self._surface.ground)

    def _above_ground(self, directions: ArrayLike) -> Array:
        units, buried = self._directions(directions)
        if buried.any():
            raise InputError(
                f"the direction {units[buried][0].tolist()} points into the ground; give it a z of 0 or more"
            )
        return units

    def _scattered(self, places: Array, wavenumbers: ArrayLike) -> tuple[Array, Array]:
        """Return :meth:`scattered_field`, and in place of its warning a mask of the points with NaN."""
        values, silent = self._fields.pressure(places, grid := self._wavenumbers(wavenumbers, None))
        return self._mixed(values, grid), silent

    def scattered_field(
        self, points: ArrayLike, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the scattered or radiated pressure: (wavenumbers, points). Points in no medium get NaN.

        It is the total less the incident pressure, also inside a penetrable body.
        """
        grid = self._wavenumbers(wavenumbers, frequencies)
        values, silent = self._scattered(as_points(points, "points"), grid)
        if silent.any():
            warn(
                f"{silent.sum()} of the {len(silent)} points are {self.setup.without_sound}, and get NaN; see"
                " mesh.contains"
            )
        return values

    def _in_medium(self, points: ArrayLike) -> Array:
        return self._located(points)[0]

    def _located(self, points: ArrayLike) -> tuple[Array, Array]:
        """Return some points and the medium of each, or refuse one that is in none."""
        media = self._surface.locate(places := as_points(points, "points"))
        if (media < 0).any():
            raise InputError(
                f"the point {places[media < 0][0].tolist()} is {self.setup.without_sound}; move it into the "
                "medium"
            )
        return places, media

    def incident_field(
        self, points: ArrayLike, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the pressure of the sources without the bodies: (wavenumbers, points). On one it is NaN.

        It includes what a ground reflects.
        """
        places, grid = as_points(points, "points"), self._wavenumbers(wavenumbers, frequencies)
        values = self._fields.excitation.incident(places, grid)
        for place in places[np.isnan(values[0]).any(axis=1)][:1].tolist():
            warn(
                f"The point {tuple(place)} m lies on a point source, whose pressure is infinite there, so "
                "the incident and the total pressure are NaN. Move the point, or use the scattered pressure."
            )
        return self._mixed(values, grid)

    def total_field(
        self, points: ArrayLike, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the incident plus the scattered pressure: (wavenumbers, points)."""
        grid = self._wavenumbers(wavenumbers, frequencies)
        return self.scattered_field(points, grid) + self.incident_field(points, grid)

    def density(self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None) -> Array:
        """Return the integral equation's unknown at the vertices: the pressure, or if soft the density.

        On a sheet it is the pressure on the side of the normal, less that on the other.
        """
        found = self._on_surface(wavenumbers, frequencies)
        return found.get("density", found["pressure"])

    def surface_pressure(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the total pressure at the vertices: (wavenumbers, vertices). On a soft body it is zero.

        A sheet has two, and gets NaN; see :meth:`density`.
        """
        return self._on_surface(wavenumbers, frequencies)["pressure"]

    def _on_surface(
        self, wavenumbers: ArrayLike | None, frequencies: ArrayLike | None = None
    ) -> dict[str, Array]:
        """Return the pressure at the vertices, and what else the equation has there, by name."""
        grid = self._wavenumbers(wavenumbers, frequencies)
        x = self._fields.superposition(self._fields.unknowns(grid), grid)
        return {name: self._shaped(values) for name, values in self._fields.formulation.on_surface(x).items()}

    def far_field_model(self, directions: ArrayLike) -> OutputModel:
        """Return the far field as a small model of the wavenumber, to store or to give to ``to_jax``."""
        return self._output_model(self._above_ground(directions), None)

    def scattered_field_model(self, points: ArrayLike) -> OutputModel:
        """Return the scattered pressure at points as a small model, to store or to give to ``to_jax``."""
        return self._output_model(*self._located(points))

    def _output_model(self, targets: Array, media: Array | None) -> OutputModel:
        if not self._fields.superposition.plain:
            raise InputError(
                "a small model holds no spectra, and no drive of several parts or of another quantity; sweep"
                " a list of NormalVelocity, and weigh the model's columns"
            )
        return self._fields.output_model(targets, media, self.model, self.convention == "+iwt")


def fields_of(field: SoundField) -> Fields:
    """Return the solution on the surface that a sweep holds."""
    return field._fields
