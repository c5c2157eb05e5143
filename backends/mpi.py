"""Share a hierarchical tensor among MPI ranks. Needs the ``mpi`` extra."""

from __future__ import annotations

import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np

from paramsolve import Array, InputError, ParamsolveError, needs_extra

from .hierarchical import HMatrix, HTensor
from .limits import core_quota
from .threads import available_cores

with needs_extra("mpi", "Running on MPI ranks"):
    try:
        from mpi4py import MPI
        from mpi4py.util import pkl5
    except RuntimeError as error:
        raise ImportError("mpi4py finds no MPI library; load your cluster's, or pip install mpich") from error

__all__ = ["MPITeam"]

T = TypeVar("T")


class MPITeam:
    """The ranks of a communicator, as a :class:`paramsolve.backends.hierarchical.Team`.

    Creating one, and every method, is collective.
    """

    def __init__(self, comm: Any = None) -> None:
        comm = MPI.COMM_WORLD if comm is None else comm
        if not isinstance(comm, MPI.Intracomm):
            raise InputError(f"comm must be an mpi4py communicator, such as MPI.COMM_WORLD; got {comm!r}")
        # pkl5 sends arrays without copies, and past MPI's limit of 2 GB for one message.
        self._comm = pkl5.Intracomm(comm)
        self.comm = comm
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(available_cores()))
        host = MPI.Get_processor_name()
        here = [other for name, other in self._comm.allgather((host, cores)) if name == host]
        self.local_size = len(here)
        """The number of ranks on this host."""
        share = len(cores) // sum(bool(cores & other) for other in here)
        self.cores = max(1, int(min(share, core_quota() / len(here))))
        """This rank's share of the cores that it may run on."""

    def add(self, array: Array) -> None:
        """Replace an array by its sum over the ranks."""
        self._comm.Allreduce(MPI.IN_PLACE, array)

    def gather(self, work: Callable[[], T]) -> list[T]:
        """Run ``work`` on every rank and return all the results. An error on one is raised on all."""
        outcome = _attempt(work, self.rank)
        return [
            _unwrap(outcome if rank == self.rank else other)
            for rank, other in enumerate(self._comm.allgather(outcome))
        ]

    def each(self, work: Callable[[], T]) -> T:
        """Run ``work`` on every rank and return this rank's result. An error on one is raised on all."""
        own: list[T] = []
        self.gather(lambda: own.append(work()))
        return own[0]

    def first(self, work: Callable[[], T]) -> T:
        """Run ``work`` on rank 0, and return its result, or raise its error, on all."""
        outcome = _attempt(work, 0) if self.rank == 0 else None
        sent = self._comm.bcast(outcome)
        return cast(T, _unwrap(outcome or sent))

    def lead(self, tensor: HTensor, work: Callable[[HTensor], T]) -> T:
        """Run ``work`` on rank 0 with a stand-in for the whole tensor, and return its result on all ranks.

        The other ranks only serve its slices and products. So there is one set of decisions, which
        rounding on unlike processors cannot split.
        """
        server = _Server(tensor, self)
        if self.rank == 0:
            outcome = _attempt(lambda: work(cast(HTensor, _Remote(server, self._comm))), 0)
            self._comm.bcast(("done", outcome))
            return cast(T, _unwrap(outcome))
        while True:
            name, arguments = self._comm.bcast(None)
            if name == "done":
                return cast(T, _unwrap(arguments))
            server.run(name, arguments)

    @contextmanager
    def guard(self) -> Iterator[None]:
        """End the whole job on an error that is this rank's alone, since the others would wait for ever.

        Errors that :meth:`gather` or :meth:`lead` raised on all ranks pass through.
        """
        try:
            yield
        except BaseException as error:
            if self.size == 1 or getattr(error, "on_all_ranks", False):
                raise
            print(
                f"paramsolve: rank {self.rank} failed, so the job ends.\n{traceback.format_exc()}",
                file=sys.stderr,
                flush=True,
            )
            # The launcher needs a moment to pass the message on before it kills every rank.
            time.sleep(0.5)
            self._comm.Abort(1)


def _attempt(work: Callable[[], Any], rank: int) -> tuple[Any, BaseException | None]:
    """Return (result, None), or (None, an error that can be sent to other ranks)."""
    try:
        return work(), None
    except BaseException as error:
        if rank:
            error.add_note(f"(raised on MPI rank {rank})")
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:
            return None, ParamsolveError(f"rank {rank} failed: {error!r}")
        return None, error


def _unwrap(outcome: tuple[Any, BaseException | None]) -> Any:
    if outcome[1] is not None:
        vars(outcome[1])["on_all_ranks"] = True
        raise outcome[1]
    return outcome[0]


class _Server:
    """Carries out the leader's calls on this rank's share. It holds the slices, in numbered slots."""

    def __init__(self, tensor: HTensor, team: MPITeam) -> None:
        self.tensor, self._team = tensor, team
        self._slices: dict[int, HMatrix] = {}

    def run(self, name: str, arguments: tuple[Any, ...]) -> Any:
        with self._team.guard():
            if name == "slice":
                slot, mu, store_far = arguments
                self._slices[slot] = self.tensor.slice(mu, store_far=store_far, reuse=self._slices.get(slot))
                return None
            if name == "product":
                return self._slices[arguments[0]] @ arguments[1]
            if name == "rough":
                return self._slices[arguments[0]].rough(arguments[1])
            return self.tensor.apply(*arguments)


class _Remote:
    """The leader's view of a shared tensor."""

    def __init__(self, server: _Server, comm: Any) -> None:
        self._server, self._comm = server, comm
        self.band, self.shape, self.tol = server.tensor.band, server.tensor.shape, server.tensor.tol
        self.rough_tol = server.tensor.rough_tol
        self._in_use: WeakValueDictionary[int, _RemoteSlice] = WeakValueDictionary()

    def call(self, name: str, *arguments: Any) -> Any:
        self._comm.bcast((name, arguments))
        return self._server.run(name, arguments)

    def slice(
        self, mu: complex, *, store_far: bool = True, reuse: _RemoteSlice | None = None
    ) -> _RemoteSlice:
        # A slice that the leader has dropped leaves its slot, and its memory, to the next.
        slot = reuse.slot if reuse else next(k for k in count() if k not in self._in_use)
        self.call("slice", slot, self._server.tensor.checked(mu), store_far)
        matrix = self._in_use[slot] = _RemoteSlice(self, slot)
        return matrix

    def apply(self, mu: Sequence[float], x: Array) -> Any:
        return self.call(
            "apply", [self._server.tensor.checked(value) for value in mu], np.ascontiguousarray(x)
        )


@dataclass(frozen=True)
class _RemoteSlice:
    """The leader's view of one slice."""

    tensor: _Remote
    slot: int

    def rough(self, x: Array) -> Any:
        return self.tensor.call("rough", self.slot, np.ascontiguousarray(x))

    def __matmul__(self, x: Array) -> Any:
        return self.tensor.call("product", self.slot, np.ascontiguousarray(x))
