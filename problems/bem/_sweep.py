"""The result of an acoustic sweep, and all that can be asked of it."""

from __future__ import annotations

import json
import warnings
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

from ..mesh import Mesh
from ..mesh._spatial import as_points
from ._errors import AcousticsWarning
from ._excitation import PLANE, VIBRATION
from ._fields import Fields
from ._results import read_result, write_result
from ._sources import as_directions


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


@dataclass(frozen=True)
class Resonance:
    """A pole of the response near the band."""

    frequency: float
    """In hertz."""
    quality_factor: float
    wavenumber: complex
    residual: float
    """See :attr:`paramsolve.Poles.residuals`."""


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
    ) -> None:
        self._fields, self._several = fields, several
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
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._fields.surface.mesh

    @property
    def wavenumbers(self) -> tuple[float, float]:
        """The band, in 1/m."""
        return self._fields.pieces[0].span.start, self._fields.pieces[-1].span.stop

    @property
    def frequencies(self) -> tuple[float, float]:
        """The band, in hertz."""
        low, high = self.wavenumbers
        return low * self.sound_speed / (2 * np.pi), high * self.sound_speed / (2 * np.pi)

    @property
    def soft(self) -> bool:
        """Whether the surface is sound-soft."""
        return self._fields.surface.equation.soft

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
        return model if self._several else ReducedModel(model.patches, model.shape[:1])

    def _wavenumbers(self, wavenumbers: ArrayLike | None, frequencies: ArrayLike | None) -> Array:
        if wavenumbers is None and frequencies is None and self.wavenumbers[0] == self.wavenumbers[1]:
            wavenumbers = self.wavenumbers[0]
        if (wavenumbers is None) == (frequencies is None):
            raise InputError("give either wavenumbers, in 1/m, or frequencies, in hertz")
        given = np.atleast_1d(frequencies if wavenumbers is None else wavenumbers)  # type: ignore[arg-type]
        if given.ndim != 1 or given.dtype.kind not in "iuf" or not len(given):
            raise InputError("wavenumbers or frequencies must be one real number or a list of one or more")
        values = given.astype(float) * (2 * np.pi / self.sound_speed if wavenumbers is None else 1)
        low, high = self.wavenumbers
        outside = ~((values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9)))
        if outside.any():
            raise InputError(
                f"{given[outside][0]:.8g} is outside the swept band: wavenumbers {low:.8g} to {high:.8g}, or "
                f"{self.frequencies[0]:.8g} to {self.frequencies[1]:.8g} Hz. Sweep a wider band"
            )
        return np.clip(values, low, high)

    def _shaped(self, values: Array) -> Array:
        """Apply the time convention, and drop the axis of sources if there is just the one."""
        values = values.conj() if self.convention == "+iwt" else values
        return values if self._several else values[..., 0]

    def residual(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the true relative residual of the discrete equation."""
        return self._shaped(self._fields.model.residual(self._wavenumbers(wavenumbers, frequencies)))

    def far_field(
        self,
        directions: ArrayLike,
        wavenumbers: ArrayLike | None = None,
        *,
        frequencies: ArrayLike | None = None,
    ) -> Array:
        """Return f in the far pressure f exp(i kappa r) / r: (wavenumbers, directions)."""
        return self._shaped(
            self._fields.evaluate(
                as_directions(directions), True, self._wavenumbers(wavenumbers, frequencies)
            )
        )

    @property
    def back_directions(self) -> Array:
        """For each source, the direction from the body towards it; NaN for a vibration.

        Shape (sources, 3).
        """
        sources = self._fields.excitation
        vectors = np.where(
            (sources.kinds == PLANE)[:, None], -sources.vectors, sources.vectors - self.mesh.center
        )
        sizes = np.linalg.norm(vectors, axis=1, keepdims=True)
        return np.asarray(
            vectors / np.where((sizes == 0) | (sources.kinds == VIBRATION)[:, None], np.nan, sizes)
        )

    def _incident_sizes(self, what: str) -> Array:
        """Return the incident amplitude of each source at the body's center."""
        if np.isnan(self.back_directions).any():
            raise InputError(f"{what} needs an incident wave from outside; for other sources use far_field")
        return np.asarray(abs(self._fields.excitation.incident(self.mesh.center[None], np.ones(1))[0, 0]))

    def backscatter(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the far field in the direction back to each source."""
        self._incident_sizes("backscatter")
        values = self._fields.evaluate(
            self.back_directions, True, self._wavenumbers(wavenumbers, frequencies)
        )
        return self._shaped(np.einsum("kpp->kp", values).copy())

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
        sizes = self._incident_sizes("target strength")
        f = (
            self.backscatter(wavenumbers, frequencies=frequencies)
            if directions is None
            else self.far_field(directions, wavenumbers, frequencies=frequencies)
        )
        return np.asarray(20 * np.log10(abs(f) / sizes + 1e-300))

    def cross_section(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the scattering cross-section in m^2: the integral of |f|^2 for unit incident amplitude."""
        sizes, values = self._incident_sizes("a cross-section"), self._wavenumbers(wavenumbers, frequencies)
        reach = values.max() * np.linalg.norm(self.mesh.vertices - self.mesh.center, axis=1).max()
        # f has spherical harmonics up to about this degree, and the rule is exact for their squares.
        degree = int(reach + 2.5 * np.cbrt(reach)) + 3
        heights, weights = np.polynomial.legendre.leggauss(degree + 1)
        z, angle = np.meshgrid(heights, 2 * np.pi * np.arange(2 * degree + 1) / (2 * degree + 1))
        directions = np.stack(
            [np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z], axis=2
        )
        f = self._fields.evaluate(directions.reshape(-1, 3), True, values)
        return self._shaped(
            np.einsum("kdp,d->kp", abs(f) ** 2, np.tile(weights, len(z))) * 2 * np.pi / len(z) / sizes**2
        )

    def _pressure(self, points: ArrayLike, wavenumbers: Array, total: bool) -> Array:
        places = as_points(points, "points")
        inside = self.mesh.contains(places)
        values = np.full(
            (len(wavenumbers), len(places), len(self._fields.excitation.kinds)), complex(np.nan, np.nan)
        )
        if inside.any():
            text = (
                f"{inside.sum()} of the {len(places)} points are inside a body or on its surface, and get"
                " NaN; see mesh.contains"
            )
            warnings.warn(text, AcousticsWarning, stacklevel=3)
        if not inside.all():
            values[:, ~inside] = self._fields.evaluate(places[~inside], False, wavenumbers)
        return self._shaped(
            values + self._fields.excitation.incident(places, wavenumbers) if total else values
        )

    def scattered_field(
        self, points: ArrayLike, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the scattered or radiated pressure: (wavenumbers, points). Points inside a body get NaN."""
        return self._pressure(points, self._wavenumbers(wavenumbers, frequencies), False)

    def incident_field(
        self, points: ArrayLike, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the pressure of the sources without the bodies: (wavenumbers, points)."""
        return self._shaped(
            self._fields.excitation.incident(
                as_points(points, "points"), self._wavenumbers(wavenumbers, frequencies)
            )
        )

    def total_field(
        self, points: ArrayLike, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the incident plus the scattered pressure: (wavenumbers, points)."""
        return self._pressure(points, self._wavenumbers(wavenumbers, frequencies), True)

    def density(self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None) -> Array:
        """Return the integral equation's unknown at the vertices: the pressure, or if soft the density."""
        return self._shaped(self._fields.unknowns(self._wavenumbers(wavenumbers, frequencies)))

    def surface_pressure(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the total pressure at the vertices: (wavenumbers, vertices). On a soft body it is zero."""
        values = self.density(wavenumbers, frequencies=frequencies)
        return np.zeros_like(values) if self.soft else values

    def far_field_model(self, directions: ArrayLike) -> OutputModel:
        """Return the far field as a small model of the wavenumber, to store or to give to ``to_jax``."""
        return self._fields.output_model(
            as_directions(directions), True, self.model, self.convention == "+iwt"
        )

    def scattered_field_model(self, points: ArrayLike) -> OutputModel:
        """Return the scattered pressure at points as a small model, to store or to give to ``to_jax``."""
        places = as_points(points, "points")
        if (inside := self.mesh.contains(places)).any():
            raise InputError(
                f"the point {places[inside][0].tolist()} is inside a body or on its surface; move it outside"
            )
        return self._fields.output_model(places, False, self.model, self.convention == "+iwt")

    def resonances(self) -> list[Resonance]:
        """Return the resonances in the band that the sources excite, by rising frequency."""
        poles, (low, high) = self._fields.model.poles(), self.wavenumbers
        return [
            Resonance(
                pole.real * self.sound_speed / (2 * np.pi),
                pole.real / (2 * max(abs(pole.imag), 1e-300)),
                pole.conjugate() if self.convention == "+iwt" else pole,
                residual,
            )
            for pole, residual in zip(poles.tolist(), poles.residuals.tolist(), strict=True)
            if low <= pole.real <= high
        ]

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
            )


class SweepConvergenceError(ConvergenceError):
    """A sweep missed its tolerance. ``sweep`` holds what it did reach."""

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep.result)
        self.sweep = sweep

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.sweep,)
