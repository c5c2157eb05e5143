"""Cut polygons into triangles."""

from __future__ import annotations

import numpy as np

from paramsolve import Array

from ._regions import Regions
from ._soup import Soup, check_indices


def from_polygons(vertices: Array, polygons: list[Array], regions: Regions) -> Soup:
    """Triangulate blocks of polygons, each of shape (faces, corners). The regions run over all blocks."""
    for block in polygons:
        check_indices(vertices, block)
    triangles = [np.zeros((0, 3), dtype=int), *(_triangulated(vertices, block) for block in polygons)]
    counts = np.repeat([block.shape[1] - 2 for block in polygons], [len(block) for block in polygons]).astype(
        int
    )
    soup = Soup(vertices, np.vstack(triangles), regions.take(np.repeat(np.arange(len(counts)), counts)))
    soup.note((counts > 1).sum(), "split {} quadrilaterals and polygons into triangles")
    return soup


def from_faces(vertices: Array, sizes: Array, corners: Array, regions: Regions) -> Soup:
    """Triangulate faces of any sizes, whose corners follow one another."""
    if len(sizes) and (sizes == sizes[0]).all():
        return from_polygons(vertices, [corners.reshape(len(sizes), -1)], regions)
    starts, groups = np.cumsum(sizes) - sizes, sorted(same_values(sizes), key=lambda group: group[0])
    blocks = [corners[starts[group, None] + np.arange(sizes[group[0]])] for group in groups]
    return from_polygons(vertices, blocks, regions.take(np.concatenate([starts[:0], *groups])))


def same_values(values: Array) -> list[Array]:
    """Return the indices of each distinct value, by rising value."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order])) + 1) if len(values) else []


def _triangulated(vertices: Array, block: Array) -> Array:
    if block.shape[1] == 3:
        return block
    second = np.arange(1, block.shape[1] - 1)
    fans = block[:, np.column_stack([0 * second, second, second + 1])]
    x = vertices[fans]
    normals = np.cross(x[:, :, 1] - x[:, :, 0], x[:, :, 2] - x[:, :, 0])
    whole = normals.sum(axis=1)
    shares = np.einsum("fki,fi->fk", normals, whole)
    # A fan fails on a polygon that is not convex, or that has corners in a line.
    failed = (shares.min(axis=1) <= 1e-9 * shares.sum(axis=1)) & whole.any(axis=1)
    for face in np.flatnonzero(failed):
        fans[face] = block[face][_ears(vertices[block[face]], whole[face])]
    return fans.reshape(-1, 3)


def _ears(points: Array, normal: Array) -> Array:
    from ._kernels import clip_ears

    local, count, area = points - points[0], len(points), float(np.linalg.norm(normal))
    along = local[np.argmax((local * local).sum(axis=1))]
    x = local @ np.column_stack([along, np.cross(normal / area, along)]) / np.linalg.norm(along)
    before, after, tiny = x - np.roll(x, 1, axis=0), np.roll(x, -1, axis=0) - x, 1e-12 * area
    # Only a corner that is not convex can lie in an ear.
    hollow = np.flatnonzero(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0] <= tiny)
    by_x, slack = hollow[np.argsort(x[hollow, 0])], 1e-9 * np.linalg.norm(along)
    ranks = np.searchsorted(x[by_x, 0], x[:, :1] + [-slack, slack])
    links, out = np.empty((count, 2), dtype=int), np.empty((count - 2, 3), dtype=int)
    clip_ears(x, by_x, ranks, tiny, links, np.full(2 << count.bit_length(), -np.inf), out)
    return out
