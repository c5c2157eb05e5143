"""The flags for mirrors, the ground, rooms, fluids, soft regions and sheets."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.files import write_obj
from support.settings import SMALL, gap, heard

from paramsolve.problems.bem import (
    Fluid,
    Ground,
    Mesh,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
    Sweep,
)

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

BRIEF = "--unit mm --wavenumber 1 1.4 --tol 1e-3 --no-remesh --points 4 --out out"
UP, DOWN = PlaneWave((0, 0, 1)), PlaneWave((0, 0, -1))
FLESH, GAS = Fluid(360, 1.25), Fluid(120, 1e-3, 0.01)


def write(name):
    """Write the mesh of a setting in millimetres, with its regions as groups."""
    write_obj("mesh.obj", SMALL[name][0], 1000)
    return Mesh.read("mesh.obj", "mm", solid=False)


@pytest.mark.parametrize(
    ("name", "flags", "source", "boundary", "arguments"),
    [
        ("symmetry", "--symmetry XY --loss 0.1", UP, "soft", {"symmetry": "xy", "loss": 0.1}),
        ("soft ground", "--ground 100 --soft-ground --at 1.2", DOWN, "soft", {"ground": Ground(0.1, "soft")}),
        ("patch", "--ground 0 --velocity 1", NormalVelocity(1.0), "hard", {"ground": 0}),
        ("sheet", "--sheets", UP, "hard", {"sheets": True}),
        ("mixed", "--soft top", UP, {"top": "soft"}, {}),
        ("fish", "--fluid 360,1.25 --fluid core=120,1e-3,0.01", UP, {"shell": FLESH, "core": GAS}, {}),
        ("fish", "--fluid shell=360,1.25 --boundary soft", UP, {"shell": FLESH, "core": "soft"}, {}),
        (
            "room",
            "--interior --source 300 200 100 --at 1.2",
            PointSource((0.3, 0.2, 0.1)),
            "hard",
            {"interior": True},
        ),
    ],
)
def test_the_flags_are_the_arguments(run, name, flags, source, boundary, arguments):
    expected = Scattering(write(name), source, boundary, **arguments).sweep((1, 1.4), 1e-3)
    run(f"scatter mesh.obj {BRIEF} {flags}")
    assert gap(heard(Sweep.load("out/sweep.h5"), 1.3), heard(expected, 1.3)) <= 1e-3
    assert np.isfinite(np.loadtxt("out/response.csv", delimiter=",", skiprows=1)).all()


def test_a_room_lists_its_undamped_resonances_and_has_no_far_field(run):
    write("room")
    output = run(f"scatter mesh.obj {BRIEF} --wavenumber 1.4 1.7 --interior --source 900 0 0")
    summary = json.loads(Path("out/summary.json").read_text())
    assert "Hz, undamped" in output and "Microphone at" in output
    assert [point["mu"] for point in summary["singularities"]] == pytest.approx([np.pi / 2], rel=2e-3)
    assert "no far field" in run("evaluate out --observe 0 0 1 --out more", code=2)
    assert "outside the room" in run(
        "evaluate out --microphone 0 0 0 --microphone 9 0 0 --points 3 --out more"
    )


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("symmetry", "", "pass --symmetry xy"),
        ("sheet", "", "pass --sheets"),
        ("room", "--interior", "needs a --source"),
        ("ground", "--ground 0 --observe 0 0 -1", "points into the ground"),
        ("fluid", "--soft-ground", "add --ground"),
        ("fluid", "--fluid 1480", "is not a fluid"),
        ("fluid", "--fluid 1480,1000 --boundary soft", "overlap"),
    ],
)
def test_refusals(run, name, flags, words):
    write(name)
    assert words in run(f"scatter mesh.obj {BRIEF} {flags}", code=2)


def test_the_default_wave_meets_an_upright_screen(run):
    Path("screen.obj").write_text("v 0 0 0\nv 900 0 0\nv 900 0 900\nv 0 0 900\nf 1 2 3 4")
    assert "0 -1 0, across" in run(f"scatter screen.obj --sheets {BRIEF.replace('--no-remesh', '')}")
    assert abs(Sweep.load("out/sweep.h5").backscatter(1.0)[0]) > 0.02
