"""Explicit vectors in numba kernels."""

import numpy as np
import pytest

from paramsolve.backends import simd


@simd.jit
def waves(turns, out):
    for i in range(0, len(turns), simd.WIDTH):
        cosine, sine = simd.cis(simd.load(turns, i))
        simd.store(out, i, cosine)
        simd.store(out, len(turns) + i, sine)


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-6), (np.float64, 1e-13)])
def test_the_vector_sine_and_cosine(dtype, error):
    turns, out = np.linspace(-3, 3, 4000).astype(dtype), np.empty((2, 4000), dtype)
    waves(turns, out)
    assert abs(out[0] + 1j * out[1] - np.exp(2j * np.pi * turns.astype(float))).max() < error


@simd.jit
def rearranged(matrix, columns, sums):
    found = simd.transposed(matrix, 0, simd.WIDTH)
    for k in range(simd.WIDTH):
        simd.store(columns, k * simd.WIDTH, found[k])
    simd.store(sums, 0, simd.totals(found))
    return simd.least(simd.load_full(matrix, 0))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_shuffles_and_reductions(dtype):
    matrix = np.random.default_rng(0).integers(-999, 999, (8, 8)).astype(dtype)
    columns, sums = np.empty((8, 8), dtype), np.empty(8, dtype)
    assert rearranged(matrix, columns, sums) == matrix.ravel()[: simd.lanes_of(dtype)].min()
    assert np.array_equal(columns, matrix.T) and np.array_equal(sums, matrix.sum(axis=0))
