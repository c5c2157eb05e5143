"""Strategies that choose the next shift."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol, runtime_checkable

import numpy as np

from .._errors import InputError
from .._linearization.schemes import leja_points
from .state import RunState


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
        if (
            values.ndim != 1
            or values.dtype.kind not in "iufc"
            or not len(values)
            or not np.isfinite(values).all()
        ):
            raise InputError(f"FixedShifts needs a list of one or more finite numbers, got {self.values!r}")
        object.__setattr__(self, "values", tuple((values * 1.0).tolist()))

    def next_shift(self, state: RunState) -> complex:
        return self.values[len(state.shifts) % len(self.values)]


@dataclass(frozen=True)
class ChebyshevShifts:
    """``count`` Chebyshev points of the range, cycled."""

    count: int = 5

    def __post_init__(self) -> None:
        if not isinstance(self.count, int) or self.count < 1:
            raise InputError(f"count must be a whole number of at least 1, got {self.count!r}")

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

    A step pays if it multiplies the geometric mean of the residual over the range by ``gain`` or
    less. Otherwise ``strategy`` gives a new shift. The rule uses no clock, so runs are repeatable.
    """

    gain: float = 0.7
    strategy: ShiftStrategy = field(default_factory=GreedyShifts)

    def __post_init__(self) -> None:
        if not 0 < self.gain < 1:
            raise InputError(f"gain must lie between 0 and 1, got {self.gain!r}")

    def next_shift(self, state: RunState) -> complex:
        steps = state.history
        if len(steps) == 0:
            return self.strategy.next_shift(state)
        # A shift gets a few steps to show its worth, since Krylov methods start slowly.
        window = steps[-4:]
        if len(window) < 4 or any(step.shift != steps[-1].shift for step in window):
            return steps[-1].shift
        if window[-1].mean_residual <= self.gain**3 * window[0].mean_residual:
            return steps[-1].shift
        return self.strategy.next_shift(state)


# From this size on, factorizations take nearly all of a run's time. Below it they take well under a
# second, and the smaller model of greedy shifts is worth more.
_COSTLY_SIZE = 20_000
# Reused shifts take more steps. After this many, the size of the basis matters most again.
_REUSE_STEPS = 40


@dataclass(frozen=True)
class AutomaticShifts:
    """The default: :class:`GreedyShifts`, or :class:`ReuseShifts` if the solver factorizes a large matrix."""

    def next_shift(self, state: RunState) -> complex:
        costly = state.work.factorizations > 0 and state.bases[0].shape[1] >= _COSTLY_SIZE
        strategy = ReuseShifts() if costly and len(state.history) < _REUSE_STEPS else GreedyShifts()
        return strategy.next_shift(state)
