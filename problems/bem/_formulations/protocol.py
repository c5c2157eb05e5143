"""What the rest of the acoustics knows of an integral equation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import ClassVar, Protocol, Self, TypeAlias

from paramsolve import Array, storage

from .._assembly.excitation import Excitation
from .._assembly.potentials import Potentials
from .._assembly.traces import Factor, Trace
from .._assembly.unit_mesh import UnitMesh
from .._physics.scene import Scene
from .flux import Flux
from .margins import Margins
from .preconditioners import Inverse

Blocks: TypeAlias = Sequence[Array] | Array
"""One block of vectors for each of several wavenumbers."""
Layers: TypeAlias = Callable[[Array, Blocks], Blocks]
"""``layers(mu, x)`` gives the product of the tensor at each mu[m] with x[m], in new arrays."""
Preconditioner: TypeAlias = Callable[[float, Array], Inverse]
"""Gives an approximate inverse of P for a kappa and its beta."""


class Formulation(Protocol):
    """A boundary integral equation P(kappa) x = b(kappa) on one mesh, for any sources and impedances.

    Lengths and wavenumbers are those of ``unit``, and the time factor is exp(-i omega t). ``beta`` is the
    admittance at each function of ``flux``, with a row for each kappa. The members that have a body here
    suit solids in one unbounded medium.
    """

    unit: UnitMesh
    size: int
    """The number of unknowns."""
    flux: Flux
    """The functions that carry the admittance and the velocity of the walls."""
    tests: Sequence[Trace]
    """The rows of the tensor."""
    trials: Sequence[Trace]
    """Its columns. Every vertex that has a column must have a row."""
    scale: Factor
    """The multiple of the mass matrix that P roughly is. Errors are measured against it."""
    ratios: tuple[float, ...] = (1.0,)
    """The multiples of kappa at which :meth:`product` asks for the tensor: one for each medium."""
    key: tuple[float, ...]
    """Tells this equation from all others on the same mesh, to checkpoints and between ranks."""
    margins: ClassVar[Margins]
    soft: ClassVar[bool] = False
    """Whether the pressure is zero on the whole surface. Outside this room, only ``Sweep.soft`` reads it."""

    @classmethod
    def suits(cls, scene: Scene) -> bool:
        """Return whether this is the equation of a scene."""

    @classmethod
    def check(cls, scene: Scene) -> None:
        """Refuse sources that the equation cannot take."""
        scene.require_sources_outside()

    @classmethod
    def build(cls, scene: Scene, lowest: float) -> Self:
        """Set up the equation of a scene, for wavenumbers from ``lowest`` on, in 1/m."""

    def serves(self, scene: Scene) -> bool:
        """Return whether the tensor of this equation also serves another scene on its mesh."""
        return self.suits(scene) and self.flux.covers(scene.has_flux)

    def product(self, kappa: Array, beta: Array, x: Array, layers: Layers) -> Blocks:
        """Return P(kappa) x for each kappa, identity terms included, with one call of ``layers``."""

    def loads(self, kappa: Array, sources: Excitation, tol: float, layers: Layers) -> Array:
        """Return b, shape (len(kappa), size, sources), with its integrals accurate to ``tol``."""

    def preconditioner(self, band: tuple[float, float]) -> Preconditioner:
        """Do the work that the preconditioners in a band share."""

    def spectrum(self, kappa: Array, admittances: Array) -> list[Array]:
        """Return the functions of kappa that multiply exp(i kappa r) in the entries of P and b.

        Each is relative to the least size of what it is a part of. ``admittances`` has a column for each
        impedance.
        """

    def field(self, potentials: Potentials, beta: Array, x: Array) -> Array:
        """Return the scattered field of k vectors of unknowns: shape (wavenumbers, targets, k).

        x has shape (size, k), or one such block for each wavenumber.
        """

    def radiated(self, potentials: Potentials, velocities: Array) -> Array:
        """Return what k velocities of the walls add to :meth:`field` directly."""
        return potentials(self.flux.source, velocities)

    def defect(self, kappa: float, beta: Array, x: Array, velocities: Array) -> tuple[Array, Array]:
        """Estimate the load whose solution a far finer mesh would add to each of k solutions, up to its sign.

        Also return how much of it each triangle causes, in any unit: shape (triangles, k).
        """

    def silent(self, points: Array) -> Array:
        """Return which points, in metres, lie outside the medium and so have no field."""
        return self.unit.mesh.contains(points)

    def on_surface(self, x: Array) -> dict[str, Array]:
        """Return the "pressure" at the vertices, and any other unknown there. They are axis 1 of x."""

    def write(self, group: storage.Group) -> None:
        """Store what :meth:`read` needs beside the mesh."""

    @classmethod
    def read(cls, group: storage.Group, unit: UnitMesh) -> Self | None:
        """Read what :meth:`write` stored, or return None if another formulation wrote the group."""
