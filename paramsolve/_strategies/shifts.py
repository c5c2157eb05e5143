"""Strategies that choose the next shift."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol, runtime_checkable

import numpy as np

from .._errors import InputError, are_finite, check_count
from .._linearization.schemes import leja_points
from .state import RunState

# A factorization that costs fewer steps than this is not worth the larger model that its reuse gives.
_COSTLY = 2.0
# A shift is judged by so many of its last steps, and not before it has had more: Krylov methods start slowly.
_WINDOW = 4
# The mean residual is erratic if a step has multiplied it by this much.
_ERRATIC = 1.25
# A hill of deficits ends where they fall below this part of the largest.
_HILL = 1 / 3


@runtime_checkable
class ShiftStrategy(Protocol):
    """Chooses where the next system is solved."""

    def next_shift(self, state: RunState, /) -> complex:
        """Return the next shift. It may lie off the range, where P(mu) is still approximated well."""


@dataclass(frozen=True)
class FixedShifts:
    """The given shifts, cycled."""

    values: Sequence[complex]

    def __post_init__(self) -> None:
        values = np.atleast_1d(self.values)
        if values.ndim != 1 or not len(values) or not are_finite(values):
            raise InputError(f"FixedShifts needs a list of one or more finite numbers, got {self.values!r}")
        object.__setattr__(self, "values", tuple((values * 1.0).tolist()))

    def next_shift(self, state: RunState) -> complex:
        return self.values[len(state.shifts) % len(self.values)]


@dataclass(frozen=True)
class ChebyshevShifts:
    """``count`` Chebyshev points of the range, cycled."""

    count: int = 5

    def __post_init__(self) -> None:
        check_count("count", self.count)

    def next_shift(self, state: RunState) -> complex:
        angle = np.pi * (len(state.shifts) % self.count + 0.5) / self.count
        return complex(state.span.at(np.sin(angle / 2) ** 2))


@dataclass(frozen=True)
class LejaShifts:
    """Leja points of the range: each as far as can be from all the earlier ones."""

    def next_shift(self, state: RunState) -> complex:
        positions = leja_points(np.linspace(0, 1, 1025), len(state.shifts) + 1)
        return complex(state.span.at(positions[-1]))


@dataclass(frozen=True)
class GreedyShifts:
    """The mu with the largest residual: the true one (the default), or the pencil's as in the paper.

    The paper's rule starts with the two ends of the range.
    """

    on: Literal["true", "pencil"] = "true"

    def __post_init__(self) -> None:
        if self.on not in ("true", "pencil"):
            raise InputError(f"on must be 'true' or 'pencil', got {self.on!r}")

    def next_shift(self, state: RunState) -> complex:
        if self.on == "pencil":
            if len(state.shifts) < 2:
                return complex(state.span.at(len(state.shifts)))
            return complex(state.points[np.argmax(state.pencil_residuals)])
        if not state.history:
            return complex(state.span.at(0.5))
        return complex(state.points[np.argmax(state.residuals)])


@dataclass(frozen=True)
class ReuseShifts:
    """Stay at a shift, and so reuse its factorization, while that pays.

    A shift gets five steps, and more while its last four have each, on average, multiplied the geometric mean
    of the residual over the range by ``gain`` or less. Then ``strategy`` gives a new one. No clock is read.
    """

    gain: float = 0.7
    strategy: ShiftStrategy = field(default_factory=GreedyShifts)

    def __post_init__(self) -> None:
        if not 0 < self.gain < 1:
            raise InputError(f"gain must lie between 0 and 1, got {self.gain!r}")
        if not isinstance(self.strategy, ShiftStrategy):
            raise InputError(f"strategy must have a method next_shift, got {self.strategy!r}")

    def next_shift(self, state: RunState) -> complex:
        if state.history and _gains_at_last_shift(state)[2] >= -np.log(self.gain):
            return state.history[-1].shift
        return self.strategy.next_shift(state)


@dataclass(frozen=True)
class AutomaticShifts:
    """The default: :class:`GreedyShifts` where a factorization is cheap beside a step.

    A costly one is kept while its last steps gain more digits for their work than it has on average, its own
    work included, or while they would finish the run in half the time of a new one. The next shift then goes
    to the middle of what is left. The rule uses no clock, so runs are repeatable.
    """

    def next_shift(self, state: RunState) -> complex:
        if state.shift_cost < _COSTLY or not state.history:
            return GreedyShifts().next_shift(state)
        steps, total, recent = _gains_at_last_shift(state)
        left = -np.log(state.tol) * state.deficits.mean()
        gaining = recent > max(min(total / (state.shift_cost + steps), 2 * left / state.shift_cost), 0)
        # A Galerkin residual rises and falls, so that a few steps do not show its trend.
        levels = np.array([step.mean_residual for step in state.history[-steps:]])
        if gaining or (steps < state.shift_cost and (levels[1:] > _ERRATIC * levels[:-1]).any()):
            return state.history[-1].shift
        return new_shift(state)


def _gains_at_last_shift(state: RunState) -> tuple[int, float, float]:
    """Return how many steps in a row have had it, and what they have gained in the log of the mean residual.

    The last is the gain of each of the latest few, or infinity if it is too early to tell.
    """
    history = state.history
    steps = next((k for k, step in enumerate(history[::-1]) if step.shift != history[-1].shift), len(history))
    levels = np.log([1.0, *(step.mean_residual for step in history)])[-steps - 1 :]
    if steps <= _WINDOW or state.unmeasured:
        return steps, levels[0] - levels[-1], np.inf
    # A step that was not measured repeats the last figure, so the window begins where that was new.
    start = int(np.flatnonzero(levels == levels[steps - _WINDOW])[0])
    return steps, levels[0] - levels[-1], (levels[start] - levels[-1]) / (steps - start)


def new_shift(state: RunState) -> complex:
    """Return the worst point, or for a shift that will stay, the centroid of the largest hill of deficits."""
    left = state.deficits
    if state.shift_cost < _COSTLY or not left.any():
        return complex(state.points[np.argmax(state.residuals)])
    high = left > _HILL * left.max()
    hill = np.cumsum(np.diff(high, prepend=False))
    weights = high * left * np.gradient(state.span.locate(state.points).real) if len(left) > 1 else left
    total = np.cumsum(weights * (hill == np.argmax(np.bincount(hill, weights))))
    return complex(state.points[np.searchsorted(total, total[-1] / 2)])
