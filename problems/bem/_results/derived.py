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
    wavenumber: complex
    residual: float
    """See :attr:`paramsolve.Poles.residuals`."""


def back_directions(fields: Fields) -> Array:
    """See :attr:`Sweep.back_directions`."""
    sources, center = fields.excitation, fields.formulation.unit.center
    vectors = np.where((sources.kinds == PLANE)[:, None], -sources.vectors, sources.vectors - center)
    sizes = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.asarray(vectors / np.where((sizes == 0) | (sources.kinds == VIBRATION)[:, None], np.nan, sizes))


def incident_sizes(fields: Fields, what: str) -> Array:
    """Return the incident amplitude of each source at the body's center, or say that ``what`` needs one."""
    if np.isnan(back_directions(fields)).any():
        raise InputError(f"{what} needs an incident wave from outside; for other sources use far_field")
    return np.asarray(abs(fields.excitation.incident(fields.formulation.unit.center[None], np.ones(1))[0, 0]))


def backscatter(fields: Fields, wavenumbers: Array) -> Array:
    """Return the far field in the direction back to each source."""
    incident_sizes(fields, "backscatter")
    return fields.evaluate(back_directions(fields), True, wavenumbers, paired=True)[:, 0]


def cross_section(fields: Fields, wavenumbers: Array) -> Array:
    """Return the integral of |f|^2 over all directions, for unit incident amplitude."""
    sizes, unit = incident_sizes(fields, "a cross-section"), fields.formulation.unit
    reach = wavenumbers.max() * np.linalg.norm(unit.mesh.vertices - unit.center, axis=1).max()
    # f has spherical harmonics up to about this degree, and the rule is exact for their squares.
    degree = int(reach + 2.5 * np.cbrt(reach)) + 3
    heights, weights = np.polynomial.legendre.leggauss(degree + 1)
    z, angle = np.meshgrid(heights, 2 * np.pi * np.arange(2 * degree + 1) / (2 * degree + 1))
    directions = np.stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z], axis=2)
    f = fields.evaluate(directions.reshape(-1, 3), True, wavenumbers)
    return np.einsum("kdp,d->kp", abs(f) ** 2, np.tile(weights, len(z))) * 2 * np.pi / len(z) / sizes**2


def resonances(fields: Fields, sound_speed: float, conjugate: bool) -> list[Resonance]:
    """Return the poles of the model that lie beside the band."""
    poles, (low, high) = fields.model.poles(), fields.band
    return [
        Resonance(
            pole.real * sound_speed / (2 * np.pi),
            pole.real / (2 * max(abs(pole.imag), 1e-300)),
            pole.conjugate() if conjugate else pole,
            residual,
        )
        for pole, residual in zip(poles.tolist(), poles.residuals.tolist(), strict=True)
        if low <= pole.real <= high
    ]
