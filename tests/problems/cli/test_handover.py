"""Modes, a state space and a Touchstone file from ``sweep``."""

import numpy as np
import pytest
import scipy.io
from support.commands import table

pytestmark = pytest.mark.slow

# A ladder of three inductors and two capacitors with losses. Voltages at its ends give its admittance.
E, B = np.diag([1e-3, 1e-6, 2e-3, 1e-6, 1e-3]), np.eye(5)[:, [0, 4]]
A = np.eye(5, k=-1) - np.eye(5, k=1) - np.diag([5, 1e-3, 1, 1e-3, 5])


def test_all_three(run):
    skrf = pytest.importorskip("skrf")
    scipy.io.savemat("ladder.mat", {"E": E, "A": A, "B": B})
    said = run(
        "sweep ladder.mat --frequency 10 1e5 --galerkin --modes --state-space 1e-6 --touchstone y --out out"
    )
    assert "order 5" in said and "It is passive" in said
    network, system = skrf.Network("out/network.s2p"), scipy.io.loadmat("out/state_space.mat")
    s = 2j * np.pi * network.f[:, None, None]
    Y = B.T @ np.linalg.solve(s * E - A, B)
    assert network.y == pytest.approx(Y, abs=1e-8) and network.is_passive()
    assert system["C"] @ np.linalg.solve(s * np.eye(5) - system["A"], system["B"]) + system[
        "D"
    ] == pytest.approx(Y, abs=1e-6)
    modes, rows = scipy.io.loadmat("out/modes.mat"), table("out/residues.csv")
    assert A @ modes["shapes"] == pytest.approx(E @ modes["shapes"] * modes["poles"].T, abs=1e-5)
    near = modes["poles"][:, :, None] + 1e-3
    assert rows["y1_u2_re"] + 1j * rows["y1_u2_im"] == pytest.approx(
        1e-3 * np.linalg.solve(near * E - A, B)[:, 0, 1], rel=1e-4
    )


def test_a_failed_state_space_leaves_the_other_results_and_ports_are_checked_first(run, tmp_path):
    scipy.io.savemat("lossless.mat", {"E": E, "A": A - np.diag(np.diag(A)), "B": B, "C": B.T[:1]})
    assert "one output for each input" in run(
        "sweep lossless.mat --omega 1e4 1e5 --touchstone Z --out out", code=2
    )
    assert "add damping" in run("sweep lossless.mat --omega 1e4 1e5 --state-space 1e-3 --out out", code=1)
    assert (tmp_path / "out/response.csv").exists() and not (tmp_path / "out/state_space.mat").exists()
