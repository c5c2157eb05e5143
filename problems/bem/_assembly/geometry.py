"""Triangles as kernels see them: flat arrays, and small functions on triples of numbers."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import jit

Vector: TypeAlias = tuple[float, float, float]


class Triangles(NamedTuple):
    """The triangles of a surface."""

    vertices: Array
    """The indices of the corners, shape (triangles, 3)."""
    corners: Array
    """Shape (triangles, 3, 3)."""
    centers: Array
    normals: Array
    areas: Array
    radii: Array
    """The largest distance from the center to a corner."""
    curls: Array
    """The surface curl of each corner's basis function, shape (triangles, 3, 3)."""

    @classmethod
    def build(cls, points: Array, vertices: Array) -> Triangles:
        corners = np.ascontiguousarray(points[vertices])
        centers = corners.mean(axis=1)
        doubled = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        size = np.linalg.norm(doubled, axis=1)
        opposite = np.roll(corners, -1, axis=1) - np.roll(corners, -2, axis=1)
        radii = np.linalg.norm(corners - centers[:, None], axis=2).max(axis=1)
        return cls(
            np.array(vertices, dtype=np.int64, order="C"),
            corners,
            centers,
            doubled / size[:, None],
            size / 2,
            radii,
            opposite / size[:, None, None],
        )


@jit
def row(array: Array, i: int) -> tuple[Any, Any, Any]:
    """Return a row of a 2-D array."""
    return array[i, 0], array[i, 1], array[i, 2]


@jit
def corners_of(array: Array, t: int) -> tuple[Vector, Vector, Vector]:
    """Return the three rows of ``array[t]``."""
    return (
        (array[t, 0, 0], array[t, 0, 1], array[t, 0, 2]),
        (array[t, 1, 0], array[t, 1, 1], array[t, 1, 2]),
        (array[t, 2, 0], array[t, 2, 1], array[t, 2, 2]),
    )


@jit
def minus(a: Vector, b: Vector) -> Vector:
    """Return a - b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@jit
def dot(a: Vector, b: Vector) -> float:
    """Return the inner product. It serves triples of SIMD vectors too."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@jit
def length(a: Vector) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(dot(a, a))


@jit
def blend(weights: Vector, corners: tuple[Vector, Vector, Vector]) -> Vector:
    """Return the point with the given barycentric coordinates."""
    a, b, c = corners
    return (
        dot(weights, (a[0], b[0], c[0])),
        dot(weights, (a[1], b[1], c[1])),
        dot(weights, (a[2], b[2], c[2])),
    )


@jit
def distance(point: Vector, corners: tuple[Vector, Vector, Vector]) -> float:
    """Return the distance from a point to a triangle."""
    u, v, w = minus(corners[1], corners[0]), minus(corners[2], corners[0]), minus(point, corners[0])
    uu, uv, vv, uw, vw = dot(u, u), dot(u, v), dot(v, v), dot(u, w), dot(v, w)
    determinant = uu * vv - uv * uv
    s, t = (vv * uw - uv * vw) / determinant, (uu * vw - uv * uw) / determinant
    if s >= 0 and t >= 0 and s + t <= 1:
        return length(minus(point, blend((1 - s - t, s, t), corners)))
    best = math.inf
    for k in range(3):
        edge, w = minus(corners[(k + 1) % 3], corners[k]), minus(point, corners[k])
        s = min(max(dot(w, edge) / dot(edge, edge), 0.0), 1.0)
        best = min(best, length(minus(w, (s * edge[0], s * edge[1], s * edge[2]))))
    return best


@jit
def choose_rule(max_ratio: Array, max_radius: Array, radius: float, gap: float) -> int:
    """Return the first rule that takes a triangle at this distance, or their number if none does."""
    for rule in range(len(max_ratio)):
        if radius <= max_ratio[rule] * gap and radius <= max_radius[rule]:
            return rule
    return len(max_ratio)


@jit
def subdivide(
    corners: tuple[Vector, Vector, Vector], point: Vector, max_ratio: Array, max_radius: Array, pieces: Array
) -> int:
    """Bisect a triangle until a rule takes each piece, given its distance from a point.

    ``pieces``, shape (room, 4, 3), gets the barycentric corners of each piece, then (its share of the area,
    its rule, 0). Returns their number. If the room runs out, the rest get the highest rule.
    """
    for i in range(3):
        for j in range(3):
            pieces[0, i, j] = i == j
    pieces[0, 3, 0], count, done = 1.0, 1, 0
    while done < count:
        a, b, c = corners_of(pieces, done)
        own = blend(a, corners), blend(b, corners), blend(c, corners)
        center = blend((1 / 3, 1 / 3, 1 / 3), own)
        radius, longest, cut = 0.0, 0.0, 0
        for k in range(3):
            radius = max(radius, length(minus(own[k], center)))
            side = length(minus(own[k], own[(k + 1) % 3]))
            if side > longest * (1 + 1e-6):
                longest, cut = side, k
        rule = choose_rule(max_ratio, max_radius, radius, length(minus(center, point)))
        if rule < len(max_ratio) or count == len(pieces):
            pieces[done, 3, 1] = min(rule, len(max_ratio) - 1)
            done += 1
            continue
        pieces[done, 3, 0] /= 2
        for j in range(3):
            for i in range(4):
                pieces[count, i, j] = pieces[done, i, j]
            middle = (pieces[done, cut, j] + pieces[done, (cut + 1) % 3, j]) / 2
            pieces[done, cut, j] = pieces[count, (cut + 1) % 3, j] = middle
        count += 1
    return count
