"""A sweep from start to end: for each stage and each of its sub-bands, get a tensor and solve on it."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from paramsolve import ReducedModel, Work

from .._errors import warn
from .._physics.scene import Band
from .._results.fields import Fields
from .._results.sweep import Statistics, Sweep, SweepConvergenceError
from .checkpoint import Checkpoint, stage_name
from .family import Families
from .interpolation import NARROW, cover
from .memory import return_free_pages
from .merge import merge, total_work
from .mesh_error import doubts, joined
from .plan import Choice, Plan, Planner
from .progress import Meter, Progress, Report
from .refinement import refinement
from .request import Request
from .runs import Runs, Solved
from .stages import Stages
from .tensors import Tensors
from .undamped import with_singularities
from .worker import T, Worker

logger = logging.getLogger("paramsolve")

# The cost of a refined band grows about with this power of its top frequency.
_COST_GROWTH = 3.5


def plan(worker: Worker) -> Plan:
    """Plan the worker's request, and build nothing."""
    return Stages(worker.request, worker.budget(), worker.processes).plan()


def assemble(worker: Worker, report: Report) -> None:
    """Have the worker build one operator for its whole band."""
    planner, meter = Planner(worker.request, worker.budget(), worker.processes), Meter(report)
    planned = planner.plan(whole=True, compiling=True)
    for text in planned.warnings:
        warn(text)
    choice = planner.choice(planned.wavenumbers, planned.batch)
    meter.expect(choice.sizes.build_seconds)
    meter.begin(choice.sizes.build_seconds)
    _build(worker, worker.request, planned.wavenumbers, choice, meter)
    meter.finish()


def sweep(worker: Worker, options: dict[str, Any], report: Report, throw: bool) -> Sweep:
    """Solve the worker's request."""
    request, scene = worker.request, worker.request.scene
    stages = Stages(request, worker.budget(), worker.processes)
    planned = stages.plan(compiling=True)
    for text in planned.warnings:
        warn(text)
    job = _Job(worker, options, stages.least, Meter(report))
    last, parts, spent = job.solve(stages)

    result = merge([part.result for part in parts], ReducedModel.join)
    if scene.undamped(request.band):
        result = with_singularities(result, scene.sound_speed)
    result = replace(result, work=total_work([result.work, *spent]))
    errors, pieces = [part.errors for part in parts], [part.piece for part in parts]
    notes = doubts(last, errors) if result.converged else []
    if request.accuracy and not result.converged:
        notes.append(
            "Where tol was missed, the mesh's error is unknown, and the mesh was not refined for it."
        )
    if job.unresolved:
        notes.append(
            f"The integrals on {job.unresolved:,} triangles missed the tolerance, so the answer is less "
            "accurate than its residual says. An earlier release built the operator; assemble it again."
        )
    for text in notes:
        warn(text)
    seconds = time.perf_counter() - request.started
    swept = Sweep(
        Fields(
            last.formulation, last.excitation, last.zones, pieces, result.model, request.tol, scene.mixing
        ),
        result,
        Statistics(seconds, job.build_seconds, job.tensor_bytes, job.memory, job.bands, worker.processes),
        scene.sound_speed,
        scene.convention,
        scene.several,
        scene.walls.description,
        (*planned.warnings, *notes),
        joined(errors),
        scene.density,
    )
    if not swept.converged:
        if throw:
            raise SweepConvergenceError(swept)
        logger.warning("%s", result.message)
    return swept


def _carried(part: Solved, maps: list[Any]) -> Solved:
    """Return a piece on the mesh to which some maps lead."""
    if not maps:
        return part
    model = part.result.model
    patches = [
        patch.with_basis(reduce(lambda x, step: step(x), maps, patch.basis.T).T) for patch in model.blocks
    ]
    finer = ReducedModel(patches, (patches[0].basis.shape[1], *model.shape[1:]))
    return part._replace(result=replace(part.result, model=finer))


def _build(worker: Worker, stage: Request, band: Band, choice: Choice, meter: Meter) -> None:
    label = f"wavenumbers {band[0]:.4g} to {band[1]:.4g}"
    if stage.nested.halved:
        label += f", on {len(stage.scene.surface.shown.triangles):,} triangles"

    def progress(fraction: float) -> None:
        meter.report(Progress("build", label, fraction))

    progress(0.0)
    return_free_pages()
    worker.build(stage.formulation, band, choice.layouts, progress)
    return_free_pages()


def _split(planner: Planner) -> dict[str, Any]:
    """Return what a checkpoint keeps of a plan, so that its files fit a later call with other memory."""
    planned = planner.plan()
    return {"bands": planned.bands, "batch": planned.batch, "width": planner.width}


class _Job:
    """Solves the pieces of a request in order, and notes what their tensors cost."""

    def __init__(self, worker: Worker, options: dict[str, Any], whole: Planner, meter: Meter) -> None:
        self.worker, self.meter, self._options = worker, meter, options
        self._checkpoint = Checkpoint(worker.request)
        self._split = self._checkpoint.open(options, _split(whole))
        self.build_seconds, self.tensor_bytes, self.unresolved, self.memory, self.bands = 0.0, 0, 0, 0, 0

    def solve(self, stages: Stages) -> tuple[Request, list[Solved], list[Work]]:
        """Return the last stage, the pieces, and the work on those whose mesh was too coarse."""
        planner, parts, spent, sound = stages.first(), [], [], True
        # A function on a coarser mesh is one on the finest too, so that one mesh carries the whole model.
        maps: list[list[Any]] = []
        while True:
            stage, better = planner.request, None
            with closing(self._pieces(planner)) as pieces:
                for part in pieces:
                    # The estimate of a piece that missed its tolerance is no ground for a finer mesh.
                    span, sound = part.piece.span, part.result.converged
                    logger.info(
                        "The mesh's error up to the wavenumber %.4g is %.2g", span.stop, part.errors.held
                    )
                    if sound and (better := stages.instead(stage, span.start, span.stop, part.errors)):
                        spent.append(part.result.work)
                        break
                    parts.append(part)
                    maps.append([])
            if not better and stage.band[1] == stage.whole.band[1]:
                self.meter.finish()
                return stage, list(map(_carried, parts, maps)), spent
            planner = better or stages.after(stage, parts[-1].errors if sound else None)
            if parts and planner.request.nested is not stage.nested:
                step = refinement(stage, planner.request)
                maps = [[*own, step] for own in maps]

    def _pieces(self, planner: Planner) -> Generator[Solved, None, None]:
        """Solve the pieces of a stage, as far as they are asked for."""
        stage, planned, prefix = planner.request, planner.plan(), stage_name(planner.request)
        split = self._checkpoint.split(prefix, _split(planner)) if prefix else self._split
        self.memory = max(self.memory, planned.memory)
        bands, batch = [(low, high) for low, high in split["bands"]], split["batch"]
        runs = Runs(stage, Families(stage), batch, self._options, self._checkpoint, self.meter)
        sizes = [planner.choice(band, batch).sizes for band in bands]
        builds = [0.0 if stage.operator else each.build_seconds for each in sizes]
        cost = sum(builds) + sum(each.use_seconds for each in sizes)
        top = stage.whole.band[1]
        # The coarser a mesh is, the likelier it is to miss the accuracy.
        reserve = min((stage.scene.mesh.mean_edge * stage.band[1] / 2) ** 2, 1) if stage.accuracy else 0
        self.meter.expect(cost * (1 + 1.3 * ((top / stage.band[1]) ** _COST_GROWTH - 1)), reserve)
        for index, band in enumerate(bands):
            name, self.bands = f"{prefix}{index}.0", self.bands + 1
            tensor = _Tensor(self, planner, name, band, batch)
            pieces = cover(
                stage, band, stage.operator.tol if stage.operator else stage.tol, split.get("width", NARROW)
            )
            self.meter.begin(builds[index])
            try:
                for k, piece in enumerate(pieces):
                    yield runs.solve(f"{name}-{k}", piece, tensor, sizes[index].use_seconds / len(pieces))
            except GeneratorExit:
                self.worker.release()
                raise
            self.worker.release()


@dataclass
class _Tensor:
    """See :class:`Tensor`."""

    job: _Job
    planner: Planner
    name: str
    band: Band
    batch: int
    ready: bool = False

    def prepare(self) -> None:
        if self.ready:
            return
        job, worker, stage, start = self.job, self.job.worker, self.planner.request, time.perf_counter()
        if stage.operator:
            pass
        elif stage.folder and worker.load(self.name):
            logger.info("Resuming with the stored tensor %s", self.name)
        else:
            _build(worker, stage, self.band, self.planner.choice(self.band, self.batch), job.meter)
            if stage.folder:
                worker.save(self.name)
        job.build_seconds += time.perf_counter() - start
        job.tensor_bytes = max(job.tensor_bytes, worker.tensor_bytes())
        job.unresolved, self.ready = max(job.unresolved, worker.operator.unresolved), True

    def use(self, work: Callable[[Tensors], T], smooth: bool = False) -> T:
        self.prepare()
        return self.job.worker.with_tensor(work, smooth)

    def fits_smooth(self) -> bool:
        return self.planner.fits_smooth(self.band, self.batch)
