"""What a run returns."""

from __future__ import annotations

import csv
import enum
import os
from collections.abc import Callable
from dataclasses import astuple, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

from ._errors import InputError

if TYPE_CHECKING:
    from ._model import ReducedModel


class Status(enum.Enum):
    """How a run ended. ``Result.message`` adds the figures and the remedy."""

    CONVERGED = "converged"
    ROUNDING_LIMIT = "rounding limit"
    APPROXIMATION_LIMIT = "approximation limit"
    STOPPED = "stopped"
    MAX_ITERATIONS = "iteration limit"
    STALLED = "stalled"
    INNER_SOLVE_FAILED = "inner solve failed"
    SINGULAR = "singular"


@dataclass(frozen=True)
class Work:
    """What a run asked of its back end. Every count is for single vectors."""

    solves: int
    factorizations: int
    products: int
    """Products with P(mu), those inside iterative solves included."""
    coefficient_products: int
    """Products with one C_j."""
    solve_seconds: float
    product_seconds: float
    coefficient_seconds: float


@dataclass(frozen=True)
class Singularity:
    """A point of the range at which P(mu) is singular, so that no solution exists."""

    mu: complex
    radius: float
    """The tolerance is missed within this distance of ``mu``."""


@dataclass(frozen=True)
class Iteration:
    """One step of a run. Counts and seconds are totals up to the end of the step."""

    piece: int
    """The index of the piece of the range."""
    kind: Literal["initial", "krylov", "correction"]
    """The left method's first solve, a Krylov step, or a solve for the model's own residual."""
    shift: complex
    residual: float
    """The largest true relative residual found after the step."""
    mean_residual: float
    """Its geometric mean over the range."""
    pencil_residual: float
    residual_at_shift: float
    """The true relative residual at the shift before the step."""
    inner_tolerance: float
    inner_residual: float
    """What the inner solve reached. Like its tolerance, relative to the full right-hand side."""
    basis_size: int
    solves: int
    products: int
    seconds: float


class History(tuple[Iteration, ...]):
    """The steps of a run, in order."""

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row for each step, with a column for each field of :class:`Iteration`."""
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(item.name for item in fields(Iteration))
            writer.writerows(astuple(step) for step in self)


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
    _resume: Callable[[float | None, int | None, bool], Result] | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        """Whether the tolerance was met."""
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
        return self._resume(tol, max_iterations, throw)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_resume": None}
