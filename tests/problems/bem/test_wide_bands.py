"""Bands from 0 Hz to many wavelengths, on meshes of a few elements a wavelength, and through resonances."""

import numpy as np
import pytest
from support.dense import errors_against_dense_rows
from support.meshes import bottle

import paramsolve as ps
from paramsolve.problems.bem import (
    Impedance,
    Mesh,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
    SweepConvergenceError,
    shapes,
)
from paramsolve.problems.mesh._nested import Nested

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

BALL, WAVE = shapes.sphere(500), PlaneWave((0, 0, 1))


@pytest.mark.parametrize(
    ("boundary", "static"),
    [("soft", 2 / 3), ("hard", 1), (Impedance(2), 1), (Impedance(lambda f: 2 - 300j / f), 1)],
    ids=["soft", "hard", "resistive", "stiff"],
)
def test_a_band_from_0_hz(boundary, static):
    """At 0 Hz a soft ball is a charged conductor, and the others leave a uniform pressure alone."""
    problem = Scattering(BALL, WAVE, boundary)
    sweep = problem.sweep(frequencies=(0, 100))
    assert sweep.total_field((0, 0, 3), frequencies=0) == pytest.approx(static, abs=3e-3)
    for k in (1e-3, 0.1, 1.0):
        assert sweep.backscatter(k) == pytest.approx(problem.solve(k).backscatter(), rel=1e-3, abs=1e-8)


@pytest.mark.parametrize(
    "impedance", [lambda f: -1j * f / 100, lambda f: 1 / (3 + 10j / f)], ids=["mass", "beside-a-resistance"]
)
def test_an_admittance_with_a_pole_at_0_hz(impedance):
    problem, grid = Scattering(shapes.box(200), WAVE, Impedance(impedance)), [1, 2, 5, 10, 30, 100]
    operator = problem.assemble(frequencies=(1, 200), tol=1e-5)
    singles = [problem.solve(frequency=f, operator=operator).backscatter()[0] for f in grid]
    sweep = problem.sweep(frequencies=(1, 200), tol=1e-3)
    assert sweep.backscatter(frequencies=grid) == pytest.approx(singles, rel=5e-3)
    with pytest.raises(ps.InputError, match="starts above 0"):
        problem.sweep(frequencies=(0, 200))


def test_a_pulsating_ball_from_0_hz():
    sweep, k = Scattering(BALL, NormalVelocity(1.0), "hard").sweep((0, 2)), np.array([0, 1e-4, 0.1, 2])
    exact = -1j * k * 343 * 1.204 * np.exp(-1j * k) / (1 - 1j * k)
    assert sweep.far_field((0, 0, 1), k)[:, 0] == pytest.approx(exact, rel=0.03, abs=1e-6)


@pytest.mark.parametrize("boundary", ["soft", "hard"])
@pytest.mark.parametrize("tol", [1e-3, 1e-5])
@pytest.mark.slow
def test_products_at_two_elements_a_wavelength(boundary, tol):
    mesh = shapes.torus(700)
    band = 2 / mesh.mean_edge, 3.1 / mesh.mean_edge
    problem = Scattering(mesh, PlaneWave((1, 0, 1)), boundary)
    product, residual, _ = errors_against_dense_rows(problem, band, tol, 16)
    assert product <= tol and residual <= 2 * tol
    assert problem.assemble(band, tol).tensor.dtype == np.float32


def test_a_tiny_source_on_a_graded_mesh_keeps_its_field():
    """Its column of the operator is far smaller than the others in each row that it reaches."""
    nested = Nested.first(BALL)
    for _ in range(9):
        mesh = nested.mesh
        near = np.linalg.norm(mesh.centroids - BALL.centroids[0], axis=1) < 2 * np.sqrt(mesh.areas)
        nested = nested.cut(mesh.areas * np.where(near, 0.6, 2), np.inf)
    problem = Scattering(
        nested.mesh.with_regions({"ear": [np.argmin(nested.mesh.areas)]}),
        NormalVelocity({"ear": 1.0}),
        "hard",
    )
    found, expected = (
        problem.sweep((1, 9), tol).far_field(BALL.vertices[::5], np.linspace(1, 9, 9)) for tol in (1e-3, 1e-5)
    )
    assert (np.linalg.norm(found - expected, axis=1) <= 5e-3 * np.linalg.norm(expected, axis=1)).all()


@pytest.mark.slow
def test_a_sharp_resonance_needs_no_second_build():
    problem, reports = Scattering(bottle(700), NormalVelocity(1.0), "hard"), []
    sweep = problem.sweep(frequencies=(5, 150), tol=1e-5, progress=reports.append)
    starts = [(report.stage, report.label) for report in reports if report.fraction == 0 == report.solves]
    assert [stage for stage, _ in starts].count("build") == 1
    assert len(starts) > len(set(starts)), "no piece had to go on in double precision"
    tight = problem.assemble(frequencies=(5, 150), tol=1e-8)
    for resonance in sweep.resonances():
        single = problem.solve(frequency=resonance.frequency, tol=1e-8, operator=tight, throw=False)
        assert sweep.far_field(np.eye(3), frequencies=resonance.frequency) == pytest.approx(
            single.far_field(np.eye(3)), rel=1e-5 * (10 + 3 * resonance.quality_factor)
        )


@pytest.mark.slow
def test_without_room_for_double_precision_a_sweep_says_so_and_keeps_what_it_has(monkeypatch):
    monkeypatch.setattr("paramsolve.problems.bem._sweeping.plan.Planner.fits_smooth", lambda *_: False)
    problem = Scattering(bottle(700), NormalVelocity(1.0), "hard")
    with pytest.raises(
        SweepConvergenceError, match="To go on in double precision, allow more memory"
    ) as miss:
        problem.sweep(frequencies=(5, 150), tol=1e-5)
    exact = problem.solve(frequency=150).far_field(np.eye(3))
    assert miss.value.sweep.far_field(np.eye(3), frequencies=150) == pytest.approx(exact, rel=1e-2)


def test_a_jump_in_an_impedance_is_located_in_hertz():
    problem = Scattering(BALL, WAVE, Impedance(lambda hertz: 2 + (hertz > 100)))
    with pytest.raises(ps.ApproximationError, match=r"not smooth near .*\((99\.9|100\.0)\d* Hz\)"):
        problem.sweep(frequencies=(50, 160))


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
@pytest.mark.slow
def test_fields_at_many_frequencies_are_those_at_each(tol):
    """Many are interpolated from a few, and one is integrated."""
    mesh = BALL.with_regions({"cap": BALL.centroids[:, 2] > 0.5}).transformed(shift=(4, 0, 0))
    sources = [WAVE, PointSource((4, 0, 2)), NormalVelocity({"cap": 0.003})]
    sweep = Scattering(mesh, sources, {"cap": Impedance(lambda f: 2 - 90j / f)}).sweep((0.1, 6), tol)
    grid = np.linspace(0.1, 6, 300)
    points = mesh.center + BALL.vertices[:200] * np.geomspace(1.02, 30, 200)[:, None]
    for field in (sweep.far_field, sweep.scattered_field):
        many = field(points, grid)
        for k in (0, 31, 170, 299):
            one = field(points, grid[k])[0]
            assert (np.linalg.norm(many[k] - one, axis=0) <= tol * np.linalg.norm(one, axis=0)).all()


@pytest.mark.slow
def test_bodies_that_are_80_wavelengths_apart():
    """So far apart, each ball scatters as if alone, but for 1%."""
    ball, grid = shapes.sphere(700), np.linspace(3.6, 4.05, 19)
    pair = Mesh.combine([ball, ball.transformed(shift=(0, 0, 121))])
    problem = Scattering(pair, PlaneWave((1, 0, 0)), "hard")
    sweep = problem.sweep((3.6, 4.05), 1e-4)
    assert grid[-1] * pair.diameter > 495
    alone = Scattering(ball, PlaneWave((1, 0, 0)), "hard").sweep((3.6, 4.05), 1e-4)
    direction = np.array([-0.8, 0, 0.6])
    expected = alone.far_field(direction, grid)[:, 0] * (1 + np.exp(-1j * grid * 121 * 0.6))
    assert abs(sweep.far_field(direction, grid)[:, 0] - expected).max() <= 0.01 * abs(expected).max()
    with pytest.raises(ps.InputError, match="over the limit of 500"):
        problem.sweep((3.6, 4.1))
