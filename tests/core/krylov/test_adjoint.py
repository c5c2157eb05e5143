"""The transposed sweep that checks named outputs."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, splu

from paramsolve import InputError, Transposed, solve
from paramsolve.backends import BlackBoxFamily, IterativeSolver, SplitFamily

N, WEAK, SPAN, TOL = 200, 2.3, (1.0, 10.0), 1e-5


def hidden_mode(skew=0.0, units=False):
    """Modes far above the band, and a sharp one in it that b excites below tol and that C reads in full."""
    rng = np.random.default_rng(0)
    poles = np.append(WEAK + 1e-8j, np.geomspace(15, 300, N - 1) * (1 + 0.01j))
    left = np.linalg.qr(rng.standard_normal((N, N)))[0]
    right = left.T + skew * rng.standard_normal((N, N)) / N**0.5
    rows, columns = 10.0 ** (units * rng.uniform(-4, 4, (2, N)))
    left, right = rows[:, None] * left, right * columns
    b, C = left @ np.append(1e-7, np.ones(N - 1)), np.vstack([np.ones(N), np.arange(N) % 2]) @ right
    return [left * poles @ right, left @ right], b, C


def error_at_the_mode(result, matrices, b, C):
    mu = WEAK + np.array([-1e-8, 0, 1e-8, 1e-6])
    truth = np.array([C(z) @ np.linalg.solve(matrices[0] - z * matrices[1], b) for z in mu])
    return abs(result.outputs(mu) / truth - 1).max()


class WithoutTransposes(SplitFamily):
    def solve(self, shift, rhs, tol, scales=None):
        return super().solve(shift, rhs, tol, scales)


@pytest.mark.parametrize("case", ["symmetric", "unsymmetric", "units", "varying", "black box"])
def test_a_mode_that_the_load_hardly_excites_is_found(case):
    matrices, b, C = hidden_mode(0.3 * (case != "symmetric"), case == "units")
    family = SplitFamily(matrices, [1, lambda mu: -mu], b)
    outputs = (lambda mu: mu**2 * C) if case == "varying" else (lambda mu: C)
    given = BlackBoxFamily(family.matrix, b) if case == "black box" else family
    result = solve(given, SPAN, TOL, outputs=outputs if case == "varying" else C)
    assert error_at_the_mode(result, matrices, b, outputs) < 1e-3


def test_a_solver_of_ones_own_is_not_bypassed_by_an_inherited_transpose():
    matrices, b, C = hidden_mode()
    family = WithoutTransposes(matrices, [1, lambda mu: -mu], b)
    assert error_at_the_mode(solve(family, SPAN, TOL, outputs=C), matrices, b, lambda mu: C) > 0.05
    with pytest.raises(InputError, match="no method solve_transposed"):
        Transposed(family, b)


def test_operators_without_a_transpose_keep_the_other_estimates():
    d = np.linspace(12, 30, 50)
    operator = LinearOperator((50, 50), lambda x: d * x.ravel(), dtype=float)
    family = SplitFamily([operator, scipy.sparse.eye_array(50)], [1, lambda mu: -mu], np.ones(50))
    assert solve(family, SPAN, outputs=d).outputs(4.0)[0] == pytest.approx((d / (d - 4)).sum())


def test_the_transposed_family_solves_the_adjoint_problem_with_the_same_factors():
    matrices, b, C = hidden_mode(0.3)
    family = SplitFamily(matrices, [1 + 0.1j, lambda mu: -mu], b)
    adjoint = Transposed(family, C.T)
    assert [each.solve(2.0, C.T, 1e-9).factorizations for each in (family, adjoint)] == [1, 0]
    assert solve(adjoint, SPAN).model(3.0) == pytest.approx(
        np.linalg.solve(family.matrix(3.0).T, C.T), abs=1e-6
    )


def test_a_compiled_preconditioner_and_outputs_that_know_only_single_vectors():
    d = np.linspace(12, 30, 50)
    family = SplitFamily(
        [scipy.sparse.diags_array(d + 1j), scipy.sparse.eye_array(50)], [1, lambda mu: -mu], np.ones(50)
    )
    solver = IterativeSolver(family, preconditioner=lambda mu: splu(family.matrix(mu).tocsc()).solve)
    for outputs in d, LinearOperator((1, 50), lambda x: d @ x, dtype=float):
        y = solve(family, SPAN, solver=solver, outputs=outputs).outputs(4.0)
        assert y == pytest.approx([(d / (d + 1j - 4)).sum()])
