"""Rules that end a run. Whichever ends it, the true residual decides whether it converged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from .state import RunState


@runtime_checkable
class StoppingRule(Protocol):
    """Decides when to stop."""

    def satisfied(self, state: RunState, /) -> bool:
        """Return whether the run should end now."""


@dataclass(frozen=True)
class TrueResidual:
    """Stop when the true residual is within the tolerance on the whole range. The default."""

    def satisfied(self, state: RunState) -> bool:
        return state.residual <= state.tol


@dataclass(frozen=True)
class ThreeInARow:
    """The paper's rule: stop when three shifts in a row met the tolerance before their step."""

    def satisfied(self, state: RunState) -> bool:
        last = state.history[-3:]
        return len(last) == 3 and all(step.residual_at_shift <= state.tol for step in last)
