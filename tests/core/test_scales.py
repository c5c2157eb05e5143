"""Ranges whose interesting part is a thin layer, and problems with many poles."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, splu
from support.families import direct_residuals

import paramsolve as ps
from paramsolve.backends import SplitFamily


def chain(n, function, load=None, free=False):
    K = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tolil()
    K[0, 0] = K[-1, -1] = 1 if free else 2
    e = np.eye(1, n)[0]
    return SplitFamily([K, scipy.sparse.eye_array(n)], [1, function], (lambda w: load(w) * e) if load else e)


@pytest.mark.parametrize(
    ("family", "span"),
    [
        (chain(300, lambda w: w), (1e-2, 1e5)),
        (chain(300, lambda w: w), (0, 1e6)),
        (chain(50, lambda w: 1j * w), (0, 1e3)),
        (chain(100, lambda w: 1j * w), (-1e5, 1e6)),
        (chain(20, lambda w: -w * w - 0.01j * w), (0, 1e3)),
        (chain(50, lambda w: -w * w - 0.05j * w, lambda w: w * w), (1e-5, 1)),
    ],
    ids=["positive", "from zero", "imaginary", "through zero", "resonant", "small load"],
)
@pytest.mark.slow
def test_a_thin_layer_near_zero_is_not_missed(family, span):
    result = ps.solve(family, span, 1e-8)
    assert not result.singularities
    assert (
        direct_residuals(family, result.model, np.geomspace(max(span[0], 1e-7), span[1], 300)).max() <= 1e-8
    )


def test_a_rigid_body_mode_at_the_start_of_the_range():
    family = chain(30, lambda w: -w * w - 0.01j * w**3, free=True)
    result = ps.solve(family, (0, 1), 1e-8)
    (point,) = result.singularities
    assert abs(point.mu) < 1e-6 and point.radius < 1e-3
    assert direct_residuals(family, result.model, np.geomspace(1e-3, 1, 100)).max() <= 1e-8


def test_dense_poles_of_a_delay_are_all_found():
    family = SplitFamily([np.eye(1)], [lambda w: 1 - 0.99 * np.exp(1j * w)], [1.0])
    poles = np.asarray(ps.solve(family, (1, 100)).model.poles())
    assert poles[(poles.real > 1) & (poles.real < 100)] == pytest.approx(
        2 * np.pi * np.arange(1, 16) + 1j * np.log(0.99)
    )


def test_an_operator_that_takes_only_real_vectors():
    K = chain(20, abs).matrices[0].toarray()
    inverse = LinearOperator((20, 20), matvec=splu(scipy.sparse.csc_array(K)).solve, dtype=float)
    model = ps.solve(SplitFamily([inverse, np.eye(20)], [1, lambda w: 1j * w], np.ones(20)), (0.1, 1)).model
    assert model(0.5) == pytest.approx(
        np.linalg.solve(np.linalg.inv(K) + 0.5j * np.eye(20), np.ones(20)), abs=1e-7
    )
