"""A model that several files ask questions of."""

import pytest
from support.families import SPAN, nonlinear

import paramsolve as ps


@pytest.fixture(scope="module")
def model():
    return ps.solve(nonlinear(varying=True), SPAN, 1e-10).model
