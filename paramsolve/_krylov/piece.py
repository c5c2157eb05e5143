"""A piece of the range: before its run, during it, and after it, when only its model is held."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .._history import Iteration, Status
from .._linearization.approximation import SplitForm
from .._model.patch import Patch
from .._model.survey import Surveyor
from .._problem import Problem
from .._types import Array
from .cutting import inheritance
from .ledger import Ledger
from .options import Options
from .run import Run
from .verdict import Ending, Outcome

# A piece that has been cut this often does not owe its size to resonances.
_MAX_CUTS = 16


@dataclass(eq=False)
class Piece:
    """Starts a :class:`Run` when there is work to do, from the vectors that it has."""

    problem: Problem
    form: SplitForm
    options: Options
    seed: Sequence[Array] | None = None
    model: list[Patch] | None = None
    """While there is no run: what its last one left, or that of the piece that it was cut from."""
    shifts: list[complex] = field(default_factory=list)
    """Where that was solved."""
    cuts: int = 0
    history: list[Iteration] = field(default_factory=list)
    outcome: Outcome | None = None
    run: Run | None = None

    @property
    def bases(self) -> Sequence[Array] | None:
        """The vectors so far."""
        patches = self.run.model if self.run else self.model
        return [patch.basis for patch in patches] if patches else self.seed

    def _start(self, tol: float, spare: Run | None) -> Run:
        """Return a new run. It takes over the subspaces of a finished one if it has nothing better."""
        start: Run | Sequence[Array] | None = self.bases
        if self.model and self.cuts and not self.history:
            start = [inheritance(patch, self.shifts, tol) for patch in self.model]
        elif spare and not self.model and spare.has_room_for(self.form):
            start = spare
        return Run(self.problem, self.form, self.options, self.history, self.shifts, start)

    def advance(self, ledger: Ledger, neighbour: Piece | None) -> list[Piece]:
        """Run, and return this piece, or the two that it was cut into. A finished neighbour is released."""
        spare = neighbour.release() if neighbour else None
        self.run = self.run or self._start(ledger.tol, spare)
        self.seed = self.model = self.outcome = spare = None
        ending = self.run.advance(ledger, self.cuts < _MAX_CUTS and not ledger.defeated)
        if isinstance(ending, Outcome):
            self.outcome = ending
            return [self]
        return [
            Piece(
                self.problem,
                self.form.on(span),
                self.options,
                model=[replace(patch, span=span) for patch in self.run.model],
                shifts=[shift for shift in self.shifts if span.contains(shift)],
                cuts=self.cuts + 1,
            )
            for span in ending
        ]

    def release(self) -> Run | None:
        """Let go of all but the model, and return the run that held the rest."""
        run, self.run = self.run, None
        if run:
            self.model = run.model
        return run

    def finished(self, tol: float) -> bool:
        """Return whether a run that has been released has met a tolerance."""
        known = self.outcome = self.outcome and self.outcome.at(tol)
        return not self.run and known is not None and known.status is Status.CONVERGED and known.miss <= tol

    def glance(self, tol: float, ending: Ending) -> Outcome:
        """Report on the piece as it stands, at once and without a call to the back end."""
        if known := self.outcome and self.outcome.at(tol):
            return known if known.miss <= tol else replace(known, status=ending[0], reason=ending[1])
        span, patches = self.form.span, self.run.model if self.run else self.model
        patches = patches or Run(self.problem, self.form, self.options, [], [], None).model
        survey = Surveyor(span, replace(self.options, tol=tol).gauge(span)).quick(patches, self.shifts)
        return Outcome(patches, *ending, survey, (), False, tol)
