"""From a setting and a band to a plan, and from the plan to an operator, a family or a sweep."""

from __future__ import annotations

import inspect
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import paramsolve
from paramsolve import InputError, ReducedModel, storage
from paramsolve.backends import SplitFamily
from paramsolve.backends.hierarchical import Alone, Layout, Team
from paramsolve.backends.threads import default_threads, serial_blas

from ._checkpoint import Checkpoint, digest
from ._errors import AcousticsWarning
from ._excitation import Excitation
from ._family import AcousticFamily
from ._fields import Fields
from ._job import Job, Progress
from ._operator import BoundaryOperator, discretize
from ._plan import Plan, Planner, memory_budget
from ._preconditioners import Preconditioner
from ._results import merge
from ._setting import Band, Setting
from ._surface import Surface
from ._sweep import Statistics, Sweep, SweepConvergenceError

_RESERVED = {"family", "span", "solver", "applier", "initial_bases", "keep_products"}


@contextmanager
def joined(comm: Any) -> Iterator[Team]:
    """Give the team of a communicator, with this rank's share of the cores and BLAS on one thread."""
    with ExitStack() as stack:
        team: Team = Alone()
        if comm is not None:
            from paramsolve.backends.mpi import MPITeam

            team = MPITeam(comm)
            stack.enter_context(team.guard())
            stack.enter_context(default_threads(team.cores))
        stack.enter_context(serial_blas())
        yield team


class Driver:
    """A planned job. Making one lays out the tensor and checks the memory, and builds nothing.

    ``whole`` forbids sub-bands. In a team, all processes make the same calls.
    """

    def __init__(
        self,
        setting: Setting,
        band: Band,
        tol: float,
        team: Team,
        memory: float | None,
        operator: BoundaryOperator | None = None,
        whole: bool = False,
    ) -> None:
        self._start = time.perf_counter()
        self.setting, self.band, self.tol, self.team, self.operator = setting, band, tol, team, operator
        mesh, soft, given = setting.mesh, setting.walls.soft, operator is not None
        budget = min(team.gather(lambda: memory_budget(memory, team.local_size)))
        jobs = team.gather(
            lambda: f"{mesh} {soft} {len(setting.sources)} {given} {band[0]:.6g} {band[1]:.6g} {tol}"
        )
        team.each(partial(_require_equal, jobs))
        if operator is not None:
            team.each(partial(operator._check_serves, mesh, soft, setting.has_flux, band, tol))
        self.surface = operator._surface if operator else Surface.build(mesh, soft, setting.has_flux, band[0])
        # One process decides the layout: rounding on unlike processors could give each its own.
        layout = team.first(lambda: Layout.build(discretize(self.surface, band, tol)[0]))
        self._planner = Planner(self.surface, layout, tol, len(setting.sources), team)
        bands, batch, expected = team.first(
            partial(self._planner.choose, band, budget, whole or given, given)
        )
        self.plan = Plan(band, bands, batch, expected, budget, setting.facts(band), setting.warnings(band[1]))

    def _fits(self, band: Band, accuracy: float) -> bool:
        return (
            replace(self._planner, tol=accuracy).memory(band, self.plan.batch, self.band)[0]
            <= self.plan.budget
        )

    def _job(self, progress: Callable[[Progress], None] | None) -> Job:
        setting, surface, leader = self.setting, self.surface, self.team.rank == 0
        for text in self.plan.warnings if leader else ():
            warnings.warn(text, AcousticsWarning, stacklevel=4)
        return Job(
            surface,
            self._planner.layout,
            Excitation.build(
                surface, setting.sources, setting.density * setting.sound_speed, setting.convention == "+iwt"
            ),
            np.rint(surface.to_flux(setting.walls.zones[:, None])).astype(int),
            self.tol,
            self.team,
            progress if progress and leader else lambda _: None,
            setting.admittances,
            self._fits,
        )

    def assemble(self, progress: Callable[[Progress], None] | None) -> BoundaryOperator:
        """Build the operator of the whole band."""
        return self._job(progress).build(self.band, self.tol)

    def family(self, operator: BoundaryOperator) -> AcousticFamily:
        """Return the family on the whole band."""
        job = self._job(None)
        parts = job.cover(self.band, self.tol)
        if len(parts) > 1:
            raise InputError(
                "the band needs several pieces, and a family has one; assemble for a band that is at most 20 "
                "wide in wavenumber times diameter, and starts above 0.4"
            )
        preconditioner = Preconditioner(self.surface.equation, operator.tensor.band)
        return AcousticFamily(
            self.surface, operator.tensor, parts[0], job.zones, job.excitation, preconditioner
        )

    def _fingerprint(self, job: Job) -> dict[str, Any]:
        mesh, walls, sources = self.setting.mesh, self.setting.walls, job.excitation
        sampled = np.round(self.setting.admittances(np.linspace(*self.band, 17)), 10) + 0
        lasting = ("method", "extraction", "shared_basis")
        return {
            "mesh": digest(mesh.vertices, mesh.triangles),
            "boundary": digest(walls.soft, walls.zones, self.surface.flux_dofs, sampled),
            "sources": digest(sources.kinds, sources.vectors, sources.amplitudes, sources.velocities),
            "operator": None if self.operator is None else [*self.operator.wavenumbers, self.operator.tol],
            "band": list(self.band),
            "tol": self.tol,
            "solver settings": {name: str(job.options[name]) for name in lasting if name in job.options},
        }

    def sweep(
        self,
        throw: bool,
        options: dict[str, Any],
        folder: storage.Location | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> Sweep:
        """Solve on all sub-bands."""
        job, setting = self._job(progress), self.setting
        job.options = options
        split: dict[str, Any] = {"bands": self.plan.bands, "batch": self.plan.batch}
        if folder is not None:
            job.checkpoint = Checkpoint(folder)
            split = self.team.first(partial(job.checkpoint.open, self._fingerprint(job), split))
        for index, (low, high) in enumerate(split["bands"]):
            job.sweep_band(index, (low, high), split["batch"], self.operator)
        notes = self.plan.warnings
        if job.unresolved:
            notes += (
                f"The integrals on {job.unresolved:,} triangles missed the tolerance, so the answer is less "
                "accurate than its residual says. They are slivers, or far nearer to another surface than "
                "their own size; remesh.",
            )
            warnings.warn(notes[-1], AcousticsWarning, stacklevel=3)
        result, seconds = merge(job.results, ReducedModel.join), time.perf_counter() - self._start
        sweep = Sweep(
            Fields(self.surface, job.excitation, job.zones, job.pieces, result.model, self.tol),
            result,
            Statistics(
                seconds,
                job.build_seconds,
                job.tensor_bytes,
                self.plan.memory,
                len(split["bands"]),
                self.team.size,
            ),
            setting.sound_speed,
            setting.convention,
            setting.several,
            setting.walls.description,
            notes,
        )
        self.team.each(partial(_require_converged, sweep, throw))
        return sweep


def _require_converged(sweep: Sweep, throw: bool) -> None:
    if throw and not sweep.converged:
        raise SweepConvergenceError(sweep)


def _require_equal(jobs: list[str]) -> None:
    if len(set(jobs)) > 1:
        raise InputError(
            "the ranks were given different jobs; all must pass the same mesh, sources, band and tolerance"
        )


def check_options(options: dict[str, Any]) -> None:
    """Have the solver refuse bad options now, on a trivial problem, and not after the build."""
    if unknown := set(options) - (set(inspect.signature(paramsolve.solve).parameters) - _RESERVED):
        raise InputError(
            f"sweep takes no option {', '.join(sorted(unknown))}; see the options of paramsolve.solve"
        )
    strategies = {
        "shifts": paramsolve.ShiftStrategy,
        "inner_tolerance": paramsolve.ToleranceStrategy,
        "stopping": paramsolve.StoppingRule,
    }
    for name, kind in strategies.items():
        if options.get(name) is not None and not isinstance(options[name], kind):
            raise InputError(f"{name} must be a {kind.__name__}, got {options[name]!r}")
    # A caller's strategies may keep state, so only plain values are tried out.
    plain = {name: options[name] for name in ("method", "extraction", "max_iterations") if name in options}
    if plain:
        paramsolve.solve(SplitFamily([np.eye(1)], [1], [1.0]), (0, 1), **plain)
