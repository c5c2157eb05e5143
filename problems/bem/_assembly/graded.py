"""Gauss rules on a segment, graded towards the complex points at which an integrand is singular.

A singular point is a row (place, width) for place + i width, with the segment as [0, 1]. Beside one, the
substitution t = width sinh(u) moves it far from the path (Johnston and Elliott, 2005), so that the number
of points grows only as the root of the logarithm of the width.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy.special import roots_legendre

from paramsolve import Array
from paramsolve.backends.simd import WIDTH, exp, jit, load, store

from .geometry import Vector, dot, length, minus

_MAX_ORDER = 48
MAX_SINGULAR = 17
"""Room for singular points, the two ends included."""
MAX_POINTS = 2 * _MAX_ORDER * MAX_SINGULAR


@cache
def gauss_table() -> Array:
    """Return the nodes and weights on [0, 1] of each order: shape (orders, 2, points)."""
    table = np.zeros((_MAX_ORDER + 1, 2, _MAX_ORDER))
    for order in range(1, _MAX_ORDER + 1):
        nodes, weights = roots_legendre(order)
        table[order, :, :order] = (1 + nodes) / 2, weights / 2
    return table


@jit
def note(singular: Array, count: int, place: float, width: float) -> int:
    """Add a singular point, as seen from the nearest point of the segment. Returns the new count."""
    on = min(max(place, 0.0), 1.0)
    singular[count, 0], singular[count, 1] = on, math.sqrt(width * width + (place - on) ** 2)
    return count + 1


@jit
def note_triangle(
    singular: Array, count: int, start: Vector, along: Vector, corners: tuple[Vector, Vector, Vector]
) -> int:
    """Add where the potential of a triangle is singular on a segment: at its corners and its sides."""
    square = dot(along, along)
    for k in range(3):
        offset, side = minus(corners[k], start), minus(corners[(k + 1) % 3], corners[k])
        t, slope = dot(offset, along) / square, dot(side, along) / square
        # What is left of both across the segment.
        w = minus(offset, (t * along[0], t * along[1], t * along[2]))
        v = minus(side, (slope * along[0], slope * along[1], slope * along[2]))
        count = note(singular, count, t, math.sqrt(dot(w, w) / square))
        if 0 < -dot(w, v) < dot(v, v):
            s = -dot(w, v) / dot(v, v)
            gap = length((w[0] + s * v[0], w[1] + s * v[1], w[2] + s * v[2]))
            count = note(
                singular, count, t + s * slope, gap * math.sqrt(dot(side, side) / dot(v, v) / square)
            )
    return count


@jit
def _breaks(singular: Array, count: int, tol: float) -> int:
    """Leave the ends and the singular points that no other one hides, in order. Returns their number."""
    for k in range(count):
        # A point on the segment is where triangles touch, and there the integrand is as mild as t log t.
        if singular[k, 1] < 0.01 * tol:
            singular[k, 1] = math.sqrt(tol)
    count = note(singular, note(singular, count, 0.0, 1e3), 1.0, 1e3)
    for k in range(count):
        for j in range(count):
            across = math.sqrt((singular[k, 0] - singular[j, 0]) ** 2 + singular[j, 1] ** 2)
            singular[k, 1] = min(singular[k, 1], across)
    for k in range(1, count):
        while k and singular[k - 1, 0] > singular[k, 0]:
            for i in range(2):
                singular[k - 1, i], singular[k, i] = singular[k, i], singular[k - 1, i]
            k -= 1
    kept = 1
    for k in range(1, count):
        place, width = singular[k, 0], singular[k, 1]
        if (
            k == count - 1
            or min(
                place - singular[kept - 1, 0],
                singular[k + 1, 0] - place + (singular[k + 1, 1] > width and singular[k + 1, 0] < 1),
            )
            > 0.6 * width
        ):
            singular[kept, 0], singular[kept, 1] = place, width
            kept += 1
    return kept


@jit
def _asinh(x: float) -> float:
    return math.log(x + math.sqrt(x * x + 1))


@jit
def _panel(
    table: Array, start: float, step: float, width: float, beyond: float, tol: float, phase: float,
    out: Array, at: int,
) -> int:  # fmt: skip
    """Write a rule from ``start`` over a signed ``step``, for a singular point ``width`` off its start.

    The next singular point is ``beyond`` from its end.
    """
    size = abs(step)
    span = _asinh(size / width)
    # Each order lowers the error by the square of the Bernstein ellipse through the nearest singular point.
    height, further = math.pi / span, 2 * _asinh((size + beyond) / width) / span - 1
    axis = min((height + math.sqrt(4 + height * height)) / 2, further)
    rate = 2 * math.log(axis + math.sqrt(max(axis * axis - 1, 1e-6)))
    digits = max(math.log(size / tol), 1.0)
    order = max(digits / rate, math.sqrt(0.7 * digits * span)) + 0.3 * phase * size * (1 + 0.3 * span)
    count = min(int(order + 2.0), _MAX_ORDER)
    scale = math.copysign(width, step) / 2
    for k in range(0, count, WIDTH):
        grown = exp(load(table, 2 * _MAX_ORDER * count + k) * span)
        shrunk, weights = 1 / grown, load(table, _MAX_ORDER * (2 * count + 1) + k)
        store(out, at + k, (grown - shrunk) * scale + start)
        store(out, MAX_POINTS + at + k, (grown + shrunk) * weights * (abs(scale) * span))
    return at + count


@jit
def graded_rule(table: Array, singular: Array, count: int, tol: float, phase: float, out: Array) -> int:
    """Write a row of points and one of weights for a relative error ``tol``, and return their number.

    The integrand may also oscillate by ``phase`` radians along the segment. ``singular`` is overwritten.
    """
    at = 0
    for k in range(_breaks(singular, count, tol) - 1):
        low, high, left, right = singular[k, 0], singular[k + 1, 0], singular[k, 1], singular[k + 1, 1]
        size = high - low
        if size <= 0:
            continue
        if max(left, right) < 0.5 * size:
            at = _panel(table, low, size / 2, left, size / 2, tol, phase, out, at)
            at = _panel(table, high, -size / 2, right, size / 2, tol, phase, out, at)
        elif left < right:
            at = _panel(table, low, size, left, right, tol, phase, out, at)
        else:
            at = _panel(table, high, -size, right, left, tol, phase, out, at)
    return at
