"""The dense blocks in the rows of a leaf: each a short sum of fixed matrices times functions of mu."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from paramsolve import Array

from ..simd import aligned_zeros, jit
from ._layout import Layout
from ._moments import Strip, apply_all
from ._terms import Places, Terms, apply_each, evaluate
from ._wide import is_wide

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


class Scratch(NamedTuple):
    """Room for one block's distances, and for the block."""

    excess: Array
    tiles: Array

    @classmethod
    def build(cls, layout: Layout, dtype: DTypeLike) -> Scratch:
        size = int(layout.rows.width.max() * layout.cols.width.max())
        return cls(aligned_zeros(size, dtype), aligned_zeros(2 * size, dtype))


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

    def _weights(self, values: Values, work: Scratch) -> tuple[Array, Array]:
        """Return the weight of each term at each mu, and the sizes that :func:`weigh` finds."""
        weights = np.empty((len(values.angles), len(self.series), 2), work.tiles.dtype)
        sizes = np.empty(len(self.series))
        weigh(self.series, self.terms.counts, self.terms.delays, *values, weights, sizes)
        return weights, sizes

    def evaluate(
        self,
        values: Values,
        places: Places,
        work: Scratch,
        table: Array,
        scales: Array,
        full: Array,
        short: Array,
    ) -> None:
        """Write the blocks of a slice at one mu."""
        weights = self._weights(values, work)[0][0]
        evaluate(self.terms, places, weights, values.angles[0], *work, table, scales, full, short)

    def apply_each(
        self, values: Values, places: Places, work: Scratch, filled: Array, x: Array, y: Array
    ) -> None:
        """Add the products with x[m] to y[m]. ``filled`` counts the slots before each in which x is not 0."""
        weights, wide = self._weights(values, work)[0], is_wide(x) or None
        apply_each(self.terms, places, weights, values.angles, *work, filled, x, y, wide)

    def apply_all(
        self, values: Values, places: Places, work: Scratch, strip: Strip, tol: float, x: Array, y: Array
    ) -> None:
        """Add the products with one x to each y[m]. An entry may err by ``tol`` times its block's largest."""
        weights, sizes = self._weights(values, work)
        apply_all(self.terms, places, weights, values.angles, sizes / tol, strip, x, y)


@jit
def weigh(
    series: Array, counts: Array, delays: Array, polynomials: Array, angles: Array, out: Array, sizes: Array
) -> None:
    """Write the weights, and each term's size over that of its block. NumPy would keep threads waiting."""
    for m in range(len(angles)):
        term = 0
        for b in range(len(counts)):
            cosine, sine = math.cos(angles[m] * delays[b]), math.sin(angles[m] * delays[b])
            for _ in range(counts[b, 0] + counts[b, 1]):
                re = im = 0.0
                for n in range(series.shape[1]):
                    re = re + series[term, n].real * polynomials[m, n]
                    im = im + series[term, n].imag * polynomials[m, n]
                out[m, term, 0], out[m, term, 1] = re * cosine - im * sine, re * sine + im * cosine
                sizes[term] = max(math.sqrt(re * re + im * im), sizes[term] if m else 1e-280)
                term += 1
    most, stop = 0.0, 0
    for size in sizes:
        most = max(most, size)
    for b in range(len(counts)):
        start, stop, largest = stop, stop + counts[b, 0] + counts[b, 1], 0.0
        for term in range(start, stop):
            largest = max(largest, min(sizes[term], _NEAREST_SHARE * most))
        for term in range(start, stop):
            sizes[term] /= largest
