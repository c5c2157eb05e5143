"""``accuracy``: each part of the band gets the mesh that it needs."""

import numpy as np
import pytest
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


def test_a_finer_mesh_confirms_the_accuracy(run):
    sweep = run[0]
    assert sweep.statistics.bands > 1 and not sweep.warnings
    assert sweep.mesh_error(GRID).max() <= ACCURACY
    for k in GRID[[0, 4, 9]]:
        finer = problem(quartered(sweep.mesh)).solve(k, 1e-3)
        assert gaps(sweep.far_field(DIRECTIONS, k), finer.far_field(DIRECTIONS)).max() <= ACCURACY


def test_one_mesh_carries_all_stages_through_storage(run, tmp_path):
    run[0].save(tmp_path / "sweep.h5")
    sweep = Sweep.load(tmp_path / "sweep.h5")
    assert np.array_equal(sweep.mesh.vertices[: len(BOX.vertices)], BOX.vertices)
    assert sweep.mesh.areas[sweep.mesh.regions["lid"]].sum() == pytest.approx(BOX.areas.sum() / 6)
    assert np.array_equal(sweep.mesh_error(GRID), run[0].mesh_error(GRID))
    assert sweep.residual(GRID).max() <= 1e-3
    finest = problem(sweep.mesh).solve(GRID[1], 1e-3)
    assert gaps(sweep.surface_pressure(GRID[1]), finest.surface_pressure()).max() < 0.15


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


def test_the_progress_of_the_whole_job_only_rises(run):
    overall, left = zip(*((report.overall, report.seconds_left) for report in run[2]), strict=True)
    assert overall[0] == 0 and overall[-1] == 1 and (np.diff(overall) >= 0).all()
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


def test_a_velocity_that_the_mesh_cannot_follow_is_resolved():
    def far_field(mesh, **options):
        source = NormalVelocity(lambda x, normals: np.cos(12 * x[:, 0]))
        return Scattering(mesh, source, "hard").solve(4, 1e-4, **options).far_field(DIRECTIONS)

    expected = far_field(quartered(quartered(quartered(BOX))))
    assert gaps(far_field(BOX, accuracy=0.05), expected) < 0.05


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
