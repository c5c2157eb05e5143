"""A formulation on one piece of a band, as a family for :func:`paramsolve.solve`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from paramsolve import Array, InnerSolution, InputError, RationalBasis
from paramsolve.backends import IterativeSolver, RecyclingGMRES
from paramsolve.backends.hierarchical import HMatrix, HTensor

from .._assembly.excitation import Excitation
from .._formulations.protocol import Blocks, Formulation, Layers, Preconditioner
from .._results.pieces import Piece
from .interpolation import cover
from .request import Request

# The error of a load's quadrature, relative to the tolerance.
_LOAD_SHARE = 0.03
_RESTART, _MAX_PRODUCTS = 120, 600


class Products:
    """The two ways to multiply by a tensor at several mu."""

    def __init__(self, tensor: HTensor) -> None:
        self._tensor, self.tol = tensor, tensor.tol
        self._slices: list[tuple[complex, HMatrix]] = []

    def in_one_pass(self, mu: Array, x: Blocks) -> Blocks:
        """Multiply without slices: the way for many mu, each used once."""
        return self._tensor.apply(mu, np.asarray(x))

    def by_slices(self, mu: Array, x: Blocks) -> Blocks:
        """Multiply through slices, which are kept until other mu are asked for: the way to iterate."""
        for m, value in enumerate(mu.tolist()):
            held, matrix = self._slices[m] if m < len(self._slices) else (None, None)
            if held != value:
                self._slices[m : m + 1] = [(value, self._tensor.slice(value, store_far=False, reuse=matrix))]
        return [self._slices[m][1] @ block for m, block in enumerate(x)]


class AcousticFamily:
    """P(kappa) and b(kappa), with kappa in 1/m. Implements the family, applier and solver protocols."""

    def __init__(
        self,
        formulation: Formulation,
        products: Products,
        piece: Piece,
        zones: Array,
        excitation: Excitation,
        preconditioner: Preconditioner,
        method: RecyclingGMRES,
    ) -> None:
        """``zones`` has the index of the impedance of each flux function, or -1."""
        self._formulation, self._products, self._piece = formulation, products, piece
        self._zones, self._excitation, self._preconditioner = zones, excitation, preconditioner
        self._length, self._method = formulation.unit.length, method

    def beta(self, wavenumbers: Array) -> Array:
        """Return the admittance at each flux function. Every product asks, and most surfaces have none."""
        if not len(self._zones):
            return np.zeros((len(wavenumbers), 0))
        return self._piece.admittances_at(wavenumbers)[:, self._zones]

    def _product(self, wavenumbers: Array, x: Array, layers: Layers) -> Blocks:
        return self._formulation.product(wavenumbers * self._length, self.beta(wavenumbers), x, layers)

    def apply(self, wavenumber: complex, x: Array) -> Array:
        """Return P(kappa) x."""
        return self._product(np.array([wavenumber]), x, self._products.by_slices)[0]

    def weights(self, wavenumbers: Array) -> Array:
        """Return the rational basis functions."""
        return self._piece.basis(wavenumbers)

    def apply_coefficient(self, index: int, x: Array) -> Array:
        """Return P(z) x at one support point z."""
        return self._product(self._piece.basis.support[[index]], x, self._products.in_one_pass)[0]

    def apply_coefficients(self, x: Array) -> Array:
        """Return P(z) x at all support points, in one pass over the tensor."""
        return np.asarray(self._product(self._piece.basis.support, x, self._products.in_one_pass))

    @cached_property
    def _loads(self) -> Array:
        kappa, tol = self._piece.basis.support * self._length, _LOAD_SHARE * self._products.tol
        return self._formulation.loads(kappa, self._excitation, tol, self._products.in_one_pass)

    def split_rhs(self) -> tuple[RationalBasis, Array]:
        """Return the basis, and the right-hand sides at its support points."""
        return self._piece.basis, self._loads

    def rhs(self, wavenumber: complex) -> Array:
        """Return b(kappa), shape (n, p)."""
        return np.tensordot(self.weights(np.array([wavenumber]))[0], self._loads, 1)

    def _precondition(self, wavenumber: complex) -> Callable[[Array], Array]:
        return self._preconditioner(wavenumber.real * self._length, self.beta(np.array([wavenumber]))[0])

    def solve(self, shift: complex, rhs: Array, tol: float) -> InnerSolution:
        """Solve by preconditioned GMRES on a slice, with the slow directions of earlier solves."""
        # A solver kept here would form a cycle of references, and hold the tensor beyond its sub-band.
        return IterativeSolver(self, self._method, self._precondition, _MAX_PRODUCTS).solve(shift, rhs, tol)


class Families:
    """Makes the families of a request. They share their slow directions, and on a piece a preconditioner."""

    def __init__(self, request: Request) -> None:
        self._request, self._method = request, RecyclingGMRES(_RESTART)
        self._prepared: dict[tuple[float, float], Preconditioner] = {}

    def on(self, tensor: HTensor, piece: Piece, batch: slice) -> AcousticFamily:
        """Return the family of some sources on a piece."""
        request, formulation = self._request, self._request.formulation
        band = piece.span.start * formulation.unit.length, piece.span.stop * formulation.unit.length
        if band not in self._prepared:
            self._prepared.clear()
            self._prepared[band] = formulation.preconditioner(band)
        sources, inverse = request.excitation.part(batch), self._prepared[band]
        return AcousticFamily(
            formulation, Products(tensor), piece, request.zones, sources, inverse, self._method
        )


def whole_family(request: Request, tensor: HTensor) -> AcousticFamily:
    """Return one family for all sources and the whole band."""
    pieces = cover(request, request.band, request.tol)
    if len(pieces) > 1:
        raise InputError(
            "the band needs several pieces, and a family has one; assemble for a band that is at most 20 "
            "wide in wavenumber times diameter, and starts above 0.4"
        )
    return Families(request).on(tensor, pieces[0], slice(None))
