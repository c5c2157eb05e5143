"""A small system that plain LU solves is solved, and is called converged."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support.systems import FORMS, by_lu, random_system

import paramsolve as ps
from paramsolve.backends import SplitFamily


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.integers(0, 10_000),
    st.integers(1, 12),
    st.sampled_from(FORMS),
    st.floats(-3, 9),
    st.tuples(st.floats(-3, -0.2), st.floats(0.2, 3)),
    st.booleans(),
)
def test_random_stable_systems(seed, order, form, decade, ends, transposed):
    A, B, C, transfer = random_system(seed, order, form, 10**decade)
    A, B, C = (A.T, C.T, B.T) if transposed else (A, B, C)
    omega = np.geomspace(*10 ** (decade + np.array(ends)), 200)
    exact = transfer(omega)
    sizes = np.maximum(abs(exact), 1e-6 * abs(exact).max())
    assume((abs(by_lu(A, B, C, omega) - exact) <= 1e-8 * sizes).all())
    span = (ps.LogInterval if omega[-1] >= 100 * omega[0] else ps.Interval)(omega[0], omega[-1])
    result = ps.solve(SplitFamily([np.eye(order), A], [lambda w: 1j * w, -1], B), span, 1e-6, outputs=C)
    assert (abs(result.outputs(omega).ravel() - exact) <= 1e-3 * sizes).all() and not result.singularities
