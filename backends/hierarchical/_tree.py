"""The cluster tree: nested sets of sites, each in a ball."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from paramsolve import Array

# A gap of this part of a cluster's length separates two bodies, and is the place to cut.
_GAP = 0.25
# Steps towards the smallest enclosing ball; they leave the radius within about 2% of the least.
_BALL_STEPS = 24


@dataclass(frozen=True, eq=False)
class ClusterTree:
    """A binary tree in preorder: a parent comes before its children, and a subtree is a run.

    Cluster t holds the sites ``order[start[t]:stop[t]]``. The tree may be followed by its mirror images.
    """

    order: Array
    start: Array
    stop: Array
    children: Array
    """Shape (clusters, 2); -1 for a leaf."""
    centers: Array
    radii: Array

    @classmethod
    def build(cls, centers: Array, radii: Array, leaf_size: int) -> ClusterTree:
        """Cut each cluster across its longest axis, so that nearly all leaves are exactly full."""
        order = np.arange(len(centers))
        spans: list[tuple[int, int]] = []
        children: list[list[int]] = []
        pending = [(0, len(order), -1, 0)]
        while pending:
            start, stop, parent, side = pending.pop()
            if parent >= 0:
                children[parent][side] = len(spans)
            spans.append((start, stop))
            children.append([-1, -1])
            if stop - start > leaf_size:
                ranking, cut = _bisect(centers[order[start:stop]], leaf_size)
                order[start:stop] = order[start:stop][ranking]
                pending += [(start + cut, stop, len(spans) - 1, 1), (start, start + cut, len(spans) - 1, 0)]
        starts, stops = np.array(spans).T.copy()
        return cls(
            order, starts, stops, np.array(children), *_balls(centers[order], radii[order], starts, stops)
        )

    def mirrored(self, images: Array) -> ClusterTree:
        """Return a copy for each row of signs, one after the other. Their sites keep their numbers."""
        count, shifts = len(images), np.arange(len(images))[:, None]
        children = np.where(self.children < 0, -1, self.children + len(self.start) * shifts[..., None])
        start, stop = ((ends + len(self.order) * shifts).ravel() for ends in (self.start, self.stop))
        centers, radii = (images[:, None] * self.centers).reshape(-1, 3), np.tile(self.radii, count)
        return ClusterTree(np.tile(self.order, count), start, stop, children.reshape(-1, 2), centers, radii)

    @property
    def own(self) -> int:
        """The number of clusters without the images. Cluster t + g * own is image g of cluster t."""
        return len(self.subtree(0))

    @property
    def tops(self) -> Array:
        """The root, and its images."""
        return np.arange(0, len(self.start), self.own)

    def swapped(self, pairs: Array) -> Array:
        """Return the pairs whose blocks are the transposes. Only the second of a pair may be an image."""
        own = pairs[:, 1] % self.own
        return np.column_stack([own, pairs[:, 0] + pairs[:, 1] - own])

    @property
    def leaves(self) -> Array:
        """The leaves without their images, in the order of their sites."""
        return np.flatnonzero(self.children[: self.own, 0] < 0)

    @property
    def parents(self) -> Array:
        """The parent of each cluster; -1 for the root."""
        parents = np.full(len(self.start), -1)
        inner = np.flatnonzero(self.children[:, 0] >= 0)
        parents[self.children[inner]] = inner[:, None]
        return parents

    def subtree(self, t: int) -> range:
        """Return the clusters below t, and t itself."""
        return range(t, int(np.searchsorted(self.start, self.stop[t])))

    def sites(self, t: int) -> Array:
        """Return the sites of a cluster."""
        return self.order[self.start[t] : self.stop[t]]


def _bisect(points: Array, leaf_size: int) -> tuple[Array, int]:
    """Return the points' order along their principal axis, and how many go to the first half."""
    local = points - points.mean(axis=0)
    # The slight tilt breaks ties on symmetric shapes, so that rounding does not decide the axis.
    tilted = local * [1.002, 1.001, 1.0]
    axis = np.linalg.eigh(tilted.T @ tilted)[1][:, -1]
    height = local @ (axis * np.sign(axis @ [1.0, 0.71, 0.53]) + [3e-5, 7e-5, 11e-5])
    ranking = np.argsort(height, kind="stable")
    gaps = np.diff(height[ranking])
    if gaps.max() > _GAP * np.ptp(height) and len(points) > 4 * leaf_size:
        return ranking, int(np.argmax(gaps)) + 1
    return ranking, -(-len(points) // leaf_size) // 2 * leaf_size


def _balls(points: Array, radii: Array, start: Array, stop: Array) -> tuple[Array, Array]:
    """Return nearly smallest balls around runs of small balls, by Badoiu and Clarkson's iteration."""
    # A sample of each cluster places the center; all of its sites then give the radius.
    sample = start[:, None] + (np.linspace(0, 1, 96) * (stop - start - 1)[:, None]).astype(int)
    x, r, rows = points[sample], radii[sample], np.arange(len(start))
    centers = (x.min(axis=1) + x.max(axis=1)) / 2
    for step in range(_BALL_STEPS):
        gaps = x - centers[:, None]
        farthest = np.argmax(np.sqrt(np.einsum("cki,cki->ck", gaps, gaps)) + r, axis=1)
        centers += gaps[rows, farthest] / (step + 8)
    reach = [
        (np.linalg.norm(points[a:b] - c, axis=1) + radii[a:b]).max()
        for a, b, c in zip(start, stop, centers, strict=True)
    ]
    return centers, np.array(reach)
