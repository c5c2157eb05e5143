"""Real exports, by one command each, against the frequencies of their own programs."""

import numpy as np
import pytest
import scipy.linalg
from pyyeti.nastran import op4
from support.commands import table

from paramsolve.problems.cli import main

pytestmark = pytest.mark.slow


def poles(folder, pattern, flags, out):
    with pytest.raises(SystemExit, match="0"):
        main(["sweep", *map(str, folder.glob(pattern)), *flags.split(), "--out", str(out)])
    return table(out / "poles.csv")["frequency_hz"]


@pytest.mark.parametrize(
    ("pattern", "flags", "hertz"),
    [
        ("beam.*", "--force 315:2 --force 315:3 --frequency 20 600", [62.575, 207.24, 392.59, 541.33]),
        ("rotorDiscTest*", "--force 1:1 --frequency 100 1200", [1046.37]),
        ("rotorAnsys*", "--force 1:1 --frequency 10 120", [104.637]),
        ("swept_plane.pch", "--force 16:3 --frequency 0.5 11", [1.3392, 3.4060, 5.6100, 10.882]),
    ],
)
@pytest.mark.parametrize("loss", [0, 0.02])
def test_frequencies(data, tmp_path, pattern, flags, hertz, loss):
    found = poles(data / "exports", pattern, f"{flags} --loss-factor {loss}", tmp_path)
    assert found == pytest.approx(hertz, rel=1e-3)


def test_op4(data, tmp_path):
    matrices = op4.read(str(data / "exports/inboard_mk.op4"))
    hertz = np.sort(np.sqrt(abs(scipy.linalg.eigvals(matrices["kxx"], matrices["mxx"])))) / (2 * np.pi)
    found = poles(data / "exports", "inboard_mk.op4", "--force 1 --frequency 10 200", tmp_path)
    assert found == pytest.approx(hertz[(hertz > 10) & (hertz < 200)], rel=1e-3)
