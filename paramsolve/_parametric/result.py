"""What :func:`solve_parametric` returns, and its message."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._errors import InputError
from .._history import History, Status
from .._krylov.options import Options
from .._krylov.verdict import StopReason
from .._model.measurement import Measurement
from .._model.peaks import KEEP_OUT
from .._problem import Problem
from .._result import Result
from .._types import Array
from .model import ParametricModel
from .pool import Pool


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricResult(Result):
    """A :class:`Result` over a box. Its ``history`` has the steps of all sweeps, each as a ``piece``.

    In ``resume``, ``max_iterations`` counts sweeps.
    """

    model: ParametricModel = field(kw_only=False)  # type: ignore[assignment]
    worst_p: Array
    """The p that goes with ``worst``."""
    swept: Array = field(repr=False)
    """The p of each sweep, shape (sweeps, parameters). At these, the whole range of mu was checked."""
    checked: tuple[Array, Array] = field(repr=False)
    """The mu and the p of the single points that were checked too. Nothing else was."""

    @property
    def outputs(self) -> ParametricModel:  # type: ignore[override]
        """The model of the outputs that :func:`solve_parametric` was given."""
        if self._outputs is None:
            raise InputError("no outputs were named; pass outputs= to solve_parametric")
        return self._outputs  # type: ignore[return-value]


def conclude(
    pool: Pool,
    found: Measurement,
    ending: StopReason,
    options: Options,
    checked: Array,
    swept: Array,
    singular: bool,
    history: History,
    problem: Problem,
) -> ParametricResult:
    """Return the result, from a measurement at the worst positions that are known."""
    box, tol, (model, outputs) = pool.small.box, options.tol, pool.models(options.tol)
    worst = found.points[np.argmax(found.errors.max(axis=1))]
    residual, plain = float(found.residuals.max()), float(found.plain.max())
    error = float(found.outputs.max()) * options.output_tol / tol if outputs else None
    missed = found.errors.max() > tol
    if missed and ending.status is Status.CONVERGED:
        remedy = "P may be singular there, so leave that out" if residual > 0.3 else "loosen that tolerance"
        ending = StopReason(Status.ROUNDING_LIMIT, "rounding in P sets a floor there", remedy)
    work = f"after {problem.work.solves} solves"
    if ending.status is Status.CONVERGED:
        text = f"Converged: the residual is at most {residual:.1e} wherever it was checked, {work}."
        text += f" The estimated error of the outputs is at most {error:.1e} there." if outputs else ""
    else:
        name, bound, what, level = (
            ("output_tol", options.output_tol, "estimated error", error)
            if missed and residual <= tol
            else ("tol", tol, "residual", residual)
        )
        text = (
            f"{'Missed' if missed else 'Did not finish checking'} {name} = {bound:.1e}: the {what} is "
            f"{level:.1e} at {box.spoken(worst)} {work}, because {ending.cause}."
        )
    text += (
        f" The whole range of mu was swept at {len(swept)} of the p. Elsewhere {len(checked):,} single "
        "points were checked: scattered ones, the corners, and the tops of the peaks that were found."
    )
    if plain > max(tol, residual):
        text += (
            f" The plain residual is up to {plain:.1e}, since the rows are scaled so unevenly. That does "
            "not affect the solution."
        )
    if singular:
        text += (
            f" P is singular on the range, so tol does not hold within {KEEP_OUT:.0e} of its length from a "
            "pole."
        )
    text += f" Remedy: {ending.remedy}." if ending.remedy else ""
    (mu,), (p,) = box.at(worst[None])
    return ParametricResult(
        model,
        ending.status,
        text,
        tol,
        plain,
        history,
        problem.work,
        equilibrated_residual=float(found.scaled.max()) if problem.scales else None,
        output_error=error,
        worst=mu.item(),
        solver=problem.account.method,
        _outputs=outputs,  # type: ignore[arg-type]
        worst_p=p,
        swept=box.at(swept)[1],
        checked=box.at(checked),
    )
