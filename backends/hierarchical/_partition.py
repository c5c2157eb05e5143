"""The block partition: which pairs of clusters are far apart, and which pairs of leaves are not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from paramsolve import Array

from ._tree import ClusterTree

# Gaps are measured down to clusters that are this far apart, whose balls then give them closely enough.
_MEASURED = 2.0


@dataclass(frozen=True, eq=False)
class Partition:
    """Pairs of clusters that tile the matrix."""

    far: Array
    """Shape (blocks, 2). Each pair stands for :meth:`ClusterTree.swapped` of it as well."""
    near: Array
    """Shape (blocks, 2): the pairs of leaves whose blocks are dense, in both orders, sorted."""

    @classmethod
    def build(
        cls, tree: ClusterTree, separation: float, leaf_gaps: Callable[[Array], Array] | None = None
    ) -> Partition:
        """Call two clusters far if the gap between them is ``separation - 1`` times the larger radius.

        The gap is that between their balls, or between their sites if ``leaf_gaps`` gives it for leaves.
        """

        def apart(pairs: Array, gaps: Array, separation: float) -> Array:
            return gaps > (separation - 1) * tree.radii[pairs].max(axis=1)

        explored = max(separation, _MEASURED) if leaf_gaps else separation
        tops = np.outer(tree.tops, [0, 1])
        levels = _descend(tree, tops, lambda pairs: apart(pairs, _gaps(tree, pairs), explored))
        gaps = [_gaps(tree, level.pairs) for level in levels]
        for k in reversed(range(len(levels) if leaf_gaps else 0)):
            level, inner = levels[k], np.full(len(gaps[k]), np.inf)
            if k + 1 < len(levels):
                np.minimum.at(inner, levels[k + 1].parents, gaps[k + 1])
            if leaf_gaps and level.dense.any():
                inner[level.dense] = leaf_gaps(level.pairs[level.dense])
            gaps[k] = np.where(level.far, gaps[k], np.maximum(inner, gaps[k]))
        far, near, covered = [], [], np.zeros(1, dtype=bool)
        for level, gap in zip(levels, gaps, strict=True):
            free, wide = ~covered[level.parents], apart(level.pairs, gap, separation)
            far.append(level.pairs[free & wide])
            near.append(level.pairs[free & ~wide & level.dense])
            covered = ~free | wide
        return cls._sorted(tree, far, near)

    @classmethod
    def _sorted(cls, tree: ClusterTree, far: list[Array], near: list[Array]) -> Partition:
        apart, close = (np.sort(np.vstack(pairs), axis=1) for pairs in (far, near))
        apart = np.where(apart[:, :1] > apart[:, 1:] % tree.own, tree.swapped(apart), apart)
        return cls(_unique(apart), _unique(np.vstack([close, tree.swapped(close)])))

    def limited(self, tree: ClusterTree, burdens: Array) -> Partition:
        """Split far blocks, down to dense ones, until the product of their clusters' burdens is at most 1."""
        levels = _descend(tree, self.far, lambda pairs: burdens[pairs].prod(axis=1) <= 1)
        return self._sorted(
            tree,
            [self.far[:0], *(level.pairs[level.far] for level in levels)],
            [self.near, *(level.pairs[level.dense] for level in levels)],
        )

    def far_ranges(self, tree: ClusterTree) -> Array:
        """Return bounds on the least and the greatest distance from each cluster's center to its far field.

        The far field of a cluster includes those of its ancestors. Where it is empty, and for an image,
        the least distance is infinite. Shape (clusters, 2).
        """
        t, s = np.vstack([self.far, tree.swapped(self.far)]).T
        nearest, parents = np.full(len(tree.start), np.inf), tree.parents
        np.minimum.at(nearest, t, np.linalg.norm(tree.centers[t] - tree.centers[s], axis=1) - tree.radii[s])
        steps = np.linalg.norm(tree.centers - tree.centers[parents], axis=1)
        for t in range(1, tree.own):
            nearest[t] = min(nearest[t], nearest[parents[t]] - steps[t])
        farthest = cdist(tree.centers, tree.centers[tree.tops]).max(axis=1) + tree.radii[0]
        return np.column_stack([np.maximum(nearest, 0), farthest])


@dataclass(frozen=True, eq=False)
class _Level:
    """The pairs after so many splits, the index of the pair that each came from, and those that end here."""

    pairs: Array
    parents: Array
    far: Array
    dense: Array


def _descend(tree: ClusterTree, pairs: Array, is_far: Callable[[Array], Array]) -> list[_Level]:
    """Split the larger cluster of each pair, until the pair is far or has two leaves."""
    leaf, radii, levels, parents = tree.children[:, 0] < 0, tree.radii, [], np.zeros(len(pairs), dtype=int)
    while len(pairs):
        far, final = is_far(pairs), leaf[pairs].all(axis=1)
        levels.append(_Level(pairs, parents, far, final & ~far))
        left, same = ~far & ~final, (pairs[:, 0] - pairs[:, 1]) % tree.own == 0
        own, (t, s) = tree.children[pairs[left & same]].reshape(-1, 4), pairs[left & ~same].T
        swap = leaf[t] | (~leaf[s] & (radii[s] > radii[t]))
        large, small = np.where(swap, s, t), np.where(swap, t, s)
        halves = [np.column_stack([tree.children[large, side], small]) for side in (0, 1)]
        pairs = np.vstack([*halves, own[:, [0, 2]], own[:, [0, 3]], own[:, [1, 3]]])
        parents = np.concatenate([np.flatnonzero(left & ~same)] * 2 + [np.flatnonzero(left & same)] * 3)
    return levels


def _gaps(tree: ClusterTree, pairs: Array) -> Array:
    """Return the gap between the balls of each pair."""
    t, s = pairs.T
    return np.linalg.norm(tree.centers[t] - tree.centers[s], axis=1) - tree.radii[t] - tree.radii[s]


def _unique(pairs: Array) -> Array:
    # np.unique hashes, which takes many times as long.
    keys = np.sort(pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1])
    keys = keys[np.diff(keys, prepend=-1) > 0]
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])
