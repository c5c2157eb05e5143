"""Cover a range with pieces, and work through them in one queue.

A piece that a run cannot finish as it stands gives way to others, which start from its vectors:

- if its basis is full, to its two halves;
- if the approximation of P and b limits it, to pieces with a better one;
- if the Galerkin extraction fails that named outputs have taken, to itself under "minres";
- if its solutions show that the equilibration was wrong, all pieces give way to the same in other scales.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._blas import one_thread
from .._costs import capacity
from .._equilibration import Equilibrated, Equilibrator
from .._errors import ApproximationError, InputError, check_count
from .._history import History, Iteration, Status
from .._linearization.approximation import SplitForm, approximate, refine
from .._linearization.sampling import tabulate
from .._model.patch import Patch
from .._model.reduced import ReducedModel
from .._problem import Problem
from .._progress import progress_bar
from .._ranges import Range
from .._result import Result, keeping_partial, reported
from .._strategies.shifts import FixedShifts
from .._strategies.state import RunState
from .._symmetry import symmetric_terms
from .._types import Array
from . import verdict
from .adjoint import Adjoint, adjoint_tol, mixture
from .basis import Basis, new_bases
from .cutting import inheritance
from .iteration import ProgressContext, Run
from .monitor import ResidualMonitor
from .options import Options
from .process import KrylovProcess
from .summary import summarize, worst_of
from .verdict import PieceResult, StopReason

# A piece that has been cut this often does not owe its size to resonances.
_MAX_CUTS = 16
# How often in one call a piece may be approximated anew, and the whole problem scaled anew. A costly black
# box gains only a few nodes each time, and gets twice as many turns.
_MAX_REFITS, _MAX_RESCALES = 2, 3
_BREAKDOWNS = (Status.INNER_SOLVE_FAILED, Status.SINGULAR, Status.STALLED)
_LIMITS = (Status.ROUNDING_LIMIT, Status.APPROXIMATION_LIMIT)


@dataclass(eq=False)
class Piece:
    """A part of the range with one approximation of P and b, and all that is kept of its runs."""

    form: SplitForm
    seed: Sequence[Array] | None = None
    """The vectors that its next run starts with."""
    model: list[Patch] | None = None
    """That of its last run, or before any, that of the piece whose place it took."""
    shifts: list[complex] = field(default_factory=list)
    """Where the vectors were solved for."""
    history: list[Iteration] = field(default_factory=list)
    outcome: PieceResult | None = None
    cuts: int = 0
    refits: int = 0

    def model_on(self, span: Range) -> list[Patch] | None:
        """Return the model for a part of the piece."""
        return self.model and [replace(patch, span=span) for patch in self.model]


class PiecewiseSolver:
    """The pieces of a range. Only the piece that was solved last still has its run, and its products."""

    def __init__(self, problem: Problem, span: Range, options: Options, seed: Sequence[Array] | None) -> None:
        started = time.perf_counter()
        self._options, self._span = options, span
        self._scheme = options.scheme_for(problem.family)
        self._last: tuple[Piece, Run] | None = None
        self._replaced_steps: list[Iteration] = []
        if problem.applier:
            # A function that is not finite is named here; a product would only show the damage.
            tabulate(problem.applier.weights, span.grid(33), "P(mu)")
        self._equilibrator = (
            Equilibrator(problem, span, _sample_shifts(span, options), options.tol)
            if options.equilibrate
            else None
        )
        scaled = self._equilibrator.first() if self._equilibrator else Equilibrated(problem)
        forms, seed = approximate(scaled.problem, span, self._scheme, options.tol), self._seed(scaled, seed)
        if not any(form.loaded for form in forms):
            raise InputError("the right-hand side is zero on the whole range, and so is the solution")
        self._problem, self._pieces = scaled.problem, [Piece(form, seed) for form in forms]
        self._seconds = time.perf_counter() - started

    def advance(self, tol: float, max_iterations: int | None, throw: bool) -> Result:
        """Do :meth:`run`, and raise or log as the caller expects."""
        return reported(self.run(tol, max_iterations), throw)

    def run(self, tol: float, max_iterations: int | None = None) -> Result:
        """Solve or continue every piece, and return the result of the whole."""
        options = self._options = replace(self._options, tol=tol)
        steps = (
            options.max_iterations
            if max_iterations is None
            else check_count("max_iterations", max_iterations)
        )
        started = time.perf_counter() - self._seconds
        with keeping_partial(partial(self._interrupted, started)):
            with progress_bar(options.progress) as show, one_thread(not self._problem.keep_products):
                reporting = replace(options, callback=_with_progress(options.callback, show))
                self._work(reporting, steps, started)
            return self._result(started, verdict.BY_CALLBACK)

    def _interrupted(self, started: float) -> Result:
        # The recurrence may be in the middle of a step, so only its last model is kept.
        self._last = None
        return self._result(started, verdict.BY_INTERRUPT)

    @property
    def problem(self) -> Problem:
        """The problem, in the scales that the run has settled on."""
        return self._problem

    def _work(self, options: Options, steps: int, started: float) -> None:
        """Run the pieces from left to right, until none is left or the callback ends the call."""
        for piece in self._pieces:
            met = piece.outcome and piece.outcome.meets(options.tol)
            piece.outcome, piece.refits = piece.outcome if met else None, 0
        queue = deque(piece for piece in self._pieces if piece.outcome is None)
        rescales, stopped = 0, False
        while True:
            if not queue:
                queue.extend(self._judged_too_early())
            # Even after the callback's stop: pieces in wrong scales must not count as converged.
            if not queue and rescales < _MAX_RESCALES and (rescaled := self._rescaled()):
                queue.extend(self._replace(self._pieces[:], rescaled))
                rescales += 1
            if stopped or not queue:
                return
            piece = queue.popleft()
            outcome = self._solve(piece, options, steps, started)
            if isinstance(outcome, PieceResult):
                successors = self._unprojected(piece, outcome) or self._refitted(piece, outcome)
                stopped = outcome.by_callback
            else:
                successors = [self._half(piece, span) for span in outcome]
            if successors:
                queue.extendleft(reversed(self._replace([piece], successors)))

    def _solve(
        self, piece: Piece, options: Options, steps: int, started: float
    ) -> PieceResult | tuple[Range, Range]:
        """Advance the run of a piece, and keep what it leaves."""
        shift, fixed = options.initial_shift, isinstance(options.shifts, FixedShifts)
        if shift is not None and options.extraction == "gmres" and not fixed:
            # That iterate rests on the piece's approximation of P, which does not hold on other pieces.
            nearest = min(
                self._pieces, key=lambda each: each.form.span.distance(shift) * each.form.span.radius
            )
            options = options if nearest is piece else replace(options, initial_shift=None)
        if self._projects(piece):
            options = replace(options, extraction="galerkin")
        if not (self._last and self._last[0] is piece):
            process = KrylovProcess(piece.form, self._bases_for(piece, options), options)
            transpose = (
                partial(_adjoint, self._problem, piece.form, options) if options.needs_adjoint else None
            )
            self._last = piece, Run(process, piece.history, piece.shifts, transpose)
        run, span = self._last[1], piece.form.span
        place = ProgressContext(
            self._pieces.index(piece), tuple(self._span.locate([span.start, span.stop]).real), started
        )
        # Once a half has failed, cuts are not the remedy, and more would only multiply the work.
        failures = (*_BREAKDOWNS, Status.MAX_ITERATIONS)
        in_vain = any(each.cuts and each.outcome and each.outcome.status in failures for each in self._pieces)
        piece.outcome = piece.seed = None
        try:
            outcome = run.advance(
                options, steps, place, self._output_peaks(), piece.cuts < _MAX_CUTS and not in_vain
            )
        finally:
            piece.model, piece.history, piece.shifts = run.model, run.history, run.shifts
            piece.seed = [patch.basis for patch in run.model]
        if isinstance(outcome, PieceResult):
            piece.outcome = outcome
        else:
            self._last = None
        return outcome

    def _projects(self, piece: Piece) -> bool:
        """Return whether a piece takes "galerkin" unasked. In a real one, each spurious pole costs a step."""
        return self._options.may_project and not piece.form.real

    def _unprojected(self, piece: Piece, outcome: PieceResult) -> list[Piece]:
        """If a projection that was not asked for has failed, give it up, and return the piece anew."""
        if not (self._projects(piece) and outcome.status in (*_BREAKDOWNS, *_LIMITS)):
            return []
        self._options = replace(self._options, may_project=False)
        return [replace(piece, history=[], outcome=None)]

    def _bases_for(self, piece: Piece, options: Options) -> Sequence[Basis]:
        """Let go of the last run, and return the bases for a new one.

        Between the rows of a table, neighbours differ only in their functions of mu. So a piece that has no
        vectors of its own takes over the bases of the last, products and all, unless they are half full.
        """
        bases = self._last[1].process.bases if self._last and not piece.model and options.is_adaptive else ()
        self._last = None
        if bases and bases[0].serves(piece.form):
            room = capacity(len(bases[0].columns), options.tol) / 2
            if all(len(basis.Q) < room for basis in bases):
                return bases
        del bases
        return new_bases(self._problem, piece.form, piece.seed, options)

    def _replace(self, old: list[Piece], new: list[Piece]) -> list[Piece]:
        """Put new pieces in the place of some consecutive ones, and return the new ones."""
        first = self._pieces.index(old[0])
        self._pieces[first : first + len(old)] = new
        self._replaced_steps += [step for piece in old for step in piece.history]
        self._last = None
        return new

    def _half(self, piece: Piece, span: Range) -> Piece:
        model, shifts = piece.model_on(span) or [], list(filter(span.contains, piece.shifts))
        # The GMRES iterate can use only the vectors of its own recurrence.
        gmres = self._options.extraction == "gmres"
        seed = None if gmres else [inheritance(patch, shifts, self._options.tol) for patch in model]
        return Piece(piece.form.on(span), seed, model, shifts, cuts=piece.cuts + 1, refits=piece.refits)

    def _refitted(self, piece: Piece, outcome: PieceResult) -> list[Piece]:
        """Return pieces with a better approximation, if the present one may be the limit and there is any."""
        if not outcome.fit_may_limit or piece.refits == _MAX_REFITS * (1 + self._problem.costly):
            return []
        # What the outputs ask of the fit may be out of reach, where what the residual asks is not.
        for error in dict.fromkeys([outcome.error, float(outcome.measurement.residuals.max())]):
            gain = error / self._options.tol
            if gain > 1 and (forms := refine(self._problem, piece.form, self._scheme, outcome.worst, gain)):
                return [
                    Piece(form, piece.seed, piece.model_on(form.span), refits=piece.refits + 1)
                    for form in forms
                ]
        return []

    def _judged_too_early(self) -> list[Piece]:
        """Return the pieces that missed before the peaks were known that their outputs count against."""
        peaks = self._output_peaks()
        return [
            piece
            for piece in self._pieces
            if piece.outcome
            and piece.outcome.fit_may_limit
            and (peaks > 2 * piece.outcome.output_peaks).any()
        ]

    def _rescaled(self) -> list[Piece]:
        """Go over to other scales if the solutions call for them, and return the pieces in those."""
        outcomes = [piece.outcome.at(self._options.tol) for piece in self._pieces if piece.outcome]
        worst = worst_of(outcomes)
        if self._equilibrator is None or worst.status in (Status.STOPPED, Status.MAX_ITERATIONS):
            return []
        # Mixed units alone can make a run break down, take P for singular, or lose an output.
        doubt = worst.status in _BREAKDOWNS or any(
            each.singularities
            or each.measurement.residuals.max() > 0.1
            or each.measurement.outputs.max() > self._options.tol
            for each in outcomes
        )
        trouble = None if worst.status is Status.CONVERGED else worst.worst
        if not (scaled := self._equilibrator.revised(self._problem, self._model(outcomes), trouble, doubt)):
            return []
        pieces = [
            Piece(form, seed, piece.model_on(form.span))
            for piece in self._pieces
            for seed in [self._seed(scaled, piece.seed)]
            for form in approximate(scaled.problem, piece.form.span, self._scheme, self._options.tol)
        ]
        self._problem = scaled.problem
        return pieces

    def _seed(self, scaled: Equilibrated, bases: Sequence[Array] | None) -> Sequence[Array] | None:
        """Return the solutions that gave the scales, and after them the vectors of some bases."""
        if not len(scaled.solutions):
            return bases
        by_column = list(np.transpose(scaled.solutions, (2, 0, 1)))
        own = [np.vstack(by_column)] if self._options.shared_basis else by_column
        return [np.vstack(pair) for pair in zip(own, bases, strict=True)] if bases else own

    def _output_peaks(self) -> Array:
        peaks = [piece.outcome.output_peaks for piece in self._pieces if piece.outcome]
        return np.asarray(np.max(peaks or 0.0, axis=0))

    def _model(self, outcomes: list[PieceResult]) -> ReducedModel:
        return ReducedModel([patch for outcome in outcomes for patch in outcome.model], self._problem.shape)

    def _result(self, started: float, ending: StopReason) -> Result:
        """Return the result. The ending is that of any pieces that the call did not get to finish."""
        options = self._options
        outcomes = [
            piece.outcome.at(options.tol) if piece.outcome else self._unfinished(piece, options, ending)
            for piece in self._pieces
        ]
        if ending is verdict.BY_INTERRUPT:
            # Even if all pieces have converged, their scales have not been confirmed.
            worst = worst_of(outcomes)
            outcomes = [replace(each, ending=ending) if each is worst else each for each in outcomes]
        steps = [
            step if step.piece == index else replace(step, piece=index)
            for index, piece in enumerate(self._pieces)
            for step in piece.history
        ]
        history = History(sorted(self._replaced_steps + steps, key=lambda step: step.seconds))
        result = summarize(outcomes, self._model(outcomes), history, self._problem, options)
        self._seconds = time.perf_counter() - started
        return replace(result, _resume=self.advance)

    def _unfinished(self, piece: Piece, options: Options, ending: StopReason) -> PieceResult:
        """Report on a piece as it stands, at once and without a call to the back end."""
        form, peaks = piece.form, self._output_peaks()
        empty = (
            () if piece.model else new_bases(self._problem, form, None, replace(options, extraction="minres"))
        )
        model = piece.model or [basis.patch(form, ()) for basis in empty]
        measurement = ResidualMonitor(form, model, options, peaks).coarse(model, piece.shifts)
        return PieceResult(model, ending, measurement, options.tol, peaks)


def _adjoint(
    problem: Problem, form: SplitForm, options: Options, y: Array, state: RunState
) -> Adjoint | None:
    """Sweep the transposed problem on a piece, if the back end has one. It starts on the last factors."""
    assert options.outputs
    weights = mixture(y)
    if problem.costly or not weights.any():
        return None
    # A rough z that misses its tolerance, or none at all, leaves the other estimates as they are.
    with suppress(NotImplementedError, ApproximationError):
        if transposed := problem.transposed(form.span, form.applier, options.outputs.mixed(weights)):
            tol, shift = adjoint_tol(problem.shape[0]), state.history[-1].shift if state.history else None
            # A symmetric P has the same modes on both sides, so z needs only those that x lacks.
            seed = state.bases[:1] if all(symmetric_terms(problem, form.applier, form.terms)) else None
            rough = Options(tol, initial_shift=shift, equilibrate=options.equilibrate)
            return Adjoint(
                problem, form, PiecewiseSolver(transposed, form.span, rough, seed).run(tol).model, weights
            )
    return None


def _with_progress(
    callback: Callable[[RunState], bool | None] | None, show: Callable[[float, str], None]
) -> Callable[[RunState], bool | None]:
    def after_step(state: RunState) -> bool | None:
        show(
            state.progress,
            f"{state.work.solves} solves, mu from {state.span.start:.4g} to {state.span.stop:.4g}",
        )
        answer = callback(state) if callback else None
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return after_step


def _sample_shifts(span: Range, options: Options) -> list[complex]:
    """Return where solutions are taken to find the scales: where a run would be likely to solve anyway."""
    first = options.first_shift(span)
    if isinstance(options.shifts, FixedShifts):
        given = list(options.shifts.values)
        return [first] * (options.method == "left") + [given[0], given[-1]]
    return [first, span.start, span.stop]
