"""Rooms, penetrable bodies, soft regions, sheets and loss, against series and limits."""

import numpy as np
import pytest
from scipy.special import eval_legendre, spherical_jn
from support import series
from support.meshes import disc
from support.settings import (
    AIR,
    ball,
    directions,
    finned,
    fluid,
    gap,
    heard,
    part,
    problem,
    sheet,
)

import paramsolve as ps
from paramsolve.problems.bem import (
    Fluid,
    Impedance,
    Mesh,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
    shapes,
)

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

UP, UNITS = PlaneWave((0, 0, 1)), directions(20, False)


BALL = ball(10)


def in_a_ball(k, beta, source, points):
    """The pressure in the unit ball with this admittance, of a point source on the z axis."""
    n, r = np.arange(30), np.linalg.norm(points, axis=1, keepdims=True)
    wall = [f(n, k, True) - 1j * beta * f(n, k) for f in (series.hankel, spherical_jn)]
    terms = -1j * k * (2 * n + 1) * spherical_jn(n, k * source) * spherical_jn(n, k * r) * wall[0] / wall[1]
    apart = np.linalg.norm(points - [0, 0, source], axis=1)
    return (np.exp(1j * k * apart) / apart + (terms * eval_legendre(n, points[:, 2:] / r)).sum(axis=1)) / (
        4 * np.pi
    )


@pytest.mark.parametrize(("boundary", "beta"), [(Impedance(3 + 2j), 1 / (3 + 2j)), ("soft", 1e12)])
def test_a_lined_ball_inside(boundary, beta):
    sweep = Scattering(BALL, PointSource((0, 0, 0.4)), boundary, interior=True, symmetry="xy").sweep(
        (0.5, 4), 1e-4
    )
    for k in (0.5, 2.1, 4):
        assert gap(sweep.total_field(0.7 * UNITS, k)[0], in_a_ball(k, beta, 0.4, 0.7 * UNITS)) <= 0.01
    assert bool(sweep.result.singularities) == (boundary == "soft")
    with pytest.raises(ps.InputError, match="no far field"):
        sweep.backscatter(1.0)


def test_a_wall_pumps_a_sealed_room_with_an_obstacle_as_a_spring():
    """Far below the first resonance, a loose tolerance must not lose the small stiffness of the air."""
    room, k = (
        Mesh.combine({"walls": shapes.box(400), "pillar": shapes.box(48).transformed(0.5)}, solid=False),
        0.02,
    )
    sweep = Scattering(room, NormalVelocity({"walls": 1.0}), "hard", interior=True).solve(k, 1e-3)
    pressure = sweep.total_field([[0.4, 0.3, 0], [0, 0, 0], [1, 0, 0]])[0]
    assert pressure[0] == pytest.approx(1j * np.prod(AIR) * 6 / (k * (1 - 0.5**3)), rel=1e-3)
    assert np.isnan(pressure[1:]).all()


@pytest.mark.slow
def test_a_rigid_box_has_its_series_and_its_first_30_poles():
    size, source, point = np.array([1, 0.83, 0.67]), np.array([0.41, 0.36, 0.3]), np.array([-0.2, 0.1, -0.15])
    sweep = Scattering(shapes.box(2000, size), PointSource(source), "hard", interior=True).sweep(
        (1, 12.2), 1e-4
    )
    exact = np.sort(np.linalg.norm(np.indices((6, 6, 6)).reshape(3, -1).T * np.pi / size, axis=1))[1:31]
    assert [pole.wavenumber.real for pole in sweep.resonances()][:30] == pytest.approx(exact, rel=1e-3)
    assert [point.mu for point in sweep.result.singularities][:30] == pytest.approx(exact, rel=1e-3)
    assert (
        all(pole.quality_factor == np.inf for pole in sweep.resonances())
        and "singular" in sweep.result.message
    )
    # Modes across y and z, each with its Green's function along x.
    orders, (here, there) = np.indices((40, 40)).reshape(2, -1).T, (point + size / 2, source + size / 2)
    across = orders * np.pi / size[1:]
    shapes_ = ((1 + (orders > 0)) / size[1:] * np.cos(across * here[1:]) * np.cos(across * there[1:])).prod(
        axis=1
    )
    for k in (1.0, 4.25, 7.15, 9.0):
        rate = np.sqrt(np.vecdot(across, across) - k**2 + 0j)
        along = (
            np.cosh(rate * here[0]) * np.cosh(rate * (size[0] - there[0])) / (rate * np.sinh(rate * size[0]))
        )
        assert sweep.total_field(point, k)[0, 0] == pytest.approx(shapes_ @ along, rel=0.02)


def test_loss_gives_a_room_its_quality_factor():
    room = Scattering(
        shapes.box(500, (1, 0.6, 0.5)), PointSource((0.4, 0, 0)), "hard", interior=True, loss=0.01
    )
    sweep = room.sweep((2.5, 3.5), 1e-4)
    (pole,) = sweep.resonances()
    assert pole.wavenumber == pytest.approx(np.pi / (1 + 0.01j), rel=5e-4) and not sweep.result.singularities


@pytest.mark.parametrize(
    ("layers", "core", "band"),
    [
        ([(1, 1 / 1.002, 1.002)], None, (0.1, 3.3)),
        ([(1, 0.23, 830)], None, (1.9, 3.3)),
        ([(1, 1.3 + 0.13j, 2)], None, (1, 2)),
        ([(1, 0.94, 1.04), (0.5, 4.3, 1.2e-3)], None, (0.1, 0.6)),
        ([(1, 0.998, 1.002), (0.9, 0.996, 1.004)], None, (1, 2)),
        ([(1, 1.2, 0.8)], (0.6, "soft"), (1, 2)),
        ([(1, 1.2, 0.8)], (0.6, "hard"), (1, 2)),
    ],
)
def test_concentric_fluids(layers, core, band):
    """The first two bands hold the interior resonances of the outer medium, at 2.08 and pi."""
    given = [
        (radius, fluid(ratio.real, density, ratio.imag / ratio.real)) for radius, ratio, density in layers
    ]
    given = dict(enumerate(given + [core] * bool(core)))
    mesh = Mesh.combine({str(k): BALL.transformed(radius) for k, (radius, _) in given.items()})
    boundary = {str(k): condition for k, (_, condition) in given.items()}
    sweep = Scattering(mesh, UP, boundary, symmetry="xy").sweep(band, 1e-4)
    for k in np.clip([band[0], 2.0816, np.pi], *band):
        assert gap(sweep.far_field(UNITS, k)[0], series.layered(k, UNITS[:, 2], layers, core)) <= 4e-3
    assert all(pole.quality_factor < 20 for pole in sweep.resonances())


def test_the_pressure_inside_a_fluid_is_continuous_with_that_outside():
    sweep = problem("fish").sweep((1, 1.5), 1e-4)
    centers = sweep.mesh.centroids[::16]
    inner, outer = (sweep.total_field(centers * scale, 1.2) for scale in (0.999, 1.001))
    assert (
        gap(inner, outer) <= 0.03
        and gap(outer, sweep.surface_pressure(1.2)[:, sweep.mesh.triangles[::16]].mean(axis=2)) <= 0.03
    )


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_a_bubble_rings_at_minnaerts_frequency(tol):
    radius, gas, water = 1e-3, Fluid(345, 1.24), {"sound_speed": 1477.3, "density": 1026.8}
    minnaert = gas.sound_speed * np.sqrt(3 * gas.density / water["density"]) / (2 * np.pi * radius)
    bubble = Scattering(BALL.transformed(radius), UP, gas, symmetry="xy", **water)
    (pole,) = bubble.sweep(frequencies=(1000, 9000), tol=tol).resonances()
    assert pole.frequency == pytest.approx(minnaert, rel=1e-3)
    assert pole.quality_factor == pytest.approx(
        water["sound_speed"] / (2 * np.pi * minnaert * radius), rel=0.03
    )


@pytest.mark.parametrize("boundary", ["soft", "hard"])
def test_a_lossy_medium(boundary):
    moved, k = shapes.sphere(2500).transformed(shift=(3, 0, 1)), 3.1 * (1 + 0.1j)
    sweep = Scattering(moved, UP, boundary, loss=0.1).sweep((1, 4), 1e-4)
    exact = series.layered(k, UNITS[:, 2], [], (1, boundary))
    assert gap(sweep.far_field(UNITS, k.real)[0], exact * np.exp(1j * k * (1 - UNITS @ [3, 0, 1]))) <= 0.01
    assert sweep.target_strength(k.real, directions=UNITS)[0] == pytest.approx(
        20 * np.log10(abs(exact)), abs=0.2
    )


def test_a_soft_body_beside_a_hard_one_is_as_by_the_other_equations():
    mesh = Mesh.combine(
        {"soft": shapes.sphere(500), "hard": shapes.sphere(500).transformed(shift=(2.5, 0, 0))}
    )
    found, nearly = (
        Scattering(mesh, UP, {"soft": wall}).solve(np.pi, 1e-4) for wall in ("soft", Impedance(1e-3))
    )
    assert gap(heard(found), heard(nearly)) <= 5e-3
    assert not found.soft and not found.surface_pressure()[0, mesh.triangles[mesh.regions["soft"]]].any()


def test_a_duct_with_a_soft_end_has_the_modes_of_an_open_pipe():
    duct = shapes.box(600, (1, 0.2, 0.2))
    duct = duct.with_regions({"open": duct.centroids[:, 0] > 0.499, "piston": duct.centroids[:, 0] < -0.499})
    sweep = Scattering(duct, NormalVelocity({"piston": 1.0}), {"open": "soft"}, interior=True).sweep(
        (0, 5), 1e-4
    )
    assert [pole.wavenumber.real for pole in sweep.resonances()] == pytest.approx(
        [np.pi / 2, 1.5 * np.pi], rel=1e-3
    )
    assert sweep.total_field([0, 0, 0], 3.0)[0] == pytest.approx(
        -1j * np.prod(AIR) * np.sin(1.5) / np.cos(3), rel=5e-3
    )


def test_a_disc_has_rayleighs_limit_and_then_scatters_as_a_thin_solid():
    tilted, k = PlaneWave((1, 0, 2)), 0.03
    sweep = Scattering(sheet(14, graded=True), [UP, tilted], "hard", sheets=True).sweep((0, 5), 1e-4)
    assert abs(sweep.backscatter(k)[0]) == pytest.approx(
        2 * k**2 / (3 * np.pi) * np.array([1, 0.8]), rel=5e-3
    )
    thin, solid = (
        Scattering(mesh, tilted, "hard", sheets=True).solve(5.0, 1e-4) for mesh in (sheet(14), disc(14, 1e-3))
    )
    assert gap(heard(thin), heard(solid)) <= 0.015 and gap(heard(thin), heard(sweep, 5.0)[..., 1]) <= 0.03
    # At low frequency the jump is 4 / pi times the slope of the incident wave, times sqrt(1 - r^2).
    assert abs(sweep.density(k)[0, 0, 0]) == pytest.approx(4 * k / np.pi, rel=5e-3)
    assert np.isnan(sweep.surface_pressure(k)).all()


def test_a_wave_along_a_sheet_is_not_scattered():
    sweep = Scattering(sheet(4), [UP, PlaneWave((1, 0, 0))], "hard", sheets=True).sweep((1, 2), 1e-3)
    assert sweep.converged and abs(sweep.backscatter(1.5)[0, 0]) > 0.1 and not heard(sweep, 1.5)[..., 1].any()


def test_a_fin_on_a_vibrating_ball_is_a_thin_solid_one():
    def sweep(mesh):
        cap = mesh.with_regions({"cap": (mesh.centroids[:, 2] > 0.01) & (mesh.centroids[:, 0] > 0)})
        return Scattering(cap, [NormalVelocity({"cap": 1e-2}), UP], {"cap": Impedance(2)}, sheets=True).solve(
            2.0, 1e-4
        )

    assert gap(heard(sweep(finned(6))), heard(sweep(finned(6, 1e-3)))) <= 5e-3


def test_three_sheets_at_one_edge_and_a_baffle_in_a_room_let_nothing_through():
    """Across each, the pressure has no slope."""
    half = part(sheet(8), sheet(8).centroids[:, 1] > 0)
    star = Mesh.combine([sheet(8), Mesh(half.vertices[:, [0, 2, 1]], half.triangles, solid=False)])
    box, wall = (
        shapes.box(1200, (2, 2, 2)),
        part(shapes.box(1200, (2, 2, 2)), shapes.box(1200, (2, 2, 2)).centroids[:, 2] == 1),
    )
    room = Mesh.combine([box, part(wall, wall.centroids[:, 0] < 0.2).transformed(shift=(0, 0, -1))])
    for mesh, interior in [(star, False), (room, True)]:
        sweep = Scattering(mesh, PointSource((0.5, 0.5, 0.6)), "hard", sheets=True, interior=interior).solve(
            1.2, 1e-4
        )
        points = np.array([-0.31, -0.42, 0]) + np.outer([-0.08, -0.04, 0.04, 0.08], [0, 0, 1])
        total, incident = sweep.total_field(points)[0], sweep.incident_field(points)[0]
        assert abs(np.diff(total)[[0, 2]]).max() <= 0.2 * abs(total[2] - total[1])
        assert abs(total[2] - total[1]) >= 3 * abs(incident[2] - incident[1])
