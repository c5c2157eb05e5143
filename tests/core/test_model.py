"""What a reduced model offers: its range, poles, error estimate, outputs and files."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support.families import SPAN, nonlinear, random_complex, resonant

import paramsolve as ps
from paramsolve import storage


@pytest.fixture(scope="module")
def model():
    return ps.solve(nonlinear(varying=True), SPAN, 1e-10).model


def test_outside_the_range_it_raises_unless_asked(model):
    for call in (model, model.residual, model.error_estimate):
        with pytest.raises(ps.InputError, match="extrapolate=True"):
            call([0.5, 1.6])
    with pytest.raises(ps.InputError, match="NaN"):
        model(np.nan)
    family = nonlinear(varying=True)
    assert model(1.52, extrapolate=True) == pytest.approx(
        np.linalg.solve(family.matrix(1.52), family.rhs(1.52)), abs=1e-6
    )


def test_poles_are_the_eigenvalues_and_nothing_else(model):
    family, exact = resonant(1e-2)
    poles = ps.solve(family, SPAN, 1e-9).model.poles()
    assert np.asarray(poles) == pytest.approx(exact, abs=1e-8)
    assert poles.residuals.max() < 1e-8
    assert poles[poles.real > 0.5].residuals.shape == (2,)
    assert len(model.poles()) == 0


def test_the_error_estimate_bounds_the_error_at_a_resonance():
    family, poles = resonant(1e-5)
    model = ps.solve(family, SPAN, 1e-5, extraction="gmres").model
    for mu in [*poles.real, 0.6]:
        exact = np.linalg.solve(family.matrix(mu), family.rhs(mu))
        assert (
            np.linalg.norm(model(mu) - exact) / np.linalg.norm(exact)
            <= 1.5 * model.error_estimate(mu) + 1e-10
        )
    assert model.error_estimate(0.6) < 1e-4


@pytest.mark.parametrize("columns", [None, 2])
def test_output_models(columns, tmp_path):
    model = ps.solve(
        nonlinear(columns=columns), SPAN, 1e-9, linearization=ps.Chebyshev(8), shared_basis=False
    ).model
    L, points = random_complex(np.random.default_rng(0), 3, 40), np.linspace(*SPAN, 13)
    assert len(model.pieces) > 1
    for output in (L, scipy.sparse.csr_array(L), lambda mu: L * np.exp(5j * mu)):
        reduced = ps.OutputModel.build(model, output)
        expected = np.array([(output(mu) if callable(output) else L) @ model(mu) for mu in points])
        assert reduced(points) == pytest.approx(expected, abs=1e-11)
    reduced.save(tmp_path / "y.h5")
    assert np.array_equal(ps.OutputModel.load(tmp_path / "y.h5")(points), reduced(points))


@given(st.lists(st.tuples(st.floats(0.05, 3), st.floats(-8, 8)), min_size=1, max_size=5))
def test_aaa_fits_functions_with_one_basis_and_no_pole_on_the_range(terms):
    span = ps.Interval(-1, 1)

    def functions(mu):
        return np.column_stack([np.exp(1j * rate * mu) * gap / (mu - 1j * gap) for gap, rate in terms])

    basis, fresh = ps.aaa(span.grid(400), functions(span.grid(400)), span, 1e-11), np.linspace(-1, 1, 333)
    assert basis(fresh) @ functions(basis.support) == pytest.approx(functions(fresh), abs=1e-9)
    assert basis(basis.support) == pytest.approx(np.eye(len(basis.support)))
    assert span.distance(basis.poles()).min() > 1e-6


@pytest.mark.parametrize("span", [ps.LogInterval(0.1, 1), ps.Segment(0, 1j), ps.Points([0.2, 0.9])], ids=repr)
@pytest.mark.parametrize("extraction", ["minres", "gmres"])
def test_a_stored_model_is_identical(span, extraction, tmp_path):
    model = ps.solve(nonlinear(columns=2), span, 1e-7, extraction=extraction).model
    model.save(tmp_path / "model.h5")
    loaded, points = ps.ReducedModel.load(tmp_path / "model.h5"), span.grid(7)
    assert np.array_equal(loaded(points), model(points))
    assert np.array_equal(loaded.residual(points), model.residual(points))


def test_a_fresh_process_gets_identical_values_without_numba(model, tmp_path):
    model.save(tmp_path / "model.h5")
    code = (
        "import sys; sys.modules['numba'] = None; import numpy as np, paramsolve;"
        "np.save('x.npy', paramsolve.ReducedModel.load('model.h5')(np.linspace(0, 1.5, 9)))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert np.array_equal(np.load(tmp_path / "x.npy"), model(np.linspace(0, 1.5, 9)))


def test_files_that_cannot_be_read(model, tmp_path):
    path = tmp_path / "model.h5"
    model.save(path)
    whole = path.read_bytes()
    at = whole.index(model.patches[0].basis.tobytes()[:64])
    flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    for content, words in [
        (whole[: len(whole) // 2], "truncated"),
        (b"", "empty"),
        (b"mu,x\n", "not a paramsolve"),
        (flipped, "damaged"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ps.StorageError, match=words):
            ps.ReducedModel.load(path)
    for change, words in [
        ({"version": 2}, "newer"),
        ({"kind": "sweep"}, "holds a sweep"),
        ({"format": "other"}, "not a paramsolve"),
    ]:
        path.write_bytes(whole)
        with h5py.File(path, "r+") as file:
            file.attrs.update(change)
        with pytest.raises(ps.StorageError, match=words):
            ps.ReducedModel.load(path)
    with pytest.raises(ps.StorageError, match="no such file"):
        ps.ReducedModel.load(tmp_path / "missing.h5")


def test_a_failed_write_leaves_the_old_file(model, tmp_path):
    model.save(tmp_path / "model.h5")
    with pytest.raises(KeyboardInterrupt), storage.write_file(tmp_path / "model.h5", "model"):
        raise KeyboardInterrupt
    assert [path.name for path in tmp_path.iterdir()] == ["model.h5"]
    assert np.array_equal(ps.ReducedModel.load(tmp_path / "model.h5")(0.3), model(0.3))


def test_no_damage_to_a_text_or_a_scalar_goes_unnoticed(model, tmp_path):
    path = tmp_path / "model.h5"
    model.save(path)
    whole = path.read_bytes()
    for stored in (b"interval", np.float64(model.patches[0].noise).tobytes()):
        at = whole.index(stored)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(ps.StorageError, match="damaged"):
            ps.ReducedModel.load(path)


def test_a_file_keeps_its_permissions_and_opens_beside_h5py(model, tmp_path):
    path = tmp_path / "model.h5"
    path.touch(0o600)
    model.save(path)
    assert path.stat().st_mode & 0o777 == 0o600
    with h5py.File(path):
        assert np.array_equal(ps.ReducedModel.load(path)(0.5), model(0.5))


def test_a_write_that_runs_out_of_room_keeps_the_old_file(model, tmp_path):
    path = tmp_path / "model.h5"
    model.save(path)
    before = path.read_bytes()
    script = (
        "import paramsolve, resource, sys; model = paramsolve.ReducedModel.load(sys.argv[1]);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)); model.save(sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=False)
    assert done.returncode == 1 and "StorageError" in done.stderr
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_a_callers_own_error_is_not_taken_for_a_failed_write(tmp_path):
    with pytest.raises(NotImplementedError, match="mine"), storage.write_file(tmp_path / "a.h5", "model"):
        raise NotImplementedError("mine")
    assert not list(tmp_path.iterdir())
