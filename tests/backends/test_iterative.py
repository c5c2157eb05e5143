"""Krylov solvers and their preconditioners."""

import numpy as np
import pytest
import scipy.sparse
from support.families import nonlinear, random_complex

from paramsolve import backends
from paramsolve.backends import (
    FGMRES,
    GMRES,
    BiCGStab,
    IterativeSolver,
    RecyclingGMRES,
    SplitFamily,
)


@pytest.mark.parametrize("method", [GMRES(), GMRES(7), FGMRES(), BiCGStab(), BiCGStab(2), RecyclingGMRES(20)])
def test_preconditioners_cut_the_products(method):
    n, rng = 300, np.random.default_rng(0)
    A = scipy.sparse.diags_array(
        [-np.ones(n - 1), np.geomspace(2.5, 300, n) + 0.3j, -0.5 * np.ones(n - 1)], offsets=[-1, 0, 1]
    )
    family, rhs = (
        SplitFamily([A, scipy.sparse.eye_array(n)], [1, lambda mu: mu], np.ones(n)),
        random_complex(rng, n, 3) * [1, 0, 1e-9],
    )
    choices = [
        None,
        backends.jacobi_preconditioner(family.matrix),
        backends.fixed_preconditioner(A),
        backends.ilu_preconditioner(family.matrix),
    ]
    solutions = [IterativeSolver(family, method, choice).solve(0.2, rhs, 1e-9) for choice in choices]
    for solution in solutions:
        assert (
            np.linalg.norm(rhs - family.apply(0.2, solution.x), axis=0) <= 1e-9 * np.linalg.norm(rhs, axis=0)
        ).all()
    assert max(solution.products for solution in solutions[1:]) < solutions[0].products / 3


def test_flexible_gmres_takes_an_inner_iteration_as_preconditioner():
    family, rhs = nonlinear(80), np.ones((80, 1))
    inner = IterativeSolver(family, BiCGStab(2))
    solution = IterativeSolver(family, FGMRES(), lambda shift: lambda x: inner.solve(shift, x, 1e-3).x).solve(
        0.5, rhs, 1e-11
    )
    assert solution.x == pytest.approx(np.linalg.solve(family.matrix(0.5), rhs))
    # Each step gains the 3 digits of the inner solve, and one more product confirms the residual.
    assert solution.products <= np.ceil(11 / 3) + 1


@pytest.mark.parametrize("phase", [1.0, np.exp(0.3j)], ids=["real", "complex"])
def test_recycling_removes_the_cost_of_outlying_eigenvalues(phase):
    n, rng = 300, np.random.default_rng(0)
    values = np.concatenate(
        [np.geomspace(1e-4, 0.1, 12) * (-1) ** np.arange(12), rng.uniform(0.8, 1.2, n - 12)]
    )
    vectors = np.eye(n) + 0.02 * rng.standard_normal((n, n))
    A = phase * vectors * values @ np.linalg.inv(vectors)
    family, steps = SplitFamily([A, np.eye(n)], [1, lambda mu: mu], np.ones(n)), {}
    for method in (GMRES(), RecyclingGMRES()):
        solver = IterativeSolver(family, method)
        for shift in (0.0, 1e-3, 2e-3):
            rhs = rng.standard_normal((n, 2))
            solution = solver.solve(shift, rhs, 1e-8)
            assert np.linalg.norm(rhs - family.apply(shift, solution.x)) <= 1e-8 * np.linalg.norm(rhs)
        steps[type(method)] = solution.products
    assert steps[RecyclingGMRES] < steps[GMRES] / 2


@pytest.mark.parametrize(("error", "used"), [(1e-3, True), (0.8, False), (np.nan, False)])
def test_rough_products_save_true_ones_and_never_cost_accuracy(error, used):
    rng, family, calls = np.random.default_rng(0), nonlinear(), []
    noise, rhs = error * random_complex(rng, 40, 40) / 9, random_complex(rng, 40, 2)

    def rough(mu, x):
        calls.append(x.shape[1])
        return family.apply(mu, x) + noise @ x

    solver = IterativeSolver(family, rough=(rough, 1e-2))
    first, plain = solver.solve(0.3, rhs, 1e-10), IterativeSolver(family).solve(0.3, rhs, 1e-10)
    assert np.linalg.norm(rhs - family.apply(0.3, first.x)) <= 1e-10 * np.linalg.norm(rhs)
    assert (first.products - sum(calls) < plain.products / 3) == used
    calls.clear()
    assert solver.solve(0.4, rhs, 1e-10).residual <= 1e-10 and bool(calls) == used


def test_recycled_directions_are_multiplied_in_one_block():
    rng = np.random.default_rng(0)
    values = np.append(np.geomspace(1e-4, 0.1, 20), 1 + rng.random(180)) * np.exp(0.1j)
    method, sizes, R = RecyclingGMRES(), [], rng.standard_normal((3, 1, 200)) + 0j

    def cycle(diagonal, rows):
        sizes.clear()
        x = method.cycle(
            lambda v: sizes.append(len(v)) or v * diagonal, lambda v: v, rows, np.array([1e-6]), 200
        )
        assert np.linalg.norm(x * diagonal - rows) <= 1e-5
        return [size for size in sizes if size > 1]

    assert cycle(values, R[0]) == []
    for diagonal, rows in (values, R[1]), (values + 0.01, R[2]):
        (block,) = cycle(diagonal, rows)
        assert block >= 20
