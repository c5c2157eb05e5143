"""Questions about a surface in space: its size, what lies inside it, and whether it crosses itself."""

from __future__ import annotations

from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from paramsolve import Array

# An orthonormal frame that no real mesh is aligned with, so rays along its last axis miss all edges.
_FRAME = np.linalg.qr(
    np.array([[0.8317, 0.1931, -0.4177], [0.2713, -0.9041, 0.3319], [0.4523, 0.3793, 0.8467]])
)[0]
RAY = _FRAME[:, 2]
"""The direction of the lines of :func:`ray_hits`."""


def doubled_normals(corners: Array) -> Array:
    """Return each triangle's normal, with twice its area as length."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def areas(corners: Array) -> Array:
    """Return the area of each triangle."""
    return np.linalg.norm(doubled_normals(corners), axis=1) / 2


def volume(corners: Array) -> float:
    """Return the volume inside a closed surface with outward normals."""
    centers = corners.mean(axis=1)
    return float(np.einsum("ti,ti", centers - centers.mean(axis=0), doubled_normals(corners)) / 6)


def side_lengths(corners: Array) -> Array:
    """Return the length of each side, shape (triangles, 3)."""
    return np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)


def normals_and_sides(vertices: Array, triangles: Array) -> tuple[Array, Array]:
    """Return :func:`doubled_normals` and :func:`side_lengths`, in a tenth of their time."""
    from ._kernels import measure

    normals, lengths = np.empty((2, len(triangles), 3))
    measure(
        np.require(vertices, float, ["C", "W"]), np.require(triangles, np.int64, ["C", "W"]), normals, lengths
    )
    return normals, lengths


def sizes(vectors: Array) -> Array:
    """Return the length of each row."""
    return np.sqrt(np.einsum("ti,ti->t", vectors, vectors))


def largest(values: Array) -> Array:
    """Return the largest of the three values in each row, far faster than ``max`` does."""
    return np.maximum(np.maximum(values[:, 0], values[:, 1]), values[:, 2])


def diameter(vertices: Array) -> float:
    """Return the largest distance between two vertices, by hopping to the farthest from many starts."""
    local = vertices - vertices.mean(axis=0)
    squares = np.einsum("ij,ij->i", local, local)
    ends = np.argmax(np.random.default_rng(0).standard_normal((24, 3)) @ local.T, axis=1)
    for _ in range(4):
        starts = np.unique(ends)
        ends = np.argmax(squares - 2 * local[starts] @ local.T, axis=1)
    return float(np.linalg.norm(local[starts] - local[ends], axis=1).max())


def ray_hits(corners: Array, points: Array, frame: Array = _FRAME) -> tuple[Array, Array, Array, Array]:
    """Find where the line through each point, along the last column of an orthonormal frame, meets triangles.

    Returns the point, the triangle, the signed distance, and whether the line truly meets the
    triangle; it may also pass within rounding of it.
    """
    origin = corners[0, 0]
    x, p = (corners - origin) @ frame, (points - origin) @ frame
    centers = x[:, :, :2].mean(axis=1)
    radii = np.linalg.norm(x[:, :, :2] - centers[:, None], axis=2).max(axis=1)
    found = KDTree(p[:, :2]).query_ball_point(centers, radii * (1 + 1e-9))
    t = np.repeat(np.arange(len(x)), [len(near) for near in found])
    i = np.fromiter(chain.from_iterable(found), dtype=int, count=len(t))
    d = x[t] - p[i, None]
    a, b = np.roll(d, -1, axis=1), np.roll(d, -2, axis=1)
    weights = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        weights /= weights.sum(axis=1, keepdims=True)
    near = weights.min(axis=1) >= -1e-9
    return i[near], t[near], (weights[near] * d[near, :, 2]).sum(axis=1), weights[near].min(axis=1) >= 0


def spatial_order(points: Array) -> Array:
    """Return an order of the points in which every aligned run of 2^k of them lies close together."""
    size = 1 << max(len(points) - 1, 1).bit_length()
    order = np.arange(size)
    x = np.vstack([points, np.full((size - len(points), 3), np.nan)]).T
    run = size
    while run > 2:
        grouped = x[:, order].reshape(3, -1, run)
        axis = np.nan_to_num(np.fmax.reduce(grouped, axis=2) - np.fmin.reduce(grouped, axis=2)).argmax(axis=0)
        # NaN sorts last, so the padding stays at the end.
        ranking = np.argsort(grouped[axis, np.arange(len(axis))], axis=1, kind="stable")
        order = np.take_along_axis(order.reshape(-1, run), ranking, axis=1).ravel()
        run //= 2
    return order[: len(points)]
