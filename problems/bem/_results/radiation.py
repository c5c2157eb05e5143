"""What a vibration radiates: its power, its impedance and its axis. docs/radiation.md has the method.

Powers are held times twice the density and the sound speed, in Pa^2 m^2.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from paramsolve import Array, InputError

from .._assembly.maps import Map
from .._assembly.space import mass_matrix
from .._errors import warn
from . import derived
from .fields import Fields, in_parts

_PRESSURE, _POWER = 20e-6, 1e-12
# The power through the surface takes over from that far away between these sizes of the body, in wavenumber
# times diameter, and between these shares of it in the complex power.
_LARGE, _ACTIVE = (15.0, 25.0), (0.2, 0.35)
# A smaller share than this is within the error of a usual mesh.
_FAINT = 0.01
# The mesh gives a sharp pole a damping of its own, which only the surface's resistance shares with the
# reactance. That takes over as the two resistances come to differ by these parts of the impedance, or of the
# last number times that of a free body if this is more.
_AGREE, _USUAL = (0.005, 0.01), 4.0
_NUMBERS = 4_000_000
# A surface faces one way if its mean normal is this long. That is taken as a coordinate axis within the
# second, in radians.
_FACING, _SNAP = 0.1, 0.02
ELEVATION = 10
"""Nothing is heard along a soft ground, so a listener stands so many degrees above it."""


def decibels(amplitude: Array) -> Array:
    """Return 20 log10 of a modulus. It is finite at 0."""
    return 20 * np.log10(abs(amplitude) + 1e-300)


def level(pressure: Array) -> Array:
    """Return the sound pressure level of peak amplitudes: that of their RMS value, in dB re 20 uPa."""
    return decibels(abs(pressure) / (2**0.5 * _PRESSURE))


def power_level(power: Array) -> Array:
    """Return that of a power in watts, in dB re 1 pW."""
    return 10 * np.log10(np.maximum(power / _POWER, 1e-300))


def vibrates(fields: Fields) -> bool:
    """Return whether all sources are vibrations."""
    return bool(fields.excitation.vibrating.all())


def axis(fields: Fields) -> Array:
    """See :attr:`Sweep.axis`."""
    surface, superposition = fields.formulation.surface, fields.superposition
    if not len(fields.excitation.velocities):
        raise InputError("the axis is that of a vibration, and this sweep has none")
    channels = [superposition.channels[k] for k in np.flatnonzero(fields.excitation.vibrating)]
    flows, normals = fields.flows, surface.mesh.normals
    # A velocity in the middle of the band weighs the regions.
    middle = np.mean(fields.band) * superposition.sound_speed
    flows = flows * middle ** np.array([channel.order for channel in channels], dtype=float)
    total, pushes = abs(flows).sum(), flows.T @ normals
    facing, push = abs(flows).sum(axis=1) @ normals / total, pushes[np.linalg.norm(pushes, axis=1).argmax()]
    largest = push[abs(push).argmax()]
    push = (push * np.exp(-1j * ((np.angle(largest) + np.pi / 2) % np.pi - np.pi / 2))).real / total
    stated = {channel.along for channel in channels}
    if len(stated) == 1 and (along := stated.pop()):
        found = np.array(along) * (-1 if facing @ along < -_FACING else 1)
    else:
        found = next((each for each in (facing, push) if np.linalg.norm(each) > _FACING), np.eye(3)[2])
        found = found * (abs(found) > _SNAP * np.linalg.norm(found))
    if surface.ground:
        rise = np.tan(np.radians(ELEVATION)) * np.linalg.norm(found[:2]) * (surface.ground < 0)
        found[2] = max(found[2], rise) if found[:2].any() else 1
    return found / np.linalg.norm(found) + 0.0


class Radiation:
    """The powers of all sources at some wavenumbers, each of shape (wavenumbers, sources)."""

    def __init__(self, fields: Fields, wavenumbers: Array) -> None:
        if not vibrates(fields):
            raise InputError(
                "power, impedance and directivity index need a vibration as every source; for incident waves"
                " use cross_section"
            )
        self._fields, self.wavenumbers, self._surface = fields, wavenumbers, fields.formulation.surface
        self._lossless = not any(medium.loss for medium in self._surface.media)
        dofs, velocities, parts = fields.formulation.flux.dofs, fields.excitation.velocities.T, []
        mass = Map(mass_matrix(dofs, dofs, self._surface.mesh.areas * ~self._surface.buried))

        def inner(first: Array, second: Array) -> Array:
            """Integrate the first times the second's conjugate over the walls above any ground."""
            return (mass(first) * second.conj()).sum(axis=-2)

        size = max(fields.formulation.size, len(velocities)) * velocities.shape[1]
        for own in in_parts(wavenumbers, size, _NUMBERS):
            p = fields.superposition(fields.formulation.on_walls(fields.unknowns(own)), own)
            v = fields.superposition(np.broadcast_to(velocities, (len(own), *velocities.shape)), own)
            beta = fields.admittances(own)[:, fields.zones, None].real
            absorbed = inner(p, beta * p).real if beta.any() else np.zeros((len(own), p.shape[2]))
            parts.append((inner(p, v), inner(v, v).real, absorbed))
        self._complex, squares, self._absorbed = map(np.concatenate, zip(*parts, strict=True))
        self._squares = np.where(squares > 0, squares, np.nan)

    @cached_property
    def _far(self) -> Array:
        """The integral of the far field's square, where that is referred to the body's center."""
        fields, grid, leaving = self._fields, self.wavenumbers, self._complex.real - self._absorbed
        large = np.interp(grid * self._surface.mesh.diameter, _LARGE, (0, 1))[:, None] * self._lossless
        trust = large * np.interp(leaving / (abs(self._complex) + 1e-300), _ACTIVE, (0, 1))
        found, needed = np.zeros(leaving.shape), (trust < 1).any(axis=1)
        if needed.any():
            found[needed] = derived.over_sphere(fields, grid[needed])
        return trust * leaving + (1 - trust) * found

    @cached_property
    def _supplied(self) -> Array:
        """What the vibration puts in."""
        surface = self._surface
        least = self._absorbed + (0 if surface.interior or surface.media[0].loss else self._far)
        if self._lossless:
            return least
        if (faint := (self._complex.real < _FAINT * abs(self._complex)).any(axis=1)).any():
            low, high = self.wavenumbers[faint].min(), self.wavenumbers[faint].max()
            hertz = self._fields.superposition.sound_speed / (2 * np.pi)
            warn(
                f"From {low * hertz:.4g} to {high * hertz:.4g} Hz the resistance is under {_FAINT:.0%} of the"
                " reactance. With loss it comes from the surface pressure, so it and the power may be far"
                " off there; compare with a finer mesh, or sweep without loss."
            )
        return np.maximum(self._complex.real, least)

    @property
    def power(self) -> Array:
        """That which the medium around the sources takes up."""
        if self._surface.interior:
            return self._supplied
        return self._supplied - self._absorbed if self._surface.media[0].loss else self._far

    @property
    def efficiency(self) -> Array:
        """See :meth:`Sweep.radiation_efficiency`."""
        return self.power / self._squares

    @property
    def impedance(self) -> Array:
        """See :meth:`Sweep.radiation_impedance`."""
        z, resistance = self._complex / self._squares, self._supplied / self._squares
        usual = _USUAL * np.minimum(self.wavenumbers * self._surface.mesh.diameter, 1)[:, None]
        gap = abs(z.real - resistance) / np.maximum(abs(z), usual + 1e-300)
        weight = np.interp(gap, _AGREE, (1, 0))
        return weight * resistance + (1 - weight) * z.real + 1j * z.imag

    def directivity_index(self, direction: Array) -> Array:
        """See :meth:`Sweep.directivity_index`."""
        square = abs(derived.centered_far_field(self._fields, direction[None], self.wavenumbers)[:, 0]) ** 2
        return 10 * np.log10(4 * np.pi * square / np.where(self._far > 0, self._far, np.nan) + 1e-300)
