"""Outputs past a limit are refused before the sweep, and those below it are written in parts."""

import numpy as np
import pytest
from scipy.io import wavfile
from support.files import table

import paramsolve
from paramsolve.problems.bem import PlaneWave, Scattering, export, plots, shapes
from paramsolve.problems.bem._results import tables
from paramsolve.problems.bem._results.waveform import Waveform


@pytest.mark.parametrize(
    ("microphones", "flags", "words"),
    [
        (2001, "--points 10000", "20,010,000 rows"),
        (200, "--signal minute.wav", "60 s on 200 channels"),
        (1, "--impulse --rate 1000000000", "too many samples"),
        (2, "--impulse --rate 1000000000", "lower rate"),
    ],
)
def test_refusals_come_before_the_sweep(run, monkeypatch, tmp_path, microphones, flags, words):
    np.savetxt("points.txt", np.random.default_rng(0).uniform(2, 3, (microphones, 3)))
    wavfile.write("minute.wav", 48_000, np.full(60 * 48_000, 200, np.uint8))
    monkeypatch.setattr(Scattering, "sweep", pytest.fail)
    line = f"scatter sphere --triangles 320 --frequency 20 100 --microphone-file points.txt {flags} --out out"
    assert words in run(line, code=2) and not (tmp_path / "out").exists()


def test_too_many_responses_of_matrices(run, monkeypatch):
    np.savez("model.npz", A=-np.eye(300), B=np.eye(300))
    monkeypatch.setattr(paramsolve, "solve", pytest.fail)
    assert "90,000 responses at 500" in run("sweep model.npz --omega 1 2 --out out", code=2)


@pytest.mark.filterwarnings("ignore:The mesh")
def test_a_table_in_parts_keeps_its_order(tmp_path, monkeypatch):
    sweep = Scattering(shapes.sphere(80), [PlaneWave((0, 0, 1)), PlaneWave((1, 0, 0))]).sweep((1, 2))
    points, grid = np.random.default_rng(0).uniform(2, 3, (7, 3)), [1, 1.5, 2]
    monkeypatch.setattr(tables, "_ROWS", 13)
    monkeypatch.setattr(tables, "_LINES", 4)
    export.write_pressure(tmp_path / "pressure.csv", sweep, points, grid)
    found = table(tmp_path / "pressure.csv")
    assert found["total_re"] == pytest.approx(sweep.total_field(points, grid).real.T.ravel(), abs=1e-5)
    assert found["source"].tolist() == [0] * 21 + [1] * 21 and found["x_m"][:21:3] == pytest.approx(
        points[:, 0]
    )
    assert [path.name for path in tmp_path.iterdir()] == ["pressure.csv"]


def test_the_plot_of_a_long_signal_has_few_points_and_all_its_peaks():
    samples = np.random.default_rng(0).standard_normal((500_000, 1))
    (panel,) = plots.plot_waveform(Waveform(samples, 48_000, 0, (20, 2000), 0), (0, 0, 1)).axes
    outline = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert len(outline) < 5000 and (outline.min(), outline.max()) == (samples.min(), samples.max())
