"""The command ``sweep``, on files as other programs write them."""

import gzip

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from support.commands import assert_response, table
from support.structures import second_difference

import paramsolve as ps
from paramsolve.problems.cli._matrix_files import read_matrices

N = 12
K, M = 1e4 * second_difference(N), scipy.sparse.diags_array(np.linspace(1, 2, N)).tocsr()
C, B, L = 0.02 * M, np.eye(N)[:, [2, 7]], np.eye(N)[[11]]
BAND = "--frequency 1 12 --points 20 --out out"


def second_order(omega, loss=0.0, damping=C):
    return np.linalg.solve(((1 + 1j * loss) * K + 1j * omega * damping - omega**2 * M).toarray(), B)


def write_hdf5(path, **matrices):
    """As MATLAB's save -v7.3 does."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, matrix in matrices.items():
            if scipy.sparse.issparse(matrix):
                group, matrix = file.create_group(name), scipy.sparse.csc_array(matrix)
                group.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
                group.update(data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8"))
            else:
                file[name] = matrix.T
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("kind", ["mat", "struct", "hdf5", "npz", "mtx", "named"])
def test_every_format(run, kind):
    everything = {"K": K, "C": C, "M": M, "B": B, "L": L}
    scipy.io.savemat("mat.mat", {"K": K, "E": C, "M": M, "B": B, "C": L, "f": np.arange(5.0), "note": "text"})
    scipy.io.savemat("struct.mat", {"sys": everything})
    scipy.io.savemat("odd.mat", {"Kaa": K, "Maa": M, "Baa": C, "K": 2 * K, "P": B})
    write_hdf5("hdf5.mat", **everything)
    np.savez("dense.npz", mass=M.toarray(), D=C.toarray(), force=B, outputs=L[0])
    scipy.sparse.save_npz("stiffness.npz", K)
    np.save("picks.npy", L)
    for name, matrix in everything.items():
        scipy.io.mmwrite(f"beam_{name}.mtx", matrix)
    with open("beam_K.mtx", "rb") as plain, gzip.open("beam.K.gz", "wb") as packed:
        packed.write(plain.read().replace(b"E", b"D").replace(b"\n", b"\r\n"))
    files = {
        "npz": "dense.npz stiffness.npz",
        "mtx": "beam.K.gz beam_C.mtx beam_M.mtx beam_B.mtx beam_L.mtx",
        "named": "K=odd.mat:Kaa M=odd.mat:Maa C=odd.mat:Baa B=odd.mat:P L=picks.npy",
    }.get(kind, f"{kind}.mat")
    assert "12 unknowns, 2 inputs, 1 output." in run(f"sweep {files} {BAND}")
    assert_response(lambda omega: L @ second_order(omega))


def test_a_loss_factor_gives_its_poles_and_the_table_has_the_top_of_each_peak(run, tmp_path):
    scipy.io.savemat("model.mat", {"K": K, "M": M, "F": B})
    output = run(f"sweep model.mat --loss-factor 0.001 {BAND}")
    assert "at the loads" in output and output.count("Converged") == 1 and "SuperLU" in output
    found = assert_response(lambda omega: B.T @ second_order(omega, 0.001, 0 * C))
    natural = np.sqrt(scipy.linalg.eigvalsh(K.toarray(), M.toarray()))
    natural, poles = natural[natural < 24 * np.pi], table("out/poles.csv")
    assert poles["omega"] == pytest.approx(natural, rel=1e-6)
    assert poles["damping_ratio"] == pytest.approx(0.0005, rel=1e-3) and (poles["s_re"] < 0).all()
    for omega in natural:
        top = abs(second_order(omega, 0.001, 0 * C)[2, 0])
        assert found["y1_u1_abs"][abs(found["omega"] / omega - 1) < 1e-3].max() >= 0.999 * top
    assert ps.ReducedModel.load("out/model.h5")(30.0) == pytest.approx(
        second_order(30.0, 0.001, 0 * C), abs=1e-9
    )
    assert (tmp_path / "out/bode.png").stat().st_size > 20_000
    assert "--overwrite" in run(f"sweep model.mat {BAND}", code=2)


def test_first_order_with_a_feedthrough(run):
    A, E, D = -K.toarray() / 100, M.toarray(), np.array([[0.5, -1.0]])
    np.savez("model.npz", A=A, E=E, B=B.astype(np.uint8), C=L, D=D)
    run("sweep model.npz --omega 0.01 1000 --out out")
    found = assert_response(lambda omega: L @ np.linalg.solve(1j * omega * E - A, B) + D)
    assert np.sum(found["omega"] < 1) >= 200


def test_the_table_of_an_undamped_model_keeps_clear_of_its_singular_points(run):
    scipy.io.savemat("model.mat", {"K": K, "M": M, "B": B, "L": L})
    assert "singular" in run(f"sweep model.mat {BAND}")
    assert_response(lambda omega: L @ second_order(omega, damping=0 * C))


def test_a_missed_tolerance_keeps_the_results(run):
    scipy.io.savemat("model.mat", {"K": K, "C": C, "M": M, "B": B})
    assert "Missed" in run(f"sweep model.mat --tol 1e-18 {BAND}", code=1)
    assert_response(lambda omega: B.T @ second_order(omega))


def test_an_interrupt_keeps_the_partial_model(run, monkeypatch):
    scipy.io.savemat("model.mat", {"K": K, "C": C, "M": M, "B": B})
    solve, shifts = ps.backends.LUSolver.solve, []

    def interrupted(self, shift, *arguments):
        shifts.append(shift)
        if len(shifts) > 2:
            raise KeyboardInterrupt
        return solve(self, shift, *arguments)

    monkeypatch.setattr(ps.backends.LUSolver, "solve", interrupted)
    assert "partial.h5" in run(f"sweep model.mat {BAND}", code=130)
    assert ps.ReducedModel.load("out/partial.h5")(shifts[0]) == pytest.approx(
        second_order(shifts[0]), abs=1e-10
    )


def test_fortrans_exponents(tmp_path):
    (tmp_path / "B").write_text("%%MatrixMarket matrix array real general\r3 1\r-1.5D+02\r2.5-101\r1.e-3")
    assert read_matrices(tmp_path / "B")[""].ravel().tolist() == [-150, 2.5e-101, 1e-3]


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"M": None}, "", "no matrix for M"),
        ({"B": None}, "", "the loads B"),
        ({"M": np.eye(5)}, "", "model.mat:M has shape (5, 5)"),
        ({"K": np.ones((N, 3))}, "", "(n, n)"),
        ({"B": B.T}, "", "transpose"),
        ({"C": np.eye(5)}, "", "as damping (12, 12)"),
        ({"F": B}, "", "both model.mat:B and model.mat:F"),
        ({"A": K}, "", "both K and A"),
        ({"K": None, "A": K}, "--loss-factor 0.1", "needs a stiffness"),
        ({"K": scipy.sparse.tril(K)}, "", "one triangle"),
        ({"M": M * np.nan}, "", "NaN"),
        ({}, "K=model.mat:Kaa", "it holds: K, M, B"),
        ({}, "Q=model.mat", "names no part"),
        ({}, "absent.mtx", "no file"),
        ({}, "--omega 1 2", "either"),
    ],
)
def test_bad_systems(run, changes, options, words):
    matrices = {"K": K, "M": M, "B": B} | changes
    scipy.io.savemat("model.mat", {name: value for name, value in matrices.items() if value is not None})
    assert words in run(f"sweep model.mat {options} {BAND}", code=2)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("K.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1,5\n2 2 1\n", "','"),
        ("K.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n", "cannot read"),
        ("K.mtx", "%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 1\n", "pattern"),
        ("K.mtx", "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
        ("other.mtx", "%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 1\n", "do not tell"),
        ("K.mtx", "%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 2 3\n", "asks for 3 numbers"),
        ("K.mtx", "stiffness\n", "not a file of matrices"),
        ("model.mat", "", "cannot read"),
    ],
)
def test_bad_files(run, tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    assert words in run(f"sweep {name} {BAND}", code=2)
