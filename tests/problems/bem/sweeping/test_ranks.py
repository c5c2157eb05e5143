"""Real ``mpiexec`` jobs."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support.ranks import launch

from paramsolve.problems.bem import Impedance, NormalVelocity, PlaneWave, Scattering, Sweep, shapes

pytestmark = pytest.mark.slow

SCATTER = [
    "-m",
    "paramsolve.problems.cli",
    "scatter",
    "hull",
    "--triangles",
    "1500",
    "--wavenumber",
    "1",
    "2",
    "--points",
    "5",
    "--mpi",
]
PRELUDE = """
from mpi4py import MPI
from paramsolve.problems.bem import *
comm, mesh = MPI.COMM_WORLD, shapes.hull(1500)
problem = Scattering(mesh, PlaneWave((0, 0, 1)))
"""
GRID = np.linspace(1, 2, 5)


def assert_agree(path, serial):
    found, expected = (sweep.far_field(np.eye(3), GRID) for sweep in (Sweep.load(path), serial))
    assert abs(found - expected).max() <= 1e-5 * abs(expected).max()


@pytest.mark.parametrize(
    ("ranks", "options", "sources", "boundary"),
    [
        (1, "", PlaneWave((0, 0, 1)), "soft"),
        (
            2,
            "--impedance 2+1j --velocity 0.01 --direction 1 0 0",
            [PlaneWave((1, 0, 0)), NormalVelocity(0.01)],
            Impedance(2 + 1j),
        ),
        (3, "--boundary hard", PlaneWave((0, 0, 1)), "hard"),
    ],
)
def test_ranks_agree_with_the_serial_run(ranks, options, sources, boundary, tmp_path):
    serial = Scattering(shapes.hull(1500), sources, boundary).sweep((1, 2))
    done = launch(ranks, [*SCATTER, *options.split(), "--out", "out"], tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Converged") == 1
    assert Sweep.load(tmp_path / "out/sweep.h5").statistics.processes == ranks
    assert_agree(tmp_path / "out/sweep.h5", serial)


def test_ranks_solve_many_sources_through_a_few(tmp_path):
    code = """
import numpy as np
waves = [PlaneWave((np.cos(angle), np.sin(angle), 0)) for angle in np.arange(120)]
sweep = Scattering(mesh, waves).sweep((1, 2), comm=comm)
if comm.rank == 1:
    sweep.save("sweep.h5")
"""
    done = launch(2, ["-m", "mpi4py", "-c", PRELUDE + code], tmp_path)
    assert done.returncode == 0, done.stderr
    sweep = Sweep.load(tmp_path / "sweep.h5")
    alone = Scattering(sweep.mesh, PlaneWave((np.cos(77), np.sin(77), 0))).sweep((1, 2))
    expected = alone.far_field(np.eye(3), GRID)
    assert abs(sweep.far_field(np.eye(3), GRID)[..., 77] - expected).max() <= 3e-5 * abs(expected).max()
    assert sweep.solves < 120 * alone.solves / 2


def test_the_shared_tensor_conforms_and_checkpoints_resume(tmp_path):
    code = """
from paramsolve.testing import check_backend
operator = problem.assemble((1, 2), comm=comm)
shares = comm.allgather(operator.tensor.nbytes)
assert max(shares) < 0.6 * sum(shares), shares
check_backend(problem.family(operator), (1, 2), accuracy=3e-6)
partial = problem.sweep((1, 2), comm=comm, checkpoint="work", max_iterations=3, throw=False)
stages = set()
sweep = problem.sweep((1, 2), comm=comm, checkpoint="work", progress=lambda report: stages.add(report.stage))
assert not partial.converged and "build" not in stages
if comm.rank == 1:
    sweep.save("sweep.h5")
"""
    done = launch(2, ["-m", "mpi4py", "-c", PRELUDE + code], tmp_path)
    assert done.returncode == 0, done.stderr
    assert_agree(tmp_path / "sweep.h5", Scattering(shapes.hull(1500), PlaneWave((0, 0, 1))).sweep((1, 2)))


@pytest.mark.parametrize(
    ("rank", "target"),
    [(1, "_sampling.Sampler.panel"), (1, "_matrix.multiply"), (0, "_matrix.multiply")],
    ids=["build", "product", "leader"],
)
def test_a_failing_rank_ends_the_job_with_its_message(rank, target, tmp_path):
    code = f"""
from paramsolve.backends.hierarchical import _matrix, _sampling
def fail(*arguments):
    raise MemoryError("this rank is out of memory")
if comm.rank == {rank}:
    {target} = fail
problem.sweep((1, 2), comm=comm)
"""
    done = launch(2, ["-c", PRELUDE + code], tmp_path)
    assert done.returncode != 0
    assert "this rank is out of memory" in done.stderr


def test_bad_input_is_reported_once(tmp_path):
    done = launch(2, [*SCATTER, "--source", "0", "0", "0", "--out", "out"], tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("inside the body") == 1


def test_all_ranks_get_each_error_and_can_go_on(tmp_path):
    code = """
import os, pytest, paramsolve
with pytest.raises(paramsolve.InputError, match="different jobs"):
    problem.sweep((1, 2 + comm.rank), comm=comm)
with pytest.raises(paramsolve.InputError, match="reversed"):
    problem.sweep((1, 2 - 1.5 * comm.rank), comm=comm)
with pytest.raises(MemoryBudgetError):
    problem.plan((1, 2), memory=1e6, comm=comm)
for stage in ("build", "solve"):
    with pytest.raises(ZeroDivisionError):
        problem.sweep((1, 2), comm=comm, progress=lambda at: 1 / (at.stage != stage or at.fraction == 0))
with pytest.raises(SweepConvergenceError) as caught:
    problem.sweep((1, 2), comm=comm, checkpoint="work", max_iterations=2)
assert caught.value.sweep.solves == 3
if comm.rank == 1:
    os.truncate("work/tensor-0.0-share-1-of-2.h5", 1000)
stages = set()
sweep = problem.sweep((1, 2), comm=comm, checkpoint="work", progress=lambda at: stages.add(at.stage))
assert stages == (set() if comm.rank else {"build", "solve"})
operator = problem.assemble((1, 2), comm=comm)
single = problem.solve(1.5, operator=operator, comm=comm)
assert single.backscatter() == pytest.approx(sweep.backscatter(1.5), rel=1e-4)
if comm.rank == 1:
    sweep.save("sweep.h5")
"""
    done = launch(2, ["-m", "mpi4py", "-c", PRELUDE + code], tmp_path)
    assert done.returncode == 0, done.stderr
    assert_agree(tmp_path / "sweep.h5", Scattering(shapes.hull(1500), PlaneWave((0, 0, 1))).sweep((1, 2)))


def test_an_impedance_table_reaches_all_ranks(tmp_path):
    (tmp_path / "z.csv").write_text("10,2,1\n200,2,1\n")
    done = launch(2, [*SCATTER, "--impedance", "@z.csv", "--out", "out"], tmp_path)
    assert done.returncode == 0, done.stderr
    serial = Scattering(shapes.hull(1500), PlaneWave((0, 0, 1)), Impedance(2 + 1j)).sweep((1, 2))
    assert_agree(tmp_path / "out/sweep.h5", serial)


@pytest.mark.parametrize("variable", ["SLURM_NTASKS", "OMPI_COMM_WORLD_SIZE"])
def test_tasks_that_mpi_does_not_join_are_refused(variable, tmp_path):
    line = [sys.executable, "-m", "paramsolve.problems.cli", "scatter", "sphere", "--wavenumber", "1", "2"]
    done = subprocess.run(
        [*line, "--mpi", "--out", tmp_path / "out"],
        env=os.environ | {variable: "4"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and f"{variable}=4" in done.stderr and "--mpi=pmix" in done.stderr
    assert not (tmp_path / "out").exists()


def test_ranks_refine_the_mesh_together_and_resume(tmp_path):
    code = """
problem, job = Scattering(shapes.box(48), PlaneWave((1, 2, 3)), "hard"), dict(accuracy=0.02, comm=comm)
first = problem.sweep((1, 14), 1e-3, checkpoint="work", **job)
sweep = problem.sweep((1, 14), 1e-3, checkpoint="work", progress=lambda report: 1 / 0, **job)
assert first.solves == sweep.solves
if comm.rank == 1:
    sweep.save("sweep.h5")
"""
    done = launch(2, ["-m", "mpi4py", "-c", PRELUDE + code], tmp_path)
    assert done.returncode == 0, done.stderr
    sweep, grid = Sweep.load(tmp_path / "sweep.h5"), np.linspace(1, 14, 9)
    serial = Scattering(shapes.box(3000), PlaneWave((1, 2, 3)), "hard").sweep((1, 14), 1e-3)
    found, expected = (each.far_field(np.eye(3), grid) for each in (sweep, serial))
    assert sweep.statistics.bands > 1 and sweep.mesh_error(grid).max() <= 0.02
    assert abs(found - expected).max() <= 0.02 * abs(expected).max()
