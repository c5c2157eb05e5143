"""Integrals over triangles that are close for their size, whether they touch or not.

The moments of :mod:`series` are taken exactly over one triangle, by recurrences from its solid angle and
the potentials of its sides. What is left is singular only near those sides, and goes to graded rules along
parallel lines of the other triangle. So the cost hardly depends on the gap, or on the triangles' shape.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import WIDTH, aligned_zeros, atan2, jit, load, log, splat, sqrt, store, total

from .geometry import Triangles, Vector, corners_of, distance, dot, length, minus, row
from .graded import MAX_POINTS, MAX_SINGULAR, gauss_table, graded_rule, note, note_triangle
from .series import Series, add_series, strengths

Corners = tuple[Vector, Vector, Vector]
# Points are taken in batches of about this many, which fit the first cache.
_BATCH = 256
_ROOM = _BATCH + MAX_POINTS + WIDTH
_LOOSEST = 1e-2


class CloseScratch(NamedTuple):
    """Work arrays, all in double precision."""

    table: Array
    singular: Array
    across: Array
    along: Array
    points: Array
    """Six rows: the places of the points, and their weights in the three functions."""
    sums: Array

    @classmethod
    def build(cls, powers: int) -> CloseScratch:
        points, sums = (aligned_zeros(size, float) for size in (6 * _ROOM, 18 * WIDTH * powers))
        across, along = np.zeros((2, 2, MAX_POINTS))
        return cls(gauss_table(), np.empty((MAX_SINGULAR, 2)), across, along, points, sums)


@jit
def _times(vector: Vector, factor: float) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor


@jit
def _side(start: Vector, stop: Vector, normal: Vector) -> tuple[float, Vector, Vector]:
    """Return the length of a side, its direction, and the direction out of the triangle."""
    size = length(minus(stop, start))
    t = _times(minus(stop, start), 1 / size)
    n = normal
    return size, t, (t[1] * n[2] - t[2] * n[1], t[2] * n[0] - t[0] * n[2], t[0] * n[1] - t[1] * n[0])


@jit
def _line(side: Any, offset: Any, height: Any, near: Any, far: Any) -> Any:
    """Return what a side's integrals need, from the vector to its start and the distances to its ends.

    That is the distance in the plane, the square of that in space, the places of both ends along the side,
    and the integral of 1 / r, in a form that does not cancel.
    """
    size, direction, outward = side
    inside, start = dot(offset, outward), dot(offset, direction)
    square = inside * inside + height * height
    product = square + start * (start + size)
    absolute = sqrt(product * product)
    gap = square * (size * size) / (near * far + absolute + 1e-200) + product + absolute + 1e-200
    return inside, square, start, start + size, log((near + far + size) * (near + far + size) / (2 * gap))


@jit
def _raise(line: Any, integral: Any, q: int, near: Any, far: Any) -> Any:
    """Return the integral of r^q along a side, from that of r^(q - 2) and r^q at its ends."""
    return (line[3] * far - line[2] * near + q * line[1] * integral) * (1 / (q + 1))


@jit
def _gather(sums: Array, at: int, weights: Any, values: Any) -> None:
    for i in range(3):
        for j in range(3):
            place = (9 * at + 3 * i + j) * WIDTH
            store(sums, place, load(sums, place) + weights[i] * values[j])


@jit
def _shared(hats: Any, whole: Any, turns: Corners, sides: Any, factor: Any) -> Any:
    """Return the integrals with the three functions, from that with 1 and those along the sides."""
    return (
        hats[0] * whole + dot(sides, turns[0]) * factor,
        hats[1] * whole + dot(sides, turns[1]) * factor,
        hats[2] * whole + dot(sides, turns[2]) * factor,
    )


@jit
def _integrate(
    work: CloseScratch, count: int, y: Corners, normal: Vector, doubled: float, powers: int
) -> None:
    """Add the moments of ``count`` points with the triangle y, whose area is half of ``doubled``."""
    points, sums = work.points, work.sums
    # Side k lies opposite corner k.
    sides = _side(y[1], y[2], normal), _side(y[2], y[0], normal), _side(y[0], y[1], normal)
    slopes = sides[0][0] / doubled, sides[1][0] / doubled, sides[2][0] / doubled
    outward = sides[0][2], sides[1][2], sides[2][2]
    turns = (
        _times((1.0, dot(outward[0], outward[1]), dot(outward[0], outward[2])), -slopes[0]),
        _times((dot(outward[1], outward[0]), 1.0, dot(outward[1], outward[2])), -slopes[1]),
        _times((dot(outward[2], outward[0]), dot(outward[2], outward[1]), 1.0), -slopes[2]),
    )
    one = splat(1.0, points)
    for at in range(0, count, WIDTH):
        x = load(points, at), load(points, _ROOM + at), load(points, 2 * _ROOM + at)
        weights = load(points, 3 * _ROOM + at), load(points, 4 * _ROOM + at), load(points, 5 * _ROOM + at)
        a, b, c = minus(y[0], x), minus(y[1], x), minus(y[2], x)
        r, h = (sqrt(dot(a, a)), sqrt(dot(b, b)), sqrt(dot(c, c))), 0 - dot(a, normal)
        lines = (
            _line(sides[0], b, h, r[1], r[2]),
            _line(sides[1], c, h, r[2], r[0]),
            _line(sides[2], a, h, r[0], r[1]),
        )
        cosine = r[0] * r[1] * r[2] + dot(a, b) * r[2] + dot(b, c) * r[0] + dot(c, a) * r[1]
        inside, angle = (lines[0][0], lines[1][0], lines[2][0]), 2 * atan2(doubled * h, cosine)
        hats = inside[0] * slopes[0], inside[1] * slopes[1], inside[2] * slopes[2]
        squares = r[0] * r[0], r[1] * r[1], r[2] * r[2]
        for parity in range(2):
            if parity:
                along = (one * sides[0][0], one * sides[1][0], one * sides[2][0])
                ends = squares
                below = 0 * one
            else:
                along, ends, below = (lines[0][4], lines[1][4], lines[2][4]), r, h * angle
                _gather(sums, 1, weights, _shared(hats, angle, turns, along, 0 - h))
            for q in range(parity - 1, powers - 2, 2):
                whole = (dot(inside, along) + q * below) * (1 / (q + 2))
                along = (
                    _raise(lines[0], along[0], q + 2, ends[1], ends[2]),
                    _raise(lines[1], along[1], q + 2, ends[2], ends[0]),
                    _raise(lines[2], along[2], q + 2, ends[0], ends[1]),
                )
                ends = (ends[0] * squares[0], ends[1] * squares[1], ends[2] * squares[2])
                below = h * h * whole
                values = _shared(hats, whole, turns, along, one * (1 / (q + 2)))
                _gather(sums, 2 * (q + 2), weights, values)
                if q + 3 < powers:
                    _gather(sums, 2 * (q + 3) + 1, weights, (h * values[0], h * values[1], h * values[2]))


@jit
def _moments(
    work: CloseScratch, x: Corners, y: Corners, normal: Vector, doubled: float, tol: float, kappa: float,
    powers: int,
) -> None:  # fmt: skip
    """Sum the moments, for each unit of twice the area of x, on lines that run along its shortest side."""
    singular, points, apex, shortest = work.singular, work.points, 0, math.inf
    for k in range(3):
        size = length(minus(x[(k + 1) % 3], x[(k + 2) % 3]))
        if size < shortest:
            apex, shortest = k, size
    left, right = minus(x[(apex + 1) % 3], x[apex]), minus(x[(apex + 2) % 3], x[apex])
    base = minus(right, left)
    rise = minus(left, _times(base, dot(left, base) / dot(base, base)))
    count = note_triangle(singular, 0, x[apex], left, y)
    count = note_triangle(singular, count, x[apex], right, y)
    for k in range(3):
        place = dot(minus(y[k], x[apex]), rise) / dot(rise, rise)
        count = note(singular, count, place, distance(y[k], x) / length(rise))
    lines = graded_rule(
        work.table, singular, count, tol, kappa * max(length(left), length(right)), work.across
    )
    for at in range(0, 18 * WIDTH * powers, WIDTH):
        store(work.sums, at, splat(0.0, points))
    used = 0
    for line in range(lines):
        s, share = work.across[0, line], work.across[0, line] * work.across[1, line]
        count = note_triangle(singular, 0, minus(x[apex], _times(left, -s)), _times(base, s), y)
        # A line that carries little of the integral needs fewer digits.
        own = min(tol / (2 * lines * share), _LOOSEST)
        count = graded_rule(work.table, singular, count, own, kappa * shortest * s, work.along)
        for k in range(0, count, WIDTH):
            t, weight = load(work.along, k) * s, load(work.along, MAX_POINTS + k) * share
            turned = weight * (1 - s), weight * (s - t), weight * t
            for i in range(3):
                store(points, i * _ROOM + used + k, t * base[i] + (x[apex][i] + s * left[i]))
                store(points, (3 + (apex + i) % 3) * _ROOM + used + k, turned[i])
        used += count
        if used >= _BATCH or line == lines - 1:
            for i in range(6):
                store(points, i * _ROOM + used, splat(points[i * _ROOM] if i < 3 else 0.0, points))
            _integrate(work, used, y, normal, doubled, powers)
            used = 0


@jit
def _local(corners: Corners, origin: Vector, unit: float) -> Corners:
    return (
        _times(minus(corners[0], origin), 1 / unit),
        _times(minus(corners[1], origin), 1 / unit),
        _times(minus(corners[2], origin), 1 / unit),
    )


@jit
def add_close(
    mesh: Triangles, tests: Array, row_slots: Array, trials: Array, column_slots: Array,
    work: CloseScratch, series: Series, allowed: Array, out: Array, pairs: Array,
) -> None:  # fmt: skip
    """Add pairs (test, trial)."""
    reach, adjoint = series.reach, series.operator.adjoint
    for k in range(3):
        series.order[0, k] = series.order[1, k] = k
    for pair in range(len(pairs)):
        m, n = pairs[pair, 0], pairs[pair, 1]
        a, b = tests[m], trials[n]
        # The derivative is along the normal of the triangle that is integrated exactly.
        outer, inner = (b, a) if adjoint else (a, b)
        unit, origin = max(mesh.radii[a], mesh.radii[b]), row(mesh.centers, inner)
        x = _local(corners_of(mesh.corners, outer), origin, unit)
        y = _local(corners_of(mesh.corners, inner), origin, unit)
        furthest = length(minus(row(mesh.centers, outer), origin)) + 0.8 * (mesh.radii[a] + mesh.radii[b])
        powers = 4
        while powers < len(reach) - 1 and reach[powers] < furthest:
            powers += 1
        single, double, stiffness = strengths(mesh, a, b, series)
        areas = mesh.areas[a] * mesh.areas[b]
        size = double * min(mesh.areas[a], mesh.areas[b]) / 2 + (single + stiffness) * areas / (4 * unit)
        tol, doubled = min(allowed[m] / size, _LOOSEST), 2 * mesh.areas[inner] / unit**2
        _moments(work, x, y, row(mesh.normals, inner), doubled, tol, series.top * unit, powers)
        # A triangle may come twice, once for each of its faces.
        alike = length(minus(row(mesh.centers, outer), origin)) < 1e-14 * unit
        for p in range(powers):
            for kind in range(2):
                for k in range(9):
                    place = 3 * (k % 3) + k // 3 if adjoint else k
                    value = total(load(work.sums, (9 * (2 * p + kind) + k) * WIDTH))
                    # On a triangle itself, the jump of the double layer is no part of the integral.
                    series.moments[kind, p, place] = 0.0 if kind and alike else value
        scale = 2 * mesh.areas[outer] * unit**2
        add_series(mesh, a, b, row(row_slots, m), row(column_slots, n), series, powers, scale, unit, out)
