"""Whole jobs on outside meshes, by one command each."""

import json

import numpy as np
import pytest
import sofar
from support import series
from support.files import delays, table

from paramsolve.problems.cli import main

pytestmark = pytest.mark.slow


def run(*arguments):
    with pytest.raises(SystemExit, match="0"):
        main(
            [word for item in arguments for word in (item.split() if isinstance(item, str) else [str(item)])]
        )


def test_the_ball_with_ears_is_that_of_mesh2hrtf(data, tmp_path):
    folder = data / "acoustics"
    run(
        "hrtf",
        folder / "sphere_ears.obj",
        "--frequency 100 6000 --grid",
        folder / "sphere_hrtf.sofa",
        "--out",
        tmp_path,
    )
    ours, theirs = sofar.read_sofa(tmp_path / "hrtf.sofa"), sofar.read_sofa(folder / "sphere_hrtf.sofa")
    assert ours.verify(issue_handling="return") is None and np.array_equal(ours.N, theirs.N)
    assert ours.SourcePosition == pytest.approx(theirs.SourcePosition)
    found, expected = (file.Data_Real + 1j * file.Data_Imag for file in (ours, theirs))
    assert (np.linalg.norm(found - expected, axis=2) <= 0.05 * np.linalg.norm(expected, axis=2)).all()
    assert abs(found - expected).max() <= 0.05 * abs(expected).max()
    # Where the two differ most, behind the ball, the series decides.
    assert found == pytest.approx(series.hrtfs(ours, ours.N, 0.0873), rel=0.05)
    ours, theirs = sofar.read_sofa(tmp_path / "hrir.sofa"), sofar.read_sofa(folder / "sphere_hrir.sofa")
    assert ours.verify(issue_handling="return") is None
    assert delays(ours) == pytest.approx(delays(theirs), abs=1e-5)


def test_the_head(data, tmp_path, capsys):
    run("hrtf", data / "acoustics/head_graded_left.ply", "--unit mm --frequency 100 2000 --out", tmp_path)
    assert "graded for the left ear" in capsys.readouterr().err
    ears = json.loads((tmp_path / "summary.json").read_text())["head"]["ears_m"]
    assert ears[0] == pytest.approx(np.load(data / "acoustics/head_numcalc.npz")["source_centroid"], abs=1e-6)
    file = sofar.read_sofa(tmp_path / "hrir.sofa")
    left = np.flatnonzero((file.SourcePosition[:, :2] == (90, 0)).all(axis=1))
    file.Data_IR = file.Data_IR[left]
    assert -8e-4 < delays(file)[0] < -6e-4


def test_the_horn(data, tmp_path):
    flags = "--unit mm --symmetry xy --drive SD1D1001=1m/s --frequency 200 5000 --out"
    run("scatter", data / "acoustics/horn_quarter.msh", flags, tmp_path)
    top = table(tmp_path / "radiation.csv")[-1]
    # Above its cutoff, a horn loads its throat as a plane wave does. This one is wider than it is high.
    assert top["axis_z"] == 1 and top["impedance_re"] == pytest.approx(1, abs=0.3)
    wide, high = (
        np.loadtxt(tmp_path / f"polars/polar_{name}+045.frd", comments="*")[-1, 1] for name in ("hor", "ver")
    )
    assert top["spl_1m_db"] - 10 < high < wide < top["spl_1m_db"]
