"""Find the units in which every equation and every unknown of a problem has the same weight.

Only products and solves are used, so that every kind of family is treated alike. An unknown is divided by
its own size in a few solutions, and a row by the size of its terms. Neither depends on the caller's units.

A solution may also be small because it has decayed, and to resolve that costs steps. So a small unknown
is put down to its unit only as far as P itself shows factors of that order.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ._errors import SingularShiftError
from ._linalg import norms
from ._problem import Problem, Scales
from ._ranges import Range
from ._types import Array

# Sizes within this factor of each other count as alike, as in LAPACK's equilibration.
_ALIKE = 10
# Rows differ by this much on a graded mesh of one field, so less is no sign of mixed units.
_GRADED = 100
# The most by which the units of unknowns differ. Their squares must not overflow. A filter of order 15 at
# 1e9 rad/s spans this much in companion form.
_DEEPEST, _FIELDS = 1e140, 6
# Rows are measured at these positions in the range, each with this many random vectors.
_POSITIONS, _PROBES = (0.41, 0.13, 0.62, 0.9), 4
# An unknown that symmetry makes zero holds rounding errors alone. It is given at least this part of its
# response to a change in every equation, which lifts it far above them.
_LIFT = 1e-6
# The plain residual is in reach if this part of the terms is below tol: rounding, with room for resonances.
_HEADROOM = 1e-14
_ROUNDS, _SOLVE_TOL, _SETTLED = 8, 1e-6, 1e-2


@dataclass(frozen=True, eq=False)
class Equilibrated:
    """A problem in its own units."""

    problem: Problem
    solutions: Sequence[Array] = ()
    """Those that the units rest on, in the caller's units, each of shape (n, p). They can start a basis."""


class Equilibrator:
    """Chooses the scales of a problem, and revises them once a model shows more of its solutions."""

    def __init__(self, problem: Problem, span: Range, shifts: Sequence[complex], tol: float) -> None:
        """``shifts`` are the values of mu at which it may solve."""
        self._problem, self._tol = problem, tol
        self._solutions = dict.fromkeys(shifts, np.zeros((problem.n, problem.columns)))
        self._lift: Array | None = None
        self._points = span.at(np.array(_POSITIONS))
        self._rows = self._row_sizes(np.ones(problem.n))
        self._evidence = _spread(self._rows) / _GRADED

    def first(self) -> Equilibrated:
        """Return the problem as far as products alone can equilibrate it, or with solves if they ask so."""
        rows = Scales.rounded(1 / self._rows, np.ones(self._problem.n))
        if self._evidence > _ALIKE:
            return self._by_solutions(rows, cover=True)
        rows = self._covering_plain(rows)
        return Equilibrated(self._problem.scaled(rows if _spread(rows.rows) > _ALIKE else None))

    def revised(
        self, current: Problem, model: Callable[[Array], Array], trouble: complex | None, doubt: bool
    ) -> Equilibrated | None:
        """Return other units if a run calls for them.

        Args:
            current: The problem that was run.
            model: Its solution.
            trouble: Where the run missed its tolerance, if it did.
            doubt: Whether it broke down, found P singular or lost an output, as units alone can make it do.
        """
        shape = (-1, current.n, current.columns)
        worst = {} if trouble is None else {trouble: model(np.array([trouble])).reshape(shape)[0]}
        # Where the terms of no loaded row cancel to rounding, only the units can keep a run from tol.
        doubt |= any(self._tol * (b / _filled(terms)).max() > _HEADROOM for b, _, terms in self._cases(worst))
        if self._evidence <= _ALIKE:
            x = model(self._points).reshape(shape)
            sizes = _filled(_envelope(x))
            blind = doubt and (trouble is not None or np.median(sizes) < _LIFT * sizes.max())
            self._evidence = _DEEPEST if blind else self._evidence_in(self._points, x, rough=True)
            if self._evidence <= _ALIKE:
                return None
        elif trouble is None:
            return None
        else:
            self._solutions = worst | self._solutions | worst
            if doubt:
                # The lift is taken again, at the first of the solutions: where the run has failed.
                self._evidence, self._lift = _DEEPEST, None
        flat = np.ones(current.n)
        new = self._by_solutions(current.scales or Scales.rounded(1 / self._rows, flat), trouble is None)
        change = np.divide(current.scales or (flat, flat), new.problem.scales or (flat, flat))
        worthwhile = max(map(_spread, change)) > (_ALIKE if trouble is None else _GRADED)
        return new if new.solutions and worthwhile else None

    def _evidence_in(self, points: Array, x: Array, rough: bool = False) -> float:
        """Return the largest factor between the unknowns of some solutions that decay cannot explain.

        If they are ``rough``, small entries may be errors and no more.
        """
        sizes = _envelope(x)
        if not sizes.any():
            return 0.0
        terms = self._row_sizes(sizes)
        # The size of the unknowns that each row meets with its largest entries.
        met = terms / self._rows
        order = np.argsort(met)
        jumps = np.append(met[order[1:]] / met[order[:-1]], np.ones(_FIELDS))
        jump = jumps.max() / np.sort(jumps)[-_FIELDS] / _GRADED
        loads = np.hstack([self._problem.rhs(mu) for mu in points.tolist()])
        if rough and jump > _ALIKE:
            jump *= self._is_real(points[0].item(), x[0], order[: np.argmax(jumps) + 1])
        driven = norms(loads / np.maximum(norms(np.hstack(list(x))), 1e-300), axis=1) > terms / _GRADED
        return max(
            # A row's own unknown is far larger than these.
            (sizes / met).max(),
            # They fall by a few jumps, and not from each unknown to the next.
            jump,
            # They are small because their own loads are.
            _spread(met[driven]) / _GRADED if driven.any() else 0.0,
        )

    def _is_real(self, mu: complex, x: Array, small: Array) -> bool:
        """Return whether some small entries of a rough solution stand for a field, and not for errors."""
        b, among = self._problem.rhs(mu), np.isin(np.arange(len(x)), small)[:, None]
        rest = (b - self._problem.apply(mu, x)) * among
        if np.mean((norms(rest, axis=1) < 0.1 * self._terms(mu, norms(x, axis=1), 0))[small]) > 0.5:
            return True
        # Their rows do not balance. Once they do, errors are gone, and a field that the model missed is not.
        column, size = np.argmax(norms(rest)), norms(rest).max()
        # Nothing drives an unknown that a boundary condition holds at zero.
        if not size > 0 or not (b - self._problem.apply(mu, x * ~among))[small].any():
            return False
        try:
            change = size * self._problem.solve(mu, rest[:, [column]] / size, _SOLVE_TOL).x[small, 0]
        except SingularShiftError:
            return False
        return bool(np.mean(abs(x[small, column] + change) > _SETTLED * abs(change)) > 0.5)

    def _covering_plain(self, scales: Scales) -> Scales:
        """Raise the weights of the rows that the plain residual counts more, so that one norm serves both."""
        loads = np.hstack([self._problem.rhs(mu) for mu in self._points.tolist()])
        loads = loads[:, loads.any(axis=0)]
        level = min(norms(scales.rows[:, None] * loads) / norms(loads), default=0.0)
        gain = np.maximum(level / scales.rows, 1)
        return Scales.rounded(
            scales.rows * gain, scales.columns / gain if np.ptp(scales.columns) else scales.columns
        )

    def _terms(self, mu: complex, sizes: Array, seed: int) -> Array:
        """Return the size of the terms in each row of P(mu) x, where x has the given sizes."""
        # With signs alone, the equal entries of a row would cancel every other time.
        z = np.random.default_rng(seed).uniform(-0.5, 0.5, (_PROBES, len(sizes)))
        return norms(self._problem.apply(mu, (sizes * (z + np.copysign(0.75, z))).T), axis=1)

    def _row_sizes(self, sizes: Array) -> Array:
        """Return the size of the terms over the range, in which each mu counts alike."""
        terms = np.array([self._terms(mu, sizes, k) for k, mu in enumerate(self._points.tolist())])
        for other in terms[1:]:
            both = (other > 0) & (terms[0] > 0)
            other *= np.median(terms[0, both] / other[both]) if both.any() else 1.0
        return _filled(norms(terms))

    def _by_solutions(self, scales: Scales, cover: bool) -> Equilibrated:
        """Solve, take the scales from the solutions, and go on until these hold in the new scales too.

        With ``cover``, the scales serve the plain residual as well, if that is in reach.
        """
        solutions = self._solutions
        for attempt in range(_ROUNDS):
            improved = [_improve(self._problem.scaled(scales), mu, solutions) for mu in list(solutions)]
            if attempt and not any(improved):
                break
            if not (cases := self._cases(solutions)):
                return Equilibrated(self._problem.scaled(scales))
            shown = self._evidence_in(np.array(list(solutions)), np.array(list(solutions.values())))
            # A solver that needs many attempts cannot follow the solution so far down.
            depth = min(max(self._evidence, shown), _DEEPEST**0.5) ** 2.0 ** min(1, 3 - attempt)
            sizes = _unknown_sizes(cases, scales.rows)
            scales = self._scales_for(np.maximum(sizes, sizes.max() / depth))
        scales = self._lifted(scales)
        if cover and all(_HEADROOM * norms(terms) < self._tol * norms(b) for b, _, terms in cases):
            scales = self._covering_plain(scales)
        return Equilibrated(self._problem.scaled(scales), [x for x in solutions.values() if x.any()])

    def _scales_for(self, sizes: Array) -> Scales:
        return Scales.rounded(1 / self._row_sizes(sizes), sizes)

    def _cases(self, solutions: dict[complex, Array]) -> list[tuple[Array, Array, Array]]:
        """Return |b|, |x| and the size of the terms in each row, for every solution."""
        return [
            (abs(b), abs(x), self._terms(mu, abs(x), 0) + abs(b))
            for mu, block in solutions.items()
            for b, x in zip(self._problem.rhs(mu).T, block.T, strict=True)
            if b.any() and x.any()
        ]

    def _lifted(self, scales: Scales) -> Scales:
        """Return scales in which no unknown is as small as its own rounding errors."""
        if self._lift is None:
            self._lift = np.zeros(self._problem.n)
            change = np.random.default_rng(0).choice([-1.0, 1.0], (self._problem.n, 1))
            for mu in list(self._solutions)[:1]:
                with suppress(SingularShiftError):
                    response = abs(self._problem.scaled(scales).solve(mu, change, _SETTLED).x[:, 0])
                    self._lift = _LIFT * np.nan_to_num(
                        response * scales.columns / scales.columns.max(), posinf=0
                    )
        lift = self._lift * scales.columns.max()
        return self._scales_for(np.maximum(scales.columns, lift)) if (lift > scales.columns).any() else scales


def _unknown_sizes(cases: list[tuple[Array, Array, Array]], rows: Array) -> Array:
    """Return the largest size of each unknown, once all solutions are of one size at their loads."""
    largest = _filled(np.max([terms / norms(rows * b) for b, _, terms in cases], axis=0))
    sizes = np.zeros(len(rows))
    for b, x, terms in cases:
        loaded = (b / largest / (b / largest).max()) ** 2
        sizes = np.maximum(sizes, x / np.average(terms / largest, weights=loaded))
    return sizes / sizes.max()


def _improve(problem: Problem, mu: complex, solutions: dict[complex, Array]) -> bool:
    """Correct a solution that does not hold in the problem's scales. One that cannot be had is dropped."""
    b, x = problem.rhs(mu), problem.inward(solutions[mu])
    rest = b - problem.apply(mu, x) if x.any() else b
    sizes = norms(rest)
    # What is left where rows cancel to rounding level cannot be corrected.
    live = sizes > np.maximum(_SETTLED * norms(b), 1e-13 * norms(x))
    if not live.any():
        return False
    try:
        change = problem.solve(mu, rest[:, live] / sizes[live], _SOLVE_TOL).x * sizes[live]
    except SingularShiftError:
        change = np.array(np.nan)
    if not np.isfinite(change).all():
        del solutions[mu]
        return False
    x = x.astype(np.result_type(x, change))
    x[:, live] += change
    solutions[mu] = problem.outward(x)
    return True


def _envelope(x: Array) -> Array:
    """Return the size of each unknown over several solutions, each of which counts alike."""
    sizes = norms(np.hstack(list(abs(x) / np.maximum(norms(x, axis=1), 1e-300)[:, None])), axis=1)
    return np.where(sizes > 1 / _DEEPEST, sizes, 0)


def _filled(sizes: Array) -> Array:
    """Give the largest size to what has none."""
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


def _spread(sizes: Array) -> float:
    return float(sizes.max()) / float(sizes.min())
