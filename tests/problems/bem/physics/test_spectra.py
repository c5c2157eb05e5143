"""Tables of a gain."""

import numpy as np
import pytest

import paramsolve as ps
from paramsolve.problems.bem import AcousticsWarning
from paramsolve.problems.bem._physics.spectra import as_spectrum


def read(tmp_path, text, name="gain.csv", convention="+iwt"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return as_spectrum(tmp_path / name, convention)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.frd", "100 0 0\n2000 -20 -90\n"),
        ("a.FRD", "* Measured 2024 at 1 m\n* Freq(Hz) SPL(dB) Phase(degrees)\n100\t0\t0\n2000\t-20\t-90\n"),
        ("a.frd", "Freq Mag Phase\n100 0 0\n2000 -20 -90\n"),
        ("a.txt", "Freq [Hz] Level [dB] Phase [deg]\n2000 -20 270\n100 0 0\n"),
        ("a.csv", "phase (rad);kHz;gain\n0;0,1;1\n-1,5707963;2;0,1\n"),
        ("a.frd", "* Frequenz(Hz) Pegel(dB) Phase(Grad)\n100 0 0\n2000 -20 -90\n"),
        ("a.frd", "* Freq(Hz) Mag(linear) Phase(deg)\n100 1 0\n2000 0.1 -90\n"),
        ("a.frd", "* Phase in radians\n100 0 0\n2000 -20 -1.5707963\n"),
        ("a.frd", "* Frequency in kHz\n* Linear magnitude\n0.1 1 0\n2 0.1 -90\n"),
        ("a.frd", "* Woofer frequency response magnitude\n* Angle: 30 degrees\n100 0 0\n2000 -20 -90\n"),
        ("a.frd", "* Linear phase EQ\n* Linear frequency spacing\n100 0 0\n2000 -20 -90\n"),
        ("a.csv", "# all levels in dB\nHz,gain,phase (deg)\n100,0,0\n2000,-20,-90\n"),
        ("a.csv", ",Hz,re,im,coherence\n0,100,1,0,nan\n1,2000,0,-0.1,1\n2,3000,0,0,1\n"),
        ("a.frd", "* Linear phase FIR, 2 kHz\n100 0 0\n2000 -20 -90\n"),
        ("a.frd", "* Magnitude vs frequency\n100 0 0\n2000 -20 -90\n"),
        ("a.csv", "Phases in radians\nband,Hz,dB,phase\nrad #1,100,0,0\nkHz,2000,-20,-1.5707963\n"),
        ("a.csv", "frequency_hz,H_re,H_im\n100,1,0\n2000,0,-0.1\n"),
        ("a.csv", "# exp(-iwt)\nf,|H|,angle\nHz,-,deg\n100,1,0\n2000,0.1,90\n"),
    ],
)
def test_forms_of_one_gain(tmp_path, name, text):
    assert read(tmp_path, text, name)(np.array([100, 2000])) == pytest.approx([1, -0.1j], abs=1e-7)
    assert read(tmp_path, text, name, "-iwt")(np.array([2000])) == pytest.approx([0.1j], abs=1e-7)


def test_a_crossover_with_a_delay_between_its_rows(tmp_path):
    def gain(f):
        return np.exp(-2j * np.pi * f * 2e-4) * (1j * f / 900) ** 2 / (1 + 1j * f / 900) ** 2

    rows, grid = np.append(0, np.geomspace(20, 20000, 120)), np.geomspace(30, 20000, 1000)
    text = "\n".join(f"{f} {g.real} {g.imag}" for f, g in zip(rows, gain(rows), strict=True))
    assert read(tmp_path, f"Hz re im\n{text}")(grid) == pytest.approx(gain(grid), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("100,0,0\n200,1,5\n", "does not say what its columns hold"),
        ("Hz,dB,phase\n100,0,0\n200,1,1.5\n", "degrees or in radians"),
        ("Hz,magnitude\n100,0\n200,-6\n", "look like levels"),
        ("Hz,dB,phase (deg)\n100,0,0°\n200,1,5°\n", "one gain"),
        ("Hz,dB,dB\n100,0,0\n200,1,5\n", "one gain"),
        ("Hz,dB,kulma\n100,0,0\n200,1,5\n", "one gain"),
        ("Hz,Attenuation (dB)\n100,0\n200,20\n", "not supported"),
        ("Frequency (MHz),dB\n100,0\n200,20\n", "not supported"),
        ("Hz,dB\n100,0\n100,1\n", "line 3"),
        ("Hz,dB\n100,0\n150,1\n", "covers 100 to 150 Hz"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    with pytest.raises(ps.InputError, match=cause):
        read(tmp_path, text)(np.array([200.0]))


def test_unwrapped_phases_and_zeros(tmp_path):
    delay = read(tmp_path, "100 0 -36\n1000 0 -360\n10000 0 -3600\n", "a.frd")
    assert delay(np.array([4250.0])) == pytest.approx([-1j])
    ramp = read(tmp_path, "Hz,abs\n0,0\n100,1\n200,2\n300,0\n")
    assert ramp(np.array([0.0, 10, 150, 250])) == pytest.approx([0, 0.1, 1.5, 1])


def test_a_sound_level_is_no_gain(tmp_path):
    with pytest.warns(AcousticsWarning, match="subtract its reference"):
        read(tmp_path, "100 88 0\n200 90 0\n", "a.frd")


def test_functions():
    assert as_spectrum(lambda f: 1 if f < 2 else 0, "+iwt")(np.array([1.0, 3.0])).tolist() == [1, 0]
    with pytest.raises(ps.InputError, match="not finite at 3 Hz"):
        as_spectrum(lambda f: np.where(f < 2, 1, np.nan), "+iwt")(np.array([1.0, 3.0]))
