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
def decays(x, out):
    for i in range(0, len(x), simd.WIDTH):
        simd.store(out, i, simd.exp(simd.load(x, i)))


@pytest.mark.parametrize(("dtype", "least", "error"), [(np.float32, -60, 3e-6), (np.float64, -700, 1e-13)])
def test_the_vector_exponential_has_a_floor(dtype, least, error):
    x, out = np.linspace(2 * least, 20, 4000).astype(dtype), np.empty(4000, dtype)
    decays(x, out)
    assert abs(out / np.exp(np.maximum(x, least).astype(float)) - 1).max() < error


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


@simd.jit
def elementary(x, y, out):
    for i in range(0, len(x), simd.WIDTH):
        a, b = simd.load(x, i), simd.load(y, i)
        simd.store(out, i, simd.log(a * a + 1e-300))
        simd.store(out, len(x) + i, simd.exp(simd.minimum(b, simd.splat(50.0, y))))
        simd.store(out, 2 * len(x) + i, simd.atan2(b, a))


def test_the_vector_logarithm_exponential_and_angle():
    rng, out = np.random.default_rng(0), np.empty((3, 4000))
    x, y = rng.standard_normal((2, 4000)) * 10.0 ** rng.uniform(-12, [[12], [2]], (2, 4000))
    x[:6], y[:6] = [0, 0, 1, -1, -1, 1], [0, -2, 0, 0, -1, 1]
    elementary(x, y, out)
    assert out[0] == pytest.approx(np.log(x * x + 1e-300), rel=1e-14, abs=1e-15)
    assert out[1] == pytest.approx(np.exp(np.minimum(y, 50)), rel=1e-13, abs=0)
    assert out[2] == pytest.approx(np.arctan2(y, x), rel=1e-13, abs=0)
