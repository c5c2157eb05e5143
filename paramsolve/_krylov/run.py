"""The iteration on one piece of the range: choose a shift, take a step, look at the residual."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from .._errors import InputError, SingularShiftError
from .._history import History, Iteration, Status
from .._linearization.approximation import SplitForm
from .._model.gauge import Gauge, Survey
from .._model.output_error import OutputErrors
from .._model.patch import Patch
from .._model.survey import Surveyor
from .._problem import Problem
from .._ranges import Points, describe
from .._strategies.shifts import FixedShifts
from .._strategies.state import RunState
from .._types import Array
from .options import Options
from .stepper import InnerSolveFailed, Stepper
from .verdict import NEAR_FLOOR, Outcome, judge

logger = logging.getLogger("paramsolve")

# Aim a little below tol, for what the grid misses and, with a sketch, for what that distorts.
_MARGIN, _SKETCH_MARGIN = 0.97, 0.85
# A run has stalled when this many steps fail to lower the residual by a third...
_PATIENCE = 4
# ...although the pencil residual has fallen this far below it.
_STALL_GAP = 1e-2
_MAX_RESTARTS = 3


class Run:
    """The state of the solver on one piece. :meth:`advance` can be called again to continue."""

    def __init__(
        self, problem: Problem, form: SplitForm, piece: int, options: Options, seed: Sequence[Array] | None
    ) -> None:
        self.problem, self.form, self.piece, self.options = problem, form, piece, options
        self.gauge = Gauge(options.tol, OutputErrors(options.outputs, form.span) if options.outputs else None)
        self.stepper = Stepper(problem, form, options, self.gauge, seed)
        self.surveyor = Surveyor(form.span, self.gauge)
        self.history: list[Iteration] = []
        self._margin = _MARGIN if self.stepper.spaces[0].exact else _SKETCH_MARGIN
        self._restarted_at, self._restarts = 0, 0
        self._abandoned: list[list[Patch]] = []

    def advance(self, tol: float, max_iterations: int, clock: float) -> Outcome:
        """Iterate until the stopping rule holds, or nothing more can be gained."""
        self.options = self.stepper.options = replace(self.options, tol=tol)
        self.gauge.tol = tol
        limit = self._iterations + max_iterations
        self._look()
        ending: tuple[Status, str] | None = None
        while ending is None:
            if self._settled():
                # With nothing left open, only rounding can stand between the run and its tolerance.
                status = Status.STOPPED if self._open.any() else Status.ROUNDING_LIMIT
                ending = status, "the stopping rule ended the run; use the default rule"
            elif self._iterations >= limit:
                ending = (
                    Status.MAX_ITERATIONS,
                    "the iteration limit was reached; raise max_iterations or narrow the range",
                )
            else:
                ending = self._step(clock) or self._recover()
        # The GMRES iterate of a restarted chain may not have caught up with an earlier one.
        models = [self.stepper.patches(), *self._abandoned]
        best = min(models, key=lambda patches: self.gauge.measure(patches, self.survey.points).misses.max())
        return judge(self.stepper, self.surveyor, self._goal, len(self.history), ending, best)

    @property
    def _iterations(self) -> int:
        return sum(step.kind != "initial" for step in self.history)

    @property
    def _goal(self) -> float:
        return self._margin * self.options.tol

    def _look(self, survey: Survey | None = None) -> None:
        """Survey the residual, and describe it for the strategies."""
        self.survey = survey or self.surveyor.quick(self.stepper.patches(), len(self.history))
        excess = self.survey.excess(self._goal)
        limited = (self.survey.shown > self._goal) & (excess <= 1)
        # Scaled so that "within tol" means "within the goal", and rounding hides nothing to gain.
        residuals = np.where(
            excess > 1, np.maximum(self.survey.shown, self.options.tol * 1.001), self.survey.shown
        )
        self._open = np.asarray((excess > 1).any(axis=0))
        self.state = RunState(
            self.form.span,
            self.options.tol,
            History(self.history),
            self.survey.points,
            np.where(limited, 0, residuals).max(axis=1),
            self.stepper.pencil_residuals(self.survey.points),
            self.stepper.bases,
            self.problem.work,
        )

    def _settled(self) -> bool:
        """Ask the stopping rule, and ask again after a closer look and a direct check."""
        stopping = self.options.stopping
        if not stopping.satisfied(self.state):
            return self.stepper.exhausted and not self._open.any()
        self._look(self.surveyor.thorough(self.stepper.patches(), len(self.history), self._goal))
        if not stopping.satisfied(self.state):
            return False
        worst = self.survey.points[np.argmax(self.survey.residuals.max(axis=1))]
        checked = self.stepper.check(worst)
        shown, direct = checked.shown.max(), checked.residuals.max()
        if shown <= self._goal and direct > self.options.tol > 1.5 * self.survey.floor.max():
            self._margin *= max(0.9 * self.options.tol / direct, 0.5)
        self._look(self.gauge.measure(self.stepper.patches(), self.survey.points))
        return stopping.satisfied(self.state)

    def _next(self) -> tuple[Literal["initial", "krylov", "correction"], complex]:
        """Decide the kind and the shift of the next step."""
        options, stepper = self.options, self.stepper
        if options.krylov and options.method == "left" and not stepper.started:
            given = options.initial_shift
            return "initial", complex(self.form.span.at(0.5)) if given is None else given
        shift = options.shifts.next_shift(self.state)
        if not isinstance(shift, int | float | complex | np.number) or not np.isfinite(shift):
            raise InputError(f"next_shift must return a finite number, got {shift!r}")
        if not options.krylov:
            return "correction", shift
        if options.extraction == "minres" and stepper.exhausted:
            return "correction", self.state.points[np.argmax(self.state.residuals)]
        # A Krylov step leaves no residual at its shift, unless the recurrence has lost accuracy.
        if (
            options.extraction == "minres"
            and stepper.drifted
            and stepper.residual_at(shift).max() > self._goal
        ):
            return "correction", shift
        return "krylov", shift

    def _step(self, clock: float) -> tuple[Status, str] | None:
        """Take one step and record it. Returns an ending if the run cannot go on."""
        kind, shift = self._next()
        fixed = isinstance(self.options.shifts, FixedShifts) and kind == "krylov"
        fixed |= kind == "initial" and self.options.initial_shift is not None
        for candidate in [shift] if fixed else self._with_neighbours(shift):
            candidate = float(candidate.real) if candidate.imag == 0 else complex(candidate)
            before = float(self.stepper.residual_at(candidate).max())
            try:
                tolerance, reached = self.stepper.step(kind, candidate, self.state, self._open)
                break
            except SingularShiftError:
                self.surveyor.mark_singular(candidate)
                logger.info("P(mu) is singular at the shift %s", describe(candidate))
            except InnerSolveFailed as failure:
                return Status.INNER_SOLVE_FAILED, str(failure)
        else:
            remedy = (
                "choose other shifts"
                if fixed
                else "so it is nearby; check the matrices and boundary conditions"
            )
            return Status.SINGULAR, f"P(mu) is singular at the shift {describe(shift)}: {remedy}"
        self._look()
        residuals, work = self.survey.residuals.max(axis=1), self.problem.work
        self.history.append(
            Iteration(
                self.piece,
                kind,
                candidate,
                float(residuals.max()),
                float(np.exp(np.log(np.maximum(residuals, self.options.tol / 10)).mean())),
                float(self.state.pencil_residuals.max()),
                before,
                tolerance,
                reached,
                max(len(space.Q) for space in self.stepper.spaces),
                work.solves,
                work.products,
                time.perf_counter() - clock,
            )
        )
        self.state = replace(self.state, history=History(self.history))
        logger.debug("%s", self.history[-1])
        if self.options.callback is not None and self.options.callback(self.state) is True:
            return Status.STOPPED, "the callback ended the run; call result.resume() to go on"
        return None

    def _with_neighbours(self, shift: complex) -> list[complex]:
        """Return the shift, then two values close by, to try if P is singular at it."""
        span = self.form.span
        if isinstance(span, Points):
            return [shift, shift + 1e-6 * span.radius]
        position = float(np.clip(span.locate(shift).real, 0, 1))
        inward = 1 if position <= 0.5 else -1
        return [shift, *span.at(position + inward * np.array([1.3e-4, 0.0171])).tolist()]

    def _recover(self) -> tuple[Status, str] | None:
        """Restart the recurrence with tighter inner solves if it has stalled, or give up."""
        if not self._open.any():
            return None
        steps = self.history[self._restarted_at :]
        recent, earlier = steps[-_PATIENCE:], steps[:-_PATIENCE]
        idle = bool(earlier) and all(
            min(getattr(step, name) for step in recent) > min(getattr(step, name) for step in earlier) / 1.5
            for name in ("residual", "mean_residual")
        )
        # The GMRES iterate has more rounding error than the best vector in the basis, on which the
        # floor is based.
        settled = (self.survey.excess(self._goal) <= 1) | (
            self.survey.shown <= NEAR_FLOOR * self.survey.floor
        )
        if idle and self.options.extraction == "gmres" and settled.all() and not self.stepper.can_tighten:
            return Status.ROUNDING_LIMIT, ""
        if all(step.kind == "correction" for step in recent):
            # Corrections cannot drift, and may idle through many resonances; they fail only by
            # leaving their own shift unsolved.
            stalled = idle and self.stepper.failures >= _PATIENCE
        else:
            stalled = idle and steps[-1].pencil_residual < _STALL_GAP * min(self.survey.scaled.max(), 1)
            stalled |= self.options.extraction == "gmres" and self.stepper.exhausted
        if not stalled:
            return None
        if self._restarts == _MAX_RESTARTS or not self.stepper.can_tighten:
            return self.stepper.diagnose_stall()
        logger.info("stalled at %.1e; restarting with tighter inner solves", steps[-1].residual)
        if self.options.extraction == "gmres":
            self._abandoned.append(self.stepper.patches())
        self.stepper.restart()
        self._restarted_at, self._restarts = len(self.history), self._restarts + 1
        self._look()
        return None
