"""On one tensor, a call of :func:`paramsolve.solve` for each piece of the band and each batch of sources."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import paramsolve
from paramsolve import ConvergenceError, ReducedModel, Result, RunState, Status
from paramsolve.backends.hierarchical import HTensor

from .._results.pieces import Piece
from .checkpoint import Checkpoint
from .family import AcousticFamily, Products, families
from .merge import merge
from .progress import Progress, Report
from .request import Request

LIMITS = (Status.APPROXIMATION_LIMIT, Status.ROUNDING_LIMIT)
"""The endings that more steps on the same tensor would not change."""
_REASONS = {
    Status.MAX_ITERATIONS: "the limit was reached. Raise max_iterations, or sweep a narrower band",
    Status.STOPPED: "the run was stopped",
    Status.STALLED: "it stopped falling. Sweep a narrower band, or loosen tol",
    Status.SINGULAR: "the equation is singular at a shift. Move the shift, and check the boundary conditions",
    Status.INNER_SOLVE_FAILED: "a solve at one frequency made no progress. Check the mesh for slivers",
}


@dataclass(frozen=True)
class Runs:
    """The runs of a sweep. Those of one tensor share a name, under which the checkpoint keeps them."""

    request: Request
    batch: int
    options: dict[str, Any]
    checkpoint: Checkpoint
    report: Report

    def _batches(self, name: str, piece: int) -> dict[str, slice]:
        """Return the sources of each run on a piece, by the name of the run."""
        firsts = range(0, len(self.request.scene.sources), self.batch)
        return {f"{name}-{piece}-{first}": slice(first, first + self.batch) for first in firsts}

    def stored(self, name: str, pieces: list[Piece]) -> list[Result] | None:
        """Return a result for each piece if the checkpoint has all the runs, so that no tensor is needed."""
        runs = [[self.checkpoint.result(run) for run in self._batches(name, k)] for k in range(len(pieces))]
        if not all(map(all, runs)):
            return None
        return [merge([result for result in piece if result], ReducedModel.stack) for piece in runs]

    def solve(self, name: str, pieces: list[Piece], tensor: HTensor) -> list[Result]:
        """Return a result for each piece."""
        products, results = Products(tensor), []
        for k, piece in enumerate(pieces):
            batches = self._batches(name, k)
            named = zip(batches, families(self.request, products, piece, batches.values()), strict=True)
            runs = [self.checkpoint.result(run) or self._run(run, family, piece) for run, family in named]
            results.append(merge(runs, ReducedModel.stack))
        return results

    def _run(self, name: str, family: AcousticFamily, piece: Piece) -> Result:
        tol, callback = self.request.tol, self.options.get("callback")
        label = f"wavenumbers {piece.span.start:.4g} to {piece.span.stop:.4g}"
        self.report(Progress("solve", label, 0.0))

        def after_step(state: RunState) -> bool | None:
            self.checkpoint.save_bases(name, state.bases)
            step = state.history[-1]
            fraction = float(np.clip(np.log(step.residual + 1e-300) / np.log(tol), 0, 1))
            self.report(Progress("solve", label, fraction, step.residual, step.solves))
            return callback(state) if callback else None

        # Different sources have too little in common for a shared basis to repay its larger small problems.
        settings: dict[str, Any] = {"linearization": paramsolve.Barycentric(), "shared_basis": False}
        # The tensor is accurate relative to the whole operator, and not to each of its rows.
        settings["equilibrate"] = False
        settings |= self.options | {"callback": after_step, "keep_products": True, "throw": True}
        try:
            result = paramsolve.solve(
                family, piece.span, tol, initial_bases=self.checkpoint.bases(name), **settings
            )
        except ConvergenceError as missed:
            # Only the sweep as a whole gives a verdict: this run may be repeated on a better tensor.
            result = replace(missed.result, message=self._miss(missed.result))
        if result.converged or result.status in LIMITS:
            self.checkpoint.save_result(name, result)
        # Without its run, the result holds neither the products nor the tensor.
        return merge([result], ReducedModel.stack)

    def _miss(self, result: Result) -> str:
        """Say in terms of sound why a run missed its tolerance."""
        wavenumber = abs(result.worst or 0)
        hertz = wavenumber * self.request.scene.sound_speed / (2 * np.pi)
        limit = (
            "the operator's own error is magnified there, as by a sharp resonance. Ask for tol >= "
            f"{2 * result.residual:.0e}"
        )
        reason = limit if result.status in LIMITS else _REASONS[result.status]
        return (
            f"Missed tol = {result.tol:.1e}: the residual is {result.residual:.1e} at {hertz:.6g} Hz "
            f"(wavenumber {wavenumber:.6g}), because {reason}."
        )
