"""The direct solver."""

import numpy as np
import pytest
import scipy.sparse

from paramsolve.backends import (
    LUSolver,
)


def test_the_lu_cache_is_bounded_and_real():
    built = []
    solver = LUSolver(lambda mu: built.append(mu) or (2 + mu) * scipy.sparse.eye_array(4), cache_size=2)
    for shift in (0.0, 1.0, 0.0, 2.0, 0.0, 1.0):
        x = solver.solve(shift, np.ones((4, 1)), 1e-12).x
    assert built == [0.0, 1.0, 2.0, 1.0]
    assert x.dtype == np.float64
    assert solver.solve(1.0, np.full((4, 1), 3j), 1e-12).x == pytest.approx(1j)


def test_lu_of_a_sparse_matrix_in_single_precision():
    matrix = scipy.sparse.diags_array(np.arange(1, 4, dtype=np.float32))
    assert LUSolver(lambda mu: matrix).solve(0, np.ones((3, 1)), 1e-12).x[:, 0] == pytest.approx(
        [1, 1 / 2, 1 / 3], rel=1e-14
    )
