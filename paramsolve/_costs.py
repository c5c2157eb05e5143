"""The solver's one cost model: what a step, a factorization and a measurement cost, and what follows from it.

No clock is read, so the same input takes the same path. A cost counts operations, each of which takes about
as long as one entry of a sparse product. The numbers were fitted on ``benchmarks/resonances.py``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ._protocols import InnerSolution

# What the interpreter spends on a step and each of its right-hand sides, on a measurement and each mu in it.
_STEP, _COLUMN, _MEASUREMENT, _POINT = 2e5, 1e5, 8e5, 3e3
# The entries that a row of a coefficient matrix is taken to have, and a row of P in an iterative solve.
_ROW, _WHOLE_ROW = 20, 30
# Up to so many solves, every step is measured: a smooth problem ends by then, and would overshoot its end.
_LONG = 20
# After that, the basis grows by at most this part between two measurements.
_GROWTH = 0.3
# A basis is full at so many vectors, plus the second number for each right-hand side and digit of tol.
_ROOM, _PER_DIGIT = 46, 1.7
# A piece is also cut when it has used this part of the limit on its steps, and at least so many.
_LAST_STEPS, _FEWEST_STEPS = 0.8, 15
# A vector of a projection counts so much: a step gives two, and their small problem is square.
REAL_VECTOR = 0.7
# Under a lowered limit on steps, a step counts this many times its work.
_SCARCE = 10


class ModelSize(NamedTuple):
    """The dimensions of a model on one piece."""

    vectors: int
    """Those of the largest basis."""
    columns: int
    """The right-hand sides that share it."""
    terms: int
    """The number of coefficient matrices."""
    bases: int


@dataclass(frozen=True)
class CostModel:
    """The costs of a problem with n unknowns, as far as its solver has shown them."""

    n: int
    factorization: float = 0.0
    solve: float = 0.0

    def after(self, solution: InnerSolution, same_shift: bool) -> CostModel:
        """Return the costs that one more call of the solver shows. See :attr:`InnerSolution.costs`."""
        if solution.costs is not None:
            return CostModel(self.n, *solution.costs)
        if solution.factorizations:
            # Those of nested dissection on a 2D mesh. A solver that keeps no factors gains nothing by reuse.
            solve = 6 * self.n * np.log2(self.n)
            return CostModel(self.n, 0.0 if same_shift else solve * np.sqrt(self.n) / 5, solve)
        products = solution.products / max(np.size(solution.x) // self.n, 1)
        return self if self.factorization else replace(self, solve=_WHOLE_ROW * self.n * products)

    def _step(self, size: ModelSize) -> float:
        each = _COLUMN + self.solve + self.n * (2 * _ROW * size.terms + size.vectors)
        return _STEP + size.bases * size.columns * each

    def _measurement(self, size: ModelSize, points: int) -> float:
        r, p, s, bases = size
        small_problem = r**2 * (s * s / 4 + r / 20) + s * min(s * r + p, self.n) * r * p / 2
        return _MEASUREMENT + points * bases * (_POINT + small_problem)

    def factorization_in_steps(self, size: ModelSize, scarce: bool) -> float:
        """Return the cost of a new shift over that of a step."""
        return self.factorization / self._step(size) / (_SCARCE if scarce else 1)

    def steps_per_measurement(self, size: ModelSize, points: int, deficit: float) -> int:
        """Return how many steps should share a measurement at so many points.

        With k of them, m steps take m / k measurements and overshoot their end by k / 2 steps. The sum of the
        two costs is least for k = sqrt(2 m measurement / step). Near the end, where the worst point lacks
        only the part ``deficit`` of its digits, they are no more than that part of the steps so far.
        """
        steps = size.vectors / size.columns
        best = np.sqrt(2 * steps * self._measurement(size, points) / self._step(size))
        return max(int(min(best, min(_GROWTH, deficit) * steps)), 1)


def is_long(size: ModelSize, steps: int) -> bool:
    """Return whether a run has taken so many steps that it pays to save on measurements."""
    return steps * size.columns >= _LONG


def capacity(columns: int, tol: float) -> int:
    """Return the size from which two half bases serve better, as the small problems cost its third power."""
    return int(_ROOM - _PER_DIGIT * columns * np.log10(tol))


def is_full(size: ModelSize, first_size: int, tol: float, steps: int, max_steps: int) -> bool:
    """Return whether a piece is to be cut. A basis that started with many vectors still gets some room."""
    full = capacity(size.columns, tol)
    return (
        size.vectors >= max(full, first_size + full // 4) or steps >= _LAST_STEPS * max_steps >= _FEWEST_STEPS
    )
