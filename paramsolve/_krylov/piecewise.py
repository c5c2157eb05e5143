"""The runs on all pieces of a range, and the one result that they make."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._equilibration import Equilibrated, Equilibrator
from .._errors import InputError
from .._history import History, Iteration, Status
from .._linearization.approximation import approximate, refine
from .._linearization.sampling import tabulate
from .._linearization.schemes import LinearizationScheme, PolynomialAAA
from .._model.reduced import ReducedModel
from .._problem import Problem
from .._protocols import Linearization
from .._ranges import Range
from .._result import ConvergenceError, Result
from .._strategies.shifts import FixedShifts
from .._types import Array
from .options import Options, check_tolerance
from .run import Run
from .summary import summarize, worst_of
from .verdict import Outcome

logger = logging.getLogger("paramsolve")

# How often in a row a piece may be approximated anew, and the whole problem scaled anew.
_REFITS, _RESCALES = 2, 3
_BREAKDOWNS = (Status.INNER_SOLVE_FAILED, Status.SINGULAR, Status.STALLED)


class PiecewiseRun:
    """Cuts a range where its approximation needs that, and holds a :class:`Run` for each piece."""

    def __init__(
        self,
        problem: Problem,
        span: Range,
        options: Options,
        scheme: LinearizationScheme | Linearization | None = None,
        seed: Sequence[Array] | None = None,
    ) -> None:
        start = time.perf_counter()
        scheme = scheme or getattr(problem.family, "linearization", None) or PolynomialAAA()
        if isinstance(scheme, type) or not isinstance(scheme, LinearizationScheme | Linearization):
            raise InputError(
                f"linearization must be a scheme, such as paramsolve.Chebyshev(); got {scheme!r}"
            )
        if seed is not None:
            count = 1 if options.shared_basis else problem.columns
            if len(seed) != count or any(np.ndim(basis) != 2 for basis in seed):
                raise InputError(f"initial_bases must be a list of {count} arrays of shape (r, n)")
            seed = [problem.checked(basis, (len(basis), problem.n), "an initial basis") for basis in seed]
        self.options, self._span, self._scheme = options, span, scheme
        self._replaced: list[Iteration] = []
        self._equilibrator = None
        if problem.applier:
            # A function that is not finite is named here; a product would only show the damage.
            tabulate(problem.applier.weights, span.grid(33), "P(mu)")
        if options.equilibrate:
            self._equilibrator = Equilibrator(problem, span, _sample_shifts(span, options), options.tol)
        self._start(self._equilibrator.first() if self._equilibrator else Equilibrated(problem), seed)
        self._seconds = time.perf_counter() - start

    def _start(self, scaled: Equilibrated, seed: Sequence[Array] | None) -> None:
        """Set up the runs. They start from the seed, and from the solutions that gave the scales."""
        self.problem, options = scaled.problem, self.options
        if len(scaled.solutions):
            by_column = np.transpose(scaled.solutions, (2, 0, 1))
            own = [np.vstack(list(by_column))] if options.shared_basis else list(by_column)
            seed = own if seed is None else [np.vstack(pair) for pair in zip(own, seed, strict=True)]
        forms = approximate(self.problem, self._span, self._scheme, options.tol)
        self.runs = [Run(self.problem, form, piece, options, seed) for piece, form in enumerate(forms)]

    def _finish(
        self, run: Run, tol: float, max_iterations: int, clock: float, refits: int = _REFITS
    ) -> list[tuple[Run, Outcome]]:
        """Advance a run. If its approximation limits it, go on from its basis with a better one."""
        outcome = run.advance(tol, max_iterations, clock)
        if not (outcome.refit and refits):
            return [(run, outcome)]
        forms = refine(self.problem, run.form, self._scheme, outcome.worst, outcome.miss / tol)
        if not forms and tol < (residual := outcome.survey.residuals.max()) < outcome.miss:
            # What the outputs ask of the fit is out of reach, and what the residual asks may not be.
            forms = refine(self.problem, run.form, self._scheme, outcome.worst, residual / tol)
        finished: list[tuple[Run, Outcome]] = []
        for form in forms:
            new = Run(self.problem, form, run.piece + len(finished), run.options, run.state.bases)
            finished += self._finish(new, tol, max_iterations, clock, refits - 1)
        if finished and max(new.miss for _, new in finished) < outcome.miss:
            self._replaced += run.history
            return finished
        self._replaced += [step for new, _ in finished for step in new.history]
        return [(run, outcome)]

    def _sweep(self, tol: float, max_iterations: int, clock: float) -> list[Outcome]:
        """Advance every piece."""
        finished: list[tuple[Run, Outcome]] = []
        for run in self.runs:
            run.piece = len(finished)
            finished += self._finish(run, tol, max_iterations, clock)
        self.runs = [run for run, _ in finished]
        # An output counts against its peak on the whole range, which a later piece may have raised.
        return [
            run.advance(tol, max_iterations, clock)
            if self.options.outputs and outcome.refit and run is not self.runs[-1]
            else outcome
            for run, outcome in finished
        ]

    def _model(self, outcomes: list[Outcome]) -> ReducedModel:
        return ReducedModel([patch for outcome in outcomes for patch in outcome.patches], self.problem.shape)

    def _rescale(self, outcomes: list[Outcome], tol: float) -> bool:
        """Start anew in other scales if the solutions call for them, and return whether they did."""
        worst = worst_of(outcomes)
        if self._equilibrator is None or worst.status in (Status.STOPPED, Status.MAX_ITERATIONS):
            return False
        trouble = None if worst.status is Status.CONVERGED else worst.worst
        doubt = worst.status in _BREAKDOWNS or any(
            each.singularities or each.survey.residuals.max() > 0.1 or each.survey.outputs.max() > tol
            for each in outcomes
        )
        scaled = self._equilibrator.revised(self.problem, self._model(outcomes), trouble, doubt)
        if scaled is not None:
            self._replaced += [step for run in self.runs for step in run.history]
            self._start(scaled, self.runs[0].state.bases if len(self.runs) == 1 else None)
        return scaled is not None

    def advance(self, tol: float | None, max_iterations: int | None, throw: bool) -> Result:
        """Run or continue every piece, and report on the whole."""
        tol = self.runs[0].options.tol if tol is None else check_tolerance(tol)
        limit, clock = max_iterations or self.options.max_iterations, time.perf_counter() - self._seconds
        outcomes = self._sweep(tol, limit, clock)
        for _ in range(_RESCALES):
            if not self._rescale(outcomes, tol):
                break
            outcomes = self._sweep(tol, limit, clock)
        steps = self._replaced + [step for run in self.runs for step in run.history]
        history = History(sorted(steps, key=lambda step: step.seconds))
        result = summarize(outcomes, self._model(outcomes), history, self.problem, tol, self.options.outputs)
        self._seconds = time.perf_counter() - clock
        result = replace(result, _resume=self.advance)
        if throw and not result.converged:
            raise ConvergenceError(result)
        noteworthy = result.singularities or not result.converged or result.residual > tol
        logger.log(logging.WARNING if noteworthy else logging.INFO, "%s", result.message)
        return result


def _sample_shifts(span: Range, options: Options) -> list[complex]:
    """Return where solutions are taken to find the scales: where a run would be likely to solve anyway."""
    first = span.at(0.5).item() if options.initial_shift is None else options.initial_shift
    if isinstance(options.shifts, FixedShifts):
        given = list(options.shifts.values)
        return [first] * (options.method == "left") + [given[0], given[-1]]
    return [first, span.start, span.stop]
