"""Put the results of several runs together, and make a sweep of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace

import numpy as np

from paramsolve import Array, History, Iteration, ReducedModel, Result, Singularity, Status, Work

from .. import _budget as budget
from .._physics.scene import span_of
from .._results.error_curve import ErrorCurve
from .._results.fields import Fields
from .._results.pieces import BandPiece
from .._results.sweep import Statistics, Sweep
from .job import MeshStage
from .sources import SourceBasis

# The discrete pole of a room without loss strays from the real axis by a part of its error. Within so many
# times that, the mesh alone sets the size of the answer.
_WINDOW = 10.0
_LISTED = 3


def total_work(parts: Sequence[Work]) -> Work:
    """Return the sum of some work."""
    return Work(*map(sum, zip(*map(astuple, parts), strict=True)))


def _history(results: Sequence[Result], numbered: bool = False) -> History:
    """Return the steps of consecutive runs, with running totals. ``numbered`` makes each run a piece."""
    steps: list[Iteration] = []
    solves = products = 0
    for index, result in enumerate(results):
        clock = steps[-1].seconds if steps else 0.0
        steps += [
            replace(
                step,
                piece=index * numbered,
                solves=step.solves + solves,
                products=step.products + products,
                seconds=step.seconds + clock,
            )
            for step in result.history
        ]
        solves, products = solves + result.solves, products + result.work.products
    return History(steps)


def continued(earlier: Result, later: Result) -> Result:
    """Return a result with the account of the run that it went on from."""
    return replace(later, history=_history([earlier, later]), work=total_work([earlier.work, later.work]))


def _converged(residual: float, work: Work) -> str:
    return f"Converged: the residual is at most {residual:.1e} after {work.solves} solves."


def merge(results: Sequence[Result], combine: Callable[[Sequence[ReducedModel]], ReducedModel]) -> Result:
    """Return one result for runs on consecutive pieces (``join``) or on batches of sources (``stack``)."""
    worst = max(results, key=lambda result: (not result.converged, result.residual))
    residual, work = max(result.residual for result in results), total_work([each.work for each in results])
    return Result(
        combine([result.model for result in results]),
        worst.status,
        _converged(residual, work) if worst.converged and not worst.singularities else worst.message,
        worst.tol,
        residual,
        _history(results, numbered=combine == ReducedModel.join),
        work,
        tuple(point for result in results for point in result.singularities),
        worst=worst.worst,
    )


def detached(result: Result) -> Result:
    """Return a result that cannot be resumed, and so holds neither the products nor the tensor."""
    return merge([result], ReducedModel.stack)


def result_of_all(basis: SourceBasis, solved: Result, poles: Array, tol: float) -> Result:
    """Return the result of all sources on one piece, from that of the basis and its poles."""
    model = basis.combine(solved.model)
    start, stop = model.pieces[0].start, model.pieces[-1].stop
    size = max(len(patch.basis) for patch in solved.model.patches) * len(model.pieces)
    grid = span_of(start, stop).grid(33 + 8 * size)
    peaks = (poles.real[:, None] + abs(poles.imag[:, None]) * [-3, -1, -0.4, 0, 0.4, 1, 3]).ravel()
    points = np.unique(np.clip([*grid, *peaks, (solved.worst or start).real], start, stop))
    residuals = model.residual(points).max(axis=1)
    residual, worst = float(residuals.max()), float(points[residuals.argmax()])
    result = replace(solved, model=model, tol=tol, residual=residual, worst=worst)
    # A run that ended early has not found all peaks.
    if residual <= budget.COMBINED_SOURCES * tol and solved.residual <= tol:
        return replace(result, status=Status.CONVERGED, message=_converged(residual, solved.work))
    if not solved.converged:
        return replace(result, residual=max(residual, solved.residual))
    message = (
        f"Missed tol = {tol:.1e}: the residual of a combined source is {residual:.1e} at the wavenumber "
        f"{worst:.6g}. Loosen tol, or sweep fewer sources at a time."
    )
    return replace(result, status=Status.STALLED, message=message)


def _with_singularities(result: Result, sound_speed: float) -> Result:
    """Return the result of a room without loss, which has no solution at its resonances."""
    low, high = result.model.pieces[0].start, result.model.pieces[-1].stop
    poles = [pole for pole in result.model.poles().tolist() if low <= pole.real <= high]
    found = [Singularity(pole.real, _WINDOW * abs(pole.imag)) for pole in poles]
    if not found:
        return result
    listed = ", ".join(f"{point.mu * sound_speed / math.tau:.6g}" for point in found[:_LISTED])
    more = f" and {len(found) - _LISTED} more" * (len(found) > _LISTED)
    text = f" The room has no loss, so it is singular at its resonances: {listed} Hz{more}."
    return replace(result, singularities=tuple(found), message=result.message + text)


def as_sweep(
    stage: MeshStage,
    pieces: list[BandPiece],
    result: Result,
    statistics: Statistics,
    warnings: tuple[str, ...] = (),
    errors: ErrorCurve | None = None,
) -> Sweep:
    """Return the sound field of a result, whose model is on the mesh of a stage."""
    job, scene = stage.job, stage.job.scene
    if job.band[0] < job.band[1] and scene.undamped(job.band):
        result = _with_singularities(result, scene.sound_speed)
    fields = Fields(
        stage.formulation, stage.excitation, stage.zones, pieces, result.model, job.tol, scene.superposition
    )
    settings = scene.sound_speed, scene.convention, scene.several, scene.walls.description
    return Sweep(fields, result, statistics, *settings, warnings, errors, scene.density)
