"""The process that builds and holds the tensor. ``ranks`` puts many in its place."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Concatenate, ParamSpec, TypeVar

from paramsolve.backends.hierarchical import Layout
from paramsolve.backends.threads import serial_blas

from .._formulations.protocol import Formulation
from .._physics.scene import Band
from .checkpoint import salvage, tensor_file
from .memory import memory_budget
from .operator import BoundaryOperator, build_operator
from .request import Request
from .tensors import Tensors

P = ParamSpec("P")
T = TypeVar("T")


class Worker:
    """Holds one operator of a request at a time: the caller's own, or one that it builds or loads."""

    processes = 1

    def __init__(self, request: Request) -> None:
        self.request, self._held = request, request.operator

    def run(self, work: Callable[Concatenate[Worker, P], T], /, *arguments: P.args, **named: P.kwargs) -> T:
        """Call ``work`` with this worker. Only inside it may the other methods be called."""
        with serial_blas():
            return work(self, *arguments, **named)

    @property
    def operator(self) -> BoundaryOperator:
        """The operator that is held."""
        assert self._held is not None
        return self._held

    def budget(self) -> int:
        """Return the bytes that a process may take."""
        return memory_budget(self.request.memory, 1)

    def build(
        self,
        formulation: Formulation,
        band: Band,
        layouts: Sequence[Layout],
        progress: Callable[[float], None] | None,
    ) -> None:
        """Build the operator of a band."""
        self._held = build_operator(formulation, band, self.request.tol, layouts, progress)

    def load(self, name: str) -> bool:
        """Load the operator of this name from the checkpoint. Returns whether it could be read whole."""
        self._held = salvage(tensor_file(self.request, name, 0, 1), BoundaryOperator.load)
        return self._held is not None

    def save(self, name: str) -> None:
        """Write the operator into the checkpoint."""
        self.operator.save(tensor_file(self.request, name, 0, 1))

    def tensor_bytes(self) -> int:
        """Return the size of the whole tensor."""
        return sum(part.nbytes for part in (self.operator.tensor, *self.operator._inner))

    def with_tensor(self, work: Callable[[Tensors], T], smooth: bool = False) -> T:
        """Call ``work`` with the whole tensor, or with :meth:`HTensor.smooth` of it."""
        tensors = self.operator._tensors(self.request.formulation.parities)
        return work(tensors.smooth() if smooth else tensors)

    def release(self) -> None:
        """Free the operator, unless it is the caller's."""
        self._held = self.request.operator
