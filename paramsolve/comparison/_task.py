"""What a method is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

from .._history import History, Work
from .._model.output import OutputMap
from .._protocols import InexactShiftSolver, NonlinearFamily
from .._ranges import Range
from .._result import Result
from .._types import Array


@dataclass(frozen=True)
class Task:
    """What every method is given."""

    family: NonlinearFamily
    solver: InexactShiftSolver | None
    span: Range
    tol: float
    points: Array
    """The values of mu at which solutions are wanted."""
    max_iterations: int
    keep_products: bool
    outputs: Any = None
    """If only y = C x is wanted: C, as :func:`paramsolve.solve` takes it."""

    def images(self, mu: Array, vectors: Array) -> Array:
        """Return C(mu) @ vectors for a 1-D array of mu: shape (len(mu), q, k)."""
        return OutputMap(self.outputs, len(vectors))(mu, vectors)


@dataclass(frozen=True, eq=False)
class Trial:
    """What a method gives back."""

    points: Array
    """The task's points, or a sample of them if the work is extrapolated from that."""
    solutions: Array | None
    """x at those, unless the method gives ``outputs``."""
    work: Work
    history: History = field(default_factory=History)
    result: Result | None = None
    scale: float = 1.0
    """The factor by which the measured time is to be multiplied."""
    outputs: Array | None = None
    """For a task that has outputs, y at the points. Without it, y is computed from the solutions."""


class Method(Protocol):
    """A way to solve for many mu."""

    def run(self, task: Task, /) -> Trial:
        """Solve at the task's points."""
