"""Run several methods on one problem, and measure them all in the same way."""

from __future__ import annotations

import csv
import os
import re
import time
import tracemalloc
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ParamsolveError, check_count
from .._history import History, Singularity, Work
from .._krylov.options import check_tolerance
from .._linalg import norms
from .._model.reduced import ReducedModel
from .._problem import Problem
from .._protocols import InexactShiftSolver, NonlinearFamily
from .._ranges import Points, Range, as_range
from .._types import Array
from ._methods import default_methods
from ._plots import plot_convergence, plot_range
from ._task import Method, Task, Trial

_COUNTS = ("solves", "factorizations", "products", "coefficient_products")
_COLUMNS = ("method", *_COUNTS, "seconds", "megabytes", "residual", "note")


@dataclass(frozen=True, eq=False)
class Entry:
    """The measurements of one method. If it could not run, ``work`` is None and ``note`` says why."""

    note: str
    work: Work | None = None
    seconds: float = np.nan
    """From the start to the solutions at all points."""
    megabytes: float = np.nan
    """The peak of NumPy's memory, without the solutions and without factors held by C libraries."""
    history: History = field(default_factory=History)
    points: Array = field(default_factory=lambda: np.zeros(0))
    residuals: Array = field(default_factory=lambda: np.zeros(0))
    """True relative residuals at ``points``, from full products."""
    computed: Array | None = None
    """The residuals that the method itself computes there: the pencil's, or the reduced model's."""
    singularities: tuple[Singularity, ...] = ()
    """The singular points that the method found. No method can meet the tolerance close to them."""
    model: ReducedModel | None = field(default=None, repr=False)
    """With ``keep_models``, the method's own, or else one of its solutions at ``points``."""

    @property
    def residual(self) -> float:
        """The largest true residual."""
        return float(self.residuals.max()) if len(self.residuals) else np.nan


@dataclass(frozen=True)
class Comparison:
    """The entries of all methods, by name. ``str`` gives the table."""

    entries: dict[str, Entry]
    tol: float

    def _rows(self) -> list[list[str]]:
        rows = []
        for name, entry in self.entries.items():
            counts = [str(getattr(entry.work, column, "")) for column in _COUNTS]
            numbers = [(entry.seconds, ".2f"), (entry.megabytes, ".1f"), (entry.residual, ".1e")]
            figures = ["" if np.isnan(value) else format(value, form) for value, form in numbers]
            rows.append([name, *counts, *figures, entry.note])
        return rows

    def __str__(self) -> str:
        rows = [
            ["method", "solves", "LUs", "products", "with C_j", "seconds", "MB", "residual", ""],
            *self._rows(),
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]])
            for row in rows
        ]
        return "\n".join(line.rstrip() for line in lines)

    def plot_convergence(self) -> Any:
        """Return a matplotlib figure of the residual by iteration, with the inner tolerances."""
        return plot_convergence(self)

    def plot_range(self) -> Any:
        """Return a matplotlib figure of the true and the computed residual across the range."""
        return plot_range(self)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write comparison.csv, convergence.png, range.png and each method's history into a folder."""
        path = Path(folder)
        path.mkdir(parents=True, exist_ok=True)
        with open(path / "comparison.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([_COLUMNS, *self._rows()])
        for index, (name, entry) in enumerate(self.entries.items()):
            if entry.history:
                entry.history.to_csv(
                    path / f"history-{index}-{re.sub('[^a-z0-9]+', '-', name.lower()).strip('-')}.csv"
                )
        self.plot_convergence().savefig(path / "convergence.png")
        self.plot_range().savefig(path / "range.png")


def compare(
    family: NonlinearFamily,
    span: Range | ArrayLike,
    tol: float = 1e-8,
    methods: Mapping[str, Method] | None = None,
    *,
    solver: InexactShiftSolver | None = None,
    points: int = 200,
    max_iterations: int = 100,
    keep_products: bool = False,
    memory: bool = True,
    keep_models: bool = False,
) -> Comparison:
    """Solve one problem by several methods, and check each with full products at the same points.

    Before each run, the solver's ``reset()`` is called if it has one, so that no method inherits a
    factorization.

    Args:
        family: As in :func:`paramsolve.solve`, like ``span``, ``tol``, ``solver``, ``max_iterations`` and
            ``keep_products``.
        methods: By name. By default, :func:`default_methods`.
        points: How many solutions are wanted, evenly spread over the range.
        memory: Whether to run each method a second time, traced, for its memory.
        keep_models: Whether to keep what each method has found, as :attr:`Entry.model`.
    """
    span, points = as_range(span), check_count("points", points)
    grid = span.values if isinstance(span, Points) else span.at((np.arange(points) + 0.5) / points)
    task = Task(family, solver, span, check_tolerance(tol), grid, max_iterations, keep_products)
    judge, entries = Problem(family, span, solver), {}
    for name, method in (default_methods(family) if methods is None else methods).items():
        try:
            entries[name] = _measure(method, task, judge, memory, keep_models)
        except ParamsolveError as error:
            entries[name] = Entry(f"failed: {error}")
    return Comparison(entries, tol)


def _run(method: Method, task: Task) -> Trial:
    getattr(task.solver or task.family, "reset", lambda: None)()
    return method.run(task)


def _measure(method: Method, task: Task, judge: Problem, memory: bool, keep: bool) -> Entry:
    start = time.perf_counter()
    trial = _run(method, task)
    seconds = (time.perf_counter() - start) * trial.scale
    residuals = []
    for mu, x in zip(trial.points.tolist(), trial.solutions, strict=True):
        b = judge.rhs(mu)
        residuals.append(
            (norms(b - judge.apply(mu, x.reshape(b.shape))) / np.maximum(norms(b), 1e-300)).max()
        )
    missed = int((np.array(residuals) > task.tol).sum())
    notes = [f"from {len(trial.points)} points"] if trial.scale != 1 else []
    if missed:
        notes.append(f"{missed} of {len(residuals)} points over tol")
    if trial.result is not None and not trial.result.converged:
        notes.append(trial.result.status.value)
    peak = _peak(method, replace(task, points=task.points[:1])) if memory else np.nan
    model = trial.result.model if keep and trial.result else None
    if keep and model is None:
        model = ReducedModel.from_solutions(trial.points, trial.solutions, residuals)
    return Entry(
        ", ".join(notes),
        trial.work,
        seconds,
        peak,
        trial.history,
        trial.points,
        np.array(residuals),
        _computed(trial),
        trial.result.singularities if trial.result else (),
        model,
    )


def _peak(method: Method, task: Task) -> float:
    tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        _run(method, task)
        return (tracemalloc.get_traced_memory()[1] - before) / 1e6
    finally:
        if not tracing:
            tracemalloc.stop()


def _computed(trial: Trial) -> Array | None:
    if trial.result is None:
        return None
    model, points = trial.result.model, trial.points
    if not model.patches[0].iterates:
        return np.reshape(model.residual(points), (len(points), -1)).max(axis=1)
    values, owner = np.zeros(len(points)), model.locate(points)
    for piece, patch in model.numbered_patches():
        for iterate in patch.iterates:
            values[owner == piece] = np.maximum(
                values[owner == piece], iterate.solve(points[owner == piece])[1]
            )
    return values
