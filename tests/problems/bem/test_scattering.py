"""Laws and invariances on bodies with no exact solution."""

import numpy as np
import pytest
from support.dense import errors_against_dense_rows
from support.meshes import bottle, graded, plate, potato, scanned

import paramsolve as ps
from paramsolve.backends.hierarchical import _cost
from paramsolve.problems.bem import (
    AcousticsWarning,
    Impedance,
    Mesh,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
    shapes,
)
from paramsolve.testing import check_backend

BAND, GRID = (1.0, 3.0), [1.0, 1.77, 3.0]
A, B = np.array([0.6, 0, 0.8]), np.array([-0.36, 0.8, 0.48])
soft_and_hard = pytest.mark.parametrize("boundary", ["soft", "hard"])


def close(found, expected, tol):
    return abs(found - expected).max() <= tol * abs(expected).max()


@pytest.fixture(scope="module")
def body():
    mesh = potato(980)
    return mesh.with_regions(
        {
            "cap": mesh.centroids[:, 2] > 0.3,
            "nose": (mesh.centroids[:, 0] > 0.6) & (mesh.centroids[:, 2] < 0.3),
        }
    )


@pytest.mark.parametrize(
    "boundary", ["soft", "hard", {"cap": Impedance(0.7j)}], ids=["soft", "hard", "reactive cap"]
)
def test_reciprocity_and_the_optical_theorem(body, boundary):
    sweep = Scattering(
        body, [PlaneWave(A), PlaneWave(-B), PointSource(2 * B), PointSource(1.3 * A)], boundary
    ).sweep(BAND)
    f, near = sweep.far_field([B, -A, A], GRID), sweep.scattered_field([1.3 * A, 2 * B], GRID)
    tol = 1e-3 if isinstance(boundary, str) else 1e-2
    assert close(f[:, 0, 0], f[:, 1, 1], tol)
    assert close(near[:, 0, 2], near[:, 1, 3], tol)
    assert close(near[:, 1, 0], 4 * np.pi * f[:, 1, 2], tol)
    assert sweep.cross_section(GRID)[:, 0] == pytest.approx(4 * np.pi * f[:, 2, 0].imag / GRID, rel=tol)


def test_an_absorbing_surface_takes_energy(body):
    sweep = Scattering(body, PlaneWave(A), Impedance(1.0)).sweep(BAND)
    assert (sweep.cross_section(GRID) < 0.7 * 4 * np.pi * sweep.far_field(A, GRID)[:, 0].imag / GRID).all()


def test_a_piston_radiates_as_reciprocity_says(body):
    """A velocity's far field is -i omega rho / (4 pi) times its integral against a wave's pressure."""
    sweep = Scattering(
        body, [NormalVelocity({"nose": 0.5j}), PlaneWave(-A)], {"cap": Impedance(2 - 1j)}
    ).sweep(BAND)
    nose = body.regions["nose"]
    force = sweep.surface_pressure(GRID)[:, body.triangles[nose], 1].mean(axis=2) @ body.areas[nose]
    assert close(
        sweep.far_field(A, GRID)[:, 0, 0],
        -1j * np.array(GRID) * 343 * 1.204 * 0.5j * force / (4 * np.pi),
        3e-3,
    )


@soft_and_hard
def test_place_and_unit_change_neither_answer_nor_cost(body, boundary):
    shift = 1000 * body.diameter * B
    here = Scattering(body, [PlaneWave(A), PointSource(2 * A)], boundary).sweep(BAND)
    moved = Scattering(
        body.transformed(shift=shift), [PlaneWave(A), PointSource(2 * A + shift)], boundary
    ).sweep(BAND)
    large = Scattering(body.transformed(1000), [PlaneWave(A), PointSource(2000 * A, 1000)], boundary).sweep(
        np.divide(BAND, 1000)
    )
    f, phase = here.far_field(B, GRID), np.exp(1j * np.multiply.outer(GRID, [[(A - B) @ shift, -B @ shift]]))
    assert close(moved.far_field(B, GRID), f * phase, 2e-5)
    assert close(large.far_field(B, np.divide(GRID, 1000)), 1000 * f, 2e-5)
    for other in (moved, large):
        assert abs(other.solves - here.solves) <= 2
        assert other.statistics.tensor_bytes == pytest.approx(here.statistics.tensor_bytes, rel=0.05)


@soft_and_hard
@pytest.mark.parametrize(
    "mesh", [shapes.hull(2400), plate(900, 0.02), graded(2400)], ids=["aspect 7", "thin plate", "graded"]
)
@pytest.mark.slow
def test_awkward_bodies_meet_tol(mesh, boundary):
    product, residual, sweep = errors_against_dense_rows(
        Scattering(mesh, PlaneWave(A), boundary), (2 / mesh.diameter, 7 / mesh.diameter), 1e-5, 16
    )
    assert product <= 1e-5
    assert residual <= 2e-5
    assert not any("integrals" in text for text in sweep.warnings)


@soft_and_hard
@pytest.mark.parametrize("make", [scanned, lambda count: plate(count, 0.004)], ids=["scanned", "thin"])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The mesh has slivers")
def test_skeletons_meet_tol_on_irregular_meshes(make, boundary, monkeypatch):
    monkeypatch.setattr(_cost, "_ALLOWANCES", (np.inf,))
    mesh = make(4000)
    problem, band = Scattering(mesh, PlaneWave(A), boundary), (6 / mesh.diameter, 12 / mesh.diameter)
    product, residual, _ = errors_against_dense_rows(problem, band, 1e-5, 64)
    assert product <= 1e-5 and residual <= 2e-5


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_a_few_large_triangles_leave_the_tensor_in_single_precision():
    mesh = graded(700, 12)
    band = (
        np.array([3.0, 3.3])
        / np.linalg.norm(mesh.vertices[mesh.triangles] - mesh.centroids[:, None], axis=2).max()
    )
    problem = Scattering(mesh, PlaneWave(A))
    assert problem.assemble(tuple(band)).tensor.dtype == np.float32
    assert errors_against_dense_rows(problem, tuple(band), 1e-5, 32)[0] <= 1e-5


def test_two_far_bodies_scatter_as_their_sum():
    one, shift = shapes.sphere(320), np.array([30.0, 0, 0])
    pair = Mesh.combine({"left": one, "right": one.transformed(shift=shift)})
    alone = [
        Scattering(one, PlaneWave((0, 0, 1)), boundary).solve(0.5).backscatter(0.5)
        for boundary in ("hard", Impedance(1.0))
    ]
    both = Scattering(pair, PlaneWave((0, 0, 1)), {"right": Impedance(1.0)}).solve(0.5)
    assert both.backscatter(0.5) == pytest.approx(sum(alone), rel=0.02)


@pytest.mark.slow
def test_a_wide_band_is_split_and_comes_back_whole():
    problem = Scattering(shapes.hull(1500), PlaneWave(A), "hard")
    sweep = problem.sweep((0.01 / 7, 24 / 7))
    assert len(sweep.model.pieces) == 3
    grid = np.geomspace(*sweep.wavenumbers, 90)
    f = sweep.far_field(B, grid)
    assert sweep.residual(grid).max() <= 1e-5
    for k in (0, 60, 89):
        assert close(f[k], sweep.far_field(B, grid[k])[0], 1e-5)
        assert close(f[k], problem.solve(grid[k]).far_field(B, grid[k])[0], 2e-3)


def test_the_other_convention_conjugates_inputs_and_outputs(body):
    sweeps = [
        Scattering(
            body,
            [PlaneWave(A, value), NormalVelocity({"nose": value / 400})],
            {"cap": Impedance(value)},
            convention=name,
        ).sweep(frequencies=(60, 120))
        for name, value in [("-iwt", 1 + 2j), ("+iwt", 1 - 2j)]
    ]
    minus, plus = (sweep.total_field([2 * B, 3 * A], frequencies=[70, 110]) for sweep in sweeps)
    assert plus == pytest.approx(minus.conj())
    assert sweeps[1].far_field_model(B)(1.5) == pytest.approx(sweeps[1].far_field(B, 1.5)[0], rel=1e-6)


def test_the_total_field_vanishes_near_a_soft_surface_and_is_flagged_inside(body):
    sweep = Scattering(body, PlaneWave(A)).solve(1.5)
    assert abs(sweep.total_field((body.centroids + 1e-6 * body.normals)[::40], 1.5)).max() < 0.02
    with pytest.warns(AcousticsWarning, match="2 of the 3 points are inside"):
        values = sweep.scattered_field([[0, 0, 0], body.vertices[5], [0, 0, 2]], 1.5)[0]
    assert np.isnan(values).tolist() == [True, True, False]


def test_a_cavity_resonates_where_its_response_peaks():
    with pytest.warns(AcousticsWarning, match="shifts sharp resonances"):
        sweep = Scattering(bottle(), PlaneWave((0, 0, -1)), "hard").sweep(frequencies=(10, 40))
    (resonance,) = sweep.resonances()
    grid = np.union1d(np.linspace(10, 40, 301), resonance.frequency + np.linspace(-0.3, 0.3, 601))
    power = abs(sweep.total_field([0, 0, -0.2], frequencies=grid)[:, 0]) ** 2
    assert resonance.frequency == pytest.approx(grid[np.argmax(power)], rel=1e-3)
    assert resonance.quality_factor == pytest.approx(
        resonance.frequency / np.ptp(grid[power > power.max() / 2]), rel=0.05
    )


@pytest.mark.parametrize(
    "boundary", ["soft", {"cap": Impedance(lambda f: 1 + 90j / f)}], ids=["soft", "impedance"]
)
def test_the_family_is_a_back_end_like_any_other(body, boundary):
    problem = Scattering(body, PlaneWave(A), boundary)
    family = problem.family(problem.assemble(BAND))
    check_backend(family, BAND, accuracy=3e-6)
    for options in ({"method": "right"}, {"extraction": "gmres"}):
        model = ps.solve(family, BAND, 1e-4, **options).model
        assert np.linalg.norm(family.apply(2.2, model(2.2)) - family.rhs(2.2)) <= 1e-4 * np.linalg.norm(
            family.rhs(2.2)
        )


@pytest.mark.slow
def test_outputs_are_differentiable_in_the_wavenumber_and_the_source_weights(body):
    jax = pytest.importorskip("jax")
    from paramsolve.backends.jax import to_jax

    sweep = Scattering(
        body.transformed(shift=(5, 0, 0)), [PlaneWave(A), NormalVelocity({"cap": 0.003})], "hard"
    ).sweep(BAND)
    for model, direct in [
        (sweep.far_field_model(B), sweep.far_field),
        (sweep.scattered_field_model(B), sweep.scattered_field),
    ]:
        y_of, weights = to_jax(model), np.array([0.5, -2.0])
        by_k, by_weights = jax.grad(lambda k, w, y_of=y_of: (y_of(k) @ w)[0].real, (0, 1))(2.0, weights)
        values = direct(B, [2 - 1e-4, 2, 2 + 1e-4])[:, 0].real
        assert by_k == pytest.approx((values[2] - values[0]) @ weights / 2e-4, rel=1e-4)
        assert np.asarray(by_weights) == pytest.approx(values[1], rel=1e-6)
