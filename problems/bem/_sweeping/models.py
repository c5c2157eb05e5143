"""The boundary elements as a back end for any method: a job's family, and the fields of a model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from paramsolve import History, InputError, ReducedModel, Result, Status, Work

from .._errors import warn
from .._physics.scene import span_of
from .._results.sweep import Statistics, Sweep
from .family import AcousticFamily, PieceEquation
from .interpolation import one_piece
from .job import MeshStage
from .merge import as_sweep, detached
from .operator import BoundaryOperator, tensors_of
from .tensors import MediaTensors

# The residual of a model that comes without its result is taken at so many points of each of its pieces.
_POINTS = 257


def whole_family(stage: MeshStage, operator: BoundaryOperator) -> AcousticFamily:
    """Return one family for all sources and the whole band."""
    tensors = MediaTensors(tensors_of(operator), stage.formulation, operator.tol)
    return AcousticFamily(tensors, PieceEquation.of(stage, one_piece(stage)), stage.excitation)


def sweep_of(stage: MeshStage, operator: BoundaryOperator, solution: Result | ReducedModel) -> Sweep:
    """Return the sound field of a solution of :func:`whole_family`."""
    if not isinstance(solution, Result | ReducedModel):
        raise InputError(
            f"the solution must be a Result or a ReducedModel, got {type(solution).__name__}; for plain "
            "vectors use ReducedModel.from_solutions"
        )
    model = solution.model if isinstance(solution, Result) else solution
    shape, family = (stage.formulation.size, len(stage.scene.sources)), whole_family(stage, operator)
    if model.shape != shape:
        raise InputError(
            f"the model has solutions of shape {model.shape}, and this problem's have {shape}; solve the "
            "family of this problem and this operator"
        )
    ends = [family.checked(mu) for piece in model.pieces for mu in (piece.start, piece.stop)]
    b = family.rhs(mu := ends[0])
    residuals = np.linalg.norm(b - family.apply(mu, model(mu)), axis=0) / (np.linalg.norm(b, axis=0) + 1e-300)
    if (residuals > 2 * (model.residual(mu) + operator.tol)).any():
        raise InputError(
            f"the model leaves a residual of {residuals.max():.1e} at the wavenumber {mu:.6g} 1/m, which is "
            "more than it claims; solve the family of this problem and this operator"
        )
    result = detached(solution) if isinstance(solution, Result) else _judged(model, operator.tol)
    notes = () if result.converged else (result.message,)
    for text in notes:
        warn(text)
    statistics = Statistics(0.0, 0.0, sum(part.nbytes for part in tensors_of(operator)), 0, 1, 1)
    piece = replace(family.equation.piece, span=span_of(min(ends), max(ends)))
    return as_sweep(stage, [piece], result, statistics, notes)


def _judged(model: ReducedModel, tol: float) -> Result:
    points = np.concatenate([piece.grid(_POINTS) for piece in model.pieces])
    residuals = model.residual(points).max(axis=1)
    residual, worst = float(residuals.max()), float(points[residuals.argmax()])
    status = Status.CONVERGED if residual <= tol else Status.STOPPED
    message = (
        f"The residual of the given model is up to {residual:.1e}, at the wavenumber {worst:.6g} 1/m. That "
        f"is {'within' if residual <= tol else 'over'} the operator's tol = {tol:.1e}."
    )
    return Result(model, status, message, tol, residual, History(), Work(), worst=worst)
