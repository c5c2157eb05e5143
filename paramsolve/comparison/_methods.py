"""CORK and its rivals, on the same protocols and counters."""

from __future__ import annotations

import time
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from .._errors import ApproximationError, check_count
from .._history import History, Iteration, Work
from .._krylov.cover import PiecewiseSolver
from .._krylov.options import Options
from .._linalg import norms, orthogonalize, pad
from .._linearization.aaa import RationalBasis
from .._linearization.companion import Companion
from .._linearization.sampling import tabulate
from .._model.output import OutputModel
from .._problem import Problem
from .._protocols import CoefficientApplier, NonlinearFamily
from .._result import Result
from .._solve import solve
from .._strategies.shifts import FixedShifts, GreedyShifts, ReuseShifts
from ._modal import ModalSuperposition, stiffness_and_mass
from ._projections import GalerkinSnapshots, MomentMatching, OutputAAA
from ._task import Method, Task, Trial


def _trial(task: Task, result: Result) -> Trial:
    if task.outputs is None:
        return Trial(task.points, result.model(task.points), result.work, result.history, result)
    outputs = (
        result.outputs if result.output_error is not None else OutputModel.build(result.model, task.outputs)
    )
    return Trial(task.points, None, result.work, result.history, result, outputs=outputs(task.points))


class Cork:
    """CORK-GMRES with any options of :func:`paramsolve.solve`.

    The outputs of a task are named to it, with ``output_tol = tol``, unless ``outputs=None`` is among those.
    """

    def __init__(self, **options: Any) -> None:
        self.options = options

    def run(self, task: Task) -> Trial:
        shared = {name: getattr(task, name) for name in ("solver", "max_iterations", "keep_products")}
        options: dict[str, Any] = shared | {"outputs": task.outputs} | self.options | {"throw": False}
        if options["outputs"] is not None:
            options.setdefault("output_tol", task.tol)
        return _trial(task, solve(task.family, task.span, task.tol, **options))


@dataclass(frozen=True)
class SingleShift:
    """Shift-and-invert GMRES on the linearization: one shift, by default the middle of the range."""

    shift: complex | None = None

    def run(self, task: Task) -> Trial:
        shift = task.span.at(0.5).item() if self.shift is None else self.shift
        return Cork(extraction="gmres", shifts=FixedShifts([shift]), initial_shift=shift).run(task)


@dataclass(frozen=True)
class InfiniteGMRES:
    """Jarlebring and Correnty's method: right-preconditioned GMRES on the Taylor linearization.

    The series about ``center``, by default the middle of the range, is cut at rounding level. Its
    coefficients come from a Cauchy integral, so the weights must accept complex mu.
    """

    center: complex | None = None

    def run(self, task: Task) -> Trial:
        center = task.span.center if self.center is None else self.center
        if not isinstance(task.family, CoefficientApplier):
            raise ApproximationError("infinite GMRES needs a family in split form")
        radius, count = float(abs(task.span.grid(2) - center).max()), 512
        circle = center + radius * np.exp(2j * np.pi * np.arange(count) / count)
        series = np.fft.fft(tabulate(task.family.weights, circle, "P(mu)"), axis=0) / count
        sizes = abs(series) / np.maximum(abs(series).max(axis=0), 1e-300)
        d = int(np.flatnonzero(sizes.max(axis=1) > 2e-15).max()) + 1
        if d > count // 4:
            raise ApproximationError("the Taylor series does not converge on the range")
        A = series[:d].real if abs(series.imag).max() <= 1e-14 * abs(series).max() else series[:d]
        N = np.eye(d - 1, d)
        taylor = Companion(center * N + radius * np.eye(d - 1, d, 1), N, A, 0 * A)
        return Cork(
            method="right", extraction="gmres", shifts=FixedShifts([center]), linearization=taylor
        ).run(task)


@dataclass(frozen=True)
class ReducedBasis:
    """The greedy reduced basis: solve for the residual where it is largest, and minimize in the span."""

    def run(self, task: Task) -> Trial:
        problem = Problem(task.family, task.span, task.solver, keep_products=task.keep_products)
        options = Options(task.tol, shifts=GreedyShifts(), max_iterations=task.max_iterations, krylov=False)
        return _trial(
            task, PiecewiseSolver(problem, task.span, options, None).advance(task.tol, None, throw=False)
        )


@dataclass(frozen=True)
class SolvePerPoint:
    """One full solve for each point. Only ``sample`` of them are made, and the work is scaled up."""

    sample: int = 8

    def run(self, task: Task) -> Trial:
        problem = Problem(task.family, task.span, task.solver)
        count = min(check_count("sample", self.sample), len(task.points))
        points = task.points[((np.arange(count) + 0.5) * len(task.points) / count).astype(int)]
        solutions = [
            problem.solve(mu, problem.rhs(mu), task.tol).x.reshape(problem.shape) for mu in points.tolist()
        ]
        scale = len(task.points) / count
        work = Work(
            *(type(value)(value * scale + 0.5 * isinstance(value, int)) for value in astuple(problem.work))
        )
        return Trial(points, np.array(solutions), work, scale=scale)


@dataclass(frozen=True)
class MinimalRationalInterpolation:
    """Pradovera's greedy method: interpolate snapshots, with the weights that make them cancel best.

    It needs no split form. The next snapshot goes where the denominator is least, and the method stops
    when the true residual there has met the tolerance ``memory`` times in a row. It fails where b
    vanishes on the range, since a snapshot of zero cancels by itself.
    """

    memory: int = 2

    def run(self, task: Task) -> Trial:
        problem, start = Problem(task.family, task.span, task.solver), time.perf_counter()
        grid = task.span.grid(2001)
        support: list[complex] = []
        steps: list[Iteration] = []
        Q, R, passes, mu = np.zeros((0, problem.n * problem.columns)), np.zeros((0, 0)), 0, grid[0].item()
        residual = 1.0
        while True:
            solution = problem.solve(mu, problem.rhs(mu), task.tol / 10)
            coordinates, new = orthogonalize(Q, np.ravel(solution.x))
            Q = Q if new is None else np.vstack([Q, new])
            R = np.column_stack([pad(R, len(Q), len(support)), coordinates])
            support.append(mu)
            _, sizes, vectors = np.linalg.svd(R)
            basis = RationalBasis(np.array(support), vectors[-1].conj())
            snapshots = R.T @ Q
            grid, shift, before = grid[grid != mu], mu, residual
            if len(grid):
                mu = basis.weakest(grid)
                b = problem.rhs(mu)
                x = (basis(np.array([mu])) @ snapshots).reshape(b.shape)
                residual = float((norms(b - problem.apply(mu, x)) / norms(b)).max())
            work, seconds = problem.work, time.perf_counter() - start
            steps.append(
                Iteration(
                    0,
                    "correction",
                    shift,
                    residual,
                    np.nan,
                    np.nan,
                    before,
                    task.tol / 10,
                    solution.residual,
                    len(Q),
                    work.solves,
                    work.products,
                    seconds,
                )
            )
            passes = passes + 1 if residual <= task.tol else 0
            # Once the snapshots cancel to rounding level, further ones only add noise to the weights.
            spent = len(sizes) < len(support) or sizes[-1] < 1e-14 * sizes[0]
            if passes >= self.memory or spent or len(steps) >= task.max_iterations or not len(grid):
                solutions = (basis(task.points) @ snapshots).reshape(len(task.points), *problem.shape)
                return Trial(task.points, solutions, work, History(steps))


def default_methods(family: NonlinearFamily | None = None, *, outputs: bool = False) -> dict[str, Method]:
    """Return the main CORK settings and the rivals by name; modal superposition if the family suits it.

    With ``outputs``, they are those that compete at an equal error of the outputs.
    """
    modal = {"modal superposition": ModalSuperposition()} if stiffness_and_mass(family, 1.0) else {}
    if outputs:
        return {
            "default": Cork(),
            "galerkin, outputs not named": Cork(extraction="galerkin", outputs=None),
            "moment matching": MomentMatching(),
            "greedy snapshots": GalerkinSnapshots(),
            "rational interpolation": MinimalRationalInterpolation(),
            "AAA on outputs": OutputAAA(),
            **modal,
            "solve per point": SolvePerPoint(),
        }
    return {
        "default": Cork(),
        "left, minres, greedy": Cork(shifts=GreedyShifts()),
        "right, minres, greedy": Cork(method="right", shifts=GreedyShifts()),
        "left, minres, reuse": Cork(shifts=ReuseShifts()),
        "left, gmres (paper)": Cork(extraction="gmres", shifts=GreedyShifts("pencil")),
        "right, gmres (paper)": Cork(method="right", extraction="gmres", shifts=GreedyShifts("pencil")),
        "single shift": SingleShift(),
        "infinite GMRES": InfiniteGMRES(),
        "reduced basis": ReducedBasis(),
        "rational interpolation": MinimalRationalInterpolation(),
        **modal,
        "solve per point": SolvePerPoint(),
    }
