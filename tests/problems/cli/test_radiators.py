"""A loudspeaker on the command line, from its mesh and from its stored sweep."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text
from scipy.io import wavfile
from support.files import table, write_motion, write_obj

from paramsolve.problems.bem import Drive, Mesh, PlaneWave, Scattering, Sweep, plots, shapes
from paramsolve.problems.cli._main import command

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

BOX = shapes.box(300, (0.2, 0.2, 0.3))
FRONT, UPPER = BOX.normals[:, 1] < -0.9, BOX.centroids[:, 2] > 0.05
BOX = BOX.with_regions({"low": FRONT & ~UPPER, "high": FRONT & UPPER})
JOB = "scatter box.obj --unit mm --frequency 10 600 --drive low=10m/s2 --drive high=2mm/s --points 20"


@pytest.fixture
def box(run):
    write_obj("box.obj", BOX, 1000)


@pytest.mark.slow
def test_levels_polars_and_a_crossover(run, box):
    assert "The axis is -y" in run(f"{JOB} --angle-step 45 --out a")
    found, area = table("a/radiation.csv"), BOX.areas[BOX.regions["low"]].sum()
    assert found["frequency_hz"] == pytest.approx(np.geomspace(10, 600, 20)) and (found["axis_y"] == -1).all()
    assert table("a/response.csv")["direction_z"].tolist() == [1] * 20
    assert len(list(Path("a/polars").iterdir())) == 16
    Path("mute.frd").write_text("10 -200 0\n600 -200 0\n")
    Path("mics.csv").write_text("name,x,y,z\nfar,0,-100000,0\nin,0,0,0\n")
    more = "--spectrum high=mute.frd --spectrum low=2 --microphone-file mics.csv --unit mm"
    run(f"evaluate a {more} --angle-step 90 --points 20 --out a --overwrite")
    # A small box is a point source.
    peak, found = 1.204 * 20 * area / (4 * np.pi), table("a/radiation.csv")[0]
    level = 20 * np.log10(peak / 2**0.5 / 2e-5)
    assert [found["spl_1m_db"], found["directivity_index_db"]] == pytest.approx([level, 0], abs=0.05)
    assert found["sound_power_w"] == pytest.approx(2 * np.pi * peak**2 / (1.204 * 343), rel=1e-2)
    assert np.loadtxt("a/polars/polar_ver+000.frd", comments="*")[0, 1] == pytest.approx(level, abs=0.05)
    assert table("a/pressure.csv")["spl_db"][::20] == pytest.approx(
        [level - 40, np.nan], abs=0.05, nan_ok=True
    )
    for own in ("--microphone-file a/pressure.csv", "--spectrum a/polars/polar_hor+000.frd"):
        assert "would be replaced" in run(f"evaluate a {own} --out a --overwrite", code=2)
    assert len(list(Path("a/polars").iterdir())) == 8 and Path("a/sweep.h5").exists()


@pytest.mark.slow
def test_responses_in_time_and_a_slanted_slice(run, box):
    wavfile.write("tone.wav", 2000, (np.hanning(400) * np.sin(np.arange(400)) / 2).astype("float32"))
    more = "--microphone 0 -3430 0 --impulse --rate 4000 --signal tone.wav --angle-step 90"
    run(f"{JOB} {more} --at 300 --slice-center 0 -500 0 --slice-normal 1 0 1 --slice-width 700 --out a")
    facts, sweep = json.loads(Path("a/summary.json").read_text()), Sweep.load("a/sweep.h5")
    rate, samples = wavfile.read("a/impulse.wav")
    assert (samples.argmax() - facts["impulse"]["sample_of_time_0"]) / rate == pytest.approx(0.01, abs=1e-3)
    steady = abs(sweep.total_field((0, -3.43, 0), frequencies=1000 / np.pi)[0, 0])
    assert 0.9 * facts["signal"]["full_scale_pa"] == pytest.approx(steady / 2, rel=1e-2)
    assert Path("a/slice-300Hz.png").exists()


@pytest.mark.slow
def test_a_structure_gives_its_own_band_and_rows(run):
    for hertz in (50, 80, 200):
        write_motion(f"box_{hertz}Hz.vtu", BOX, {"velocity_{}": np.full(len(BOX.vertices), 1j / hertz)})
    assert "at 3 frequencies" in run("scatter box_50Hz.vtu --drive @box_*Hz.vtu --angle-step 90 --out a")
    found = table("a/radiation.csv")
    assert found["frequency_hz"].tolist() == [50, 80, 200]
    assert found["spl_1m_db"][0] == pytest.approx(20 * np.log10(1.204 * 0.32 / 2 / 2**0.5 / 2e-5), abs=0.1)


def test_an_enclosed_region_is_named(run):
    write_obj(
        "fish.obj",
        Mesh.combine({"body": shapes.sphere(80), "gas": shapes.sphere(80).transformed(0.3)}, solid=False),
    )
    assert "--fluid or --interior keeps what is enclosed; it holds 'gas'" in run("inspect fish.obj")


@pytest.mark.slow
def test_one_frequency_and_a_room(run, box):
    run("scatter box.obj --unit mm --frequency 100 100 --velocity low=1 --angle-step 90 --out a")
    assert len(table("a/radiation.csv")) == 1 and Path("a/directivity-vertical.png").exists()
    run("scatter box.obj --unit mm --frequency 20 30 --drive low=1 --interior --points 2 --out b")
    # The air in a small box is a spring.
    spring = BOX.areas[BOX.regions["low"]].sum() / (BOX.volume * 2 * np.pi * 20 / 343)
    assert table("b/radiation.csv")["impedance_im"][0] == pytest.approx(spring, rel=2e-2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--drive low=1g", "is no drive"),
        ("--drive low=1 --drive 2", "overlap"),
        ("--drive low=1 --velocity high=1", "neither"),
        ("--along 0 1 0", "add one"),
        ("--velocity low=1 --velocity high=1 --spectrum low=2", "--drive REGION=VALUE"),
        ("--drive low=1 --spectrum low=none.frd", "cannot read"),
        ("--drive @none.vtu", "no such file"),
        ("--spectrum 2", "has none"),
        ("--axis 0 1 0", "only source"),
        ("--drive 1 --axis 0 1 0 --up 0 2 0", "another"),
        ("--drive 1 --up 0 1 0", "add --axis"),
        ("--source 0 0 900 --microphone 0 0 900 --impulse", "on a point source"),
        ("--azimuths 1100 --microphone 0 0 900 --impulse", "1,024 channels"),
        ("--drive 1 --angle-step 7", "divide"),
        ("--impulse", "--microphone"),
        ("--impulse --microphone 0 0 0", "in no medium"),
        ("--signal box.obj --microphone 0 0 900", "no plain WAV"),
        ("--slice-center 0 0 0", "--at"),
    ],
)
def test_mistakes_are_refused_before_the_sweep(run, box, flags, cause):
    assert cause in run(f"scatter box.obj --unit mm --frequency 10 600 {flags} --out a", code=2)
    assert not Path("a").exists()


@pytest.mark.parametrize("name", ["scatter", "inspect", "evaluate", "hrtf", "sweep"])
def test_the_help_has_every_option_once_in_a_group(run, name):
    text = run(f"{name} --help")
    flags = [item.opts[0] for item in command.commands[name].params if item.param_type_name == "option"]
    assert sorted(re.findall(r"(?m)^  (--[\w-]+)", text)) == sorted(flags)
    assert re.search(r"\nStart with:\n  --frequency", text) and "Options:" not in text


def words(figure):
    return " | ".join(item.get_text() for item in figure.findobj(Text))


def test_every_plot_names_its_direction_unit_and_reference():
    speaker = Scattering(BOX, Drive({"low": 1.0}), "hard").sweep((1, 5), 1e-2)
    ring = [(np.cos(a), np.sin(a), 0) for a in np.arange(12) * np.pi / 6]
    echoes = Scattering(BOX, [PlaneWave(way) for way in ring], "hard").sweep((1, 5), 1e-2)
    spl, grid = "dB re 20 \N{MICRO SIGN}Pa", np.linspace(1, 5, 5)
    for figure, expected in [
        (plots.plot_response(speaker, grid), ["towards -y", spl]),
        (plots.plot_response(speaker, grid, directions=ring), ["degrees from +x towards +y", spl]),
        (plots.plot_response(speaker, grid, points=(0, 0, 2)), ["at (0, 0, 2) m", spl]),
        (plots.plot_response(echoes, grid), ["direction of the source", "degrees", "dB re 1 m"]),
        (plots.plot_response(echoes, 2), ["direction of the source", "at 109.18 Hz"]),
        (plots.plot_radiation(speaker, grid), ["towards -y", spl, "dB re 1 pW"]),
        (
            plots.plot_directivity_map(speaker.polars(grid), "vertical"),
            ["-y towards +z (degrees)", "dB re that"],
        ),
        (plots.plot_directivity(echoes, 2, source=3), ["wave towards +y", "dB re 1 Pa m", "xz plane"]),
        (plots.plot_slice(speaker, 2, pixels=4, center=(0, 1, 0)), ["y = 1 m", "(Pa)", "vibration of low"]),
    ]:
        assert all(text in words(figure) for text in expected), words(figure)


def test_a_slice_shows_the_field_where_its_axes_say():
    sweep = Scattering(BOX, Drive({"low": 1.0}), "hard").solve(5, 1e-3)
    panel = plots.plot_slice(sweep, 5, center=(1, 2, 3), normal=(0, 3, 4), width=2, pixels=2).axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("x (m)", "along (0, -0.8, 0.6) (m)")
    assert panel.images[0].get_extent() == pytest.approx([0, 2, -0.8, 1.2])
    assert panel.images[0].get_array()[1, 0] == pytest.approx(sweep.total_field((0.5, 1.6, 3.3))[0, 0].real)
