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

# What the interpreter spends on a step, on each of its right-hand sides, on a look and on each mu in it.
_STEP, _COLUMN, _LOOK, _POINT = 2e5, 1e5, 8e5, 3e3
# The entries that a row of a coefficient matrix is taken to have.
_ROW = 20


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

    def point(self, size: int) -> float:
        """Return the cost of the small problems at one mu, if each basis has ``size`` vectors."""
        s, p = len(self.patches[0].T), self.width
        rows = min(s * size + p, self.problem.n)
        normal = suits_normal(np.broadcast_to(0.0, (s, rows, size)))
        factoring = size**2 * (s * s / 4 + size / 20) if normal else rows * size * (size + s) / 5
        return len(self.patches) * (_POINT + factoring + s * rows * size * p / 2)

    def look(self, points: int) -> float:
        """Return the cost of a look at so many mu, in steps."""
        return (_LOOK + points * self.point(self.size)) / self.step

    @property
    def factorization(self) -> float:
        """The cost of a new shift, in steps."""
        return self.problem.costs.factorization / self.step
