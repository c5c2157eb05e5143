"""A sweep that several files compare with."""

import pytest
from support.torus import BAND, MESH, WAVE

from paramsolve.problems.bem import Scattering


@pytest.fixture(scope="session")
def plain():
    return Scattering(MESH, WAVE).sweep(BAND)
