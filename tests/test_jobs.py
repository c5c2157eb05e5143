"""The manual's four jobs run as written. Their numbers are those on the page, and those of theory."""

import numpy as np
import pytest
import sofar
from support import pages, series
from support.files import table

from paramsolve import ReducedModel

pytestmark = pytest.mark.slow


@pytest.fixture
def job(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name):
        names, commands, pairs = pages.run(page := root / f"docs/{name}.md")
        assert pairs and all(len({word for word in line if word.startswith("--")}) <= 5 for line in commands)
        for found, expected in pairs:
            assert pages.numbers(found) == pytest.approx(pages.numbers(expected), rel=0.02), found
        assert all(image.exists() and written.exists() for image, written in pages.pictures(page).items())
        return names

    return run


def test_a_loudspeaker(job):
    sweep = job("loudspeaker")["sweep"]
    # At 40 Hz the box is a point source, and the crossover has muted the tweeter.
    far = 1.204 * 100 * sweep.mesh.areas[sweep.mesh.regions["woofer"]].sum() / (4 * np.pi)
    row = table("crossed/radiation.csv")[0]
    assert row["spl_1m_db"] == pytest.approx(20 * np.log10(far / 2**0.5 / 2e-5), abs=0.1)
    assert row["sound_power_w"] == pytest.approx(2 * np.pi * far**2 / (1.204 * 343), rel=0.01)


def test_a_head(job):
    job("head")
    file = sofar.read_sofa("head/hrtf.sofa")
    found, exact = file.Data_Real + 1j * file.Data_Imag, series.hrtfs(file, file.N, 0.0874)
    assert (np.linalg.norm(found - exact, axis=0) <= 0.02 * np.linalg.norm(exact, axis=0)).all()


def test_a_fish(job):
    names = job("fish")
    corners = names["points"][names["triangles"][names["tags"] == 2]] / 1000
    radius = np.cbrt(np.linalg.det(corners).sum() / 6 * 3 / (4 * np.pi))
    # Minnaert's frequency, and the factor of a spheroid's capacitance.
    shape = np.sqrt(np.sqrt(1 - 0.2**2) / np.arccosh(5) / 0.2 ** (2 / 3))
    expected = shape * 345 * np.sqrt(3 * 1.24 / 1050) / (2 * np.pi * radius)
    assert names["bladder"].frequency == pytest.approx(expected, rel=0.02)


def test_a_structure(job):
    names = job("structure")
    waves = np.pi**2 * (np.array([1, 4, 1]) / 0.4**2 + np.array([1, 1, 4]) / 0.3**2)
    natural = waves * np.sqrt(210e9 * 0.002**2 / (12 * (1 - 0.3**2) * 7850)) / (2 * np.pi)
    assert table("plate/poles.csv")["frequency_hz"][:3] == pytest.approx(natural, rel=0.01)
    # On its axis, a baffled plate gives the density times its volume acceleration, over 2 pi.
    row, x = table("sound/radiation.csv")[40], names["x"]
    x[names["free"]] = ReducedModel.load("plate/model.h5")(omega := 2 * np.pi * row["frequency_hz"]).ravel()
    far = 1.204 * omega**2 * abs(x[names["basis"].nodal_dofs[0]].sum()) * 1e-4 / (2 * np.pi)
    assert row["spl_1m_db"] == pytest.approx(20 * np.log10(far / 2**0.5 / 2e-5), abs=0.05)
