"""What the rest of the acoustics knows of an integral equation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np

from paramsolve import Array, storage

from .._assembly.domain import Domain
from .._assembly.excitation import Excitation
from .._assembly.potentials import Potentials
from .._assembly.unit_mesh import UnitMesh
from .._physics.scene import Scene
from .._physics.surface import Surface
from .flux import Flux
from .preconditioners import Inverse

Blocks: TypeAlias = Sequence[Array] | Array
"""One block of vectors for each of several wavenumbers."""
Layers: TypeAlias = Callable[[Array, Blocks], Blocks]
"""``layers(mu, x)`` gives the product of the domains' tensors at each mu[m] with x[m], in new arrays.

Rows and columns are those of one domain after the other, on the whole surface.
"""
Preconditioner: TypeAlias = Callable[[float, Array], Inverse]
"""Gives an approximate inverse of P for a kappa and its beta."""


class Formulation(Protocol):
    """A boundary integral equation P(kappa) x = b(kappa) on one mesh, for any sources and impedances.

    Lengths and wavenumbers are those of ``unit``, and the time factor is exp(-i omega t). ``beta`` is the
    admittance at each function of ``flux``, with a row for each kappa.
    """

    unit: UnitMesh
    surface: Surface
    size: int
    """The number of unknowns."""
    flux: Flux
    """The functions that carry the admittance and the velocity of the walls."""
    domains: Sequence[Domain]
    """The operator of each medium of the surface."""
    parities: Array
    """The even and odd parts that the unknowns have; see :attr:`Scene.parities`."""
    corners: Any
    """A sparse matrix from the unknowns to values that fix them: one or more sets, at all corners."""
    faintness: float = 1.0
    """How small the field may be beside the terms that make it up."""
    key: tuple[float, ...]
    """Tells this equation from all others on the same mesh, to checkpoints and between ranks."""
    soft: ClassVar[bool] = False
    """Whether the pressure is zero on the whole surface. Outside this room, only ``Sweep.soft`` reads it."""

    # The defaults of the next five suit an equation of the second kind.
    free_cancellation: ClassVar[float] = np.inf
    """A hypersingular operator cancels on smooth functions by 1 / (2 scale h), and magnifies errors as much.

    The error budget covers this factor in the quadrature, and about its square in single precision.
    """
    hyper_strength: ClassVar[float] = 0.0
    """See :class:`LayerOperator`."""
    low_piece: ClassVar[float] = 0.0
    """The band below this kappa times diameter is a piece of its own."""
    steps_per_digit: ClassVar[float] = 2.0
    """Those of an inner solve."""
    solver_bytes: ClassVar[int] = 500
    """Those of the preconditioner and the recycled vectors, for each unknown."""

    @classmethod
    def suits(cls, scene: Scene) -> bool:
        """Return whether this is the equation of a scene."""

    @classmethod
    def build(cls, scene: Scene, lowest: float) -> Self:
        """Set up the equation of a scene, for wavenumbers from ``lowest`` on, in 1/m."""

    def serves(self, scene: Scene) -> bool:
        """Return whether the tensor of this equation also serves another scene of its kind on its mesh."""
        return scene.surface.key == self.surface.key and bool((self.flux.dofs[scene.has_flux] >= 0).all())

    def for_sources(self, scene: Scene) -> Self:
        """Return this equation with the parities of a scene that it serves."""

    def gains(self, lowest: float) -> Array:
        """Return how many times as accurate as ``tol`` each domain must be, from a wavenumber on."""
        return np.ones(len(self.domains))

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

    def field(self, potentials: Potentials, beta: Array, x: Array, medium: int) -> Array:
        """Return the field of k vectors of unknowns at targets in a medium: shape (wavenumbers, targets, k).

        In medium 0 that is the scattered field, and in others the total one. x has shape (size, k), or one
        such block for each wavenumber.
        """

    def reach(self, medium: int) -> float:
        """Return the longest path in :meth:`field` times its slowness, in radii of the mesh."""
        return float(abs(self.surface.media[medium].slowness)) * (2 if medium else 1)

    def radiated(self, potentials: Potentials, velocities: Array, medium: int) -> Array:
        """Return what k velocities of the walls add to :meth:`field` directly."""
        raise NotImplementedError

    def on_walls(self, x: Array) -> Array:
        """Return the pressure at each function of ``flux``. Unknowns are the last axis of x but one."""
        raise NotImplementedError

    def traces(self, kappa: Array, beta: Array, x: Array, velocities: Array) -> tuple[Array, Array]:
        """Return the total pressure and its normal derivative: each of shape (corners, len(kappa), k).

        x has shape (len(kappa), size, k). Only an equation that suits a ``differentiated`` scene needs this.
        """
        raise NotImplementedError

    def defect(self, kappa: float, beta: Array, x: Array, velocities: Array) -> tuple[Array, Array]:
        """Estimate the load whose solution a far finer mesh would add to each of k solutions, up to its sign.

        Also return how much of it each triangle causes, in any unit: shape (triangles, k).
        """

    def on_surface(self, x: Array) -> dict[str, Array]:
        """Return the "pressure" at the vertices shown, and any other "density". Unknowns are x's axis 1."""

    def write(self, group: storage.Group) -> None:
        """Store what :meth:`read` needs beside the mesh and the surface."""

    @classmethod
    def read(cls, group: storage.Group, unit: UnitMesh, surface: Surface) -> Self | None:
        """Read what :meth:`write` stored, or return None if another formulation wrote the group."""
