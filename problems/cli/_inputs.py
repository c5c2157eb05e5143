"""From the options of ``scatter`` and ``inspect`` to an acoustic problem."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from paramsolve import InputError, Interval, Points

from .. import bem
from ..bem._physics.limits import shape_faults
from ..bem._sweeping.checkpoint import remeshed_earlier
from ..bem._sweeping.memory import memory_budget, require_room
from ..bem._sweeping.stages import square_waves
from ._terminal import terminal

# A generated shape gets edges of this part of a wavelength, and at least so many triangles.
_SHAPE_EDGES, _SHAPE_TRIANGLES = 8, 5000
# Few bodies that are swept are larger, in metres, and many drawings in millimetres are.
_SUSPICIOUS_SIZE = 50
_ACCURACY = 0.05


def wavenumbers(
    wavenumber: tuple[float, float] | None, frequency: tuple[float, float] | None, sound_speed: float
) -> tuple[float, float] | None:
    """Return the band in 1/m, if one is given."""
    if wavenumber and frequency:
        raise InputError("give --wavenumber or --frequency, not both")
    if not 0 < sound_speed < np.inf:
        raise InputError(f"--sound-speed must be a positive number, got {sound_speed}")
    if (given := wavenumber or frequency) is None:
        return None
    span = Points(given[:1]) if given[0] == given[1] else Interval(*given)
    factor = 1.0 if wavenumber else 2 * np.pi / sound_speed
    if span.start < 0 or span.stop == 0:
        raise InputError(
            f"the band must start at 0 or above, and end above 0; got {given[0]:g} to {given[1]:g}"
        )
    return span.start * factor, span.stop * factor


@dataclass(frozen=True)
class Inputs:
    """The options that describe the problem."""

    mesh: str
    wavenumber: tuple[float, float] | None
    frequency: tuple[float, float] | None
    unit: str
    sound_speed: float
    density: float
    directions: tuple[Any, ...]
    azimuths: int | None
    positions: tuple[Any, ...]
    velocities: tuple[str, ...]
    boundary: Any
    impedances: tuple[str, ...]
    convention: Any
    tol: float
    triangles: int | None
    accuracy: float | None
    no_remesh: bool
    memory: float | None

    @property
    def band(self) -> tuple[float, float] | None:
        """The band in 1/m, if one is given."""
        return wavenumbers(self.wavenumber, self.frequency, self.sound_speed)

    @property
    def budget(self) -> float | None:
        """The memory budget in bytes."""
        return None if self.memory is None else 1e9 * self.memory

    @property
    def job(self) -> dict[str, Any]:
        """The arguments that a plan and a sweep share."""
        if self.no_remesh and self.accuracy is not None:
            raise InputError("--accuracy refines the mesh, and --no-remesh forbids that; give one of the two")
        accuracy = None if self.no_remesh else _ACCURACY if self.accuracy is None else self.accuracy
        return {"wavenumbers": self.band, "tol": self.tol, "memory": self.budget, "accuracy": accuracy}

    def load_mesh(self, processes: int = 1, checkpoint: Path | None = None) -> bem.Mesh:
        """Read or generate the mesh, report its repairs, and mend what is a fault at any frequency."""
        band = self.band
        if self.mesh in bem.shapes.SHAPES and not Path(self.mesh).is_file():
            mesh = self._generate(band, processes)
        elif self.triangles is not None:
            raise InputError(f"--triangles is for the generated shapes: {', '.join(bem.shapes.SHAPES)}")
        elif not Path(self.mesh).suffix and not Path(self.mesh).exists():
            raise InputError(
                f"there is no such file or shape as {self.mesh!r}; the shapes are"
                f" {', '.join(bem.shapes.SHAPES)}"
            )
        else:
            mesh = bem.Mesh.read(self.mesh, self.unit)
        for repair in mesh.repairs:
            terminal.say(f"{'Repair':<11} {repair}")
        if band is not None:
            bem.check_band(mesh, band)
        if self.unit == "m" and mesh.diameter > _SUSPICIOUS_SIZE:
            terminal.warn(
                f"The model is {mesh.diameter:,.4g} m across. If it is drawn in millimetres, pass --unit mm."
            )
        if band is None or self.no_remesh:
            return mesh
        if checkpoint and (earlier := remeshed_earlier(checkpoint, mesh)):
            terminal.say(f"{'Remeshing':<11} as in the checkpoint, which the first release made")
            return earlier
        require_room(
            len(mesh.triangles), memory_budget(self.budget, 1), processes, square_waves(mesh, band[1])
        )
        faults, edge = shape_faults(mesh)
        if faults:
            terminal.say(f"{'Remeshing':<11} the mesh {' and '.join(faults)} (--no-remesh keeps it)")
            mesh = mesh.remesh(edge)
            terminal.say(f"{'Repair':<11} {mesh.repairs[-1]}")
        return mesh

    def _generate(self, band: tuple[float, float] | None, processes: int) -> bem.Mesh:
        shape, scale, count = bem.shapes.SHAPES[self.mesh], bem.UNITS[self.unit], self.triangles
        if count is None:
            count = _SHAPE_TRIANGLES
            if band is not None:
                draft = shape(count).transformed(scale)
                bem.check_band(draft, band)
                count = max(count, int(count * (draft.mean_edge * _SHAPE_EDGES * band[1] / (2 * np.pi)) ** 2))
        if band is not None:
            require_room(count, memory_budget(self.budget, 1), processes)
        return shape(count).transformed(scale)

    def problem(self, mesh: bem.Mesh) -> bem.Scattering:
        """Return the problem on a mesh."""
        angles = np.linspace(0, 2 * np.pi, self.azimuths or 0, endpoint=False)
        sources: list[Any] = [
            bem.PlaneWave(direction)
            for direction in (*self.directions, *((np.cos(a), np.sin(a), 0) for a in angles))
        ]
        sources += [bem.PointSource(bem.UNITS[self.unit] * np.array(position)) for position in self.positions]
        if self.velocities:
            sources.append(bem.NormalVelocity(_by_region("--velocity", self.velocities, _number)))
        boundary: Any = self.boundary or ("hard" if self.velocities else "soft")
        if self.impedances:
            if self.boundary == "soft":
                raise InputError(
                    "--impedance cannot go with --boundary soft; the rest of the surface is hard"
                )
            boundary = _by_region("--impedance", self.impedances, _impedance)
        sources = sources or [bem.PlaneWave((0, 0, 1))]
        source = sources if len(sources) > 1 else sources[0]
        return bem.Scattering(
            mesh,
            source,
            boundary,
            sound_speed=self.sound_speed,
            density=self.density,
            convention=self.convention,
        )


def _by_region(flag: str, given: tuple[str, ...], parse: Callable[[str], Any]) -> Any:
    """Return one value for the whole surface, or a mapping by region."""
    # A region's name and a file's path may both hold an equals sign.
    cuts = [
        -1 if text.startswith("@") else text.find("=@") if "=@" in text else text.rfind("=") for text in given
    ]
    pairs = [(text[: max(cut, 0)], text[cut + 1 :]) for text, cut in zip(given, cuts, strict=True)]
    names = [name for name, _ in pairs]
    if len(set(names)) < len(names) or ("" in names and len(names) > 1):
        raise InputError(
            f"the values of {flag} overlap; give it once for each region, or once without a region"
        )
    return {name: parse(value) for name, value in pairs} if names[0] else parse(pairs[0][1])


def _number(text: str) -> complex:
    try:
        value = complex(re.sub("i$", "j", text.replace(" ", "")))
    except ValueError:
        raise InputError(f"{text!r} is not a number; write one like 2.5 or 2-1.5j") from None
    return value if value.imag else value.real


def _impedance(text: str) -> bem.Impedance:
    return bem.Impedance.read(text[1:]) if text.startswith("@") else bem.Impedance(_number(text))
