"""A head on the command line: a ball, whose transfer functions are a series."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sofar
from support import series
from support.files import write_obj

import paramsolve as ps
from paramsolve.problems.bem import (
    AcousticsWarning,
    Mesh,
    NormalVelocity,
    Scattering,
    export,
    find_ears,
    shapes,
)

RADIUS = 0.09
BALL = shapes.sphere(1280).transformed(RADIUS)


def exact(file, hertz):
    return series.hrtfs(file, hertz, RADIUS)


@pytest.mark.slow
def test_both_files_from_the_mesh_and_from_the_stored_sweep(run):
    write_obj("ball.obj", BALL, 1000)
    assert run("hrtf ball.obj --unit mm --frequency 500 1200 --out a").count("found on the y axis") == 2
    hrtf, hrir = (sofar.read_sofa(f"a/{name}.sofa", verify=True) for name in ("hrtf", "hrir"))
    assert hrtf.N.tolist() == list(range(500, 1201, 100)) and hrtf.ReceiverPosition[0, 1] > 0.08
    assert hrtf.Data_Real + 1j * hrtf.Data_Imag == pytest.approx(exact(hrtf, hrtf.N), rel=0.03)
    lead, hertz = (
        json.loads(Path("a/summary.json").read_text())["head"]["sample_of_time_0"],
        [1, 60, 777, 1080],
    )
    times = (np.arange(hrir.Data_IR.shape[2]) - lead) / hrir.Data_SamplingRate
    assert hrir.Data_IR @ np.exp(2j * np.pi * np.outer(times, hertz)) == pytest.approx(
        exact(hrir, hertz), rel=0.03
    )
    assert abs(hrir.Data_IR[..., [0, -1]]).max() <= 1e-3 * hrir.Data_IR.max()

    grid = sofar.Sofa("GeneralTF")
    grid.SourcePosition, grid.Data_Real, grid.Data_Imag = (
        [[0, -0.5, 0], [0.3, 0, 0.4]],
        *np.zeros((2, 2, 1, 1)),
    )
    grid.SourcePosition_Type, grid.SourcePosition_Units = "cartesian", "metre"
    sofar.write_sofa("grid.sofa", grid)
    run("hrtf a --grid grid.sofa --step 700 --convention +iwt --rate 44100 --out b")
    again = sofar.read_sofa("b/hrtf.sofa")
    assert again.SourcePosition == pytest.approx(np.array([[270, 0, 0.5], [0, 53.130102, 0.5]]))
    assert again.Data_Real - 1j * again.Data_Imag == pytest.approx(exact(again, [100, 800, 1200]), rel=0.03)
    assert sofar.read_sofa("b/hrir.sofa").Data_SamplingRate == 44100
    assert "solved already" in run("hrtf a --tol 1e-5 --out c", code=2)
    assert "outside the swept band" in run("hrtf a --frequency 100 3000 --out c", code=2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("ball.obj", "set the unit to mm"),
        ("ball.obj --unit mm --left ear", "no region 'ear'"),
        ("ball.obj --unit mm --distance 0.05", "inside the mesh"),
        ("ball.obj --unit mm --grid ball.obj", "no SOFA file"),
        ("stored.h5", "no sweep of a head"),
    ],
)
def test_mistakes_are_refused_before_the_sweep(run, root, flags, cause):
    write_obj("ball.obj", BALL, 1000)
    Path("stored.h5").write_bytes((root / "tests/data/version-1/sweep.h5").read_bytes())
    assert cause in run(f"hrtf {flags} --out a", code=2) and not Path("a").exists()


def test_a_head_on_its_side_is_doubted(run):
    write_obj("egg.obj", Mesh(BALL.vertices * (1, 1.3, 1), BALL.triangles))
    assert "more than the head is long" in run("hrtf egg.obj --distance 0.01 --out a", code=2)


def spot(way):
    return [np.argmax(BALL.centroids @ way)]


@pytest.mark.filterwarnings("ignore:The head is moved")
def test_ears_are_named_regions_unless_those_are_whole_sides():
    named = BALL.with_regions({"Left_Ear": spot((0.2, 1, 0)), "right": BALL.centroids[:, 1] < 0})
    found = find_ears(named)
    assert found.regions["left ear"].tolist() == spot((0.2, 1, 0))
    assert found.centroids[found.regions["right ear"]].mean(axis=0) == pytest.approx(
        [0, -RADIUS, 0], abs=1e-3
    )
    assert found.areas[found.regions["right ear"]].sum() < 2e-5 and found.volume == pytest.approx(BALL.volume)
    with pytest.warns(AcousticsWarning, match="large for an ear"):
        find_ears(named, right="right")


def test_an_ear_lies_under_what_covers_it():
    flap = shapes.box(100, (0.02, 0.002, 0.02)).transformed(shift=(0, 0.1, 0))
    with pytest.warns(AcousticsWarning, match="The right ear has edges of"):
        found = find_ears(Mesh.combine([flap, BALL]))
    assert found.centroids[found.regions["left ear"], 1] == pytest.approx(RADIUS, abs=2e-3)


def test_a_head_that_lies_elsewhere():
    moved = BALL.with_regions({"a": spot((0, 1, 0)), "b": spot((0, -1, 0))}).transformed(shift=(0, 0, 1.7))
    with pytest.warns(AcousticsWarning, match="is moved by"):
        assert abs(find_ears(moved, "a", "b").center).max() < 0.01
    for names, cause in [((), "origin is not inside"), (("b", "a"), "swap the ears"), (("a", "a"), "share")]:
        with pytest.raises(ps.InputError, match=cause):
            find_ears(moved, *names)


@pytest.mark.skipif(not shutil.which("mysofa2json"), reason="libmysofa-utils is not installed")
@pytest.mark.filterwarnings("ignore:The mesh")
@pytest.mark.parametrize(("sources", "rate"), [(1, 48_000), (70, 384_000)])
def test_libmysofa_opens_the_impulse_responses_wherever_the_ears_lie(tmp_path, sources, rate):
    """The larger file has 11 MB, which netCDF would put into chunks that are too large."""
    ball = shapes.sphere(320).transformed(RADIUS)
    places = {"left": (0.04, 0.07, -0.04), "right": (-0.01, -0.07, -0.05)}
    ears = {side: [np.linalg.norm(ball.centroids - place, axis=1).argmin()] for side, place in places.items()}
    sweep = Scattering(ball.with_regions(ears), [NormalVelocity({side: 1}) for side in ears], "hard").sweep(
        frequencies=(100, 600), tol=1e-3
    )
    points = np.random.default_rng(0).uniform(0.5, 1, (sources, 3))
    export.write_hrir(tmp_path / "hrir.sofa", sweep, points, rate=rate)
    subprocess.run(["mysofa2json", "-c", tmp_path / "hrir.sofa"], check=True, stdout=subprocess.DEVNULL)
    assert "The ears lie at (0.0" in sofar.read_sofa(tmp_path / "hrir.sofa", verify=True).GLOBAL_Comment
    export.write_hrtf(tmp_path / "hrtf.sofa", sweep, points, [2.0, 3.0])
    receivers = sofar.read_sofa(tmp_path / "hrtf.sofa", verify=True).ReceiverPosition
    assert receivers[..., 0] == pytest.approx(ball.centroids[ears["left"] + ears["right"]])
