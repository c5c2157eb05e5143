"""Many sources through a few basis sources, against dense solves for each source."""

import numpy as np
import pytest
from scipy.special import jv
from support import series
from support.dense import dense_rows

from paramsolve.problems.bem import (
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
    Sweep,
    SweepConvergenceError,
    shapes,
)
from paramsolve.problems.bem._results import fields
from paramsolve.problems.bem._sweeping.sources import SourceBasis

# Far from the origin, and not symmetric about its center.
MESH, BAND, TOL = shapes.hull(500).transformed(shift=(3.0, -2.0, 1.0)), (0.4, 0.9), 1e-4
GRID = np.array([0.4, 0.613, 0.871])


def ring(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def rank(mesh, wavenumber, tol):
    """The circular harmonics that a ring of plane waves has on a body, by Jacobi and Anger's series."""
    radius = np.linalg.norm((mesh.vertices - mesh.center)[:, :2], axis=1).max()
    return 2 * int((abs(jv(np.arange(1, 99), wavenumber * radius)) > tol).sum()) + 1


def dense_residuals(problem, sweep, operator, wavenumbers):
    formulation, sources = operator._surface, problem.family(operator)._excitation
    loads = formulation.loads(wavenumbers * formulation.unit.length, sources, 1e-10, None)
    matrices = dense_rows(formulation, np.arange(formulation.size), wavenumbers, 1e-7)
    return np.linalg.norm(loads - matrices @ sweep.model(wavenumbers), axis=1) / np.linalg.norm(loads, axis=1)


@pytest.fixture(scope="module")
def azimuths():
    problem = Scattering(MESH, [PlaneWave(d, 1 + 0.5j * k) for k, d in enumerate(ring(200))])
    operator = problem.assemble(BAND, TOL / 10)
    return problem, operator, problem.sweep(BAND, TOL, operator=operator)


def test_the_solves_follow_the_rank_and_each_residual_is_true(azimuths):
    problem, operator, sweep = azimuths
    one = Scattering(MESH, PlaneWave((1, 0, 0))).sweep(BAND, TOL, operator=operator)
    direct = dense_residuals(problem, sweep, operator, GRID)
    assert sweep.converged and sweep.solves <= rank(MESH, BAND[1], TOL / 10) * one.solves
    assert direct.max() <= TOL and direct.max() <= 1.2 * sweep.result.residual <= 1.2 * TOL
    assert sweep.residual(GRID) == pytest.approx(direct, rel=0.15, abs=0.12 * TOL)
    assert np.linalg.norm(sweep.density(GRID)[..., 0] - one.density(GRID)) <= 10 * TOL * np.linalg.norm(
        one.density(GRID)
    )
    assert TOL / 30 <= sweep.model.error_estimate(GRID).max() <= 30 * TOL


def test_the_mesh_error_is_that_of_the_worst_direction(azimuths):
    _, operator, sweep = azimuths
    some = Scattering(MESH, [PlaneWave(d) for d in ring(8)]).sweep(BAND, TOL, operator=operator)
    # Eight directions are too few for basis sources. The worst of all may lie between two of them.
    assert len(some.model.blocks) == 8
    assert sweep.mesh_error(GRID) == pytest.approx(some.mesh_error(GRID), rel=0.25)


def test_all_outputs_agree_and_are_stored(azimuths, tmp_path, monkeypatch):
    sweep, back = azimuths[2], -ring(200)
    sweep.save(tmp_path / "sweep.h5")
    stored, many = Sweep.load(tmp_path / "sweep.h5"), np.linspace(*BAND, 40)
    full, size = sweep.far_field(back, many), abs(sweep.backscatter(many)).max(axis=0)
    assert np.array_equal(stored.far_field(back, many), full)
    assert np.array_equal(stored.residual(GRID), sweep.residual(GRID))
    assert abs(sweep.far_field_model(back[:2])(many) - full[:, :2]).max() <= TOL * size.max()
    # Without these costs, the directions of a far field go through a shortlist on any mesh.
    monkeypatch.setattr(fields, "_SAMPLING", 0)
    monkeypatch.setattr(fields, "_SEARCH", 1e-12)
    assert 0 < (abs(sweep.far_field(back, many) - full) / size).max() <= TOL
    assert (abs(sweep.backscatter(many[:2]) - np.einsum("kpp->kp", full[:2])) <= TOL * size).all()


def test_a_back_end_of_the_first_release_finds_a_patch_for_each_source(azimuths):
    model = azimuths[2].model
    assert [(piece, *patch.columns) for piece, patch in model.numbered_patches()] == [
        (0, j) for j in range(200)
    ]
    for mu, x in zip(GRID, model(GRID), strict=True):
        for patch in model.patches[::37]:
            (P,), (b,) = patch.matrices(patch.companion.weights(np.array([mu])))
            c, expected = np.linalg.lstsq(P, b)[0], x[:, patch.columns]
            assert np.linalg.norm(b - P @ c) <= TOL * patch.rhs_norms(np.array([mu]))
            assert np.linalg.norm(patch.basis.T @ c - expected) <= 30 * TOL * np.linalg.norm(expected)


@pytest.mark.slow
def test_sources_of_every_kind_give_what_each_gives_alone():
    near = MESH.vertices[0] + 0.05 * (MESH.vertices[0] - MESH.center)
    sources = [PlaneWave(d) for d in ring(60)] + [PointSource(MESH.center + 20 * d, 1e-6) for d in ring(60)]
    sources[5:5] = [NormalVelocity(1e-3), PointSource(near), PlaneWave((0, 0, 1), 1e9), sources[0]]
    problem = Scattering(MESH, sources, "hard", convention="+iwt")
    operator, points = problem.assemble((0.0, 0.5), TOL), MESH.center + np.array([[0, 0, 9.0], [11.0, 0, 0]])
    sweep, grid = problem.sweep((0.0, 0.5), TOL, operator=operator), [0.004, 0.3]
    # The plane waves and the far point sources have a ring of harmonics each, at most, and 4 sources are
    # extra.
    assert all(len(patch.parts) <= 2 * rank(MESH, 0.5, TOL * 1e-4) + 4 for patch in sweep.model.blocks)
    together, model = sweep.scattered_field(points, grid), sweep.scattered_field_model(points)(grid)
    for k in (0, 5, 6, 7, 8, 100):
        alone = Scattering(MESH, sources[k], "hard", convention="+iwt").sweep(
            (0.0, 0.5), TOL, operator=operator
        )
        expected = alone.scattered_field(points, grid)
        for found in (together, model):
            assert (
                abs(found[..., k] - expected) <= 30 * TOL * abs(expected).max(axis=1, keepdims=True)
            ).all()


def test_the_faint_field_of_a_small_rigid_body_stays_accurate():
    mesh, waves = shapes.sphere(320), [PlaneWave(d) for d in ring(80)]
    sweep = Scattering(mesh, waves, "hard").sweep((0, 1.5), 1e-2)
    expected = Scattering(mesh, waves[26], "hard").sweep((0, 1.5), 1e-5).backscatter([0.001, 0.05])
    assert len(sweep.model.blocks[0].parts) <= rank(mesh, 1.5, 1e-2 * 1e-4) + 2
    assert sweep.backscatter([0.001, 0.05])[:, 26] == pytest.approx(expected, rel=0.02)


def test_a_monostatic_map_of_a_sphere_against_the_series():
    sweep = Scattering(shapes.sphere(1280), [PlaneWave(d) for d in ring(3600)], "hard").sweep((1, 2), 1e-3)
    expected = series.far_field(1.5, np.array([-1.0]), 0.0)[0]
    one = Scattering(sweep.mesh, PlaneWave((1, 0, 0)), "hard").sweep((1, 2), 1e-3)
    assert sweep.solves <= rank(sweep.mesh, 2, 1e-4) * one.solves
    assert sweep.backscatter(1.5)[0] == pytest.approx(np.full(3600, expected), rel=0.02)


def test_basis_sources_go_on_if_their_residuals_add_up(azimuths, monkeypatch):
    problem, operator, _ = azimuths
    monkeypatch.setattr("paramsolve.problems.bem._budget.BASIS_SOURCES", 50)
    sweep = problem.sweep(BAND, TOL, operator=operator)
    assert sweep.converged and dense_residuals(problem, sweep, operator, GRID).max() <= TOL
    monkeypatch.setattr("paramsolve.problems.bem._sweeping.sweep._ATTEMPTS", 1)
    with pytest.raises(SweepConvergenceError, match="residual of a combined source"):
        problem.sweep(BAND, TOL, operator=operator)


def test_a_run_that_ends_early_says_so_and_resumes(azimuths, tmp_path):
    problem, operator, whole = azimuths
    with pytest.raises(SweepConvergenceError, match=r"Missed tol = 1\.0e-04") as missed:
        problem.sweep(BAND, TOL, operator=operator, checkpoint=tmp_path, max_iterations=2)
    partial = missed.value.sweep
    assert partial.residual(GRID) == pytest.approx(
        dense_residuals(problem, partial, operator, GRID), 0.2, TOL
    )
    resumed = problem.sweep(BAND, TOL, operator=operator, checkpoint=tmp_path)
    assert resumed.solves < whole.solves
    assert resumed.backscatter(GRID) == pytest.approx(whole.backscatter(GRID), rel=100 * TOL)


@pytest.mark.slow
def test_a_checkpoint_that_began_on_the_sources_themselves_goes_on_with_them(tmp_path, monkeypatch):
    """The first release wrote such checkpoints."""
    problem = Scattering(MESH, [PlaneWave(d) for d in ring(40)])
    with monkeypatch.context() as patched:
        patched.setattr(SourceBasis, "build", lambda *given: None)
        fresh = problem.sweep(BAND, TOL)
        assert not problem.sweep(BAND, TOL, checkpoint=tmp_path, max_iterations=2, throw=False).converged
    resumed = problem.sweep(BAND, TOL, checkpoint=tmp_path)
    assert problem.sweep(BAND, TOL).solves < fresh.solves
    assert resumed.solves < fresh.solves
    assert not any(tmp_path.rglob("*-????????-0*"))
    expected = fresh.backscatter(GRID)
    assert abs(resumed.backscatter(GRID) - expected).max() <= 3 * TOL * abs(expected).max()
