"""Weigh a step against a factorization and a look at the residual.

No clock is read, so the same input takes the same path. A cost counts operations, each of which takes about
as long as one entry of a sparse product.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._model.patch import Patch
from .._model.small import suits_normal
from .._problem import Problem
from .._strategies.state import RunState

# What the interpreter spends on a step, on each of its right-hand sides, on a look and on each mu in it.
_STEP, _COLUMN, _LOOK, _POINT = 2e5, 1e5, 8e5, 3e3
# The entries that a row of a coefficient matrix is taken to have.
_ROW = 20
# Between two looks there are at most so many steps, and the basis grows by at most this part.
_STRIDE, _GROWTH = 12, 0.7
# The steps that a digit takes near the end, and those between two looks once only outputs are left.
_PER_DIGIT, _CLOSING = 4, 2


@dataclass(frozen=True)
class Pace:
    """The costs in a run whose model is ``patches``."""

    problem: Problem
    patches: list[Patch]

    @property
    def size(self) -> int:
        """That of the largest basis."""
        return max(len(patch.basis) for patch in self.patches)

    @property
    def width(self) -> int:
        """The right-hand sides that share it."""
        return len(self.patches[0].columns)

    @property
    def step(self) -> float:
        """The cost of one step for all right-hand sides."""
        problem, terms = self.problem, len(self.patches[0].T)
        each = _COLUMN + problem.costs.solve + problem.n * (2 * _ROW * terms + self.size)
        return _STEP + problem.columns * each

    @property
    def point(self) -> float:
        """The cost of the small problems at one mu."""
        s, p, size = len(self.patches[0].T), self.width, self.size
        rows = min(s * size + p, self.problem.n)
        normal = suits_normal(np.broadcast_to(0.0, (s, rows, size)))
        factoring = size**2 * (s * s / 4 + size / 20) if normal else rows * size * (size + s) / 5
        return len(self.patches) * (_POINT + factoring + s * rows * size * p / 2)

    def look(self, points: int) -> float:
        """Return the cost of a look at so many mu, in steps."""
        return (_LOOK + points * self.point) / self.step

    def stride(self, state: RunState, closing: bool) -> int:
        """Return how many steps to take before the next look. More save looks, and overshoot the end."""
        steps, digits = self.size / self.width, -np.log10(state.tol) * state.deficits.mean()
        balanced = (2 * steps * self.look(len(state.points))) ** 0.5
        most = _CLOSING if closing else min(_STRIDE, _GROWTH * steps, _PER_DIGIT * (1 + digits))
        return max(int(min(balanced, most)), 1)

    @property
    def factorization(self) -> float:
        """The cost of a new shift, in steps."""
        return self.problem.costs.factorization / self.step
