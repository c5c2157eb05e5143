"""Build a panel: sample its blocks at Chebyshev nodes in mu, and keep the terms that a tolerance needs.

If the entries are waves, the phase of the distance is taken out first: one for the whole block, or in a
block that is large for the band, each entry's own. What is left varies slowly at any distance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from paramsolve import ApproximationError, Array

from ..simd import WIDTH, aligned_zeros, cis, greatest, jit, least, load, load_as, splat, store, total
from ._layout import Layout
from ._near import MAX_NODES, Panel
from ._protocols import Discretization
from ._terms import PEAK, TURN, Places, Terms, distances, turned
from ._tiles import aligned, block_sizes, block_table, combine, pack

# A block turns if its own phases would vary by more than this over half of the band.
_TURNING_FROM = 3.0
# Blocks that are sampled together. More would leave the cache, and fewer would share more of their work.
_RUN = 32
# The errors of up to this many blocks add up, as for a smooth vector. Those of more cancel in part.
_COHERENT = 30
# Entries that come of cancelling parts have up to this many times the rounding error of their precision.
_NOISE = 300
# Of the tolerance, for the rounding of short terms. The least site may get so many times as much.
_ROUNDING_SHARE, _UNEVEN = 0.04, 4


def phase_rate(discretization: Discretization) -> float:
    """Return the optional ``phase_rate`` of a discretization, or 0."""
    return float(getattr(discretization, "phase_rate", 0.0))


def spreads(
    discretization: Discretization, layout: Layout, sites: Array, t: Any, s: Array, band: tuple[float, float]
) -> tuple[Array, Array, Array]:
    """Return for pairs of leaves their delay, whether they turn, and the distance whose phase they keep.

    ``sites`` is :meth:`Layout.site_radii`.
    """
    tree, rate = layout.tree, phase_rate(discretization)
    apart = np.linalg.norm(tree.centers[t] - tree.centers[s], axis=-1)
    if not rate or band[0] == band[1]:
        return 0 * apart, np.zeros(len(s), dtype=bool), np.maximum(apart, tree.radii[t])
    sizes = tree.radii[t] + tree.radii[s]
    turning = rate * (band[1] - band[0]) / 2 * sizes > _TURNING_FROM
    # A block on the diagonal is far larger than the others, so its rarer distances count too.
    kept = np.where(turning, np.where(t == s, 1.05, 0.7) * (sites[t] + sites[s]), 0.78 * sizes)
    return np.maximum(apart, 0.4 * sizes), turning, kept


def sample_count(discretization: Discretization, spread: float, band: tuple[float, float], tol: float) -> int:
    """Return how many samples in mu to try first: the discretization's guess, if it has one."""
    if band[0] == band[1]:
        return 1
    if not hasattr(discretization, "degree"):
        return 6
    return int(np.clip(discretization.degree(spread, band, tol) + 1, 3, MAX_NODES))


def _block_share(blocks: int, columns: int) -> float:
    """Return the part of a leaf's tolerance that goes to the norm of each of its blocks' errors."""
    return float(1 / np.sqrt(columns * min(blocks, _COHERENT)))


@cache
def _nodes(count: int) -> tuple[Array, Array]:
    """Return Chebyshev nodes in [-1, 1], and the matrix from values there to coefficients."""
    nodes = chebyshev.chebpts1(count)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, count - 1))


@dataclass(frozen=True)
class Sampler:
    """Builds the panels of one tensor."""

    discretization: Discretization
    layout: Layout
    places: Places
    band: tuple[float, float]
    tol: float

    @cached_property
    def _sites(self) -> Array:
        return self.layout.site_radii(self.discretization)

    @cached_property
    def _scales(self) -> Array:
        """The norm of the row scales of each cluster."""
        tree, rows = self.layout.tree, np.arange(self.layout.shape[0])
        squares = np.asarray(self.discretization.row_scales(rows, self.band), dtype=float) ** 2
        return np.sqrt(self.layout.means(squares) * (tree.stop - tree.start))

    @cached_property
    def _floors(self) -> Array:
        """The same, were no site far above the least. Rounding is as large in small entries as in others."""
        tree, floors = self.layout.tree, self._scales.copy()
        for t in tree.leaves:
            scales = self.discretization.row_scales(tree.sites(t), self.band)
            floors[t :: tree.own] = min(floors[t], _UNEVEN * np.min(scales) * np.sqrt(len(scales)))
        return floors

    def panel(self, t: int) -> Panel:
        """Return the panel of a leaf."""
        others, dtype = self.layout.neighbours(t), self.places.rows.dtype
        delays, turning, spread = spreads(self.discretization, self.layout, self._sites, t, others, self.band)
        runs = np.array_split(np.arange(len(others)), -(-len(others) // _RUN)) if len(others) else []
        parts = [self._run(t, others, run, delays[run], turning[run], spread[run].max()) for run in runs]
        counts, full, short, series = zip(*parts, strict=True) if parts else ([],) * 4
        nodes = max((part.shape[1] for part in series), default=1)
        terms = Terms(
            self._table(t, others),
            np.vstack([np.zeros((0, 2), dtype=np.int64), *counts]),
            aligned(full, dtype),
            aligned(short, np.int16),
            delays,
            turning,
        )
        padded = (np.pad(part, [(0, 0), (0, nodes - part.shape[1])]) for part in series)
        return Panel(terms, np.vstack([np.zeros((0, nodes), dtype=complex), *padded]))

    def counts(self, t: int, s: int) -> Array:
        """Return how many full and short terms one block has."""
        others = self.layout.neighbours(t)
        run = np.flatnonzero(others == s)
        delays, turning, spread = spreads(
            self.discretization, self.layout, self._sites, t, others[run], self.band
        )
        return self._run(t, others, run, delays, turning, spread[0])[0][0]

    def _table(self, t: int, others: Array) -> Array:
        rows, columns = self.layout.rows, self.layout.cols
        return block_table(rows.start[t], rows.width[t], columns.start[others], columns.width[others])

    def _scale(self, t: int, mu: float) -> float:
        return float(np.linalg.norm(self.discretization.row_scales(self.layout.tree.sites(t), (mu, mu))))

    def _run(
        self, t: int, others: Array, run: Array, delays: Array, turning: Array, spread: float
    ) -> tuple[Array, Array, Array, Array]:
        """Return the counts, the full terms, the short ones and the series of some of a leaf's blocks."""
        table, scale = self._table(t, others[run]), self._scales[t]
        # The transpose is as accurate, so that a source on small sites keeps its field at large ones.
        budgets = self.tol * np.minimum(scale, self._scales[others[run]])
        allowed = budgets * _block_share(len(others), self.layout.cols.width[others].sum())
        samples, gram, mu = self._sample(t, others[run], table, delays, turning, spread, allowed)
        count, sizes = len(mu), block_sizes(table)
        # An error counts against the size of the rows at its own mu.
        emphasis = np.array([scale / max(self._scale(t, value), scale, 1e-300) for value in mu])
        weighted = np.sqrt(2 / count) * (emphasis[:, None] + 1e-6) * np.linalg.inv(_nodes(count)[1])
        # The eigenvectors of a block's Gram matrix order its terms by size, as an SVD would.
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(weighted @ gram @ weighted.T))
        tails = np.cumsum(np.maximum(values, 1e-16 * values[:, :1])[:, ::-1], axis=1)[:, ::-1]
        totals = np.maximum((tails > allowed[:, None] ** 2).sum(axis=1), 1)
        kept = vectors.swapaxes(1, 2)[np.arange(count) < totals[:, None]]
        terms, peaks = aligned_zeros(int(sizes @ totals), samples.dtype), np.empty(len(kept))
        rotate(samples, table, totals, (kept @ weighted).view(float).astype(samples.dtype), terms, peaks)
        # Rounding errors are independent, so they add up as squares.
        block = np.repeat(np.arange(len(run)), totals)
        bearable = _ROUNDING_SHARE * self.tol * np.minimum(self._floors[t], self._floors[others[run]])
        rough = peaks / PEAK * np.sqrt(sizes[block] * len(others) / 12) > bearable[block]
        place, fulls = np.arange(len(kept)) - (np.cumsum(totals) - totals)[block], np.zeros_like(totals)
        np.maximum.at(fulls, block[rough], place[rough] + 1)
        counts = np.column_stack([fulls, totals - fulls])
        full, short = np.empty(sizes @ fulls, samples.dtype), np.empty(sizes @ counts[:, 1], np.int16)
        share_out(terms, table, counts, peaks, full, short)
        return counts, full, short, (kept.conj() * (peaks / PEAK)[:, None]) @ np.linalg.inv(weighted).T

    def _sample(
        self,
        t: int,
        others: Array,
        table: Array,
        delays: Array,
        turning: Array,
        spread: float,
        allowed: Array,
    ) -> tuple[Array, Array, Array]:
        """Return the Chebyshev coefficients of some blocks, their Gram matrices, and the nodes."""
        (low, high), dtype, discretization = self.band, self.places.rows.dtype, self.discretization
        groups = [self.layout.columns(s) for s in others]
        widths = np.array([len(group) for group in groups])
        count = sample_count(discretization, spread, self.band, self.tol)
        while True:
            nodes, to_series = _nodes(count)
            mu = low + (nodes + 1) / 2 * (high - low)
            angles = phase_rate(discretization) * nodes * (high - low) / 2
            entries = discretization.entries(self.layout.tree.sites(t), np.concatenate(groups), mu)
            weights = (to_series * np.exp(-1j * delays[:, None, None] * angles)).view(float).astype(dtype)
            samples = aligned_zeros(count * int(block_sizes(table).sum()), dtype)
            gram = np.empty((len(table), count, count), dtype=complex)
            scratch = aligned_zeros((count + 1) * int(block_sizes(table).max()), dtype)
            pack_and_correlate(
                entries,
                widths,
                table,
                self.places,
                delays,
                turning,
                angles,
                weights,
                scratch,
                np.zeros(1),
                samples,
                gram,
            )
            if not np.isfinite(gram).all():
                raise ApproximationError(
                    "the matrix has entries that are NaN or infinite; check for coincident points"
                )
            decay = np.sqrt(np.einsum("bnn->bn", gram).real)
            if count == 1 or _resolved(decay, allowed, float(np.finfo(dtype).eps)):
                return samples, gram, mu
            if count == MAX_NODES:
                raise ApproximationError(
                    f"the near field needs more than {count} samples in mu; narrow the band"
                )
            count = min(count + 1 + count // 4, MAX_NODES)


def _resolved(decay: Array, allowed: Array, eps: float) -> bool:
    """Return whether each block's next Chebyshev coefficient would be negligible, or is lost in rounding."""
    last, largest = decay[:, -1], decay.max(axis=1)
    following = last * np.minimum(last / (decay[:, -2] + 1e-300), 1)
    level = (last > decay[:, -3] / 10) & (decay[:, -2:].max(axis=1) <= _NOISE * eps * largest)
    return bool(np.mean((following * ~level / (np.maximum(allowed, 4 * eps * largest) + 1e-300)) ** 2) <= 1)


@jit
def pack_and_correlate(
    entries: Array, widths: Array, table: Array, places: Places, delays: Array, turning: Array, angles: Array,
    weights: Array, values: Array, double: Array, out: Array, gram: Array,
) -> None:  # fmt: skip
    """Write the Chebyshev coefficients of each block in tiles, and their Gram matrices.

    The coefficients are nearly dependent. Sums in single precision would hide terms that are needed.
    """
    count, first = len(entries), 0
    for b in range(len(table)):
        size, start = 2 * table[b, 1] * table[b, 3], count * table[b, 4]
        for i in range(0, count * size, WIDTH):
            store(values, i, splat(0.0, values))
        pack(entries, first, widths[b], table[b, 1], table[b, 3], values)
        first += widths[b]
        if turning[b]:
            excess = values[count * size :]
            distances(places, table[b, 0], table[b, 1], table[b, 2], table[b, 3], delays[b], excess)
            for m in range(count):
                for i in range(0, size // 2, WIDTH):
                    at, wave = m * size + 2 * i, cis(load(excess, i) * (-angles[m] * TURN))
                    re, im = turned(load(values, at), load(values, at + WIDTH), wave)
                    store(values, at, re)
                    store(values, at + WIDTH, im)
        for m in range(count):
            combine(values, 0, size, weights[b, m], out, start + m * size)
            for n in range(m + 1):
                re = im = splat(0.0, double)
                for i in range(start, start + size, 2 * WIDTH):
                    ar, ai = load_as(out, i + m * size, double), load_as(out, i + m * size + WIDTH, double)
                    br, bi = load_as(out, i + n * size, double), load_as(out, i + n * size + WIDTH, double)
                    re, im = re + (ar * br + ai * bi), im + (ar * bi - ai * br)
                gram[b, m, n] = complex(total(re), total(im))
                gram[b, n, m] = complex(total(re), -total(im))


@jit
def rotate(samples: Array, table: Array, counts: Array, weights: Array, out: Array, peaks: Array) -> None:
    """Combine each block's coefficients into its terms, and note a bound on the modulus of each."""
    term = offset = 0
    for b in range(len(table)):
        size = 2 * table[b, 1] * table[b, 3]
        for _ in range(counts[b]):
            combine(samples, weights.shape[1] // 2 * table[b, 4], size, weights[term], out, offset)
            peak = 0.0
            for i in range(offset, offset + size, WIDTH):
                peak = max(peak, greatest(load(out, i)), -least(load(out, i)))
            peaks[term] = 1e-30 + peak * 2**0.5
            term, offset = term + 1, offset + size


@jit
def share_out(terms: Array, table: Array, counts: Array, peaks: Array, full: Array, short: Array) -> None:
    """Scale each term to its peak, and copy it to the full or to the short ones."""
    term = at = fulls = 0
    for b in range(len(table)):
        size = 2 * table[b, 1] * table[b, 3]
        for k in range(counts[b, 0] + counts[b, 1]):
            factor = PEAK / peaks[term]
            for i in range(0, size, WIDTH):
                if k < counts[b, 0]:
                    store(full, fulls + i, load(terms, at + i) * factor)
                else:
                    store(short, at - fulls + i, load(terms, at + i) * factor)
            term, at, fulls = term + 1, at + size, fulls + size * (k < counts[b, 0])
