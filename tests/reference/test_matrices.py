"""Outside matrices: the paper's FEM benchmark, and two problems of the NLEVP collection."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support.families import direct_residuals, worst_residual
from support.structures import direct, output_error

import paramsolve as ps
from paramsolve.backends import SplitFamily

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fem(data):
    file = scipy.io.loadmat(data / "matrices/helmholtz_fem_666.mat")
    functions = [1, lambda mu: mu, lambda mu: 2 * mu**2, lambda mu: mu**3, np.sin]
    return SplitFamily([file[f"A{k}"] for k in range(5)], functions, file["b"].ravel())


@pytest.mark.parametrize("method", ["left", "right"])
def test_fem_with_the_papers_shifts_and_iterate(fem, method):
    result = ps.solve(
        fem, (0, 2.5), 1e-10, method=method, extraction="gmres", shifts=ps.FixedShifts([0.25, 1.25, 2.25])
    )
    # The paper takes 20 on its own mesh of this problem.
    assert result.iterations <= 1.15 * 20
    assert worst_residual(fem, result, (0, 2.5), 500) <= 1e-10


def test_fem_by_default(fem):
    result = ps.solve(fem, (0, 2.5), 1e-10)
    papers = ps.solve(fem, (0, 2.5), 1e-10, extraction="gmres", shifts=ps.GreedyShifts("pencil"))
    assert result.solves <= papers.solves
    assert worst_residual(fem, result, (0, 2.5), 500) <= 1e-10


def test_gun_with_its_resonances(data):
    file = scipy.io.loadmat(data / "matrices/gun.mat")
    functions = [1, lambda z: -z, lambda z: 1j * np.sqrt(z), lambda z: 1j * np.sqrt(z - 108.8774**2)]
    family = SplitFamily([file[name] for name in ("K", "M", "W1", "W2")], functions, np.ones(9956))
    result = ps.solve(family, (150**2, 250**2), 1e-8)
    greedy = ps.solve(family, (150**2, 250**2), 1e-8, shifts=ps.GreedyShifts())
    # A factorization costs many solves here, so it pays to trade most of them for up to twice the solves.
    assert result.solves <= 2 * greedy.solves and result.work.factorizations <= greedy.work.factorizations / 4
    poles = result.model.poles()
    poles = poles[(poles.real > 150**2) & (poles.real < 250**2)]
    assert len(poles) == 5
    points = np.append(np.random.default_rng(0).uniform(150**2, 250**2, 200), poles.real)
    direct = direct_residuals(family, result.model, points)
    assert direct.max() <= 1e-8
    assert result.model.residual(points)[direct > 1e-10] == pytest.approx(direct[direct > 1e-10], rel=0.23)
    for pole in poles.tolist():
        # Residual inverse iteration on the full problem, from a start that is off by 1e-4.
        z, x = pole * (1 + 1e-4), np.ones((9956, 1), dtype=complex)
        shift = z
        for _ in range(2):
            x = family.solve(shift, x, 1.0).x
        for _ in range(8):
            slope = (family.apply(z + 1, x) - family.apply(z - 1, x)) / 2
            z -= (x.T @ family.apply(z, x)).item() / (x.T @ slope).item()
            x = x - family.solve(shift, family.apply(z, x), 1.0).x
        assert pole == pytest.approx(z, rel=1e-9)


def test_sandwich_beam_is_limited_by_rounding(data):
    file = scipy.io.loadmat(data / "matrices/sandwich_beam_840.mat")

    def shear(omega):
        s = (8.23e-9j * omega) ** 0.675
        return (3.504e5 + 3.062e9 * s) / (1 + s)

    family = SplitFamily(
        [file[name] for name in ("Ke", "M", "Kv")], [1, lambda omega: -(omega**2), shear], np.ones(840)
    )
    met = ps.solve(family, (200, 10000), 1e-4)
    assert worst_residual(family, met, (200, 10000), 300) <= 1e-4
    result = ps.solve(family, (200, 10000), 1e-10, throw=False)
    assert result.status is ps.Status.ROUNDING_LIMIT
    # Both runs reach the floor. This one also tries other units for the rows, but does not start again.
    assert result.solves <= 1.5 * met.solves
    assert 1 / 3 < worst_residual(family, result, (200, 10000), 300) / result.residual < 1.5


def test_the_tiny_outputs_of_a_circuit_with_sharp_resonances(data):
    file = scipy.io.loadmat(data / "matrices/peec.mat")
    B, C = (scipy.sparse.csr_array(file[name], dtype=float).toarray() for name in "BC")
    family = SplitFamily([file["E"], file["A"]], [lambda w: 1j * w, -1], B)
    span = ps.LogInterval(file["w"].min(), file["w"].max())
    result, points = (
        ps.solve(family, span, 1e-6, outputs=C, output_tol=1e-3),
        span.at(np.linspace(0, 1, 1000)),
    )
    assert output_error(result.outputs(points), C @ direct(family, points)) <= 1e-3
    assert result.residual <= 1e-6 and not result.singularities


@pytest.mark.parametrize("name", ["building", "CDplayer", "iss"])
def test_state_space_models_at_their_own_frequencies_and_at_every_peak(data, name):
    file = scipy.io.loadmat(data / f"matrices/{name}.mat")
    A, B, C = (scipy.sparse.csr_array(file[name], dtype=float) for name in "ABC")
    family = SplitFamily([scipy.sparse.eye_array(A.shape[0]), A], [lambda w: 1j * w, -1], B)
    omega, poles = file["w"].ravel(), np.linalg.eigvals(A.toarray()) / 1j
    result = ps.solve(family, ps.LogInterval(omega.min(), omega.max()), 1e-6, outputs=C)
    assert (
        output_error(abs(result.outputs(omega)).swapaxes(1, 2).reshape(len(omega), -1), file["mag"]) <= 1e-3
    )
    assert direct_residuals(family, result.model, poles.real[poles.real > 0]).max() <= 1e-6
    found = np.asarray(result.model.poles())
    assert len(found) >= 0.85 * len(poles) / 2
    assert (abs(found[:, None] - poles).min(axis=1) <= 2e-3 * abs(found)).all()


@pytest.mark.parametrize(("name", "truncated"), [("CDplayer", 8), ("iss", 68)])
def test_a_realization_is_about_as_small_as_a_balanced_truncation(data, name, truncated):
    """The orders are those at which pyMOR's meets the same error, in benchmarks/handover.py."""
    file = scipy.io.loadmat(data / f"matrices/{name}.mat")
    A, B, C = (scipy.sparse.csr_array(file[name], dtype=float) for name in "ABC")
    family = SplitFamily([scipy.sparse.eye_array(A.shape[0]), A], [lambda w: 1j * w, -1], B)
    omega = file["w"].ravel()
    system = ps.realize(
        ps.solve(family, ps.LogInterval(omega.min(), omega.max()), 1e-6, outputs=C).outputs, 1e-4
    )
    sizes = abs(system(omega)).swapaxes(1, 2).reshape(len(omega), -1)
    assert system.order <= 1.5 * truncated and abs(sizes - file["mag"]).max() <= 1e-4 * file["mag"].max()


def test_the_galerkin_extraction_of_a_state_space_in_uneven_units(data):
    file = scipy.io.loadmat(data / "matrices/CDplayer.mat")
    A, B, C = (scipy.sparse.csr_array(file[name], dtype=float) for name in "ABC")
    family = SplitFamily([scipy.sparse.eye_array(A.shape[0]), A], [lambda w: 1j * w, -1], B)
    result, omega = (
        ps.solve(family, ps.LogInterval(1, 1e3), 1e-6, extraction="galerkin", outputs=C),
        np.geomspace(1, 1e3, 300),
    )
    assert output_error(result.outputs(omega), C.toarray() @ direct(family, omega)) <= 1e-3
