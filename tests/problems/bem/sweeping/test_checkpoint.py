"""Sweeps that are killed, and resumed."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
from support.torus import BAND, GRID, MESH, WAVE

import paramsolve as ps
from paramsolve.problems.bem import (
    NormalVelocity,
    PlaneWave,
    Scattering,
    shapes,
)

KILLED = """
    import os, signal, stat, sys
    from paramsolve.problems.bem import PlaneWave, Scattering, shapes

    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    when, saves, sync = sys.argv[1], [], os.fsync

    def fsync(file):
        if stat.S_ISDIR(os.fstat(file).st_mode):
            return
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
@pytest.mark.slow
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
    (path := tmp_path / "job.json").write_text(path.read_text().replace('"split"', '"other"'))
    with pytest.raises(ps.StorageError, match="damaged"):
        Scattering(MESH, WAVE).sweep(BAND, checkpoint=tmp_path)


@pytest.mark.parametrize("size", [1e-15, 1.0])
def test_sources_may_differ_by_rounding_and_by_no_more(tmp_path, size):
    ball, stages = shapes.sphere(320), set()
    ball = ball.with_regions({"top": np.flatnonzero(ball.centroids[:, 2] > 0.5), "spot": [0]})

    def sweep(top, spot, **more):
        source = NormalVelocity({"top": size * top, "spot": size * spot})
        return Scattering(ball, source, "hard").sweep((0.3, 0.5), checkpoint=tmp_path, **more)

    first = sweep(1, 1)
    again = sweep(1 + 1e-15, 1 - 1e-15, progress=lambda report: stages.add(report.stage))
    assert "build" not in stages
    assert again.sound_power(0.4) == pytest.approx(first.sound_power(0.4), rel=1e-12, abs=0)
    for other in [(1, 1 + 1e-6), (1, -1), (1j, 1j)]:
        with pytest.raises(ps.StorageError, match="another job: it differs in sources"):
            sweep(*other)


def test_damaged_files_are_computed_again(plain, tmp_path, caplog):
    Scattering(MESH, WAVE).sweep(BAND, checkpoint=tmp_path)
    for path in (files := list(tmp_path.glob("*.h5"))):
        path.write_bytes(path.read_bytes()[:500])
    sweep = Scattering(MESH, WAVE).sweep(BAND, checkpoint=tmp_path)
    assert caplog.text.count("Computing a part of the checkpoint again") == len(files) > 0
    assert sweep.backscatter(GRID) == pytest.approx(plain.backscatter(GRID), rel=1e-4)
    Scattering(MESH, WAVE).sweep(BAND, checkpoint=tmp_path, progress=pytest.fail)
