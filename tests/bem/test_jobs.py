"""Planning, refusals, storage and checkpoints of a sweep."""

import pickle
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import paramsolve as ps
from paramsolve.problems import bem
from paramsolve.problems.bem import (
    Impedance,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
    Sweep,
    shapes,
)
from paramsolve.problems.bem._sweeping import plan

MESH, WAVE, BAND = shapes.torus(900), PlaneWave((1, 0, 1)), (1.0, 3.0)
MESH = MESH.with_regions({"top": MESH.centroids[:, 2] > 0, "right": MESH.centroids[:, 0] > 0})
GRID = np.linspace(*BAND, 7)


@pytest.fixture(scope="module")
def plain():
    return Scattering(MESH, WAVE).sweep(BAND)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PlaneWave((0, 0, 0)), "zero vector"),
        (lambda: PointSource((0, np.nan, 0)), "NaN"),
        (lambda: Impedance(-1), "real part"),
        (lambda: Scattering(MESH, PointSource((1, 0, 0))), "inside the body"),
        (lambda: Scattering(MESH, WAVE, "rigid"), "'soft', 'hard'"),
        (lambda: Scattering(MESH, WAVE, {"side": "hard"}), "no region 'side'.*'top'"),
        (lambda: Scattering(MESH, WAVE, {"top": Impedance(1), "right": "hard"}), "overlap"),
        (lambda: Scattering(MESH, WAVE, {"top": "soft"}), "whole surface"),
        (lambda: Scattering(MESH, NormalVelocity(1.0)), "soft surface"),
        (lambda: Scattering(MESH, WAVE).sweep((3, 1)), "reversed"),
        (lambda: Scattering(MESH, WAVE).sweep((0, 1)), "positive"),
        (lambda: Scattering(MESH, WAVE).sweep((1e-6, 1)), "under the limit"),
        (lambda: Scattering(MESH, WAVE).sweep((1, 40)), "too coarse"),
        (lambda: Scattering(MESH.transformed(100), WAVE).sweep(frequencies=(100, 2000)), "millimetres"),
        (lambda: Scattering(MESH, WAVE).sweep(BAND, 1e-13), "tol must"),
        (lambda: Scattering(MESH, WAVE).sweep(BAND, method="up"), "left"),
        (lambda: Scattering(MESH, WAVE).sweep(BAND, tolerance=1), "no option tolerance"),
    ],
)
def test_bad_jobs_are_refused(make, words):
    with pytest.raises(ps.InputError, match=words):
        make()


def test_a_coarse_mesh_is_warned_of_and_left_alone():
    with pytest.warns(bem.AcousticsWarning, match=r"too coarse.*mesh\.remesh"):
        sweep = Scattering(MESH, WAVE).solve(7.0)
    assert sweep.mesh is MESH


def test_outputs_outside_the_band_are_refused(plain):
    with pytest.raises(ps.InputError, match="outside the swept band"):
        plain.far_field((0, 0, 1), [2.0, 3.1])


def test_a_missed_tolerance_keeps_the_sweep():
    with pytest.raises(ps.ConvergenceError, match="max_iterations") as caught:
        Scattering(MESH, WAVE).sweep(BAND, max_iterations=2)
    sweep = pickle.loads(pickle.dumps(caught.value)).sweep
    assert 1e-5 < sweep.residual(GRID).max() <= sweep.result.residual * 1.01


def test_a_tight_budget_splits_the_band_or_refuses(plain):
    problem = Scattering(MESH, WAVE)
    split = problem.sweep(BAND, memory=problem.plan(BAND).memory - 1)
    assert split.statistics.bands > 1
    assert split.backscatter(GRID) == pytest.approx(plain.backscatter(GRID), abs=3e-5)
    with pytest.raises(bem.MemoryBudgetError, match=r"needs about 0\.\d+ GB .* budget is 0\.1 GB"):
        problem.sweep(BAND, memory=1e8)


def test_batches_of_sources_make_one_sweep(plain, monkeypatch):
    monkeypatch.setattr(plan, "_BATCHES", (2,))
    sweep = Scattering(MESH, [PointSource((0, 0, 9e3)), PlaneWave((0, 0, -1), 3j), WAVE]).sweep(BAND)
    strength = sweep.target_strength(GRID)
    assert strength[:, 2] == pytest.approx(plain.target_strength(GRID), abs=1e-3)
    assert strength[:, 0] == pytest.approx(strength[:, 1], abs=0.02)


def test_a_stored_sweep_gives_identical_values(tmp_path):
    sources = [WAVE, NormalVelocity({"right": 0.01})]
    sweep = Scattering(MESH, sources, {"top": Impedance(lambda f: 2 + 50j / f)}, convention="+iwt").sweep(
        BAND
    )
    sweep.save(tmp_path / "sweep.h5")
    loaded = Sweep.load(tmp_path / "sweep.h5")
    assert np.array_equal(
        loaded.total_field([[0, 0, 0], [3, 1, 0]], GRID), sweep.total_field([[0, 0, 0], [3, 1, 0]], GRID)
    )
    assert loaded.history == sweep.history
    assert list(loaded.mesh.regions) == ["top", "right"]


def test_a_stored_operator_serves_new_sources_without_a_build(plain, tmp_path):
    Scattering(MESH, PointSource((0, 0, 2))).assemble(BAND).save(tmp_path / "operator.h5")
    operator, stages = bem.BoundaryOperator.load(tmp_path / "operator.h5"), set()
    sweep = Scattering(MESH, WAVE).sweep(
        BAND, operator=operator, progress=lambda report: stages.add(report.stage)
    )
    assert stages == {"solve"}
    assert sweep.backscatter(GRID) == pytest.approx(plain.backscatter(GRID), abs=1e-7)
    for problem, band, words in [
        (Scattering(MESH, WAVE, "hard"), BAND, "another boundary"),
        (Scattering(MESH.transformed(1.01), WAVE), BAND, "another mesh"),
        (Scattering(MESH, WAVE), (1, 3.1), "wavenumbers from"),
    ]:
        with pytest.raises(ps.InputError, match=words):
            problem.sweep(band, operator=operator)


KILLED = """
    import os, signal, sys
    from paramsolve.problems.bem import PlaneWave, Scattering, shapes

    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    when, saves, sync = sys.argv[1], [], os.fsync

    def fsync(file):
        saves.append(file)
        if when == f"save {len(saves)}":
            os.ftruncate(file, 100)
            die()
        sync(file)

    def progress(report):
        if (when, True) in [("build", report.fraction > 0.3), ("iteration", report.solves == 5)]:
            die()

    os.fsync = fsync
    problem = Scattering(shapes.torus(900), PlaneWave((1, 0, 1)))
    problem.sweep((1.0, 3.0), checkpoint=sys.argv[2], progress=progress)
"""


@pytest.mark.parametrize(
    ("when", "builds", "saved"),
    [("build", True, 0), ("save 2", True, 0), ("iteration", False, 4), ("save 6", False, 2)],
)
def test_a_killed_run_resumes(plain, tmp_path, when, builds, saved):
    assert (
        subprocess.run(
            [sys.executable, "-c", textwrap.dedent(KILLED), when, tmp_path], check=False
        ).returncode
        == -9
    )
    stages = set()
    sweep = Scattering(MESH, WAVE).sweep(
        BAND, checkpoint=tmp_path, progress=lambda report: stages.add(report.stage)
    )
    assert ("build" in stages) == builds
    assert sweep.solves <= plain.solves - saved + 1
    assert (
        abs(sweep.backscatter(GRID) - plain.backscatter(GRID)).max()
        <= 1e-5 * abs(plain.backscatter(GRID)).max()
    )
    assert not list(tmp_path.glob(".*"))


def test_a_checkpoint_belongs_to_one_job(tmp_path):
    first = Scattering(MESH, WAVE).sweep(BAND, checkpoint=tmp_path)
    again = Scattering(MESH, WAVE).sweep(BAND, checkpoint=tmp_path, progress=pytest.fail)
    assert np.array_equal(first.backscatter(GRID), again.backscatter(GRID))
    for problem, band, tol, words in [
        (Scattering(shapes.torus(800), WAVE), BAND, 1e-5, "mesh"),
        (Scattering(MESH, WAVE, "hard"), BAND, 1e-5, "boundary"),
        (Scattering(MESH, PlaneWave((0, 0, 1))), BAND, 1e-5, "sources"),
        (Scattering(MESH, WAVE), (1, 2), 1e-4, "band, tol"),
    ]:
        with pytest.raises(ps.StorageError, match=f"another job: it differs in {words}"):
            problem.sweep(band, tol, checkpoint=tmp_path)
