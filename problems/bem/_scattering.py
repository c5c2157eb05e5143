"""An acoustic problem: a mesh, its sources and its boundary conditions."""

from __future__ import annotations

import inspect
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, Literal

import numpy as np

import paramsolve
from paramsolve import Array, InputError, ReducedModel, storage
from paramsolve.backends.hierarchical import Alone, Layout, Team
from paramsolve.backends.threads import default_threads, serial_blas

from . import _suitability as suitability
from ._boundaries import Boundary, Walls
from ._checkpoint import Checkpoint, digest
from ._description import describe
from ._errors import AcousticsWarning
from ._excitation import Excitation
from ._family import AcousticFamily
from ._fields import Fields
from ._job import Job, Progress
from ._mesh import Mesh
from ._operator import BoundaryOperator, discretize
from ._plan import Plan, Planner, memory_budget
from ._preconditioners import Preconditioner
from ._results import merge
from ._sources import NormalVelocity, PointSource, Source
from ._surface import Surface
from ._sweep import Statistics, Sweep, SweepConvergenceError

Band = tuple[float, float]
_TIGHTEST, _LOOSEST = 1e-9, 0.1
_RESERVED = {"family", "span", "solver", "applier", "initial_bases", "keep_products"}


@contextmanager
def _joined(comm: Any) -> Iterator[Team]:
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


class Scattering:
    """Scattering and radiation of sound by the bodies of a mesh, in an unbounded medium.

    Args:
        mesh: The surface, in metres.
        source: A :class:`PlaneWave`, :class:`PointSource` or :class:`NormalVelocity`. With a list of
            them, each is solved by itself on one shared tensor, and outputs get a last axis for it.
        boundary: "soft" (zero pressure), "hard" (rigid), an :class:`Impedance`, or a mapping from
            region names to those. Regions that it does not list are hard.
        sound_speed: In m/s.
        density: In kg/m^3. Only a velocity needs it.
        convention: The time factor of all complex inputs and outputs: exp(-iwt) or exp(+iwt).
    """

    def __init__(
        self,
        mesh: Mesh,
        source: Source | Sequence[Source],
        boundary: Boundary = "soft",
        *,
        sound_speed: float = 343.0,
        density: float = 1.204,
        convention: Literal["-iwt", "+iwt"] = "-iwt",
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a Mesh, such as Mesh.read(path); got {type(mesh).__name__}")
        self._several = isinstance(source, Sequence)
        self.sources: tuple[Source, ...] = tuple(source) if isinstance(source, Sequence) else (source,)
        if not self.sources or not all(isinstance(item, Source) for item in self.sources):
            raise InputError(
                "source must be a PlaneWave, a PointSource, a NormalVelocity, or a list of one or more"
            )
        for name, value in [("sound_speed", sound_speed), ("density", density)]:
            if not 0 < value < np.inf:
                raise InputError(f"{name} must be a positive number, got {value!r}")
        if convention not in ("-iwt", "+iwt"):
            raise InputError(f"convention must be '-iwt' or '+iwt', got {convention!r}")
        self.mesh, self.sound_speed, self.density, self.convention = (
            mesh,
            float(sound_speed),
            float(density),
            convention,
        )
        self._walls = Walls.resolve(mesh, boundary)
        self._has_flux = self._walls.zones >= 0
        for item in self.sources:
            if isinstance(item, NormalVelocity):
                self._has_flux = self._has_flux | item.at_corners(mesh).any(axis=1)
        if self._walls.soft and self._has_flux.any():
            raise InputError("a soft surface cannot be given a velocity; use boundary='hard' or an Impedance")
        positions = [item.position for item in self.sources if isinstance(item, PointSource)]
        if positions and (inside := mesh.contains(positions)).any():
            raise InputError(
                f"the point source at {positions[np.argmax(inside)]} m is inside the body or on its surface; "
                "move it outside, and check its unit"
            )

    def _band(self, wavenumbers: Any, frequencies: Any, tol: float, single: bool = False) -> Band:
        """Check the request, and return its band of wavenumbers."""
        if (wavenumbers is None) == (frequencies is None):
            raise InputError("give either wavenumbers, in 1/m, or frequencies, in hertz")
        given = frequencies if wavenumbers is None else wavenumbers
        if np.shape(given) != (() if single else (2,)):
            raise InputError(
                f"give {'one number' if single else 'the band as a pair (lowest, highest)'}; got {given!r}"
            )
        span = paramsolve.Points([given]) if single else paramsolve.Interval(*given)
        if isinstance(span.start, complex) or span.start <= 0:
            raise InputError(f"wavenumbers and frequencies must be positive, got {span.start}")
        if not _TIGHTEST <= tol <= _LOOSEST:
            raise InputError(f"tol must lie between {_TIGHTEST:g} and {_LOOSEST:g}, got {tol!r}")
        factor = 2 * np.pi / self.sound_speed if wavenumbers is None else 1.0
        band = span.start * factor, span.stop * factor
        self._admittances(np.linspace(*band, 9))
        suitability.check_band(self.mesh, band)
        suitability.require_usable(self.mesh, band[1])
        return band

    def _admittances(self, wavenumbers: Array) -> Array:
        """Return the admittance of each zone, in the exp(-iwt) convention: (len(wavenumbers), zones)."""
        values = np.zeros((len(wavenumbers), len(self._walls.impedances)), dtype=complex)
        for zone, impedance in enumerate(self._walls.impedances):
            values[:, zone] = impedance.admittance(wavenumbers * self.sound_speed / (2 * np.pi))
        return values.conj() if self.convention == "+iwt" else values

    def describe(self) -> str:
        """Return a summary of the mesh, the boundary conditions and the sources."""
        return "\n".join(f"{title:<11} {text}" for title, text in self._facts(None))

    def _facts(self, band: Band | None) -> tuple[tuple[str, str], ...]:
        return describe(self.mesh, self._walls.description, self.sources, band, self.sound_speed)

    def _prepare(
        self,
        band: Band,
        tol: float,
        memory: float | None,
        team: Team,
        operator: BoundaryOperator | None,
        whole: bool,
    ) -> tuple[Plan, Surface, Layout]:
        """Lay out the tensor and plan the job. ``whole`` forbids sub-bands."""
        budget = min(team.gather(lambda: memory_budget(memory, team.local_size)))
        jobs = team.gather(
            lambda: (
                self.mesh.triangles.shape,
                self._walls.soft,
                len(self.sources),
                operator is None,
                "{:.6g} {:.6g} {:.6g}".format(*band, tol),
            )
        )
        team.each(lambda: _require_equal(jobs))
        if operator is not None:
            team.each(partial(operator._check_serves, self.mesh, self._walls.soft, self._has_flux, band, tol))
        surface = (
            operator._surface
            if operator
            else Surface.build(self.mesh, self._walls.soft, self._has_flux, band[0])
        )
        # One process decides the layout: rounding on unlike processors could give each its own.
        layout = team.first(lambda: Layout.build(discretize(surface, band, tol)[0]))
        planner = Planner(surface, layout, tol, len(self.sources), team)
        bands, batch, expected = team.first(
            lambda: planner.choose(band, budget, whole or operator is not None, operator is not None)
        )
        edge = self.mesh.suggested_edge(band[1])
        faults = [
            f"The mesh {fault}; consider mesh.remesh({edge:.3g})." for fault in self.mesh.faults(band[1])
        ]
        notes = tuple(filter(None, [*faults, suitability.unit_hint(self.mesh, band[1])]))
        return Plan(band, bands, batch, expected, budget, self._facts(band), notes), surface, layout

    def plan(
        self,
        wavenumbers: Band | None = None,
        tol: float = 1e-5,
        *,
        frequencies: Band | None = None,
        memory: float | None = None,
        comm: Any = None,
    ) -> Plan:
        """Check a sweep and estimate its memory, in seconds. The arguments are those of :meth:`sweep`."""
        with _joined(comm) as team:
            band = team.each(lambda: self._band(wavenumbers, frequencies, tol))
            return self._prepare(band, tol, memory, team, None, False)[0]

    def _job(
        self,
        plan: Plan,
        surface: Surface,
        layout: Layout,
        tol: float,
        team: Team,
        progress: Callable[[Progress], None] | None = None,
    ) -> Job:
        for text in plan.warnings if team.rank == 0 else ():
            warnings.warn(text, AcousticsWarning, stacklevel=4)
        excitation = Excitation.build(
            surface, self.sources, self.density * self.sound_speed, self.convention == "+iwt"
        )
        zones = np.rint(surface.to_flux(self._walls.zones[:, None])).astype(int)

        def fits(band: Band, accuracy: float) -> bool:
            planner = Planner(surface, layout, accuracy, len(self.sources), team)
            return planner.memory(band, plan.batch, plan.wavenumbers)[0] <= plan.budget

        report = progress if progress and team.rank == 0 else lambda _: None
        return Job(surface, layout, excitation, zones, tol, team, {}, report, None, self._admittances, fits)

    def assemble(
        self,
        wavenumbers: Band | None = None,
        tol: float = 1e-5,
        *,
        frequencies: Band | None = None,
        memory: float | None = None,
        progress: Callable[[Progress], None] | None = None,
        comm: Any = None,
    ) -> BoundaryOperator:
        """Build the operator for a band, to store it or to use it in several sweeps."""
        band = self._band(wavenumbers, frequencies, tol)
        with _joined(comm) as team:
            return self._job(
                *self._prepare(band, tol, memory, team, None, True), tol, team, progress=progress
            ).build(band, tol)

    def family(self, operator: BoundaryOperator) -> AcousticFamily:
        """Return the discrete problem on the operator's band, for :func:`paramsolve.solve` or a comparison.

        Its right-hand sides have shape (n, sources), and lack the phase that is common to a whole source.
        """
        band, tol = operator.wavenumbers, operator.tol
        with _joined(None) as team:
            job = self._job(*self._prepare(band, tol, np.inf, team, operator, True), tol, team)
        parts = job.cover(band, tol)
        if len(parts) > 1:
            raise InputError(
                "the band is too wide for one family; keep its width in wavenumber times diameter to 20, and"
                " its start above 0.3"
            )
        preconditioner = Preconditioner(job.surface.equation, operator.tensor.band)
        return AcousticFamily(
            job.surface, operator.tensor, parts[0], job.zones, job.excitation, preconditioner
        )

    def sweep(
        self,
        wavenumbers: Band | None = None,
        tol: float = 1e-5,
        *,
        frequencies: Band | None = None,
        operator: BoundaryOperator | None = None,
        memory: float | None = None,
        checkpoint: storage.Location | None = None,
        comm: Any = None,
        progress: Callable[[Progress], None] | None = None,
        throw: bool = True,
        **options: Any,
    ) -> Sweep:
        """Solve over a whole band.

        Args:
            wavenumbers: The lowest and the highest, in 1/m.
            tol: The bound on the relative residual over the band, and the accuracy of the operator.
            frequencies: The band in hertz, in place of ``wavenumbers``.
            operator: One from :meth:`assemble`, to use in place of building one.
            memory: The budget in bytes for all processes on this host. By default, what is available.
            checkpoint: A folder in which to keep the work, so that the same call resumes from it.
            comm: An mpi4py communicator. All its ranks make this call, and all get the sweep.
            progress: Called with a :class:`Progress` as the work goes on, from any thread.
            throw: Whether to raise when ``tol`` is missed.
            options: Passed to :func:`paramsolve.solve`, such as ``method`` or ``max_iterations``.

        Raises:
            MemoryBudgetError: The job does not fit the budget even in sub-bands.
            SweepConvergenceError: ``tol`` was missed. Its ``sweep`` holds the partial result.
        """
        return self._run(
            self._band(wavenumbers, frequencies, tol),
            tol,
            operator,
            memory,
            checkpoint,
            comm,
            progress,
            throw,
            options,
        )

    def solve(
        self,
        wavenumber: float | None = None,
        tol: float = 1e-5,
        *,
        frequency: float | None = None,
        operator: BoundaryOperator | None = None,
        memory: float | None = None,
        comm: Any = None,
        throw: bool = True,
    ) -> Sweep:
        """Solve at one frequency, on an H-matrix or on a slice of ``operator``.

        The result is a sweep of one point.
        """
        return self._run(
            self._band(wavenumber, frequency, tol, single=True),
            tol,
            operator,
            memory,
            None,
            comm,
            None,
            throw,
            {},
        )

    def _fingerprint(self, job: Job, band: Band) -> dict[str, Any]:
        sampled = np.round(self._admittances(np.linspace(*band, 17)), 10) + 0
        sources = job.excitation
        return {
            "mesh": digest(self.mesh.vertices, self.mesh.triangles),
            "boundary": digest(self._walls.soft, self._walls.zones, job.surface.flux_dofs, sampled),
            "sources": digest(sources.kinds, sources.vectors, sources.amplitudes, sources.velocities),
            "band": list(band),
            "tol": job.tol,
            "solver settings": {
                name: str(job.options[name])
                for name in ("method", "extraction", "shared_basis")
                if name in job.options
            },
        }

    def _run(
        self,
        band: Band,
        tol: float,
        operator: BoundaryOperator | None,
        memory: float | None,
        folder: storage.Location | None,
        comm: Any,
        progress: Callable[[Progress], None] | None,
        throw: bool,
        options: dict[str, Any],
    ) -> Sweep:
        start = time.perf_counter()
        if unknown := set(options) - (set(inspect.signature(paramsolve.solve).parameters) - _RESERVED):
            raise InputError(
                f"sweep takes no option {', '.join(sorted(unknown))}; see the options of paramsolve.solve"
            )
        _try_options(options)
        with _joined(comm) as team:
            plan, surface, layout = self._prepare(band, tol, memory, team, operator, False)
            job = self._job(plan, surface, layout, tol, team, progress)
            job.options = options
            split: dict[str, Any] = {"bands": plan.bands, "batch": plan.batch}
            if folder is not None:
                job.checkpoint = checkpoint = Checkpoint(folder)
                split = team.first(lambda: checkpoint.open(self._fingerprint(job, band), split))
            for index, (low, high) in enumerate(split["bands"]):
                job.sweep_band(index, (low, high), split["batch"], operator)
        notes = list(plan.warnings)
        if job.unresolved:
            notes.append(
                f"The integrals on {job.unresolved:,} triangles missed the tolerance, so the answer is less"
                " accurate than its residual says. They are slivers, or far nearer to another surface than"
                " their own size; remesh."
            )
            warnings.warn(notes[-1], AcousticsWarning, stacklevel=3)
        result = merge(job.results, ReducedModel.join)
        seconds = time.perf_counter() - start
        statistics = Statistics(
            seconds, job.build_seconds, job.tensor_bytes, plan.memory, len(split["bands"]), team.size
        )
        fields = Fields(surface, job.excitation, job.zones, job.pieces, result.model, tol)
        sweep = Sweep(
            fields,
            result,
            statistics,
            self.sound_speed,
            self.convention,
            self._several,
            self._walls.description,
            tuple(notes),
        )
        if throw and not result.converged:
            raise SweepConvergenceError(sweep)
        return sweep


def _require_equal(jobs: list[Any]) -> None:
    if len(set(jobs)) > 1:
        raise InputError(
            "the ranks were given different jobs; all must pass the same mesh, sources, band and tolerance"
        )


def _try_options(options: dict[str, Any]) -> None:
    """Have the solver check its options now, on a trivial problem, and not after the build."""
    if options:
        from paramsolve.backends import SplitFamily

        checked = {
            name: value
            for name, value in options.items()
            if name in ("method", "extraction", "max_iterations")
        }
        paramsolve.solve(SplitFamily([np.eye(1)], [1], [1.0]), (0, 1), **checked)
        for name, kind in [
            ("shifts", paramsolve.ShiftStrategy),
            ("inner_tolerance", paramsolve.ToleranceStrategy),
            ("stopping", paramsolve.StoppingRule),
        ]:
            if options.get(name) is not None and not isinstance(options[name], kind):
                raise InputError(f"{name} must be a {kind.__name__}, got {options[name]!r}")
