"""The entry point of the solver."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._approximation import approximate, refine
from ._errors import ConvergenceError, InputError
from ._model import ReducedModel
from ._options import Options, Scaling, check_tolerance
from ._problem import Problem
from ._protocols import CoefficientApplier, InexactShiftSolver, Linearization, NonlinearFamily
from ._ranges import Range, as_range, describe
from ._result import History, Iteration, Result, Status
from ._run import Run
from ._schemes import LinearizationScheme, PolynomialAAA
from ._shifts import AutomaticShifts, ShiftStrategy
from ._state import RunState
from ._stopping import StoppingRule, TrueResidual
from ._tolerances import MatchedTolerance, RelaxedTolerance, ToleranceStrategy
from ._types import Array
from ._verdict import Outcome

logger = logging.getLogger("paramsolve")

# How often in a row a piece may be approximated anew.
_REFITS = 2


def solve(
    family: NonlinearFamily,
    span: Range | ArrayLike,
    tol: float = 1e-8,
    *,
    method: Literal["left", "right"] = "left",
    extraction: Literal["minres", "gmres"] = "minres",
    shifts: ShiftStrategy | None = None,
    inner_tolerance: ToleranceStrategy | None = None,
    stopping: StoppingRule | None = None,
    linearization: LinearizationScheme | Linearization | None = None,
    samples: int | None = None,
    solver: InexactShiftSolver | None = None,
    applier: CoefficientApplier | None = None,
    initial_shift: complex | None = None,
    initial_bases: Sequence[Array] | None = None,
    scaling: Scaling | None = None,
    shared_basis: bool = True,
    keep_products: bool = False,
    max_iterations: int = 100,
    callback: Callable[[RunState], bool | None] | None = None,
    throw: bool = True,
) -> Result:
    """Solve P(mu) x = b(mu) for all mu in a range, by CORK-GMRES.

    Args:
        family: P(mu) and b(mu), for example a :class:`paramsolve.backends.SplitFamily`.
        span: A pair (start, stop), or a :class:`Range`.
        tol: The bound on the true relative residual over the whole range.
        method: Left or right preconditioning of the linearized system.
        extraction: "minres" takes the best x in the basis, "gmres" the paper's iterate.
        shifts: Where to solve. By default, :class:`AutomaticShifts`.
        inner_tolerance: How accurately. By default :class:`MatchedTolerance` for "minres" and
            :class:`RelaxedTolerance` for "gmres". A direct solver ignores it.
        stopping: When to stop. By default, :class:`TrueResidual`.
        linearization: A scheme, or a finished linearization. By default the family's own if it has
            one, and else :class:`PolynomialAAA`.
        samples: At how many mu, at the least, P and b are looked at on each piece. A feature that falls
            between them is missed. By default 257, or 65 if P has no split form.
        solver: Solves with P(shift). By default, the family.
        applier: The split form of P. By default the family; if that has none, P is interpolated.
        initial_shift: The left method's sigma_0. By default, the middle of the range.
        initial_bases: Vectors to start from, as in :attr:`RunState.bases`.
        scaling: Factors on the automatic scaling.
        shared_basis: Whether several right-hand sides share one basis. Sharing saves solves;
            separate bases keep the small problems small when there are dozens.
        keep_products: Keep all products C_j q_i, s vectors for each one of the basis, and not only a
            sketch. Each C_j is then applied once a step, which suits a costly operator.
        max_iterations: The limit on steps, for each piece of a split range.
        callback: Called after each step. Returning True ends the run.
        throw: Whether to raise when ``tol`` is missed.

    Raises:
        ConvergenceError: ``tol`` was missed. Its ``result`` holds the partial model.
        InputError: An argument is invalid.
        ApproximationError: P(mu) or b(mu) has a pole or a jump on the range.
    """
    default_tolerance = MatchedTolerance() if extraction == "minres" else RelaxedTolerance()
    options = Options(
        tol,
        method,
        extraction,
        AutomaticShifts() if shifts is None else shifts,
        default_tolerance if inner_tolerance is None else inner_tolerance,
        TrueResidual() if stopping is None else stopping,
        Scaling() if scaling is None else scaling,
        initial_shift,
        max_iterations,
        shared_basis,
        callback,
    )
    span = as_range(span)
    problem = Problem(family, span, solver, applier, keep_products, samples)
    return Job(problem, span, options, linearization, initial_bases).advance(tol, max_iterations, throw)


class Job:
    """The runs on all pieces of a range."""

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
