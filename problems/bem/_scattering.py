"""An acoustic problem, and the ways to solve it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

from paramsolve import NonlinearFamily, storage

from ..mesh import Mesh
from ._errors import warn
from ._formulations.choice import choose
from ._physics.arrangement import Arrangement
from ._physics.boundaries import Boundary, Ground
from ._physics.description import table
from ._physics.drives import Source
from ._physics.media import Fluid
from ._physics.narrow import with_unknowns_everywhere
from ._physics.scene import Band, Scene
from ._results.sweep import Sweep
from ._sweeping import bands
from ._sweeping.family import whole_family
from ._sweeping.operator import BoundaryOperator
from ._sweeping.options import check_options
from ._sweeping.plan import Plan
from ._sweeping.progress import Progress, unreported
from ._sweeping.ranks import worker_on
from ._sweeping.request import Request
from ._sweeping.worker import Worker


class Scattering:
    """Scattering and radiation of sound by the bodies of a mesh: in the open, above a ground, or in a room.

    Args:
        mesh: The surface, in metres. For one that is open, or has surfaces inside others, read it with
            ``solid=False``.
        source: A :class:`PlaneWave`, :class:`PointSource`, :class:`NormalVelocity` or :class:`Drive`. With a
            list of them, all share one tensor, and outputs get a last axis for them.
        boundary: "soft" (zero pressure), "hard" (rigid), an :class:`Impedance`, a :class:`Fluid` that fills
            the body, or a mapping from region names to those. Regions that it does not list are hard.
        sound_speed: In m/s.
        density: In kg/m^3. Only a vibration or a fluid needs it.
        convention: The time factor of all complex inputs and outputs: exp(-iwt) or exp(+iwt).
        symmetry: Such as "xy", if the mesh is the part on one side of x = 0 and of y = 0. Boundary conditions
            and velocities are mirrored with it. Plane waves and point sources are not.
        ground: A :class:`Ground` under everything, or the level of a hard one.
        interior: Whether the medium is inside the outermost surface.
        sheets: Whether open surfaces are thin rigid sheets.
        loss: That of the medium, as for a :class:`Fluid`.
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
        symmetry: str = "",
        ground: Ground | float | None = None,
        interior: bool = False,
        sheets: bool = False,
        loss: float = 0.0,
    ) -> None:
        arrangement = Arrangement(Fluid(sound_speed, density, loss), symmetry, ground, interior, sheets)
        self._scene = with_unknowns_everywhere(Scene(mesh, source, boundary, arrangement, convention))
        self._kind = choose(self._scene)

    @property
    def mesh(self) -> Mesh:
        """The mesh, as it was given."""
        return self._scene.given

    def describe(self) -> str:
        """Return a summary of the mesh, the boundary conditions and the sources."""
        return table(self._scene.facts(None))

    def plan(
        self,
        wavenumbers: Band | None = None,
        tol: float = 1e-5,
        *,
        frequencies: Band | None = None,
        memory: float | None = None,
        comm: Any = None,
        accuracy: float | None = None,
    ) -> Plan:
        """Check a sweep and estimate its memory, in seconds. The arguments are those of :meth:`sweep`.

        With ``accuracy``, it is the plan for the coarsest mesh that could serve.
        """
        return self._worker(wavenumbers, frequencies, tol, memory, comm, accuracy=accuracy).run(bands.plan)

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
        worker = self._worker(wavenumbers, frequencies, tol, memory, comm)
        worker.run(bands.assemble, progress or unreported)
        return worker.operator

    def family(self, operator: BoundaryOperator) -> NonlinearFamily:
        """Return the discrete problem on the operator's band, for :func:`paramsolve.solve` or a comparison.

        Its right-hand sides have shape (n, sources), and lack the phase that is common to a whole source.
        A :class:`Drive` has one for each of its regions and shapes.
        """
        request = Request(self._scene, self._kind, operator.wavenumbers, operator.tol, None, operator)
        for text in self._scene.warnings(request.band[1]):
            warn(text)
        return whole_family(request, operator._tensors(request.formulation.parities))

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
        accuracy: float | None = None,
        **options: Any,
    ) -> Sweep:
        """Solve over a whole band.

        Args:
            wavenumbers: The lowest and the highest, in 1/m. The lowest may be 0, or equal to the highest.
            tol: The bound on the relative residual over the band, and the accuracy of the operator.
            frequencies: The band in hertz, in place of ``wavenumbers``.
            operator: One from :meth:`assemble`, to use in place of building one.
            memory: The budget in bytes for all processes on this host. By default, what is available.
            checkpoint: A folder in which to keep the work, so that the same call resumes from it.
            comm: An mpi4py communicator. All its ranks make this call, and all get the sweep.
            progress: Called with a :class:`Progress` as the work goes on, from any thread.
            throw: Whether to raise when ``tol`` is missed.
            accuracy: A bound on :meth:`Sweep.mesh_error`, such as 0.05. Each sub-band then gets a mesh that
                is refined where it needs that. By default the mesh is used as it is.
            options: Passed to :func:`paramsolve.solve`, such as ``method`` or ``max_iterations``.

        Raises:
            MemoryBudgetError: The job does not fit the budget even in sub-bands.
            SweepConvergenceError: ``tol`` was missed. Its ``sweep`` holds the partial result.
        """
        check_options(options)
        worker = self._worker(wavenumbers, frequencies, tol, memory, comm, operator, checkpoint, accuracy)
        return worker.run(bands.sweep, options, progress or unreported, throw)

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
        accuracy: float | None = None,
    ) -> Sweep:
        """Solve at one frequency, on an H-matrix or on a slice of ``operator``.

        The result is a sweep of one point.
        """
        worker = self._worker(wavenumber, frequency, tol, memory, comm, operator, None, accuracy, single=True)
        return worker.run(bands.sweep, {}, unreported, throw)

    def _worker(
        self,
        wavenumbers: Any,
        frequencies: Any,
        tol: float,
        memory: float | None,
        comm: Any,
        operator: BoundaryOperator | None = None,
        checkpoint: storage.Location | None = None,
        accuracy: float | None = None,
        single: bool = False,
    ) -> Worker:
        """Check the arguments of a call, and return the worker that will hold its tensor."""

        def request() -> Request:
            band = self._scene.band(wavenumbers, frequencies, tol, single)
            return Request(self._scene, self._kind, band, tol, memory, operator, checkpoint, accuracy)

        return worker_on(comm, request)
