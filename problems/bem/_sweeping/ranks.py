"""Sweeps on MPI ranks.

The first rank runs the same code as a single process. Whenever that calls its :class:`Worker`, the other
ranks are told to make the call too, each on its own share of the tensor. So there is one set of decisions,
which rounding on unlike processors cannot split.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, NamedTuple, cast

from paramsolve import InputError
from paramsolve.backends.hierarchical import Alone, Layout, Team
from paramsolve.backends.threads import default_threads, serial_blas

from .._formulations.protocol import Formulation
from .._physics.scene import Band
from .checkpoint import salvage, tensor_file
from .memory import memory_budget
from .operator import BoundaryOperator, build_operator
from .request import Request
from .tensors import Tensors
from .worker import P, T, Worker

if TYPE_CHECKING:
    from paramsolve.backends.mpi import MPITeam

# The last is also set in a batch script that has launched nothing.
_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")


def worker_on(comm: Any, request: Callable[[], Request]) -> Worker:
    """Check a request, and return its worker: the ranks of a communicator, or with None this process."""
    return Worker(request()) if comm is None else Ranks(_team(comm), request)


def _team(comm: Any) -> MPITeam:
    from paramsolve.backends.mpi import MPITeam

    return MPITeam(comm)


class _Call(NamedTuple):
    """A call of a worker's method, as the first rank announces it."""

    method: str
    arguments: tuple[Any, ...]


class Ranks(Worker):
    """A worker whose operator is shared among ranks. All of them make it, and all call :meth:`run`."""

    def __init__(self, team: MPITeam, request: Callable[[], Request]) -> None:
        self._team, self.processes = team, team.size
        with team.guard():
            super().__init__(team.each(request))
            team.each(partial(_require_equal, team.gather(partial(_outline, self.request))))

    def run(self, work: Callable[Concatenate[Worker, P], T], /, *arguments: P.args, **named: P.kwargs) -> T:
        """Call ``work`` on the first rank while the others follow. All get its result, or its error."""
        team = self._team
        with team.guard(), default_threads(team.cores), serial_blas():
            while isinstance(message := team.first(lambda: work(self, *arguments, **named)), _Call):
                # Only an error that all ranks share comes out of a call, and the first rank sends it again.
                with suppress(BaseException):
                    getattr(self, message.method)(*message.arguments)
            return message

    @contextmanager
    def _together(self, method: str, *arguments: Any) -> Iterator[MPITeam]:
        """Bring the other ranks into a method. They get None for a callback, which stays on the first."""
        with self._team.guard():
            if self._team.rank == 0:
                self._team.first(lambda: _Call(method, arguments))
            yield self._team

    def _file(self, name: str) -> Path:
        return tensor_file(self.request, name, self._team.rank, self._team.size)

    def budget(self) -> int:
        with self._together("budget") as team:
            return min(team.gather(lambda: memory_budget(self.request.memory, team.local_size)))

    def build(
        self,
        formulation: Formulation,
        band: Band,
        layouts: Sequence[Layout],
        progress: Callable[[float], None] | None,
    ) -> None:
        with self._together("build", formulation, band, layouts, None) as team:
            self._held = build_operator(formulation, band, self.request.tol, layouts, progress, team)

    def load(self, name: str) -> bool:
        with self._together("load", name) as team:
            share = team.each(lambda: salvage(self._file(name), partial(BoundaryOperator.load, team=team)))
            self._held = share if all(team.gather(lambda: share is not None)) else None
            return self._held is not None

    def save(self, name: str) -> None:
        with self._together("save", name) as team:
            team.each(lambda: self.operator.save(self._file(name)))

    def tensor_bytes(self) -> int:
        with self._together("tensor_bytes") as team:
            return sum(team.gather(super().tensor_bytes))

    def with_tensor(self, work: Callable[[Tensors], T], smooth: bool = False) -> T:
        with self._together("with_tensor", None, smooth) as team:
            return super().with_tensor(lambda share: team.lead(cast(Any, share), cast(Any, work)), smooth)

    def release(self) -> None:
        with self._together("release"):
            super().release()


def _outline(request: Request) -> str:
    """Describe a request coarsely enough that rounding makes no difference."""
    scene, given = request.scene, (request.operator is not None, request.folder is not None)
    band = f"{request.band[0]:.6g} {request.band[1]:.6g} {request.tol} {request.accuracy}"
    sources = f"{len(scene.sources)} {scene.parities.tolist()}"
    return f"{scene.mesh} {request.formulation.key} {sources} {given} {band}"


def _require_equal(outlines: list[str]) -> None:
    if len(set(outlines)) > 1:
        raise InputError(
            "the ranks were given different jobs; all must pass the same mesh, sources, band and tolerance"
        )


@dataclass(frozen=True)
class Launch:
    """The processes that run a whole program, such as the command line."""

    comm: Any
    """What to pass to :meth:`Scattering.sweep`."""
    speaks: bool
    """Whether this process is the one that prints."""
    repeated: bool
    """Whether a launcher has started several processes that do not share their work."""
    _team: Team

    @property
    def size(self) -> int:
        """How many processes share the work."""
        return self._team.size

    def once(self, work: Callable[[], T]) -> T:
        """Call ``work`` in one process, and return its result, or raise its error, in all."""
        return self._team.first(work)


@contextmanager
def launch(mpi: bool) -> Iterator[Launch]:
    """Join all ranks if ``mpi`` is set. An error on one of them alone then ends them all."""
    # The first variable that is set is that of the launcher nearest to this process.
    variable = next((name for name in _TASK_COUNTS if os.environ.get(name)), "")
    tasks = os.environ.get(variable, "1")
    if mpi:
        team = _team(None)
        if team.size == 1 and tasks != "1":
            raise InputError(
                f"{variable}={tasks} says that several tasks were started, but MPI sees this one alone, so "
                "each would do the whole job. Start them with the launcher of mpi4py's MPI library (its "
                "mpiexec, or srun --mpi=pmix or --mpi=pmi2), or build mpi4py against the cluster's MPI. For "
                "one process, leave out --mpi"
            )
        with team.guard():
            yield Launch(team.comm, team.rank == 0, False, team)
    else:
        yield Launch(None, True, tasks != "1" and variable != "SLURM_NTASKS", Alone())
