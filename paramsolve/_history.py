"""The account that a run keeps: its steps, its work, and how it ended."""

from __future__ import annotations

import csv
import enum
import os
from dataclasses import astuple, dataclass, fields
from typing import Literal, TypeAlias

StepKind: TypeAlias = Literal["initial", "krylov", "correction"]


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

    solves: int = 0
    factorizations: int = 0
    products: int = 0
    """Products with P(mu), those inside iterative solves included."""
    coefficient_products: int = 0
    """Products with one C_j."""
    solve_seconds: float = 0.0
    product_seconds: float = 0.0
    coefficient_seconds: float = 0.0
    assemblies: int = 0
    """The matrices P(mu) that a black box has built: the rise of the family's own ``assemblies``."""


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
    kind: StepKind
    """The left method's first solve, a Krylov step, or a solve for the model's own residual."""
    shift: complex
    residual: float
    """The largest true relative residual found after the step: the plain or the equilibrated one."""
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
