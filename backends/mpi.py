"""Share a hierarchical tensor among MPI ranks. Needs the ``mpi`` extra."""

from __future__ import annotations

import os
import pickle
import sys
import time
import traceback
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from types import MethodType
from typing import Any, NamedTuple, TypeVar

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

S = TypeVar("S")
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
        return _unwrap(outcome or sent)

    def lead(self, tensor: S, work: Callable[[S], T]) -> T:
        """Run ``work`` on rank 0 with a stand-in for a whole tensor, and return its result on all ranks.

        The other ranks only repeat the calls of its methods on their shares. So there is one set of
        decisions, which rounding on unlike processors cannot split. In place of a tensor, each rank may give
        an object whose methods return its shares of tensors. A function among the arguments of a call stays
        on rank 0, and the others get None.
        """
        relay = _Relay(self, self._comm)
        if self.rank:
            return _unwrap(relay.follow(tensor))
        outcome = _attempt(lambda: work(relay.stand_in(tensor)), 0)
        self._comm.bcast(outcome)
        return _unwrap(outcome)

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


class _Slot(NamedTuple):
    """The number by which all ranks know their shares of one object."""

    number: int


class _Call(NamedTuple):
    """What the leader tells the other ranks."""

    owner: _Slot
    method: str
    arguments: list[Any]
    named: dict[str, Any]
    dropped: list[_Slot]
    """The objects that the leader has let go of since its last call."""


class _Relay:
    """Has all ranks make each call of the leader's. They number the shares that result in the same order."""

    def __init__(self, team: MPITeam, comm: Any) -> None:
        self._team, self._comm, self._slots = team, comm, map(_Slot, count())
        self._dropped: list[_Slot] = []

    def stand_in(self, share: Any) -> Any:
        """Return what the leader uses in place of its share of an object."""
        whole = _StandIn(self, slot := next(self._slots), share)
        weakref.finalize(whole, self._dropped.append, slot)
        return whole

    def call(self, owner: _StandIn, method: str, /, *arguments: Any, **named: Any) -> Any:
        """Make a call on all ranks, as the leader."""
        if isinstance(owner.share, HTensor) and method in ("slice", "apply"):
            # An error inside the call would end the job, so the caller's own is raised before it.
            for mu in np.ravel(arguments[0] if arguments else named["mu"]):
                owner.share.checked(mu)

        def sent(value: Any) -> Any:
            return value.slot if isinstance(value, _StandIn) else None if callable(value) else value

        def own(value: Any) -> Any:
            return value.share if isinstance(value, _StandIn) else value

        dropped = [self._dropped.pop() for _ in self._dropped[:]]
        with self._team.guard():
            self._comm.bcast(_Call(owner.slot, method, *_mapped(sent, arguments, named), dropped))
            arguments_here, named_here = _mapped(own, arguments, named)
            return _with_shares(self.stand_in, getattr(owner.share, method)(*arguments_here, **named_here))

    def follow(self, first: Any) -> Any:
        """Repeat the leader's calls until it sends its outcome, and return that."""
        shares = {next(self._slots): first}

        def own(value: Any) -> Any:
            return shares[value] if isinstance(value, _Slot) else value

        def repeat(call: _Call) -> None:
            arguments, named = _mapped(own, call.arguments, call.named)
            result = getattr(shares[call.owner], call.method)(*arguments, **named)
            _with_shares(lambda share: shares.setdefault(next(self._slots), share), result)

        while isinstance(message := self._comm.bcast(None), _Call):
            for slot in message.dropped:
                del shares[slot]
            # Only an error that all ranks share passes the guard, and the leader deals with that.
            with suppress(BaseException), self._team.guard():
                repeat(message)
        return message


class _StandIn:
    """The leader's view of an object of which each rank has a share. Attributes are those of its own."""

    def __init__(self, relay: _Relay, slot: _Slot, share: Any) -> None:
        self._relay, self.slot, self.share = relay, slot, share

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.share, name)
        # That check is the same on all ranks, and its error is the caller's to catch.
        relayed = isinstance(found, MethodType) and name != "checked"
        return partial(self._relay.call, self, name) if relayed else found

    def __matmul__(self, x: Array) -> Any:
        return self._relay.call(self, "times", x)


def _mapped(
    function: Callable[[Any], Any], arguments: Sequence[Any], named: dict[str, Any]
) -> tuple[list[Any], dict[str, Any]]:
    return [*map(function, arguments)], {name: function(value) for name, value in named.items()}


def _with_shares(function: Callable[[Any], Any], result: Any) -> Any:
    """Apply a function to each tensor and matrix in the result of a call."""
    if type(result) in (tuple, list):
        return type(result)(_with_shares(function, part) for part in result)
    return function(result) if isinstance(result, HTensor | HMatrix) else result
