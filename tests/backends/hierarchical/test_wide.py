"""Both kernels for many vectors, whichever of them this processor would pick."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support.families import random_complex

from paramsolve.backends.hierarchical import _wide


def in_lanes(values, dtype):
    """From rows of 8 complex numbers to their real and then their imaginary parts, flat."""
    return np.concatenate([values.real, values.imag], axis=-1).astype(dtype).ravel()


@pytest.mark.parametrize("name", ["_paired_rows", "_split_rows"])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-13)])
def test_four_rows_and_four_columns_against_numpy(name, dtype, error):
    rng, kernel = np.random.default_rng(0), getattr(_wide, name)
    A, x, y = random_complex(rng, 4, 24), random_complex(rng, 26, 8), random_complex(rng, 6, 8)
    tiles = in_lanes(A.reshape(4, 3, 8).swapaxes(0, 1), dtype)
    for layout, product in [
        ((0, 16, (8, 1), (3, 64)), A @ x[2:]),
        ((68, 1, (4, 16), (1, 0)), A[:, 12:16].T @ x[2:6]),
    ]:
        found, expected = in_lanes(y, dtype), y + np.pad(product, [(1, 1), (0, 0)])
        kernel(tiles, *layout, in_lanes(x, dtype), 2, found, 1)
        assert found == pytest.approx(in_lanes(expected, float), abs=error)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "pairs"), [("_paired_rows", True), ("_split_rows", False)])
def test_whole_products_and_sweeps_on_each_kernel(name, pairs, root, tmp_path):
    """The choice is compiled into the kernels that call it, so each gets a process and a cache of its own."""
    chosen = [
        "tests/backends/hierarchical/test_tensor.py::test_slices_products_and_coefficients",
        "tests/problems/bem/sweeping/test_sweep.py::test_many_sources_give_what_each_gives_alone",
    ]
    code = f"""
import pytest
from numba.core import event
from paramsolve.backends import simd
simd.HAS_PAIRS = {pairs}
from paramsolve.backends.hierarchical import _wide
with event.install_recorder("numba:compile") as record:
    assert pytest.main(["--quiet", "-p", "no:cacheprovider", *{chosen}]) == 0
compiled = {{each.data["dispatcher"].py_func.__name__ for _, each in record.buffer}}
assert compiled & {{"_paired_rows", "_split_rows"}} == {{"{name}"}}
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PARAMSOLVE_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=root, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
