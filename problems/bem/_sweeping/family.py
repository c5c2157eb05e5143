"""A formulation on one piece of a band, as a family for :func:`paramsolve.solve`. Its mu is kappa, in 1/m.

A product with P goes from :class:`TensorFamily` to :class:`PieceEquation`, and on to the ``product`` of the
formulation. That calls its argument ``layers``, which is :meth:`MediaTensors.apply`, or in an inner solve the
product with a slice.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from paramsolve import Array, InputError, RationalBasis
from paramsolve.backends.hierarchical import TensorFamily

from .. import _budget as budget
from .._assembly.excitation import Excitation
from .._formulations.protocol import Blocks, Formulation, Layers, Preconditioner
from .._physics.media import spoken
from .._results.pieces import BandPiece
from .job import MeshStage
from .sources import SourceBasis
from .tensors import MediaTensors


@dataclass(frozen=True, eq=False)
class PieceEquation:
    """P(kappa) on a piece, as the tensors' products make it. It is an :class:`Equation`."""

    formulation: Formulation
    piece: BandPiece
    zones: Array
    """The index of the impedance of each flux function, or -1."""
    sound_speed: float

    @classmethod
    def of(cls, stage: MeshStage, piece: BandPiece) -> PieceEquation:
        """Return that of a stage."""
        return cls(stage.formulation, piece, stage.zones, stage.scene.sound_speed)

    def __call__(self, wavenumbers: Array, x: Array, layers: Layers) -> Blocks:
        # The formulation and its tensors are on the mesh scaled to diameter 1.
        kappa = wavenumbers * self.formulation.unit.length
        return self.formulation.product(kappa, self.admittances(wavenumbers), np.ascontiguousarray(x), layers)

    def admittances(self, wavenumbers: Array) -> Array:
        """Return that at each flux function. Every product asks, and most surfaces have none."""
        if not len(self.zones):
            return np.zeros((len(wavenumbers), 0))
        return self.piece.admittances_at(wavenumbers)[:, self.zones]

    def preconditioner(self, wavenumber: complex) -> Callable[[Array], Array]:
        """Return an approximate inverse of P."""
        kappa = wavenumber.real * self.formulation.unit.length
        return self._preconditioners(kappa, self.admittances(np.array([wavenumber]))[0])

    @cached_property
    def _preconditioners(self) -> Preconditioner:
        span, length = self.piece.span, self.formulation.unit.length
        return self.formulation.preconditioner((span.start * length, span.stop * length))


class AcousticFamily(TensorFamily):
    """The boundary integral equation of some sources, or of the combinations of them that a basis has."""

    def __init__(
        self,
        tensors: MediaTensors,
        equation: PieceEquation,
        excitation: Excitation,
        basis: SourceBasis | None = None,
    ) -> None:
        self.equation, self._excitation, self._source_basis = equation, excitation, basis
        super().__init__(
            cast(Any, tensors),  # It has the band, tol, products and slices of an HTensor.
            np.zeros(0),  # See rhs.
            equation,
            basis=equation.piece.basis,
            preconditioner=equation.preconditioner,
            store_far=False,
        )

    def checked(self, mu: complex) -> float:
        """Return a wavenumber as a float, or raise if the operator does not cover it."""
        low, high = (end / self.equation.formulation.unit.length for end in self._tensor.band)
        slack, speed = 1e-9 * high, self.equation.sound_speed
        if mu.imag or not low - slack <= mu.real <= high + slack:
            raise InputError(
                f"the operator has real wavenumbers from {spoken(speed, low, high)}, and not "
                f"{mu if mu.imag else mu.real:.6g}; keep the range and the shifts within these, or assemble "
                "a wider band"
            )
        return float(mu.real)

    @cached_property
    def _loads(self) -> tuple[Array, Array | float]:
        """The right-hand sides at the support points, and their :attr:`rhs_floor`."""
        formulation, support = self.equation.formulation, self._basis.support
        tol = budget.LOADS * self._tensor.tol
        loads = formulation.loads(
            support * formulation.unit.length, self._excitation, tol, self._tensor.apply
        )
        return self._source_basis.loads(support, loads) if self._source_basis else (loads, 0.0)

    @property
    def rhs_floor(self) -> Array | float:
        """See :class:`NonlinearFamily`."""
        return self._loads[1]

    def split_rhs(self) -> tuple[RationalBasis, Array]:
        """Return the functions that interpolate b, and b at their support points."""
        return self._basis, self._loads[0]

    def rhs(self, wavenumber: complex) -> Array:
        """Return b(kappa), shape (n, p)."""
        return np.tensordot(self.weights(np.array([wavenumber]))[0], self._loads[0], 1)
