"""The result of an acoustic sweep, and all that can be asked of it."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import (
    Array,
    ConvergenceError,
    History,
    InputError,
    OutputModel,
    ReducedModel,
    Result,
    storage,
)

from ..._points import as_points
from ...mesh import Mesh
from .._errors import warn
from .._physics.sources import as_directions
from .._physics.surface import Surface
from . import derived
from .derived import Resonance
from .error_curve import ErrorCurve
from .fields import Fields
from .grid import within
from .layout import read_result, write_result


@dataclass(frozen=True)
class Statistics:
    """What a sweep cost."""

    seconds: float
    build_seconds: float
    tensor_bytes: int
    """The size of the largest tensor, over all processes."""
    expected_bytes: int
    """The planned peak memory of one process."""
    bands: int
    processes: int


class Sweep:
    """The sound field of a :class:`Scattering` problem at every wavenumber of a band.

    Methods take ``wavenumbers`` in 1/m or ``frequencies`` in hertz: any values in the band, in any order.
    They are the first axis of the result. If the problem had a list of sources, those are a last axis.
    """

    def __init__(
        self,
        fields: Fields,
        result: Result,
        statistics: Statistics,
        sound_speed: float,
        convention: str,
        several: bool,
        boundary: str,
        notes: tuple[str, ...],
        errors: ErrorCurve | None = None,
    ) -> None:
        self._fields, self._several, self._errors = fields, several, errors
        self.result = result
        """The solver's account of all runs together."""
        self.statistics = statistics
        self.sound_speed, self.convention = sound_speed, convention
        self.boundary = boundary
        """The boundary condition, in words."""
        self.warnings = notes
        """What was warned of when the sweep was made."""

    def __repr__(self) -> str:
        return (
            f"Sweep({self.mesh}, wavenumbers {self.wavenumbers[0]:.4g} to {self.wavenumbers[1]:.4g},"
            f" {self.boundary}, {self.result.status.value})"
        )

    @property
    def _surface(self) -> Surface:
        return self._fields.formulation.surface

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
        return low * self.sound_speed / (2 * np.pi), high * self.sound_speed / (2 * np.pi)

    @property
    def soft(self) -> bool:
        """Whether the surface is sound-soft."""
        return self._fields.formulation.soft

    @property
    def converged(self) -> bool:
        """Whether the tolerance was met."""
        return self.result.converged

    @property
    def iterations(self) -> int:
        """The number of steps, over all pieces of the band."""
        return self.result.iterations

    @property
    def solves(self) -> int:
        """The number of systems solved."""
        return self.result.solves

    @property
    def history(self) -> History:
        """The steps."""
        return self.result.history

    @property
    def model(self) -> ReducedModel:
        """The model of the solver's unknowns. :meth:`density` adds each source's phase to them."""
        model = self._fields.model
        return model if self._several else ReducedModel(model.blocks, model.shape[:1])

    def _wavenumbers(self, wavenumbers: ArrayLike | None, frequencies: ArrayLike | None) -> Array:
        return within(self.wavenumbers, self.sound_speed, wavenumbers, frequencies)

    def _shaped(self, values: Array) -> Array:
        """Apply the time convention, and drop the axis of sources if there is just the one."""
        values = values.conj() if self.convention == "+iwt" else values
        return values if self._several else values[..., 0]

    def residual(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the true relative residual of the discrete equation."""
        return self._shaped(self._fields.model.residual(self._wavenumbers(wavenumbers, frequencies)))

    def mesh_error(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Estimate the relative L2 error of the far field, against the same facets cut ever finer.

        In an interior, it is that of what the walls add to the pressure at points all over the room.
        Shape (wavenumbers,): that of the worst source. It cannot see how far the facets lie from a curved
        body. It does see the shift of a resonance that the sweep found. Values near 1 or above only say that
        the answer is wrong.
        """
        grid = self._wavenumbers(wavenumbers, frequencies)
        if self._errors is None:
            raise InputError(
                "an earlier release stored this sweep, with no estimate of the mesh's error; sweep again"
            )
        return self._errors(grid)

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
        return self._shaped(values)

    def _directions(self, directions: ArrayLike) -> tuple[Array, Array]:
        """Return directions as unit vectors, and which of them point into the ground."""
        derived.require_far_field(self._fields)
        units = as_directions(directions)
        return units, (units[:, 2] < -1e-12) & bool(self._surface.ground)

    @property
    def back_directions(self) -> Array:
        """For each source, the direction from the body towards it; NaN for a vibration, and in an interior.

        Shape (sources, 3).
        """
        return derived.back_directions(self._fields)

    def backscatter(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the far field in the direction back to each source."""
        return self._shaped(derived.backscatter(self._fields, self._wavenumbers(wavenumbers, frequencies)))

    def target_strength(
        self,
        wavenumbers: ArrayLike | None = None,
        *,
        frequencies: ArrayLike | None = None,
        directions: ArrayLike | None = None,
    ) -> Array:
        """Return 20 log10(|f| / 1 m), in dB, for unit incident amplitude at the body's center.

        It is monostatic unless ``directions`` are given, which then make the second axis.
        """
        derived.require_incident(self._fields, "target strength")
        grid = self._wavenumbers(wavenumbers, frequencies)
        f = self.backscatter(grid) if directions is None else self.far_field(directions, grid)
        units = None if directions is None else as_directions(directions)
        sizes = derived.references(self._fields, grid, units).reshape(f.shape)
        return np.asarray(20 * np.log10(abs(f) / sizes + 1e-300))

    def cross_section(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the scattering cross-section in m^2: the integral of |f|^2 for unit incident amplitude."""
        return self._shaped(derived.cross_section(self._fields, self._wavenumbers(wavenumbers, frequencies)))

    def _scattered(self, places: Array, wavenumbers: ArrayLike) -> tuple[Array, Array]:
        """Return :meth:`scattered_field`, and in place of its warning a mask of the points with NaN."""
        values, silent = self._fields.pressure(places, self._wavenumbers(wavenumbers, None))
        return self._shaped(values), silent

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
                f"{silent.sum()} of the {len(silent)} points are {self._silence}, and get NaN; see"
                " mesh.contains"
            )
        return values

    @property
    def _silence(self) -> str:
        """Where there is no field."""
        surface = self._surface
        others = ["under the ground"] * bool(surface.ground) + ["outside the room"] * surface.interior
        return ", or ".join(["inside a body or on its surface", *others])

    def incident_field(
        self, points: ArrayLike, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the pressure of the sources without the bodies: (wavenumbers, points). On one it is NaN.

        It includes what a ground reflects.
        """
        places = as_points(points, "points")
        values = self._fields.excitation.incident(places, self._wavenumbers(wavenumbers, frequencies))
        for place in places[np.isnan(values[0]).any(axis=1)][:1].tolist():
            warn(
                f"The point {tuple(place)} m lies on a point source, whose pressure is infinite there, so "
                "the incident and the total pressure are NaN. Move the point, or use the scattered pressure."
            )
        return self._shaped(values)

    def total_field(
        self, points: ArrayLike, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the incident plus the scattered pressure: (wavenumbers, points)."""
        grid = self._wavenumbers(wavenumbers, frequencies)
        return np.asarray(self.scattered_field(points, grid) + self.incident_field(points, grid))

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
        x = self._fields.unknowns(self._wavenumbers(wavenumbers, frequencies))
        return {name: self._shaped(values) for name, values in self._fields.formulation.on_surface(x).items()}

    def far_field_model(self, directions: ArrayLike) -> OutputModel:
        """Return the far field as a small model of the wavenumber, to store or to give to ``to_jax``."""
        units, buried = self._directions(directions)
        if buried.any():
            raise InputError(
                f"the direction {units[buried][0].tolist()} points into the ground; leave it out"
            )
        return self._fields.output_model(units, True, self.model, self.convention == "+iwt")

    def scattered_field_model(self, points: ArrayLike) -> OutputModel:
        """Return the scattered pressure at points as a small model, to store or to give to ``to_jax``."""
        places = as_points(points, "points")
        if (inside := self._surface.locate(places) < 0).any():
            raise InputError(
                f"the point {places[inside][0].tolist()} is {self._silence}; move it into the medium"
            )
        return self._fields.output_model(places, False, self.model, self.convention == "+iwt")

    def resonances(self) -> list[Resonance]:
        """Return the resonances in the band that the sources excite, by rising frequency."""
        undamped = self._surface.interior and bool(self.result.singularities)
        return derived.resonances(self._fields, self.sound_speed, self.convention == "+iwt", undamped)

    def save(self, path: storage.Location) -> None:
        """Write the sweep to an HDF5 file, atomically. It holds the mesh and the model, not the tensor."""
        settings = {"sound_speed": self.sound_speed, "convention": self.convention, "several": self._several}
        settings |= {
            "boundary": self.boundary,
            "warnings": self.warnings,
            "statistics": asdict(self.statistics),
        }
        with storage.write_file(path, "sweep") as file:
            storage.put_text(file, settings=json.dumps(settings))
            write_result(file.create_group("result"), self.result)
            self._fields.write(file)
            if self._errors:
                self._errors.write(file.create_group("mesh_error"))

    @classmethod
    def load(cls, path: storage.Location) -> Sweep:
        """Read a sweep that :meth:`save` wrote."""
        with storage.open_file(path, "sweep") as file:
            settings, result = json.loads(storage.get_text(file, "settings")), read_result(file["result"])
            return cls(
                Fields.read(file, result.model, result.tol),
                result,
                Statistics(**settings["statistics"]),
                settings["sound_speed"],
                settings["convention"],
                settings["several"],
                settings["boundary"],
                tuple(settings["warnings"]),
                ErrorCurve.read(file["mesh_error"]) if "mesh_error" in file else None,
            )


class SweepConvergenceError(ConvergenceError):
    """A sweep missed its tolerance. ``sweep`` holds what it did reach."""

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep.result)
        self.sweep = sweep

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.sweep,)
