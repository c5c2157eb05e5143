"""An acoustic problem, and the ways to solve it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import NonlinearFamily, ReducedModel, Result, storage

from ..mesh import Mesh
from ._errors import warn
from ._gradients.function import FieldFunction
from ._physics.arrangement import Arrangement
from ._physics.boundaries import Boundary, Ground
from ._physics.description import table
from ._physics.drives import Source
from ._physics.media import Fluid
from ._physics.narrow import with_unknowns_everywhere
from ._physics.scene import Band, Scene
from ._physics.sources import NormalVelocity
from ._results.setup import Setup
from ._results.sweep import Sweep
from ._sweeping.batch import check_options
from ._sweeping.job import Job, MeshStage
from ._sweeping.models import sweep_of, whole_family
from ._sweeping.operator import BoundaryOperator
from ._sweeping.plan import Plan
from ._sweeping.progress import Progress
from ._sweeping.ranks import processes
from ._sweeping.refine import StageChooser
from ._sweeping.sweep import Sweeper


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

    @property
    def mesh(self) -> Mesh:
        """The mesh, as it was given."""
        return self._scene.given

    @property
    def setup(self) -> Setup:
        """The surroundings and the sources, against which outputs can be checked before a sweep."""
        scene = self._scene
        vibrating = np.array([isinstance(source, NormalVelocity) for source in scene.sources])
        return Setup(scene.surface, scene.superposition, vibrating, scene.positions)

    def undamped(self, wavenumbers: Band) -> bool:
        """Return whether no sound in a band can leave or be absorbed, so that each resonance is singular."""
        return self._scene.undamped(wavenumbers)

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
        job = partial(self._job, wavenumbers, frequencies, tol, memory, None, None, accuracy)
        with processes(comm, job) as (whole, supply):
            return supply.lead(lambda supply: StageChooser(whole, supply.resources).plan())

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
        with processes(comm, partial(self._job, wavenumbers, frequencies, tol, memory)) as (whole, supply):
            return supply.assemble(whole, progress)

    def family(self, operator: BoundaryOperator) -> NonlinearFamily:
        """Return the discrete problem on the operator's band, for :func:`paramsolve.solve` or a comparison.

        Its mu is the wavenumber in 1/m. It is a :class:`~paramsolve.backends.hierarchical.TensorFamily`, so
        it has a split form and a solver. Its right-hand sides have shape (n, sources), and lack the phase
        that is common to a whole source. A :class:`Drive` has one for each of its regions and shapes.
        """
        for text in self._scene.warnings(operator.wavenumbers[1]):
            warn(text)
        return whole_family(self._stage_of(operator), operator)

    def fields(self, operator: BoundaryOperator, solution: Result | ReducedModel) -> Sweep:
        """Return the sound field of a solution of :meth:`family`, whichever method has found it.

        The sweep covers the range of the solution, and has no estimate of the mesh's error. It warns if the
        solution has missed its tolerance, which for a model alone is the operator's.

        Args:
            operator: The one that the family was made of.
            solution: A result of :func:`paramsolve.solve`, or a model. Those of rival methods come from
                ``compare(..., keep_models=True)``, and any other from :meth:`ReducedModel.from_solutions`.
        """
        return sweep_of(self._stage_of(operator), operator, solution)

    def _stage_of(self, operator: BoundaryOperator) -> MeshStage:
        return MeshStage(Job(self._scene, operator.wavenumbers, operator.tol, operator=operator))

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
            options: Passed to :func:`paramsolve.solve`, such as ``method`` or ``max_iterations``. They hold
                for each piece of the band, so a ``callback`` that returns True ends only the run on that
                piece. A wide piece gets more than ``max_iterations``, in proportion to its width.

        Raises:
            MemoryBudgetError: The job does not fit the budget even in sub-bands.
            SweepConvergenceError: ``tol`` was missed. Its ``sweep`` holds the partial result.
        """
        check_options(options)
        job = partial(self._job, wavenumbers, frequencies, tol, memory, operator, checkpoint, accuracy)
        with processes(comm, job) as (stage, own_supply):
            return own_supply.lead(lambda supply: Sweeper(stage, supply, options, progress).run(throw))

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
        job = partial(self._job, wavenumber, frequency, tol, memory, operator, None, accuracy, single=True)
        with processes(comm, job) as (whole, supply):
            return supply.lead(lambda supply: Sweeper(whole, supply, {}, None).run(throw))

    def far_field_function(
        self,
        directions: ArrayLike,
        wavenumbers: ArrayLike | None = None,
        *,
        frequencies: ArrayLike | None = None,
        tol: float = 1e-5,
    ) -> FieldFunction:
        """Return :meth:`Sweep.far_field` as a JAX function of the vertices, and of any impedances.

        Its gradient takes one more source for each direction, whatever the numbers of vertices and of
        frequencies. It needs the ``jax`` extra. Sheets and penetrable bodies are refused.

        Args:
            directions: Shape (count, 3).
            wavenumbers: All at which the field is wanted, in 1/m. Each call sweeps the band that they span.
            frequencies: The same in hertz, in place of ``wavenumbers``.
            tol: That of each sweep.
        """
        return FieldFunction(self._scene, directions, True, (wavenumbers, frequencies), tol)

    def total_field_function(
        self,
        points: ArrayLike,
        wavenumbers: ArrayLike | None = None,
        *,
        frequencies: ArrayLike | None = None,
        tol: float = 1e-5,
    ) -> FieldFunction:
        """Return :meth:`Sweep.total_field` at microphones in the same way as :meth:`far_field_function`."""
        return FieldFunction(self._scene, points, False, (wavenumbers, frequencies), tol)

    def _job(self, wavenumbers: Any, frequencies: Any, tol: float, *others: Any, single: bool = False) -> Job:
        return Job(self._scene, self._scene.band(wavenumbers, frequencies, tol, single), tol, *others)
