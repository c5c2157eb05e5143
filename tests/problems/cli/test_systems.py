"""Nothing that changes the equation is dropped or misread. The truth is a dense solve."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support.commands import assert_response, table
from support.structures import chain

from paramsolve.problems.cli._triangles import is_half, mirrored

K, M, C, B = chain(4)
S, N, BAND = 0.02 * K, len(K), "--omega 0.2 3 --points 8 --out out"


def solved(omega, damping=0, structural=0, loads=B):
    return np.linalg.solve(K + 1j * structural + 1j * omega * damping - omega**2 * M, loads)


def save(**matrices):
    for name, matrix in matrices.items():
        scipy.io.mmwrite(f"{name}.mtx", scipy.sparse.coo_array(matrix), symmetry="general")
    return " ".join(f"{name}.mtx" for name in matrices)


def renumbered_half(matrix, order=(2, 0, 3, 1)):
    return np.where(np.less_equal.outer(order, order), matrix, 0)


@pytest.mark.parametrize("halves", ["K", "M", "C", "K M C"])
@pytest.mark.parametrize("half", [np.triu, np.tril, renumbered_half])
def test_one_triangle_is_refused_by_name_or_mirrored(run, halves, half):
    whole = {"K": K, "M": M, "C": C}
    files = save(**whole | {name: half(whole[name]) for name in halves.split()}, B=B)
    refusal = run(f"sweep {files} {BAND}", code=2)
    assert "--mirror" in refusal and [name for name in whole if f"{name}.mtx" in refusal] == halves.split()
    if half is renumbered_half:
        run(f"sweep {files} --mirror {BAND}")
        assert_response(lambda omega: B.T @ solved(omega, C))


def test_triangles_in_state_space(run):
    files = save(A=-np.triu(K), E=np.triu(M), B=B)
    assert "E.mtx and A.mtx" in run(f"sweep {files} {BAND}", code=2)
    run(f"sweep {files} --no-mirror {BAND}")
    assert_response(lambda omega: B.T @ np.linalg.solve(np.triu(1j * omega * M + K), B))
    assert "may hold one triangle" in run(f"sweep A.mtx B.mtx {BAND} --overwrite")
    assert_response(lambda omega: B.T @ np.linalg.solve(1j * omega * np.eye(N) + np.triu(K), B))


@given(st.integers(0, 1000), st.integers(2, 30))
def test_a_half_in_any_numbering_and_no_matrix_with_cleared_rows(seed, n):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.3), 1) + np.eye(n, k=1)
    whole = upper + upper.T + 9 * np.eye(n)
    half = renumbered_half(whole, rng.permutation(n))
    assert is_half(half) and np.array_equal(mirrored(half), whole) and not is_half(whole)
    cleared = rng.random(n - 2) < 0.6
    whole[2:][cleared] = np.eye(n)[2:][cleared]
    assert not is_half(whole)


@pytest.mark.parametrize(
    "name",
    [
        "structural_damping",
        "damping_hysteretic",
        "C_structural",
        "job_DMPS2",
        "StructuralDamping",
        "K4AA",
        "K4_damping",
    ],
)
def test_structural_damping_is_an_imaginary_stiffness(run, name):
    run(f"sweep {save(K=K, M=M, B=B, job_DMPV2=C, **{name: S})} {BAND}")
    assert_response(lambda omega: B.T @ solved(omega, C, S))


def test_the_damping_of_a_structure_needs_its_kind(run):
    files = save(structural_stiffness=K, structural_mass=M, B=B)
    assert "damping=" in run(f"sweep {files} {save(structural_damping=S)} {BAND}", code=2)
    run(f"sweep {files} damping=structural_damping.mtx {BAND}")
    assert_response(lambda omega: B.T @ solved(omega, S))
    run(f"sweep {files} S=structural_damping.mtx {BAND} --overwrite")
    assert_response(lambda omega: B.T @ solved(omega, 0, S))


def test_outputs_of_velocity_and_acceleration(run):
    Cp, Cv, Ca = np.eye(N)[:3, None]
    scipy.io.savemat("model.mat", {"K": K, "M": M, "E": C, "B": B, "Cp": Cp, "Cv": Cv, "Ca": Ca, "D": 0.5})
    run(f"sweep model.mat {BAND}")
    assert_response(lambda omega: (Cp + 1j * omega * Cv - omega**2 * Ca) @ solved(omega, C) + 0.5)


@pytest.mark.parametrize(
    ("more", "arguments"),
    [
        ({"Ts": 0.3}, "model.mat"),
        ({"Ts": 0.3}, "A=model.mat B=model.mat"),
        ({"dt": 9}, "model.mat --time-step 0.3"),
    ],
)
def test_discrete_time(run, more, arguments):
    scipy.io.savemat("model.mat", {"A": K / 5, "B": B} | more)
    run(f"sweep {arguments} {BAND}")
    assert_response(lambda omega: B.T @ np.linalg.solve(np.exp(0.3j * omega) * np.eye(N) - K / 5, B))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"dt": 0.1}, "--time-step 0 for continuous"),
        ({"ts": 4.2}, "--time-step 0 for continuous"),
        ({"Ts": -1}, "states no time step"),
        ({"InputDelay": 0.1}, "delays are not supported"),
        ({"M": M}, "E=model.mat:M"),
    ],
)
def test_a_state_space_in_doubt(run, more, words):
    scipy.io.savemat("model.mat", {"A": -K, "B": B} | more)
    assert words in run(f"sweep model.mat {BAND}", code=2)


@pytest.mark.parametrize(
    ("matrices", "flags"),
    [
        ({"K": K, "M": M, "B": C, "P": B}, ""),
        ({"K": K, "M": M, "B": C}, f"--force {N}"),
        ({"KAA": K, "MAA": M, "BAA": C, "PA": B}, ""),
    ],
)
def test_nastrans_letters(run, matrices, flags):
    scipy.io.savemat("model.mat", matrices)
    assert "Warning" not in run(f"sweep model.mat {flags} {BAND}")
    assert_response(lambda omega: B.T @ solved(omega, C))


@pytest.mark.parametrize(
    ("name", "value", "warned"),
    [
        ("G", K, True),
        ("Cy", B.T, True),
        ("eta", 0.02, True),
        ("w", np.arange(9.0), False),
        ("n", N, False),
        ("ca", 343, False),
        ("Rayleigh", [0.1, 0.01], True),
    ],
)
@pytest.mark.parametrize("arguments", ["model.mat", "K=model.mat M=model.mat C=model.mat B=model.mat"])
def test_what_fits_and_is_not_used_is_a_warning(run, arguments, name, value, warned):
    scipy.io.savemat("model.mat", {"K": K, "M": M, "C": C, "B": B, name: value})
    assert (f"Warning: model.mat:{name} would fit" in run(f"sweep {arguments} {BAND}")) == warned


def test_empty_rows_are_fixed_unknowns(run):
    files = save(K=np.pad(1e9 * K, 1), M=np.pad(1e9 * M, 1), B=np.pad(1e9 * B, [(1, 1), (0, 0)]))
    assert "fixed unknowns: 2 of 6" in run(f"sweep {files} --loss-factor 0.02 --response 5 {BAND}")
    assert_response(lambda omega: B.T @ solved(omega, 0, S))
    assert "row 6 is empty" in run(f"sweep K.mtx M.mtx --force 6 {BAND} --overwrite", code=2)


@pytest.mark.parametrize(("M_size", "words"), [(2, "M.mtx has shape (2, 2)"), (10**9, "over the limit")])
def test_a_huge_size_is_refused_before_it_takes_memory(run, monkeypatch, M_size, words):
    for name, size in ("K", 10**9), ("M", M_size):
        Path(f"{name}.mtx").write_text(
            f"%%MatrixMarket matrix coordinate real general\n{size} {size} 1\n1 1 1\n"
        )
    monkeypatch.setattr(scipy.sparse, "csr_array", pytest.fail)
    assert words in run(f"sweep K.mtx M.mtx --force 1 {BAND}", code=2)


@pytest.mark.parametrize(
    ("order", "edges", "kind", "band", "poles"),
    [
        (1, 10, "lowpass", "1 100", 0),
        (3, (0.89, 1.12), "bandpass", "0.02 20", 3),
        (6, (6.2e6, 7.4e6), "bandpass", "6e4 6e7", 6),
    ],
)
def test_filters_in_companion_form(run, order, edges, kind, band, poles):
    zeros, roots, gain = scipy.signal.butter(order, edges, kind, analog=True, output="zpk")
    np.savez("filter.npz", **dict(zip("ABCD", scipy.signal.zpk2ss(zeros, roots, gain), strict=True)))
    assert "Converged" in run(f"sweep filter.npz --omega {band} --out out")
    found = table("out/response.csv")
    exact = scipy.signal.freqs_zpk(zeros, roots, gain, found["omega"])[1]
    assert found["y1_u1_re"] + 1j * found["y1_u1_im"] == pytest.approx(exact, rel=1e-3, abs=1e-9)
    assert len(Path("out/poles.csv").read_text().splitlines()) == 1 + poles


def test_the_remedy_names_only_flags_of_the_command(run):
    output = run(f"sweep {save(K=K, M=M, C=C, B=B)} --tol 1e-19 {BAND}", code=1)
    assert output.count("Remedy") == 1 and "Remedy: loosen --tol, or sweep a narrower band." in output


def test_a_feedthrough_does_not_follow_to_other_ports(run):
    scipy.io.savemat("model.mat", {"K": K, "M": M, "E": C, "B": B, "D": 5.0})
    assert "model.mat:D would fit" in run(f"sweep model.mat --response 1 {BAND}")
    assert_response(lambda omega: solved(omega, C)[:1])
