"""Proxies: the points of its far field at which a cluster's skeleton is fitted.

They are points of the functionals themselves, so a skeleton spends nothing on directions in which nothing
lies. Each next proxy is the point that the earlier ones represent worst, which leaves out no small part
that stands apart from the rest.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from paramsolve import Array

from ..simd import WIDTH, greatest, jit, load, minimum, padded, splat, store
from ..threads import parallel_map
from ._layout import Layout
from ._protocols import Discretization

# The points that are kept of each cluster, and the fewest that a part of a far field adds to a pool.
_OUTLINE, _FEWEST = 128, 4
# So many of its points give the distance from a cluster.
_RIM = 32
# A part of a far field counts as at least this many radii from a cluster.
_NEAREST = 0.3


@dataclass(frozen=True, eq=False)
class Outlines:
    """Some points of each cluster. Any first few of them are spread over all of it."""

    layout: Layout
    points: Array
    """Shape (clusters, points, 3)."""
    partners: list[Array]

    @classmethod
    def build(cls, discretization: Discretization, layout: Layout) -> Outlines:
        """Thin out the points of each leaf's functionals, and then those of each two children."""
        tree, far = layout.tree, layout.partition.far
        points, pairs = np.zeros((tree.own, _OUTLINE, 3)), np.vstack([far, tree.swapped(far)])

        def subtree(root: int) -> None:
            for t in reversed(tree.subtree(root)):
                if tree.children[t, 0] < 0:
                    own = discretization.functionals(tree.sites(t), layout.columns(t)).points[:, :3]
                else:
                    own = points[tree.children[t]].reshape(-1, 3)
                points[t] = own[spread(own, _OUTLINE)]

        parallel_map(subtree, layout.roots.tolist())
        pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
        partners = np.split(pairs[:, 1], np.searchsorted(pairs[:, 0], np.arange(1, len(points))))
        return cls(layout, (layout.images[:, None, None] * points).reshape(-1, _OUTLINE, 3), partners)

    def far_fields(self, root: int) -> dict[int, Array]:
        """Return for each cluster of a subtree others that tile its far field, none large from there."""
        tree, parents, found = self.layout.tree, self.layout.tree.parents, dict[int, Array]()
        for t in tree.subtree(root):
            parts = np.append(found.get(parents[t], self.partners[t][:0]), self.partners[t])
            while (large := (self._sizes(t, parts) > 1) & (tree.children[parts, 0] >= 0)).any():
                parts = np.append(parts[~large], tree.children[parts[large]])
            found[t] = parts
        return found

    def _sizes(self, t: int, parts: Array) -> Array:
        """Return the radii of some clusters over their distances from a cluster."""
        tree = self.layout.tree
        gaps = np.linalg.norm(tree.centers[parts] - tree.centers[t], axis=1) - tree.radii[t]
        return tree.radii[parts] / (np.maximum(gaps, _NEAREST * tree.radii[t]) + 1e-300)

    def proxies(self, t: int, parts: Array, count: int) -> tuple[Array, Array]:
        """Return about so many points of a cluster's far field, most from the parts that look large.

        Their distances from the cluster follow.
        """
        shares = np.minimum(self._sizes(t, parts), 2) ** 2 + 1e-300
        counts = np.maximum(count * shares / shares.sum(), _FEWEST)
        part, place = np.nonzero(np.arange(_OUTLINE) < counts[:, None])
        pool = self.points[parts[part], place]
        return pool, np.sqrt(cdist(self.points[t, :_RIM], pool, "sqeuclidean").min(axis=0))


def spread(points: Array, count: int, lengths: Array | float = 1.0) -> Array:
    """Return the indices of points, each the farthest from those before it. After the last they start again.

    Distances from a point count in units of its length.
    """
    local, state = points - points[0], np.zeros((5, padded(len(points))), dtype=np.float32)
    state[:3, : len(points)] = local.T / (abs(local).max() + 1e-300)
    state[3, : len(points)] = np.maximum((np.min(lengths) / lengths) ** 2, 1e-12)
    out = np.empty(count, dtype=np.int64)
    farthest(state, out)
    return out


@jit
def farthest(state: Array, out: Array) -> None:
    """The rows of ``state`` are three coordinates, the weights, and the weighted squared distances so far."""
    n, most = state.shape[1], 0.0
    for k in range(len(out)):
        if most <= 0:
            for j in range(n):
                state[4, j] = state[3, j] * 100
                most = max(most, state[4, j])
        best = 0
        while best < n - WIDTH and greatest(load(state, 4 * n + best)) < most:
            best += WIDTH
        while best < n - 1 and state[4, best] < most:
            best += 1
        out[k], x, y, z, lowest = best, state[0, best], state[1, best], state[2, best], splat(0.0, state)
        for j in range(0, n, WIDTH):
            a, b, c = load(state, j) - x, load(state, n + j) - y, load(state, 2 * n + j) - z
            square = minimum((a * a + b * b + c * c) * load(state, 3 * n + j), load(state, 4 * n + j))
            store(state, 4 * n + j, square)
            lowest = minimum(lowest, 0 - square)
        most = greatest(0 - lowest)
