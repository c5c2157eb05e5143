"""Power, impedance, directivity and polars, against closed forms and the balance of energy."""

import numpy as np
import pytest
from scipy.special import j1
from support import series
from support.settings import ball, mirrored, octant, sheet, shelled

import paramsolve as ps
from paramsolve.problems.bem import (
    AcousticsWarning,
    Drive,
    Fluid,
    Ground,
    Impedance,
    NormalVelocity,
    PlaneWave,
    Scattering,
    Sweep,
    export,
    shapes,
)
from paramsolve.problems.bem._results import radiation

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")
RHO_C, UP = 343 * 1.204, (0, 0, 1)


def radiator(name, cuts):
    """The problem, its exact impedance, and the integral of the velocity's square."""
    if name == "piston":
        return Scattering(sheet(cuts), NormalVelocity(1.0), "hard", ground=0), series.piston_impedance, np.pi
    order = name == "oscillating"
    problem = Scattering(ball(cuts), Drive(1.0, along=UP if order else None), "hard", symmetry="xy")
    return problem, lambda kappa: series.sphere_impedance(kappa, int(order)), 4 * np.pi / (1 + 2 * order)


@pytest.mark.parametrize("name", ["pulsating", "oscillating", "piston"])
@pytest.mark.parametrize(
    ("cuts", "top", "gap"), [(10, 2, 0.03), pytest.param(22, 10, 0.01, marks=pytest.mark.slow)]
)
def test_closed_forms_from_the_static_limit_on(name, cuts, top, gap):
    (problem, exact, squares), grid = radiator(name, cuts), np.geomspace(1e-3, top, 30)
    sweep, z = problem.sweep((1e-3, top), 1e-3), exact(grid)
    found = sweep.radiation_impedance(grid)
    assert found.real == pytest.approx(z.real, rel=gap, abs=0)
    assert found.imag == pytest.approx(z.imag, rel=gap, abs=0)
    assert sweep.sound_power(grid) == pytest.approx(RHO_C * squares * z.real / 2, rel=gap, abs=0)
    assert sweep.radiation_efficiency(grid) == pytest.approx(found.real, rel=1e-12, abs=0)
    index = {"pulsating": 1, "oscillating": 3, "piston": grid**2 / z.real}[name]
    assert sweep.directivity_index(grid) == pytest.approx(10 * np.log10(index) + 0 * grid, abs=0.05)


@pytest.fixture(scope="module")
def piston():
    disc = sheet(10).transformed(0.1)
    return Scattering(disc, NormalVelocity(0.01), "hard", ground=0, density=2.0).sweep((0, 60), 1e-4)


def test_levels_are_of_the_rms_pressure(piston):
    # On the axis, the waves from the center and from the rim of a piston interfere.
    peak = 2 * 2.0 * 343 * 0.01 * np.sin(20 * (np.hypot(1, 0.1) - 1) / 2)
    assert piston.sound_pressure_level(UP, 20.0)[0, 0] == pytest.approx(
        20 * np.log10(peak / 2**0.5 / 2e-5), abs=0.03
    )


def test_a_stored_sweep_has_its_density(piston, tmp_path):
    piston.save(tmp_path / "piston.h5")
    power = Sweep.load(tmp_path / "piston.h5").sound_power([0, 20])
    assert power == pytest.approx([0, 343 * np.pi * 1e-6 * series.piston_impedance(2.0).real], rel=5e-3)


def test_a_sweep_without_its_density_says_so(piston, monkeypatch):
    expected = piston.sound_power(20) * 2.0 / 1.204
    monkeypatch.setattr(piston, "_density", None)
    with pytest.warns(AcousticsWarning, match="for air of 1.204"):
        assert piston.sound_power(20) == pytest.approx(expected)
    monkeypatch.setattr(piston, "sound_speed", 1480.0)
    with pytest.warns(AcousticsWarning, match="is NaN"):
        assert np.isnan(piston.sound_power(20))


def test_polars_and_their_files(piston, tmp_path):
    polars = piston.polars([50, 0, 20], step=22.5)
    above, reach = abs(polars.angles) <= 90, 5 * np.sin(np.radians(polars.angles)) + 1e-9
    for plane in (polars.horizontal, polars.vertical):
        assert (plane[0] / plane[0, 8])[above] == pytest.approx((2 * j1(reach) / reach)[above], abs=5e-3)
        assert np.isnan(plane[:, ~above]).all()
    paths = export.write_frd(tmp_path / "new", polars)
    assert len(paths) == 18 and {"polar_hor+000.frd", "polar_ver-022.5.frd"} < {path.name for path in paths}
    hertz, levels, phases = np.loadtxt(tmp_path / "new/polar_hor+000.frd", comments="*").T
    assert hertz == pytest.approx(np.array([20, 50]) * 343 / (2 * np.pi))
    assert levels == pytest.approx(20 * np.log10(2.0 * hertz * 0.01 * np.pi * 0.01 / 2**0.5 / 2e-5), abs=0.03)
    # The pressure follows the acceleration, which leads the velocity.
    assert phases == pytest.approx([90, 90], abs=0.1)


def test_polars_of_a_mirrored_body_are_its_far_field():
    sweep = Scattering(ball(4), Drive(lambda x, n: 1 + x[:, 0] + 3 * x[:, 2]), "hard", symmetry="xy").solve(
        1.5
    )
    polars = sweep.polars(axis=(1, 1, 0), up=(0, 1, 1), step=30)
    turn = np.radians(polars.angles)[:, None]
    assert polars.side == pytest.approx(np.cross(polars.up, polars.axis)) and polars.up @ (0, 1, 1) > 0
    for found, ahead in [(polars.horizontal, polars.side), (polars.vertical, polars.up)]:
        assert found == pytest.approx(
            sweep.far_field(np.cos(turn) * polars.axis + np.sin(turn) * ahead), rel=1e-5
        )


def test_the_surface_and_the_far_field_agree_where_one_takes_over(monkeypatch):
    quarter = ball(16)
    cap = quarter.with_regions({"cap": quarter.centroids[:, 2] > 0.8})
    sweep = Scattering(cap, NormalVelocity({"cap": 1.0}), "hard", symmetry="xy").sweep((7, 13), 1e-3)
    grid = np.linspace(7, 13, 7)
    blended = radiation.Radiation(sweep._fields, grid).power
    monkeypatch.setattr(radiation, "_LARGE", (1e3, 2e3))
    far = radiation.Radiation(sweep._fields, grid).power
    assert blended == pytest.approx(far, rel=5e-3) and blended[0] == far[0] and blended[-1] != far[-1]


def test_a_lining_takes_a_part_of_what_is_put_in():
    """The velocity lies behind an admittance, and the two are in parallel with the medium."""
    sweep = Scattering(
        ball(10), NormalVelocity(1.0), Impedance(2 - 1j), symmetry="xy", convention="+iwt"
    ).solve(0.8)
    outside = series.sphere_impedance(0.8, 0).conjugate()
    z = 1 / (1 / outside + 1 / (2 - 1j))
    assert sweep.radiation_impedance()[0] == pytest.approx(z, rel=5e-3)
    assert sweep.radiation_efficiency()[0] == pytest.approx(abs(z / outside) ** 2 * outside.real, rel=5e-3)


@pytest.mark.parametrize("loss", [0, 0.1])
def test_a_room_takes_up_what_its_loss_absorbs(loss):
    sweep = Scattering(ball(10), NormalVelocity(1.0), "hard", symmetry="xy", interior=True, loss=loss).solve(
        2.0
    )
    k = 2 * (1 + 1j * loss)
    z = -2j * np.sin(k) / (k * np.cos(k) - np.sin(k))
    assert sweep.radiation_impedance()[0] == pytest.approx(z, rel=1e-2)
    assert sweep.sound_power()[0] == pytest.approx(RHO_C * 2 * np.pi * z.real, rel=1e-2)


def test_a_lossy_medium_takes_up_the_near_field_too():
    moved = mirrored(ball(6), "xy", True).transformed(shift=(5, 0, 0))
    sweep, k = Scattering(moved, NormalVelocity(1.0), "hard", loss=0.2).solve(0.3), 0.3 + 0.06j
    assert sweep.radiation_efficiency()[0] == pytest.approx((0.3j / (1j * k - 1)).real, rel=2e-2)
    assert sweep.directivity_index(axis=(1, 0, 0))[0] == pytest.approx(0, abs=0.01)


def test_a_faint_resistance_with_loss_is_doubted():
    sweep = Scattering(ball(4), Drive(1.0, along=UP), "hard", symmetry="xy", loss=1e-5).solve(0.01)
    with pytest.warns(AcousticsWarning, match="under 1% of the reactance"):
        assert sweep.radiation_impedance()[0].imag == pytest.approx(-0.005, rel=0.05)


def test_a_vibration_inside_a_fluid_shell_sends_out_what_it_puts_in():
    mesh, walls = shelled(octant(8), 0.6), {"shell": Fluid(250, 3.0)}
    sweep = Scattering(mesh, NormalVelocity({"core": 1.0}), walls, symmetry="xyz").solve(1.2)
    powers = radiation.Radiation(sweep._fields, np.array([1.2]))
    assert powers.power == pytest.approx(powers._complex.real, rel=1e-2)


BOX = shapes.box(200)
SIDES = BOX.with_regions(
    {"back": BOX.normals[:, 1] < -0.9, "spot": (BOX.normals[:, 0] > 0.9) & (BOX.centroids[:, 2] > 0)}
)


@pytest.mark.parametrize(
    ("source", "ground", "expected"),
    [
        (NormalVelocity({"back": -1.0}), None, (0, -1, 0)),
        (Drive({"spot": 1j}, "displacement"), None, (1, 0, 0)),
        (Drive({"back": 1.0}, along=(0, 4, 3)), None, (0, -0.8, -0.6)),
        (Drive({"back": 1.0}, along=(0, 4, 3)), -1.0, (0, -1, 0)),
        (NormalVelocity({"back": 1.0}), Ground(-1.0, "soft"), (0, -np.cos(np.pi / 18), np.sin(np.pi / 18))),
        (NormalVelocity(lambda x, n: -2 * n[:, 0]), None, (-1, 0, 0)),
        (NormalVelocity(1.0), None, UP),
    ],
)
def test_the_axis_follows_the_drive(source, ground, expected):
    assert Scattering(SIDES, source, "hard", ground=ground).solve(0.5, 1e-2).axis == pytest.approx(expected)


def test_what_needs_a_vibration_is_refused_for_a_wave(piston):
    sweep = Scattering(BOX, PlaneWave(UP), "hard").solve(0.5, 1e-2)
    for call in (sweep.sound_power, sweep.polars, lambda: sweep.filtered(2.0), lambda: sweep.hrtf((0, 0, 3))):
        with pytest.raises(ps.InputError, match="vibrat"):
            call()
    for arguments, cause in [
        ({"axis": (0, 0, -1)}, "ground"),
        ({"up": UP}, "another"),
        ({"step": 7}, "divide"),
    ]:
        with pytest.raises(ps.InputError, match=cause):
            piston.polars(20, **arguments)


@pytest.mark.slow
def test_at_a_sharp_pole_the_impedance_is_the_integral_of_the_surface_pressure(root):
    stored = Sweep.load(root / "tests/data/version-1/resonator.h5")
    sweep = Scattering(stored.mesh, NormalVelocity(1.0), "hard").sweep(stored.wavenumbers)
    pole, mesh = sweep.resonances()[0].wavenumber, stored.mesh
    grid = pole.real + pole.imag * np.linspace(-2, 2, 9)
    mean = sweep.surface_pressure(grid)[:, mesh.triangles].mean(axis=2) @ mesh.areas / mesh.areas.sum()
    assert sweep.radiation_impedance(grid) == pytest.approx(mean / RHO_C, rel=0.02)
