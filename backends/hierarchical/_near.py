"""The dense blocks in the rows of a leaf: each a short sum of fixed matrices times functions of mu."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from paramsolve import Array

from ..simd import jit
from ._terms import Terms

MAX_NODES = 64
# The entries of the nearest blocks cancel in a product, so their errors count against this part of them.
_NEAREST_SHARE = 0.05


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

    def weights(self, polynomials: Array, angles: Array, dtype: DTypeLike) -> tuple[Array, Array]:
        """Return the weight of each term at each mu, and the sizes that :func:`weigh` finds.

        ``polynomials`` are the Chebyshev polynomials of the band there, shape (len(mu), nodes). ``angles``
        are the phases for each unit of distance, beyond that at the middle of the band.
        """
        weights, sizes = np.empty((len(angles), len(self.series), 2), dtype), np.empty(len(self.series))
        weigh(self.series, self.terms.counts, self.terms.delays, polynomials, angles, weights, sizes)
        return weights, sizes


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
