"""Matrix families and inner solvers."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from support.families import SPAN, nonlinear, random_complex, worst_residual

import paramsolve as ps
from paramsolve import backends
from paramsolve.backends import (
    FGMRES,
    GMRES,
    BiCGStab,
    BlackBoxFamily,
    IterativeSolver,
    LUSolver,
    Pencil,
    SplitFamily,
    threads,
)


@pytest.mark.parametrize(
    "convert", [scipy.sparse.csc_matrix, scipy.sparse.coo_array, aslinearoperator, np.ndarray.tolist]
)
@pytest.mark.parametrize("count", [1, 4], ids=["mixed", "all"])
def test_any_kind_of_matrix(convert, count):
    base = nonlinear()
    family = SplitFamily(
        [*map(convert, base.matrices[:count]), *base.matrices[count:]], base.functions, base.rhs(0)
    )
    assert worst_residual(base, ps.solve(family, SPAN, 1e-9)) <= 1e-9


@pytest.mark.parametrize("method", ["left", "right"])
def test_a_black_box_that_reuses_its_buffer(method):
    base, buffer = nonlinear(varying=True), np.zeros((40, 40), dtype=complex)

    def matrix(mu):
        buffer[:] = base.matrix(mu)
        return buffer

    assert (
        worst_residual(base, ps.solve(BlackBoxFamily(matrix, base.rhs), SPAN, 1e-10, method=method)) <= 1e-10
    )


def test_a_black_box_with_no_short_split_form_stays_real():
    distances = abs(np.subtract.outer(*[np.linspace(0, 2, 50)] * 2))
    family = BlackBoxFamily(lambda mu: np.eye(50) + np.exp(-mu * distances) / 50, np.arange(50.0))
    result = ps.solve(family, SPAN, 1e-10)
    assert worst_residual(family, result) <= 1e-10
    assert result.model(1.0).dtype == np.float64


@pytest.mark.parametrize("method", ["left", "right"])
def test_a_plain_pencil(method):
    A, B = nonlinear().matrices[:2]
    result = ps.solve(Pencil(A, B, np.ones(40)), SPAN, 1e-10, method=method, extraction="gmres")
    assert result.model(0.9) == pytest.approx(np.linalg.solve(A - 0.9 * B, np.ones(40)), abs=1e-9)
    assert result.model.patches[0].companion.M.shape == (0, 1)


def test_the_lu_cache_is_bounded_and_real():
    built = []
    solver = LUSolver(lambda mu: built.append(mu) or (2 + mu) * scipy.sparse.eye_array(4), cache_size=2)
    for shift in (0.0, 1.0, 0.0, 2.0, 0.0, 1.0):
        x = solver.solve(shift, np.ones((4, 1)), 1e-12).x
    assert built == [0.0, 1.0, 2.0, 1.0]
    assert x.dtype == np.float64
    assert solver.solve(1.0, np.full((4, 1), 3j), 1e-12).x == pytest.approx(1j)


@pytest.mark.parametrize("method", [GMRES(), GMRES(7), FGMRES(), BiCGStab(), BiCGStab(2)], ids=repr)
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
    assert solution.products <= 5


def test_the_thread_setting(monkeypatch):
    monkeypatch.setenv("PARAMSOLVE_THREADS", "3")
    assert threads.get_threads() == 3
    assert threads.parallel_map(abs, range(0, -20, -1)) == list(range(20))
    with pytest.raises(ZeroDivisionError):
        threads.parallel_map(lambda k: 1 / k, range(-5, 5))
    monkeypatch.setenv("PARAMSOLVE_THREADS", "many")
    with pytest.raises(ps.InputError, match="PARAMSOLVE_THREADS"):
        threads.get_threads()


def test_lu_of_a_sparse_matrix_in_single_precision():
    matrix = scipy.sparse.diags_array(np.arange(1, 4, dtype=np.float32))
    assert LUSolver(lambda mu: matrix).solve(0, np.ones((3, 1)), 1e-12).x[:, 0] == pytest.approx(
        [1, 1 / 2, 1 / 3], rel=1e-14
    )
