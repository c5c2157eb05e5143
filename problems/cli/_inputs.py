"""From the options of ``scatter`` and ``inspect`` to an acoustic problem."""

from __future__ import annotations

import itertools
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
# The most that the normals of upright sheets have along z, as files round.
_UPRIGHT = 1e-4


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
    loss: float
    symmetry: str
    ground: float | None
    soft_ground: bool
    interior: bool
    sheets: bool
    directions: tuple[Any, ...]
    azimuths: int | None
    positions: tuple[Any, ...]
    velocities: tuple[str, ...]
    boundary: Any
    impedances: tuple[str, ...]
    releases: tuple[str, ...]
    fluids: tuple[str, ...]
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

    @property
    def _solid(self) -> bool:
        """Whether the mesh can only be that of closed solids."""
        return self.ground is None and not (self.symmetry or self.interior or self.sheets or self.fluids)

    def load_mesh(self, processes: int = 1, checkpoint: Path | None = None) -> bem.Mesh:
        """Read or generate the mesh, report its repairs, and mend what is a fault at any frequency."""
        band = self.band
        if self.mesh in bem.shapes.SHAPES and not Path(self.mesh).is_file():
            if self.symmetry:
                raise InputError("--symmetry is for a mesh of a part, and the generated shapes are whole")
            mesh = self._generate(band, processes)
        elif self.triangles is not None:
            raise InputError(f"--triangles is for the generated shapes: {', '.join(bem.shapes.SHAPES)}")
        elif not Path(self.mesh).suffix and not Path(self.mesh).exists():
            raise InputError(
                f"there is no such file or shape as {self.mesh!r}; the shapes are"
                f" {', '.join(bem.shapes.SHAPES)}"
            )
        else:
            mesh = bem.Mesh.read(self.mesh, self.unit, solid=self._solid)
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
            sources.append(bem.NormalVelocity(_velocities(self.velocities)))
        if self.interior and not sources:
            raise InputError("an interior needs a --source or a --velocity")
        if self.soft_ground and self.ground is None:
            raise InputError("--soft-ground needs the level of the ground; add --ground Z")
        kind: Any = "soft" if self.soft_ground else "hard"
        ground = None if self.ground is None else bem.Ground(bem.UNITS[self.unit] * self.ground, kind)
        sources, (mesh, boundary) = sources or [self._default_wave(mesh)], self._walls(mesh)
        source = sources if len(sources) > 1 else sources[0]
        return bem.Scattering(
            mesh,
            source,
            boundary,
            sound_speed=self.sound_speed,
            density=self.density,
            convention=self.convention,
            symmetry=self.symmetry.lower(),
            ground=ground,
            interior=self.interior,
            sheets=self.sheets,
            loss=self.loss,
        )

    def _default_wave(self, mesh: bem.Mesh) -> bem.PlaneWave:
        """Return a wave along z, or across upright sheets, which would not scatter that."""
        if not self.sheets or abs(mesh.normals[:, 2]).max() > _UPRIGHT:
            return bem.PlaneWave((0, 0, 1 if self.ground is None else -1))
        x, y, _ = mesh.normals[0] + 0.0
        terminal.say(f"{'Direction':<11} {x:.4g} {y:.4g} 0, across the upright sheets")
        return bem.PlaneWave((x, y, 0))

    def _walls(self, mesh: bem.Mesh) -> tuple[bem.Mesh, Any]:
        """Return the boundary conditions, and the mesh with a region for the rest if that is not hard."""
        given = [
            *_pairs(self.impedances, _impedance),
            *_pairs(self.fluids, _fluid),
            *((name, "soft") for name in self.releases),
            *([("", self.boundary)] if self.boundary else []),
        ]
        # An impedance for all the rest has always been allowed beside the default that it replaces.
        if self.boundary == "hard" and any(not name for name, _ in given[:-1]):
            given.pop()
        conditions = dict(given)
        if len(conditions) < len(given):
            raise InputError(
                "the boundary conditions overlap; give each region one of --impedance, --fluid and --soft,"
                " and at most one of those or --boundary without a region"
            )
        plain = not (given or self.velocities or self.interior or self.sheets)
        rest = conditions.pop("", "soft" if plain else "hard")
        unnamed = np.ones(len(mesh.triangles), dtype=bool)
        for name in conditions:
            unnamed[mesh.regions.get(name, [])] = False
        if not conditions or rest == "hard" or not unnamed.any():
            return mesh, conditions or rest
        name = next(name for name in map("the rest".ljust, itertools.count(8)) if name not in mesh.regions)
        return mesh.with_regions({name: unnamed}), conditions | {name: rest}


def _pairs(given: tuple[str, ...], parse: Callable[[str], Any]) -> list[tuple[str, Any]]:
    """Return the region of each text, which may be empty, and its value."""
    # A region's name and a file's path may both hold an equals sign.
    cuts = [
        -1 if text.startswith("@") else text.find("=@") if "=@" in text else text.rfind("=") for text in given
    ]
    return [(text[: max(cut, 0)], parse(text[cut + 1 :])) for text, cut in zip(given, cuts, strict=True)]


def _velocities(given: tuple[str, ...]) -> Any:
    """Return one value for the whole surface, or a mapping by region."""
    values = dict(_pairs(given, _number))
    if len(values) < len(given) or ("" in values and len(values) > 1):
        raise InputError(
            "the values of --velocity overlap; give it once for each region, or once without a region"
        )
    return values.get("", values)


def _fluid(text: str) -> bem.Fluid:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(
            f"{text!r} is not a fluid; write its sound speed and density, such as 1570,1070, with points for"
            " decimals. A third number is its loss"
        )
    return bem.Fluid(*numbers)


def _number(text: str) -> complex:
    try:
        value = complex(re.sub("i$", "j", text.replace(" ", "")))
    except ValueError:
        raise InputError(f"{text!r} is not a number; write one like 2.5 or 2-1.5j") from None
    return value if value.imag else value.real


def _impedance(text: str) -> bem.Impedance:
    return bem.Impedance.read(text[1:]) if text.startswith("@") else bem.Impedance(_number(text))
