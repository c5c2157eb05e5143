"""The runs on all pieces of a range, and the one result that they make."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .._history import History, Iteration, Status
from .._linearization.approximation import approximate, refine
from .._linearization.schemes import LinearizationScheme, PolynomialAAA
from .._model.reduced import ReducedModel
from .._problem import Problem
from .._protocols import Linearization
from .._ranges import Range, describe
from .._result import ConvergenceError, Result
from .._types import Array
from .options import Options, check_tolerance
from .run import Run
from .verdict import Outcome

logger = logging.getLogger("paramsolve")

# How often in a row a piece may be approximated anew.
_REFITS = 2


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
        self.problem, self.options, self._scheme = problem, options, scheme
        self._replaced: list[Iteration] = []
        forms = approximate(problem, span, scheme, options.tol)
        self.runs = [Run(problem, form, piece, options, seed) for piece, form in enumerate(forms)]
        self._seconds = time.perf_counter() - start

    def _finish(
        self, run: Run, tol: float, max_iterations: int, clock: float, refits: int = _REFITS
    ) -> list[tuple[Run, Outcome]]:
        """Advance a run. If its approximation limits it, go on from its basis with a better one."""
        outcome = run.advance(tol, max_iterations, clock)
        if not (outcome.refit and refits):
            return [(run, outcome)]
        forms = refine(self.problem, run.form, self._scheme, outcome.worst, outcome.residual / tol)
        finished: list[tuple[Run, Outcome]] = []
        for form in forms:
            new = Run(self.problem, form, run.piece + len(finished), run.options, run.state.bases)
            finished += self._finish(new, tol, max_iterations, clock, refits - 1)
        if finished and max(new.residual for _, new in finished) < outcome.residual:
            self._replaced += run.history
            return finished
        self._replaced += [step for new, _ in finished for step in new.history]
        return [(run, outcome)]

    def advance(self, tol: float | None, max_iterations: int | None, throw: bool) -> Result:
        """Run or continue every piece, and report on the whole."""
        tol = self.runs[0].options.tol if tol is None else check_tolerance(tol)
        clock = time.perf_counter() - self._seconds
        finished: list[tuple[Run, Outcome]] = []
        for run in self.runs:
            run.piece = len(finished)
            finished += self._finish(run, tol, max_iterations or self.options.max_iterations, clock)
        self.runs, outcomes = [run for run, _ in finished], [outcome for _, outcome in finished]
        steps = self._replaced + [step for run in self.runs for step in run.history]
        self._seconds = time.perf_counter() - clock
        worst = max(outcomes, key=lambda outcome: (outcome.status is not Status.CONVERGED, outcome.residual))
        result = Result(
            ReducedModel([patch for outcome in outcomes for patch in outcome.patches], self.problem.shape),
            worst.status,
            _message(outcomes, worst, tol, self.problem.work.solves),
            tol,
            max(outcome.residual for outcome in outcomes),
            History(sorted(steps, key=lambda step: step.seconds)),
            self.problem.work,
            tuple(point for outcome in outcomes for point in outcome.singularities),
            self.advance,
        )
        if throw and not result.converged:
            raise ConvergenceError(result)
        logger.log(
            logging.WARNING if result.singularities or not result.converged else logging.INFO,
            "%s",
            result.message,
        )
        return result


def _message(outcomes: list[Outcome], worst: Outcome, tol: float, solves: int) -> str:
    if worst.status is Status.CONVERGED:
        text = f"Converged: the residual is at most {worst.residual:.1e} after {solves} solves."
    else:
        text = (
            f"Missed tol = {tol:.1e}: the residual is {worst.residual:.1e} at mu = {describe(worst.worst)} "
            f"after {solves} solves, because {worst.reason}."
        )
    points = [point for outcome in outcomes for point in outcome.singularities]
    if points:
        listed = ", ".join(f"{point.radius:.1e} of mu = {describe(point.mu)}" for point in points[:5])
        more = f" and near {len(points) - 5} more points" if len(points) > 5 else ""
        text += f" P(mu) is singular on the range, so tol does not hold within {listed}{more}."
    return text
