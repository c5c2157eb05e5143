"""The results that ``scatter`` and ``evaluate`` write."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from paramsolve import Array, InputError

from .. import bem
from ..bem import export
from ..text import named
from ._folder import SWEEP_FILE, Folder
from ._help import was_given
from ._microphones import Microphones
from ._report import marked, report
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
_PLANES = ("horizontal", "vertical")


def _unit(vector: tuple[float, ...]) -> Array:
    scaled = np.divide(vector, np.abs(vector).max())
    return scaled / np.linalg.norm(scaled)


def _label(wavenumber: float, sound_speed: float) -> str:
    return f"{wavenumber * sound_speed / (2 * np.pi):.6g}Hz"


@dataclass(frozen=True)
class Outputs:
    """The options that say what to write."""

    folder: Folder
    factor: float
    """It turns a value of --at into a wavenumber."""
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

    def claim(self, band: tuple[float, float], mesh: str = "", resuming: bool = False) -> None:
        """Refuse what is wrong for any mesh, and take the folder. With a ``mesh``, the run stores a sweep."""
        for value in self.snapshots:
            if not band[0] * (1 - 1e-9) <= value * self.factor <= band[1] * (1 + 1e-9):
                (low, high), unit = np.divide(band, self.factor), "1/m" if self.factor == 1 else "Hz"
                raise InputError(f"--at {value:g} is outside the band, {low:.6g} to {high:.6g} {unit}")
        directions = [*self.observers, *filter(None, [self.axis, self.up, self.slice_normal])]
        if not (np.abs([*directions, self.slice_center or (0, 0, 0)]) < 1e100).all() or not all(
            map(any, directions)
        ):
            raise InputError("directions and points need finite numbers, and a direction must not be zero")
        if (self.slice_center or self.slice_normal or self.slice_width) and not self.snapshots:
            raise InputError("a slice needs a frequency; add --at")
        if self.slice_width is not None and not self.slice_width < 1e100:
            raise InputError("--slice-width must be finite")
        export.frd_names(self.angle_step)
        spectra = self._spectra.values() if isinstance(self._spectra, dict) else [self._spectra]
        inputs = [mesh, self.listening.signal, self.listening.microphone_file]
        inputs += [each for each in spectra if isinstance(each, Path)]
        self.folder.claim((*_RESULTS, *[SWEEP_FILE] * bool(mesh)), resuming, inputs)

    def names(self, setup: bem.Setup) -> list[str]:
        """Return those of the files that :meth:`write` will write."""
        names = ["response.csv", "response.png", "summary.json", "mesh_error.csv", *self.listening.names]
        names += ["far_field.csv"] * bool(self.observers) + ["radiation.csv"] * bool(setup.vibrating.all())
        names += ["pressure.csv"] * bool(setup.interior or len(self.listening.points))
        if setup.vibrating.all() and not setup.interior:
            names += ["radiation.png", *(f"directivity-{plane}.png" for plane in _PLANES)]
            names += [f"polars/{name}" for name in export.frd_names(self.angle_step)]
        for value in self.snapshots:
            label = _label(self.factor * value, setup.sound_speed)
            names += [f"surface-{label}.vtu", f"slice-{label}.png"]
            names += [f"directivity-{label}.png"] * (not setup.interior)
        return names

    @cached_property
    def _spectra(self) -> Any:
        def parse(text: str) -> Any:
            try:
                return number(text)
            except InputError:
                return Path(text.removeprefix("@"))

        return by_region("--spectrum", self.spectra, parse)

    def check(self, band: tuple[float, float], setup: bem.Setup) -> None:
        """Refuse now what could not be written later."""
        if setup.interior and (self.observers or self.cross_section or self.axis or self.up):
            raise InputError(
                "an interior has no far field for --observe, --axis or --cross-section; give a --microphone"
            )
        if setup.ground and any(vector[2] < 0 for vector in filter(None, [*self.observers, self.axis])):
            raise InputError(
                "a direction of --observe or --axis points into the ground; give it a z of 0 or more"
            )
        if self.cross_section and setup.vibrating.any():
            raise InputError("--cross-section needs incident waves, not a velocity")
        if (self.axis or self.up) and not setup.vibrating.all():
            raise InputError("--axis and --up are for a job whose only source is a --drive or a --velocity")
        if self.up and not self.axis:
            raise InputError("--up needs the axis that it goes with; add --axis")
        if self.axis and self.up and np.linalg.matrix_rank([_unit(self.axis), _unit(self.up)], 1e-6) < 2:
            raise InputError(
                f"--up must be another direction than that of the axis, {named(_unit(self.axis))}"
            )
        if self.spectra:
            read = vars(self)["_spectra"] = setup.read_spectra(self._spectra, band)
            for spectrum in read.values() if isinstance(read, dict) else [read]:
                terminal.say(f"{'Spectrum':<11} {spectrum}")
        low, high = np.array(band) * setup.sound_speed / (2 * np.pi)
        self.listening.check(setup, (low, high))
        targets, sources = max(len(self.listening.points), len(self.observers), 1), len(setup.vibrating)
        if (count := len(self._grid(setup, band, False, self.points))) * targets * sources > _MAX_ROWS:
            raise InputError(
                f"a table would have {count * targets * sources:,} rows, over the limit of {_MAX_ROWS:,}:"
                f" {count:,} frequencies, times {targets:,} microphones or directions, times {sources:,}"
                " sources. Lower --points, or give the microphones to evaluate in parts"
            )

    def _grid(self, setup: bem.Setup, band: tuple[float, float], log: bool, count: int) -> Array:
        known = setup.known_frequencies * 2 * np.pi / setup.sound_speed
        known = known[(known >= band[0] * (1 - 1e-9)) & (known <= band[1] * (1 + 1e-9))]
        if len(known) and not was_given("points"):
            return known
        count = count if band[0] < band[1] else 1
        return np.geomspace(band[0] or band[1] / 1000, band[1], count) if log else np.linspace(*band, count)

    def write(self, sweep: bem.Sweep, band: tuple[float, float], name: str) -> None:
        """Write the results of a sweep, and report on them. Their titles start with ``name``."""
        from ..bem import plots

        folder, title = self.folder, f"{name}: {sweep.boundary}"
        facts: dict[str, Any] = report(sweep, title) | {"spectra": self.spectra}
        title = marked(title + ", with spectra" * bool(self.spectra), sweep)
        sweep = sweep.filtered(self._spectra) if self.spectra else sweep
        setup = sweep.setup
        grid, points = self._grid(setup, band, self.log, self.points), self.listening.points
        interior, vibration = setup.interior, bool(setup.vibrating.all())
        seen: dict[str, Any] = {}
        if interior:
            points = points if len(points) else setup.listeners[:1]
            seen["points"] = points[:_DRAWN]
        elif np.isfinite(sweep.back_directions).all():
            export.write_response(folder.path("response.csv"), sweep, grid, cross_section=self.cross_section)
        else:
            # Released programs count on +z here.
            ways = self.observers or [self.axis or (0, 0, 1)]
            export.write_far_field(folder.path("response.csv"), sweep, ways, grid)
            seen["directions"] = self.observers or ((self.axis or sweep.axis) if vibration else (0, 0, 1))
        wide = self._grid(setup, band, True, min(self.points, _MAX_POLAR_ROWS))
        shown, log = (wide, True) if vibration and not interior else (grid, self.log)
        folder.figure(plots.plot_response(sweep, shown, log=log, title=title, **seen), "response.png")
        if sweep.worst_mesh_error:
            export.write_mesh_error(folder.path("mesh_error.csv"), sweep, grid)
        if self.observers:
            export.write_far_field(folder.path("far_field.csv"), sweep, self.observers, grid)
        if vibration:
            export.write_radiation(folder.path("radiation.csv"), sweep, shown, axis=self.axis)
        if vibration and not interior:
            facts["radiator"] = self._radiator(sweep, wide, title)
        for wavenumber in self.factor * np.array(self.snapshots):
            self._snapshot(sweep, wavenumber, title, facts.get("radiator", {}).get("axis"))
        if len(sweep.back_directions) > 1 and (self.snapshots or "radiator" in facts):
            terminal.say("Polars, slices and a radiator's plots are those of the first source.")
        if len(points):
            facts |= self.listening.write(folder, sweep, points, grid, title)
        if interior:
            shutil.copyfile(folder.path("pressure.csv"), folder.path("response.csv"))
        folder.summary(facts)
        folder.finish()

    def _radiator(self, sweep: bem.Sweep, grid: Array, title: str) -> dict[str, Any]:
        from ..bem import plots

        self.folder.figure(plots.plot_radiation(sweep, grid, axis=self.axis, title=title), "radiation.png")
        circles = sweep.polars(grid, axis=self.axis, up=self.up, step=self.angle_step)
        for plane in _PLANES:
            figure = plots.plot_directivity_map(circles, plane, title=title)
            self.folder.figure(figure, f"directivity-{plane}.png")
        export.write_frd(self.folder.path("polars"), circles)
        if not (self.axis or self.observers) and circles.axis[2] < 1:
            terminal.say(
                "radiation.csv has the level on the axis. response.csv has that towards +z, as always."
            )
        levels = circles.level_on_axis
        terminal.say(
            "The axis is"
            f" {named(circles.axis)}{'' if self.axis else ', as the drive faces (--axis sets another)'};"
            f" horizontal angles turn towards {named(circles.side)}, and vertical ones towards"
            f" {named(circles.up)}. The level on it at 1 m is {levels.min():.1f} to {levels.max():.1f} dB re"
            " 20 uPa."
        )
        return {name: getattr(circles, name).tolist() for name in ("axis", "side", "up")}

    def _snapshot(self, sweep: bem.Sweep, wavenumber: float, title: str, axis: Any) -> None:
        from ..bem import plots

        label, scale = _label(wavenumber, sweep.sound_speed), bem.UNITS[self.unit]
        plane: Any = "xy" if axis and not was_given("plane") and abs(axis[1]) > abs(axis[2]) else self.plane
        export.write_vtu(self.folder.path(f"surface-{label}.vtu"), sweep, wavenumber)
        if not sweep.setup.interior:
            figure = plots.plot_directivity(sweep, wavenumber, plane=plane, title=title)
            self.folder.figure(figure, f"directivity-{label}.png")
        figure = plots.plot_slice(
            sweep,
            wavenumber,
            plane=plane,
            title=title,
            center=None if self.slice_center is None else scale * np.array(self.slice_center),
            normal=self.slice_normal,
            width=self.slice_width and scale * self.slice_width,
        )
        self.folder.figure(figure, f"slice-{label}.png")
