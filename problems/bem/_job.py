"""Carry out a plan: for each sub-band a tensor, and on it a run for each piece and batch of sources."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

import paramsolve
from paramsolve import Array, ReducedModel, Result, RunState, Status
from paramsolve.backends.hierarchical import HTensor, Layout, Team

from ._checkpoint import Checkpoint
from ._excitation import Excitation
from ._family import AcousticFamily
from ._interpolation import Piece, pieces
from ._operator import BoundaryOperator
from ._preconditioners import Preconditioner
from ._results import merge, total_work
from ._surface import Surface

_LIMITS = (Status.APPROXIMATION_LIMIT, Status.ROUNDING_LIMIT)
_FINEST = 1e-10


@dataclass(frozen=True)
class Progress:
    """A report on a sweep under way."""

    stage: Literal["build", "solve"]
    label: str
    """Names the sub-band or the run that the stage works on."""
    fraction: float
    """How far the stage has come: by tasks for a build, by digits of the residual for a solve."""
    residual: float | None = None
    solves: int = 0


@dataclass
class Job:
    """One sweep. In a team, every process runs it, and the first one leads the iterations."""

    surface: Surface
    layout: Layout
    excitation: Excitation
    zones: Array
    tol: float
    team: Team
    progress: Callable[[Progress], None]
    admittances: Callable[[Array], Array]
    fits: Callable[[tuple[float, float], float], bool]
    """Whether the operator of a band at some accuracy fits the memory budget."""
    options: dict[str, Any] = field(default_factory=dict)
    checkpoint: Checkpoint | None = None
    build_seconds: float = 0.0
    tensor_bytes: int = 0
    unresolved: int = 0
    pieces: list[Piece] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)

    def build(self, band: tuple[float, float], accuracy: float) -> BoundaryOperator:
        """Build the operator of a sub-band."""
        label = f"wavenumbers {band[0]:.4g} to {band[1]:.4g}" + f", to {accuracy:.0e}" * (accuracy < self.tol)
        self.progress(Progress("build", label, 0.0))
        return BoundaryOperator._build(
            self.surface,
            band,
            accuracy,
            self.layout,
            self.team,
            lambda done, total: self.progress(Progress("build", label, done / total)),
        )

    def cover(self, band: tuple[float, float], accuracy: float) -> list[Piece]:
        """Return the pieces of a sub-band."""
        return self.team.first(
            partial(pieces, band, self.surface.length, self.surface.equation, self.admittances, accuracy)
        )

    def sweep_band(
        self, index: int, band: tuple[float, float], batch: int, operator: BoundaryOperator | None
    ) -> None:
        """Solve on one sub-band.

        A sharp resonance magnifies the errors of the operator until they limit the residual. The band is
        then done again with a more accurate operator, unless one was given or the memory is lacking.
        """
        digits, spent = 0, []
        while True:
            accuracy = operator.tol if operator else self.tol / 10**digits
            parts = self.cover(band, accuracy)
            results = self._attempt(
                f"{index}.{digits}", parts, batch, operator, partial(self.build, band, accuracy)
            )
            limit = max((result.residual for result in results if result.status in _LIMITS), default=0.0)
            digits += int(np.ceil(np.log10(max(3 * limit / self.tol, 10))))
            sharper = self.tol / 10**digits
            if (
                not limit
                or operator
                or sharper < _FINEST
                or not self.team.first(partial(self.fits, band, sharper))
            ):
                break
            spent += [result.work for result in results]
        self.pieces += parts
        self.results += [replace(results[0], work=total_work([results[0].work, *spent])), *results[1:]]

    def _attempt(
        self,
        name: str,
        parts: list[Piece],
        batch: int,
        operator: BoundaryOperator | None,
        build: Callable[[], BoundaryOperator],
    ) -> list[Result]:
        """Return a result for each piece. A tensor that is built here is freed on return."""
        start = time.perf_counter()
        if self.checkpoint is not None:
            stored = self.team.first(lambda: self._finished(name, len(parts), batch))
            if stored is not None:
                return stored
            operator = operator or self.checkpoint.operator(name, self.team, build)
        operator = operator or build()
        self.build_seconds += time.perf_counter() - start
        self.tensor_bytes = max(self.tensor_bytes, sum(self.team.gather(lambda: operator.tensor.nbytes)))
        self.unresolved = max(self.unresolved, operator.unresolved)
        return self.team.lead(operator.tensor, partial(self._solve_band, name, parts, batch))

    def _firsts(self, batch: int) -> range:
        return range(0, len(self.excitation.kinds), batch)

    def _finished(self, name: str, count: int, batch: int) -> list[Result] | None:
        """Return the results of a sub-band if the checkpoint has them all."""
        assert self.checkpoint is not None
        runs = [
            [self.checkpoint.result(f"{name}-{k}-{first}") for first in self._firsts(batch)]
            for k in range(count)
        ]
        if any(result is None for piece in runs for result in piece):
            return None
        return [merge([result for result in piece if result], ReducedModel.stack) for piece in runs]

    def _solve_band(self, name: str, parts: list[Piece], batch: int, tensor: HTensor) -> list[Result]:
        results = []
        for k, piece in enumerate(parts):
            band = piece.span.start * self.surface.length, piece.span.stop * self.surface.length
            preconditioner, runs = Preconditioner(self.surface.equation, band), []
            for first in self._firsts(batch):
                sources = self.excitation.part(slice(first, first + batch))
                family = AcousticFamily(self.surface, tensor, piece, self.zones, sources, preconditioner)
                runs.append(self._run(f"{name}-{k}-{first}", family, piece))
            results.append(merge(runs, ReducedModel.stack))
        return results

    def _run(self, name: str, family: AcousticFamily, piece: Piece) -> Result:
        checkpoint, callback = self.checkpoint, self.options.get("callback")
        if checkpoint is not None and (finished := checkpoint.result(name)) is not None:
            return finished
        label = f"wavenumbers {piece.span.start:.4g} to {piece.span.stop:.4g}"
        self.progress(Progress("solve", label, 0.0))

        def after_step(state: RunState) -> bool | None:
            if checkpoint is not None:
                checkpoint.save_bases(name, state.bases)
            step = state.history[-1]
            fraction = float(np.clip(np.log(step.residual + 1e-300) / np.log(self.tol), 0, 1))
            self.progress(Progress("solve", label, fraction, step.residual, step.solves))
            return callback(state) if callback else None

        # Different sources have too little in common for a shared basis to repay its larger small problems.
        settings: dict[str, Any] = {"linearization": paramsolve.Barycentric(), "shared_basis": False}
        settings |= self.options | {"callback": after_step, "keep_products": True, "throw": False}
        result = paramsolve.solve(
            family,
            piece.span,
            self.tol,
            initial_bases=checkpoint.bases(name) if checkpoint else None,
            **settings,
        )
        if checkpoint is not None and (result.converged or result.status in _LIMITS):
            checkpoint.save_result(name, result)
        # Without its run, the result holds neither the products nor the tensor.
        return merge([result], ReducedModel.stack)
