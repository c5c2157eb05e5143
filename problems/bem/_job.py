"""Carry out a plan: for each sub-band a tensor, and on it a run for each piece and batch of sources."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np

import paramsolve
from paramsolve import Array, ReducedModel, Result, RunState
from paramsolve.backends.hierarchical import HTensor, Layout, Team

from ._checkpoint import Checkpoint
from ._excitation import Excitation
from ._family import AcousticFamily
from ._interpolation import Piece
from ._operator import BoundaryOperator
from ._preconditioners import Preconditioner
from ._results import merge
from ._surface import Surface

# Up to this many sources share one basis. Beyond it, the small problems of a shared basis cost more
# than its saved solves.
_SHARED_SOURCES = 1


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
    layout: Layout | None
    excitation: Excitation
    zones: Array
    tol: float
    team: Team
    options: dict[str, Any]
    progress: Callable[[Progress], None]
    checkpoint: Checkpoint | None
    build_seconds: float = 0.0
    tensor_bytes: int = 0
    unresolved: int = 0
    results: list[Result] = field(default_factory=list)

    def build(self, band: tuple[float, float]) -> BoundaryOperator:
        """Build the operator of a sub-band."""
        assert self.layout is not None
        label = f"wavenumbers {band[0]:.4g} to {band[1]:.4g}"
        self.progress(Progress("build", label, 0.0))
        return BoundaryOperator._build(
            self.surface, band, self.tol, self.layout, self.team, lambda done, total: self.progress(Progress("build", label, done / total))
        )

    def sweep_band(self, index: int, pieces: list[Piece], batch: int, operator: BoundaryOperator | None) -> None:
        """Solve on the pieces of one sub-band. Its tensor is freed afterwards, unless it was given."""
        start, band = time.perf_counter(), (pieces[0].span.start, pieces[-1].span.stop)
        if self.checkpoint is not None:
            stored = self.team.first(lambda: self._finished(index, len(pieces), batch))
            if stored is not None:
                self.results += stored
                return
            operator = operator or self.checkpoint.operator(index, self.team, partial(self.build, band))
        operator = operator or self.build(band)
        self.build_seconds += time.perf_counter() - start
        self.tensor_bytes = max(self.tensor_bytes, sum(self.team.gather(lambda: operator.tensor.nbytes)))
        self.unresolved = max(self.unresolved, operator.unresolved)
        self.results += self.team.lead(operator.tensor, partial(self._solve_band, index, pieces, batch))

    def _firsts(self, batch: int) -> range:
        return range(0, len(self.excitation.kinds), batch)

    def _finished(self, index: int, count: int, batch: int) -> list[Result] | None:
        """Return the results of a sub-band if the checkpoint has them all."""
        assert self.checkpoint is not None
        runs = [[self.checkpoint.result(f"{index}-{k}-{first}") for first in self._firsts(batch)] for k in range(count)]
        if any(result is None for piece in runs for result in piece):
            return None
        return [merge([result for result in piece if result], ReducedModel.stack) for piece in runs]

    def _solve_band(self, index: int, pieces: list[Piece], batch: int, tensor: HTensor) -> list[Result]:
        results = []
        for k, piece in enumerate(pieces):
            band = piece.span.start * self.surface.length, piece.span.stop * self.surface.length
            preconditioner, runs = Preconditioner(self.surface.equation, band), []
            for first in self._firsts(batch):
                sources = self.excitation.part(slice(first, first + batch))
                family = AcousticFamily(self.surface, tensor, piece, self.zones, sources, preconditioner)
                runs.append(self._run(f"{index}-{k}-{first}", family, piece, len(sources.kinds)))
            results.append(merge(runs, ReducedModel.stack))
        return results

    def _run(self, name: str, family: AcousticFamily, piece: Piece, sources: int) -> Result:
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

        settings: dict[str, Any] = {"linearization": paramsolve.Barycentric(), "shared_basis": sources <= _SHARED_SOURCES}
        settings |= self.options | {"callback": after_step, "keep_products": True, "throw": False}
        result = paramsolve.solve(family, piece.span, self.tol, initial_bases=checkpoint.bases(name) if checkpoint else None, **settings)
        if checkpoint is not None and result.converged:
            checkpoint.save_result(name, result)
        # Without its run, the result holds neither the products nor the tensor.
        return merge([result], ReducedModel.stack)
