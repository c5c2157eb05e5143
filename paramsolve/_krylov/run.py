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
from .._model.gauge import Survey
from .._model.patch import Patch
from .._model.survey import Surveyor
from .._problem import Problem, scalar
from .._ranges import Points, Range, describe
from .._strategies.shifts import FixedShifts, following_shifts, fresh_shift
from .._strategies.state import RunState
from .._types import Array
from .cutting import capacity, halves, outgrown
from .ledger import Ledger
from .options import Options
from .pace import Pace
from .stepper import InnerSolveFailed, Stepper
from .subspace import new_spaces
from .verdict import NEAR_FLOOR, Ending, Outcome, judge

logger = logging.getLogger("paramsolve")

# Aim a little below tol, for what the grid misses and, with a sketch, for what that distorts.
_MARGIN, _SKETCH_MARGIN = 0.97, 0.85
# A run has stalled when this many steps fail to lower the residual by a third...
_PATIENCE = 4
# ...although the pencil residual has fallen this far below it.
_STALL_GAP = 1e-2
_MAX_RESTARTS, _CONFIRMATIONS = 3, 3
# Looks are skipped from this many solves on.
_PACED = 20
# A piece is cut at the latest when this few of its steps are left.
_RESERVE = 15
# Under a lowered limit on steps, a step counts this many times its work.
_SCARCE = 10
STOPPED = Status.STOPPED, "the callback ended the run; call result.resume() to go on"


class Run:
    """The state of the solver on one piece. :meth:`advance` can be called again to continue."""

    stepper: Stepper
    survey: Survey
    _open: Array
    """Which right-hand sides miss their goal."""

    def __init__(
        self,
        problem: Problem,
        form: SplitForm,
        options: Options,
        history: list[Iteration],
        shifts: list[complex],
        start: Run | Sequence[Array] | None,
    ) -> None:
        """It adds to the two lists, and starts from some vectors or from the subspaces of a finished run."""
        self.problem, self.form, self.options = problem, form, options
        self.history, self._shifts = history, shifts
        self._grown: dict[int, list[int]] = start._grown if isinstance(start, Run) else {}
        self.gauge = options.gauge(form.span, self._grown)
        self.surveyor = Surveyor(form.span, self.gauge)
        spaces = start.stepper.spaces if isinstance(start, Run) else new_spaces(problem, form, options, start)
        self.stepper = Stepper(form, options, self.gauge, spaces)
        self.model = self.stepper.patches()
        """The patches at the last look, which an interrupt leaves intact."""
        self._margin = _MARGIN if spaces[0].exact else _SKETCH_MARGIN
        self._restarts, self._seeded = 0, self._pace.size
        self._seen: list[Iteration] = []
        """The steps that ended in a look, since the recurrence was new."""
        self._trend: list[tuple[int, float]] = []
        self._abandoned: list[list[Patch]] = []

    @property
    def _pace(self) -> Pace:
        return Pace(self.problem, self.model)

    @property
    def _paced(self) -> bool:
        """Whether looks are made cheaper, and fewer."""
        return self.options.adaptive and len(self._shifts) * self._pace.width >= _PACED

    @property
    def _capacity(self) -> int:
        return capacity(self._pace, self.options.tol, self.options.max_iterations)

    def has_room_for(self, form: SplitForm) -> bool:
        """Return whether the subspaces of this finished run are a good start on another piece."""
        room = self._pace.size < self._capacity / 2
        return self.options.adaptive and room and self.stepper.spaces[0].serves(form)

    def advance(self, ledger: Ledger, may_cut: bool) -> Outcome | tuple[Range, Range]:
        """Iterate until the stopping rule holds or nothing more can be gained, or return where to cut."""
        self.options = self.stepper.options = replace(self.options, tol=ledger.tol)
        self._trend = self._trend if ledger.tol == self.gauge.tol else []
        self.gauge.tol, self._ledger = ledger.tol, ledger
        limit = self._iterations + ledger.max_iterations
        # A basis that comes with many vectors still gets room.
        full = max(self._capacity, self._seeded + self._capacity // 4)
        self._look()
        if self.history:
            self._trend.append((self._pace.size, float(self.state.deficits.mean())))
        ending: Ending | None = None
        confirmations = _CONFIRMATIONS
        while ending is None:
            if (settled := self._settled()) and confirmations and self._iterations < limit and self._lagging:
                confirmations -= 1
                worst = self.survey.points[np.argmax(self.survey.outputs.max(axis=1))]
                ending = self._steps(1, worst.item())
            elif settled:
                # With nothing left open, only rounding can stand between the run and its tolerance.
                status = Status.STOPPED if self._open.any() else Status.ROUNDING_LIMIT
                ending = status, "the stopping rule ended the run; use the default rule"
            elif self._iterations >= limit:
                ending = (
                    Status.MAX_ITERATIONS,
                    "the iteration limit was reached; raise max_iterations or narrow the range",
                )
            elif may_cut and (parts := self._halves(full, limit - self._iterations)):
                return parts
            else:
                ending = self._steps(limit - self._iterations) or self._recover()
        # The GMRES iterate of a restarted chain may not have caught up with an earlier one.
        best = self.model = self.stepper.patches()
        if self._abandoned:
            points = self.survey.points
            best = min(best, *self._abandoned, key=lambda each: self.gauge.measure(each, points).misses.max())
        return judge(self.stepper, self.surveyor, self._goal, self._shifts, ending, best)

    @property
    def _lagging(self) -> bool:
        """Whether only outputs miss, at the floor, where their change may still show the last step."""
        survey, tol = self.survey, self.options.tol
        return (
            self.options.adaptive
            and not self._open.any()
            and survey.residuals.max() <= tol < survey.outputs.max()
        )

    def _halves(self, full: int, allowed: int) -> tuple[Range, Range] | None:
        """Return the parts of a piece that has outgrown its basis. Steps that fail would fail on them too."""
        if not self.options.adaptive or self.stepper.failures:
            return None
        late = allowed < _RESERVE <= self._ledger.max_iterations / 5
        return halves(self.state, self._shifts) if late or outgrown(self._trend, full) else None

    @property
    def _iterations(self) -> int:
        return sum(step.kind != "initial" for step in self.history)

    @property
    def _goal(self) -> float:
        return self._margin * self.options.tol

    def _look(self, survey: Survey | None = None) -> None:
        """Survey the residual, and describe it for the strategies."""
        self.model = self.stepper.patches()
        self.survey = survey or self.surveyor.quick(self.model, self._shifts, self._goal * self._paced)
        excess = self.survey.excess(self._goal)
        limited = (self.survey.shown > self._goal) & (excess <= 1)
        # Scaled so that "within tol" means "within the goal", and rounding hides nothing to gain.
        residuals = np.where(
            excess > 1, np.maximum(self.survey.shown, self.options.tol * 1.001), self.survey.shown
        )
        self._open = np.asarray((excess > 1).any(axis=0))
        scarce = _SCARCE if self.options.frugal else 1
        state = RunState(
            self.form.span,
            self.options.tol,
            History(self.history),
            self.survey.points,
            np.where(limited, 0, residuals).max(axis=1),
            self.stepper.pencil_residuals(self.survey.points),
            tuple(patch.basis for patch in self.model),
            self.problem.work,
            self._pace.factorization / scarce,
        )
        self.state = replace(
            state, progress=float(np.interp(1 - state.deficits.mean(), (0, 1), self._ledger.ends))
        )

    def _settled(self) -> bool:
        """Ask the stopping rule, and ask again after a closer look and a direct check."""
        stopping = self.options.stopping
        if not stopping.satisfied(self.state):
            return self.stepper.exhausted and not self._open.any()
        self._look(self.surveyor.thorough(self.stepper.patches(), self._shifts, self._goal))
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
            if self._shifts and not self.history:
                # The half of a piece goes on where that left off.
                given = fresh_shift(self.state)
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

    def _stride(self, allowed: int) -> int:
        """Return how many steps to take before the next look, which may cost more than they."""
        if not (self._paced and self.problem.direct) or self.stepper.can_tighten:
            return 1
        return min(self._pace.stride(self.state, self.survey.residuals.max() <= self.options.tol), allowed)

    def _steps(self, allowed: int, correction: complex | None = None) -> Ending | None:
        """Take some steps or a given correction, then a look. Returns an ending if the run cannot go on."""
        kind, shift = self._next() if correction is None else ("correction", correction)
        fixed = isinstance(self.options.shifts, FixedShifts) and kind == "krylov"
        fixed |= kind == "initial" and shift == self.options.initial_shift
        count = 1 if kind == "correction" else self._stride(allowed)
        later, taken = following_shifts(self.state, shift, self._shifts, count - 1), len(self.history)
        for candidate in [shift] if fixed else self._with_neighbours(shift):
            try:
                before = self.stepper.residual_at(candidate := scalar(candidate))
                while not self._step(kind, candidate, before, len(later)):
                    # The residual at the next shift is not known.
                    kind, candidate, before = "krylov", scalar(later.pop(0)), np.ones_like(before)
                return STOPPED if self._ledger.stopped else None
            except SingularShiftError:
                self.surveyor.mark_singular(candidate)
                logger.info("P(mu) is singular at the shift %s", describe(candidate))
                if len(self.history) > taken:
                    self._look()
                    return None
                later = []
            except InnerSolveFailed as failure:
                return Status.INNER_SOLVE_FAILED, str(failure)
        remedy = (
            "; choose other shifts" if fixed else " and nearby; check the matrices and boundary conditions"
        )
        return Status.SINGULAR, f"P(mu) is singular at the shift {describe(shift)}{remedy}"

    def _step(
        self, kind: Literal["initial", "krylov", "correction"], shift: complex, before: Array, more: int
    ) -> bool:
        """Take one step and record it. Unless ``more`` follow, look, and return that it is the last."""
        size = self.stepper.size
        tolerance, reached = self.stepper.step(kind, shift, self.state, self._open, before)
        self._shifts.append(shift)
        if looks := more < 1 or self.stepper.exhausted or self.stepper.size == size:
            self.model = self.stepper.patches()
            if self.gauge.outputs:
                self.gauge.outputs.record(self.model)
            if self.form.span.contains(shift):
                self.stepper.confirm(shift, len(self.history))
            self._look()
            self._trend.append((self._pace.size, float(self.state.deficits.mean())))
        residuals, work = self.survey.residuals.max(axis=1), self.problem.work
        step = Iteration(
            self._ledger.piece,
            kind,
            shift,
            float(residuals.max()),
            float(np.exp(np.log(np.maximum(residuals, self.options.tol / 10)).mean())),
            float(self.state.pencil_residuals.max()),
            float(before.max()),
            tolerance,
            reached,
            self.stepper.size,
            work.solves,
            work.products,
            time.perf_counter() - self._ledger.clock,
        )
        self.history.append(step)
        self._seen += [step] * looks
        bases = tuple(space.basis for space in self.stepper.spaces)
        self.state = replace(self.state, history=History(self.history), bases=bases, work=work)
        logger.debug("%s", step)
        if self._ledger.show:
            self._ledger.show(self.state)
        if self.options.callback is not None and self.options.callback(self.state) is True:
            self._ledger.stopped = True
        return looks or self._ledger.stopped

    def _with_neighbours(self, shift: complex) -> list[complex]:
        """Return the shift, then two values close by, to try if P is singular at it."""
        span = self.form.span
        if isinstance(span, Points):
            return [shift, shift + 1e-6 * span.radius]
        position = float(np.clip(span.locate(shift).real, 0, 1))
        inward = 1 if position <= 0.5 else -1
        return [shift, *span.at(position + inward * np.array([1.3e-4, 0.0171])).tolist()]

    def _recover(self) -> Ending | None:
        """Restart the recurrence with tighter inner solves if it has stalled, or give up."""
        if not self._open.any():
            return None
        steps = self._seen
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
        self._seen, self._restarts = [], self._restarts + 1
        self._look()
        return None
