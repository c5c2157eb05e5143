"""Share a job among MPI ranks, or leave it to one process.

The first rank runs the same code as a single process, on stand-ins for the tensors. The others hold their
shares of those, and repeat each call on them; see :meth:`MPITeam.lead`.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from paramsolve import InputError, serial_blas
from paramsolve.backends.hierarchical import Alone, HTensor, Layout, Team
from paramsolve.backends.threads import default_threads

from .._errors import warn
from .._formulations.protocol import Formulation
from .._physics.scene import Band
from .checkpoint import Checkpoint, salvage
from .job import Job, MeshStage
from .memory import Resources, memory_budget
from .operator import BoundaryOperator, build_operator, tensors_of
from .plan import Planner
from .progress import Progress, ProgressMeter

logger = logging.getLogger("paramsolve")

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class TensorSupply:
    """Gives each process its share of the tensors of a job. All of them call its methods together."""

    job: Job
    resources: Resources
    _team: Team

    def lead(self, work: Callable[[TensorSupply], T]) -> T:
        """Call ``work`` in the first process, with a supply that the others follow. All get its result."""
        return self._team.lead(self, work)

    def tensors(
        self,
        name: str,
        formulation: Formulation,
        band: Band,
        layouts: Sequence[Layout],
        progress: Callable[[float], None] | None,
    ) -> tuple[list[HTensor], int, int]:
        """Return the tensors of a sub-band, their bytes in all processes, and their unresolved triangles.

        They are the caller's own, or those of this name in the checkpoint, or else new ones.
        """
        team = self._team
        path = Checkpoint(self.job.checkpoint).tensor_file(name, team.rank, team.size)
        operator = self.job.operator
        if path and not operator:
            share = team.each(partial(salvage, path, partial(BoundaryOperator.load, team=team)))
            if all(team.gather(lambda: share is not None)):
                logger.info("Resuming with the stored tensor %s", name)
                operator = share
            del share
        if not operator:
            operator = build_operator(formulation, band, self.job.tol, layouts, progress, team)
            if path:
                team.each(partial(operator.save, path))
        parts = tensors_of(operator)
        return parts, sum(team.gather(lambda: sum(part.nbytes for part in parts))), operator.unresolved

    def assemble(self, whole: MeshStage, report: Callable[[Progress], None] | None) -> BoundaryOperator:
        """Return this process's share of one operator for the whole band."""
        meter = ProgressMeter(None if self._team.rank else report)

        def plan() -> Sequence[Layout]:
            planner = Planner(whole, self.resources)
            planned = planner.plan(whole=True, compiling=True)
            for text in planned.warnings:
                warn(text)
            # The build is all of the work.
            meter.expect(1.0)
            meter.begin(1.0)
            return planner.layouts(whole.band, planned.batch)

        layouts, progress = self._team.first(plan), meter.building(whole, whole.band)
        operator = build_operator(whole.formulation, whole.band, self.job.tol, layouts, progress, self._team)
        self._team.each(meter.finish)
        return operator


@contextmanager
def processes(comm: Any, job: Callable[[], Job]) -> Iterator[tuple[MeshStage, TensorSupply]]:
    """Join the ranks of a communicator, or with None none, and check the job that each of them was given."""
    with ExitStack() as stack:
        team: Team = Alone()
        if comm is not None:
            from paramsolve.backends.mpi import MPITeam

            team = ranks = MPITeam(comm)
            stack.enter_context(ranks.guard())
            stack.enter_context(default_threads(ranks.cores))
        stack.enter_context(serial_blas())
        whole = team.each(lambda: MeshStage(job()))
        team.each(partial(_require_equal, team.gather(partial(_outline, whole))))
        budget = min(team.gather(partial(memory_budget, whole.job.memory, team.local_size)))
        yield whole, TensorSupply(whole.job, Resources(budget, team.size), team)


def _outline(whole: MeshStage) -> str:
    """Describe a job coarsely enough that rounding makes no difference."""
    job, scene = whole.job, whole.scene
    given = job.operator is not None, job.checkpoint is not None
    band = f"{job.band[0]:.6g} {job.band[1]:.6g} {job.tol} {job.accuracy}"
    return (
        f"{scene.mesh} {whole.formulation.key} {len(scene.sources)} {scene.parities.tolist()} {given} {band}"
    )


def _require_equal(outlines: list[str]) -> None:
    if len(set(outlines)) > 1:
        raise InputError(
            "the ranks were given different jobs; all must pass the same mesh, sources, band and tolerance"
        )
