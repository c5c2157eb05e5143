"""One call of :func:`paramsolve.solve`, on some sources and one piece, and the options that it takes."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from types import SimpleNamespace
from typing import Any

import numpy as np

import paramsolve
from paramsolve import Array, ConvergenceError, InputError, ReducedModel, Result, RunState, Status

from .checkpoint import Checkpoint
from .family import AcousticFamily, PieceEquation
from .interpolation import NARROW
from .job import MeshStage
from .merge import detached
from .progress import Progress
from .sources import SourceBasis
from .tensors import MediaTensors

NOISE_LIMITS = (Status.APPROXIMATION_LIMIT, Status.ROUNDING_LIMIT)
"""The endings that more steps in the same precision would not change."""
_DEFAULTS: dict[str, Any] = {
    "linearization": paramsolve.Barycentric(),
    # Different sources have too little in common for a shared basis to repay its larger small problems.
    "shared_basis": False,
    # The tensor is accurate relative to the whole operator, and not to each of its rows.
    "equilibrate": False,
    "max_iterations": 100,
}
_RESERVED = {"family", "span", "solver", "applier", "initial_bases", "keep_products", "outputs", "output_tol"}
_RESERVED |= {"combinable"}
# The solver's own messages speak of mu, and advise options that a sweep does not have.
_REASONS = {
    Status.MAX_ITERATIONS: "the limit was reached. Raise max_iterations, or sweep a narrower band",
    Status.STOPPED: "the run was stopped",
    Status.STALLED: "it stopped falling. Sweep a narrower band, or loosen tol",
    Status.SINGULAR: "the equation is singular at a shift. Move the shift, and check the boundary conditions",
    Status.INNER_SOLVE_FAILED: "a solve at one frequency made no progress. Check the mesh for slivers",
}


def check_options(options: dict[str, Any]) -> None:
    """Have the solver refuse bad options now, and not after the build."""
    if unknown := set(options) - (set(inspect.signature(paramsolve.solve).parameters) - _RESERVED):
        raise InputError(
            f"sweep takes no option {', '.join(sorted(unknown))}; see the options of paramsolve.solve"
        )

    def stop(*arguments: Any) -> None:
        raise NotImplementedError

    # It checks all options before it first calls the family, so no strategy of the caller is run.
    with suppress(NotImplementedError):
        paramsolve.solve(SimpleNamespace(apply=stop, rhs=stop, solve=stop), (0, 1), **options)


@dataclass(frozen=True, eq=False)
class SourceBatch:
    """Some of a stage's sources, or of those in a ``basis``. A run changes nothing that others use."""

    name: str
    """That of its files in a checkpoint."""
    stage: MeshStage
    equation: PieceEquation
    basis: SourceBasis | None
    columns: Array
    tol: float

    def solve(
        self,
        tensors: MediaTensors,
        earlier: Result | None,
        options: dict[str, Any],
        checkpoint: Checkpoint,
        report: Callable[[Progress], None],
    ) -> Result:
        """Run the solver, from the vectors in the checkpoint or else from those of an earlier result."""
        span, callback = self.equation.piece.span, options.get("callback")
        label = f"wavenumbers {span.start:.4g} to {span.stop:.4g}"
        report(Progress("solve", label, 0.0))

        def after_step(state: RunState) -> bool | None:
            checkpoint.save_bases(self.name, state.bases)
            report(Progress("solve", label, state.progress, state.history[-1].residual, state.work.solves))
            return callback(state) if callback else None

        settings: dict[str, Any] = _DEFAULTS | options | {"callback": after_step, "throw": True}
        # The caller's limit is that of a narrow piece. A wider one takes more steps.
        widths = (span.stop - span.start) * self.equation.formulation.surface.extent / NARROW
        settings["max_iterations"] = int(settings["max_iterations"] * max(widths, 1))
        shift, (low, high) = settings.get("initial_shift"), self.stage.job.band
        if shift is not None and low <= shift.real <= high and not span.contains(shift.real):
            del settings["initial_shift"]  # It is that of another piece.
        basis = self.basis and self.basis.part(self.columns)
        sources = self.stage.excitation.part(basis.chosen if basis else self.columns)
        try:
            result = paramsolve.solve(
                AcousticFamily(tensors, self.equation, sources, basis),
                span,
                self.tol,
                initial_bases=checkpoint.bases(self.name) or (_vectors(earlier.model) if earlier else None),
                keep_products=True,
                combinable=bool(basis),
                **settings,
            )
        except ConvergenceError as missed:
            # Only the sweep as a whole gives a verdict: this run may go on in a higher precision.
            result = replace(missed.result, message=self._miss(missed.result))
        if result.converged or result.status in NOISE_LIMITS:
            checkpoint.save_result(self.name, result)
        return detached(result)

    def _miss(self, result: Result) -> str:
        """Say in terms of sound why a run missed its tolerance."""
        wavenumber, reachable = abs(result.worst or 0), 2 * result.residual
        where = f"{wavenumber * self.stage.scene.sound_speed / math.tau:.6g} Hz (wavenumber {wavenumber:.6g})"
        noise = f"rounding is magnified there, as by a sharp resonance. Ask for tol >= {reachable:.0e}"
        return (
            f"Missed tol = {self.stage.job.tol:.1e}: the residual is {result.residual:.1e} at {where}, "
            f"because {noise if result.status in NOISE_LIMITS else _REASONS[result.status]}."
        )


def _vectors(model: ReducedModel) -> list[Array]:
    """Return each basis of a model, with the vectors of all parts into which the solver has cut its range."""
    patches = sorted(model.patches, key=lambda patch: patch.columns[0])
    return [
        np.vstack([patch.basis for patch in own])
        for _, own in groupby(patches, lambda patch: patch.columns[0])
    ]
