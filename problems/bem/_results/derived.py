"""Quantities that follow from the fields of a sweep. Sources are their last axis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from paramsolve import Array, InputError

from .._assembly.excitation import PLANE
from .fields import Fields, in_parts

# So many values of a far field are held at once.
_NUMBERS = 20_000_000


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
    void = (sizes == 0) | sources.vibrating[:, None] | surface.interior
    return np.asarray(vectors / np.where(void, np.nan, sizes))[fields.superposition.firsts]


def require_incident(fields: Fields, what: str) -> None:
    """Say that ``what`` needs an incident wave, unless each source is one."""
    require_far_field(fields)
    if np.isnan(back_directions(fields)).any():
        raise InputError(f"{what} needs an incident wave from outside; for other sources use far_field")


def direct_amplitudes(fields: Fields, wavenumbers: Array) -> Array:
    """Return that of each incident wave at the body's center, without a ground: (wavenumbers, 1, sources)."""
    return abs(fields.excitation.direct(fields.formulation.surface.shown.center[None], wavenumbers))


def decays(fields: Fields, wavenumbers: Array, directions: Array) -> Array:
    """Return what a far field gains in a lossy medium, by referring to the origin and not the center."""
    ahead = directions @ fields.formulation.surface.shown.center
    return np.exp(np.imag(fields.excitation.slowness) * wavenumbers[:, None, None] * ahead)


def centered_far_field(fields: Fields, directions: Array, wavenumbers: Array) -> Array:
    """Return the far field of each source, with its size referred to the body's center."""
    values = fields.superposition(fields.evaluate(directions, True, wavenumbers), wavenumbers)
    return values / decays(fields, wavenumbers, directions[:, None])


def over_sphere(fields: Fields, wavenumbers: Array) -> Array:
    """Integrate the square of :func:`centered_far_field` over all directions above any ground."""
    formulation, surface = fields.formulation, fields.formulation.surface
    unit, alike = formulation.unit, surface.alike(formulation.parities)
    # High above a ground, a body and its image are far taller than wide.
    radii = np.array(
        [np.linalg.norm((unit.mesh.vertices - unit.center)[:, :k], axis=1).max() for k in (3, 2)]
    )
    owner = fields.model.locate(wavenumbers)
    found = np.zeros((len(wavenumbers), len(fields.superposition.firsts)))
    for piece in np.unique(owner):
        own = wavenumbers[owner == piece]
        directions, weights = _sphere_rule(own.max() * radii)
        kept = (directions[:, alike] > 0).all(axis=1)
        directions, weights = directions[kept], weights[kept] * 2 ** (len(alike) - bool(surface.ground))
        runs = in_parts(own, len(weights) * found.shape[1], _NUMBERS)
        found[owner == piece] = np.vstack(
            [weights @ abs(centered_far_field(fields, directions, run)) ** 2 for run in runs]
        )
    return found


def _sphere_rule(reaches: Array) -> tuple[Array, Array]:
    """Return directions and weights, with none in a coordinate plane, for a wavenumber times two radii.

    Those are the radius of the body, and that about its z axis.
    """
    # f has spherical harmonics up to about this degree and order, and the rule is exact for their squares.
    degree, order = (reaches + 2.5 * np.cbrt(reaches)).astype(int) + 3
    heights, weights = np.polynomial.legendre.leggauss(2 * (degree // 2 + 1))
    count = 4 * (order // 2 + 1)
    z, angle = np.meshgrid(heights, 2 * np.pi * (np.arange(count) + 0.5) / count)
    directions = np.stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z], axis=2)
    return directions.reshape(-1, 3), np.tile(weights, count) * 2 * np.pi / count


def arrivals(fields: Fields, points: Array) -> tuple[float, float]:
    """Return bounds on the path of the first sound to some points, and on that of the last straight one."""
    sources, mesh = fields.excitation, fields.formulation.surface.mesh
    distances = np.linalg.norm(points - mesh.center, axis=1)
    straight = sources.paths(points)[:, ~sources.vibrating]
    # A fast body is a short cut, by less than its diameter.
    first = (
        sources.delays.real.min()
        + distances.min()
        - mesh.diameter * (1 + len(fields.formulation.domains) // 2)
    )
    last = sources.delays.real.max() + distances.max() + 2 * mesh.diameter
    return straight.min(initial=first), straight.max(initial=last)
