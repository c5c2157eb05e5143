"""The FEM benchmark."""

import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator
from scipy.sparse.linalg import spsolve

import paramsolve as ps
from paramsolve.problems import fem


def test_the_matrices_are_those_of_the_equation():
    """For a bump u well inside the domain, each u^T A u is an integral that a fine grid gives."""
    problem = fem.helmholtz(150)
    x, y = np.meshgrid(*[np.linspace(0, 1, 1201)] * 2)

    def bump(x, y):
        return np.exp(-150 * ((x - 0.61) ** 2 + (y - 0.6) ** 2))

    u, values, k = bump(*problem.nodes.T), bump(x, y), 1 + np.minimum(x, 1 - x) * np.sin(30 * np.pi * x)
    weights = [-(300**2) * ((x - 0.61) ** 2 + (y - 0.6) ** 2), 1, k, k**2, np.sin(2 * np.pi * x)]
    assert [u @ (A @ u) for A in problem.family.matrices] == pytest.approx(
        [(w * values**2).sum() / 1200**2 for w in weights], rel=5e-3
    )


def test_solutions_converge_with_the_mesh_and_the_sweep_finds_them():
    values = []
    for cells in (30, 60, 120):
        problem = fem.helmholtz(cells)
        x = spsolve(problem.family.matrix(1.0).tocsc(), problem.family.rhs(1.0))
        values.append(LinearNDInterpolator(problem.nodes, x)(0.2, 0.3))
    assert abs(values[2] - values[1]) < abs(values[1] - values[0]) / 2.5
    assert ps.solve(problem.family, fem.RANGE, 1e-9).model(1.0) == pytest.approx(x, abs=1e-10)


def test_a_large_factorization_is_reused_by_default():
    result = ps.solve(fem.helmholtz(150).family, (0, 2), 1e-8)
    assert result.work.factorizations <= result.solves / 4
