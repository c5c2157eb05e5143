"""A formulation on one piece of a band, as a family for :func:`paramsolve.solve`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from paramsolve import Array, InnerSolution, InputError, RationalBasis
from paramsolve.backends import GMRES, IterativeSolver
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
    """The two ways to multiply by a tensor at several mu. All the families on the tensor share one."""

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
    ) -> None:
        """``zones`` has the index of the impedance of each flux function, or -1."""
        self._formulation, self._products, self._piece = formulation, products, piece
        self._zones, self._excitation, self._preconditioner = zones, excitation, preconditioner
        self._length = formulation.unit.length

    def _beta(self, wavenumbers: Array) -> Array:
        """Return the admittance at each flux function. Every product asks, and most surfaces have none."""
        if not len(self._zones):
            return np.zeros((len(wavenumbers), 0))
        return self._piece.admittances_at(wavenumbers)[:, self._zones]

    def _product(self, wavenumbers: Array, x: Array, layers: Layers) -> Blocks:
        return self._formulation.product(wavenumbers * self._length, self._beta(wavenumbers), x, layers)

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
        return self._preconditioner(wavenumber.real * self._length, self._beta(np.array([wavenumber]))[0])

    def solve(self, shift: complex, rhs: Array, tol: float) -> InnerSolution:
        """Solve by preconditioned GMRES on a slice."""
        # A solver kept here would form a cycle of references, and hold the tensor beyond its sub-band.
        return IterativeSolver(self, GMRES(_RESTART), self._precondition, _MAX_PRODUCTS).solve(
            shift, rhs, tol
        )


def families(
    request: Request, products: Products, piece: Piece, batches: Iterable[slice]
) -> Iterator[AcousticFamily]:
    """Yield the family of each batch of sources on a piece. They share a preconditioner."""
    formulation, length = request.formulation, request.formulation.unit.length
    preconditioner = formulation.preconditioner((piece.span.start * length, piece.span.stop * length))
    for batch in batches:
        sources = request.excitation.part(batch)
        yield AcousticFamily(formulation, products, piece, request.zones, sources, preconditioner)


def whole_family(request: Request, tensor: HTensor) -> AcousticFamily:
    """Return one family for all sources and the whole band."""
    pieces = cover(request, request.band, request.tol)
    if len(pieces) > 1:
        raise InputError(
            "the band needs several pieces, and a family has one; assemble for a band that is at most 20 "
            "wide in wavenumber times diameter, and starts above 0.4"
        )
    return next(families(request, Products(tensor), pieces[0], [slice(None)]))
