"""The solver's memory is O(n m + d m^2): it does not hold n d numbers, let alone n d m."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import paramsolve as ps
from paramsolve.backends import SplitFamily

N, STEPS = 60_000, 6


class Diagonal(SplitFamily):
    def solve(self, shift, rhs, tol):
        return ps.InnerSolution(rhs / self.matrix(shift).diagonal()[:, None], 0.0)


def peak_vectors(terms, method):
    rng = np.random.default_rng(0)
    matrices = [
        scipy.sparse.diags_array(3 * (k == 0) + 1j * rng.random(N) / (1 + k) ** 2) for k in range(terms)
    ]
    family = Diagonal(matrices, [np.polynomial.Chebyshev.basis(k) for k in range(terms)], rng.random(N))
    tracemalloc.start()
    result = ps.solve(family, (-1, 1), 1e-12, method=method, max_iterations=STEPS, throw=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (16 * N), len(result.model.patches[0].companion.A)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["left", "right"])
def test_memory_hardly_grows_with_the_degree(method):
    (small, low), (large, high) = peak_vectors(3, method), peak_vectors(16, method)
    assert high >= low + 12
    # The sketch holds 2048 (d + 1) m numbers twice over; all products would be d m vectors.
    rank = STEPS * (1 if method == "left" else 2) + 1
    assert large <= 2 * rank + 20 + 2 * 2048 * 16 * rank / N
    assert large - small < (high - low) * rank / 8
