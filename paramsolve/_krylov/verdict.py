"""Why a run ends, and whether it has met its tolerances. Only the true residual decides that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._history import Iteration, Singularity, Status
from .._linearization.approximation import NEGLIGIBLE, SplitForm
from .._model.measurement import Measurement
from .._model.patch import Patch
from .._problem import Problem
from .._ranges import LogInterval, describe
from .._strategies.shifts import AutomaticShifts
from .._types import Array
from .monitor import ROUNDING_GAP, ResidualMonitor
from .options import Options
from .process import KrylovProcess

# A run is idle when so many steps have not lowered the residual by this factor.
_PATIENCE, _PROGRESS = 4, 1.5
# It has stalled if the pencil residual has meanwhile fallen to this part of the true one.
_STALL_GAP = 1e-2
# A run that stalls within this factor of what it can reach has been stopped by the noise.
_NEAR_FLOOR = 30
# The error of the fit is sampled with a few vectors, and explains a gap of up to so many times as much.
_FIT_GAP = 100
# An inner solver that misses its tolerances is blamed for a stall if it leaves more than this.
_SLOPPY = 1e-6


class StopReason(NamedTuple):
    """Why a run has ended, in the words that its message needs if it has missed a tolerance."""

    status: Status
    cause: str = ""
    remedy: str = ""


BY_CALLBACK = StopReason(Status.STOPPED, "the callback ended the run", "call result.resume() to go on")
BY_INTERRUPT = StopReason(Status.STOPPED, "the run was interrupted", "call result.resume() to go on")


@dataclass(frozen=True, eq=False)
class PieceResult:
    """How the run on one piece ended."""

    model: list[Patch]
    ending: StopReason
    measurement: Measurement
    """The last one, without the points that a singular one excuses."""
    tol: float
    output_peaks: Array
    """The largest sizes of the outputs that were known then."""
    singularities: tuple[Singularity, ...] = ()
    by_callback: bool = False
    """Whether the callback has asked to end the whole call."""
    fit_may_limit: bool = False
    """Whether a better approximation of P and b might help."""

    @property
    def status(self) -> Status:
        """That of the ending."""
        return self.ending.status

    @property
    def error(self) -> float:
        """The largest of all that must meet ``tol``."""
        return float(self.measurement.errors.max())

    @property
    def worst(self) -> complex:
        """Where that is."""
        return self.measurement.where_largest(self.measurement.errors)

    def at(self, tol: float) -> PieceResult:
        """Return it for another ``tol``. The outputs keep their own tolerance, so their errors are scaled."""
        outputs = self.measurement.outputs * (tol / self.tol)
        return replace(self, measurement=replace(self.measurement, outputs=outputs), tol=tol)

    def meets(self, tol: float) -> bool:
        """Return whether the run has converged, and would have for another ``tol``."""
        return self.status is Status.CONVERGED and self.at(tol).error <= tol


def judge(
    monitor: ResidualMonitor,
    process: KrylovProcess,
    shifts: Sequence[complex],
    ending: StopReason,
    options: Options,
) -> PieceResult:
    """Return the result of a run. Its ``ending`` counts only if the model misses a tolerance."""
    found, singularities = monitor.final(process.model(), shifts)
    model, form = monitor.with_noise(process.model()), process.form
    outcome = PieceResult(
        model, ending, found, options.tol, monitor.output_peaks, singularities, ending is BY_CALLBACK
    )
    if found.errors.max() <= options.tol:
        return replace(outcome, ending=StopReason(Status.CONVERGED))
    near_floor = ending.status is Status.STALLED and found.excess(monitor.goal).max() <= _NEAR_FLOOR
    if near_floor or ending.status is Status.ROUNDING_LIMIT:
        # A gap that neither rounding nor the fit explains is the back end's own.
        explained = model[0].noise <= max(ROUNDING_GAP, _FIT_GAP * form.error) * form.norm
        ending = _at_floor(found, form, process.problem, options, inconsistent=not explained)
        return replace(outcome, ending=ending, fit_may_limit=explained)
    return outcome


def has_stalled(
    steps: Sequence[Iteration], found: Measurement, goal: float, failures: int, process: KrylovProcess
) -> bool:
    """Return whether more steps of this recurrence are useless.

    A residual that does not fall is no proof, since each of many resonances takes a step before it does.
    ``failures`` is the number of steps in a row that have left a residual at their own shift.
    """
    recent, earlier, gmres = steps[-_PATIENCE:], steps[:-_PATIENCE], process.extraction == "gmres"
    idle = bool(earlier) and all(
        min(getattr(step, name) for step in recent) > min(getattr(step, name) for step in earlier) / _PROGRESS
        for name in ("residual", "mean_residual")
    )
    # The floor is that of the best vector in the basis, and the GMRES iterate has more rounding error.
    near_floor = ((found.excess(goal) <= 1) | (found.reducible <= _NEAR_FLOOR * found.floor)).all()
    if idle and gmres and near_floor and not process.can_tighten:
        return True
    if all(step.kind == "correction" for step in recent):
        return idle and failures >= _PATIENCE
    lost_touch = steps[-1].pencil_residual < _STALL_GAP * min(found.scaled.max(), 1)
    return (idle and lost_touch) or (gmres and process.exhausted)


def by_rule(unfinished: bool) -> StopReason:
    """The stopping rule is satisfied. With nothing left to gain, only the floor can be above ``tol``."""
    status = Status.STOPPED if unfinished else Status.ROUNDING_LIMIT
    return StopReason(status, "the stopping rule ended the run", "use the default rule")


def at_limit(options: Options) -> StopReason:
    """All steps are used up."""
    cut = "" if options.is_adaptive else ", or pass adaptive=True to have it cut into pieces"
    return StopReason(
        Status.MAX_ITERATIONS,
        "the iteration limit was reached",
        f"raise max_iterations or narrow the range{cut}",
    )


def singular(shift: complex, prescribed: bool) -> StopReason:
    """P is singular at a shift, and unless the caller has ``prescribed`` that, close by too."""
    cause = f"P(mu) is singular at the shift {describe(shift)}"
    if prescribed:
        return StopReason(Status.SINGULAR, cause, "choose other shifts")
    return StopReason(Status.SINGULAR, f"{cause} and nearby", "check the matrices and boundary conditions")


def inner_failure(cause: str, direct: bool) -> StopReason:
    """The inner solver, which may be a ``direct`` one, is of no use."""
    remedy = (
        "P may be nearly singular there; if not, run paramsolve.testing.check_backend on the solver"
        if direct
        else "P may be singular there, or the solver needs a better preconditioner or more iterations"
    )
    return StopReason(Status.INNER_SOLVE_FAILED, cause, remedy)


def stalled(process: KrylovProcess, options: Options) -> StopReason:
    """The run has stalled, and a restart will not cure that."""
    direct = process.problem.account.direct
    if process.solver_is_overtaxed and process.loosest > _SLOPPY:
        return inner_failure(
            f"the inner solver misses its tolerances, by up to {process.shortfall:.0e} times", direct
        )
    remedies = ["use extraction='minres'"] * (options.extraction != "minres")
    remedies += ["use the default shifts"] * (not isinstance(options.shifts, AutomaticShifts))
    remedies += ["tighten the inner solves"] * (not direct)
    remedies += ["sweep a narrower range", "or loosen the tolerance"]
    return StopReason(Status.STALLED, "the residual has stopped falling", ", ".join(remedies))


def _at_floor(
    found: Measurement, form: SplitForm, problem: Problem, options: Options, inconsistent: bool
) -> StopReason:
    """Say what makes the floor at which a run has ended, and which tolerance is in reach."""
    what, name, values = "residual", "tol", found.residuals
    if options.outputs and values.max() <= options.tol:
        what, name = "accuracy of the outputs", "output_tol"
        values = found.outputs * options.output_tol / options.tol
    elif found.limited_by_error:
        what = "tolerance that can be met"
    level = float(values.max())
    effect = f"limits the {what} to about {level:.0e} near mu = {describe(found.where_largest(values))}"
    if level < 0.3:
        remedy = f"ask for {name} >= {_round_up(1.5 * level):.0e}"
    elif name == "tol":
        remedy = "P may be singular there, so leave that point out"
        remedy += ", or give P in split form" * (problem.applier is None)
    else:
        remedy = "if an output is zero but for rounding, leave it out"
        remedy += "; over many decades, use a LogInterval" * (not isinstance(form.span, LogInterval))

    if form.noise:
        cause = "P(mu) or b(mu) has noise, or only single precision, which"
    elif inconsistent:
        cause = "a gap between P(mu) and its split form"
        remedy += (
            ". If the back end is meant to be accurate to double precision, run "
            "paramsolve.testing.check_backend on it"
        )
    elif form.error > NEGLIGIBLE:
        cause, remedy = "the approximation of P(mu) and b(mu)", f"{remedy}, or allow a higher degree"
    else:
        remedy += ", or equilibrate" * (not options.equilibrate)
        remedy += ", or use extraction='minres'" * (options.extraction == "galerkin")
        return StopReason(Status.ROUNDING_LIMIT, f"rounding {effect}", remedy)
    return StopReason(Status.APPROXIMATION_LIMIT, f"{cause} {effect}", remedy)


def _round_up(value: float) -> float:
    unit = 10 ** np.floor(np.log10(value))
    return float(np.ceil(value / unit) * unit)
