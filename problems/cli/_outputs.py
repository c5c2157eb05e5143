"""The folder of results that ``scatter`` and ``evaluate`` write."""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

import paramsolve
from paramsolve import Array, InputError, StorageError, storage

from .. import bem
from ..bem import export
from ..bem._results.tables import write_and_flag
from ._terminal import terminal

SWEEP_FILE = "sweep.h5"
_RESULTS = (
    "response.csv",
    "response.png",
    "summary.json",
    "mesh_error.csv",
    "far_field.csv",
    "pressure.csv",
    "surface-*Hz.vtu",
    "directivity-*Hz.png",
    "slice-*Hz.png",
)
# Marks a folder whose results are still being written.
_UNFINISHED = ".unfinished"
_UNDAMPED = 1e300
# Few microphones stand further off than both this many diameters and this many metres.
_FAR, _FAR_METRES = 50, 10.0


def claim(folder: Path, patterns: tuple[str, ...], overwrite: bool) -> list[Path]:
    """Make sure that a folder can be written, before any long work. Returns the earlier results in it."""
    earlier = sorted(path for pattern in patterns for path in folder.glob(pattern))
    if earlier and not overwrite:
        raise InputError(
            f"{folder} already holds results ({earlier[0].name}); choose another --out, or pass --overwrite"
        )
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    try:
        # On Windows, the tempfile module tries new names without end in a folder that refuses them.
        (probe := nearest / f".{uuid.uuid4().hex}").touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise StorageError(f"cannot write to {folder}: {error.strerror}; choose another --out") from error
    return earlier


@dataclass(frozen=True)
class Outputs:
    """The options that say what to write."""

    out: Path
    overwrite: bool
    points: int
    log: bool
    cross_section: bool
    observers: tuple[Any, ...]
    microphones: tuple[Any, ...]
    snapshots: tuple[float, ...]
    plane: Any

    def check(
        self, band: tuple[float, float], factor: float, incident: bool, stores: bool, resuming: bool = False
    ) -> list[Path]:
        """Refuse now what could not be written later. ``factor`` turns a value of --at into a wavenumber."""
        for value in self.snapshots:
            if not band[0] * (1 - 1e-9) <= value * factor <= band[1] * (1 + 1e-9):
                raise InputError(
                    f"--at {value:g} is outside the band, {band[0] / factor:.6g} to {band[1] / factor:.6g}"
                    + (" 1/m" if factor == 1 else " Hz")
                )
        if not (np.abs([*self.observers, *self.microphones]) < 1e100).all() or not all(
            any(vector) for vector in self.observers
        ):
            raise InputError(
                "--observe and --microphone need finite numbers, and a direction must not be zero"
            )
        if self.cross_section and not incident:
            raise InputError("--cross-section needs incident waves, not a velocity")
        interrupted = resuming and (self.out / _UNFINISHED).exists()
        return claim(self.out, (*_RESULTS, SWEEP_FILE) if stores else _RESULTS, self.overwrite or interrupted)

    def check_setting(self, interior: bool, ground: bool) -> None:
        """Refuse to look far away where a room or a ground is in the way."""
        if interior and (self.observers or self.cross_section):
            raise InputError(
                "an interior has no far field for --observe or --cross-section; give a --microphone"
            )
        if ground and any(vector[2] < 0 for vector in self.observers):
            raise InputError("a direction of --observe points into the ground; give it a z of 0 or more")

    def doubt_unit(self, mesh: bem.Mesh, unit: str) -> None:
        """Warn of a microphone that lies where it would if it were meant in another unit."""
        for point in np.reshape(self.microphones, (-1, 3)):
            place = bem.UNITS[unit] * point
            if np.linalg.norm(place - mesh.center) > max(_FAR * mesh.diameter, _FAR_METRES) and unit != "mm":
                doubt = "far from", "millimetres, pass --unit mm: the unit of scatter does not carry over"
            elif 0 < np.linalg.norm(place) < mesh.diameter / _FAR and unit != "m":
                doubt = "nearly at the origin of", "metres, leave out --unit"
            else:
                continue
            terminal.warn(
                f"The microphone at ({_place(place)}) m is {doubt[0]} a model of {mesh.diameter:.3g} m. If "
                f"it is meant in {doubt[1]}."
            )

    def write(
        self,
        sweep: bem.Sweep,
        band: tuple[float, float],
        factor: float,
        unit: str,
        title: str,
        earlier: list[Path],
        stores: bool,
    ) -> None:
        """Write the results, the sweep first since the rest follows from it, and then report on them."""
        from ..bem import plots

        self.out.mkdir(parents=True, exist_ok=True)
        (self.out / _UNFINISHED).touch()
        names: list[str] = []

        def path(name: str) -> Path:
            names.append(name)
            return self.out / name

        def save(figure: Any, name: str) -> None:
            with storage.atomic(path(name)) as temporary:
                figure.savefig(temporary, format="png")

        if stores:
            sweep.save(path(SWEEP_FILE))
        count = self.points if band[0] < band[1] else 1
        grid = (
            np.geomspace(band[0] or band[1] / 1000, band[1], count) if self.log else np.linspace(*band, count)
        )
        points, interior = bem.UNITS[unit] * np.reshape(self.microphones, (-1, 3)), sweep._surface.interior
        observers = None if has_backscatter(sweep) or interior else self.observers or [(0, 0, 1)]
        if interior:
            points = points if len(points) else sweep._surface.listeners[:1]
            write_and_flag(path("response.csv"), sweep, points, grid)
        elif observers is None:
            export.write_response(path("response.csv"), sweep, grid, cross_section=self.cross_section)
        else:
            export.write_far_field(path("response.csv"), sweep, observers, grid)
        seen = {"points": points} if interior else {"directions": observers}
        save(plots.plot_response(sweep, grid, log=self.log, title=title, **seen), "response.png")
        if sweep._errors:
            export.write_mesh_error(path("mesh_error.csv"), sweep, grid)
        if self.observers:
            export.write_far_field(path("far_field.csv"), sweep, self.observers, grid)
        inside = write_and_flag(path("pressure.csv"), sweep, points, grid) if len(points) else ()
        for wavenumber in factor * np.array(self.snapshots):
            label = f"{wavenumber * sweep.sound_speed / (2 * np.pi):.6g}Hz"
            export.write_vtu(path(f"surface-{label}.vtu"), sweep, wavenumber)
            if not interior:
                figure = plots.plot_directivity(sweep, wavenumber, plane=self.plane, title=title)
                save(figure, f"directivity-{label}.png")
            save(plots.plot_slice(sweep, wavenumber, plane=self.plane, title=title), f"slice-{label}.png")
        resonances = sweep.resonances()
        with storage.atomic(path("summary.json")) as temporary:
            temporary.write_text(json.dumps(_summary(sweep, title, resonances), indent=2) + "\n")
        for stale in [self.out / _UNFINISHED, *(old for old in earlier if old.name not in names)]:
            stale.unlink(missing_ok=True)
        _report(sweep, resonances, zip(points, inside, strict=True))
        terminal.say(f"Wrote {', '.join(names)} to {self.out}")


def _place(point: Array) -> str:
    return ", ".join(f"{value:g}" for value in point)


def _report(
    sweep: bem.Sweep, resonances: list[bem.Resonance], microphones: Iterable[tuple[Array, bool]]
) -> None:
    terminal.say(sweep.result.message)
    if sweep._errors and sweep.converged:
        wavenumber, error = sweep._errors.worst
        field = "room" if sweep._surface.interior else "far field"
        terminal.say(
            f"The mesh's estimated error in the {field} is at most {100 * error:.3g}%, at "
            f"{wavenumber * sweep.sound_speed / (2 * np.pi):.5g} Hz. That leaves out the faceting of a "
            "curved body."
        )
    for pole in resonances:
        damping = f"quality factor {pole.quality_factor:.3g}" if pole.quality_factor < np.inf else "undamped"
        terminal.say(f"Resonance at {pole.frequency:.6g} Hz, {damping}")
    for point, inside in microphones:
        place = _place(point)
        if inside:
            terminal.warn(f"The microphone at ({place}) m is {sweep._silence}; pressure.csv flags it.")
        else:
            terminal.say(f"Microphone at ({place}) m")


def has_backscatter(sweep: bem.Sweep) -> bool:
    """Return whether every source of a sweep is an incident wave from some direction."""
    return bool(np.isfinite(sweep.back_directions).all())


def _summary(sweep: bem.Sweep, title: str, resonances: list[bem.Resonance]) -> dict[str, Any]:
    result, mesh = sweep.result, sweep.mesh
    return {
        "paramsolve": paramsolve.__version__,
        "title": title,
        "converged": result.converged,
        "status": result.status.value,
        "message": result.message,
        "tol": result.tol,
        "residual": result.residual,
        "mesh_error": sweep._errors and sweep._errors.worst[1],
        "iterations": result.iterations,
        "solves": result.solves,
        "products": result.work.products,
        "wavenumbers": sweep.wavenumbers,
        "frequencies_hz": sweep.frequencies,
        "sound_speed": sweep.sound_speed,
        "convention": sweep.convention,
        "boundary": sweep.boundary,
        "back_directions": [
            vector.tolist() if np.isfinite(vector).all() else None for vector in sweep.back_directions + 0.0
        ],
        "mesh": {
            "triangles": len(mesh.triangles),
            "vertices": len(mesh.vertices),
            "diameter_m": mesh.diameter,
            "repairs": mesh.repairs,
        },
        "resonances": [
            # JSON has no infinity.
            {"frequency_hz": pole.frequency, "quality_factor": min(pole.quality_factor, _UNDAMPED)}
            for pole in resonances
        ],
        "singularities": [asdict(point) for point in result.singularities],
        "warnings": sweep.warnings,
        **asdict(sweep.statistics),
    }
