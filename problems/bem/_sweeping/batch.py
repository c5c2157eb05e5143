"""One call of :func:`paramsolve.solve`: some sources on one piece. It changes nothing that others use."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

import paramsolve
from paramsolve import Array, ConvergenceError, ReducedModel, Result, RunState, Status

from .._assembly.excitation import Excitation
from .checkpoint import Checkpoint
from .family import AcousticFamily, BoundaryEquation
from .interpolation import NARROW
from .job import Job, Stage
from .merge import merge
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
_REASONS = {
    Status.MAX_ITERATIONS: "the limit was reached. Raise max_iterations, or sweep a narrower band",
    Status.STOPPED: "the run was stopped",
    Status.STALLED: "it stopped falling. Sweep a narrower band, or loosen tol",
    Status.SINGULAR: "the equation is singular at a shift. Move the shift, and check the boundary conditions",
    Status.INNER_SOLVE_FAILED: "a solve at one frequency made no progress. Check the mesh for slivers",
}


@dataclass(frozen=True, eq=False)
class Batch:
    """The right-hand sides are the sources of ``excitation``, or the combinations of them in ``basis``."""

    name: str
    """That of its files in a checkpoint."""
    job: Job
    equation: BoundaryEquation
    excitation: Excitation
    basis: SourceBasis | None
    tol: float

    @classmethod
    def of(
        cls,
        name: str,
        stage: Stage,
        equation: BoundaryEquation,
        basis: SourceBasis | None,
        own: Array,
        tol: float,
    ) -> Batch:
        """Return the batch of some of a stage's sources, or of some in a basis of those."""
        part = basis and basis.part(own)
        return cls(name, stage.job, equation, stage.excitation.part(part.chosen if part else own), part, tol)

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
        try:
            result = paramsolve.solve(
                AcousticFamily(tensors, self.equation, self.excitation, self.basis),
                span,
                self.tol,
                initial_bases=checkpoint.bases(self.name) or (_vectors(earlier.model) if earlier else None),
                keep_products=True,
                combinable=bool(self.basis),
                **settings,
            )
        except ConvergenceError as missed:
            # Only the sweep as a whole gives a verdict: this run may go on in a higher precision.
            result = replace(missed.result, message=self._miss(missed.result))
        if result.converged or result.status in NOISE_LIMITS:
            checkpoint.save_result(self.name, result)
        # A merged result cannot be resumed, and so holds neither the products nor the tensor.
        return merge([result], ReducedModel.stack)

    def _miss(self, result: Result) -> str:
        """Say in terms of sound why a run missed its tolerance."""
        wavenumber = abs(result.worst or 0)
        hertz = wavenumber * self.job.scene.sound_speed / (2 * np.pi)
        noise = (
            f"rounding is magnified there, as by a sharp resonance. Ask for tol >= {2 * result.residual:.0e}"
        )
        reason = noise if result.status in NOISE_LIMITS else _REASONS[result.status]
        return (
            f"Missed tol = {self.job.tol:.1e}: the residual is {result.residual:.1e} at {hertz:.6g} Hz "
            f"(wavenumber {wavenumber:.6g}), because {reason}."
        )


def _vectors(model: ReducedModel) -> list[Array]:
    """Return each basis of a model, with the vectors of all parts into which the solver has cut its range."""
    patches = sorted(model.patches, key=lambda patch: patch.columns[0])
    return [
        np.vstack([patch.basis for patch in own])
        for _, own in groupby(patches, lambda patch: patch.columns[0])
    ]
