"""A disc far thinner than its triangles are wide, against Rayleigh's limits."""

import numpy as np
import pytest
from support.meshes import disc

from paramsolve.problems.bem import PlaneWave, Scattering

KAPPA = 0.05


@pytest.mark.filterwarnings("error::paramsolve.problems.bem.AcousticsWarning")
@pytest.mark.parametrize(("boundary", "limit"), [("hard", 2 * KAPPA**2 / (3 * np.pi)), ("soft", 2 / np.pi)])
@pytest.mark.parametrize("thickness", [1e-3, 1e-5])
def test_a_thin_disc_scatters_as_rayleigh_says(boundary, limit, thickness):
    sweep = Scattering(disc(10, thickness), PlaneWave((0, 0, 1)), boundary).sweep((KAPPA, 0.5), 1e-4)
    assert abs(sweep.backscatter(KAPPA)) == pytest.approx(limit, rel=0.03)
