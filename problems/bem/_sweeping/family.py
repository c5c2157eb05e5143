"""A formulation on one piece of a band, as a family for :func:`paramsolve.solve`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from paramsolve import Array, InnerSolution, InputError, RationalBasis
from paramsolve.backends import IterativeSolver, RecyclingGMRES

from .._assembly.excitation import Excitation
from .._formulations.protocol import Blocks, Formulation, Layers, Preconditioner
from .._results.pieces import Piece
from .interpolation import cover
from .modes import Modes
from .request import Request
from .tensors import Slices, Tensors

# The error of a load's quadrature, relative to the tolerance.
_LOAD_SHARE = 0.03
_RESTART, _MAX_PRODUCTS = 120, 600


class Products:
    """The two ways to multiply by a tensor."""

    def __init__(self, tensor: Tensors) -> None:
        self._tensor, self.tol, self.rough_tol = tensor, tensor.tol, tensor.rough_tol
        self._mu: complex | None = None
        self._slices: Slices | None = None

    def in_one_pass(self, mu: Array, x: Blocks) -> Blocks:
        """Multiply without slices: the way for many mu, each used once."""
        return self._tensor.apply(mu, x)

    def by_slice(self, mu: Array, x: Blocks, rough: bool = False) -> Blocks:
        """Multiply at one mu through a slice, kept until another is asked for: the way to iterate."""
        if self._slices is None or self._mu != mu.item():
            self._mu, self._slices = (
                mu.item(),
                self._tensor.slice(mu.item(), store_far=False, reuse=self._slices),
            )
        return [self._slices.rough(x[0]) if rough else self._slices @ x[0]]


@dataclass(frozen=True, eq=False)
class _Matrix:
    """P(kappa), with kappa in 1/m."""

    formulation: Formulation
    products: Products
    piece: Piece
    zones: Array
    """The index of the impedance of each flux function, or -1."""
    preconditioner: Preconditioner

    def beta(self, wavenumbers: Array) -> Array:
        """Return the admittance at each flux function. Every product asks, and most surfaces have none."""
        if not len(self.zones):
            return np.zeros((len(wavenumbers), 0))
        return self.piece.admittances_at(wavenumbers)[:, self.zones]

    def product(self, wavenumbers: Array, x: Array, layers: Layers) -> Blocks:
        kappa = wavenumbers * self.formulation.unit.length
        return self.formulation.product(kappa, self.beta(wavenumbers), np.ascontiguousarray(x), layers)

    def apply(self, wavenumber: complex, x: Array, rough: bool = False) -> Array:
        return self.product(np.array([wavenumber]), x, partial(self.products.by_slice, rough=rough))[0]

    def inverse(self, wavenumber: complex) -> Callable[[Array], Array]:
        kappa = wavenumber.real * self.formulation.unit.length
        return self.preconditioner(kappa, self.beta(np.array([wavenumber]))[0])


class AcousticFamily:
    """P(kappa) and b(kappa), with kappa in 1/m. Implements the family, applier and solver protocols."""

    def __init__(
        self, matrix: _Matrix, excitation: Excitation, modes: Modes | None, method: RecyclingGMRES
    ) -> None:
        """With ``modes``, those are the right-hand sides, and ``excitation`` holds their chosen sources."""
        self._modes = modes
        self._matrix, self._excitation, self.beta = matrix, excitation, matrix.beta
        self._piece, self._products, error = matrix.piece, matrix.products, matrix.products.rough_tol
        rough = (partial(matrix.apply, rough=True), error) if error else None
        # A solver on the family itself would form a cycle of references, and hold the tensor too long.
        self._solver = IterativeSolver(cast(Any, matrix), method, matrix.inverse, _MAX_PRODUCTS, rough=rough)

    def apply(self, wavenumber: complex, x: Array) -> Array:
        """Return P(kappa) x."""
        return self._matrix.apply(wavenumber, x)

    def weights(self, wavenumbers: Array) -> Array:
        """Return the rational basis functions."""
        return self._piece.basis(wavenumbers)

    def apply_coefficient(self, index: int, x: Array) -> Array:
        """Return P(z) x at one support point z."""
        return self._matrix.product(self._piece.basis.support[[index]], x, self._products.in_one_pass)[0]

    def apply_coefficients(self, x: Array) -> Array:
        """Return P(z) x at all support points, in one pass over the tensor."""
        return np.asarray(self._matrix.product(self._piece.basis.support, x, self._products.in_one_pass))

    @cached_property
    def _loads(self) -> tuple[Array, Array | float]:
        formulation, tol = self._matrix.formulation, _LOAD_SHARE * self._products.tol
        kappa = self._piece.basis.support * formulation.unit.length
        loads = formulation.loads(kappa, self._excitation, tol, self._products.in_one_pass)
        return self._modes.loads(self._piece.basis.support, loads) if self._modes else (loads, 0.0)

    @property
    def rhs_floor(self) -> Array | float:
        """See :class:`NonlinearFamily`."""
        return self._loads[1]

    def split_rhs(self) -> tuple[RationalBasis, Array]:
        """Return the basis, and the right-hand sides at its support points."""
        return self._piece.basis, self._loads[0]

    def rhs(self, wavenumber: complex) -> Array:
        """Return b(kappa), shape (n, p)."""
        return np.tensordot(self.weights(np.array([wavenumber]))[0], self._loads[0], 1)

    def solve(self, shift: complex, rhs: Array, tol: float) -> InnerSolution:
        """Solve by preconditioned GMRES on a slice, with the slow directions of earlier solves."""
        return self._solver.solve(shift, rhs, tol)


class Families:
    """Makes the families of a request. They share their slow directions, and on a piece a preconditioner."""

    def __init__(self, request: Request) -> None:
        self._request, self._method = request, RecyclingGMRES(_RESTART)
        self._prepared: dict[tuple[float, float], Preconditioner] = {}

    def on(
        self, tensor: Tensors, piece: Piece, batch: slice | Array, modes: Modes | None = None
    ) -> AcousticFamily:
        """Return the family of some sources on a piece, or that of some of the modes."""
        request, formulation = self._request, self._request.formulation
        band = piece.span.start * formulation.unit.length, piece.span.stop * formulation.unit.length
        if band not in self._prepared:
            self._prepared.clear()
            self._prepared[band] = formulation.preconditioner(band)
        matrix = _Matrix(formulation, Products(tensor), piece, request.zones, self._prepared[band])
        modes = modes and modes.part(np.arange(len(modes))[batch])
        return AcousticFamily(
            matrix, request.excitation.part(modes.chosen if modes else batch), modes, self._method
        )


def whole_family(request: Request, tensor: Tensors) -> AcousticFamily:
    """Return one family for all sources and the whole band."""
    pieces = cover(request, request.band, request.tol)
    if len(pieces) > 1:
        raise InputError(
            "the band needs several pieces, and a family has one; assemble for a band that is at most 20 "
            "wide in wavenumber times diameter, and starts above 0.4"
        )
    return Families(request).on(tensor, pieces[0], slice(None))
