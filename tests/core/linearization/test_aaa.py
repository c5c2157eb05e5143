"""Rational bases that several functions share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import paramsolve as ps


@given(st.lists(st.tuples(st.floats(0.05, 3), st.floats(-8, 8)), min_size=1, max_size=5))
def test_aaa_fits_functions_with_one_basis_and_no_pole_on_the_range(terms):
    span = ps.Interval(-1, 1)

    def functions(mu):
        return np.column_stack([np.exp(1j * rate * mu) * gap / (mu - 1j * gap) for gap, rate in terms])

    basis, fresh = ps.aaa(span.grid(400), functions(span.grid(400)), span, 1e-11), np.linspace(-1, 1, 333)
    assert basis(fresh) @ functions(basis.support) == pytest.approx(functions(fresh), abs=1e-9)
    assert basis(basis.support) == pytest.approx(np.eye(len(basis.support)))
    assert span.distance(basis.poles()).min() > 1e-6
