"""The usual rivals for outputs: two Galerkin projections, and rational interpolation of the outputs alone.

None of them knows its residual. Each stops when its answer has changed by less than ``tol`` of its peak.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._blas import one_thread
from .._errors import ApproximationError, check_count
from .._linalg import Rows, norms, pad, times
from .._linearization.aaa import RationalBasis, aaa
from .._problem import Problem
from .._types import Array
from ._task import Task, Trial

# A new point is sought among so many, and a change is watched at so many.
_CANDIDATES, _WATCHED = 2001, 41


class _Subspace:
    """A real orthonormal basis, with the split form of a problem projected on it."""

    def __init__(self, task: Task) -> None:
        self.task, self.problem = task, Problem(task.family, task.span, task.solver)
        if self.problem.applier is None:
            raise ApproximationError("a projection needs a family in split form")
        self.applier, self._rows = self.problem.applier, Rows(self.problem.n)
        self._products = [Rows(self.problem.n) for _ in self.applier.weights(task.points[:1])[0]]
        self._G = np.zeros((len(self._products), 0, 0))

    def extend(self, vectors: Array) -> None:
        """Add the real and the imaginary part of each column."""
        old = len(self._rows.array)
        for part in np.hstack([vectors.real, vectors.imag]).T:
            self._rows.include(part.copy())
        V, bordered = self._rows.array, []
        for j, (G, kept) in enumerate(zip(self._G, self._products, strict=True) if len(V) > old else ()):
            kept.append(self.product(j, V[old:].T).T)
            upper = np.hstack([G, V[:old] @ kept.array[old:].T])
            bordered.append(np.vstack([upper, V[old:] @ kept.array.T]))
        self._G = np.array(bordered) if bordered else self._G

    def product(self, term: int, x: Array) -> Array:
        """Return C_term x."""
        return self.problem.coefficients(partial(self.applier.apply_coefficient, term), x)

    def at(self, mu: Array, outputs: bool) -> Array:
        """Return x, or the task's outputs, at some mu."""
        V, problem = self._rows.array, self.problem
        if split := getattr(problem.family, "split_rhs", lambda: None)():
            loads = np.tensordot(split[0](mu), V @ split[1].reshape(-1, problem.n, problem.columns), 1)
        else:
            loads = np.array([times(problem.rhs(each).T, V.T).T for each in mu.tolist()])
        c = np.linalg.solve(np.tensordot(self.applier.weights(mu), self._G, 1), loads)
        return self.task.images(mu, V.T) @ c if outputs else times(c.swapaxes(1, 2), V).swapaxes(1, 2)

    def trial(self) -> Trial:
        """Return what the task asks for."""
        named = self.task.outputs is not None
        found = self.at(self.task.points, named)
        found = found.reshape(*found.shape[:2], *self.problem.shape[1:])
        work = self.problem.work
        return (
            Trial(self.task.points, None, work, outputs=found)
            if named
            else Trial(self.task.points, found, work)
        )


@dataclass(frozen=True)
class MomentMatching:
    """Block Arnoldi with P(shift)^-1 P'(shift), and a Galerkin projection on its real and imaginary parts.

    It takes one factorization, by default at the middle of the range.
    """

    shift: complex | None = None

    @one_thread()
    def run(self, task: Task) -> Trial:
        space, watched = _Subspace(task), task.span.at(np.linspace(0, 1, _WATCHED))
        shift = task.span.at(0.5).item() if self.shift is None else self.shift
        # One side alone, so that an even function has a slope at 0.
        ends = shift + 1e-7 * ((task.span.stop - task.span.start) or 1.0) * np.arange(2)
        slopes = np.diff(space.applier.weights(ends), axis=0)[0]
        problem, krylov = space.problem, Rows(space.problem.n)
        block, before = problem.rhs(shift), np.array(np.inf)
        for _ in range(task.max_iterations):
            size = len(krylov.array)
            for x in problem.solve(shift, block / np.maximum(norms(block), 1e-300), task.tol / 1000).x.T:
                krylov.include(x)
            if not (block := krylov.array[size:].T).size:
                break
            space.extend(block)
            now = space.at(watched, task.outputs is not None)
            if abs(now - before).max() <= task.tol * abs(now).max() or not slopes.any():
                break
            before = now
            block = np.sum(
                [slopes[j] * space.product(j, block) for j in np.flatnonzero(slopes).tolist()], axis=0
            )
        return space.trial()


@dataclass(frozen=True)
class GalerkinSnapshots:
    """Greedy snapshots with a Galerkin projection, as the electromagnetic solver Palace sweeps.

    The next one goes where the denominator of their minimal rational interpolant is least. The method stops
    when it has foretold ``memory`` of them in a row.
    """

    memory: int = 2

    @one_thread()
    def run(self, task: Task) -> Trial:
        space, grid, memory = _Subspace(task), task.span.grid(_CANDIDATES), check_count("memory", self.memory)
        problem, mu, passes = space.problem, grid[0].item(), 0
        Q, R, support = Rows(problem.n * problem.columns), np.zeros((0, 0)), list[complex]()
        while True:
            x = problem.solve(mu, problem.rhs(mu), task.tol / 1000).x
            known = len(support) and norms(
                np.ravel(space.at(np.array([mu]), False)[0] - x)
            ) <= task.tol * norms(x.ravel())
            passes, grid = passes + 1 if known else 0, grid[grid != mu]
            space.extend(x)
            support.append(mu)
            if passes >= memory or len(support) >= task.max_iterations or not len(grid):
                return space.trial()
            coordinates = Q.include(x.ravel())
            R = np.column_stack([pad(R, len(Q.array), len(support) - 1), coordinates])
            mu = RationalBasis(np.array(support), np.linalg.svd(R)[2][-1].conj()).weakest(grid)


@dataclass(frozen=True)
class OutputAAA:
    """Solve where the rational interpolant of the outputs has moved most.

    It stops when it has foretold ``memory`` solves in a row. It needs no split form, and gives no x.
    """

    memory: int = 2

    @one_thread()
    def run(self, task: Task) -> Trial:
        if task.outputs is None:
            raise ApproximationError("it needs outputs; pass outputs= to compare")
        problem, grid = Problem(task.family, task.span, task.solver), task.span.grid(_CANDIDATES)
        taken, values = [0], list[Array]()
        fitted, passes, memory = np.zeros((len(grid), 1)), 0, check_count("memory", self.memory)
        while True:
            mu = grid[taken[-1:]]
            x = problem.solve(mu.item(), problem.rhs(mu.item()), task.tol / 1000).x
            values.append(task.images(mu, x).ravel())
            y = np.array(values)
            peak = abs(y).max() or 1.0
            passes = passes + 1 if abs(fitted[taken[-1]] - y[-1]).max() <= task.tol * peak else 0
            # Each support point takes one equation away, and needs one.
            basis = aaa(
                grid[taken],
                y / peak,
                task.span,
                task.tol / 100,
                max(len(y) * y.shape[1] // (y.shape[1] + 1), 1),
            )
            at_support = y[abs(grid[taken, None] - basis.support).argmin(axis=0)]
            if passes >= memory or len(y) >= min(task.max_iterations, len(grid)):
                found, (wanted, solved) = (
                    basis(task.points) @ at_support,
                    np.nonzero(task.points[:, None] == grid[taken]),
                )
                found[wanted] = y[solved]
                return Trial(
                    task.points, None, problem.work, outputs=found.reshape(len(found), -1, *problem.shape[1:])
                )
            before, fitted = fitted, np.nan_to_num(basis(grid) @ at_support)
            # The distance from the samples so far breaks ties, and keeps the first ones apart.
            gaps = abs(np.arange(len(grid))[:, None] - taken).min(axis=1)
            taken.append(int(np.argmax((abs(fitted - before).max(axis=1) + task.tol * peak) * gaps)))
