"""Strategies that choose how accurately each inner system is solved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

from .._errors import check_positive
from .._history import StepKind
from .state import RunState


@dataclass(frozen=True)
class InnerSystem:
    """A system that is about to be solved. Norms are in the scaled problem, where |b| = 1."""

    shift: complex
    kind: StepKind
    method: Literal["left", "right"]
    rhs_norm: float
    """The norm of its right-hand side."""
    remaining: float
    """The fraction of that norm which the best guess in the basis leaves."""
    residual: float
    """The model's true relative residual at the shift."""


@runtime_checkable
class ToleranceStrategy(Protocol):
    """Chooses inner tolerances."""

    def inner_tolerance(self, state: RunState, system: InnerSystem, /) -> float:
        """Return the residual to reach, relative to ``system.rhs_norm``."""


@dataclass(frozen=True)
class FixedTolerance:
    """The same relative tolerance for every solve; by default a hundredth of the run's."""

    value: float | None = None

    def __post_init__(self) -> None:
        if self.value is not None:
            check_positive("the inner tolerance", self.value)

    def inner_tolerance(self, state: RunState, system: InnerSystem) -> float:
        return self.value or state.tol / 100


@dataclass(frozen=True)
class RelaxedTolerance:
    """The bounds of the paper's section 4.2, which loosen as the pencil residual falls.

    The inner residual is held to ``epsilon * singular_value / (steps * max |r(mu)|)``, where r is the
    pencil residual; the left method weights r by |mu - sigma_0|. The first solve goes to
    ``epsilon / 10``.
    """

    epsilon: float | None = None
    """The allowed gap between computed and true residual. By default, the run's tolerance."""
    singular_value: float = 1.0
    """Stands for the least singular value of K - mu H, which is not known beforehand."""
    steps: int = 10
    """Stands for the final number of steps m."""

    def __post_init__(self) -> None:
        if self.epsilon is not None:
            check_positive("epsilon", self.epsilon)
        check_positive("singular_value", self.singular_value)
        check_positive("steps", self.steps)

    def inner_tolerance(self, state: RunState, system: InnerSystem) -> float:
        epsilon = self.epsilon or state.tol
        if not state.history or system.kind == "initial":
            return epsilon / 10
        residuals = state.pencil_residuals
        if system.method == "left":
            first = next((step for step in state.history[::-1] if step.kind == "initial"), state.history[0])
            residuals = residuals * abs(state.points - first.shift) / state.span.radius
        weight = max(float(residuals.max()) * system.rhs_norm, 1e-300)
        return epsilon * self.singular_value / (self.steps * weight)


@dataclass(frozen=True)
class MatchedTolerance:
    """Solve just well enough to bring the true residual at the shift to ``fraction * tol``.

    It suits the "minres" extraction, whose accuracy rests on the basis and not on the recurrence.
    """

    fraction: float = 0.4

    def __post_init__(self) -> None:
        check_positive("fraction", self.fraction)

    def inner_tolerance(self, state: RunState, system: InnerSystem) -> float:
        # At a repeated shift the residual is already small, yet the step has to serve the range.
        residual = system.residual if system.residual > state.tol else state.residual
        return system.remaining * self.fraction * state.tol / max(residual, state.tol)
