"""On one tensor, a call of :func:`paramsolve.solve` for each piece of the band and each batch of sources."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

import paramsolve
from paramsolve import Array, ConvergenceError, ReducedModel, Result, RunState, Status

from .._results.pieces import Piece
from .checkpoint import Checkpoint, digest
from .combined import combined
from .family import Families
from .interpolation import NARROW, tightened
from .merge import merge
from .mesh_error import Errors, estimate_errors
from .modes import Modes
from .progress import Meter, Progress
from .request import Request
from .tensors import Tensors
from .worker import T

# The endings that more steps in the same precision would not change.
_LIMITS = (Status.APPROXIMATION_LIMIT, Status.ROUNDING_LIMIT)
_REASONS = {
    Status.MAX_ITERATIONS: "the limit was reached. Raise max_iterations, or sweep a narrower band",
    Status.STOPPED: "the run was stopped",
    Status.STALLED: "it stopped falling. Sweep a narrower band, or loosen tol",
    Status.SINGULAR: "the equation is singular at a shift. Move the shift, and check the boundary conditions",
    Status.INNER_SOLVE_FAILED: "a solve at one frequency made no progress. Check the mesh for slivers",
}
# No basis in the wavenumber is fitted more accurately than this.
_FINEST = 1e-12
# The part of a piece's time that the solves take, beside the estimate of the mesh's error.
_SOLVING = 0.85
# The residuals of modes add up in part. If they exceed this margin, the modes go on to a tighter tolerance.
_MIXING_MARGIN, _ATTEMPTS = 1.2, 4


class Tensor(Protocol):
    """The tensor of a sub-band, which is built when it is first used."""

    def prepare(self) -> None:
        """Build or load it, unless that is done."""

    def use(self, work: Callable[[Tensors], T], smooth: bool = False) -> T:
        """See :meth:`Worker.with_tensor`."""

    def fits_smooth(self) -> bool:
        """Return whether there is memory for products in double precision."""


class Solved(NamedTuple):
    """A finished piece."""

    piece: Piece
    result: Result
    errors: Errors


class _Batch(NamedTuple):
    """Some sources to solve for, and the name of their files."""

    name: str
    sources: Array
    tol: float
    modes: Modes | None
    """If given, ``sources`` are indices of these."""


def _after(earlier: Result, later: Result) -> Result:
    """Return a result with the account of the run that it went on from."""
    both = merge([earlier, later], ReducedModel.stack)
    return replace(later, history=both.history, work=both.work)


def _poles(model: ReducedModel) -> Array:
    span = model.pieces[0]
    return np.array(model.poles() if span.start < span.stop else [], dtype=complex)


@dataclass(frozen=True)
class Runs:
    """The runs on one mesh. The checkpoint keeps each under the name of its piece and its first source."""

    request: Request
    families: Families
    batch: int
    options: dict[str, Any]
    checkpoint: Checkpoint
    meter: Meter

    def solve(self, name: str, piece: Piece, tensor: Tensor, cost: float) -> Solved:
        """Solve for all sources on a piece, and estimate the error of the mesh there."""
        request, span = self.request, piece.span
        # A run on the sources themselves may have begun in an earlier release.
        plain = not request.whole.modes(request.whole.band) or self.checkpoint.begun(f"{name}-0")
        modes = None if plain else request.modes((span.start, span.stop))
        job = _Batch(name, np.arange(len(request.scene.sources)), request.tol, None)
        if modes:
            label = f"{name}-{digest(modes.mixing)[:8]}"
            job = _Batch(label, np.arange(len(modes)), request.tol / _MIXING_MARGIN, modes)
        result = solved = self._all(job, piece, tensor, cost, None)
        poles = _poles(solved.model)
        for attempt in range(_ATTEMPTS if modes else 0):
            assert modes is not None
            result = combined(modes, solved, poles, request.tol)
            if result.converged or not solved.converged or attempt == _ATTEMPTS - 1:
                break
            # The modes must meet the tolerance themselves too.
            tighter = request.tol * min(0.7 * solved.residual / result.residual, 1.0)
            job = job._replace(name=f"{job.name}+", tol=tighter)
            solved = _after(solved, self._all(job, piece, tensor, 0.0, solved.model))
        if (errors := self.checkpoint.errors(name)) is None:
            sources = np.sort(modes.chosen) if modes else job.sources
            model = modes.combine(solved.model, sources) if modes else solved.model
            arguments = request, self.families, piece, model, sources, poles, self.batch
            errors = tensor.use(partial(estimate_errors, *arguments))
            if result.converged or result.status in _LIMITS:
                self.checkpoint.save_errors(name, errors)
        return Solved(piece, result, errors)

    def _all(
        self, job: _Batch, piece: Piece, tensor: Tensor, cost: float, earlier: ReducedModel | None
    ) -> Result:
        """Return the result of some sources, batch by batch. An earlier model gives vectors to start from."""
        firsts, results = range(0, len(job.sources), self.batch), []
        for first in firsts:
            batch = job._replace(name=f"{job.name}-{first}", sources=job.sources[first : first + self.batch])
            patches = earlier.patches if earlier else ()
            seed = [patch.basis for patch in patches if first <= patch.columns[0] < first + self.batch]
            results.append(self._finish(batch, piece, tensor, cost / len(firsts), seed or None))
        return merge(results, ReducedModel.stack)

    def _finish(
        self, batch: _Batch, piece: Piece, tensor: Tensor, cost: float, seed: list[Array] | None
    ) -> Result:
        """Return the result of one batch.

        A sharp resonance magnifies the rounding and the error of the basis in the wavenumber until they limit
        the residual. The run then goes on from its vectors, in double precision and with a better basis.
        """
        if (result := self.checkpoint.result(batch.name, piece.span)) is None:
            tensor.prepare()
        self.meter.begin(cost)
        result, digits = result or tensor.use(partial(self._run, batch, piece, seed)), 0
        while result.status in _LIMITS and batch.tol / 10**digits > _FINEST:
            digits += int(np.ceil(np.log10(max(30 * result.residual / batch.tol, 100))))
            tol, again = max(batch.tol / 10**digits, _FINEST), batch._replace(name=f"{batch.name}-{digits}")
            if (better := self.checkpoint.result(again.name, piece.span)) is None:
                if not tensor.fits_smooth():
                    return replace(result, message=f"{result.message[:-1]}, or allow more memory.")
                seed = [patch.basis for patch in result.model.patches]
                run = partial(self._run, again, tightened(self.request, piece, tol), seed)
                better = tensor.use(run, smooth=True)
            result = _after(result, better)
        return result

    def _run(self, batch: _Batch, piece: Piece, seed: list[Array] | None, tensor: Tensors) -> Result:
        name, tol, callback = batch.name, batch.tol, self.options.get("callback")
        label = f"wavenumbers {piece.span.start:.4g} to {piece.span.stop:.4g}"
        self.meter.report(Progress("solve", label, 0.0))

        def after_step(state: RunState) -> bool | None:
            self.checkpoint.save_bases(name, state.bases)
            step = state.history[-1]
            fraction = float(np.clip(np.log(step.residual + 1e-300) / np.log(tol), 0, 1))
            self.meter.report(Progress("solve", label, fraction, step.residual, step.solves), _SOLVING)
            return callback(state) if callback else None

        # Different sources have too little in common for a shared basis to repay its larger small problems.
        settings: dict[str, Any] = {"linearization": paramsolve.Barycentric(), "shared_basis": False}
        # The tensor is accurate relative to the whole operator, and not to each of its rows.
        settings["equilibrate"] = False
        # The band has been cut already, and no solve is cheaper at an old shift.
        settings["shifts"] = paramsolve.GreedyShifts()
        settings |= self.options | {"callback": after_step, "keep_products": True, "throw": True}
        settings["combinable"] = bool(batch.modes)
        # A wider piece has more resonances, each of which takes steps.
        widths = (piece.span.stop - piece.span.start) * self.request.formulation.surface.extent / NARROW
        settings["max_iterations"] = int(settings.get("max_iterations", 100) * max(widths, 1))
        family, seed = (
            self.families.on(tensor, piece, batch.sources, batch.modes),
            self.checkpoint.bases(name) or seed,
        )
        try:
            result = paramsolve.solve(family, piece.span, tol, initial_bases=seed, **settings)
        except ConvergenceError as missed:
            # Only the sweep as a whole gives a verdict: this run may go on in a higher precision.
            result = replace(missed.result, message=self._miss(missed.result))
        if result.converged or result.status in _LIMITS:
            self.checkpoint.save_result(name, result)
        # Without its run, the result holds neither the products nor the tensor.
        return merge([result], ReducedModel.stack)

    def _miss(self, result: Result) -> str:
        """Say in terms of sound why a run missed its tolerance."""
        wavenumber = abs(result.worst or 0)
        hertz = wavenumber * self.request.scene.sound_speed / (2 * np.pi)
        limit = (
            f"rounding is magnified there, as by a sharp resonance. Ask for tol >= {2 * result.residual:.0e}"
        )
        reason = limit if result.status in _LIMITS else _REASONS[result.status]
        return (
            f"Missed tol = {self.request.tol:.1e}: the residual is {result.residual:.1e} at {hertz:.6g} Hz "
            f"(wavenumber {wavenumber:.6g}), because {reason}."
        )
