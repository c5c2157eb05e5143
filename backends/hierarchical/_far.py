"""The far field: nested bases, and the kernel between pairs of skeletons."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paramsolve import Array

from ..simd import WIDTH, aligned_zeros
from ..threads import get_threads, parallel_map, split_work
from ._bases import SubtreeBasis
from ._images import copy_table, exchange
from ._layout import Layout
from ._protocols import Kernel, Team
from ._tiles import apply_blocks, block_sizes, block_table, fill_tiles


@dataclass(frozen=True, eq=False)
class FarField:
    """The skeleton points of all clusters, with this process's share of the bases and the blocks."""

    kernel: Kernel
    ranks: Array
    """The number of skeleton slots of each cluster."""
    centers: Array
    """The center of the cluster that each SIMD vector of points belongs to."""
    offsets: Array
    """The points relative to their centers, one a column."""
    bases: list[SubtreeBasis]
    table: Array
    """The block table."""
    copies: Array
    """The skeletons of images, whose slots and points follow the others; see :func:`copy_table`."""

    @classmethod
    def build(
        cls,
        layout: Layout,
        ranks: Array,
        offsets: Array,
        bases: list[SubtreeBasis],
        kernel: Kernel,
        team: Team,
    ) -> FarField:
        """Take this process's share of the far blocks."""
        tree, pairs, c = layout.tree, layout.partition.far, kernel.components
        if not kernel.symmetric:
            pairs = np.vstack([pairs, tree.swapped(pairs[pairs[:, 0] != pairs[:, 1] % tree.own])])
        (copies, slots), sizes = copy_table(ranks, pairs), ranks[pairs % tree.own]
        share = split_work(sizes.prod(axis=1), team.size)[team.rank]
        centers = np.repeat(tree.centers[: tree.own], ranks // (WIDTH * c), axis=0)
        # The points of the copies, as those of their clusters and the signs of their coordinates.
        first, count = copies[:, 0] // c, copies[:, 2] // c
        own = np.arange(count.sum()) + np.repeat(first - np.cumsum(count) + count, count)
        signs = np.repeat(layout.images[copies[:, 3]], count, axis=0)
        centers = np.vstack([centers, centers[own[::WIDTH] // WIDTH] * signs[::WIDTH]])
        mirrored = offsets[:, own] * np.tile(signs.T, (len(offsets) // 3, 1)).astype(offsets.dtype)
        table = block_table(slots[share, 0], sizes[share, 0], slots[share, 1], sizes[share, 1])
        points = np.ascontiguousarray(np.hstack([offsets, mirrored]))
        return cls(kernel, ranks, centers, points, bases, table, copies)

    @property
    def size(self) -> int:
        """The number of skeleton slots."""
        return int(self.ranks.sum() + self.copies[:, 2].sum())

    def exchange(self, signs: Array, vectors: Array, outward: bool) -> None:
        """Pass the charges of some matrices out to the images, or their potentials back."""
        for each in vectors if len(self.copies) else ():
            exchange(self.copies, signs, each, outward)

    @property
    def nbytes(self) -> int:
        """The memory of this share, without the blocks."""
        own = sum(basis.data.nbytes + basis.up.nbytes + basis.down.nbytes for basis in self.bases)
        return own + self.centers.nbytes + self.offsets.nbytes + self.table.nbytes

    def fill(self, mu: float, out: Array | None) -> Array:
        """Return the tiles of the blocks at mu, in ``out`` if that is given."""
        sizes = block_sizes(self.table)
        tiles = aligned_zeros(int(sizes.sum()), self.offsets.dtype) if out is None else out
        parts = split_work(sizes, 4 * get_threads())
        parallel_map(
            lambda part: fill_tiles(self.kernel, mu, self.table[part], self.centers, self.offsets, tiles),
            parts,
        )
        return tiles

    def apply(self, mu: Array, table: Array, charges: Array, potentials: Array) -> None:
        """Add the products of some blocks at each mu, without storing them."""
        if len(table):
            apply_blocks(self.kernel, mu, table, self.centers, self.offsets, charges, potentials)

    def each_basis(self, work: Callable[[SubtreeBasis, int], None]) -> None:
        """Call ``work(basis, first slot of its subtree)`` for each basis, in parallel."""
        first = np.cumsum(self.ranks) - self.ranks
        parallel_map(lambda basis: work(basis, int(first[basis.root])), self.bases)
