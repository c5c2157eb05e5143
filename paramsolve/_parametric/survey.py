"""Search the unit cube for the largest error of a model that keeps improving.

Scattered points show where it is poor, and climbs from the worst of them find the peaks. A larger basis
seldom raises an error by much, so a point that has passed by far is not measured again.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._model.peaks import KEEP_OUT
from .._ranges import LogInterval, Points
from .._types import Array
from .box import Box

Excess = Callable[[Array], Array]
"""Gives the error at some positions, over what is allowed."""
Solutions = Callable[[Array], Array]
"""Gives the coordinates of x there."""

# The scattered points for each parameter, the mu at each corner of the box, and the points of a batch.
_SCATTERED, _AT_CORNERS, _BATCH = 256, 4, 64
# A point that has passed with more than this part of what is allowed is measured again at the end.
_CLOSE = 0.25
# A climb has so many starts, rounds, and trials for each of both: after a miss, and before the end.
_QUICK, _THOROUGH = (1, 3, 12), (6, 6, 8)
# A trial moves by a part of the cube between these.
_STEPS = 1e-4, 0.5
# A pole is found by so many secant steps. One nearer to the range than this lies on it.
_SECANT_STEPS, _ON_RANGE = 5, 1e-9


class Survey:
    """The points at which a model has been measured, and the last error seen at each."""

    def __init__(self, box: Box) -> None:
        self._box, self._rng = box, np.random.default_rng(0)
        corners = box.corners(np.linspace(0, 1, _AT_CORNERS))
        inner = (corners[:, 0] > 0) & (corners[:, 0] < 1)
        corners[inner, 0] = self._rng.uniform(size=inner.sum())
        points = np.vstack([corners, self._scattered(_SCATTERED * (len(box) - 1))])
        self._points = self._usable(self._rng.permutation(points))
        self._excess, self._fresh = np.full(len(points), np.inf), np.zeros(len(points), dtype=bool)

    def _scattered(self, count: int) -> Array:
        """Return points that fill the cube evenly, by Roberts' additive sequence."""
        ratio = np.roots([1, *[0] * (len(self._box) - 1), -1, -1]).real.max()
        points = (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, len(self._box) + 1))) % 1
        if isinstance(span := self._box.ranges[0], LogInterval):
            # Resonances crowd at the top of a logarithmic range.
            points[::3, 0] = span.locate(span.start + points[::3, 0] * (span.stop - span.start)).real
        return points

    def _usable(self, points: Array) -> Array:
        points, span = np.clip(points, 0, 1), self._box.ranges[0]
        if isinstance(span, Points):
            points[:, 0] = span.locate(span.at(points[:, 0])).real
        return points

    @property
    def checked(self) -> Array:
        """The positions that have been measured."""
        return self._points[self._excess < np.inf]

    @property
    def passed(self) -> float:
        """The part of the points at which the error is allowed."""
        return float(np.mean(self._excess <= 1))

    def suspects(self) -> Array:
        """Return the positions at which the error was largest, when last seen."""
        return self._points[np.argsort(-self._excess, kind="stable")[: _BATCH // 4]]

    def forget(self) -> None:
        """Have all points measured again, for another goal or another kind of model."""
        self._excess[:] = np.inf

    def search(self, excess: Excess, solutions: Solutions | None) -> tuple[Array, float]:
        """Return a position and its excess in a new model: one over 1, or else the largest that is found.

        Resonances that are too narrow for a random step are found from the model's ``solutions``.
        """
        self._fresh[:] = False
        while True:
            stale = np.flatnonzero(~self._fresh)
            batch = stale[np.argsort(-self._excess[stale], kind="stable")[:_BATCH]]
            if self._fresh.any() and not (self._excess[batch] > _CLOSE).any():
                if solutions:
                    self._add(
                        tops := _onto_poles(solutions, self._points[np.argsort(-self._excess)[:_BATCH]]),
                        excess(tops),
                    )
                return self._climb(excess, solutions, *_THOROUGH)
            self._excess[batch], self._fresh[batch] = excess(self._points[batch]), True
            if self._excess[batch].max() > 1:
                return self._points[batch[self._excess[batch].argmax()]], float(self._excess[batch].max())

    def peak(self, excess: Excess) -> Array:
        """Return the top of the peak on which the worst point of the last search lies."""
        return self._climb(excess, None, *_QUICK)[0]

    @property
    def close(self) -> Array:
        """The positions at which the last search found the error too large, or close to that."""
        return self._points[self._fresh & (self._excess > _CLOSE)]

    def _climb(
        self, excess: Excess, solutions: Solutions | None, starts: int, rounds: int, trials: int
    ) -> tuple[Array, float]:
        """Move the worst points uphill, by random steps. Half are along mu alone, and of any size."""
        own = np.argsort(-np.where(self._fresh, self._excess, -1))[:starts]
        points, heights, each = self._points[own], self._excess[own], np.arange(starts)
        shape, (low, high) = (starts, trials, len(self._box)), np.log(_STEPS)
        for _ in range(rounds):
            steps = self._rng.standard_normal(shape) * np.exp(
                self._rng.uniform(low, high, (starts, trials, 1))
            )
            steps[:, ::2, 1:] = 0
            # A peak in p is wide, and often lies on a face of the box.
            leaps = _STEPS[1] * self._rng.standard_normal(shape) * self._rng.integers(2, size=shape)
            steps[:, 1::4, 1:] = leaps[:, 1::4, 1:]
            tried = self._usable((points[:, None] + steps).reshape(-1, shape[2]))
            tried = _onto_poles(solutions, tried) if solutions else tried
            found = excess(tried).reshape(starts, trials)
            best = found.argmax(axis=1)
            points = np.where(
                (found[each, best] > heights)[:, None], tried.reshape(shape)[each, best], points
            )
            heights = np.maximum(heights, found[each, best])
        self._add(points, heights)
        return points[heights.argmax()], float(heights.max())

    def _add(self, points: Array, excess: Array) -> None:
        self._points, self._excess = np.vstack([self._points, points]), np.append(self._excess, excess)
        self._fresh = np.append(self._fresh, np.ones(len(points), dtype=bool))


def _onto_poles(solutions: Solutions, points: Array) -> Array:
    """Move each point along mu to the top of a resonance near it, or to just beside a singular point.

    Near a pole, the inverse of any component of x is linear in mu, and vanishes at the pole.
    """
    moved, first = points.copy(), solutions(points).reshape(len(points), -1)
    last, value = points[:, 0], np.vecdot(first, first)
    pole = last + np.copysign(_STEPS[0], 0.5 - last) + 0j
    with np.errstate(all="ignore"):
        for _ in range(_SECANT_STEPS):
            moved[:, 0] = t = pole.real.clip(0, 1)
            new = np.vecdot(first, solutions(moved).reshape(first.shape))
            guess = t + (t - last) * value / (new - value)
            pole, last, value = np.where(np.isfinite(guess) & (t != last), guess, pole), t, new
    moved[:, 0] = np.clip(pole.real + 1.1 * KEEP_OUT * (abs(pole.imag) < _ON_RANGE), 0, 1)
    return moved
