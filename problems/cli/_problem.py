"""From the options of ``scatter`` and ``inspect`` to an acoustic problem."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from paramsolve import InputError, Interval

from .. import bem
from ._terminal import terminal

# A generated shape gets edges of this part of a wavelength, and at least so many triangles.
_SHAPE_EDGES, _SHAPE_TRIANGLES = 8, 5000
# Few bodies that are swept are larger, in metres, and many drawings in millimetres are.
_SUSPICIOUS_SIZE = 50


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
    span, factor = Interval(*given), 1.0 if wavenumber else 2 * np.pi / sound_speed
    if span.start <= 0:
        raise InputError(f"the band must start above 0, got {span.start}")
    return span.start * factor, span.stop * factor


@dataclass(frozen=True)
class Request:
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

    def load_mesh(self) -> bem.Mesh:
        """Read or generate the mesh, report its repairs, and remesh it if the band needs that."""
        band = self.band
        if self.mesh in bem.shapes.SHAPES and not Path(self.mesh).is_file():
            mesh = self._generate(band)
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
        if band is not None and not self.no_remesh and (faults := mesh.faults(band[1])):
            terminal.say(f"{'Remeshing':<11} the mesh {' and '.join(faults)} (--no-remesh keeps it)")
            mesh = mesh.remesh(mesh.suggested_edge(band[1]))
            terminal.say(f"{'Repair':<11} {mesh.repairs[-1]}")
        return mesh

    def _generate(self, band: tuple[float, float] | None) -> bem.Mesh:
        shape, scale, count = bem.shapes.SHAPES[self.mesh], bem.UNITS[self.unit], self.triangles
        if count is None:
            count = _SHAPE_TRIANGLES
            if band is not None:
                draft = shape(count).transformed(scale)
                bem.check_band(draft, band)
                count = max(count, int(count * (draft.mean_edge * _SHAPE_EDGES * band[1] / (2 * np.pi)) ** 2))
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
    pairs = [text.rpartition("=")[::2] for text in given]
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
    return bem.Impedance(_impedance_table(Path(text[1:])) if text.startswith("@") else _number(text))


def _impedance_table(path: Path) -> Callable[[float], complex]:
    """Read rows of (hertz, real part, imaginary part), under any title lines, as a cubic spline."""
    data = path.read_bytes()
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    rows: list[list[float]] = []
    for number, line in enumerate(text.splitlines(), 1):
        delimiter = next((mark for mark in ";\t," if mark in line), " ")
        cells = [
            cell.strip()
            for cell in next(csv.reader([line.partition("#")[0]], delimiter=delimiter), [])
            if cell.strip()
        ]
        try:
            values = [float(cell) for cell in cells]
        except ValueError:
            if not rows and not re.match(r"[-+.]?\d[\d.,\s]*$", cells[0]):
                continue
            values = []
        if cells and len(values) != 3:
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} is not three numbers with decimal points: hertz, real"
                " part, imaginary part"
            )
        rows += [values] if cells else []
    table = np.array(sorted(rows)).reshape(-1, 3)
    if len(table) < 2 or not np.isfinite(table).all() or not np.diff(table[:, 0]).all():
        raise InputError(f"{path} must have two or more rows of finite numbers, at distinct frequencies")
    spline = CubicSpline(table[:, 0], table[:, 1] + 1j * table[:, 2])

    def impedance(frequency: float) -> complex:
        if not table[0, 0] * (1 - 1e-9) <= frequency <= table[-1, 0] * (1 + 1e-9):
            raise InputError(
                f"{path} covers {table[0, 0]:g} to {table[-1, 0]:g} Hz, and the band needs {frequency:g} Hz"
            )
        return complex(spline(frequency))

    return impedance
