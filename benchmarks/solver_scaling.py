"""The solver's own time and memory as n grows, on a diagonal family whose solves cost nothing."""

from __future__ import annotations

import tracemalloc

import numpy as np
import scipy.sparse
from timing import header, row, timed

import paramsolve
from paramsolve import Array
from paramsolve.backends import SplitFamily


class Diagonal(SplitFamily):
    """A family of diagonal matrices."""

    def solve(self, shift: complex, rhs: Array, tol: float) -> paramsolve.InnerSolution:
        return paramsolve.InnerSolution(rhs / self.matrix(shift).diagonal()[:, None], 0.0)


def main() -> None:
    header("n", "Solves", "Own time (s)", "Microseconds per unknown", "Peak (MB)", "Vectors")
    for n in (100_000, 300_000, 1_000_000):
        rng = np.random.default_rng(0)
        matrices = [
            scipy.sparse.diags_array(size * (k == 0) + rng.random(n) + 1j * rng.random(n))
            for k, size in enumerate((4, 1, 1))
        ]
        family = Diagonal(matrices, [1, lambda mu: -mu, lambda mu: np.exp(-mu)], rng.random(n))
        seconds, result = timed(lambda family=family: paramsolve.solve(family, (0, 2), 1e-6))
        work = result.work
        own = seconds - work.solve_seconds - work.product_seconds - work.coefficient_seconds
        tracemalloc.start()
        paramsolve.solve(family, (0, 2), 1e-6)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(f"{n:,}", result.solves, own, 1e6 * own / n, round(peak / 1e6), round(peak / 16 / n))


if __name__ == "__main__":
    main()
