"""An acoustic problem, and the ways to solve it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from paramsolve import NonlinearFamily, storage

from ..mesh import Mesh
from ._boundaries import Boundary
from ._driver import Driver, check_options, joined
from ._job import Progress
from ._operator import BoundaryOperator
from ._plan import Plan, table
from ._setting import Band, Setting
from ._sources import Source
from ._sweep import Sweep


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
        self._setting = Setting(mesh, source, boundary, sound_speed, density, convention)

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._setting.mesh

    def describe(self) -> str:
        """Return a summary of the mesh, the boundary conditions and the sources."""
        return table(self._setting.facts(None))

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
        with joined(comm) as team:
            band = team.each(lambda: self._setting.band(wavenumbers, frequencies, tol))
            return Driver(self._setting, band, tol, team, memory).plan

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
        with joined(comm) as team:
            band = team.each(lambda: self._setting.band(wavenumbers, frequencies, tol))
            return Driver(self._setting, band, tol, team, memory, whole=True).assemble(progress)

    def family(self, operator: BoundaryOperator) -> NonlinearFamily:
        """Return the discrete problem on the operator's band, for :func:`paramsolve.solve` or a comparison.

        Its right-hand sides have shape (n, sources), and lack the phase that is common to a whole source.
        """
        with joined(None) as team:
            return Driver(self._setting, operator.wavenumbers, operator.tol, team, np.inf, operator).family(
                operator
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
        check_options(options)
        with joined(comm) as team:
            band = team.each(lambda: self._setting.band(wavenumbers, frequencies, tol))
            return Driver(self._setting, band, tol, team, memory, operator).sweep(
                throw, options, checkpoint, progress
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
        with joined(comm) as team:
            band = team.each(lambda: self._setting.band(wavenumber, frequency, tol, single=True))
            return Driver(self._setting, band, tol, team, memory, operator).sweep(throw, {})
