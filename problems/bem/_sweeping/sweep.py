"""A sweep from start to end: for each stage, each of its sub-bands, each piece and each batch, one run."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from paramsolve import ReducedModel, Result, Work

from .. import _budget as budget
from .._errors import warn
from .._physics.scene import Band
from .._results.pieces import BandPiece
from .._results.sweep import Statistics, Sweep, SweepConvergenceError
from .batch import NOISE_LIMITS, SourceBatch
from .checkpoint import Checkpoint, StageDivision, digest, stage_name
from .family import AcousticFamily, PieceEquation
from .interpolation import cover, tightened
from .job import MeshStage
from .merge import as_sweep, continued, merge, result_of_all, total_work
from .mesh_error import MeshErrors, doubts, estimate_errors, joined
from .plan import Planner
from .progress import Progress, ProgressMeter
from .ranks import TensorSupply
from .refine import StageChooser
from .tensors import MediaTensors
from .transfer import on_finest_mesh

logger = logging.getLogger("paramsolve")

# The cost of a refined band grows about with this power of its top frequency, and stages overlap by this
# factor.
_COST_GROWTH, _OVERLAP = 3.5, 1.3
# Basis sources are solved at most so often, each time to this part of the residual that would just do.
_ATTEMPTS, _AIM = 4, 0.7
# A run at its noise goes on with an interpolation whose error is the first factor below what would just do,
# and at least the second below the last.
_HEADROOM, _LEAST_GAIN = 30, 100


class SolvedPiece(NamedTuple):
    """The result of all sources on a piece, and the error of its mesh."""

    stage: MeshStage
    piece: BandPiece
    result: Result
    errors: MeshErrors


class Sweeper:
    """Carries out one job. Under MPI it runs on the first rank, and the ``supply`` brings in the others."""

    def __init__(
        self,
        whole: MeshStage,
        supply: TensorSupply,
        options: dict[str, Any],
        report: Callable[[Progress], None] | None,
    ) -> None:
        """``options`` are those of :func:`paramsolve.solve`."""
        self._whole, self._supply, self._options = whole, supply, options
        self._stages = StageChooser(whole, supply.resources)
        self._plan = self._stages.plan(compiling=True)
        for text in self._plan.warnings if whole.job.estimated else ():
            warn(text)
        self._checkpoint = Checkpoint(whole.job.checkpoint)
        self._checkpoint.claim(whole, options, self._stages.coarsest.split())
        self._meter, self._unresolved = ProgressMeter(report), 0
        self._statistics = Statistics(0.0, 0.0, 0, 0, 0, supply.resources.processes)
        self._discarded: list[Work] = []
        """The work on pieces whose mesh proved too coarse."""

    def run(self, throw: bool) -> Sweep:
        """Solve stage after stage, up to the top of the band."""
        solved: list[SolvedPiece] = []
        planner: Planner | None = self._stages.first()
        while planner:
            kept, finer = self._solve_stage(planner)
            solved += kept
            last = solved[-1].errors if solved and solved[-1].result.converged else None
            planner = finer or self._stages.after(planner.stage, last)
        self._meter.finish()
        sweep = self._as_sweep(solved)
        if not sweep.converged:
            if throw:
                raise SweepConvergenceError(sweep)
            logger.warning("%s", sweep.result.message)
        return sweep

    def _solve_stage(self, planner: Planner) -> tuple[list[SolvedPiece], Planner | None]:
        """Return the pieces that a stage's mesh serves, and any finer stage that must take over."""
        stage, prefix, kept = planner.stage, stage_name(planner.stage), []
        split = self._checkpoint.split(prefix, planner.split())
        self._expect(planner, split)
        for index, band in enumerate(split.bands):
            sub_band = _SubBand(f"{prefix}{index}.0", band, split.batch, planner, self._supply, self._meter)
            pieces, finer = cover(stage, band, split.width), None
            self._meter.begin(sub_band.build_cost)
            for k, piece in enumerate(pieces):
                solved = self._solve_piece(
                    f"{sub_band.name}-{k}", piece, sub_band, sub_band.use_cost / len(pieces)
                )
                # The estimate of a piece that has missed its tolerance is no ground for a finer mesh.
                if solved.result.converged and (
                    finer := self._stages.instead(stage, piece.span, solved.errors)
                ):
                    self._discarded.append(solved.result.work)
                    break
                kept.append(solved)
            self._account_for(sub_band)
            if finer:
                return kept, finer
        return kept, None

    def _solve_piece(self, name: str, piece: BandPiece, sub_band: _SubBand, cost: float) -> SolvedPiece:
        """Solve for all sources on a piece, batch by batch, and estimate the error of the mesh there."""
        stage, tol = sub_band.stage, sub_band.stage.job.tol
        equation = PieceEquation.of(stage, piece)
        # A checkpoint of the first release may have begun on the sources themselves.
        compress = stage.whole.source_basis(stage.job.band) and not self._checkpoint.begun(f"{name}-0")
        basis = stage.source_basis((piece.span.start, piece.span.stop)) if compress else None
        stem = f"{name}-{digest(basis.mixing)[:8]}" if basis else name
        columns = np.arange(len(basis or stage.scene.sources))
        goal = tol * (budget.BASIS_SOURCES if basis else 1)
        groups = np.split(columns, range(sub_band.batch, len(columns), sub_band.batch))

        results: dict[int, Result] = {}
        for attempt in range(_ATTEMPTS):
            for k, own in enumerate(groups):
                batch = SourceBatch(f"{stem}{'+' * attempt}-{own[0]}", stage, equation, basis, own, goal)
                results[k] = self._solve_batch(
                    batch, results.get(k), sub_band, cost / len(groups) * (not attempt)
                )
            result = solved = merge(list(results.values()), ReducedModel.stack)
            poles = np.array(
                solved.model.poles() if piece.span.start < piece.span.stop else [], dtype=complex
            )
            if basis:
                result = result_of_all(basis, solved, poles, tol)
            if result.converged or not solved.converged:
                break
            # The residuals of the basis sources have added up to more than tol, so they go on to a tighter
            # one.
            goal = tol * min(_AIM * solved.residual / result.residual, 1.0)

        if not stage.job.estimated:
            return SolvedPiece(stage, piece, result, MeshErrors(np.zeros(1), np.zeros(1), 0.0, np.zeros(0)))
        if (errors := self._checkpoint.errors(name)) is None:
            judged = np.sort(basis.chosen) if basis else columns
            model = basis.combine(solved.model, judged) if basis else solved.model
            family = AcousticFamily(sub_band.build_or_load(), equation, stage.excitation)
            errors = estimate_errors(stage, family, model, judged, poles, sub_band.batch)
            if result.converged or result.status in NOISE_LIMITS:
                self._checkpoint.save_errors(name, errors)
        logger.info("The mesh's error up to the wavenumber %.4g is %.2g", piece.span.stop, errors.held)
        return SolvedPiece(stage, piece, result, errors)

    def _solve_batch(
        self, batch: SourceBatch, earlier: Result | None, sub_band: _SubBand, cost: float
    ) -> Result:
        """Return the result of a batch, from the checkpoint or from a run that goes on from an earlier one.

        A sharp resonance magnifies rounding and the error of the interpolation until they limit the residual.
        The run then goes on from its vectors, in double precision and with a better interpolation.
        """
        name, piece, digits, result = batch.name, batch.equation.piece, 0, earlier
        while True:
            in_double = digits > 0
            if found := self._checkpoint.result(batch.name, piece.span):
                self._meter.begin(cost)
            elif in_double and result and not sub_band.planner.fits_smooth(sub_band.band, sub_band.batch):
                return replace(
                    result, message=f"{result.message} To go on in double precision, allow more memory."
                )
            else:
                tensors = sub_band.build_or_load().smooth() if in_double else sub_band.build_or_load()
                self._meter.begin(cost)
                found = batch.solve(tensors, result, self._options, self._checkpoint, self._meter.report)
            result, cost = continued(result, found) if result else found, 0.0
            if result.status not in NOISE_LIMITS or batch.tol / 10**digits <= budget.FINEST_INTERPOLATION:
                return result
            digits += int(np.ceil(np.log10(max(_HEADROOM * result.residual / batch.tol, _LEAST_GAIN))))
            finer = tightened(sub_band.stage, piece, max(batch.tol / 10**digits, budget.FINEST_INTERPOLATION))
            batch = replace(batch, name=f"{name}-{digits}", equation=replace(batch.equation, piece=finer))

    def _expect(self, planner: Planner, split: StageDivision) -> None:
        """Tell the meter what this stage and all later ones will cost."""
        stage = planner.stage
        cost = sum(sum(planner.seconds(band, split.batch)) for band in split.bands)
        later = _OVERLAP * ((stage.job.band[1] / stage.band[1]) ** _COST_GROWTH - 1)
        # The coarser a mesh is, the likelier it is to miss the accuracy.
        reserve = min((stage.scene.mesh.mean_edge * stage.band[1] / 2) ** 2, 1) if stage.job.accuracy else 0
        self._meter.expect(cost * (1 + later), reserve)

    def _account_for(self, sub_band: _SubBand) -> None:
        spent = self._statistics
        self._unresolved = max(self._unresolved, sub_band.unresolved)
        self._statistics = replace(
            spent,
            build_seconds=spent.build_seconds + sub_band.seconds,
            tensor_bytes=max(spent.tensor_bytes, sub_band.nbytes),
            expected_bytes=max(spent.expected_bytes, sub_band.planner.plan().memory),
            bands=spent.bands + 1,
        )

    def _as_sweep(self, solved: list[SolvedPiece]) -> Sweep:
        """Join the pieces on the finest mesh, and warn of all that is doubtful."""
        job, last = self._whole.job, solved[-1].stage
        result = merge(on_finest_mesh([(each.stage, each.result) for each in solved]), ReducedModel.join)
        result = replace(result, work=total_work([result.work, *self._discarded]))
        errors = [each.errors for each in solved]
        notes = doubts(last, errors) if result.converged else []
        if job.accuracy and not result.converged:
            notes.append(
                "Where tol was missed, the mesh's error is unknown, and the mesh was not refined for it."
            )
        if self._unresolved:
            notes.append(
                f"The integrals on {self._unresolved:,} triangles missed the tolerance, so the answer is "
                "less accurate than its residual says. An earlier release built the operator; assemble it "
                "again."
            )
        for text in notes:
            warn(text)
        statistics = replace(self._statistics, seconds=time.perf_counter() - job.started)
        pieces, warnings = [each.piece for each in solved], (*self._plan.warnings, *notes)
        return as_sweep(last, pieces, result, statistics, warnings, joined(errors))


class _SubBand:
    """A part of a stage's band with its tensors. None are needed if a checkpoint has all its runs."""

    seconds, nbytes, unresolved = 0.0, 0, 0
    _tensors: MediaTensors | None = None

    def __init__(
        self, name: str, band: Band, batch: int, planner: Planner, supply: TensorSupply, meter: ProgressMeter
    ) -> None:
        self.name, self.band, self.batch, self.planner = name, band, batch, planner
        self.stage, self._supply, self._meter = planner.stage, supply, meter
        self.build_cost, self.use_cost = planner.seconds(band, batch)

    def build_or_load(self) -> MediaTensors:
        """Return the tensors. They are made on the first call, and freed with the sub-band."""
        if self._tensors is None:
            stage, start = self.stage, time.perf_counter()
            layouts = self.planner.layouts(self.band, self.batch)
            parts, self.nbytes, self.unresolved = self._supply.tensors(
                self.name, stage.formulation, self.band, layouts, self._meter.building(stage, self.band)
            )
            self._tensors = MediaTensors(parts, stage.formulation, stage.operator_tol)
            self.seconds = time.perf_counter() - start
        return self._tensors
