"""How wrong the mesh makes the far field. docs/mesh-error.md has the method.

The formulation turns the kinks of a solution into the load that a finer mesh would add. A rough solve then
carries that to the far field, through all the reflections and resonances of the body.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paramsolve import Array, Range, ReducedModel

from .._assembly.potentials import Potentials
from .._formulations.protocol import Formulation
from .._results.error_curve import ErrorCurve
from .family import AcousticFamily
from .job import MeshStage

# Samples lie apart by a step in kappa times diameter and a part of that, or at low frequency by a factor.
_SPACING, _WIDENING, _RATIO = 1.5, 0.135, 2.4
# Below this the error no longer changes, and the field of a rigid body vanishes.
_STATIC = 0.3
# A resonance that is narrower than the first would fall between samples. Within the second of a pole, the
# error is taken as a shift of the frequency.
_NARROW, _SHARP = 1.0, 0.5
# The tolerances of the rough solve and of the far fields. At a pole, the first falls to the third part of it.
_SOLVE_TOL, _QUADRATURE_TOL, _FINEST_WEIGHT = 0.08, 0.03, 1e-3
# Without an accuracy, a larger error is warned of.
_ACCEPTABLE = 0.05


class MeshErrors(NamedTuple):
    """The estimate on one piece."""

    wavenumbers: Array
    values: Array
    held: float
    """The largest, with less weight on those at a sharp resonance. ``accuracy`` bounds this."""
    shares: Array
    """The part of that which comes of each triangle of the scene's mesh."""


def estimate_errors(
    stage: MeshStage, family: AcousticFamily, model: ReducedModel, columns: Array, poles: Array, batch: int
) -> MeshErrors:
    """Estimate the errors on a family's piece, from a model of the sources ``columns`` and its poles."""
    formulation = stage.formulation
    length = stage.formulation.surface.extent
    span = family.equation.piece.span
    poles = poles[(abs(poles.imag) * length < _NARROW) & (poles.real * length > _STATIC)]
    peaks = np.clip(poles.real, span.start, span.stop)
    # A body with sharp resonances has broad ones too, which are not found as poles.
    plain = _samples(span, length, 2 if len(poles) else 1, span.start == stage.band[0])
    samples = np.concatenate([plain, peaks])
    errors, shares = np.zeros(len(samples)), np.zeros(len(stage.scene.mesh.triangles))
    weights = np.minimum(abs(samples[:, None] - poles).min(axis=1, initial=np.inf) * length / _SHARP, 1)
    # A resonance magnifies the part of a load that a rough solve would leave.
    tols = _SOLVE_TOL * np.maximum(weights, _FINEST_WEIGHT)
    origins = formulation.surface.origins
    for k in np.argsort(samples):
        x, beta, own = model(samples[k]), family.equation.admittances(samples[[k]])[0], np.zeros(len(origins))
        kappa = samples[k] * formulation.unit.length
        for first in range(0, x.shape[1], batch):
            part = x[:, first : first + batch]
            sources = stage.excitation.part(columns[first : first + batch])
            velocities = np.zeros((formulation.flux.size, part.shape[1]), dtype=complex)
            velocities[:, sources.vibrating] = sources.velocities.T
            load, causes = formulation.defect(kappa, beta, part, velocities)
            change = family.solve(samples[k], load, tols[k]).x
            found = _relative(stage, kappa, beta, part, velocities, change)
            errors[k] = max(errors[k], found.max())
            own = np.maximum(own, (causes * found / (causes.sum(axis=0) + 1e-300)).max(axis=1))
        shares += np.bincount(origins, own, len(shares)) * weights[k] * (errors[k] * weights[k]) ** 2
    held = errors * weights
    shape = _with_flanks(span, plain, held[: len(plain)], poles, errors[len(plain) :])
    order = np.argsort(samples)
    through = ErrorCurve(samples[order], (errors / (shape(samples) + 1e-300))[order])
    grid, values = shape.wavenumbers, shape.errors * through(shape.wavenumbers)
    return MeshErrors(grid, values, float(held.max()), shares / (shares.sum() + 1e-300))


def _samples(span: Range, length: float, density: int, with_start: bool) -> Array:
    """Return wavenumbers up to the end of a piece. The piece before, if any, has sampled its start."""
    stop = span.stop * length
    start = min(max(span.start * length, _STATIC), stop)
    # On this scale, both spacings are 1.
    fine = np.geomspace(start, stop, 200)
    scale = (
        np.hypot(
            np.diff(fine) / (_SPACING + _WIDENING * fine[1:]), np.diff(np.log(fine)) / np.log(_RATIO)
        ).cumsum()
        * density
    )
    marks = np.linspace(0, scale[-1], int(np.ceil(scale[-1] - 0.2)) + 1)[::-1]
    found = np.interp(marks if with_start or len(marks) == 1 else marks[:-1], np.append(0, scale), fine)
    return np.clip(np.append(found[:0:-1] / length, span.stop), span.start, span.stop)


def _relative(
    stage: MeshStage, kappa: float, beta: Array, x: Array, velocities: Array, change: Array
) -> Array:
    """Return the norm of the far field of each change, over that of its solution. Rooms have listeners."""
    formulation, surface = stage.formulation, stage.formulation.surface
    targets = (
        formulation.unit.scaled(surface.listeners) if surface.interior else _directions(formulation, kappa)
    )
    delays, tol = np.zeros(len(targets)), _QUADRATURE_TOL * formulation.faintness
    single = kappa > 5 and formulation.faintness > 0.01
    potentials = Potentials(np.array([kappa]), targets, delays, not surface.interior, tol, kappa, single)
    fields, changes = np.hsplit(formulation.field(potentials, beta[None], np.hstack([x, change]), 0)[0], 2)
    if velocities.any():
        fields = fields + formulation.radiated(potentials, velocities, 0)[0]
    return np.linalg.norm(changes, axis=0) / (np.linalg.norm(fields, axis=0) + 1e-300)


def _directions(formulation: Formulation, kappa: float) -> Array:
    """Return directions all around, without those whose far field is that of their mirror image."""
    alike = formulation.surface.alike(formulation.parities)
    # One direction for each lobe that the body could have, of which a coarse mesh carries fewer.
    count = int(min((kappa / 2 + 4) ** 2, 200 + len(formulation.unit.mesh.vertices) / 8))
    count = max(count, 12 * 2 ** len(alike))
    height, angle = (2 * np.arange(count) + 1) / count - 1, np.pi * (3 - 5**0.5) * np.arange(count)
    ring = np.sqrt(1 - height**2)
    directions = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    return directions[(directions[:, alike] >= 0).all(axis=1)]


def _with_flanks(span: Range, plain: Array, errors: Array, poles: Array, at_poles: Array) -> ErrorCurve:
    """Return a curve of errors in which that of a shifted pole falls with the distance from it."""
    steps = np.outer(abs(poles.imag), [0, *(sign * 2.0**k for k in range(-1, 24, 2) for sign in (-1, 1))])
    flanks = poles.real[:, None] + steps
    grid = np.unique([*plain, *flanks[(span.start < flanks) & (flanks < span.stop)]])
    nearest = abs(np.clip(poles.real, span.start, span.stop) - poles)
    tails = at_poles * nearest / (abs(grid[:, None] - poles) + 1e-300)
    return ErrorCurve(grid, np.maximum(ErrorCurve(plain, errors)(grid), tails.max(axis=1, initial=0)))


def joined(parts: Sequence[MeshErrors]) -> ErrorCurve:
    """Return the curve of consecutive pieces."""
    return ErrorCurve(*(np.concatenate([part[k] for part in parts]) for k in (0, 1)))


def doubts(stage: MeshStage, parts: Sequence[MeshErrors]) -> list[str]:
    """Return a warning if the errors exceed the accuracy, or without one what most users would accept."""
    curve = joined(parts)
    limit = stage.job.accuracy or _ACCEPTABLE
    hertz = stage.scene.sound_speed / (2 * np.pi)
    worst, error = curve.worst
    if not error > limit:
        return []
    size, bound = f"{100 * error:.2g}%" if error < 0.99 else "100% or more", f"{100 * limit:.3g}%"
    field = "sound in the room" if stage.scene.surface.interior else "far field"
    found = f"the estimated error of the {field} is {size} at {hertz * worst:.5g} Hz"
    if max(part.held for part in parts) <= limit:
        return [f"The mesh shifts sharp resonances, so {found}. Away from them it is within {bound}."]
    start = hertz * curve.wavenumbers[np.argmax(curve.errors > limit)]
    remedy = "Let the sweep refine it: with accuracy=0.05, or without --no-remesh"
    if stage.job.accuracy:
        remedy = "No finer mesh helped within the memory and a few tries. Allow more, give a finer mesh"
    return [
        f"The mesh is too coarse: {found}, and over {bound} from about {start:.3g} Hz. {remedy}, or lower "
        "the top frequency."
    ]
