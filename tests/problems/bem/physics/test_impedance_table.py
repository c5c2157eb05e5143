"""Tables of a material, as people write them."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from paramsolve import InputError
from paramsolve.problems.bem import Impedance, PlaneWave, Scattering, shapes

HERTZ = np.array([100.0, 1000.0, 4000.0])
Z = np.array([8 + 12j, 1.9 + 1.25j, 1.1 - 0.2j])
R, AIR = (Z - 1) / (Z + 1), 343 * 1.204
ALPHA = 1 - abs(R) ** 2


def parts(values):
    return [values.real, values.imag]


def polar(values, deg=True):
    return [abs(values), np.angle(values, deg=deg)]


def rows(columns, separator=","):
    return "".join(separator.join(map(repr, row)) + "\n" for row in np.transpose(columns).tolist())


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "z.csv").write_bytes(text.encode(encoding))
        return Impedance.read(tmp_path / "z.csv").value

    return from_text


HEADINGS = {
    "": [HERTZ, *parts(Z)],
    "Hz,real,imag": [HERTZ, *parts(Z)],
    "Mineral wool, 50 mm, 20 deg C\nHz,real,imag": [HERTZ, *parts(Z)],
    "Mineral wool, 50 mm, 20 deg C": [HERTZ, *parts(Z)],
    "Impedance tube, up to 4 kHz\nFlow resistance (rayl): 400\nrho c = 413 Pa s/m\nf,re,im": [
        HERTZ,
        *parts(Z),
    ],
    "Sound absorption of a liner\nHz,real,imag": [HERTZ, *parts(Z)],
    "# Columns: frequency in Hz, real part, imaginary part": [HERTZ, *parts(Z)],
    "# real and imaginary part of the impedance": [HERTZ, *parts(Z)],
    "Impedance of air (Pa s/m)\t413\n260-rayl mesh on porous Si\nSampling rate (kHz) 48\nHz,Re Z,Im Z": [
        HERTZ,
        *parts(Z),
    ],
    "Frequency range (Hz),250,2000\nZ air,413,Pa s/m\nHz,Re Z,Im Z": [HERTZ, *parts(Z)],
    "# Column 1: frequency (Hz)\n# Column 2: resistance\n# Column 3: reactance": [HERTZ, *parts(Z)],
    "# f,Re Z,Im Z\n# ,cgs rayl,cgs rayl": [HERTZ, *parts(Z * AIR / 10)],
    ",Y,\nf,Re,Im": [HERTZ, *parts(1 / Z)],
    "# Y = 1/Z\nf,Re,Im": [HERTZ, *parts(1 / Z)],
    "Refl. coeff.\nf,Re,Im": [HERTZ, *parts(R)],
    "Hz,alpha,R,phase (deg)": [HERTZ, ALPHA, *polar(R)],
    "# exp(+1i*2*pi*f*t)\nHz,re,im": [HERTZ, *parts(Z.conj())],
    "Hz,imag,real": [HERTZ, Z.imag, Z.real],
    "freq_khz,z_re,z_im": [HERTZ / 1000, *parts(Z)],
    "FrequencyHz,ReZ,ImZ": [HERTZ, *parts(Z)],
    "omega (rad/s),R,X": [2 * np.pi * HERTZ, *parts(Z)],
    "Frequency,Resistance [-],Reactance [-]": [HERTZ, *parts(Z)],
    "f/Hz,Re(Z/\u03c1c),Im(Z/\u03c1c)": [HERTZ, *parts(Z)],
    "Frequenz,Realteil,Imaginärteil": [HERTZ, *parts(Z)],
    "# Hz, magnitude, phase (deg)": [HERTZ, *polar(Z)],
    "Hz,|Z|,arg Z [°]": [HERTZ, *polar(Z)],
    "Hz,impedance,phase": [HERTZ, *polar(Z)],
    "% Hz, abs(Z), angle(Z) (rad)": [HERTZ, *polar(Z, False)],
    "f (Hz),Re Z (Ns/m^3),Im Z (Ns/m^3)": [HERTZ, *parts(Z * AIR)],
    "f,Re Z,Im Z\nkHz,Pa·s/m,Pa·s/m": [HERTZ / 1000, *parts(Z * AIR)],
    "f,Re Z,Im Z\n,kg/(m² s),kg/(m² s)": [HERTZ, *parts(Z * AIR)],
    "Surface impedance in rayl\nHz,real,imag": [HERTZ, *parts(Z * AIR)],
    "Hz,|Z| (kPa s/m),phase (deg)": [HERTZ, *polar(Z * AIR / 1000)],
    "Surface admittance\nHz,real,imag": [HERTZ, *parts(1 / Z)],
    "# Column 2: conductance\n# Column 3: susceptance": [HERTZ, *parts(1 / Z)],
    "# Surface impedance in Pa s/m, 50 mm foam": [HERTZ, *parts(Z * AIR)],
    "# admittance": [HERTZ, *parts(1 / Z)],
    "Hz,Re(Y),Im(Y)": [HERTZ, *parts(1 / Z)],
    "Hz,conductance,susceptance": [HERTZ, *parts(1 / Z)],
    "Hz,Re Y (m/(Pa s)),Im Y (m/(Pa s))": [HERTZ, *parts(1 / Z / AIR)],
    "Hz,|R|,phase (deg)": [HERTZ, *polar(R)],
    "Hz,Re(R),Im(R)": [HERTZ, *parts(R)],
    "Impedance tube: reflection coefficient\nHz,re,im": [HERTZ, *parts(R)],
    "Time factor exp(+jwt)\nHz,re,im": [HERTZ, *parts(Z.conj())],
    ",Hz,Re Z,Im Z,coherence,std Re Z,std Im Z": [np.arange(3), HERTZ, *parts(Z), *polar(R), ALPHA],
    "Hz,alpha,|R|,phase (rad),Re Z,Im Z": [HERTZ, ALPHA, *polar(0.5 * R, False), *parts(Z)],
    "Hz,Re Z (rayl),Im Z (rayl),Re Z/rho c,Im Z/rho c": [HERTZ, *parts(400 * Z), *parts(Z)],
}


@pytest.mark.parametrize("heading", HEADINGS)
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_every_form_of_a_material_is_the_same_impedance(read, heading, separator):
    clean = read(rows([HERTZ, *parts(Z)]))
    body = rows(HEADINGS[heading], separator)
    table = read(
        heading.replace(",", separator) + "\n" + (body if separator == "," else body.replace(".", ","))
    )
    assert [table(f) for f in HERTZ] == pytest.approx(Z)
    assert table(550) == pytest.approx(clean(550))


@pytest.mark.parametrize(
    "heading",
    [
        "# f [kHz] Re(Y) Im(Y)",
        "Frequency (kHz) Re Y Im Y",
        "kHz Y real Y imag",
        "f in kHz   real admittance   imaginary admittance",
        '"f (kHz)" "Re Y" "Im Y"',
        "# kHz, Re Y, Im Y",
    ],
)
def test_headings_over_columns_between_spaces(read, heading):
    assert read(heading + "\n" + rows([HERTZ / 1000, *parts(1 / Z)], "  "))(1000) == pytest.approx(Z[1])


@pytest.mark.parametrize(
    ("heading", "scale"),
    [
        ("Hz,absorption 50 mm", 1),
        ("f,\u03b1 (%)", 100),
        ("Absorption coefficient", 1),
        ("Hz,alpha_0", 1),
        ("Humidity [%]\t45\nopen area in %\nHz,Abs. coeff.", 1),
    ],
)
def test_an_absorption_gives_the_real_impedance_that_absorbs_so_much(read, heading, scale):
    table = read(heading + "\n" + rows([[50, *HERTZ, 5000], [0, *(scale * ALPHA), scale]]))
    z = np.array([table(f) for f in [50, *HERTZ, 5000]])
    assert 1 - abs((z - 1) / (z + 1)) ** 2 == pytest.approx([0, *ALPHA, 1])
    assert not z.imag.any() and (z.real >= 1 - 1e-12).all()
    assert "normal incidence" in str(table)


@pytest.mark.parametrize(
    "text",
    [
        "Liner 3\nFrequency (Hz),Re Z,Im Z\n50,2,-1\n100,3,1\n",
        "100   3  1\n 50   2 \N{MINUS SIGN}1\n",
        '"f";"re";"im";\n"50";"2";"-1";\n;;;\n100;3;1;\n',
        "50,2,-1 # dry; cold\n100,3,1",
        "sep=;\nHz;re;im;note\n50;2,0;-1;dry\n100;3;1,000\nMeasured by the lab",
        'Hz,re,im\n50,"2,0",-1\n100,3,"1,0"',
        'Hz,"real\npart",im,note\n50,2,-1,dry; cold\n100,3,1,"wet\tand\nwarm"',
        "50,\uff12\uff0e0,-1\n100,3,1",
        "% freq (Hz),Specific impedance\n50,2.0-1.0i\n100,(3+1j)",
        "Hz,re,im\n0,NaN,NaN\n50,2,-1\n100,3,1\nMean,2.5,0",
        "50 2,0 -1\n100 3 1,0",
        "Hz;re;im\n50;2,0;-1\n1.000;21;37",
        "Hz;re;im\n50;2;-1\n1\xa0000;21;37",
        'Hz,re,im\n50,2.0,-1\n"1,000",21,37',
    ],
)
def test_ways_to_write_the_rows(read, text):
    assert read(text)(75) == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Hz,absorption 25 mm,absorption 50 mm\n100,0.05,0.1\n1000,0.6,0.8", "same quantity twice"),
        ("Hz,re,im,re,im\n50,1,2,3,4\n100,1,2,3,4", "same quantity twice"),
        ("a,b,c\n50,1,2\n100,1,3", "line 1.*not understood.*State the quantity"),
        ("# taajuus itseisarvo vaihe\n50 1 2\n100 1 3", "not understood.*State the quantity"),
        ("# magnitude and phase of the sample\n50,1,2\n100,1,3", "not understood"),
        ("Hz,Re(1/Z),Im(1/Z)\n50,1,2\n100,1,3", "'1'"),
        ("Hz,Re(Z0/Z),Im(Z0/Z)\n50,1,2\n100,1,3", "'over'"),
        ("Hz,Re(Z)*rho*c,Im(Z)*rho*c\n50,1,2\n100,1,3", "'times'"),
        ("# Column 2: |Z|\n# Column 3: phi (deg)\n50,1,2\n100,1,3", "not understood"),
        ("# k [1/m] Re(Z) Im(Z)\n50 1 2\n100 1 3", "not understood"),
        ("# HZ S MA R 1\n50 1 2\n100 1 3", "no quantity in full"),
        ("# All values in Pa s/m\nHz,re,im\n50,1,2\n100,1,3", "may give the unit"),
        ("Effective density\nHz,re,im\n50,1,2\n100,1,3", "stands for no impedance"),
        ("Reverberation room\nHz,alpha\n50,0.5\n100,0.8", "normal incidence"),
        ("Hz,Re Z,Im Z\n50,1,2\n# Hz,Re Y,Im Y\n100,1,3", "second table"),
        ("# impedance in polar form\n50,1,2\n100,1,3", "not understood"),
        ("Hz,foo,bar\n50,1,2\n100,1,3", "not understood"),
        ("Hz,Re(k),Im(k)\n50,1,2\n100,1,3", "'k'"),
        ("Hz,Re Z,-Im Z\n50,1,2\n100,1,3", "'minus'"),
        ("Hz,Re Z (Pa s/m^3),Im Z (Pa s/m^3)\n50,1,2\n100,1,3", "not understood"),
        ("Hz,Re Z,Im Z\n,lbf s/ft3,lbf s/ft3\n50,1,2\n100,1,3", "'lbf'"),
        ("Hz,|Z| (dB),phase (deg)\n50,1,2\n100,1,3", "'db'"),
        ("Hz,Re Y (rayl),Im Y (rayl)\n50,1,2\n100,1,3", "does not fit"),
        ("Hz,Re Z,Im Y\n50,1,2\n100,1,3", "no quantity in full"),
        ("Hz,reflection\n50,0.5\n100,0.6", "no quantity in full"),
        ("MHz,re,im\n1,1,2\n2,1,3", "not understood"),
        ("Impedance and admittance\nHz,re,im\n50,1,2\n100,1,3", "choice between"),
        ("Hz,magnitude,phase\n50,1,0.3\n100,1,1.2", "degrees or in radians"),
        ("Hz,alpha\n50,0.5\n100,1.08", "line 3.*reverberation"),
        ("50,0.5\n100,0.6", "2 columns"),
        ("50,1,2,3\n100,1,2,3", "4 columns"),
        ("Hz,re,im\n50,2,5,1\n100,3,5,1", "decimal commas"),
        ("Hz,re,im\n50,2,-1,\n75,,-0.5\n100,3,0,", "line 3.*column 2"),
        ("Hz,re,im\n50,2,-1\n75,#N/A,nan\n100,3,0,", "line 3"),
        ("5O,9,9\n75,2,1\n100,3,1", "line 1"),
        ("50;2;1\n500;2;1\n1.000;9;1", "thousands"),
        ("Hz;re;im\n50;3.500;5.000\n500;780;515", "decimals or thousands"),
        ("50\t3.500\t5.000\n500\t780\t515", "decimals or thousands"),
        ("50,2,1\n#DIV/0!,2,1\n500,2,1", "line 2"),
        ("50;2;1\n500;2,125;1", "decimals or thousands"),
        ("1\xa0000 2\n2\xa0000 3", "line 1"),
        ("x" * 200_000, "cannot read the table"),
        ("PK\3\4\0\0", "save the table as CSV"),
    ],
    ids=lambda value: value[:40].encode("unicode_escape").decode(),
)
def test_tables_that_could_be_misread(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@given(st.text("Hzreimag|RY()%#;,.\t \n\"'-0123456789", max_size=40), st.integers(0, 30))
def test_any_damage_is_read_or_refused(tmp_path_factory, damage, place):
    clean, path = "Hz,re,im\n50,2,-1\n100,3,1\n", tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(clean[:place] + damage + clean[place:])
    try:
        table = Impedance.read(path).value
    except InputError as error:
        assert "damaged.csv" in str(error)
    else:
        assert np.isfinite(table(table.frequencies[0]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_any_encoding_that_a_mesh_may_have(read, encoding):
    table = read("D\u00e4mmung\r\nHz,|Z|,phase (°)\r\n50,2,0\r\n100,3,0\r\n", encoding)
    assert table(75) == pytest.approx(2.5)


def test_a_job_reads_a_table_with_its_own_medium_and_says_how(read):
    table = pickle.loads(pickle.dumps(read("exp(-iwt)\nkHz,Re Z (MRayl),Im Z (MRayl)\n1,3,1.5\n2,3,1.5")))
    water = {"sound_speed": 1500, "density": 1000, "convention": "+iwt"}
    problem = Scattering(shapes.sphere(80), PlaneWave((0, 0, 1)), Impedance(table), **water)
    assert problem._scene.admittances(np.array([2 * np.pi])) == pytest.approx(1 / (2 + 1j))
    assert "z.csv: impedance in MPa s/m (the medium has 1.5e+06 Pa s/m), real and" in problem.describe()


def test_numbers_that_look_like_si_without_a_unit_get_a_warning(read):
    body = rows([HERTZ, *parts(Z * AIR)])
    for heading, warned in [("Hz,Re Z,Im Z\n", True), ("Hz,Re Z normalized,Im Z normalized\n", False)]:
        problem = Scattering(shapes.sphere(320), PlaneWave((0, 0, 1)), Impedance(read(heading + body)))
        assert (
            any("names no unit" in text for text in problem.plan(frequencies=(100, 120)).warnings) == warned
        )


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
