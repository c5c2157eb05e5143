"""From the options of a command to an acoustic problem."""

from __future__ import annotations

import itertools
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from paramsolve import InputError, Interval, Points

from .. import bem
from . import _values as values
from ._help import was_given
from ._terminal import terminal

# A generated shape gets edges of this part of a wavelength, and at least so many triangles.
_SHAPE_EDGES, _SHAPE_TRIANGLES = 8, 5000
# Few bodies that are swept are larger, in metres, and many drawings in millimetres are.
_SUSPICIOUS_SIZE = 50
_ACCURACY, _TOL_SHARE = 0.05, 0.02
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
    frequency: tuple[float, float] | None
    unit: str
    sound_speed: float
    convention: Any
    tol: float
    accuracy: float | None
    no_remesh: bool
    memory: float | None
    wavenumber: tuple[float, float] | None = None
    density: float = 1.204
    loss: float = 0.0
    symmetry: str = ""
    ground: float | None = None
    soft_ground: bool = False
    interior: bool = False
    sheets: bool = False
    directions: tuple[Any, ...] = ()
    azimuths: int | None = None
    positions: tuple[Any, ...] = ()
    velocities: tuple[str, ...] = ()
    drives: tuple[str, ...] = ()
    along: tuple[float, ...] | None = None
    boundary: Any = None
    impedances: tuple[str, ...] = ()
    releases: tuple[str, ...] = ()
    fluids: tuple[str, ...] = ()
    triangles: int | None = None

    @cached_property
    def _vibration(self) -> bem.NormalVelocity | bem.Drive | None:
        if self.velocities and (self.drives or self.along):
            raise InputError(
                "--velocity goes with neither --drive nor --along; write each as --drive REGION=1m/s"
            )
        if self.along and not self.drives:
            raise InputError("--along is the direction of a --drive; add one")
        if self.velocities:
            return bem.NormalVelocity(values.by_region("--velocity", self.velocities, values.number))
        return values.drive(self.drives, self.along, self.unit) if self.drives else None

    @property
    def band(self) -> tuple[float, float] | None:
        """The band in 1/m, if one is given, or else that of a structure's vibration."""
        known = (
            self._vibration.frequencies
            if isinstance(self._vibration, bem.Drive) and not self.wavenumber
            else None
        )
        return wavenumbers(self.wavenumber, self.frequency or known, self.sound_speed)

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
        # A released option keeps its default. A tighter one than this costs much, and the mesh hides its
        # gain.
        tol = accuracy * _TOL_SHARE if self.drives and accuracy and not was_given("tol") else self.tol
        return {"wavenumbers": self.band, "tol": tol, "memory": self.budget, "accuracy": accuracy}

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
        if any("enclosed by another" in repair for repair in mesh.repairs):
            lost = []
            with suppress(bem.MeshError):
                lost = [
                    name for name in bem.Mesh.read(self.mesh, solid=False).regions if name not in mesh.regions
                ]
            names = f"; it holds {', '.join(map(repr, lost))}" * bool(lost)
            terminal.say(f"{'Hint':<11} --fluid or --interior keeps what is enclosed{names}")
        if band is not None:
            bem.check_band(mesh, band)
        if self.unit == "m" and mesh.diameter > _SUSPICIOUS_SIZE:
            terminal.warn(
                f"The model is {mesh.diameter:,.4g} m across. If it is drawn in millimetres, pass --unit mm."
            )
        if band is None or self.no_remesh:
            return mesh
        if checkpoint and (earlier := bem.checkpoint_mesh(checkpoint, mesh)):
            terminal.say(f"{'Remeshing':<11} as in the checkpoint, which the first release made")
            return earlier
        bem.check_memory(mesh, band[1], memory=self.budget, processes=processes)
        if faults := mesh.faults():
            terminal.say(f"{'Remeshing':<11} the mesh {' and '.join(faults)} (--no-remesh keeps it)")
            mesh = mesh.remesh(mesh.suggested_edge())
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
            bem.check_memory(count, memory=self.budget, processes=processes)
        return shape(count).transformed(scale)

    def problem(self, mesh: bem.Mesh) -> bem.Scattering:
        """Return the problem on a mesh."""
        angles = np.linspace(0, 2 * np.pi, self.azimuths or 0, endpoint=False)
        sources: list[Any] = [
            bem.PlaneWave(direction)
            for direction in (*self.directions, *((np.cos(a), np.sin(a), 0) for a in angles))
        ]
        sources += [bem.PointSource(bem.UNITS[self.unit] * np.array(position)) for position in self.positions]
        sources += filter(None, [self._vibration])
        if any(map(values.is_file, self.drives)) and not was_given("convention"):
            terminal.warn(
                "The vibration's phases are read for exp(-iwt). Most structural programs have the other sign,"
                " and need --convention +iwt."
            )
        if self.interior and not sources:
            raise InputError("an interior needs a --source, a --drive or a --velocity")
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
            *values.pairs(self.impedances, values.impedance),
            *values.pairs(self.fluids, values.fluid),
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
        plain = not (given or self._vibration or self.interior or self.sheets)
        rest = conditions.pop("", "soft" if plain else "hard")
        unnamed = np.ones(len(mesh.triangles), dtype=bool)
        for name in conditions:
            unnamed[mesh.regions.get(name, [])] = False
        if not conditions or rest == "hard" or not unnamed.any():
            return mesh, conditions or rest
        name = next(name for name in map("the rest".ljust, itertools.count(8)) if name not in mesh.regions)
        return mesh.with_regions({name: unnamed}), conditions | {name: rest}
