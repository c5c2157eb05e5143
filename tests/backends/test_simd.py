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
