"""Quantities that follow from the fields of a sweep. Sources are their last axis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from paramsolve import Array, InputError

from .._assembly.excitation import PLANE, VIBRATION
from .fields import Fields


@dataclass(frozen=True)
class Resonance:
    """A pole of the response near the band."""

    frequency: float
    """In hertz."""
    quality_factor: float
    """Infinite where nothing damps it."""
    wavenumber: complex
    residual: float
    """See :attr:`paramsolve.Poles.residuals`."""


def require_far_field(fields: Fields) -> None:
    """Refuse to look far away from inside a room."""
    if fields.formulation.surface.interior:
        raise InputError("an interior has no far field; ask for the pressure at points in it")


def back_directions(fields: Fields) -> Array:
    """See :attr:`Sweep.back_directions`."""
    sources, surface = fields.excitation, fields.formulation.surface
    vectors = np.where(
        (sources.kinds == PLANE)[:, None], -sources.vectors, sources.vectors - surface.shown.center
    )
    # A source that is lower than the body looks along the ground.
    vectors[:, 2] = np.maximum(vectors[:, 2], 0 if surface.ground else -np.inf)
    sizes = np.linalg.norm(vectors, axis=1, keepdims=True)
    void = (sizes == 0) | (sources.kinds == VIBRATION)[:, None] | surface.interior
    return np.asarray(vectors / np.where(void, np.nan, sizes))


def require_incident(fields: Fields, what: str) -> None:
    """Say that ``what`` needs an incident wave, unless each source is one."""
    require_far_field(fields)
    if np.isnan(back_directions(fields)).any():
        raise InputError(f"{what} needs an incident wave from outside; for other sources use far_field")


def references(fields: Fields, wavenumbers: Array, directions: Array | None) -> Array:
    """Return divisors that refer far fields to the body's center, and to a unit direct wave there.

    Shape (wavenumbers, directions, sources). By default each source has its own back direction.
    """
    center, sources = fields.formulation.surface.shown.center, fields.excitation
    ahead = (back_directions(fields) @ center)[None] if directions is None else (directions @ center)[:, None]
    decay = np.exp(np.imag(sources.slowness) * wavenumbers[:, None, None] * ahead)
    return np.asarray(abs(sources.direct(center[None], wavenumbers)) * decay)


def backscatter(fields: Fields, wavenumbers: Array) -> Array:
    """Return the far field in the direction back to each source."""
    require_incident(fields, "backscatter")
    return fields.evaluate(back_directions(fields), True, wavenumbers, paired=True)[:, 0]


def cross_section(fields: Fields, wavenumbers: Array) -> Array:
    """Return the integral of |f|^2 over all directions above any ground, for unit incident amplitude."""
    require_incident(fields, "a cross-section")
    unit, surface = fields.formulation.unit, fields.formulation.surface
    reach = wavenumbers.max() * np.linalg.norm(unit.mesh.vertices - unit.center, axis=1).max()
    # f has spherical harmonics up to about this degree, and the rule is exact for their squares.
    degree = int(reach + 2.5 * np.cbrt(reach)) + 3
    heights, weights = np.polynomial.legendre.leggauss(degree + 1)
    z, angle = np.meshgrid(heights, 2 * np.pi * np.arange(2 * degree + 1) / (2 * degree + 1))
    directions = np.stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z], axis=2)
    directions, weights = directions.reshape(-1, 3), np.tile(weights, len(z)) * 2 * np.pi / len(z)
    if surface.ground:
        directions[:, 2], weights = abs(directions[:, 2]), weights / 2
    sizes = abs(fields.evaluate(directions, True, wavenumbers)) / references(fields, wavenumbers, directions)
    return np.einsum("kdp,d->kp", sizes**2, weights)


def resonances(fields: Fields, sound_speed: float, conjugate: bool, undamped: bool) -> list[Resonance]:
    """Return the poles of the model that lie beside the band."""
    poles, (low, high) = fields.model.poles(), fields.band
    return [
        Resonance(
            pole.real * sound_speed / (2 * np.pi),
            np.inf if undamped else pole.real / (2 * max(abs(pole.imag), 1e-300)),
            pole.conjugate() if conjugate else pole,
            residual,
        )
        for pole, residual in zip(poles.tolist(), poles.residuals.tolist(), strict=True)
        if low <= pole.real <= high
    ]
