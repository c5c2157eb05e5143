"""Tables of impedances, as people write them."""

import numpy as np
import pytest

from paramsolve import InputError
from paramsolve.problems.cli._impedance_table import read_impedance


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "z.csv").write_text(text, encoding="utf-8")
        return read_impedance(tmp_path / "z.csv")

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "Liner 3\nFrequency (Hz),Re Z,Im Z\n50,2,-1\n100,3,1\n",
        "100   3  1\n 50   2 \N{MINUS SIGN}1\n",
        '"f";"re";"im";\n"50";"2";"-1";\n;;;\n100;3;1;\n',
        "50,2,-1 # dry; cold\n100,3,1",
    ],
)
def test_forms(read, text):
    assert read(text)(75) == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Hz,Magnitude,Phase (deg)\n50,2,-45\n100,3,-30", "other columns"),
        ("Hz,imag,real\n50,1,2\n100,1,3", "other columns"),
        ("kHz,re,im\n1,1,2\n2,1,3", "other columns"),
        ("50,2,-1,\n75,,-0.5,0.8\n100,3,0,", "line 2"),
        ("5O,9,9\n75,2,1\n100,3,1", "line 1"),
        ("50;2,5;1\n100;3,5;1", "decimal points"),
        ("50;2;1\n500;2;1\n1.000;9;1", "thousands"),
        ("1\xa0000 2\n2\xa0000 3", "line 1"),
        ("x" * 200_000, "two or more rows"),
    ],
    ids=range(9),
)
def test_tables_that_could_be_misread(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_any_encoding_that_a_mesh_may_have(encoding, tmp_path):
    (tmp_path / "z.csv").write_bytes("D\u00e4mmung\r\n50,2,-1\r\n100,3,1\r\n".encode(encoding))
    assert read_impedance(tmp_path / "z.csv")(75) == pytest.approx(2.5)


def test_octave_bands_are_not_overshot(read):
    rows = [(125, 12, 20), (250, 0.8, 8), (500, 0.2, 3), (1000, 0.2, 0.5), (2000, 1, 0)]
    impedance = read("\n".join(",".join(map(str, row)) for row in rows))
    assert [impedance(f) for f, _, _ in rows] == pytest.approx([complex(re, im) for _, re, im in rows])
    assert min(impedance(f).real for f in np.linspace(125, 2000, 500)) > 0.1
    assert impedance(700).real == pytest.approx(0.2, abs=0.015)


def test_a_well_sampled_peak_keeps_the_accuracy_of_a_spline(read):
    def exact(f):
        return 2 + np.sin(f / 100) + 1j * np.cos(f / 150)

    impedance = read("\n".join(f"{f},{exact(f).real},{exact(f).imag}" for f in range(100, 1001, 30)))
    assert max(abs(impedance(f) - exact(f)) for f in np.linspace(100, 1000, 200)) < 3e-4
