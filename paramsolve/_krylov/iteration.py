"""The loop of the method, on one piece of the range: choose a shift, take a step, measure, stop."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._costs import REAL_VECTOR, ModelSize, is_full, is_long
from .._errors import InputError, SingularShiftError, are_finite
from .._history import History, Iteration, StepKind
from .._model.measurement import Measurement
from .._problem import scalar
from .._ranges import Points, Range, describe
from .._strategies.shifts import FixedShifts, new_shift
from .._strategies.state import RunState
from .._types import Array
from . import verdict
from .adjoint import Adjoint
from .basis import InnerSolveError
from .cutting import halves
from .monitor import ResidualMonitor
from .options import Options
from .process import KrylovProcess, StepReport
from .verdict import PieceResult, StopReason

logger = logging.getLogger("paramsolve")

_MAX_RESTARTS = 3
# At the rounding floor, the estimated error of an output still holds its change in the last steps. So many
# corrections are spent on letting that settle. Without them, SLICOT's peec takes 1.4 times as long.
_SETTLING_STEPS = 3
# Where P is singular at a shift, these other shifts are tried, in parts of the piece's length from it.
_NUDGES = np.array([1.3e-4, 0.0171])


class ProgressContext(NamedTuple):
    """Where a piece stands in the whole call, for the history and the progress."""

    piece: int
    ends: tuple[float, float]
    """As positions in the whole range, from 0 to 1."""
    started: float
    """When the call began, by ``time.perf_counter``."""


class Run:
    """CORK-GMRES on one piece. It can be advanced again, to a tighter tolerance or for more steps."""

    state: RunState
    """What the strategies are shown."""
    _measurement: Measurement
    _unfinished: Array
    """Which right-hand sides miss the goal somewhere."""
    _unserved: Array
    """The residuals, with 0 in each gap between shifts that has had a step since they were measured."""

    def __init__(
        self,
        process: KrylovProcess,
        history: Sequence[Iteration],
        shifts: Sequence[complex],
        transpose: Callable[[Array, RunState], Adjoint | None] | None,
    ) -> None:
        """``shifts`` are those at which the vectors that the process starts with were solved for.

        ``transpose`` solves for the adjoint of the outputs, given some of their values and the state.
        """
        self._transpose = transpose
        self._adjoint: Adjoint | None = None
        self.process, self.history, self.shifts = process, list(history), list(shifts)
        self.model = process.model()
        """The model at the last measurement, which an interrupt leaves intact."""
        self._problem, self._span = process.problem, process.form.span
        self._singular: list[complex] = []
        self._multiplied_at: complex | None = None
        self._first_size = self._size.vectors
        self._measured_steps: list[Iteration] = []
        """Those since the recurrence was new that ended in a measurement."""
        self._failures, self._drifted = 0, False
        """How many steps in a row have left a residual at their own shift, and whether any has."""

    def advance(
        self, options: Options, steps: int, place: ProgressContext, peaks: Array, may_cut: bool
    ) -> PieceResult | tuple[Range, Range]:
        """Take up to so many steps, and return the result, or the halves into which the piece is to be cut.

        ``peaks`` are the largest sizes of the outputs on the other pieces. The paper's method takes only
        Krylov steps. Where its recurrence can gain no more, a *correction* solves for the model's own
        residual.
        """
        self._options, self._place, self._peaks = options, place, peaks
        self._settling_steps = _SETTLING_STEPS if options.is_adaptive else 0
        self._start_monitor()
        limit = self._iterations + steps
        while True:
            # Stop, if a search for peaks between the points confirms that the stopping rule holds.
            if options.stopping.satisfied(self.state):
                self._ask_for_adjoint()
                self._adopt(self._monitor.thorough(self.process.model(), self.shifts))
            if self._is_done():
                return self._judge(verdict.by_rule(bool(self._unfinished.any())))
            if self._iterations >= limit:
                return self._judge(verdict.at_limit(options))
            if may_cut and self._is_full():
                return halves(self.state, self.shifts)

            # Choose a shift, and take a step there.
            kind, shift = self._choose()
            try:
                shift, before, report = self._step(kind, shift)
            except SingularShiftError:
                return self._judge(verdict.singular(shift, self._is_prescribed(kind, shift)))
            except InnerSolveError as error:
                return self._judge(verdict.inner_failure(str(error), self._problem.account.direct))

            # Multiply the new vectors by the C_j, and measure.
            if self._measurement_is_due(kind, report, limit):
                self._measure_step(shift, report.columns)
            self._record(kind, shift, before, report)
            if options.callback and options.callback(self.state):
                return self._judge(verdict.BY_CALLBACK)

            # Inexact solves can stall the recurrence. It then starts again, on the basis that it has.
            if self._has_stalled():
                if self.process.restarts == _MAX_RESTARTS or not self.process.can_tighten:
                    return self._judge(verdict.stalled(self.process, options))
                self._restart()

    # Stopping

    def _ask_for_adjoint(self) -> None:
        """The first time that the run seems done, let the transposed problem show what it has overlooked."""
        transpose, self._transpose = self._transpose, None
        if transpose:
            self._adjoint = transpose(
                self._monitor.outputs(self.process.model(), self.state.points), self.state
            )
            if self._adjoint:
                self._start_monitor()

    def _is_done(self) -> bool:
        spent = self.process.exhausted and not self._unfinished.any()
        return (spent or self._options.stopping.satisfied(self.state)) and not self._outputs_are_settling()

    def _outputs_are_settling(self) -> bool:
        """Return whether only the outputs miss, at the floor, and steps are left to wait for them."""
        found, tol = self._measurement, self._options.tol
        lagging = not self._unfinished.any() and found.residuals.max() <= tol < found.outputs.max()
        return lagging and self._settling_steps > 0

    def _is_full(self) -> bool:
        """Return whether to cut the piece. Steps that fail, or stay outside it, would do so on its halves."""
        options, span = self._options, self._span
        if self.state.unmeasured or not options.is_adaptive or not self._unfinished.any():
            return False
        shifts_outside = (abs(self._shift_positions - 0.5) > 0.501).any()
        if self._failures or shifts_outside or span.start == span.stop:
            return False
        return is_full(self._size, self._first_size, options.tol, self._iterations, options.max_iterations)

    def _has_stalled(self) -> bool:
        if self.state.unmeasured or not self._unfinished.any():
            return False
        return verdict.has_stalled(
            self._measured_steps, self._measurement, self._monitor.goal, self._failures, self.process
        )

    def _restart(self) -> None:
        logger.info("stalled at %.1e; restarting with tighter inner solves", self.history[-1].residual)
        self.process.restart()
        self._measured_steps, self._failures, self._drifted = [], 0, False
        self._measure()

    def _judge(self, ending: StopReason) -> PieceResult:
        outcome = verdict.judge(self._monitor, self.process, self.shifts, ending, self._options)
        self.model = outcome.model
        return outcome

    # Stepping

    def _choose(self) -> tuple[StepKind, complex]:
        """Return the kind and the shift of the next step."""
        options, process, state = self._options, self.process, self.state
        if self._outputs_are_settling():
            self._settling_steps -= 1
            return "correction", self._measurement.where_largest(self._measurement.outputs)
        if options.krylov and options.method == "left" and not process.started:
            # The half of a piece goes on where that left off.
            is_half = self.shifts and not self.history
            return "initial", new_shift(state) if is_half else options.first_shift(self._span)
        shift = options.shifts.next_shift(replace(state, residuals=self._unserved))
        if np.ndim(shift) or not are_finite(shift):
            raise InputError(f"next_shift must return a finite number, got {shift!r}")
        if not options.krylov:
            return "correction", shift
        if options.extraction != "gmres" and not state.unmeasured:
            if process.exhausted:
                return "correction", state.points[np.argmax(state.residuals)]
            # A recurrence that has lost accuracy would leave a residual at the shift. A correction does not.
            if self._drifted and self._residuals_at(shift).max() > self._monitor.goal:
                return "correction", shift
        return "krylov", shift

    def _is_prescribed(self, kind: StepKind, shift: complex) -> bool:
        """Return whether the caller has asked for this very shift, so that no other may take its place."""
        if kind == "initial":
            return shift == self._options.initial_shift
        return kind == "krylov" and isinstance(self._options.shifts, FixedShifts)

    def _step(self, kind: StepKind, shift: complex) -> tuple[complex, float, StepReport]:
        """Take a step at the shift, or close by if P is singular there.

        Returns where that was, the residual that the model had there, and the report of the step.
        """
        tried = _nudged(self._span, self.process.form.usable(shift))
        for mu in map(scalar, [shift] if self._is_prescribed(kind, shift) else tried):
            before = self._residuals_at(mu)
            try:
                report = self.process.step(kind, mu, self._unfinished, before, self.state, self._options)
            except SingularShiftError:
                logger.info("P(mu) is singular at the shift %s", describe(mu))
                self._singular.append(mu)
                self._start_monitor()
                continue
            self.shifts.append(mu)
            self._unserved = np.where(self._gaps == self._gap_of(mu), 0, self._unserved)
            self.state = replace(self.state, unmeasured=self.state.unmeasured + 1)
            return mu, float(before.max()), report
        raise SingularShiftError

    # Measuring

    def _start_monitor(self) -> None:
        form, bases = self.process.form, self.process.bases
        self._monitor = ResidualMonitor(
            form, self.model, self._options, self._peaks, bases, self._singular, self._adjoint
        )
        self._measure()

    def _residuals_at(self, mu: complex) -> Array:
        """Return that of each right-hand side. It counts as 1 while the measurement lags behind the steps."""
        if self.state.unmeasured:
            return np.ones(self._problem.columns)
        return self._monitor.at(self.process.model(), np.array([mu])).reducible[0]

    @property
    def _economizes(self) -> bool:
        """Whether the run has grown so long that it measures less often, and at fewer points."""
        return self._options.is_adaptive and is_long(self._size, len(self.shifts))

    def _measurement_is_due(self, kind: StepKind, report: StepReport, limit: int) -> bool:
        """A measurement can cost more than a step with a direct solver, so several steps may share one."""
        process, state, account = self.process, self.state, self._problem.account
        if kind == "correction" or not (self._economizes and account.direct) or process.can_tighten:
            return True
        if process.exhausted or not report.basis_grew or self._iterations + 1 >= limit:
            return True
        sharing = account.costs.steps_per_measurement(self._size, len(state.points), state.deficits.max())
        if state.unmeasured >= sharing:
            return True
        # Shifts that move from gap to gap need new residuals once they have served all.
        moved = self.shifts[-2:-1] != self.shifts[-1:]
        return moved and self._unserved.max() <= state.tol

    def _measure_step(self, shift: complex, columns: Array) -> None:
        """Measure, and check that the step has left no residual at its shift."""
        model, inside = self.process.model(), self._span.contains(shift)
        # Further steps with the same factors show the same noise.
        if inside and not (self._problem.account.direct and shift == self._multiplied_at):
            self._monitor.update_noise(model, shift, len(self.history))
            self._multiplied_at = shift
        self._measure()
        if inside:
            left = self._monitor.at(model, np.array([shift])).excess(self._options.tol)
            failed = bool(left[0, columns].max() > 1)
            self._failures, self._drifted = (self._failures + 1) * failed, self._drifted or failed

    def _measure(self) -> None:
        self._adopt(self._monitor.coarse(self.process.model(), self.shifts, self._economizes))

    def _adopt(self, measurement: Measurement) -> None:
        """Take in a measurement, and describe it to the strategies."""
        process, options, goal = self.process, self._options, self._monitor.goal
        self._measurement, self.model = measurement, self._monitor.with_noise(process.model())
        self._unfinished = np.asarray((measurement.excess(goal) > 1).any(axis=0))
        state = RunState(
            self._span,
            options.tol,
            History(self.history),
            measurement.points,
            measurement.for_strategies(goal, options.tol),
            process.pencil_residuals(measurement.points),
            process.vectors,
            self._problem.work,
            self._problem.account.costs.factorization_in_steps(self._size, options.is_frugal),
        )
        progress = np.interp(1 - state.deficits.mean(), (0, 1), self._place.ends)
        self.state, self._unserved = replace(state, progress=float(progress)), state.residuals
        self._shift_positions = np.sort(self._span.locate(np.array(self.shifts)).real)
        self._gaps = self._gap_of(state.points)

    def _gap_of(self, mu: Array | complex) -> Array:
        """Return between which of the shifts before the last measurement some mu lie."""
        return np.searchsorted(self._shift_positions, self._span.locate(mu).real)

    # Accounts

    @property
    def _iterations(self) -> int:
        return sum(step.kind != "initial" for step in self.history)

    @property
    def _size(self) -> ModelSize:
        first = self.model[0]
        vectors = int(
            max(len(patch.basis) for patch in self.model) * (REAL_VECTOR if first.projection else 1)
        )
        return ModelSize(vectors, len(first.columns), len(first.T), len(self.model))

    def _record(self, kind: StepKind, shift: complex, before: float, report: StepReport) -> None:
        residuals, work = self._measurement.residuals.max(axis=1), self._problem.work
        step = Iteration(
            piece=self._place.piece,
            kind=kind,
            shift=shift,
            residual=float(residuals.max()),
            mean_residual=float(np.exp(np.log(np.maximum(residuals, self._options.tol / 10)).mean())),
            pencil_residual=float(self.state.pencil_residuals.max()),
            residual_at_shift=before,
            inner_tolerance=report.inner_tolerance,
            inner_residual=report.inner_residual,
            basis_size=self.process.size,
            solves=work.solves,
            products=work.products,
            seconds=time.perf_counter() - self._place.started,
        )
        logger.debug("%s", step)
        self.history.append(step)
        if not self.state.unmeasured:
            self._measured_steps.append(step)
        self.state = replace(self.state, history=History(self.history), bases=self.process.vectors, work=work)


def _nudged(span: Range, shift: complex) -> list[complex]:
    """Return a shift, and then others close by to try if P is singular at it."""
    if isinstance(span, Points):
        return [shift, shift + 1e-6 * span.radius]
    position = float(np.clip(span.locate(shift).real, 0, 1))
    return [shift, *span.at(position + _NUDGES if position <= 0.5 else position - _NUDGES).tolist()]
