"""Families of matrices, operators and black boxes."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from support.families import SPAN, nonlinear, worst_residual

import paramsolve as ps
from paramsolve.backends import (
    BlackBoxFamily,
    Pencil,
    SplitFamily,
)


@pytest.mark.parametrize(
    "convert", [scipy.sparse.csc_matrix, scipy.sparse.coo_array, aslinearoperator, np.ndarray.tolist]
)
@pytest.mark.parametrize("count", [1, 4], ids=["mixed", "all"])
def test_any_kind_of_matrix(convert, count):
    base = nonlinear()
    family = SplitFamily(
        [*map(convert, base.matrices[:count]), *base.matrices[count:]], base.functions, base.rhs(0)
    )
    assert worst_residual(base, ps.solve(family, SPAN, 1e-9)) <= 1e-9


@pytest.mark.parametrize("method", ["left", "right"])
def test_a_black_box_that_reuses_its_buffer(method):
    base, buffer = nonlinear(varying=True), np.zeros((40, 40), dtype=complex)

    def matrix(mu):
        buffer[:] = base.matrix(mu)
        return buffer

    assert (
        worst_residual(base, ps.solve(BlackBoxFamily(matrix, base.rhs), SPAN, 1e-10, method=method)) <= 1e-10
    )


def test_a_black_box_with_no_short_split_form_stays_real():
    distances = abs(np.subtract.outer(*[np.linspace(0, 2, 50)] * 2))
    family = BlackBoxFamily(lambda mu: np.eye(50) + np.exp(-mu * distances) / 50, np.arange(50.0))
    result = ps.solve(family, SPAN, 1e-10)
    assert worst_residual(family, result) <= 1e-10
    assert result.model(1.0).dtype == np.float64


@pytest.mark.parametrize("method", ["left", "right"])
def test_a_plain_pencil(method):
    A, B = nonlinear().matrices[:2]
    result = ps.solve(Pencil(A, B, np.ones(40)), SPAN, 1e-10, method=method, extraction="gmres")
    assert result.model(0.9) == pytest.approx(np.linalg.solve(A - 0.9 * B, np.ones(40)), abs=1e-9)
    assert result.model.patches[0].companion.M.shape == (0, 1)
