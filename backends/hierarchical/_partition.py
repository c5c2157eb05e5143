"""The block partition: which pairs of clusters are far apart, and which pairs of leaves are not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from paramsolve import Array

from ._tree import ClusterTree


@dataclass(frozen=True, eq=False)
class Partition:
    """Pairs of clusters that tile the matrix."""

    far: Array
    """Shape (blocks, 2). Each pair (t, s) stands for (s, t) as well."""
    near: Array
    """Shape (blocks, 2): the pairs of leaves whose blocks are dense, in both orders, sorted."""

    @classmethod
    def build(cls, tree: ClusterTree, separation: float, burdens: Array | None = None) -> Partition:
        """Call two clusters far if each keeps ``separation`` times the other's radius from its center.

        If there are ``burdens``, the product of theirs must also be at most 1.
        """
        leaf, radii = tree.children[:, 0] < 0, tree.radii
        far, near = [], []
        pairs = np.zeros((1, 2), dtype=int)
        while len(pairs):
            t, s = pairs.T
            distance = np.linalg.norm(tree.centers[t] - tree.centers[s], axis=1)
            apart = distance > separation * np.maximum(radii[t], radii[s]) + np.minimum(radii[t], radii[s])
            if burdens is not None:
                apart &= burdens[t] * burdens[s] <= 1
            final = leaf[t] & leaf[s]
            far.append(pairs[apart])
            near.append(pairs[~apart & final])
            t, s = pairs[~apart & ~final].T
            own = tree.children[t[t == s]]
            t, s = t[t != s], s[t != s]
            swap = leaf[t] | (~leaf[s] & (radii[s] > radii[t]))
            large, small = np.where(swap, s, t), np.where(swap, t, s)
            halves = [np.column_stack([tree.children[large, side], small]) for side in (0, 1)]
            pairs = np.vstack([*halves, own[:, [0, 0]], own, own[:, [1, 1]]])
        close = np.vstack(near)
        return cls(
            np.unique(np.sort(np.vstack(far), axis=1), axis=0),
            np.unique(np.vstack([close, close[:, ::-1]]), axis=0),
        )

    def far_ranges(self, tree: ClusterTree) -> Array:
        """Return the least distance from each cluster's center to its far field, and a bound on the greatest.

        The far field of a cluster includes those of its ancestors. Where it is empty, the least
        distance is infinite. Shape (clusters, 2).
        """
        pairs = np.vstack([self.far, self.far[:, ::-1]])
        pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
        bounds = np.searchsorted(pairs[:, 0], np.arange(len(tree.start) + 1))
        nearest = np.full(len(tree.start), np.inf)
        partners = {-1: pairs[:0, 1]}
        for t, parent in enumerate(tree.parents.tolist()):
            others = partners[t] = np.append(partners[parent], pairs[bounds[t] : bounds[t + 1], 1])
            gaps = np.linalg.norm(tree.centers[others] - tree.centers[t], axis=1) - tree.radii[others]
            nearest[t] = gaps.min(initial=np.inf)
        return np.column_stack(
            [nearest, np.linalg.norm(tree.centers - tree.centers[0], axis=1) + tree.radii[0]]
        )
