"""``accuracy``: each part of the band gets the mesh that it needs."""

import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator
from support.meshes import quartered

import paramsolve as ps
from paramsolve.problems.bem import (
    AcousticsWarning,
    Impedance,
    MemoryBudgetError,
    NormalVelocity,
    PlaneWave,
    Scattering,
    Sweep,
    shapes,
)
from paramsolve.problems.mesh._nested import Nested

# At the top of the band, the edges are longer than a wavelength.
BOX, BAND, ACCURACY = shapes.box(48), (0.0, 14.0), 0.03
BOX = BOX.with_regions({"lid": BOX.normals[:, 2] > 0.5, "side": BOX.normals[:, 0] > 0.5})
GRID, DIRECTIONS = np.linspace(0.5, 14, 10), np.random.default_rng(0).normal(size=(100, 3))


def problem(mesh=BOX):
    return Scattering(mesh, [PlaneWave((1, 2, 3)), NormalVelocity({"lid": 0.01})], {"side": Impedance(2)})


def gaps(found, expected):
    return np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, reports = tmp_path_factory.mktemp("work"), []
    sweep = problem().sweep(BAND, 1e-3, accuracy=ACCURACY, checkpoint=folder, progress=reports.append)
    return sweep, folder, reports


@pytest.mark.slow
def test_a_finer_mesh_confirms_the_accuracy(run):
    sweep = run[0]
    assert sweep.statistics.bands > 1 and not sweep.warnings
    assert sweep.mesh_error(GRID).max() <= ACCURACY
    for k in GRID[[0, 4, 9]]:
        finer = problem(quartered(sweep.mesh)).solve(k, 1e-3)
        assert gaps(sweep.far_field(DIRECTIONS, k), finer.far_field(DIRECTIONS)).max() <= ACCURACY


@pytest.mark.slow
def test_one_mesh_carries_all_stages_through_storage(run, tmp_path):
    run[0].save(tmp_path / "sweep.h5")
    sweep = Sweep.load(tmp_path / "sweep.h5")
    assert np.array_equal(sweep.mesh.vertices[: len(BOX.vertices)], BOX.vertices)
    assert sweep.mesh.areas[sweep.mesh.regions["lid"]].sum() == pytest.approx(BOX.areas.sum() / 6)
    assert np.array_equal(sweep.mesh_error(GRID), run[0].mesh_error(GRID))
    assert sweep.residual(GRID).max() <= 1e-3
    finest = problem(sweep.mesh).solve(GRID[1], 1e-3)
    assert gaps(sweep.surface_pressure(GRID[1]), finest.surface_pressure()).max() < 0.15


@pytest.mark.slow
def test_a_checkpoint_resumes_in_any_stage(run, tmp_path):
    sweep, folder, reports = run
    again = problem().sweep(BAND, 1e-3, accuracy=ACCURACY, checkpoint=folder, progress=pytest.fail)
    assert np.array_equal(again.far_field(DIRECTIONS, GRID), sweep.far_field(DIRECTIONS, GRID))

    last_build, seen = [report.label for report in reports if report.stage == "build"][-1], set()

    def interrupt(report):
        seen.add(report.label)
        if last_build in seen and report.label == reports[-1].label and report.solves > 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        problem().sweep(BAND, 1e-3, accuracy=ACCURACY, checkpoint=tmp_path, progress=interrupt)
    later = []
    resumed = problem().sweep(BAND, 1e-3, accuracy=ACCURACY, checkpoint=tmp_path, progress=later.append)
    assert {(report.stage, report.label) for report in later} == {("solve", reports[-1].label)}
    assert gaps(resumed.far_field(DIRECTIONS, GRID), sweep.far_field(DIRECTIONS, GRID)).max() < 5e-3


@pytest.mark.slow
def test_the_progress_of_the_whole_job_only_rises(run):
    overall, left = zip(*((report.overall, report.seconds_left) for report in run[2]), strict=True)
    assert overall[0] == 0 and overall[-1] == 1 and (np.diff(overall) >= 0).all()
    assert max(report.overall for report in run[2] if report.stage == "build") < 0.97
    assert left[0] is None and left[-1] == 0 and any(seconds for seconds in left)


def test_a_mesh_that_is_good_enough_is_left_alone():
    given = Scattering(shapes.sphere(300), PlaneWave((0, 0, 1)), "hard")
    sweep = given.sweep((1, 6), 1e-3, accuracy=0.05)
    assert np.array_equal(sweep.mesh.triangles, given.mesh.triangles)
    assert sweep.solves == given.sweep((1, 6), 1e-3).solves


def test_only_the_part_that_carries_the_sound_is_refined():
    mesh = shapes.sphere(500)
    mesh = mesh.with_regions({"cap": mesh.centroids[:, 2] > 0.9})
    sweep = Scattering(mesh, NormalVelocity({"cap": 1.0}), "hard").solve(10, 1e-3, accuracy=0.01)
    top, bottom = ((sign * sweep.mesh.centroids[:, 2] > 0.5).sum() for sign in (1, -1))
    assert top > 2 * bottom


@pytest.mark.parametrize(
    ("velocity", "band"),
    [
        (lambda x: np.cos(2 * np.pi * x[:, 0]), (0, 9)),
        (lambda x: x[:, 0] ** 2 - 1 / 12, (0, 1)),
        (lambda x: 0.001 + (np.hypot(x[:, 0] - 0.19, x[:, 1] - 0.19) < 0.05), (0, 1)),
    ],
    ids=["wave", "no-flow", "spot"],
)
@pytest.mark.slow
def test_a_velocity_function_is_resolved_and_gains_no_false_flow(velocity, band):
    source, grid = NormalVelocity({"lid": lambda x, normals: velocity(x)}), np.array([0.02, 0.3, 1.0])
    found = Scattering(BOX, source, "hard").sweep(band, 1e-4, accuracy=0.05).far_field(DIRECTIONS, grid)
    # By reciprocity, the far field is the velocity's integral with the pressure of a plane wave.
    waves = Scattering(shapes.box(1000), [PlaneWave(-d) for d in DIRECTIONS[:6]], "hard").sweep((0, 1), 1e-5)
    side = (np.arange(300) + 0.5) / 300 - 0.5
    points, lid = np.stack(np.meshgrid(side, side), axis=2).reshape(-1, 2), waves.mesh.vertices[:, 2] > 0.499
    on_lid = LinearNDInterpolator(
        waves.mesh.vertices[lid, :2], waves.surface_pressure(grid).swapaxes(0, 1)[lid]
    )
    integrals = np.tensordot(velocity(points), on_lid(points), 1) / len(points)
    assert gaps(found[:, :6], -1j * grid[:, None] * 343 * 1.204 * integrals / (4 * np.pi)).max() < 0.05


def test_a_missed_tolerance_refines_nothing_and_says_so():
    with pytest.warns(AcousticsWarning, match="the mesh was not refined"):
        sweep = problem().sweep((0, 4), 1e-4, accuracy=1e-3, max_iterations=1, throw=False)
    assert not sweep.converged and sweep.statistics.bands == 1


def test_memory_that_bars_the_accuracy_is_named():
    given = Scattering(shapes.box(200), PlaneWave((0, 0, 1)), "hard")
    with pytest.warns(AcousticsWarning, match="No finer mesh helped within the memory"):
        sweep = given.solve(9, 1e-3, accuracy=1e-4, memory=2.77e8)
    assert sweep.converged and 1e-4 < sweep.mesh_error() < 0.05
    assert sweep.statistics.expected_bytes <= 2.77e8


def test_a_job_that_cannot_fit_is_refused_before_any_cut(monkeypatch):
    monkeypatch.delattr(Nested, "cut")
    with pytest.raises(MemoryBudgetError, match="at least"):
        problem().sweep((1, 280), 1e-3, accuracy=0.05, memory=5e8)


@pytest.mark.parametrize("accuracy", [0, 5, -0.1, np.nan, "5%"])
def test_a_senseless_accuracy_is_refused(accuracy):
    with pytest.raises(ps.InputError, match="accuracy is a relative error"):
        problem().sweep(BAND, accuracy=accuracy)
