"""The loop over p: find where the model is poor, sweep in mu at that p, and add what the basis lacks."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from .._blas import one_thread
from .._errors import check_count, check_tolerance
from .._history import History, Iteration, Status
from .._krylov.cover import PiecewiseSolver
from .._krylov.options import Options
from .._krylov.verdict import StopReason
from .._model.measurement import Measurement
from .._model.peaks import KEEP_OUT
from .._problem import Problem
from .._progress import progress_bar
from .._ranges import Points
from .._result import Result, keeping_partial, reported
from .._types import Array
from .box import Box
from .pool import Pool
from .result import ParametricResult, conclude
from .survey import Survey
from .terms import Slices

logger = logging.getLogger("paramsolve")

# The search aims at the first part of tol, for the peaks that it misses, and a sweep at the second.
_MARGIN, _SWEEP = 0.8, 0.1
# Beyond so many vectors, the model would be neither small nor quick.
_MAX_VECTORS = 1000
# A sweep is followed by so many corrections, and by twice as many once the excess is below the second number.
_CORRECTIONS, _NEARLY = 8, 30
# They use its last shifts, whose factors the default solver keeps.
_KEPT_FACTORS = 3
# The first sweep is just off the middle of the box, where a load may vanish.
_START = 0.52
# A resonance is narrow if its pole lies within this part of the range from it.
_SHARP = 3e-4


_INTERRUPTED = StopReason(Status.STOPPED, "the run was interrupted", "solve again")
_SMALLER = "narrow the box or the range, or loosen tol"


class GreedySearch:
    """One call of :func:`solve_parametric`, which can be continued."""

    _last: tuple[Result, Problem]
    """The last sweep, and its problem, which has its factors."""

    def __init__(self, slices: Slices, box: Box, options: Options, max_sweeps: int) -> None:
        """``options`` are those of a sweep, at the caller's tolerances."""
        self._slices, self._box, self._options, self._max_sweeps = slices, box, options, max_sweeps
        self._survey, self._started = Survey(box), time.perf_counter()
        self._pool: Pool | None = None
        self._swept: list[Array] = []
        self._steps: list[Iteration] = []
        self._singular = self._narrow = False
        """Whether a sweep has met a singular point, and a resonance that the survey would step over."""
        self._seen: list[Measurement] = []
        """Those of the last search."""

    def advance(self, tol: float, max_sweeps: int | None, throw: bool) -> ParametricResult:
        """Take up to so many more sweeps."""
        if check_tolerance(tol) < self._options.tol:
            self._survey.forget()
        self._options = replace(self._options, tol=tol)
        count = self._max_sweeps if max_sweeps is None else check_count("max_iterations", max_sweeps)
        with one_thread(), keeping_partial(lambda: self._result(_INTERRUPTED) if self._pool else None):
            with progress_bar(self._options.progress) as show:
                ending = self._search(len(self._swept) + count, show)
            result = self._result(ending)
        return reported(result, throw)

    def _search(self, limit: int, show: Callable[[float, str], None]) -> StopReason:
        """Improve the model until its errors pass, or until there have been so many sweeps."""
        tol, goal, corrections = self._options.tol, self._goal, 0
        pool = self._pool or self._sweep(np.full(len(self._box), _START))
        while True:
            self._seen = []
            position, excess = self._survey.search(
                self._excess, pool.small.coordinates if self._narrow else None
            )
            size, lacking = len(pool.vectors), np.log(np.clip(excess, 1, 1 / tol)) / -np.log(tol)
            show((1 - lacking + self._survey.passed) / 2, f"{len(self._swept)} sweeps, {size} vectors")
            # Only a second sweep shows how large the error of the outputs really is.
            if excess <= 1 and (len(self._swept) > 1 or self._slices.outputs is None):
                return StopReason(Status.CONVERGED)
            if size >= _MAX_VECTORS:
                return StopReason(Status.MAX_ITERATIONS, f"the basis has {size} vectors", _SMALLER)
            if 1 < excess < _NEARLY and pool.is_spurious(position, goal):
                self._give_up_projection()
                continue

            # The factors of the last sweep serve its neighbours for a few rounds, at far less than a sweep.
            if (
                excess > 1
                and corrections < _CORRECTIONS * (1 + (excess < _NEARLY))
                and self._correct(position)
            ):
                corrections += 1
                continue
            if len(self._swept) >= limit:
                cause = "the limit on sweeps was reached" if excess > 1 else "the outputs need a second sweep"
                return StopReason(Status.MAX_ITERATIONS, cause, f"raise max_sweeps, {_SMALLER}")
            self._sweep(position := self._survey.peak(self._excess))
            corrections = 0
            if len(pool.vectors) == size and self._excess(position[None])[0] > 1:
                if not pool.small.projection:
                    return _stalled(self._last[0])
                self._give_up_projection()

    @property
    def _goal(self) -> float:
        return _MARGIN * self._options.tol

    def _give_up_projection(self) -> None:
        assert self._pool
        self._pool.give_up_projection()
        self._survey.forget()

    def _correct(self, worst: Array) -> bool:
        """Solve for the residuals near the last sweep, if the worst is there. Returns whether Q grew."""
        assert self._pool
        (sweep, problem), size = self._last, len(self._pool.vectors)
        if not (sweep.history and self._box.are_near(worst[None], self._swept[-1])[0]):
            return False
        positions = self._survey.close[self._box.are_near(self._survey.close, self._swept[-1])]
        shifts = list(dict.fromkeys(step.shift for step in reversed(sweep.history)))[:_KEPT_FACTORS]
        excess = self._pool.measure(positions, self._options.tol).excess(self._goal)
        self._pool.correct(problem, np.array(shifts), positions, excess)
        return len(self._pool.vectors) > size

    def _sweep(self, position: Array) -> Pool:
        """Solve for all mu at the p of a position, and pool that. The first finds the scales for all."""
        options, first, position = self._options, self._pool is None, self._slices.loaded(position)
        problem, outputs = self._slices.at(position)
        tighter = replace(
            options,
            tol=_SWEEP * options.tol,
            outputs=outputs,
            output_tol=_SWEEP * options.output_tol,
            equilibrate=options.equilibrate and first,
            progress=False,
        )
        solver = PiecewiseSolver(problem, self._box.ranges[0], tighter, None)
        offset = time.perf_counter() - self._started
        sweep = solver.run(tighter.tol)
        logger.info("The sweep at %s: %s", self._box.spoken(position), sweep.message)
        self._steps += [
            replace(step, piece=len(self._swept), seconds=step.seconds + offset) for step in sweep.history
        ]
        self._swept.append(position)
        self._singular |= bool(sweep.singularities)
        span = self._box.ranges[0]
        self._narrow |= not isinstance(span, Points) and bool(
            (span.distance(sweep.model.poles()) < _SHARP).any()
        )
        pool = self._pool or self._slices.pool(solver.problem, options.tol, options.output_tol)
        self._last = sweep, solver.problem
        factor = pool.output_factor
        pool.absorb(sweep, position, options.tol, self._goal)
        if pool.output_factor > 2 * factor:
            self._survey.forget()
        self._pool = pool
        return pool

    def _measure(self, positions: Array) -> tuple[Measurement, Array]:
        """Return the errors, and which of the positions count: all but those next to a singular point."""
        assert self._pool
        found = self._pool.measure(positions, self._options.tol)
        counted = np.ones(len(positions), dtype=bool)
        if self._singular and len(high := np.flatnonzero(found.errors.max(axis=1) > self._goal)):
            # x falls to under a half over a step away from a pole that is nearer than the step.
            steps = np.outer([0, -KEEP_OUT, KEEP_OUT], np.arange(len(self._box)) == 0)
            own, *beside = (
                np.linalg.norm(self._pool.small.coordinates(positions[high] + step), axis=1) for step in steps
            )
            counted[high] = (own <= 2 * np.minimum(*beside)).all(axis=1)
        return found, counted

    def _excess(self, positions: Array) -> Array:
        found, counted = self._measure(positions)
        self._seen.append(found[counted])
        return np.nan_to_num(found.excess(self._goal).max(axis=1) * counted, nan=1e300)

    def _result(self, ending: StopReason) -> ParametricResult:
        """Report on the worst points. Unless the run was interrupted, products with P confirm some."""
        assert self._pool
        positions = np.vstack([self._survey.suspects(), self._swept[-1:]])
        if ending is not _INTERRUPTED:
            for position in positions[0], *self._swept[-3:]:
                self._pool.confirm(self._slices.at(position)[0], position)
        found, counted = self._measure(positions)
        # After any other ending, the model may have changed since its last search.
        seen = self._seen if ending.status is Status.CONVERGED else []
        result = conclude(
            self._pool,
            reduce(Measurement.joined, seen, found[counted]),
            ending,
            self._options,
            self._survey.checked,
            np.array(self._swept),
            self._singular,
            History(self._steps),
            self._slices.problem,
        )
        return replace(result, _resume=None if ending is _INTERRUPTED else self.advance)


def _stalled(sweep: Result) -> StopReason:
    """A sweep has not cured the point that it was made for."""
    if sweep.converged:
        return StopReason(Status.STALLED, "a sweep at that p did not lower it", "loosen the tolerances")
    return StopReason(sweep.status, f'the sweep at that p, to a tenth of them, ended thus: "{sweep.message}"')
