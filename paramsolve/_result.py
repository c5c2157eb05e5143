"""What a run returns, or raises if it misses its tolerance."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

from ._errors import InputError, ParamsolveError
from ._history import History, Singularity, Status, Work
from ._model.output import OutputModel
from ._model.reduced import ReducedModel


@dataclass(frozen=True, eq=False)
class Result:
    """The model that a run built, and an account of the run."""

    model: ReducedModel
    status: Status
    message: str
    tol: float
    residual: float
    """The largest true relative residual over the range, outside ``singularities``."""
    history: History = field(repr=False)
    work: Work = field(repr=False)
    singularities: tuple[Singularity, ...] = ()
    _resume: Callable[[float, int | None, bool], Result] | None = field(default=None, repr=False)
    _: KW_ONLY
    equilibrated_residual: float | None = None
    """The same as ``residual`` for the equilibrated system; None if the problem was solved as given."""
    output_error: float | None = None
    """The largest estimated relative error of the outputs, if any were named."""
    output_misses: tuple[tuple[complex, complex], ...] = ()
    """The ends of each stretch of the range in which that estimate exceeds ``output_tol``."""
    worst: complex | None = None
    """The mu at which the run is furthest from meeting its tolerances. It is not stored in files."""
    solver: str = ""
    """The name of the last factorization, such as "SuperLU" or "PARDISO", if the solver gave one."""
    _outputs: OutputModel | None = field(default=None, repr=False)

    @property
    def outputs(self) -> OutputModel:
        """The model of the outputs that :func:`solve` was given."""
        if self._outputs is None:
            raise InputError("no outputs were named; pass outputs= to solve, or use OutputModel.build")
        return self._outputs

    @property
    def converged(self) -> bool:
        """Whether the tolerances were met. ``message`` names any exception: see :func:`solve`."""
        return self.status is Status.CONVERGED

    @property
    def iterations(self) -> int:
        """The number of steps, without the left method's initial solve."""
        return sum(step.kind != "initial" for step in self.history)

    @property
    def solves(self) -> int:
        """The number of systems solved with P, the initial one included."""
        return self.work.solves

    def resume(
        self, tol: float | None = None, *, max_iterations: int | None = None, throw: bool = True
    ) -> Result:
        """Continue the run to ``tol``, for up to ``max_iterations`` more steps on each piece.

        This result stays valid. The counts of the new one include the work done so far.
        """
        if self._resume is None:
            raise InputError("this result no longer holds its run, so it cannot be resumed; solve again")
        return self._resume(self.tol if tol is None else tol, max_iterations, throw)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_resume": None}


class ConvergenceError(ParamsolveError, RuntimeError):
    """The tolerance was missed. ``result`` holds what the run did reach."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.result,)


Kind = TypeVar("Kind", bound=Result)


def reported(result: Kind, throw: bool) -> Kind:
    """Log a result and return it, or with ``throw`` raise if it has missed a tolerance."""
    if throw and not result.converged:
        raise ConvergenceError(result)
    noteworthy = result.singularities or not result.converged or result.residual > result.tol
    logging.getLogger("paramsolve").log(logging.WARNING if noteworthy else logging.INFO, "%s", result.message)
    return result


@contextmanager
def keeping_partial(result: Callable[[], Result | None]) -> Iterator[None]:
    """Put the result so far, if there is any, on a Ctrl-C in the block."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if partial := result():
            vars(interrupt)["result"] = partial
            interrupt.add_note("The attribute `result` of this exception holds the partial model.")
        raise
