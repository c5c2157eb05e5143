"""The runs on all pieces of a range, and the one result that they make."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._blas import one_thread
from .._equilibration import Equilibrated, Equilibrator
from .._errors import InputError
from .._history import History, Iteration, Status
from .._linearization.approximation import approximate, refine
from .._linearization.sampling import tabulate
from .._linearization.schemes import LinearizationScheme, PolynomialAAA
from .._model.reduced import ReducedModel
from .._problem import Problem
from .._progress import progress_bar
from .._protocols import Linearization
from .._ranges import Range
from .._result import ConvergenceError, Result
from .._strategies.shifts import FixedShifts
from .._types import Array
from .ledger import Ledger
from .options import Options, check_tolerance
from .piece import Piece
from .run import STOPPED
from .summary import summarize, worst_of
from .verdict import Outcome

logger = logging.getLogger("paramsolve")

# How often in a row a piece may be approximated anew, and the whole problem scaled anew.
_REFITS, _RESCALES = 2, 3
_BREAKDOWNS = (Status.INNER_SOLVE_FAILED, Status.SINGULAR, Status.STALLED)
_INTERRUPTED = Status.STOPPED, "the run was interrupted; call result.resume() to go on"


class PiecewiseRun:
    """Holds the pieces into which the approximation and the runs have cut a range."""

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
        self._tol, self._equilibrator = options.tol, None
        if problem.applier:
            # A function that is not finite is named here; a product would only show the damage.
            tabulate(problem.applier.weights, span.grid(33), "P(mu)")
        if options.equilibrate:
            self._equilibrator = Equilibrator(problem, span, _sample_shifts(span, options), options.tol)
        self._start(
            self._equilibrator.first() if self._equilibrator else Equilibrated(problem), [(span, seed)]
        )
        if not any(piece.form.loaded for piece in self.pieces):
            raise InputError("the right-hand side is zero on the whole range, and so is the solution")
        self._seconds = time.perf_counter() - start

    def _start(self, scaled: Equilibrated, seeds: list[tuple[Range, Sequence[Array] | None]]) -> None:
        """Set up the pieces on some ranges, each with its seed and the solutions that gave the scales."""
        options, pieces, own = self.options, [], None
        if len(scaled.solutions):
            by_column = np.transpose(scaled.solutions, (2, 0, 1))
            own = [np.vstack(list(by_column))] if options.shared_basis else list(by_column)
        for span, seed in seeds:
            if own and seed:
                seed = [np.vstack(pair) for pair in zip(own, seed, strict=True)]
            forms = approximate(scaled.problem, span, self._scheme, options.tol)
            pieces += [Piece(scaled.problem, form, options, seed or own) for form in forms]
        self.problem, self.pieces = scaled.problem, pieces

    def _finish(self, piece: Piece, ledger: Ledger, neighbour: Piece | None) -> None:
        """Advance a piece, which may give way to its halves."""
        parts, place = piece.advance(ledger, neighbour), self.pieces.index(piece)
        if (outcome := piece.outcome) is None:
            self.pieces[place : place + 1] = parts
            self._replaced += piece.history
            self._refits.update(dict.fromkeys(parts, self._refits[piece]))
            piece.run = None
            if self.options.outputs:
                self.options.outputs.peaks.pop(piece.form.span, None)
            return
        ledger.defeated |= piece.cuts > 0 and outcome.status in (*_BREAKDOWNS, Status.MAX_ITERATIONS)
        if outcome.refit and not ledger.stopped and self._refits[piece]:
            self._refit(piece, outcome, ledger)

    def _refit(self, piece: Piece, outcome: Outcome, ledger: Ledger) -> None:
        """Go on from the basis of a piece with a better approximation, and keep that if it does better."""
        tol, form = ledger.tol, piece.form
        forms = refine(self.problem, form, self._scheme, outcome.worst, outcome.miss / tol)
        if not forms and tol < (residual := outcome.survey.residuals.max()) < outcome.miss:
            # What the outputs ask of the fit is out of reach, and what the residual asks may not be.
            forms = refine(self.problem, form, self._scheme, outcome.worst, residual / tol)
        if not forms:
            return
        place, following = self.pieces.index(piece), len(self.pieces) - self.pieces.index(piece) - 1
        fresh = [Piece(self.problem, form, self.options, piece.bases) for form in forms]
        self._refits.update(dict.fromkeys(fresh, self._refits[piece] - 1))
        self.pieces[place : place + 1] = fresh
        better = False
        try:
            self._sweep(ledger, place, following)
            new = self.pieces[place : len(self.pieces) - following]
            better = all(each.outcome and each.outcome.miss < outcome.miss for each in new)
        finally:
            new = self.pieces[place : len(self.pieces) - following]
            self._replaced += [step for each in ([piece] if better else new) for step in each.history]
            if not better:
                self.pieces[place : place + len(new)] = [piece]

    def _sweep(self, ledger: Ledger, first: int = 0, spared: int = 0) -> None:
        """Advance each piece once, from the ``first`` on and without the last few."""
        last = None
        while not ledger.stopped:
            own = self.pieces[first : len(self.pieces) - spared]
            if (piece := next((each for each in own if each not in self._visited), None)) is None:
                return
            ledger.piece = self.pieces.index(piece)
            ledger.ends = tuple(self._span.locate([piece.form.span.start, piece.form.span.stop]).real)
            self._visited.add(piece)
            if not piece.finished(ledger.tol):
                self._finish(piece, ledger, last)
                last = piece

    def _pass(self, ledger: Ledger) -> list[Outcome]:
        """Go over the whole range."""
        self._visited: set[Piece] = set()
        self._refits: dict[Piece, int] = defaultdict(lambda: _REFITS)
        self._sweep(ledger)
        if self.options.outputs:
            # An output counts against its peak on the whole range, which a later piece may have raised.
            self._visited -= {each for each in self.pieces[:-1] if each.outcome and each.outcome.refit}
            self._refits = defaultdict(int)
            self._sweep(ledger)
        return [
            piece.outcome if piece.outcome and piece in self._visited else piece.glance(ledger.tol, STOPPED)
            for piece in self.pieces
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
            steps = [step for piece in self.pieces for step in piece.history]
            self._start(scaled, [(piece.form.span, piece.bases) for piece in self.pieces])
            self._replaced += steps
        return scaled is not None

    def advance(self, tol: float | None, max_iterations: int | None, throw: bool) -> Result:
        """Run or continue every piece, and report on the whole."""
        tol = self._tol = self._tol if tol is None else check_tolerance(tol)
        limit, clock = max_iterations or self.options.max_iterations, time.perf_counter() - self._seconds
        outcomes: list[Outcome] = []
        try:
            with progress_bar(self.options.progress) as show, one_thread(not self.problem.keep_products):
                ledger = Ledger(tol, limit, clock, show)
                outcomes = self._pass(ledger)
                for _ in range(_RESCALES):
                    if ledger.stopped or not self._rescale(outcomes, tol):
                        break
                    outcomes = self._pass(ledger)
            result = self._result(outcomes, tol, clock)
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["result"] = self._result(self._salvaged(outcomes, tol), tol, clock)
            interrupt.add_note("The attribute `result` of this exception holds the partial model.")
            raise
        if throw and not result.converged:
            raise ConvergenceError(result)
        noteworthy = result.singularities or not result.converged or result.residual > tol
        logger.log(logging.WARNING if noteworthy else logging.INFO, "%s", result.message)
        return result

    def _salvaged(self, earlier: list[Outcome], tol: float) -> list[Outcome]:
        """Return what an interrupt has left, or an earlier pass if that is better. Neither is confirmed."""
        outcomes = [piece.glance(tol, _INTERRUPTED) for piece in self.pieces]
        for piece in self.pieces:
            if piece.outcome is None:
                piece.release()
        best = min(outcomes, earlier or outcomes, key=lambda each: max(outcome.miss for outcome in each))
        worst = worst_of(best)
        return [
            replace(each, status=_INTERRUPTED[0], reason=_INTERRUPTED[1]) if each is worst else each
            for each in best
        ]

    def _result(self, outcomes: list[Outcome], tol: float, clock: float) -> Result:
        steps = [
            step if step.piece == index else replace(step, piece=index)
            for index, piece in enumerate(self.pieces)
            for step in piece.history
        ]
        history = History(sorted(self._replaced + steps, key=lambda step: step.seconds))
        result = summarize(outcomes, self._model(outcomes), history, self.problem, tol, self.options.outputs)
        self._seconds = time.perf_counter() - clock
        return replace(result, _resume=self.advance)


def _sample_shifts(span: Range, options: Options) -> list[complex]:
    """Return where solutions are taken to find the scales: where a run would be likely to solve anyway."""
    first = span.at(0.5).item() if options.initial_shift is None else options.initial_shift
    if isinstance(options.shifts, FixedShifts):
        given = list(options.shifts.values)
        return [first] * (options.method == "left") + [given[0], given[-1]]
    return [first, span.start, span.stop]
