"""The dense blocks in the rows of a leaf: each a short sum of fixed matrices times functions of mu."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paramsolve import Array

from ..simd import aligned_zeros
from ._moments import Strip, apply_all
from ._terms import Places, Terms, apply_each, evaluate
from ._tiles import block_sizes

MAX_NODES = 64
# The entries of the nearest blocks cancel in a product, so their errors count against this part of them.
_NEAREST_SHARE = 0.05


class Values(NamedTuple):
    """Some values of mu, as the weights need them."""

    polynomials: Array
    """The Chebyshev polynomials of the band: shape (len(mu), nodes)."""
    angles: Array
    """The phase for each unit of distance, beyond that at the middle of the band."""

    @classmethod
    def build(cls, band: tuple[float, float], mu: Array, phase_rate: float) -> Values:
        offsets = mu - (band[0] + band[1]) / 2
        positions = np.clip(2 * offsets / ((band[1] - band[0]) or 1.0), -1, 1)
        return cls(np.cos(np.arange(MAX_NODES) * np.arccos(positions)[:, None]), phase_rate * offsets)


@dataclass(frozen=True, eq=False)
class Panel:
    """The dense blocks in the rows of one leaf."""

    terms: Terms
    series: Array
    """The Chebyshev coefficients of each term's weight, without its delay: shape (terms, nodes)."""

    @property
    def nbytes(self) -> int:
        """The memory."""
        return self.series.nbytes + sum(array.nbytes for array in self.terms)

    def _weights(self, values: Values) -> Array:
        """Return the weight of each term at each mu."""
        weights = values.polynomials[:, : self.series.shape[1]] @ self.series.T
        if self.terms.delays.any():
            phases = np.exp(1j * np.outer(values.angles, self.terms.delays))
            weights *= np.repeat(phases, self.terms.counts.sum(axis=1), axis=1)
        return np.asarray(weights)

    def _scratch(self, like: Array) -> Array:
        return aligned_zeros(int(block_sizes(self.terms.table).max(initial=0)), like.dtype)

    def evaluate(
        self, values: Values, places: Places, table: Array, scales: Array, full: Array, short: Array
    ) -> None:
        """Write the blocks of a slice at one mu."""
        weights = _parts(self._weights(values), full)[0]
        evaluate(
            self.terms,
            places,
            weights,
            values.angles[0],
            self._scratch(full),
            self._scratch(full),
            table,
            scales,
            full,
            short,
        )

    def apply_each(self, values: Values, places: Places, filled: Array, x: Array, y: Array) -> None:
        """Add the products with x[m] to y[m]. ``filled`` counts the slots before each in which x is not 0."""
        weights, (first, width) = _parts(self._weights(values), x), self.terms.table[:, 2:4].T
        used = filled[first + width] > filled[first]
        apply_each(self.terms, places, weights, values.angles, self._scratch(x), self._scratch(x), used, x, y)

    def apply_all(self, values: Values, places: Places, tol: float, work: Strip, x: Array, y: Array) -> None:
        """Add the products with one x to each y[m]. An entry may err by ``tol`` times its block's largest."""
        weights, terms = self._weights(values), self.terms
        sizes = abs(weights).max(axis=0)
        counts = terms.counts.sum(axis=1)
        largest = np.maximum.reduceat(sizes, np.cumsum(counts) - counts) + 1e-280 if len(sizes) else sizes
        sizes /= tol * np.repeat(np.minimum(largest, _NEAREST_SHARE * largest.max(initial=0)), counts)
        apply_all(terms, places, _parts(weights, x), values.angles, sizes, work, x, y)


def _parts(weights: Array, like: Array) -> Array:
    """Return real and imaginary parts in the working precision: shape (len(mu), terms, 2)."""
    return np.asarray(weights.view(float).astype(like.dtype).reshape(*weights.shape, 2))
