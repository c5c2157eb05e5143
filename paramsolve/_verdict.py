"""Judge a finished run by its true residual, confirmed with full products."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ._approximation import NEGLIGIBLE
from ._patch import Patch
from ._ranges import describe
from ._result import Singularity, Status
from ._stepper import Stepper
from ._survey import Surveyor, measure

# Windows around singular points are excused while they cover at most this part of the range.
_MAX_EXCUSED = 0.05
# Rounding in double precision explains a gap up to this, relative to |P| |x|.
_ROUNDING_GAP = 1e-12


@dataclass(frozen=True, eq=False)
class Outcome:
    """How the run on one piece ended."""

    patches: list[Patch]
    status: Status
    reason: str
    residual: float
    worst: complex
    """Where the residual is largest."""
    singularities: tuple[Singularity, ...]


def judge(
    stepper: Stepper, surveyor: Surveyor, goal: float, steps: int, ending: tuple[Status, str], earlier: list[Patch] | None
) -> Outcome:
    """Survey the final model, or an ``earlier`` and better one, and say whether it met the tolerance."""
    span, tol = stepper.form.span, stepper.options.tol
    patches = earlier or stepper.patches()
    survey = surveyor.thorough(patches, steps, goal)
    singularities = surveyor.singularities(patches, tol)
    excused = np.zeros(len(survey.points), dtype=bool)
    if sum(point.radius for point in singularities) <= _MAX_EXCUSED * span.radius:
        for point in singularities:
            excused |= abs(survey.points - point.mu) <= point.radius
    points = survey.points[~excused]
    suspects = {points[np.argmax(values[~excused].max(axis=1))].item() for values in (survey.shown, survey.floor)}
    direct = {mu: stepper.check(mu, patches)[1] for mu in sorted(suspects, key=abs)}
    patches = [replace(patch, noise=stepper.noise) for patch in patches]
    survey = measure(patches, points)
    if singularities:
        singularities = surveyor.singularities(patches, tol)
    residuals = survey.residuals.max(axis=1)
    for point in singularities if excused.any() else ():
        residuals[abs(points - point.mu) <= point.radius] = 0
    direct[points[np.argmax(residuals)].item()] = max(direct.get(points[np.argmax(residuals)].item(), 0), residuals.max())
    worst = max(direct, key=lambda mu: direct[mu])
    status, reason = ending
    if direct[worst] <= tol:
        status, reason = Status.CONVERGED, ""
    elif status in (Status.STOPPED, Status.STALLED) and survey.excess(goal).max() <= (1.01 if status is Status.STOPPED else 30):
        status, reason = _limit(stepper, patches, direct[worst], worst)
    return Outcome(patches, status, reason, float(direct[worst]), worst, singularities)


def _limit(stepper: Stepper, patches: list[Patch], level: float, worst: complex) -> tuple[Status, str]:
    """Say what keeps a model from gaining when its own small problem is solved."""
    advice = f"limits the residual to about {level:.0e} near mu = {describe(worst)}; ask for tol >= {_round_up(2 * level):.0e}"
    if stepper.form.error > NEGLIGIBLE:
        return Status.APPROXIMATION_LIMIT, f"the approximation of P(mu) and b(mu) {advice}, or allow a higher degree"
    if stepper.noise > _ROUNDING_GAP * stepper.form.norm:
        return Status.APPROXIMATION_LIMIT, (
            f"a gap between P(mu) and its split form {advice}. If the back end is meant to be accurate "
            "to double precision, run paramsolve.testing.check_backend on it"
        )
    return Status.ROUNDING_LIMIT, f"rounding {advice}, or scale the equations better"


def _round_up(value: float) -> float:
    unit = 10 ** np.floor(np.log10(value))
    return float(np.ceil(value / unit) * unit)
