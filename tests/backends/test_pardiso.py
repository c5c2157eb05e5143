"""PARDISO, where MKL is installed, against dense solves."""

import copy
import gc

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support import structures
from support.families import direct_residuals, random_complex

import paramsolve as ps
from paramsolve.backends import LUSolver, SplitFamily, _pardiso

pytestmark = pytest.mark.skipif(_pardiso.library() is None, reason="the pardiso extra is not installed")


@given(
    st.integers(0, 1000),
    st.sampled_from(["symmetric", "hermitian", "general", "saddle"]),
    st.booleans(),
    st.sampled_from([0, 6]),
)
def test_every_kind_of_matrix_in_any_units(seed, kind, real, decades):
    rng = np.random.default_rng(seed)
    A = random_complex(rng, 40, 40) * (rng.random((40, 40)) < 0.1) + 4 * np.eye(40)
    A = A.real if real else A
    A = {"symmetric": A + A.T, "hermitian": A + A.T.conj(), "general": A}.get(
        kind, np.kron([[1, 1], [1, 0]], A + A.T)
    )
    units, b = 10.0 ** rng.uniform(-decades, decades, (len(A), 1)), random_complex(rng, len(A), 3)
    solver = LUSolver(lambda mu: scipy.sparse.coo_array(units * A * units.T), method="pardiso")
    found = solver.solve(0.0, units * b, 1e-12, (1 / units[:, 0], 1 / units[:, 0]))
    assert found.method == "PARDISO"
    assert units * found.x == pytest.approx(np.linalg.solve(A, b), abs=1e-9)


def test_the_pattern_is_analysed_once_for_all_shifts_and_again_if_it_grows():
    K, far = structures.second_difference(50), scipy.sparse.eye_array(50, k=7)
    family = SplitFamily(
        [K, far + far.T, K @ K], [1 + 0.1j, lambda mu: mu, lambda mu: mu > 5], np.ones((50, 1))
    )
    solver, b = LUSolver(family.matrix, 2, method="pardiso"), family.rhs(0)
    made = set()
    for mu, analyses in [(1.0, 1), (0.0, 1), (1.0, 1), (2.0, 1), (3.0, 1), (2.0, 1), (6.0, 2), (2.0, 2)]:
        assert solver.solve(mu, b, 1e-12).x == pytest.approx(np.linalg.solve(family.matrix(mu).toarray(), b))
        made.update(solver._pardiso._analyses.values())
        assert len(made) == analyses
    assert set(solver._pardiso._analyses) == {6}


def test_a_singular_matrix_is_reported():
    solver = LUSolver(
        lambda mu: scipy.sparse.csr_array(np.kron(np.eye(3), np.ones((2, 2)))), method="pardiso"
    )
    with pytest.raises(ps.SingularShiftError):
        solver.solve(0.0, np.arange(6.0)[:, None], 1e-12)


@pytest.mark.parametrize(
    "model", [structures.shaken_membrane, structures.piezoelectric_rod, structures.rod_on_a_duct]
)
def test_models_in_si_units(model):
    family, output, span = model()
    result = ps.solve(family, span, 1e-6, solver=LUSolver(family.matrix, method="pardiso"), outputs=output)
    points = np.linspace(*span, 50)
    assert result.solver == "PARDISO" and "PARDISO" in result.message
    assert (
        structures.output_error(result.outputs(points)[:, 0], structures.direct(family, points) @ output)
        <= 1e-3
    )


def test_a_large_matrix_gets_it_by_default_and_the_same_bits_each_time():
    line, eye = (
        structures.second_difference(22),
        scipy.sparse.eye_array(22) + 0.1 * structures.second_difference(22),
    )
    kron = scipy.sparse.kron
    K = kron(kron(line, eye), eye) + kron(kron(eye, line), eye) + kron(kron(eye, eye), line)
    family = SplitFamily(
        [K, kron(kron(eye, eye), eye)], [1 + 0.01j, lambda w: -w * w], structures.unit(22**3, 4000)
    )
    first = ps.solve(family, (0.1, 0.45), 1e-6)
    family.reset()
    assert first.solver == "PARDISO" and first.work.factorizations <= first.solves / 5
    assert direct_residuals(family, first.model, np.linspace(0.1, 0.45, 9)).max() <= 1e-6
    assert np.array_equal(first.model(0.3), ps.solve(family, (0.1, 0.45), 1e-6).model(0.3))


@pytest.mark.parametrize("shift", [3.99, 3.999, 3.9999])
def test_an_analysis_whose_pivots_no_longer_suit_is_not_used(shift):
    line, rng = structures.second_difference(20), np.random.default_rng(1)
    A = scipy.sparse.kronsum(line, line) + scipy.sparse.csr_array(
        rng.random((400, 400)) * (rng.random((400, 400)) < 0.01)
    )
    solver, b = LUSolver(lambda mu: A - mu * scipy.sparse.eye_array(400), method="pardiso"), np.ones((400, 1))
    solver.solve(0.3, b, 1e-10)
    assert solver.solve(shift, b, 1e-10).x == pytest.approx(
        np.linalg.solve(A.toarray() - shift * np.eye(400), b), abs=1e-7
    )


def test_a_copy_shares_no_factors():
    solver, b = LUSolver(lambda mu: mu * structures.second_difference(30), method="pardiso"), np.ones((30, 1))
    x = solver.solve(1.0, b, 1e-12).x
    assert copy.deepcopy(solver).solve(1.0, b, 1e-12).factorizations == 1
    gc.collect()
    assert solver.solve(2.0, b, 1e-12).x == pytest.approx(x / 2)
