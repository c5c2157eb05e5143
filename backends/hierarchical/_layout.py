"""Everything about a tensor that is settled before it is built."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from paramsolve import Array, InputError

from ..simd import padded
from ._partition import Partition
from ._protocols import Discretization
from ._tree import ClusterTree

# These were tuned for the time of a whole acoustic sweep at tol 1e-5, which is flat around them. The first
# separation is that of balls, and the second that of sites.
LEAF_SIZE = 48
_SEPARATION, _CLOSE_SEPARATION = 1.6, 1.42
# No skeleton stands for a larger part of the sites, so that threads and processes have subtrees to share.
_LARGEST = 0.08


@dataclass(frozen=True, eq=False)
class Layout:
    """The cluster tree and block partition of a matrix, and the places of its entries in flat vectors.

    Inside a product a vector is a run of *slots*: the leaves in order, each padded to whole SIMD
    vectors, and after them the coefficients of the skeletons. The columns of each image follow those of the
    one before.
    """

    tree: ClusterTree
    partition: Partition
    column_sites: Array
    images: Array = field(default_factory=lambda: np.ones((1, 3)))
    """See :class:`Discretization`."""

    @classmethod
    def build(
        cls, discretization: Discretization, leaf_size: int | None = None, separation: float | None = None
    ) -> Layout:
        """Lay out a discretization. This is cheap, and tells how large the tensor will be."""
        centers = np.asarray(discretization.centers, dtype=float)
        radii = np.asarray(discretization.radii, dtype=float)
        if centers.ndim != 2 or centers.shape[1] != 3 or radii.shape != centers.shape[:1] or not len(radii):
            raise InputError(
                f"centers and radii must have shapes (n, 3) and (n,), got {centers.shape} and {radii.shape}"
            )
        if not (np.isfinite(centers).all() and np.isfinite(radii).all()):
            raise InputError("centers and radii must be finite")
        images = np.array(getattr(discretization, "images", [[1, 1, 1]]), dtype=float, ndmin=2)
        if images.shape[1:] != (3,) or (abs(images) != 1).any() or (images[0] != 1).any():
            raise InputError("images must be rows of three signs, of which the first is all 1")
        tree = ClusterTree.build(centers, radii, leaf_size or LEAF_SIZE).mirrored(images)
        if hasattr(discretization, "functionals_at"):
            gaps = partial(_leaf_gaps, tree, images, centers, radii)
            partition = Partition.build(tree, separation or _CLOSE_SEPARATION, gaps)
        else:
            partition = Partition.build(tree, separation or _SEPARATION)
        most = _LARGEST * len(radii) * min(len(images), 2)
        large = (tree.stop - tree.start > most) & (tree.children[:, 0] >= 0)
        partition = partition.limited(tree, np.where(large, 2.0, 1.0))
        return cls(tree, partition, np.asarray(discretization.column_sites), images)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return int(self.tree.stop[0]), len(self.column_sites)

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        """The columns in tree order, and for each position of a site where its columns start."""
        position = np.argsort(self.tree.sites(0))[self.column_sites]
        position = (position + self.tree.start[self.tree.tops, None]).ravel()
        order = np.argsort(position, kind="stable")
        return order, np.searchsorted(position[order], np.arange(len(self.tree.order) + 1))

    def columns(self, t: int) -> Array:
        """Return the columns of a cluster."""
        order, bounds = self._columns
        return order[bounds[self.tree.start[t]] : bounds[self.tree.stop[t]]]

    @cached_property
    def rows(self) -> Slots:
        """The slots of the rows."""
        tree = self.tree
        return Slots.build(tree, tree.sites(0), (tree.stop - tree.start) * (tree.stop <= tree.stop[0]))

    @cached_property
    def cols(self) -> Slots:
        """The slots of the columns."""
        order, bounds = self._columns
        return Slots.build(self.tree, order, bounds[self.tree.stop] - bounds[self.tree.start])

    @cached_property
    def far_ranges(self) -> Array:
        """See :meth:`Partition.far_ranges`."""
        return self.partition.far_ranges(self.tree)

    @cached_property
    def roots(self) -> Array:
        """The highest clusters that have a far field. Their subtrees are independent of each other."""
        active = np.append(np.isfinite(self.far_ranges[:, 0]), False)
        return np.flatnonzero(active[:-1] & ~active[self.tree.parents])

    def neighbours(self, t: int) -> Array:
        """Return the leaves in the near field of a leaf, without those that have no columns."""
        near = self.partition.near
        found = near[slice(*np.searchsorted(self._near_rows, [t, t + 1])), 1]
        return found[self.cols.width[found] > 0]

    def means(self, values: Array) -> Array:
        """Return for each cluster the mean of some values at its sites, which are their first axis."""
        tree = self.tree
        sums = np.zeros((tree.own, *values.shape[1:]))
        sums[tree.leaves] = np.add.reduceat(values[tree.sites(0)], tree.start[tree.leaves])
        for t in np.flatnonzero(tree.children[: len(sums), 0] >= 0)[::-1].tolist():
            sums[t] = sums[t + 1] + sums[tree.children[t, 1]]
        return np.asarray((np.concatenate([sums] * len(self.images)).T / (tree.stop - tree.start)).T)

    def site_radii(self, discretization: Discretization) -> Array:
        """Return for each cluster the radius of its large sites."""
        return self.means(np.asarray(discretization.radii, dtype=float) ** 4) ** 0.25

    @cached_property
    def _near_rows(self) -> Array:
        return self.partition.near[:, 0].copy()

    @cached_property
    def near_entries(self) -> Array:
        """For each leaf in order, the number of entries in its rows of the near field."""
        t, s = self.partition.near.T
        counts = np.bincount(t, self.rows.width[t] * self.cols.width[s], len(self.tree.start))
        return counts[self.tree.leaves].astype(int)


def _leaf_gaps(tree: ClusterTree, images: Array, centers: Array, radii: Array, pairs: Array) -> Array:
    """Return the least gap between the balls of the sites of two leaves, for each pair."""
    gaps, most = np.empty(len(pairs)), int((tree.stop - tree.start)[pairs].max())
    step = 200_000 // most**2 + 1
    for first in range(0, len(pairs), step):
        part = pairs[first : first + step]
        sites = tree.order[np.minimum(tree.start[part, None] + np.arange(most), tree.stop[part, None] - 1)]
        places = centers[sites] * images[part // tree.own, None]
        x, y = (places - tree.centers[part[:, :1, None]]).swapaxes(0, 1)
        squares = x @ (-2 * y).swapaxes(1, 2)
        squares += np.vecdot(x, x)[:, :, None]
        squares += np.vecdot(y, y)[:, None]
        apart = np.sqrt(abs(squares), out=squares)
        apart -= radii[sites[:, 1, None]]
        gaps[first : first + step] = (apart.min(axis=2) - radii[sites[:, 0]]).min(axis=1)
    return gaps


@dataclass(frozen=True, eq=False)
class Slots:
    """Where the rows, or the columns, lie in a flat vector."""

    of: Array
    """The slot of each row or column."""
    start: Array
    """The first slot of each leaf."""
    width: Array
    """The number of slots of each leaf; 0 for other clusters."""

    @classmethod
    def build(cls, tree: ClusterTree, order: Array, counts: Array) -> Slots:
        counts = np.where(tree.children[:, 0] < 0, counts, 0)
        width = padded(counts)
        start = np.cumsum(width) - width
        of = np.empty(len(order), dtype=int)
        of[order] = np.arange(len(order)) + np.repeat(start - (np.cumsum(counts) - counts), counts)
        return cls(of, start, width)

    @property
    def size(self) -> int:
        """The number of slots."""
        return int(self.width.sum())
