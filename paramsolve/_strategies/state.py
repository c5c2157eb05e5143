"""What strategies and callbacks are shown of a run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._history import History, Work
from .._ranges import Range
from .._types import Array


@dataclass(frozen=True, eq=False)
class RunState:
    """A run between two steps, on the piece of the range that it is working on."""

    span: Range
    tol: float
    history: History
    """The steps taken on this piece."""
    points: Array
    """The values of mu at which the residuals are given."""
    residuals: Array
    """True relative residuals, the largest over the right-hand sides.

    Where the equilibrated residual is larger, or the error of an output is further from its tolerance, that
    stands here, scaled to be met at ``tol``. Zero where rounding allows no further gain.
    """
    pencil_residuals: Array
    """Relative residuals of the linearized system: a guide for shifts, not a measure of accuracy."""
    bases: tuple[Array, ...]
    """The bases so far, each of shape (r, n): one, or one for each right-hand side.

    They are orthonormal in the unknowns of the equilibrated system.
    """
    work: Work
    """The work so far, on all pieces."""
    shift_cost: float = 0.0
    """The work of a new factorization over that of a step, from the sizes of the factors."""
    progress: float = 0.0
    """An estimate of the part of the whole range's work that is done, from 0 to 1."""
    unmeasured: int = 0
    """The steps since the residuals were measured. Only an adaptive run has any.

    A shift strategy is then shown the residual 0 between the two earlier shifts around each of these steps.
    So one that goes to the worst point goes on to the worst of the other gaps.
    """

    @property
    def shifts(self) -> list[complex]:
        """The shifts of the iterations so far, without the left method's initial shift."""
        return [step.shift for step in self.history if step.kind != "initial"]

    @property
    def deficits(self) -> Array:
        """The part of the digits of ``tol`` that is still to be gained at each point."""
        return np.clip(1 - np.log(self.residuals + 1e-300) / np.log(self.tol), 0, 1)

    @property
    def residual(self) -> float:
        """The largest of ``residuals``."""
        return float(self.residuals.max())
