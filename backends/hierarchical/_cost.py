"""What the two forms of a block cost, and the layouts in which each block has the cheaper one.

Times are in seconds on one core of the machine of docs/performance.md, and only their ratios decide. The
constants are fitted to Galerkin matrices of kernels like exp(i mu r) / r.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from paramsolve import Array

from ._layout import Layout
from ._protocols import Discretization
from ._sampling import sample_count, spreads
from ._skeleton import ROUGH
from ._wide import WIDE_FROM

# The time for a byte read, for a complex product and sum in the cache, and for the kernel at two points.
_BYTE, _PRODUCT, _KERNEL = 0.13e-9, 0.125e-9, 1.8e-9
# What a far block may cost, over its dense form. The first spares memory, and the last ones skeletons.
_ALLOWANCES = (np.inf, 4.0, 1.0, 0.4, 0.0)
# A matrix with more entries is never tried as a whole.
_MAX_ENTRIES = 3e9


@dataclass(frozen=True)
class Usage:
    """How a tensor will be used. By default, for one iterative solve."""

    slices: float = 1.0
    products: float = 20.0
    """Products with each slice."""
    values: float = 0.0
    """For each slice there is a call of :meth:`HTensor.apply` with so many values of mu."""
    vectors: int = 1
    """In each product."""
    rough: float = 0.0
    """The part of the products that may be :meth:`HMatrix.rough`."""


@dataclass(frozen=True, eq=False)
class Costs:
    """Guesses for the clusters of a layout, whatever its partition."""

    discretization: Discretization
    layout: Layout
    band: tuple[float, float]
    tol: float
    dtype: DTypeLike
    usage: Usage

    @property
    def _size(self) -> int:
        return np.dtype(self.dtype).itemsize

    @cached_property
    def _sites(self) -> Array:
        return self.layout.site_radii(self.discretization)

    @cached_property
    def digits(self) -> Array:
        """Those that each skeleton needs."""
        radii = self.layout.tree.radii + 1e-300
        strengths = [self.discretization.far_strength(radius, self.band) for radius in radii.tolist()]
        return np.maximum(np.log10(np.array(strengths) / self.tol), 0.5)

    @cached_property
    def _extents(self) -> Array:
        """The standard deviations of each cluster along its three axes, from the shortest to the longest."""
        x = np.asarray(self.discretization.centers) - self.layout.tree.centers[0]
        middles = self.layout.means(x)
        spread = self.layout.means(x[:, :, None] * x[:, None]) - middles[:, :, None] * middles[:, None]
        return np.sqrt(abs(np.linalg.eigvalsh(spread)).T + self._sites**2 / 12 + 1e-300)

    def _points(self, digits: Array) -> Array:
        """Return the size of each skeleton: a count along the cluster's length, times one across it."""
        (thin, wide, long), top, count = self._extents, max(map(abs, self.band)), 1.38 * (digits + 1.07)
        across = count * (wide / long) ** 0.19 + 2.14 * top * wide
        return (count + 0.98 * top * long) * across * (thin / wide) ** 0.15

    @cached_property
    def points(self) -> Array:
        """The size of each skeleton."""
        return self._points(self.digits)

    @cached_property
    def roughness(self) -> float:
        """The size of a rough skeleton over that of its fine one."""
        digits = np.maximum(self.digits - max(np.log10(ROUGH / self.tol), 0), 0.5)
        return float(self._points(digits).sum() / self.points.sum())

    @property
    def fits(self) -> Array:
        """The time to fit each skeleton. Beyond 5 digits it takes QR factorizations."""
        points, leaf = self.points, self.layout.tree.children[:, 0] < 0
        seconds = (9e-5 * leaf + (1.5e-6 + 5.5e-9 * points) * points) * points
        return seconds * np.where(self.digits > 5.2, 4.7, 1)

    @cached_property
    def nodes(self) -> float:
        """The mean number of samples in mu that a dense block takes."""
        leaves = self.layout.tree.leaves
        some = leaves[:: len(leaves) // 12 + 1]
        kept = spreads(self.discretization, self.layout, self._sites, some, np.roll(some, 1), self.band)[2]
        own = np.minimum(kept, 2 * self.layout.tree.radii[some])
        return float(np.mean([sample_count(self.discretization, r, self.band, self.tol) for r in own]))

    @property
    def terms(self) -> tuple[float, float]:
        """The mean numbers of full and of short terms in a dense block."""
        count = max(0.7 * self.nodes, 1)
        full = float(np.clip(-0.7 * np.log10(1e3 * self.tol), 0.2, count))
        return full, count - full

    def entry_bytes(self, full: Array | float, short: Array | float) -> Array:
        """Return the bytes of a dense entry with so many terms: in the tensor, and in a slice."""
        return np.array([2 * self._size * full + 4 * short, 4 + (2 * self._size - 4) * np.minimum(full, 1)])

    @cached_property
    def entry_builds(self) -> Array:
        """The time to build a dense entry in each cluster. Large sites take more quadrature points."""
        waves = 1 + 0.25 * (self._sites * max(map(abs, self.band))) ** 2
        return -2.2e-7 * np.log10(self.tol) * waves * (0.6 + 0.04 * self.nodes) * (self._size / 2 - 1)

    @property
    def entry_use(self) -> float:
        """The time for all uses of a dense entry."""
        usage, (stored, sliced), terms = self.usage, self.entry_bytes(*self.terms), sum(self.terms)
        arithmetic = _PRODUCT * usage.vectors * self._size / 4
        each = usage.values * (arithmetic + _PRODUCT * (terms + 3))
        once = 11 * _PRODUCT * terms * usage.vectors if usage.values and usage.vectors < WIDE_FROM else each
        return float(usage.slices * (_BYTE * stored + once + usage.products * (_BYTE * sliced + arithmetic)))

    def _products(self, power: float) -> float:
        """Return how many fine products cost as much as all, if that grows with a power of the ranks."""
        return float(self.usage.products * (1 - self.usage.rough * (1 - self.roughness**power)))

    @property
    def pair_use(self) -> float:
        """The time for all uses of two skeleton points, in both directions."""
        usage, arithmetic = self.usage, 2 * _PRODUCT * self.discretization.kernel.components**2
        once = (_KERNEL + arithmetic * usage.vectors) * self._size / 4
        return usage.slices * (self._products(2) + 0.8 * usage.values) * once

    @property
    def basis_use(self) -> float:
        """The time for all uses of a byte of the bases. A product reads most of them twice."""
        usage, arithmetic = self.usage, _PRODUCT * self.usage.vectors / 4
        return usage.slices * (
            self._products(1.3) * (2 * _BYTE + arithmetic) + usage.values * (_BYTE + arithmetic)
        )


def layouts(
    discretization: Discretization,
    layout: Layout,
    band: tuple[float, float],
    tol: float,
    dtype: DTypeLike,
    usage: Usage,
) -> Iterator[Layout]:
    """Yield layouts on the tree of one, from that with the fewest dense blocks to that with the most.

    At a few sites a wavelength, a skeleton has more points than its cluster has sites. Such blocks become
    dense first. :func:`estimate` tells which layout is the fastest, and which fit in memory.
    """
    costs = Costs(discretization, layout, band, tol, dtype, usage)
    tree = layout.tree
    columns = layout.means(np.bincount(layout.column_sites, minlength=layout.shape[0]) * 1.0)
    dense = 2 * (costs.entry_builds + costs.entry_use) * columns * (tree.stop - tree.start) ** 2
    # The time to fit a skeleton grows with the cube of its size, and soon exceeds all that it saves.
    burdens = np.where(costs.points > 500 + 8 * costs.digits**2, np.inf, costs.points)
    burdens *= np.sqrt(costs.pair_use / (dense + 1e-300))
    far = None
    for allowance in _ALLOWANCES:
        if allowance == 0 and np.prod(layout.shape, dtype=float) * len(layout.images) > _MAX_ENTRIES:
            return
        partition = layout.partition.limited(tree, burdens / np.sqrt(np.clip(allowance, 1e-60, 1e60)))
        if far is None or not np.array_equal(partition.far, far):
            far = partition.far
            yield replace(layout, partition=partition)
