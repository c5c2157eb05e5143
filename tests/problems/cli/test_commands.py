"""The command line, run in this process."""

import json
import re

import meshio
import numpy as np
import pytest
from support import meshes, series
from support.commands import table

import paramsolve
from paramsolve.backends.hierarchical import HTensor
from paramsolve.problems.bem import Impedance, Mesh, NormalVelocity, PlaneWave, Scattering, Sweep, shapes
from paramsolve.problems.bem._physics.surface import Surface


def write_box(path, triangles=300):
    """A box of 100 mm whose lid is a group with an awkward name."""
    mesh = shapes.box(triangles, (100, 100, 100))
    lid, text = mesh.normals[:, 2] > 0.5, "".join(f"v {x} {y} {z}\n" for x, y, z in mesh.vertices)
    for name, members in [("=$lid[/b]$", lid), ("walls", ~lid)]:
        text += f"g {name}\n" + "".join(f"f {a} {b} {c}\n" for a, b, c in mesh.triangles[members] + 1)
    path.write_text(text)


def test_scatter_then_evaluate(run, tmp_path):
    output = run("scatter sphere --triangles 1300 --wavenumber 1 3 --points 40 --out out")
    assert output.index("elements per wavelength") < output.index("Wrote")
    response = table("out/response.csv")
    assert list(response) == [
        "wavenumber",
        "frequency_hz",
        "backscatter_re",
        "backscatter_im",
        "target_strength_db",
        "residual",
    ]
    exact = np.array([series.far_field(k, [-1.0])[0] for k in response["wavenumber"]])
    assert response["backscatter_re"] + 1j * response["backscatter_im"] == pytest.approx(exact, rel=0.03)
    assert response["target_strength_db"] == pytest.approx(20 * np.log10(abs(exact)), abs=0.1)
    assert response["frequency_hz"][0] == pytest.approx(343 / (2 * np.pi))
    assert response["residual"].max() <= 1e-5
    assert json.loads((tmp_path / "out/summary.json").read_text())["converged"] is True
    assert (tmp_path / "out/response.png").read_bytes().startswith(b"\x89PNG")

    before = (tmp_path / "out/response.csv").read_bytes()
    assert "--overwrite" in run("evaluate out --out out", code=2)
    assert "--overwrite" in run("scatter sphere --wavenumber 1 2 --out out", code=2)
    assert (tmp_path / "out/response.csv").read_bytes() == before
    assert "outside the swept band" in run("evaluate out --wavenumber 1 4 --out more", code=2)

    run(
        "evaluate out/sweep.h5 --frequency 60 150 --log --points 3 --observe 1 0 0 --microphone 0 0 2"
        " --microphone 0 0 0 --at 100 --cross-section --out more"
    )
    sweep, grid = Sweep.load("out/sweep.h5"), np.geomspace(60, 150, 3)
    assert table("more/far_field.csv")["far_field_im"] == pytest.approx(
        sweep.far_field((1, 0, 0), frequencies=grid)[:, 0].imag
    )
    assert table("more/response.csv")["cross_section_m2"] == pytest.approx(
        sweep.cross_section(frequencies=grid)
    )
    pressure = table("more/pressure.csv")
    assert pressure["inside"].tolist() == [0, 0, 0, 1, 1, 1]
    assert pressure["total_re"][:3] == pytest.approx(
        sweep.total_field((0, 0, 2), frequencies=grid)[:, 0].real
    )
    assert meshio.read("more/surface-100Hz.vtu").point_data["density_abs"] == pytest.approx(
        abs(sweep.density(frequencies=100)[0])
    )
    assert {path.name for path in (tmp_path / "more").glob("*.png")} == {
        "response.png",
        "directivity-100Hz.png",
        "slice-100Hz.png",
    }
    run("evaluate out --points 2 --out more --overwrite")
    assert sorted(path.name for path in (tmp_path / "more").glob("[!.]*")) == [
        "mesh_error.csv",
        "response.csv",
        "response.png",
        "summary.json",
    ]


def test_millimetres_hertz_regions_and_names_as_plain_text(run, tmp_path):
    write_box(tmp_path / r"$\bad{$.OBJ")
    (tmp_path / "z.csv").write_text("\ufeffliner\r\nHz;re;im\r\n100;2;1\r\n\r\n2000;2;-0.9\r\n")
    options = (
        "--unit mm --frequency 200 900 --sound-speed 300 --convention +iwt --velocity walls=0.01 --points 4"
        " --out out"
    )
    assert "=$lid[/b]$" in run(f"scatter {options}", r"$\bad{$.OBJ", "--impedance", "=$lid[/b]$=@z.csv")
    boundary = {"=$lid[/b]$": Impedance(lambda f: 2 + 1j * (1.1 - f / 1000))}
    problem = Scattering(
        Mesh.read(r"$\bad{$.OBJ", "mm"),
        NormalVelocity({"walls": 0.01}),
        boundary,
        sound_speed=300,
        convention="+iwt",
    )
    expected = problem.sweep(frequencies=(200, 900)).far_field(
        (0, 0, 1), frequencies=np.linspace(200, 900, 4)
    )
    assert table("out/response.csv")["far_field_im"] == pytest.approx(expected[:, 0].imag, rel=1e-5)


def test_target_strength_by_angle_is_one_run(run):
    run(
        "scatter lathe --triangles 500 --boundary hard --wavenumber 1 2 --azimuths 9 --direction 1 0 1"
        " --points 3 --out out"
    )
    response = table("out/response.csv")
    strength = response["target_strength_db"].reshape(10, 3)
    assert response["source"].tolist() == np.repeat(np.arange(10), 3).tolist()
    assert np.ptp(strength[1:], axis=0).max() < 0.2
    alone = Scattering(shapes.lathe(500), PlaneWave((1, 0, 1)), "hard").sweep((1, 2))
    assert strength[0] == pytest.approx(alone.target_strength([1, 1.5, 2]), abs=1e-3)


def test_inspect_remeshes_names_a_unit_mistake_and_writes_nothing(run, tmp_path):
    write_box(tmp_path / "box.obj", 12)
    assert "millimetres" in run("inspect box.obj --frequency 100 1000", code=2)
    assert "--unit mm" in run("inspect box.obj")
    output = run("inspect box.obj --unit mm --frequency 100 1000 --boundary hard")
    assert all(text in output for text in ("Remeshing", "0.1 x 0.1 x 0.1 m", "hard", "GB expected"))
    assert "12 triangles" in run("inspect box.obj --unit mm --frequency 100 1000 --no-remesh")
    assert [path.name for path in tmp_path.iterdir()] == ["box.obj"]


def test_a_missed_tolerance_exits_with_1_and_keeps_the_results(run, tmp_path):
    output = run("scatter torus --triangles 500 --wavenumber 1 3 --max-iterations 2 --out out", code=1)
    assert len(re.findall("Missed tol", output)) == len(re.findall("Hz .* --max-iterations", output)) == 1
    assert json.loads((tmp_path / "out/summary.json").read_text())["converged"] is False


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sphere", "--wavenumber"),
        ("sphere --wavenumber 2 1", "reversed"),
        ("sphere --wavenumber 1 2 --frequency 1 2", "not both"),
        ("sphere --wavenumber 1 500", "over the limit"),
        ("spere --wavenumber 1 2", "the shapes are"),
        ("missing.stl --wavenumber 1 2", "no such file"),
        ("sphere --wavenumber 1 2 --source 0 0 0", "inside the body"),
        ("sphere --wavenumber 1 2 --impedance wet", "not a number"),
        ("sphere --wavenumber 1 2 --at 3", "outside the band"),
        ("sphere --wavenumber 1 2 --memory 0.01", "budget is 0.01 GB"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(run, tmp_path, line, words):
    assert words in run(f"scatter {line} --out out", code=2)
    assert not list(tmp_path.iterdir())


def test_compare_and_version(run):
    output = run("compare --cells 20 --method default --method basis --points 10 --out out")
    assert "reduced basis" in output and "over tol" not in output
    assert run("--version") == f"paramsolve {paramsolve.__version__}\n"


def test_compare_takes_a_problem_from_a_python_file(run, tmp_path):
    line, file = "compare mine.py --method default --points 4 --no-memory --out out", tmp_path / "mine.py"
    assert "there is no file 'mine.py'" in run(line, code=2)
    file.write_text("import numpy as np\nfrom paramsolve.backends import SplitFamily\n")
    assert "must define a variable 'family'" in run(line, code=2)
    family = "family = SplitFamily([np.diag([1.0, 2, 3]), np.eye(3)], [1, np.sqrt], np.ones(3))\n"
    file.write_text(file.read_text() + family)
    assert "give the range" in run(line, code=2)
    file.write_text(file.read_text() + "span = (-1, 1)\n")
    # The file's own range holds the branch point, so this converges only on the range of the flag.
    output = run(f"{line} --range 1 2")
    assert "default" in output and "over tol" not in output
    file.write_text(file.read_text() + "span = (1, 2)\n")
    assert "over tol" not in run(f"{line} --overwrite")
    assert "no method is named like 'fast'" in run(f"{line} --overwrite --method fast", code=2)


def test_all_microphones_take_one_inside_test(run, monkeypatch, root):
    calls, locate = [], Surface.locate
    monkeypatch.setattr(
        Surface, "locate", lambda own, points: calls.append(len(points)) or locate(own, points)
    )
    microphones = "--microphone 0 0 2 --microphone 0 0 0 --microphone 3 0 0"
    output = run(f"evaluate --points 2 {microphones} --out out", str(root / "tests/data/version-1/sweep.h5"))
    assert calls == [3]
    assert output.count("Microphone at") == 2 and "microphone at (0, 0, 0) m is inside" in output


def write_obj(path, mesh):
    names = np.full(len(mesh.triangles), "rest", dtype=object)
    for name, members in mesh.regions.items():
        names[members] = name
    faces = (f"g {name}\nf {a} {b} {c}\n" for name, (a, b, c) in zip(names, mesh.triangles + 1, strict=True))
    path.write_text("".join(f"v {x} {y} {z}\n" for x, y, z in mesh.vertices) + "".join(faces))


@pytest.mark.slow
def test_a_remeshed_piston_radiates_as_a_monopole_of_its_own_area(run, tmp_path):
    write_obj(tmp_path / "box.obj", mesh := meshes.cabinet(0.008))
    assert "Remeshing" in run("scatter box.obj --frequency 5 10 --velocity piston=1 --tol 1e-4 --out out")
    level = 20 * np.log10(1.204 * 5 * mesh.areas[mesh.regions["piston"]].sum() / 2)
    assert table("out/response.csv")["level_db"][0] == pytest.approx(level, abs=0.03)


@pytest.mark.slow
def test_mending_one_sliver_leaves_the_answer(run, tmp_path):
    sphere = meshes.graded(700, 10)
    mesh = meshes.with_a_sliver(sphere, np.argmax(sphere.areas))
    write_obj(tmp_path / "head.obj", mesh.with_regions({"ear": mesh.areas.argsort()[1:40]}))
    line = "scatter head.obj --frequency 10 60 --velocity ear=1 --points 5"
    assert "Remeshing" in run(f"{line} --out new")
    run(f"{line} --no-remesh --out old")
    assert table("new/response.csv")["level_db"] == pytest.approx(
        table("old/response.csv")["level_db"], abs=0.02
    )


@pytest.mark.parametrize("mesh", [meshes.disc(4, 0.002), meshes.wedge(1)], ids=["disc", "wedge"])
@pytest.mark.parametrize("top", [50, 400])
def test_a_thin_body_gets_no_advice_to_remesh(run, tmp_path, mesh, top):
    write_obj(tmp_path / "thin.obj", mesh)
    output = run(f"inspect thin.obj --boundary hard --frequency 10 {top}")
    assert "GB expected" in output and "Warning" not in output


@pytest.mark.parametrize("name", ["box.obj --unit mm --frequency 20 80000", "sphere --wavenumber 1 120"])
def test_a_job_that_cannot_fit_is_refused_before_it_is_meshed(run, tmp_path, monkeypatch, name):
    write_box(tmp_path / "box.obj")
    monkeypatch.delattr(Mesh, "remesh")
    assert re.search("needs .* budget is 1 GB", run(f"inspect {name} --memory 1", code=2))


def test_a_band_of_one_frequency(run):
    run("scatter sphere --triangles 1300 --frequency 100 100 --at 100 --out out")
    run("evaluate out --frequency 100 100 --points 1 --out more")
    exact = abs(series.far_field(2 * np.pi * 100 / 343, [-1.0]))
    for folder in ("out", "more"):
        response = table(f"{folder}/response.csv")
        assert response["frequency_hz"].tolist() == [100]
        assert response["target_strength_db"] == pytest.approx(20 * np.log10(exact), abs=0.1)


def test_microphones_in_another_unit_or_on_a_source_get_a_message(run):
    output = run(
        "scatter sphere --triangles 320 --unit cm --frequency 1000 2000 --source 0 0 3 --microphone 0 0 3"
        " --points 2 --out out"
    )
    assert "lies on a point source" in output
    pressure = table("out/pressure.csv")
    assert np.isnan(pressure["total_re"]).all() and np.isfinite(pressure["scattered_re"]).all()
    line = "evaluate out --points 2 --out more --overwrite --microphone 0 0"
    assert "pass --unit mm" in run(f"{line} 500")
    assert table("more/pressure.csv")["z_m"][0] == 500
    assert "leave out --unit" in run(f"{line} 0.2 --unit mm")
    assert "--unit" not in run(f"{line} 500 --unit mm") + run(f"{line} 2")


def test_a_table_is_summarized_as_it_was_understood(run, tmp_path):
    (tmp_path / "z.csv").write_text("# Hz, magnitude, phase (deg)\n100,1.2,20\n3000,1.2,20\n")
    line = "scatter sphere --triangles 320 --unit cm --frequency 1000 2000 --points 3"
    assert "impedance, magnitude and phase in degrees" in run(f"{line} --impedance @z.csv --out read")
    run(f"{line} --out given --impedance", f"{1.2 * np.exp(1j * np.radians(20)):.12f}")
    expected = table("given/response.csv")["target_strength_db"]
    assert table("read/response.csv")["target_strength_db"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_a_piece_that_is_continued_gives_no_verdict(run, tmp_path, monkeypatch):
    smooth, continued = HTensor.smooth, []
    monkeypatch.setattr(HTensor, "smooth", lambda tensor: continued.append(tensor.band) or smooth(tensor))
    write_obj(tmp_path / "bottle.obj", meshes.bottle(1500))
    output = run("scatter bottle.obj --boundary hard --direction 0 0 -1 --frequency 10 40 --out out")
    assert continued, "the resonance needs the smooth tensor"
    assert output.count("Converged") == 1 and "Missed" not in output and "check_backend" not in output


def test_a_folder_that_cannot_be_written_is_tried_once(run, monkeypatch):
    def refuse(*arguments, **named):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("os.open", refuse)
    assert "choose another --out" in run("scatter sphere --wavenumber 1 2 --out out", code=2)


@pytest.mark.slow
def test_a_coarse_mesh_is_refined_to_the_accuracy_from_0_hz(run, tmp_path):
    write_box(tmp_path / "box.obj")
    line = "scatter box.obj --unit mm --frequency 0 9000 --boundary hard --tol 1e-3 --points 20 --log"
    output = run(f"{line} --accuracy 0.03 --out fine")
    assert "Refined the mesh" in output and "faceting" in output and "too coarse" not in output
    assert "too coarse" in run(f"{line} --no-remesh --out coarse")
    fine, coarse = (table(f"{name}/mesh_error.csv")["mesh_error"] for name in ("fine", "coarse"))
    assert fine.max() <= 0.03 < 0.05 < coarse.max()
    assert json.loads((tmp_path / "fine/summary.json").read_text())["mesh_error"] >= fine.max() * 0.999
    assert "give one of the two" in run(f"{line} --no-remesh --accuracy 0.1 --out both", code=2)


@pytest.mark.parametrize("flag", ["--checkpoint work", "--checkpoint=work", ""])
def test_an_interrupt_says_whether_the_command_resumes(run, monkeypatch, flag):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(Scattering, "sweep", interrupt)
    output = run(f"scatter sphere --triangles 320 --wavenumber 1 2 --out out {flag}", code=130)
    assert ("resumes" in output) == bool(flag)
