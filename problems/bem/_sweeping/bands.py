"""A sweep from start to end: plan it, and for each sub-band get a tensor and solve on it."""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from paramsolve import ReducedModel, Result

from .._errors import warn
from .._physics.scene import Band
from .._results.fields import Fields
from .._results.pieces import Piece
from .._results.sweep import Statistics, Sweep, SweepConvergenceError
from .checkpoint import Checkpoint
from .interpolation import cover
from .merge import merge, total_work
from .plan import Plan, Planner
from .progress import Progress, Report
from .runs import LIMITS, Runs
from .worker import Worker

logger = logging.getLogger("paramsolve")

# No tensor is built more accurately than this.
_FINEST = 1e-10


def plan(worker: Worker) -> Plan:
    """Plan the worker's request, and build nothing."""
    return Planner(worker.request, worker.budget(), worker.processes).plan()


def assemble(worker: Worker, report: Report) -> None:
    """Have the worker build one operator for its whole band."""
    planner, _ = _prepare(worker, whole=True)
    _build(worker, planner, worker.request.band, worker.request.tol, report)


def sweep(worker: Worker, options: dict[str, Any], report: Report, throw: bool) -> Sweep:
    """Solve the worker's request."""
    request, scene, checkpoint = worker.request, worker.request.scene, Checkpoint(worker.request)
    planner, planned = _prepare(worker, whole=False)
    split = checkpoint.open(options, {"bands": planned.bands, "batch": planned.batch})
    bands = _SubBands(worker, planner, Runs(request, split["batch"], options, checkpoint, report))
    for index, (low, high) in enumerate(split["bands"]):
        bands.solve(index, (low, high))

    notes = planned.warnings
    if bands.unresolved:
        notes += (
            f"The integrals on {bands.unresolved:,} triangles missed the tolerance, so the answer is less "
            "accurate than its residual says. An earlier release built the operator; assemble it again.",
        )
        warn(notes[-1])
    result = merge(bands.results, ReducedModel.join)
    fields = Fields(
        request.formulation, request.excitation, request.zones, bands.pieces, result.model, request.tol
    )
    statistics = Statistics(
        time.perf_counter() - request.started,
        bands.build_seconds,
        bands.tensor_bytes,
        planned.memory,
        len(split["bands"]),
        worker.processes,
    )
    swept = Sweep(
        fields,
        result,
        statistics,
        scene.sound_speed,
        scene.convention,
        scene.several,
        scene.walls.description,
        notes,
    )
    if not swept.converged:
        if throw:
            raise SweepConvergenceError(swept)
        logger.warning("%s", result.message)
    return swept


def _prepare(worker: Worker, whole: bool) -> tuple[Planner, Plan]:
    """Plan, and give the plan's warnings before the long work starts."""
    planner = Planner(worker.request, worker.budget(), worker.processes)
    planned = planner.plan(whole)
    for text in planned.warnings:
        warn(text)
    return planner, planned


def _build(worker: Worker, planner: Planner, band: Band, tol: float, report: Report) -> None:
    label = f"wavenumbers {band[0]:.4g} to {band[1]:.4g}" + f", to {tol:.0e}" * (tol < worker.request.tol)
    report(Progress("build", label, 0.0))
    worker.build(
        band, tol, planner.layout, lambda done, total: report(Progress("build", label, done / total))
    )


class _SubBands:
    """Solves sub-bands in order, and collects their pieces, their results and the cost of their tensors."""

    def __init__(self, worker: Worker, planner: Planner, runs: Runs) -> None:
        self._worker, self._planner, self._runs = worker, planner, runs
        self.pieces: list[Piece] = []
        self.results: list[Result] = []
        self.build_seconds, self.tensor_bytes, self.unresolved = 0.0, 0, 0

    def solve(self, index: int, band: Band) -> None:
        """Solve on one sub-band.

        A sharp resonance magnifies the errors of the operator until they limit the residual. The band is
        then done again with a more accurate operator, unless one was given or the memory is lacking.
        """
        request, runs, digits, spent = self._worker.request, self._runs, 0, []
        tol = request.operator.tol if request.operator else request.tol
        while True:
            name, pieces = f"{index}.{digits}", cover(request, band, tol)
            results = runs.stored(name, pieces) or self._solve_on_tensor(name, band, tol, pieces)
            limit = max((result.residual for result in results if result.status in LIMITS), default=0.0)
            digits += int(np.ceil(np.log10(max(3 * limit / request.tol, 10))))
            tol = request.tol / 10**digits
            if not limit or tol < _FINEST:
                break
            if request.operator or not self._planner.fits(band, tol, runs.batch):
                remedy = (
                    "assemble the operator with a tighter tol" if request.operator else "allow more memory"
                )
                results = [
                    replace(each, message=f"{each.message[:-1]}, or {remedy}.")
                    if each.status in LIMITS
                    else each
                    for each in results
                ]
                break
            spent += [result.work for result in results]
        self.pieces += pieces
        self.results += [replace(results[0], work=total_work([results[0].work, *spent])), *results[1:]]

    def _solve_on_tensor(self, name: str, band: Band, tol: float, pieces: list[Piece]) -> list[Result]:
        worker, start = self._worker, time.perf_counter()
        if not worker.request.operator:
            self._load_or_build(name, band, tol)
        self.build_seconds += time.perf_counter() - start
        self.tensor_bytes = max(self.tensor_bytes, worker.tensor_bytes())
        self.unresolved = max(self.unresolved, worker.operator.unresolved)
        results = worker.with_tensor(partial(self._runs.solve, name, pieces))
        worker.release()
        return results

    def _load_or_build(self, name: str, band: Band, tol: float) -> None:
        kept = self._worker.request.folder is not None
        if kept and self._worker.load(name):
            logger.info("Resuming with the stored tensor %s", name)
            return
        _build(self._worker, self._planner, band, tol, self._runs.report)
        if kept:
            self._worker.save(name)
