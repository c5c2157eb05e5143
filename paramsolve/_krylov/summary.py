"""Make one result of the outcomes on all pieces, and put it into words."""

from __future__ import annotations

from functools import reduce

import numpy as np

from .._history import History, Singularity, Status
from .._model.measurement import ERROR_SLACK, Measurement
from .._model.output import OutputModel
from .._model.reduced import ReducedModel
from .._problem import Problem
from .._ranges import Points, describe
from .._result import Result
from .options import Options
from .verdict import PieceResult

_LISTED = 5


def worst_of(outcomes: list[PieceResult]) -> PieceResult:
    """Return the outcome that decides the verdict."""
    return max(outcomes, key=lambda outcome: (outcome.status is not Status.CONVERGED, outcome.error))


def summarize(
    outcomes: list[PieceResult],
    model: ReducedModel,
    history: History,
    problem: Problem,
    options: Options,
) -> Result:
    """Return the result of a run."""
    tol, outputs = options.tol, options.outputs
    found = reduce(Measurement.joined, (outcome.measurement for outcome in outcomes))
    worst = worst_of(outcomes)
    singularities = _singularities(outcomes)
    plain, scaled, solves = float(found.plain.max()), float(found.scaled.max()), problem.work.solves
    error = float(found.outputs.max()) * options.output_tol / tol if outputs else None
    misses = tuple(stretch for outcome in outcomes for stretch in _stretches(outcome, tol))
    by_units = bool(((found.plain > tol) & (found.stand_in <= tol)).any()) and found.residuals.max() <= tol
    _, cause, remedy = worst.ending
    if worst.status is Status.CONVERGED:
        name, level = ("equilibrated residual", scaled) if by_units else ("residual", max(plain, scaled))
        text = f"Converged: the {name} is at most {level:.1e} after {solves} solves."
    elif outputs and found.residuals.max() <= tol:
        text = (
            f"Missed output_tol = {options.output_tol:.1e}: the estimated error is {error:.1e} at mu = "
            f"{describe(worst.worst)} after {solves} solves, because {cause}."
        )
    elif found.limited_by_error:
        text = (
            f"Missed tol = {tol:.1e}: the equilibrated residual is at most {scaled:.1e} after {solves} "
            f"solves, but the estimated error of the solution is {ERROR_SLACK * found.residuals.max():.1e}, "
            f"because {cause}. The rows are scaled so unevenly that the plain residual, up to "
            f"{plain:.1e}, says nothing."
        )
    else:
        residuals = found.residuals.max(axis=1)
        name = "equilibrated residual" if problem.scales and residuals.max() == scaled else "residual"
        place = describe(found.points[np.argmax(residuals)].item())
        text = (
            f"Missed tol = {tol:.1e}: the {name} is {residuals.max():.1e} at mu = {place} after {solves} "
            f"solves, because {cause}."
        )
    if by_units:
        text += (
            f" The plain residual is up to {plain:.1e}: the rows are scaled so unevenly that rounding in the"
            " large ones keeps it above tol. That does not affect the solution."
        )
    if misses:
        listed = _listed([f"{describe(low)} to {describe(high)}" for low, high in misses], "stretches")
        text += f" The outputs may miss output_tol for mu from {listed}."
    elif outputs and worst.status is Status.CONVERGED:
        text += f" The estimated error of the outputs is at most {error:.1e}."
    if singularities:
        listed = _listed(
            [f"{point.radius:.1e} of mu = {describe(point.mu)}" for point in singularities], "points"
        )
        text += f" P(mu) is singular on the range, so tol does not hold within {listed}."
    if problem.costly:
        text += _verified(model, problem)
    if method := problem.account.method:
        text += f" Factorizations by {method}: {problem.work.factorizations}."
    if remedy:
        text += f" Remedy: {remedy}."
    return Result(
        model,
        worst.status,
        text,
        tol,
        plain,
        history,
        problem.work,
        singularities,
        equilibrated_residual=scaled if problem.scales else None,
        output_error=error,
        output_misses=misses,
        worst=worst.worst,
        solver=method,
        _outputs=OutputModel.from_images(model, outputs) if outputs else None,
    )


def _verified(model: ReducedModel, problem: Problem) -> str:
    """Say what is known of a costly black box, and what is not."""
    known = np.array(list(problem.account.visited))
    gaps = abs(np.diff(known[np.argsort(abs(known - model.pieces[0].start))]))
    return (
        f" P(mu) was assembled at {len(known)} values of mu, and the residual is verified only at those."
        " Elsewhere it is that of an interpolant, plus the error which that showed at fresh assemblies."
        f" A feature of P or b narrower than {gaps.max(initial=0.0):.2g} in mu may have been missed."
    )


def _singularities(outcomes: list[PieceResult]) -> tuple[Singularity, ...]:
    """Return those of all pieces. One that two neighbours have seen gets the wider window."""
    found: list[Singularity] = []
    for outcome in outcomes:
        earlier, blur = found[:], 1e-8 * outcome.model[0].span.radius
        for point in outcome.singularities:
            twin = next((each for each in earlier if abs(each.mu - point.mu) <= blur), None)
            if twin is None:
                found.append(point)
            else:
                earlier.remove(twin)
                found[found.index(twin)] = max(twin, point, key=lambda each: each.radius)
    return tuple(found)


def _stretches(outcome: PieceResult, tol: float) -> list[tuple[complex, complex]]:
    """Return where the outputs miss their tolerance, each time from the last good point to the next."""
    span = outcome.model[0].span
    found = outcome.measurement[np.argsort(span.locate(outcome.measurement.points).real)]
    steps = np.diff(found.outputs.max(axis=1) > tol, prepend=False, append=False)
    first, after = np.flatnonzero(steps).reshape(-1, 2).T
    margin = not isinstance(span, Points)
    low, high = np.maximum(first - margin, 0), np.minimum(after - 1 + margin, len(found.points) - 1)
    return list(zip(found.points[low].tolist(), found.points[high].tolist(), strict=True))


def _listed(items: list[str], noun: str) -> str:
    return ", ".join(items[:_LISTED]) + (f" and {len(items) - _LISTED} more {noun}" * (len(items) > _LISTED))
