"""From the options of ``hrtf`` to its files."""

from __future__ import annotations

from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from paramsolve import Array, InputError, needs_extra

from .. import bem
from ..bem import export
from ..text import place
from ._folder import SWEEP_FILE, Folder
from ._help import was_given
from ._inputs import Inputs, wavenumbers
from ._report import marked, report
from ._running import Running
from ._terminal import terminal

_RESULTS = ("hrtf.sofa", "hrir.sofa", "hrtf.png", "summary.json", "mesh_error.csv")
_SIDES = ("left", "right")
_BAND = (100.0, 20_000.0)
_SOLVING = ("unit", "left", "right", "sound_speed", "tol", "accuracy", "no_remesh", "checkpoint", "mpi")
# The distances between the ears, in metres, that suggest no other unit.
_WIDTHS = (0.01, 0.6)
_MAX_VALUES = 5e7


@dataclass(frozen=True)
class Head:
    """The options that only a head has, and those of its files."""

    left: str | None
    right: str | None
    grid: Path | None
    distance: float
    step: float
    rate: int | None
    folder: Folder

    def run(self, inputs: Inputs, running: Running) -> int:
        """Sweep a mesh or load a sweep, write the files, and return the exit code."""
        with needs_extra("sofa", "A SOFA file"):
            import_module("sofar")
        if self.grid and was_given("distance"):
            raise InputError("--grid has its own distances; leave out --distance")
        given = Path(inputs.mesh)
        if given.is_dir() or given.suffix.lower() == ".h5":
            return self._from_stored(given, inputs)
        band = inputs.frequency or _BAND

        def prepare(processes: int) -> tuple[bem.Scattering, dict[str, Any], tuple[Array, Array]]:
            results = *_RESULTS, SWEEP_FILE, "ears.png"
            self.folder.claim(results, running.checkpoint is not None, [self.grid])
            self.folder.reserve(results)
            own = replace(inputs, frequency=band)
            mesh = self._with_ears(own.load_mesh(processes, running.checkpoint))
            # The impulse responses reach down to 0 Hz, from where the head is small beside a wave.
            lowest = min(
                band[0] or self.step, _BAND[0], band[1] / 4, own.sound_speed / (2 * np.pi * mesh.diameter)
            )
            sources = [bem.NormalVelocity({f"{side} ear": 1.0}) for side in _SIDES]
            problem = bem.Scattering(
                mesh, sources, "hard", sound_speed=own.sound_speed, convention=own.convention
            )
            job = replace(own, frequency=(lowest, band[1])).job
            wanted = self._wanted(mesh, band, own.sound_speed)
            self._show_ears(mesh, given.name)
            return problem, job, wanted

        return running.run(self.folder, prepare, lambda sweep, wanted: self._write(sweep, wanted, given.name))

    def _from_stored(self, stored: Path, inputs: Inputs) -> int:
        for name in filter(was_given, _SOLVING):
            raise InputError(f"--{name.replace('_', '-')} is for a mesh; a stored sweep is solved already")
        sweep = bem.Sweep.load(stored / SWEEP_FILE if stored.is_dir() else stored)
        _ = sweep.ears  # It refuses a sweep that is no head's.
        low, high = np.round(sweep.frequencies, 9).tolist()
        wavenumbers(None, inputs.frequency, sweep.sound_speed)
        wanted = self._wanted(
            sweep.mesh,
            inputs.frequency or (max(low, _BAND[0]) if high > _BAND[0] else low, high),
            sweep.sound_speed,
        )
        sweep.residual(frequencies=wanted[1])
        sweep.convention = inputs.convention if was_given("convention") else sweep.convention
        self.folder.claim(_RESULTS, inputs=[self.grid])
        self.folder.reserve(_RESULTS)
        for text in sweep.warnings:
            terminal.warn(text)
        self._write(sweep, wanted, stored.resolve().name)
        return int(not sweep.converged)

    def _with_ears(self, mesh: bem.Mesh) -> bem.Mesh:
        found = bem.find_ears(mesh, self.left, self.right)
        centers = []
        for side in _SIDES:
            own = found.regions[f"{side} ear"]
            centers.append(np.average(found.centroids[own], 0, found.areas[own]))
            names = [name for name, members in mesh.regions.items() if np.array_equal(members, own)]
            terminal.say(
                f"{side.title() + ' ear':<11}"
                f" {f'the region {names[0]!r}' if names else 'found on the y axis'}, at"
                f" {place(1000 * centers[-1], 3)} mm: {len(own):,} triangle{'s' * (len(own) > 1)} of"
                f" {1e6 * found.areas[own].sum():.3g} mm^2{' in all' * (len(own) > 1)}"
            )
        if not _WIDTHS[0] < (width := np.linalg.norm(centers[0] - centers[1])) < _WIDTHS[1]:
            terminal.warn(f"The ears are {width:.3g} m apart. If the head is no such size, check --unit.")
        if width > 1.05 * np.ptp(mesh.vertices[:, ::2], axis=0).min():
            terminal.warn(
                f"The ears are {1000 * width:.3g} mm apart, which is more than the head is long or high. It"
                " must look along +x, with +z up; check ears.png."
            )
        return found

    def _show_ears(self, mesh: bem.Mesh, title: str) -> None:
        from ..bem import plots

        self.folder.figure(plots.plot_ears(mesh, title=title), "ears.png")
        terminal.say(f"{'':<11} {self.folder.show('ears.png')} shows both; look at it while the sweep runs")

    def _wanted(self, mesh: bem.Mesh, band: tuple[float, float], speed: float) -> tuple[Array, Array]:
        """Return the positions of the sources, and the frequencies."""
        if self.grid:
            points = export.read_sofa_grid(self.grid)
        else:
            rings = [(azimuth, height) for height in range(-80, 90, 10) for azimuth in range(0, 360, 5)]
            azimuths, heights = np.radians([(0, -90), *rings, (0, 90)]).T
            around = np.cos(heights) * [np.cos(azimuths), np.sin(azimuths)]
            points = self.distance * np.column_stack([*around, np.sin(heights)])
        inside = mesh.contains(points) | ~points.any(axis=1)
        if inside.all() or (self.grid and inside.any()):
            raise InputError(
                f"the source at {place(points[inside][0])} m is inside the mesh, of {mesh.diameter:.3g} m;"
                " check --unit, or take sources that are further away"
            )
        if inside.any():
            terminal.warn(f"{inside.sum()} of the sources are inside the mesh, and are left out.")
        low, high = band[0] or min(self.step, band[1]), band[1]
        if not (high - low) / self.step * len(points) <= _MAX_VALUES or not self.step < np.inf:
            raise InputError("--step must be finite, and large enough for the file to fit in memory")
        export.check_hrir(mesh, len(points), high, speed, self.rate)
        return points[~inside], np.append(np.arange(low, high - 1e-6 * self.step, self.step), high)

    def _write(self, sweep: bem.Sweep, wanted: tuple[Array, Array], title: str) -> None:
        from ..bem import plots

        points, frequencies = wanted
        facts = report(sweep, title)
        grid = 2 * np.pi * frequencies / sweep.sound_speed
        distance = float(np.linalg.norm(points, axis=1).max())
        export.write_hrtf(self.folder.path("hrtf.sofa"), sweep, points, grid)
        terminal.say(
            f"hrtf.sofa has {len(points):,} sources at {len(grid):,} frequencies, re the free field at the"
            f" origin. Its phases are for exp({sweep.convention})"
            + (
                ", as in Mesh2HRTF; those of an FFT need --convention +iwt."
                if sweep.convention == "-iwt"
                else "."
            )
        )
        response = export.write_hrir(
            self.folder.path("hrir.sofa"), sweep, points, rate=self.rate, highest=frequencies[-1]
        )
        terminal.say(f"hrir.sofa has {response}.")
        distance = max(distance, 1.1 * float(np.linalg.norm(sweep.mesh.vertices, axis=1).max()))
        figure = plots.plot_hrtf(sweep, grid, distance=distance, title=marked(title, sweep))
        self.folder.figure(figure, "hrtf.png")
        export.write_mesh_error(self.folder.path("mesh_error.csv"), sweep, grid)
        facts["head"] = {
            "ears_m": sweep.ears.tolist(),
            "sources": len(points),
            "rate_hz": response.rate,
            "sample_of_time_0": response.lead,
            "flat_band_hz": response.band,
        }
        self.folder.summary(facts)
        self.folder.finish()
