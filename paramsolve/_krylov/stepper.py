"""One step for all right-hand sides, with their inner systems solved in one batch."""

from __future__ import annotations

from contextlib import suppress
from itertools import groupby
from typing import Literal

import numpy as np

from .._history import Status
from .._linalg import norms, pad
from .._linearization.approximation import SplitForm
from .._model.gauge import Gauge, Survey
from .._model.patch import KrylovIterate, Patch, PlainNorm, pencil_residuals
from .._problem import TIGHTEST
from .._ranges import describe
from .._strategies.shifts import AutomaticShifts
from .._strategies.state import RunState
from .._strategies.tolerances import InnerSystem, MatchedTolerance
from .._types import Array
from .cork import Chain, System
from .options import Options
from .subspace import Subspace, track_all

# A looser inner solve would add little.
_LOOSEST = 0.1
# So many subspaces are checked at a shift after each step.
_WATCHED = 8
_TIGHTEN, _SEEDED = 1e-2, 0.05
# Samples in single precision are rounded anew at each mu, so that a gap elsewhere may be this much larger.
_SCATTER = 1.5
ROUNDING_GAP = 1e-12
"""Rounding in double precision explains a gap up to this, relative to |P| |x|."""


class InnerSolveFailed(Exception):
    """The inner solver gave nothing usable."""


class Stepper:
    """Holds the subspaces and the CORK chains of a run, and extends them."""

    def __init__(self, form: SplitForm, options: Options, gauge: Gauge, spaces: list[Subspace]) -> None:
        self.problem, self.form, self.options, self.gauge = spaces[0].problem, form, options, gauge
        self.spaces = spaces
        self.failures = 0
        """How many steps in a row left a residual at their own shift."""
        self._strictness = 1.0
        self._active = np.arange(self.problem.columns)
        self.noise = [0.0] * len(spaces[0].factors)
        """For each norm, the largest gap seen between a direct and a predicted residual, over |x|."""
        for space in spaces:
            space.form = form
        self._new_chains()

    def _new_chains(self) -> None:
        options = self.options
        self.chains = [
            Chain(space, k, options.method, options.scaling)
            for space in self.spaces
            for k in range(len(space.columns))
        ]
        self.started = self.drifted = False
        self._patches: list[Patch] | None = None
        self._loosest = self._shortfall = 0.0

    def restart(self) -> None:
        """Start the recurrence again with tighter inner solves. The basis stays, so they are cheap."""
        self._strictness *= _TIGHTEN
        self.failures = 0
        self._new_chains()

    @property
    def can_tighten(self) -> bool:
        """Whether inexact solves may be the cause of a stall, and the solver could do better."""
        return self._loosest > 1e-11 and self._shortfall < 100

    @property
    def size(self) -> int:
        """That of the largest basis."""
        return max(len(space.Q) for space in self.spaces)

    @property
    def exhausted(self) -> bool:
        """Whether every chain has met an invariant subspace."""
        return all(chain.exhausted for chain in self.chains)

    def diagnose_stall(self) -> tuple[Status, str]:
        """Name the likely cause of a stall that a restart will not cure."""
        if self._shortfall >= 100 and self._loosest > 1e-6:
            return Status.INNER_SOLVE_FAILED, (
                f"the inner solver misses its tolerances, by up to {self._shortfall:.0e} times; "
                f"{self._remedy}"
            )
        remedies = ["use extraction='minres'"] * (self.options.extraction != "minres")
        remedies += ["use the default shifts"] * (not isinstance(self.options.shifts, AutomaticShifts))
        remedies += ["tighten the inner solves"] * (not self.problem.direct)
        remedies += ["sweep a narrower range", "or loosen the tolerance"]
        return Status.STALLED, f"the residual has stopped falling; {', '.join(remedies)}"

    @property
    def _remedy(self) -> str:
        if self.problem.direct:
            return (
                "P may be nearly singular there; if not, run paramsolve.testing.check_backend on the solver"
            )
        return "P may be singular there, or the solver needs a better preconditioner or more iterations"

    def with_noise(self, patches: list[Patch]) -> list[Patch]:
        """Return patches with the noise that is known by now."""
        return [patch.with_noise(self.noise[0], self.noise[-1]) for patch in patches]

    def patches(self) -> list[Patch]:
        """Return the model as it stands, one patch for each subspace. The factors catch up with Q here."""
        if self._patches:
            return self._patches
        track_all(self.spaces)
        self._patches = [
            Patch(
                self.form.span,
                space.columns,
                space.basis,
                self.form.companion,
                space.T,
                space.Tb,
                self._iterates(space),
                self.noise[0],
                next((PlainNorm(factor.T, factor.Tb, self.noise[-1]) for factor in space.factors[1:]), None),
                sketch=space.common and PlainNorm(*space.common, self.noise[-1]),
                rhs_floor=None if (floor := self.problem.rhs_floor) is None else floor[space.columns],
            )
            for space in self.spaces
        ]
        return self._patches

    def _iterates(self, space: Subspace) -> tuple[KrylovIterate, ...]:
        if self.options.extraction == "minres" or not self.started:
            return ()
        return tuple(chain.iterate() for chain in self.chains if chain.space is space)

    def residual_at(self, mu: complex) -> Array:
        """Return the model's relative residual at one mu, for each right-hand side."""
        return np.asarray(self.gauge.measure(self.patches(), np.array([mu])).shown[0])

    def pencil_residuals(self, points: Array) -> Array:
        """Return the relative residual of the linearized system, the largest over the chains."""
        if not self.started:
            return np.ones(len(points))
        pencils, largest = [chain.pencil for chain in self.chains], np.zeros(len(points))
        for size in {len(K) for K, _ in pencils}:
            K, H = np.array([pencil for pencil in pencils if len(pencil[0]) == size]).swapaxes(0, 1)
            largest = np.maximum(largest, pencil_residuals(K, H, points).max(axis=0))
        return largest

    def check(self, mu: complex, patches: list[Patch] | None = None, which: slice = slice(None)) -> Survey:
        """Return the survey of one mu, with the true residuals that a product with P gives.

        The gap between these and the predicted ones is rounding or approximation error, and goes into
        ``noise``. Only the subspaces ``which`` are multiplied.
        """
        at, patches = np.array([mu]), patches or self.patches()
        weights, spaces, some = self.form.companion.weights(at), self.spaces[which], patches[which]
        coordinates, columns = (
            [patch.coordinates(at)[0] for patch in some],
            np.concatenate([space.columns for space in spaces]),
        )
        x = np.hstack([patch.basis.T @ c for patch, c in zip(some, coordinates, strict=True)])
        direct = self.problem.in_each_norm(
            self.problem.rhs(mu)[:, columns] - self.problem.apply(mu, self.problem.inward(x))
        )
        scatter = _SCATTER if self.form.noise else 1.0
        true = np.zeros((len(direct), 1, self.problem.columns))
        for space, patch, c in zip(spaces, some, coordinates, strict=True):
            # Where x = 0 is the best the model has, or b vanishes, the gap says nothing about P.
            telling = norms(patch.matrices(weights)[0][0] @ c) > patch.rhs_norms(at)[0] / 2
            for k, view in enumerate(patch.in_each_norm):
                (P,), (b,) = view.matrices(weights)
                own = direct[k][:, space.columns - columns[0]]
                gaps = space.mismatch(k, own, b - P @ c)[telling] / norms(c)[telling]
                self.noise[k] = max(self.noise[k], float(gaps.max(initial=0.0)) * scatter)
                true[k][:, space.columns] = norms(own) / view.rhs_norms(at)
        self.gauge.only_rounding = max(self.form.error, self.noise[0] / self.form.norm) <= ROUNDING_GAP
        self._patches = self.with_noise(self.patches())
        survey = self.gauge.measure(self.with_noise(patches), at)
        survey.scaled[:, columns], survey.plain[:, columns] = true[0][:, columns], true[-1][:, columns]
        return survey

    def step(
        self,
        kind: Literal["initial", "krylov", "correction"],
        shift: complex,
        state: RunState,
        unfinished: Array,
        before: Array,
    ) -> tuple[float, float]:
        """Extend the chains of the unfinished right-hand sides. Returns the inner tolerance and residual.

        ``before`` holds the residual of each at the shift.
        """
        active = (
            np.flatnonzero(unfinished) if unfinished.any() and self.started else np.arange(len(self.chains))
        )
        chains = [self.chains[k] for k in active]
        steps = [
            chain.correct(shift)
            if kind == "correction" or chain.exhausted
            else (chain.step if self.started else chain.start)(shift)
            for chain in chains
        ]
        systems = [next(step) for step in steps]
        g, guesses, rests = self.form.companion.weights(np.array([shift]))[0, : self.form.terms], [], []
        for space, own in groupby(zip(chains, systems, strict=True), lambda pair: pair[0].space):
            guess, rest = space.deflate(g, np.column_stack([system.rhs for _, system in own]))
            guesses += list(guess.T)
            rests.append(rest)
        solutions, tolerance, reached = self._solve(
            kind, shift, state, systems, np.hstack(rests), before[active]
        )
        for chain, step, guess, solution in zip(chains, steps, guesses, solutions.T, strict=True):
            coordinates = chain.space.include(solution)
            with suppress(StopIteration):
                step.send(coordinates + pad(guess, len(coordinates)))
        self.started |= kind != "correction"
        self._patches, self._active = None, active
        return tolerance, reached

    def confirm(self, shift: complex, turn: int) -> None:
        """Check with a product that the last step has left no residual at its shift."""
        # The noise is that of the back end, so a few subspaces in turn are enough to show it.
        first = _WATCHED * (turn % -(-len(self.spaces) // _WATCHED))
        survey = self.check(shift, None, slice(first, first + _WATCHED))
        left = survey.excess(self.options.tol)[0, self._active].max()
        self.drifted |= bool(left > 1)
        self.failures = self.failures + 1 if left > 1 else 0

    def _solve(
        self,
        kind: Literal["initial", "krylov", "correction"],
        shift: complex,
        state: RunState,
        systems: list[System],
        rhs: Array,
        residuals: Array,
    ) -> tuple[Array, float, float]:
        """Solve for what the best guesses leave of the systems, to the tightest tolerance that any needs."""
        sizes, full = norms(rhs), np.array([norms(system.rhs) for system in systems])
        # A seed may hold the first solution already.
        live = np.flatnonzero(sizes > _SEEDED * self.options.tol * (kind == "initial") * full)
        if not len(live):
            return 0 * rhs, 0.0, 0.0
        strategy = MatchedTolerance() if kind == "correction" else self.options.inner_tolerance
        remaining = sizes[live] / full[live]
        asked = [
            strategy.inner_tolerance(
                state,
                InnerSystem(
                    shift,
                    kind,
                    self.options.method,
                    full[k] / systems[k].unit,
                    part,
                    residuals[k],
                ),
            )
            for k, part in zip(live, remaining, strict=True)
        ]
        tol = float(np.clip(self._strictness * np.min(asked / remaining), TIGHTEST, _LOOSEST))
        solution = self.problem.solve(shift, rhs[:, live] / sizes[live], tol)
        x = np.asarray(solution.x)
        if not (np.isfinite(x).all() and solution.residual < 0.9):
            outcome = (
                f"a relative residual of {solution.residual:.1e}"
                if np.isfinite(x).all()
                else "NaN or infinity"
            )
            raise InnerSolveFailed(
                f"the inner solve at the shift {describe(shift)} failed with {outcome}; {self._remedy}"
            )
        # A direct solver beats its tolerance by far, and would do no better with a tighter one.
        self._loosest = max(self._loosest, solution.residual * (solution.residual > tol / 1000))
        self._shortfall = max(self._shortfall, solution.residual / tol)
        x = (x.real if self.form.real and np.isrealobj(rhs) and shift.imag == 0 else x) * sizes[live]
        solutions = pad(x[:, :0], *rhs.shape)
        solutions[:, live] = x
        return solutions, tol * float(remaining.max()), solution.residual * float(remaining.max())
