"""Files of format version 1, written by the first release. Every later release must open them whole.

They hold solutions of the problems below, so they are checked against those and not against stored numbers.
"""

import numpy as np
import pytest

import paramsolve as ps
from paramsolve.backends import SplitFamily
from paramsolve.problems.bem import BoundaryOperator, Impedance, NormalVelocity, PlaneWave, Scattering, Sweep

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

A, B = np.diag(np.arange(3.0, 9)) + 1j * np.eye(6, k=1), np.tri(6) / 4
FAMILY = SplitFamily([A, B], [1, np.sin], lambda mu: np.exp(1j * mu * np.arange(6) / 6))
OUTPUT = np.arange(12.0).reshape(2, 6)
WAVE, BAND = PlaneWave((1, 0, 1)), (0.3, 0.5)


def lined(mesh):
    return Scattering(
        mesh,
        [WAVE, NormalVelocity({"top": 0.01})],
        {"top": Impedance(lambda f: 2 + 9j / f)},
        convention="+iwt",
    )


@pytest.fixture
def folder(root):
    return root / "tests/data/version-1"


@pytest.mark.parametrize("extraction", ["minres", "gmres"])
def test_models(folder, extraction):
    model = ps.ReducedModel.load(folder / f"{extraction}.h5")
    assert model(0.7) == pytest.approx(np.linalg.solve(FAMILY.matrix(0.7), FAMILY.rhs(0.7)), abs=1e-7)
    assert model.residual(0.7) <= 1e-7


def test_an_output_model(folder):
    expected = 0.7 * OUTPUT @ np.linalg.solve(FAMILY.matrix(0.7), FAMILY.rhs(0.7))
    assert ps.OutputModel.load(folder / "output.h5")(0.7) == pytest.approx(expected, abs=1e-6)


def test_a_sweep(folder):
    stored = Sweep.load(folder / "sweep.h5")
    assert stored.converged and len(stored.history) > 2
    assert stored.total_field((3, 1, 2), 0.4) == pytest.approx(
        lined(stored.mesh).solve(0.4).total_field((3, 1, 2), 0.4), rel=2e-3
    )


def test_an_operator_with_near_and_far_blocks(folder):
    operator = BoundaryOperator.load(folder / "operator.h5")
    problem, band = Scattering(operator.mesh, WAVE), operator.wavenumbers
    assert len(operator.tensor._frame.far.table)
    assert problem.sweep(band, 1e-2, operator=operator).backscatter(band) == pytest.approx(
        problem.sweep(band).backscatter(band), rel=2e-2
    )
