"""One step of rational Krylov for all right-hand sides, whose inner systems are solved in one batch."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._history import StepKind
from .._linearization.approximation import SplitForm
from .._model.patch import KrylovIterate, Patch, pencil_residuals
from .._problem import TIGHTEST
from .._ranges import variable
from .._strategies.state import RunState
from .._strategies.tolerances import InnerSystem, MatchedTolerance
from .._types import Array
from .basis import Basis, InnerSystems, update_factors
from .cork import Recurrence
from .options import Options

# A looser inner solve would add little.
_LOOSEST = 0.1
# Each restart multiplies the inner tolerances by this.
_TIGHTEN = 1e-2
# The first solve is left out if the vectors that a run starts with give its solution to this part of tol.
_KNOWN = 0.05
# A solver that beats its tolerance by the first factor is a direct one. One that misses it by the second
# has reached its limit. Neither would do better with a tighter tolerance.
_EXACT, _OVERTAXED = 1000, 100


class StepReport(NamedTuple):
    """What a step did. The inner tolerance and residual are relative to the whole right-hand side."""

    columns: Array
    """The right-hand sides that took part."""
    inner_tolerance: float
    inner_residual: float
    basis_grew: bool


class KrylovProcess:
    """The recurrences of all right-hand sides on one piece, and the bases that they extend."""

    def __init__(self, form: SplitForm, bases: Sequence[Basis], options: Options) -> None:
        self.problem, self.form, self.bases = bases[0].problem, form, bases
        self._method, self._scaling, self.extraction = options.method, options.scaling, options.extraction
        self.restarts = 0
        self._start_recurrences()

    def _start_recurrences(self) -> None:
        self._recurrences = [
            Recurrence(self.form, basis, column, self._method, self._scaling)
            for basis in self.bases
            for column in basis.columns.tolist()
        ]
        self.started = False
        """Whether the recurrences have their first vector."""
        self.loosest, self.shortfall = 0.0, 0.0
        """The largest residual of an inexact inner solve, and the largest factor by which one missed."""
        self._model: list[Patch] | None = None

    def restart(self) -> None:
        """Start the recurrences again with tighter inner solves. The bases stay, so those are cheap."""
        self.restarts += 1
        self._start_recurrences()

    def step(
        self,
        kind: StepKind,
        shift: complex,
        unfinished: Array,
        before: Array,
        state: RunState,
        options: Options,
    ) -> StepReport:
        """Extend the recurrences of the ``unfinished`` right-hand sides, a mask, or else those of all.

        ``before`` holds the residual of each at the shift.
        """
        columns = (
            np.flatnonzero(unfinished) if self.started and unfinished.any() else np.arange(len(unfinished))
        )
        recurrences, size = [self._recurrences[k] for k in columns], self.size

        # Each recurrence runs up to its system P(shift) x = y, and goes on when it is sent the solution.
        steps = [
            each.correct(shift)
            if kind == "correction" or each.exhausted
            else (each.step if self.started else each.start)(shift)
            for each in recurrences
        ]
        weights = self.form.companion.weights(np.array([shift]))[0, : self.form.terms]
        rhs = [next(step) for step in steps]
        # A guess saves a factorization no work. Corrections and the GMRES iterate need its accuracy.
        factorized = self.problem.account.direct and self.problem.work.factorizations
        guessing = kind != "krylov" or self.extraction == "gmres" or not factorized
        systems = InnerSystems([each.basis for each in recurrences], weights if guessing else None, rhs)

        known = _KNOWN * options.tol if kind == "initial" else 0.0
        needed = np.flatnonzero(systems.remaining > known)
        strategy = MatchedTolerance() if kind == "correction" else options.inner_tolerance
        remaining, scaled = systems.remaining[needed], systems.norms / [each.b_norm for each in recurrences]
        asked = [
            strategy.inner_tolerance(
                state, InnerSystem(shift, kind, self._method, scaled[k], left, before[columns[k]])
            )
            for k, left in zip(needed, remaining, strict=True)
        ]
        tightest = np.min(asked / remaining, initial=np.inf) * _TIGHTEN**self.restarts
        tol = float(np.clip(tightest, TIGHTEST, _LOOSEST))
        solutions, reached = systems.solve(shift, needed, tol)

        for step, coordinates in zip(steps, solutions, strict=True):
            with suppress(StopIteration):
                step.send(coordinates)
        self.started, self._model = self.started or kind != "correction", None
        self.loosest = max(self.loosest, reached if reached > tol / _EXACT else 0.0)
        self.shortfall = max(self.shortfall, reached / tol)
        share = float(remaining.max(initial=0.0))
        return StepReport(columns, tol * share, reached * share, self.size > size)

    def model(self) -> list[Patch]:
        """Return the model, one patch for each basis. After a step, that takes products with all the C_j."""
        if self._model is None:
            update_factors(self.bases)
            self._model = [basis.patch(self.form, self._iterates(basis)) for basis in self.bases]
        return self._model

    def _iterates(self, basis: Basis) -> tuple[KrylovIterate, ...]:
        if self.extraction != "gmres" or not self.started:
            return ()
        return tuple(self._recurrences[k].iterate() for k in basis.columns)

    def pencil_residuals(self, points: Array) -> Array:
        """Return the relative residual of the linearized system, the largest over the right-hand sides."""
        if not self.started:
            return np.ones(len(points))
        pencils, largest = [each.pencil for each in self._recurrences], np.zeros(len(points))
        for size in {len(K) for K, _ in pencils}:
            K, H = np.array([pencil for pencil in pencils if len(pencil[0]) == size]).swapaxes(0, 1)
            largest = np.maximum(
                largest, pencil_residuals(K, H, variable(self.form.span.root, points)).max(axis=0)
            )
        return largest

    @property
    def vectors(self) -> tuple[Array, ...]:
        """Each basis, in the caller's units."""
        return tuple(basis.vectors for basis in self.bases)

    @property
    def size(self) -> int:
        """The number of vectors in the largest basis."""
        return max(len(basis.Q) for basis in self.bases)

    @property
    def exhausted(self) -> bool:
        """Whether every recurrence has met an invariant subspace."""
        return all(each.exhausted for each in self._recurrences)

    @property
    def solver_is_overtaxed(self) -> bool:
        """Whether the inner solver has missed a tolerance by far."""
        return self.shortfall >= _OVERTAXED

    @property
    def can_tighten(self) -> bool:
        """Whether inexact solves may be the cause of a stall, and the solver could do better."""
        return self.loosest > _EXACT * TIGHTEST and not self.solver_is_overtaxed
