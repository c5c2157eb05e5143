"""Residues and mode shapes, against an eigendecomposition."""

import numpy as np
import pytest
from support.families import state_space

import paramsolve as ps
from paramsolve.backends import SplitFamily


@pytest.mark.parametrize("options", [{}, {"extraction": "galerkin"}, {"shared_basis": False}], ids=str)
def test_residues_and_shapes(options):
    A, B, C, family = state_space()
    values, right = np.linalg.eig(A)
    result = ps.solve(family, (0.9, 10.1), 1e-9, outputs=C, **options)
    of_x, of_y = result.model.modes(), result.outputs.modes()
    k = abs(np.asarray(of_x.poles)[:, None] - values / 1j).argmin(axis=1)
    residues = np.einsum("nk,kp->knp", right[:, k], np.linalg.solve(right, B)[k]) / 1j
    assert len(of_x) == 5 and of_x.residues == pytest.approx(residues, abs=1e-6)
    assert of_y.residues == pytest.approx(C @ residues, abs=1e-6)
    assert abs(of_x.shapes).max(axis=1) == pytest.approx(1)
    assert of_x.shapes @ A.T == pytest.approx(values[k, None] * of_x.shapes, abs=1e-6)


def test_a_double_pole_has_the_residue_of_both_modes_and_a_conjugate_model_the_conjugates():
    B = np.array([[1.0, 2], [3, -1], [1, 1]])
    model = ps.solve(
        SplitFamily([np.diag([2 + 0.1j, 2 + 0.1j, 9]), np.eye(3)], [-1, lambda mu: mu], B), (1, 3)
    ).model
    assert model.modes().residues == pytest.approx(np.array([B * [[1], [1], [0]]]), abs=1e-8)
    modes = ps.OutputModel.from_images(
        model, lambda mu, x: mu[:, None, None] * x[:1], delays=0.5, conjugate=True
    ).modes()
    assert np.asarray(modes.poles) == pytest.approx([2 - 0.1j])
    assert modes.residues[0, 0] == pytest.approx(np.conj((2 + 0.1j) * np.exp(0.5j * (2 + 0.1j))) * B[0])


def test_no_poles():
    modes = ps.solve(SplitFamily([np.eye(2)], [np.exp], np.ones(2)), (0, 1)).model.modes()
    assert modes.residues.shape == modes.shapes.shape == (0, 2)
