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
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, ParamsolveError, check_count, check_tolerance
from .._history import History, Singularity, Work
from .._linalg import norms
from .._model.reduced import ReducedModel
from .._problem import TIGHTEST, Problem
from .._protocols import InexactShiftSolver, NonlinearFamily
from .._ranges import Points, Range, as_range, variable
from .._types import Array
from ._methods import default_methods
from ._plots import plot_convergence, plot_range
from ._task import Method, Task, Trial

# The columns of the file, each with its title and its format in the printed table.
_COLUMNS = {
    "method": ("method", ""),
    "solves": ("solves", ""),
    "factorizations": ("LUs", ""),
    "products": ("products", ""),
    "coefficient_products": ("with C_j", ""),
    "seconds": ("seconds", ".2f"),
    "megabytes": ("MB", ".1f"),
    "residual": ("residual", ".1e"),
    "note": ("", ""),
    "assemblies": ("assemblies", ""),
    "output_error": ("output error", ".1e"),
    "tol": ("at tol", ".0e"),
}
# To meet an error of the outputs, a method tries so many tolerances a decade, down to this part of it.
_RUNGS, _LOWEST = 2, 1e-4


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
    """With ``keep_models``, the method's own, or else one of its solutions at ``points``, if it gave any."""
    output_error: float = np.nan
    """With outputs: their largest error at ``points``, over their peak."""
    tol: float = np.nan
    """With outputs: the loosest tolerance with which the method met that."""

    @property
    def residual(self) -> float:
        """The largest true residual."""
        return float(self.residuals.max()) if len(self.residuals) else np.nan


@dataclass(frozen=True)
class Comparison:
    """The entries of all methods, by name. ``str`` gives the table."""

    entries: dict[str, Entry]
    tol: float

    def _rows(self) -> list[dict[str, str]]:
        rows = []
        for name, entry in self.entries.items():
            values = vars(entry) | (vars(entry.work) if entry.work else {})
            values |= {"method": name, "residual": entry.residual}
            cells = {key: format(values[key], form) for key, (_, form) in _COLUMNS.items() if key in values}
            rows.append(
                {
                    key: "" if key != "method" and cells.get(key, "nan") == "nan" else cells[key]
                    for key in _COLUMNS
                }
            )
        return rows

    def __str__(self) -> str:
        rows = self._rows()
        shown = [
            key
            for key in _COLUMNS
            if key not in ("method", "note") and {row[key] for row in rows} - {"", "0"}
        ]
        rows.insert(0, {key: title for key, (title, _) in _COLUMNS.items()})
        widths = {key: max(len(row[key]) for row in rows) for key in _COLUMNS}
        lines = [
            [
                row["method"].ljust(widths["method"]),
                *(row[key].rjust(widths[key]) for key in shown),
                row["note"],
            ]
            for row in rows
        ]
        return "\n".join("  ".join(line).rstrip() for line in lines)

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
            csv.writer(file).writerows([_COLUMNS, *(row.values() for row in self._rows())])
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
    outputs: Any = None,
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
        outputs: As in :func:`paramsolve.solve`. Then ``tol`` is the error of the outputs over their peak,
            against a solve at each point. Each method runs at ever tighter tolerances until it meets that,
            and only that run counts. The entries are then ranked by time, with those that miss last.
    """
    span, points = as_range(span), check_count("points", points)
    grid = span.values if isinstance(span, Points) else span.at((np.arange(points) + 0.5) / points)
    task = Task(family, solver, span, check_tolerance(tol), grid, max_iterations, keep_products, outputs)
    judge, entries = Problem(family, span, solver), {}
    truth = {} if outputs is None else _true_outputs(task, judge)
    for name, method in (
        default_methods(family, outputs=bool(truth)) if methods is None else methods
    ).items():
        try:
            run = _loosest(method, task, truth) if truth else _timed(method, task)
            entries[name] = _entry(run, tol, judge, keep_models)
            if memory:
                peak = _peak(method, replace(run.task, points=grid[:1]))
                entries[name] = replace(entries[name], megabytes=peak)
        except ParamsolveError as error:
            entries[name] = Entry(f"failed: {error}")
    if truth:
        entries = dict(
            sorted(entries.items(), key=lambda item: (not item[1].output_error <= tol, item[1].seconds))
        )
    return Comparison(entries, tol)


class _Attempt(NamedTuple):
    task: Task
    trial: Trial
    seconds: float
    output_error: float = np.nan


def _timed(method: Method, task: Task) -> _Attempt:
    getattr(task.solver or task.family, "reset", lambda: None)()
    start = time.perf_counter()
    trial = method.run(task)
    if task.outputs is not None and trial.outputs is None:
        pairs = zip(trial.points[:, None], _solutions(trial), strict=True)
        trial = replace(trial, outputs=np.array([task.images(mu, x.reshape(len(x), -1)) for mu, x in pairs]))
    return _Attempt(task, trial, (time.perf_counter() - start) * trial.scale)


def _true_outputs(task: Task, judge: Problem) -> dict[complex, Array]:
    task.images(task.points[:1], np.zeros((judge.n, 1)))  # A wrong shape is refused before any solve.
    return {
        mu: task.images(np.array([mu]), judge.solve(mu, judge.rhs(mu), task.tol * _LOWEST).x).ravel()
        for mu in task.points.tolist()
    }


def _loosest(method: Method, task: Task, truth: dict[complex, Array]) -> _Attempt:
    """Return the first run whose outputs are within the task's ``tol``, or else the most accurate one."""
    peak, runs = abs(np.array(list(truth.values()))).max() or 1.0, list[_Attempt]()
    for rung in range(1, round(-_RUNGS * np.log10(max(task.tol * _LOWEST, TIGHTEST))) + 1):
        run = _timed(method, replace(task, tol=10 ** (-rung / _RUNGS)))
        exact = np.array([truth[mu] for mu in run.trial.points.tolist()])
        if np.size(np.asarray(run.trial.outputs)) != exact.size:
            raise InputError(f"its outputs need a row for each point, with {exact.shape[1]} numbers in each")
        error = abs(np.reshape(np.asarray(run.trial.outputs), exact.shape) - exact).max() / peak
        runs.append(run._replace(output_error=float(np.nan_to_num(error, nan=np.inf))))
        if error <= task.tol:
            break
    return min(runs, key=lambda run: run.output_error)


def _solutions(trial: Trial) -> Array:
    """Return x at the points of a trial, or nothing if the method has none."""
    if trial.solutions is None:
        return trial.result.model(trial.points) if trial.result else np.zeros(0)
    return trial.solutions


def _entry(run: _Attempt, tol: float, judge: Problem, keep: bool) -> Entry:
    trial, solutions, residuals = run.trial, _solutions(run.trial), []
    for mu, x in zip(trial.points.tolist(), solutions, strict=bool(len(solutions))):
        b = judge.rhs(mu)
        residuals.append(
            (norms(b - judge.apply(mu, x.reshape(b.shape))) / np.maximum(norms(b), 1e-300)).max()
        )
    notes, named = (
        [f"from {len(trial.points)} points"] if trial.scale != 1 else [],
        run.task.outputs is not None,
    )
    if not named and (missed := int((np.array(residuals) > tol).sum())):
        notes.append(f"{missed} of {len(residuals)} points over tol")
    if run.output_error > tol:
        notes.append("outputs over tol")
    if trial.result is not None and not trial.result.converged:
        notes.append(trial.result.status.value)
    model = trial.result.model if keep and trial.result else None
    if keep and model is None and residuals:
        model = ReducedModel.from_solutions(trial.points, solutions, residuals)
    return Entry(
        ", ".join(notes),
        trial.work,
        run.seconds,
        history=trial.history,
        points=trial.points,
        residuals=np.array(residuals),
        computed=_computed(trial),
        singularities=trial.result.singularities if trial.result else (),
        model=model,
        output_error=run.output_error,
        tol=run.task.tol if named else np.nan,
    )


def _peak(method: Method, task: Task) -> float:
    tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        _timed(method, task)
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
                values[owner == piece],
                iterate.solve(variable(patch.companion.root, points[owner == piece]))[1],
            )
    return values
