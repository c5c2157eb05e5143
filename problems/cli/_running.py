"""Run a sweep from the command line: on how many threads and ranks, and with which checkpoint."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paramsolve.backends.threads import set_threads

from .. import bem
from ..bem._sweeping.ranks import Launch, launch
from ._help import was_given
from ._terminal import terminal

# From this wavenumber times diameter on, a tight tolerance takes many minutes.
_LARGE = 60


@dataclass(frozen=True)
class Running:
    """The options that say how a job runs."""

    checkpoint: Path | None
    max_iterations: int
    threads: int | None
    mpi: bool

    @contextmanager
    def processes(self) -> Iterator[Launch]:
        """Join the ranks, and limit the threads."""
        with launch(self.mpi) as processes:
            terminal.silent = not processes.speaks
            if processes.repeated:
                terminal.warn("Each MPI rank is doing the whole job; pass --mpi to share it.")
            set_threads(self.threads)
            yield processes

    def sweep(self, problem: bem.Scattering, job: dict[str, Any], processes: Launch) -> bem.Sweep:
        """Print the plan, and sweep under a progress bar. A missed tolerance gives what was reached."""
        job = job | {"comm": processes.comm}
        terminal.say(str(problem.plan(**job)))
        size = job["wavenumbers"][1] * problem._scene.surface.extent
        if size > _LARGE and job["accuracy"] and job["tol"] < 1e-3 * job["accuracy"] and not was_given("tol"):
            terminal.say(f"{'Hint':<11} --tol 1e-3 is several times as fast, and still well below --accuracy")
        with terminal.progress() as progress:
            try:
                sweep = problem.sweep(
                    **job, checkpoint=self.checkpoint, progress=progress, max_iterations=self.max_iterations
                )
            except bem.SweepConvergenceError as missed:
                sweep = missed.sweep
        first = len(problem._scene.surface.shown.triangles)
        if (count := len(sweep.mesh.triangles)) > first:
            terminal.say(f"Refined the mesh from {first:,} to at most {count:,} triangles.")
        return sweep
