"""The results that ``scatter`` and ``evaluate`` write."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from paramsolve import Array, InputError

from .. import bem
from ..bem import export
from ..bem._physics.mixing import Mixing
from ..bem._physics.sources import as_directions
from ..bem._physics.surface import Surface
from ..bem._results import polars
from ..bem._results.naming import named
from ..bem._results.radiation import level, vibrates
from ._folder import SWEEP_FILE, Folder
from ._help import was_given
from ._microphones import Microphones
from ._report import marked, report, summary
from ._terminal import terminal
from ._values import by_region, number

_RESULTS = (
    *("response.csv", "response.png", "summary.json", "mesh_error.csv", "far_field.csv", "pressure.csv"),
    *(
        "surface-*Hz.vtu",
        "directivity-*.png",
        "slice-*Hz.png",
        "radiation.*",
        "polars/*",
        "impulse.*",
        "signal.*",
    ),
)
# A table of this many rows takes about 4 GB.
_MAX_ROWS = 20_000_000
# Of more microphones in a room, only the first are drawn.
_DRAWN = 500
_MAX_POLAR_ROWS = 2000


def _label(wavenumber: float, sound_speed: float) -> str:
    return f"{wavenumber * sound_speed / (2 * np.pi):.6g}Hz"


@dataclass(frozen=True)
class Outputs:
    """The options that say what to write."""

    out: Path
    overwrite: bool
    unit: str
    points: int
    log: bool
    cross_section: bool
    observers: tuple[Any, ...]
    snapshots: tuple[float, ...]
    plane: Any
    slice_center: tuple[float, ...] | None
    slice_normal: tuple[float, ...] | None
    slice_width: float | None
    spectra: tuple[str, ...]
    axis: tuple[float, ...] | None
    up: tuple[float, ...] | None
    angle_step: float
    listening: Microphones

    def claim(
        self, folder: Folder, band: tuple[float, float], factor: float, mesh: str = "", resuming: bool = False
    ) -> None:
        """Refuse what is wrong for any mesh, and take the folder. With a ``mesh``, the run stores a sweep.

        ``factor`` turns a value of --at into a wavenumber.
        """
        for value in self.snapshots:
            if not band[0] * (1 - 1e-9) <= value * factor <= band[1] * (1 + 1e-9):
                raise InputError(
                    f"--at {value:g} is outside the band, {band[0] / factor:.6g} to {band[1] / factor:.6g}"
                    + (" 1/m" if factor == 1 else " Hz")
                )
        directions = [*self.observers, *filter(None, [self.axis, self.up, self.slice_normal])]
        if not (np.abs([*directions, self.slice_center or (0, 0, 0)]) < 1e100).all() or not all(
            map(any, directions)
        ):
            raise InputError("directions and points need finite numbers, and a direction must not be zero")
        if (self.slice_center or self.slice_normal or self.slice_width) and not self.snapshots:
            raise InputError("a slice needs a frequency; add --at")
        if self.slice_width is not None and not self.slice_width < 1e100:
            raise InputError("--slice-width must be finite")
        polars.angles(self.angle_step)
        spectra = self._spectra.values() if isinstance(self._spectra, dict) else [self._spectra]
        inputs = [mesh, self.listening.signal, self.listening.microphone_file]
        inputs += [each for each in spectra if isinstance(each, Path)]
        folder.claim((*_RESULTS, *[SWEEP_FILE] * bool(mesh)), resuming, inputs)

    def names(self, surface: Surface, mixing: Mixing, vibrating: Array, factor: float) -> list[str]:
        """Return those of the files that :meth:`write` will write."""
        names = ["response.csv", "response.png", "summary.json", "mesh_error.csv", *self.listening.names]
        names += ["far_field.csv"] * bool(self.observers) + ["radiation.csv"] * bool(vibrating.all())
        names += ["pressure.csv"] * bool(surface.interior or len(self.listening.points))
        if vibrating.all() and not surface.interior:
            names += ["radiation.png", *(f"directivity-{plane}.png" for plane in polars.PLANES)]
            angles = polars.angles(self.angle_step)[1:].tolist()
            names += [
                f"polars/{polars.frd_name(plane, angle)}" for plane in polars.PLANES for angle in angles
            ]
        for value in self.snapshots:
            label = _label(factor * value, mixing.sound_speed)
            names += [f"surface-{label}.vtu", f"slice-{label}.png"]
            names += [f"directivity-{label}.png"] * (not surface.interior)
        return names

    @cached_property
    def _spectra(self) -> Any:
        def parse(text: str) -> Any:
            try:
                return number(text)
            except InputError:
                return Path(text.removeprefix("@"))

        return by_region("--spectrum", self.spectra, parse)

    def check(self, band: tuple[float, float], surface: Surface, mixing: Mixing, vibrating: Array) -> None:
        """Refuse now what could not be written later. ``vibrating`` is a mask of the columns."""
        if surface.interior and (self.observers or self.cross_section or self.axis or self.up):
            raise InputError(
                "an interior has no far field for --observe, --axis or --cross-section; give a --microphone"
            )
        if surface.ground and any(vector[2] < 0 for vector in filter(None, [*self.observers, self.axis])):
            raise InputError(
                "a direction of --observe or --axis points into the ground; give it a z of 0 or more"
            )
        if self.cross_section and vibrating.any():
            raise InputError("--cross-section needs incident waves, not a velocity")
        if (self.axis or self.up) and not vibrating.all():
            raise InputError("--axis and --up are for a job whose only source is a --drive or a --velocity")
        if self.up and not self.axis:
            raise InputError("--up needs the axis that it goes with; add --axis")
        if self.axis:
            polars.frame(as_directions(self.axis)[0], self.up)
        if self.spectra:
            filtered = mixing.filtered(self._spectra, vibrating)
            filtered.weights(np.array(band))
            for _, spectrum in filtered.spectra:
                terminal.say(f"{'Spectrum':<11} {spectrum}")
        low, high = np.array(band) * mixing.sound_speed / (2 * np.pi)
        self.listening.check(surface, (low, high), len(mixing.firsts), mixing.sound_speed)
        targets, sources = max(len(self.listening.points), len(self.observers), 1), len(mixing.firsts)
        if (count := len(self._grid(mixing, band, False, self.points))) * targets * sources > _MAX_ROWS:
            raise InputError(
                f"a table would have {count * targets * sources:,} rows, over the limit of {_MAX_ROWS:,}:"
                f" {count:,} frequencies, times {targets:,} microphones or directions, times {sources:,}"
                " sources. Lower --points, or give the microphones to evaluate in parts"
            )

    def _grid(self, mixing: Mixing, band: tuple[float, float], log: bool, count: int) -> Array:
        known = mixing.frequencies * 2 * np.pi / mixing.sound_speed
        known = known[(known >= band[0] * (1 - 1e-9)) & (known <= band[1] * (1 + 1e-9))]
        if len(known) and not was_given("points"):
            return known
        count = count if band[0] < band[1] else 1
        return np.geomspace(band[0] or band[1] / 1000, band[1], count) if log else np.linspace(*band, count)

    def write(
        self, folder: Folder, sweep: bem.Sweep, band: tuple[float, float], factor: float, title: str
    ) -> None:
        """Write the results of a sweep, and report on them."""
        from ..bem import plots

        report(sweep, resonances := sweep.resonances())
        facts: dict[str, Any] = summary(sweep, title, resonances) | {"spectra": self.spectra}
        title = marked(title + ", with spectra" * bool(self.spectra), sweep)
        sweep = sweep.filtered(self._spectra) if self.spectra else sweep
        grid, points = self._grid(sweep._fields.mixing, band, self.log, self.points), self.listening.points
        interior, vibration = sweep._surface.interior, vibrates(sweep._fields)
        seen: dict[str, Any] = {}
        if interior:
            points = points if len(points) else sweep._surface.listeners[:1]
            seen["points"] = points[:_DRAWN]
            export.write_pressure(folder.path("response.csv"), sweep, points, grid)
        elif np.isfinite(sweep.back_directions).all():
            export.write_response(folder.path("response.csv"), sweep, grid, cross_section=self.cross_section)
        else:
            # Released programs count on +z here.
            ways = self.observers or [self.axis or (0, 0, 1)]
            export.write_far_field(folder.path("response.csv"), sweep, ways, grid)
            seen["directions"] = self.observers or (sweep._axis(self.axis) if vibration else (0, 0, 1))
        wide = self._grid(sweep._fields.mixing, band, True, min(self.points, _MAX_POLAR_ROWS))
        shown, log = (wide, True) if vibration and not interior else (grid, self.log)
        folder.figure(plots.plot_response(sweep, shown, log=log, title=title, **seen), "response.png")
        if sweep._errors:
            export.write_mesh_error(folder.path("mesh_error.csv"), sweep, grid)
        if self.observers:
            export.write_far_field(folder.path("far_field.csv"), sweep, self.observers, grid)
        if vibration:
            export.write_radiation(folder.path("radiation.csv"), sweep, shown, axis=self.axis)
        if vibration and not interior:
            facts["radiator"] = self._radiator(folder, sweep, wide, title)
        for wavenumber in factor * np.array(self.snapshots):
            self._snapshot(folder, sweep, wavenumber, title, facts.get("radiator", {}).get("axis"))
        if len(sweep.back_directions) > 1 and (self.snapshots or "radiator" in facts):
            terminal.say("Polars, slices and a radiator's plots are those of the first source.")
        if len(points):
            facts |= self.listening.write(folder, sweep, points, grid, title)
        folder.summary(facts)
        folder.finish()

    def _radiator(self, folder: Folder, sweep: bem.Sweep, grid: Array, title: str) -> dict[str, Any]:
        from ..bem import plots

        folder.figure(plots.plot_radiation(sweep, grid, axis=self.axis, title=title), "radiation.png")
        circles = sweep.polars(grid, axis=self.axis, up=self.up, step=self.angle_step)
        for plane in polars.PLANES:
            folder.figure(plots.plot_directivity_map(circles, plane, title=title), f"directivity-{plane}.png")
        export.write_frd(folder.path("polars"), circles)
        if not (self.axis or self.observers) and circles.axis[2] < 1:
            terminal.say(
                "radiation.csv has the level on the axis. response.csv has that towards +z, as always."
            )
        levels = level(circles.horizontal[:, circles.angles == 0])
        terminal.say(
            "The axis is"
            f" {named(circles.axis)}{'' if self.axis else ', as the drive faces (--axis sets another)'};"
            f" horizontal angles turn towards {named(circles.side)}, and vertical ones towards"
            f" {named(circles.up)}. The level on it at 1 m is {levels.min():.1f} to {levels.max():.1f} dB re"
            " 20 uPa."
        )
        return {name: getattr(circles, name).tolist() for name in ("axis", "side", "up")}

    def _snapshot(self, folder: Folder, sweep: bem.Sweep, wavenumber: float, title: str, axis: Any) -> None:
        from ..bem import plots

        label, scale = _label(wavenumber, sweep.sound_speed), bem.UNITS[self.unit]
        plane: Any = "xy" if axis and not was_given("plane") and abs(axis[1]) > abs(axis[2]) else self.plane
        export.write_vtu(folder.path(f"surface-{label}.vtu"), sweep, wavenumber)
        if not sweep._surface.interior:
            figure = plots.plot_directivity(sweep, wavenumber, plane=plane, title=title)
            folder.figure(figure, f"directivity-{label}.png")
        figure = plots.plot_slice(
            sweep,
            wavenumber,
            plane=plane,
            title=title,
            center=None if self.slice_center is None else scale * np.array(self.slice_center),
            normal=self.slice_normal,
            width=self.slice_width and scale * self.slice_width,
        )
        folder.figure(figure, f"slice-{label}.png")
