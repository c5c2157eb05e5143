"""Judge a finished run by its true residual, confirmed with full products."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._history import Singularity, Status
from .._linearization.approximation import NEGLIGIBLE
from .._model.gauge import Survey
from .._model.patch import Patch
from .._model.survey import Surveyor
from .._ranges import LogInterval, Range, describe
from .._types import Array
from .stepper import ROUNDING_GAP, Stepper

# Windows around singular points are excused while they cover at most this part of the range.
_MAX_EXCUSED = 0.05
# A run that stalls within this factor of what rounding allows has been stopped by rounding.
NEAR_FLOOR = 30

Ending = tuple[Status, str]
"""Why a run ends, in case it has missed its tolerance: the cause, a semicolon, and the remedy."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """How the run on one piece ended."""

    patches: list[Patch]
    status: Status
    reason: str
    survey: Survey
    """The last look at the model, without the points that a singular one excuses."""
    singularities: tuple[Singularity, ...]
    refit: bool
    """Whether a better approximation of P and b might help."""
    tol: float

    def at(self, tol: float) -> Outcome:
        """Return it with the outputs, whose own tolerance stays, scaled to another ``tol``."""
        survey = replace(self.survey, outputs=self.survey.outputs * (tol / self.tol))
        return replace(self, survey=survey, tol=tol)

    @property
    def miss(self) -> float:
        """The largest of all that must meet ``tol``."""
        return float(self.survey.misses.max())

    @property
    def worst(self) -> complex:
        """Where that is."""
        return self.survey.points[np.argmax(self.survey.misses.max(axis=1))].item()  # type: ignore[no-any-return]


def judge(
    stepper: Stepper,
    surveyor: Surveyor,
    goal: float,
    shifts: list[complex],
    ending: Ending,
    patches: list[Patch],
) -> Outcome:
    """Survey the final model, and say whether it met the tolerance."""
    span, tol = stepper.form.span, stepper.options.tol
    survey = surveyor.thorough(patches, shifts, goal)
    clear = _clear(survey.points, surveyor.singularities(patches, tol), span)
    suspects = {
        survey.points[np.argmax(values.max(axis=1) * clear)].item() for values in (survey.shown, survey.floor)
    }
    if stepper.form.error > NEGLIGIBLE:
        suspects.add(stepper.form.worst)
    checked = [stepper.check(mu, patches) for mu in sorted(suspects, key=abs)]
    # The checks may have raised the noise, and with it the residual and the windows.
    patches = stepper.with_noise(patches)
    survey, singularities = (
        stepper.gauge.measure(patches, survey.points),
        surveyor.singularities(patches, tol),
    )
    near_floor = survey.excess(goal).max() <= NEAR_FLOOR
    survey = reduce(Survey.joined, checked, survey)
    survey = survey[_clear(survey.points, singularities, span)]
    status, reason = ending
    if survey.misses.max() <= tol:
        status, reason = Status.CONVERGED, ""
    elif status is Status.ROUNDING_LIMIT or (status is Status.STALLED and near_floor):
        status, reason = _limit(stepper, survey)
    refit = status in (Status.ROUNDING_LIMIT, Status.APPROXIMATION_LIMIT) and not _foreign_gap(stepper)
    return Outcome(patches, status, reason, survey, singularities, refit, tol)


def _foreign_gap(stepper: Stepper) -> bool:
    """Return whether the back end's products differ by more than rounding and the fit explain."""
    return stepper.noise[0] > max(ROUNDING_GAP, 100 * stepper.form.error) * stepper.form.norm


def _clear(points: Array, singularities: tuple[Singularity, ...], span: Range) -> Array:
    """Return which points are not excused by a singular point close by."""
    clear = np.ones(len(points), dtype=bool)
    if sum(point.radius for point in singularities) <= _MAX_EXCUSED * span.radius:
        for point in singularities:
            clear &= abs(points - point.mu) > point.radius
    return clear


def _limit(stepper: Stepper, survey: Survey) -> tuple[Status, str]:
    """Say what keeps a model from gaining when its own small problem is solved."""
    what, name, values, target = "residual", "tol", survey.residuals, stepper.options.outputs
    if target and values.max() <= stepper.options.tol:
        what, name, values = (
            "accuracy of the outputs",
            "output_tol",
            survey.outputs * target.tol / stepper.options.tol,
        )
    elif survey.limited_by_error:
        what = "tolerance that can be met"
    level, worst = float(values.max()), survey.points[np.argmax(values.max(axis=1))].item()
    advice = f"limits the {what} to about {level:.0e} near mu = {describe(worst)}; " + (
        f"ask for {name} >= {_round_up(1.5 * level):.0e}"
        if level < 0.3
        else "P may be singular there, so leave that point out"
        + ", or give P in split form" * (stepper.problem.applier is None)
        if name == "tol"
        else "if an output is zero but for rounding, leave it out"
        + "; over many decades, use a LogInterval" * (not isinstance(stepper.form.span, LogInterval))
    )
    if stepper.form.noise:
        return Status.APPROXIMATION_LIMIT, f"P(mu) or b(mu) has only single precision, which {advice}"
    if stepper.form.error > NEGLIGIBLE and not _foreign_gap(stepper):
        return (
            Status.APPROXIMATION_LIMIT,
            f"the approximation of P(mu) and b(mu) {advice}, or allow a higher degree",
        )
    if _foreign_gap(stepper):
        return (
            Status.APPROXIMATION_LIMIT,
            (
                f"a gap between P(mu) and its split form {advice}. If the back end is meant to be accurate "
                "to double precision, run paramsolve.testing.check_backend on it"
            ),
        )
    return Status.ROUNDING_LIMIT, f"rounding {advice}" + ", or equilibrate" * (
        not stepper.options.equilibrate
    )


def _round_up(value: float) -> float:
    unit = 10 ** np.floor(np.log10(value))
    return float(np.ceil(value / unit) * unit)
