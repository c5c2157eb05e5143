"""The near field: dense blocks, each a short sum of fixed matrices times polynomials in mu."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import DTypeLike

from paramsolve import ApproximationError, Array

from ..simd import WIDTH, aligned_zeros, allocating_jit, jit, load, splat, total
from ._layout import Layout
from ._protocols import Discretization
from ._tiles import block_sizes, block_table, combine, multiply_block, pack

_MAX_NODES = 64


@dataclass(frozen=True, eq=False)
class Panel:
    """The near blocks in the rows of one leaf."""

    table: Array
    """The block table of a slice."""
    counts: Array
    """The number of terms of each block."""
    terms: Array
    """The tiles of all terms, block after block."""
    series: Array
    """The Chebyshev coefficients of each term's weight: shape (terms, nodes)."""

    def evaluate(self, polynomials: Array, out: Array) -> None:
        """Write the blocks at one mu, given the Chebyshev polynomials there."""
        _evaluate(self.table, self.counts, self.terms, self._weights(polynomials[None])[0], out)

    def apply(self, polynomials: Array, scratch: Array, x: Array, y: Array) -> None:
        """Add the products with x[m] to y[m], given the Chebyshev polynomials at each mu."""
        _apply(self.table, self.counts, self.terms, self._weights(polynomials), scratch, x, y)

    def _weights(self, polynomials: Array) -> Array:
        """Return the weight of each term at each mu as real and imaginary parts: (len(mu), terms, 2)."""
        weights = polynomials[:, : self.series.shape[1]] @ self.series.T
        return np.asarray(weights.view(float).astype(self.terms.dtype).reshape(len(weights), -1, 2))


@jit
def _evaluate(table: Array, counts: Array, terms: Array, weights: Array, out: Array) -> None:
    start = first = 0
    for b in range(len(table)):
        size = 2 * table[b, 1] * table[b, 3]
        combine(terms, start, size, weights[first : first + counts[b]], out, table[b, 4])
        start, first = start + size * counts[b], first + counts[b]


@jit
def _apply(
    table: Array, counts: Array, terms: Array, weights: Array, scratch: Array, x: Array, y: Array
) -> None:
    """Take each block through all mu while its terms are in the cache."""
    start = first = 0
    for b in range(len(table)):
        size = 2 * table[b, 1] * table[b, 3]
        for m in range(len(weights)):
            combine(terms, start, size, weights[m, first : first + counts[b]], scratch, 0)
            for k in range(x.shape[1]):
                multiply_block(
                    scratch,
                    0,
                    table[b, 0],
                    table[b, 1],
                    table[b, 2],
                    table[b, 3],
                    x[m],
                    y[m],
                    k,
                    False,
                    False,
                )
        start, first = start + size * counts[b], first + counts[b]


def chebyshev_values(band: tuple[float, float], mu: float) -> Array:
    """Return the Chebyshev polynomials of the band at mu."""
    position = (2 * mu - band[0] - band[1]) / ((band[1] - band[0]) or 1.0)
    return np.cos(np.arange(_MAX_NODES) * np.arccos(np.clip(position, -1, 1)))


@cache
def _nodes(count: int) -> tuple[Array, Array]:
    """Return Chebyshev nodes in [-1, 1], and the matrix from values there to coefficients."""
    nodes = chebyshev.chebpts1(count)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, count - 1))


def sample_count(
    discretization: Discretization, layout: Layout, t: int, band: tuple[float, float], tol: float
) -> int:
    """Return how many samples in mu to try first for a leaf: the discretization's guess, if it has one."""
    if band[0] == band[1]:
        return 1
    if not hasattr(discretization, "degree"):
        return 6
    tree, others = layout.tree, layout.neighbours(t)
    distances = np.linalg.norm(tree.centers[others] - tree.centers[t], axis=1)
    return int(
        np.clip(
            discretization.degree(float(distances.max(initial=tree.radii[t])), band, tol) + 1, 3, _MAX_NODES
        )
    )


def build_panel(
    discretization: Discretization,
    layout: Layout,
    t: int,
    band: tuple[float, float],
    tol: float,
    dtype: DTypeLike,
) -> Panel:
    """Sample the near blocks of a leaf at Chebyshev nodes, and keep the terms that ``tol`` needs."""
    rows, others = layout.tree.sites(t), layout.neighbours(t)
    groups = [layout.columns(s) for s in others]
    table = block_table(
        layout.rows.start[t], layout.rows.width[t], layout.cols.start[others], layout.cols.width[others]
    )
    sizes, widths = block_sizes(table), np.array([len(group) for group in groups])
    if not groups:
        return Panel(table, sizes, np.zeros(0, dtype=dtype), np.zeros((0, 1), dtype=complex))
    # The error in mu is smooth across a block, so it adds up over the columns for a smooth vector.
    allowed = tol * float(np.linalg.norm(discretization.row_scales(rows, band))) / np.sqrt(widths.sum())
    count = sample_count(discretization, layout, t, band, tol)
    while True:
        nodes, to_series = _nodes(count)
        entries = discretization.entries(
            rows, np.concatenate(groups), band[0] + (nodes + 1) / 2 * (band[1] - band[0])
        )
        samples = aligned_zeros(count * int(sizes.sum()), dtype)
        gram = _pack_and_correlate(entries, widths, table, to_series.astype(dtype), samples)
        if not np.isfinite(gram).all():
            raise ApproximationError(
                "the matrix has entries that are NaN or infinite; check for coincident points"
            )
        decay = np.sqrt(np.einsum("bnn->n", gram).real)
        floor = 4 * np.finfo(dtype).eps * decay.max()
        if count == 1 or decay[-1] * min(decay[-1] / (decay[-2] or 1.0), 1) <= max(allowed, floor):
            break
        if count == _MAX_NODES:
            raise ApproximationError(f"the near field needs more than {count} samples in mu; narrow the band")
        count = min(count + 1 + count // 4, _MAX_NODES)
    # The eigenvectors of a block's Gram matrix order its terms by size, as an SVD would.
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(gram))
    tails = np.cumsum(np.maximum(values, 1e-16 * values[:, :1])[:, ::-1], axis=1)[:, ::-1]
    counts = np.maximum((tails > allowed**2 / len(table)).sum(axis=1), 1)
    kept = vectors.swapaxes(1, 2)[np.arange(count) < counts[:, None]]
    terms = aligned_zeros(int(sizes @ counts), dtype)
    _rotate(samples, table, counts, np.stack([kept.real, kept.imag], axis=2).astype(dtype), terms)
    return Panel(table, counts, terms, np.ascontiguousarray(kept.conj()))


@allocating_jit
def _pack_and_correlate(entries: Array, widths: Array, table: Array, to_series: Array, out: Array) -> Array:
    """Write the Chebyshev coefficients of each block in tiles, and return their Gram matrices.

    The coefficients fall off quickly, so their Gram matrix is accurate even in single precision.
    """
    count = len(entries)
    gram = np.empty((len(table), count, count), dtype=np.complex128)
    weights = np.zeros((count, 2), dtype=out.dtype)
    first = 0
    for b in range(len(table)):
        size, start = 2 * table[b, 1] * table[b, 3], count * table[b, 4]
        values = np.zeros(count * size, dtype=out.dtype)
        pack(entries, first, widths[b], table[b, 1], table[b, 3], values, 0)
        first += widths[b]
        largest = 0.0
        for i in range(size):
            largest = max(largest, abs(values[i]))
        # Squares of small entries would underflow in single precision.
        scale = 1 / largest if largest > 1e-30 else 1.0
        for m in range(count):
            for n in range(count):
                weights[n, 0] = to_series[m, n]
            combine(values, 0, size, weights, out, start + m * size)
            for n in range(m + 1):
                re = im = splat(0.0, out)
                for i in range(start, start + size, 2 * WIDTH):
                    ar, ai = load(out, i + m * size) * scale, load(out, i + m * size + WIDTH) * scale
                    br, bi = load(out, i + n * size), load(out, i + n * size + WIDTH)
                    re, im = re + (ar * br + ai * bi), im + (ar * bi - ai * br)
                gram[b, m, n] = complex(total(re) / scale, total(im) / scale)
                gram[b, n, m] = gram[b, m, n].conjugate()
    return gram


@jit
def _rotate(samples: Array, table: Array, counts: Array, weights: Array, out: Array) -> None:
    """Combine each block's coefficients into its terms; ``weights`` has shape (terms, nodes, 2)."""
    term = offset = 0
    for b in range(len(table)):
        size = 2 * table[b, 1] * table[b, 3]
        for _ in range(counts[b]):
            combine(samples, weights.shape[1] * table[b, 4], size, weights[term], out, offset)
            term, offset = term + 1, offset + size
