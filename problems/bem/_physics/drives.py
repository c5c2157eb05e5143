"""Drives: vibrations that may change with the frequency, as sums of velocities that do not."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Complex
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from paramsolve import Array, InputError, storage

from ...mesh import Mesh
from .nodal import Motion
from .sources import FittedVelocity, NormalVelocity, PlaneWave, PointSource, Steady, as_directions, by_region
from .structure import Structure
from .superposition import Channel

# The derivative in time that gives a velocity, and the unit.
_QUANTITIES = {"velocity": (0, "m/s"), "acceleration": (-1, "m/s^2"), "displacement": (1, "m")}
_ON_PLANE = 1e-6


@dataclass(frozen=True, eq=False)
class Drive:
    """A vibration of the surface, with peak amplitudes in SI units.

    Args:
        amplitude: A number, an array with a value for each vertex, or a function of points and normals. A
            mapping gives one of those, or a :class:`Drive` of its own, for each region. Each region is
            solved for by itself, so that :meth:`Sweep.filtered` can give it a spectrum afterwards.
        quantity: What the amplitude is, at every frequency.
        along: The direction of the motion, as of a rigid cone. By default it is the normal into the medium.
    """

    amplitude: Any
    quantity: Literal["velocity", "acceleration", "displacement"] = "velocity"
    along: Any = None

    def __post_init__(self) -> None:
        if self.quantity not in _QUANTITIES:
            raise InputError(f"quantity must be one of {', '.join(_QUANTITIES)}; got {self.quantity!r}")
        if self.along is not None:
            if len(axes := as_directions(self.along, "along")) != 1:
                raise InputError("along is one direction; for several, give each region a Drive of its own")
            object.__setattr__(self, "along", tuple(axes[0].tolist()))

    @classmethod
    def read(cls, paths: storage.Location | Sequence[storage.Location], unit: str = "m") -> Drive:
        """Read the vibration of a structure from the point arrays of a VTU file, or of several.

        At one frequency, it holds on any band. At several, it is linear between them. ``unit`` is that of
        the files' lengths. The structure may have another mesh, and cover only a part of the surface.
        """
        listed = [paths] if isinstance(paths, str | os.PathLike) else paths
        motion = Motion.read([Path(path) for path in listed], unit)
        return cls(motion, motion.quantity)  # type: ignore[arg-type]

    @property
    def frequencies(self) -> tuple[float, float] | None:
        """The band in hertz on which the vibrations of all its structures are known, if they name any."""
        parts = self.amplitude.values() if isinstance(self.amplitude, Mapping) else [self.amplitude]
        motions = [part.amplitude if isinstance(part, Drive) else part for part in parts]
        known = [each.frequencies for each in motions if isinstance(each, Motion) and len(each.frequencies)]
        return (max(own[0] for own in known), min(own[-1] for own in known)) if known else None


Source: TypeAlias = PlaneWave | PointSource | NormalVelocity | Drive


@dataclass
class Columns:
    """What some sources are solved as, and what a user should be told of them."""

    mesh: Mesh
    symmetry: str
    convention: str
    steady: list[Steady] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    idle: list[str] = field(default_factory=list)
    """The regions that have no column, since their function is zero on this shape."""

    def add(self, index: int, source: Source) -> None:
        """Add the columns of the source with this index."""
        if not isinstance(source, Drive):
            given = source.velocity if isinstance(source, NormalVelocity) else None
            alone = isinstance(given, Mapping) and len(given) == 1
            self.steady.append(source)
            self.channels.append(Channel(index, str(*given) if alone else ""))  # type: ignore[misc]
            return
        before = len(self.steady)
        if not isinstance(source.amplitude, Mapping):
            self._add_drive(source, Channel(index))
        else:
            by_region(self.mesh, source.amplitude, "drive")
            for name, given in source.amplitude.items():
                own = given if isinstance(given, Drive) else Drive(given, source.quantity, source.along)
                self._add_drive(own, Channel(index, str(name)))
        if len(self.steady) == before:
            raise InputError("the drive is zero everywhere, or only along the surface, so nothing radiates")

    def _add_drive(self, drive: Drive, channel: Channel) -> None:
        (order, unit), given, region = _QUANTITIES[drive.quantity], drive.amplitude, channel.region
        if isinstance(given, Mapping | Drive):
            raise InputError("the drive of a region is a number, an array, a function or one Drive of those")
        channel = channel._replace(order=order, along=drive.along or ())
        where = f"{region!r}: " * bool(region) + drive.quantity

        def placed(velocity: Any) -> Any:
            return {region: velocity} if region else velocity

        if isinstance(given, Motion):
            structure = self._structure(given, where, unit)
            for shape, weights in structure.shapes():
                if len(weights) > 1:
                    known = tuple(given.frequencies.tolist())
                    channel = channel._replace(frequencies=known, weights=tuple(weights.tolist()))
                self._append(FittedVelocity(placed(shape)), channel)
            return
        size = f" of {given:g} {unit}" if isinstance(given, Complex) else f" in {unit}"
        way = "the normal" if drive.along is None else "({:.3g}, {:.3g}, {:.3g})".format(*drive.along)
        self.facts.append(f"{where}{size}, peak, along {way}")
        if drive.along is not None:
            self._check_axis(drive, region)
            given = partial(_axial, given, np.array(drive.along))
        self._append(NormalVelocity(placed(given)), channel)

    def _append(self, velocity: NormalVelocity, channel: Channel) -> None:
        if velocity._moves(self.mesh):
            self.steady.append(velocity)
            self.channels.append(channel)
        elif not isinstance(velocity, FittedVelocity) and velocity.slopes(self.mesh).any():
            self.idle.append(channel.region)

    def _check_axis(self, drive: Drive, region: str) -> None:
        mesh, given = self.mesh, drive.amplitude
        if not callable(given) and (np.ndim(given) or np.asarray(given).dtype.kind not in "iufc"):
            raise InputError("along goes with a number or a function as the amplitude")
        places = mesh.vertices[mesh.triangles[mesh.regions[region]] if region else mesh.triangles]
        for axis in map("xyz".index, self.symmetry):
            if (
                abs(drive.along[axis]) > _ON_PLANE
                and abs(places[..., axis]).min() <= _ON_PLANE * mesh.diameter
            ):
                raise InputError(
                    f"a motion across the mirror plane {'xyz'[axis]} = 0 is not symmetric; sweep the whole"
                    " mesh"
                )

    def _structure(self, motion: Motion, where: str, unit: str) -> Structure:
        structure, known = Structure(motion, self.mesh), motion.frequencies
        for axis in map("xyz".index, self.symmetry):
            if (
                min(motion.vertices[:, axis].max(), -motion.vertices[:, axis].min())
                > 0.01 * self.mesh.diameter
            ):
                raise InputError(
                    f"{motion.name} lies on both sides of the mirror plane {'xyz'[axis]} = 0, and one side"
                    " would be mirrored onto the other; give that side alone, or sweep the whole mesh"
                )
        band = "the same at every frequency"
        if len(known) > 1:
            band = f"at {len(known):,} frequencies from {known[0]:g} to {known[-1]:g} Hz"
        self.facts.append(
            f"{where} from {motion.name}, up to {np.linalg.norm(motion.values, axis=2).max():.3g} {unit}, for"
            f" exp({self.convention}), {band}; {structure.used:.0%} of it lies on the mesh, and covers"
            f" {structure.share:.0%} of that"
        )
        self.doubts += structure.doubts
        return structure


def _axial(amplitude: Any, axis: Array, points: Array, normals: Array) -> Array:
    cosines = normals @ axis
    cosines[abs(cosines) < 1e-12] = 0
    return np.asarray((amplitude(points, normals) if callable(amplitude) else amplitude) * cosines)
