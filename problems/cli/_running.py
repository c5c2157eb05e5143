"""Run a sweep from the command line: on how many threads and ranks, and with which checkpoint."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from paramsolve import InputError
from paramsolve.backends.hierarchical import Alone, Team
from paramsolve.backends.threads import set_threads

from .. import bem
from ._folder import SWEEP_FILE, Folder
from ._help import was_given
from ._terminal import terminal

T = TypeVar("T")
# From this wavenumber times diameter on, a tight tolerance takes many minutes.
_LARGE = 60
# The last is also set in a batch script that has launched nothing.
_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")


@dataclass(frozen=True)
class Running:
    """The options that say how a job runs."""

    checkpoint: Path | None
    max_iterations: int
    threads: int | None
    mpi: bool

    def run(
        self,
        folder: Folder,
        prepare: Callable[[int], tuple[bem.Scattering, dict[str, Any], T]],
        write: Callable[[bem.Sweep, T], None],
    ) -> int:
        """Sweep, store the sweep, write its results, and return the exit code.

        ``prepare`` takes the number of processes, and gives the problem, the arguments of its sweep, and what
        ``write`` needs beside the sweep. Only the first process calls the two.
        """

        def finish() -> None:
            # All else follows from the sweep, so that is kept first.
            sweep.save(folder.path(SWEEP_FILE))
            folder.show(SWEEP_FILE)
            write(sweep, wanted)

        with self._team() as (team, comm):
            problem, job, wanted = team.first(lambda: prepare(team.size))
            sweep = self._sweep(problem, job | {"comm": comm})
            team.first(finish)
        return int(not sweep.converged)

    @contextmanager
    def _team(self) -> Iterator[tuple[Team, Any]]:
        """Join the ranks if --mpi is given, and limit the threads. An error on one rank ends them all."""
        # The first variable that is set is that of the launcher nearest to this process.
        variable = next((name for name in _TASK_COUNTS if os.environ.get(name)), "")
        tasks = os.environ.get(variable, "1")
        set_threads(self.threads)
        if not self.mpi:
            if tasks != "1" and variable != "SLURM_NTASKS":
                terminal.warn("Each MPI rank is doing the whole job; pass --mpi to share it.")
            yield Alone(), None
            return
        from paramsolve.backends.mpi import MPITeam

        team = MPITeam()
        if team.size == 1 and tasks != "1":
            raise InputError(
                f"{variable}={tasks} says that several tasks were started, but MPI sees this one alone, so "
                "each would do the whole job. Start them with the launcher of mpi4py's MPI library (its "
                "mpiexec, or srun --mpi=pmix or --mpi=pmi2), or build mpi4py against the cluster's MPI. For "
                "one process, leave out --mpi"
            )
        terminal.silent = team.rank > 0
        with team.guard():
            yield team, team.comm

    def _sweep(self, problem: bem.Scattering, job: dict[str, Any]) -> bem.Sweep:
        """Print the plan, and sweep under a progress bar. A missed tolerance gives what was reached."""
        terminal.say(str(problem.plan(**job)))
        size = job["wavenumbers"][1] * problem.setup.extent
        if size > _LARGE and job["accuracy"] and job["tol"] < 1e-3 * job["accuracy"] and not was_given("tol"):
            terminal.say(f"{'Hint':<11} --tol 1e-3 is several times as fast, and still well below --accuracy")
        with terminal.progress() as progress:
            try:
                sweep = problem.sweep(
                    **job, checkpoint=self.checkpoint, progress=progress, max_iterations=self.max_iterations
                )
            except bem.SweepConvergenceError as missed:
                sweep = missed.sweep
        first = len(problem.setup.mesh.triangles)
        if (count := len(sweep.mesh.triangles)) > first:
            terminal.say(f"Refined the mesh from {first:,} to at most {count:,} triangles.")
        return sweep
