"""The direct solver."""

from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse

from paramsolve import InputError, MissingExtraError, SingularShiftError
from paramsolve.backends import (
    LUSolver,
    _pardiso,
)


def test_the_lu_cache_is_bounded_and_real():
    built = []
    solver = LUSolver(lambda mu: built.append(mu) or (2 + mu) * scipy.sparse.eye_array(4), cache_size=2)
    for shift in (0.0, 1.0, 0.0, 2.0, 0.0, 1.0):
        x = solver.solve(shift, np.ones((4, 1)), 1e-12).x
    assert built == [0.0, 1.0, 2.0, 1.0]
    assert x.dtype == np.float64
    assert solver.solve(1.0, np.full((4, 1), 3j), 1e-12).x == pytest.approx(1j)


def test_lu_of_a_sparse_matrix_in_single_precision():
    matrix = scipy.sparse.diags_array(np.arange(1, 4, dtype=np.float32))
    assert LUSolver(lambda mu: matrix).solve(0, np.ones((3, 1)), 1e-12).x[:, 0] == pytest.approx(
        [1, 1 / 2, 1 / 3], rel=1e-14
    )


def test_the_cache_keeps_to_its_memory():
    def factorizations(memory):
        solver = LUSolver(lambda mu: (2 + mu) * np.eye(100), cache_size=5, memory=memory)
        return sum(solver.solve(mu, np.ones((100, 1)), 1e-12).factorizations for mu in [0, 1, 2, 2, 0, 1, 2])

    assert [factorizations(8e4 * count) for count in (0, 2, 3)] == [6, 6, 3]


def test_without_mkl_superlu_runs_and_pardiso_is_suggested_once(monkeypatch, caplog):
    monkeypatch.setattr("paramsolve.backends._pardiso.library", lambda: None)
    monkeypatch.setattr("paramsolve.backends._pardiso.SUPPORTED", True)
    monkeypatch.setattr("paramsolve.backends._lu._SLOW", 1e6)
    band = scipy.sparse.diags_array([9.0, *[0.01] * 60], offsets=range(61), shape=(4000, 4000))
    solver = LUSolver(lambda mu: mu * band)
    assert [solver.solve(mu, np.ones((4000, 1)), 1e-12).method for mu in (1.0, 2.0)] == ["SuperLU"] * 2
    assert caplog.text.count("[pardiso]") == 1
    with pytest.raises(MissingExtraError, match="pardiso"):
        LUSolver(lambda mu: band, method="pardiso")


@pytest.mark.parametrize("option", [{"memory": -1}, {"memory": "1 GB"}, {"method": "mumps"}])
def test_bad_options(option):
    with pytest.raises(InputError, match=next(iter(option))):
        LUSolver(abs, **option)


@pytest.mark.parametrize(
    ("error", "told"),
    [
        (RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"), MemoryError),
        (SystemError("gstrf was called with invalid arguments"), MemoryError),
        (RuntimeError("Factor is exactly singular"), SingularShiftError),
    ],
)
def test_a_lack_of_memory_is_no_singular_matrix(monkeypatch, error, told):
    monkeypatch.setattr(scipy.sparse.linalg, "splu", Mock(side_effect=error))
    with pytest.raises(told):
        LUSolver(lambda _: scipy.sparse.eye_array(3)).solve(0.0, np.ones((3, 1)), 1e-8)


def test_factors_whose_pivots_do_not_suit_new_scales_are_made_again():
    """The first row is so large that its tiny entry becomes the pivot, and wipes out the other rows."""
    scaled, weights = np.random.default_rng(0).standard_normal((6, 6)), np.array([1e-30, 1, 1, 1, 1, 1])
    scaled[0, 0] = 1e-15
    solver, rhs = LUSolver(lambda mu: scaled / weights[:, None]), 1 / weights[:, None]
    solver.solve(0, rhs, 1e-12)
    first, again = (solver.solve(0, rhs, 1e-12, (weights, np.ones(6))) for _ in range(2))
    assert (first.factorizations, again.factorizations) == (1, 0)
    assert scaled @ first.x == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("method", ["superlu", "pardiso"])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_transposed_solve_uses_the_same_factors_in_any_units(method, factor, symmetric):
    if method == "pardiso" and _pardiso.library() is None:
        pytest.skip("the pardiso extra is not installed")
    rng = np.random.default_rng(0)
    A = factor * scipy.sparse.random_array((60, 60), density=0.1, rng=rng) + 4 * scipy.sparse.eye_array(60)
    rows, columns = 2.0 ** rng.integers(-20, 20, (2, 60))
    A, columns = (A + A.T, rows) if symmetric else (A, columns)
    P = scipy.sparse.csr_array(A / rows[:, None] / columns)
    solver, y = LUSolver(lambda mu: P, method=method), rng.standard_normal((60, 4)).view(complex)
    solver.solve(0.0, y / rows[:, None], 1e-12, (rows, columns))
    found = solver.solve_transposed(0.0, P.T @ (rows[:, None] * y), 1e-12, (columns, rows))
    assert found.x / rows[:, None] == pytest.approx(y) and not found.factorizations
    assert solver.solve(0.0, P @ (columns[:, None] * y), 1e-12).x / columns[:, None] == pytest.approx(y)
