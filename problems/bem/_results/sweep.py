"""The result of an acoustic sweep, and all that can be asked of it."""

from __future__ import annotations

import json
from copy import copy
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, ConvergenceError, History, InputError, Result, storage

from .._errors import warn
from .._physics.sources import as_directions
from . import derived, heads, polars, radiation, waveform
from .derived import Resonance
from .error_curve import ErrorCurve
from .fields import Fields
from .layout import read_result, write_result
from .polars import Polars
from .radiation import Radiation
from .sound_field import SoundField
from .waveform import Waveform

# The density of air, and the sound speeds at which a medium is taken for it.
_AIR, _AIR_SPEEDS = 1.204, (320.0, 360.0)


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


class Sweep(SoundField):
    """The sound field of a :class:`Scattering` problem at every wavenumber of a band.

    Methods take ``wavenumbers`` in 1/m or ``frequencies`` in hertz: any values in the band, in any order.
    They are the first axis of the result. If the problem had a list of sources, those are a last axis.
    All amplitudes are peak values.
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
        density: float | None = None,
    ) -> None:
        self._fields, self._several, self._errors, self._density = fields, several, errors, density
        self._last_radiation: Radiation | None = None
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

    def filtered(self, spectra: Any) -> Sweep:
        """Return the sweep with its vibrations multiplied by spectra, such as those of a crossover.

        Args:
            spectra: One spectrum, or a mapping from regions of a :class:`Drive` to theirs. A spectrum is a
                number, a function of hertz in the sweep's time convention, or the path of an FRD file or a
                table. Regions that are not listed stay as they are.
        """
        fields, other = self._fields, copy(self)
        superposition = fields.superposition.filtered(spectra, fields.excitation.vibrating)
        other._fields, other._last_radiation = replace(fields, superposition=superposition), None
        return other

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
                "this sweep has no estimate of the mesh's error, as an earlier release stored it or it is "
                "that of a given model; sweep again"
            )
        return self._errors(grid)

    @property
    def worst_mesh_error(self) -> tuple[float, float] | None:
        """The wavenumber at which :meth:`mesh_error` is largest, and its size there. None without one."""
        return self._errors.worst if self._errors else None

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
        grid = self._wavenumbers(wavenumbers, frequencies)
        derived.require_incident(self._fields, "backscatter")
        return self._shaped(self._fields.evaluate(self.back_directions, True, grid, paired=True)[:, 0])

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
        ways = self.back_directions[None] if directions is None else as_directions(directions)[:, None]
        sizes = derived.direct_amplitudes(self._fields, grid) * derived.decays(self._fields, grid, ways)
        return radiation.decibels(abs(f) / sizes.reshape(f.shape))

    def cross_section(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the scattering cross-section in m^2: the integral of |f|^2 for unit incident amplitude."""
        fields, grid = self._fields, self._wavenumbers(wavenumbers, frequencies)
        derived.require_incident(fields, "a cross-section")
        amplitudes = derived.direct_amplitudes(fields, grid)[:, 0]
        return self._shaped(derived.over_sphere(fields, grid) / amplitudes**2)

    def sound_pressure_level(
        self, points: ArrayLike, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the level of the total RMS pressure, in dB re 20 uPa: (wavenumbers, points)."""
        return radiation.level(self.total_field(points, wavenumbers, frequencies=frequencies))

    def _radiation(self, wavenumbers: ArrayLike | None, frequencies: ArrayLike | None) -> Radiation:
        """Return the powers. They are kept, since several outputs on one grid need them."""
        grid, last = self._wavenumbers(wavenumbers, frequencies), self._last_radiation
        if last is None or not np.array_equal(last.wavenumbers, grid):
            last = self._last_radiation = Radiation(self._fields, grid)
        return last

    def sound_power(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the time-averaged power that a vibration radiates, in watts.

        It is that of the whole body with its mirror images, above any ground, and without what its own
        linings absorb. In a room it is all that the vibration puts in.
        """
        power, density = self._radiation(wavenumbers, frequencies).power, self._density
        if density is None:
            density = _AIR if _AIR_SPEEDS[0] <= self.sound_speed <= _AIR_SPEEDS[1] else np.nan
            outcome = f"is for air of {_AIR} kg/m^3" if density == _AIR else "is NaN"
            warn(f"An earlier release stored this sweep without its density, so the power {outcome}.")
        return self._shaped(power / (2 * density * self.sound_speed))

    def radiation_impedance(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the integral of p conj(v) over that of |v|^2, in units of density times sound speed.

        v is the normal velocity of a vibration. Times density, sound speed and area, it is the mechanical
        impedance of a piston in N s/m. A mass has a negative imaginary part for exp(-iwt).
        """
        return self._shaped(self._radiation(wavenumbers, frequencies).impedance)

    def radiation_efficiency(
        self, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return :meth:`sound_power` over that of a plane wave: rho c / 2 times the integral of |v|^2."""
        return self._shaped(self._radiation(wavenumbers, frequencies).efficiency)

    @property
    def axis(self) -> Array:
        """The direction in which the vibrations fire, as a unit vector.

        It is that of a drive's ``along``, or else the mean normal of what moves. Where that faces all ways,
        it is the direction of its push, or +z. It never points into a ground.
        """
        return radiation.axis(self._fields)

    def _axis(self, given: ArrayLike | None) -> Array:
        if len(units := self._above_ground(self.axis if given is None else given)) != 1:
            raise InputError("the axis is one direction, of three numbers")
        return units[0]

    def directivity_index(
        self,
        wavenumbers: ArrayLike | None = None,
        *,
        frequencies: ArrayLike | None = None,
        axis: ArrayLike | None = None,
    ) -> Array:
        """Return the far intensity along :attr:`axis`, or another, over its mean on a whole sphere, in dB.

        So a small source on a rigid ground has 3 dB.
        """
        return self._shaped(self._radiation(wavenumbers, frequencies).directivity_index(self._axis(axis)))

    def polars(
        self,
        wavenumbers: ArrayLike | None = None,
        *,
        frequencies: ArrayLike | None = None,
        axis: ArrayLike | None = None,
        up: ArrayLike | None = None,
        step: float = 5.0,
    ) -> Polars:
        """Return the far field every ``step`` degrees around :attr:`axis`, or another, in two planes.

        The vertical plane holds ``up``. By default that is +z, or +y if the axis is upright.
        """
        grid = self._wavenumbers(wavenumbers, frequencies)
        way = self._axis(axis)
        degrees = polars.angles(step)
        side, top = polars.frame(way, up)
        planes = self._shaped(polars.circles(self._fields, grid, degrees, way, side, top))
        return Polars(self._hertz(grid), degrees, planes[:, 0], planes[:, 1], way, side, top, self.convention)

    @property
    def ears(self) -> Array:
        """Where the left and the right ear of a head are: shape (2, 3). It raises for any other sweep."""
        return heads.two_ears(self._fields)

    def hrtf(
        self, points: ArrayLike, wavenumbers: ArrayLike | None = None, *, frequencies: ArrayLike | None = None
    ) -> Array:
        """Return the pressure on an ear from a source at each point, over that at the origin with no head.

        By reciprocity, the ear is what vibrates; see :func:`find_ears`. Shape (wavenumbers, points).
        """
        grid = self._wavenumbers(wavenumbers, frequencies)
        return self._shaped(heads.transfer(self._fields, self._in_medium(points), grid))

    def time_response(
        self, points: ArrayLike, signal: ArrayLike | None = None, *, rate: int | None = None
    ) -> Waveform:
        """Return the total pressure in time at points, if the source's amplitude follows a signal.

        Args:
            signal: Samples from time 0, which multiply the source. By default it is one sample of 1, and
                the result is the impulse response. It is convolved without wrapping around.
            rate: Samples a second. A signal needs it. By default 48,000, or more if the band needs that.
        """
        places = self._in_medium(points)
        if signal is not None and rate is None:
            raise InputError("a signal needs its rate, in samples a second")
        samples = None if signal is None else waveform.as_signal(signal)
        if self.result.singularities:
            raise InputError(
                "an undamped resonance rings for ever, so there is no response in time; add a loss or a"
                " lining"
            )

        def transfer(hertz: Array) -> Array:
            values = self.total_field(places, frequencies=hertz)
            if np.isnan(values).any():
                raise InputError("a point lies on a point source; move it")
            return values if self.convention == "+iwt" else values.conj()

        first, last = np.array(derived.arrivals(self._fields, places)) / self.sound_speed
        rate = waveform.checked_rate(rate, self.frequencies[1])
        channels = len(self._fields.superposition.firsts)
        response = waveform.impulse(transfer, self.frequencies, rate, (first, last), channels * len(places))
        return response if samples is None else waveform.convolved(response, samples)

    def resonances(self) -> list[Resonance]:
        """Return the resonances in the band that the sources excite, by rising frequency."""
        undamped = self._surface.interior and bool(self.result.singularities)
        poles, (low, high) = self._fields.model.poles(), self.wavenumbers
        return [
            Resonance(
                self._hertz(pole.real),
                np.inf if undamped else pole.real / (2 * max(abs(pole.imag), 1e-300)),
                pole.conjugate() if self.convention == "+iwt" else pole,
                residual,
            )
            for pole, residual in zip(poles.tolist(), poles.residuals.tolist(), strict=True)
            if low <= pole.real <= high
        ]

    def save(self, path: storage.Location) -> None:
        """Write the sweep to an HDF5 file, atomically. It holds the mesh and the model, not the tensor."""
        settings = {"sound_speed": self.sound_speed, "convention": self.convention, "several": self._several}
        settings |= {} if self._density is None else {"density": self._density}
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
                storage.put(file.create_group("mesh_error"), **vars(self._errors))

    @classmethod
    def load(cls, path: storage.Location) -> Sweep:
        """Read a sweep that :meth:`save` wrote."""
        with storage.open_file(path, "sweep") as file:
            settings, result = json.loads(storage.get_text(file, "settings")), read_result(file["result"])
            curve = file.get("mesh_error")
            return cls(
                Fields.read(file, result.model, result.tol, settings["sound_speed"], settings["convention"]),
                result,
                Statistics(**settings["statistics"]),
                settings["sound_speed"],
                settings["convention"],
                settings["several"],
                settings["boundary"],
                tuple(settings["warnings"]),
                ErrorCurve(*storage.get(curve, "wavenumbers", "errors")) if curve else None,
                settings.get("density"),
            )


class SweepConvergenceError(ConvergenceError):
    """A sweep missed its tolerance. ``sweep`` holds what it did reach."""

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep.result)
        self.sweep = sweep

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.sweep,)
