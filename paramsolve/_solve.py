"""The entry point of the solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._blas import one_thread
from ._errors import InputError, untraced
from ._krylov.cover import PiecewiseSolver
from ._krylov.options import MAX_ITERATIONS, Options, Scaling, checked_output_tol
from ._linearization.schemes import LinearizationScheme
from ._model.output import OutputMap
from ._problem import Problem
from ._protocols import CoefficientApplier, InexactShiftSolver, Linearization, NonlinearFamily
from ._ranges import Range, as_range
from ._result import Result
from ._strategies.shifts import AutomaticShifts, ShiftStrategy
from ._strategies.state import RunState
from ._strategies.stopping import StoppingRule, TrueResidual
from ._strategies.tolerances import MatchedTolerance, RelaxedTolerance, ToleranceStrategy
from ._symmetry import is_collocated
from ._types import Array

# With a tol below this part of output_tol, the residual decides when a run ends, and "minres" has the least.
_DECISIVE = 0.1


@untraced()
def solve(
    family: NonlinearFamily,
    span: Range | ArrayLike,
    tol: float = 1e-8,
    *,
    method: Literal["left", "right"] = "left",
    extraction: Literal["minres", "galerkin", "gmres"] | None = None,
    shifts: ShiftStrategy | None = None,
    inner_tolerance: ToleranceStrategy | None = None,
    stopping: StoppingRule | None = None,
    linearization: LinearizationScheme | Linearization | None = None,
    samples: int | None = None,
    solver: InexactShiftSolver | None = None,
    applier: CoefficientApplier | None = None,
    initial_shift: complex | None = None,
    initial_bases: Sequence[Array] | None = None,
    scaling: Scaling | None = None,
    shared_basis: bool = True,
    keep_products: bool = False,
    max_iterations: int = MAX_ITERATIONS,
    callback: Callable[[RunState], bool | None] | None = None,
    throw: bool = True,
    outputs: Any = None,
    output_tol: float | None = None,
    equilibrate: bool = True,
    combinable: bool = False,
    progress: bool = False,
    adaptive: bool | None = None,
) -> Result:
    """Solve P(mu) x = b(mu) for all mu in a range, by CORK-GMRES.

    Args:
        family: P(mu) and b(mu), for example a :class:`paramsolve.backends.SplitFamily`.
        span: A pair (start, stop), or a :class:`Range`.
        tol: The bound on the true relative residual over the whole range, both of the system as given and
            of the equilibrated one. It is waived close to a singular point, and for the system as given where
            its units alone put it out of reach of double precision. The result's message then says so.
        method: Left or right preconditioning of the linearized system.
        extraction: "minres" takes the x in the basis with the least residual, and "gmres" the paper's
            iterate. "galerkin" projects on a real basis, which keeps reciprocity and passivity. The default
            is "minres", or "galerkin" where that meets ``output_tol`` sooner: for a symmetric P with losses
            whose outputs are its loads, at a ``tol`` of at least a tenth of ``output_tol``.
        shifts: Where to solve. By default, :class:`AutomaticShifts`.
        inner_tolerance: How accurately. By default :class:`MatchedTolerance`, and :class:`RelaxedTolerance`
            for "gmres". A direct solver ignores it.
        stopping: When to stop. By default, :class:`TrueResidual`.
        linearization: A scheme, or a finished linearization. By default the family's own if it has
            one, and else :class:`PolynomialAAA`.
        samples: At how many mu, at the least, P and b are looked at on each piece. A feature that falls
            between them is missed. By default 257, or 65 if P has no split form.
        solver: Solves with P(shift). By default, the family.
        applier: The split form of P. By default the family; if that has none, P is interpolated.
        initial_shift: The left method's sigma_0. By default, the middle of the range or of each piece.
        initial_bases: Vectors to start from, as in :attr:`RunState.bases`.
        scaling: Factors on the automatic scaling.
        shared_basis: Whether several right-hand sides share one basis. Sharing saves solves;
            separate bases keep the small problems small when there are dozens.
        keep_products: Keep all products C_j q_i, s vectors for each one of the basis, and not only a
            sketch. The left method then applies each C_j once a step, which suits a costly operator.
        max_iterations: The limit on steps, for each piece of a split range. Unless ``adaptive`` is True,
            a limit below 100 asks for the fewest steps, so that factorizations are seldom reused.
        callback: Called after each step. Returning True ends the run.
        throw: Whether to raise when ``tol`` is missed.
        outputs: C, of shape (q, n), dense or sparse, or a smooth function of mu that returns it. The run goes
            on until C x is accurate too, and :attr:`Result.outputs` gives it.
        output_tol: The bound on the estimated error of each entry of C x, relative to its own size at that
            mu, or to 1e-6 of its peak if that is more. By default, 1e-3.
        equilibrate: Whether to scale rows and unknowns whose sizes differ. Without it, only the residual of
            the system as given counts, and that can hide whole equations.
        combinable: Whether to keep what :meth:`ReducedModel.combine` needs.
        progress: Whether to show a progress bar on standard error.
        adaptive: Whether the run may cut the range when its basis is full, and let several steps share one
            measurement of the residual; neighbouring pieces may then share a basis too. A range with many
            resonances needs that. True allows it under any strategy, and False never. None allows it with any
            extraction but "gmres", the default shifts and stopping rule or subclasses of those, and
            ``max_iterations`` of 100 or more.

    Raises:
        ConvergenceError: A tolerance was missed. Its ``result`` holds the partial model.
        KeyboardInterrupt: As ever on Ctrl-C. Once the steps have begun, it has such a ``result`` too.
        InputError: An argument is invalid.
        ApproximationError: P(mu) or b(mu) has a pole or a jump on the range.
    """
    output_tol = checked_output_tol(output_tol, outputs)
    default_tolerance = RelaxedTolerance() if extraction == "gmres" else MatchedTolerance()
    options = Options(
        tol,
        method=method,
        extraction="minres" if extraction is None else extraction,
        shifts=AutomaticShifts() if shifts is None else shifts,
        inner_tolerance=default_tolerance if inner_tolerance is None else inner_tolerance,
        stopping=TrueResidual() if stopping is None else stopping,
        scaling=Scaling() if scaling is None else scaling,
        initial_shift=initial_shift,
        max_iterations=max_iterations,
        shared_basis=shared_basis,
        callback=callback,
        equilibrate=equilibrate,
        combinable=combinable,
        progress=progress,
        adaptive=adaptive,
        linearization=linearization,
    )
    span = as_range(span)
    problem = Problem(family, span, solver, applier, keep_products, samples)
    if outputs is not None:
        named = OutputMap(outputs, problem.n)
        may_project = extraction is None and tol >= _DECISIVE * output_tol
        options = replace(options, outputs=named, output_tol=output_tol)
        if (shared_basis or problem.columns == 1) and is_collocated(problem, span, named):
            options = replace(options, collocated=True, may_project=may_project)
    seed = None if initial_bases is None else _checked_bases(initial_bases, problem, shared_basis)
    with one_thread(not keep_products):
        pieces = PiecewiseSolver(problem, span, options, seed)
    # It cuts the range into pieces, and runs the loop of _krylov/iteration.py on each.
    return pieces.advance(tol, None, throw)


def _checked_bases(bases: Sequence[Array], problem: Problem, shared: bool) -> list[Array]:
    count = 1 if shared else problem.columns
    if len(bases) != count or any(np.ndim(basis) != 2 for basis in bases):
        raise InputError(f"initial_bases must be a list of {count} arrays of shape (r, n)")
    return [problem.checked(basis, (len(basis), problem.n), "an initial basis") for basis in bases]
