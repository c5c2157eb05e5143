"""Integrals over triangles that touch, by Sauter and Schwab's rules on the moments of :mod:`series`.

The order of the rule rises until two in a row agree: on the most singular moments, or for large triangles on
all. The arguments are as in ``regular``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import (
    WIDTH,
    aligned_zeros,
    greatest,
    jit,
    load,
    splat,
    sqrt,
    store,
    total,
    totals,
)

from .geometry import Triangles, corners_of, dot, minus, row
from .lanes import add_scaled, strided
from .series import ROW, Series, add_series, strengths
from .singular_rules import LOWEST_POWER, SingularRules

# Two rules may agree and both miss a narrow feature: of a triangle whose area over its squared radius is
# below the first, or between two whose normals have a product below the second.
_SLENDER, _FOLDED = 0.1, -0.95
# The other powers are less singular, and a rule errs on them by at most this times (kappa span)^2 as much.
_MILDER = 0.1
# Above this kappa times the sum of two radii, the waves can be harder to integrate than the singularity.
_WAVY = 1.2


class TouchingScratch(NamedTuple):
    """Work arrays."""

    edges: Array
    points: Array
    previous: Array
    """The moments by the last rule."""
    errors: Array
    """By how much each rule differs from the one before it, over what is allowed."""

    @classmethod
    def build(cls, rules: SingularRules, series: Series) -> TouchingScratch:
        dtype, most = rules.data.dtype, int(rules.places[:, :, 1].max())
        previous, errors = np.zeros_like(series.moments), np.zeros(rules.places.shape[1])
        return cls(np.empty((5, 3), dtype), aligned_zeros(3 * most, dtype), previous, errors)


@jit
def _moments(
    data: Array, place: Array, edges: Array, first: int, last: int, scratch: Array, out: Array
) -> None:
    """Write ``out[kind, p, 3 i + j]`` for the powers with index ``first`` to ``last``, by one rule.

    ``edges`` holds the four edge vectors and the direction of the derivative.
    """
    offset, points = place[0], place[1]
    for q in range(0, points, WIDTH):
        dx = dy = dz = splat(0.0, data)
        for k in range(4):
            c = load(data, offset + k * points + q)
            dx, dy, dz = dx + c * edges[k, 0], dy + c * edges[k, 1], dz + c * edges[k, 2]
        r = sqrt(dx * dx + dy * dy + dz * dz)
        inverse = 1 / r
        power = inverse * inverse
        for _ in range(first):
            power *= r
        store(scratch, 3 * q, r)
        store(scratch, 3 * q + WIDTH, power)
        store(
            scratch,
            3 * q + 2 * WIDTH,
            power * inverse * (dx * edges[4, 0] + dy * edges[4, 1] + dz * edges[4, 2]),
        )
    zero = splat(0.0, data)
    for p in range(first, last):
        for kind in range(2):
            s0 = s1 = s2 = (zero, zero, zero)
            for q in range(0, points, WIDTH):
                here, at = 3 * q + (1 + kind) * WIDTH, offset + (4 + 9 * p) * points + q
                value = load(scratch, here)
                store(scratch, here, value * load(scratch, 3 * q))
                s0 = add_scaled(s0, strided(data, at, points), value)
                s1 = add_scaled(s1, strided(data, at + 3 * points, points), value)
                s2 = add_scaled(s2, strided(data, at + 6 * points, points), value)
            store(out, (kind * out.shape[1] + p) * ROW, totals(s0 + s1 + s2[:2]))
            out[kind, p, 8] = total(s2[2])


@jit
def _align(vertices: Array, a: int, b: int, order: Array) -> None:
    """Order the corners of both triangles so that the common ones come first, and match."""
    common, taken_a, taken_b = 0, 0, 0
    for i in range(3):
        for j in range(3):
            if vertices[a, i] == vertices[b, j]:
                order[0, common], order[1, common] = i, j
                common, taken_a, taken_b = common + 1, taken_a | 1 << i, taken_b | 1 << j
    for side, taken in enumerate((taken_a, taken_b)):
        at = common
        for i in range(3):
            if not taken >> i & 1:
                order[side, at] = i
                at += 1


@jit
def _change(mesh: Triangles, a: int, b: int, series: Series, old: Array, powers: int, unit: float) -> float:
    """Return by how much the moments differ from the old ones, in an entry at the highest wavenumber.

    They then replace those.
    """
    single, double, stiffness = strengths(mesh, a, b, series)
    single += abs(series.operator.hyper) * series.top**2
    new, second, zero, error, re, im = series.moments, old[0].size, splat(0.0, old), 0.0, 0.0, 0.0
    for part in range(0, ROW, WIDTH):
        # Each power turns the sums back by a right angle, which leaves their moduli.
        u = v = s = t = zero
        before, weight = 0.0, 1 / (4 * math.pi * unit * unit)
        for p in range(powers):
            at = p * ROW + part
            value, slope = load(new, at), load(new, second + at)
            u, v = v + (value - load(old, at)) * before, 0 - u
            s, t = t + (slope - load(old, second + at)) * (weight * (1 - p)), 0 - s
            store(old, at, value)
            store(old, second + at, slope)
            before, weight = weight * unit, weight * series.top * unit / (p + 1)
        error = max(error, greatest(sqrt(u * u + v * v) * single + sqrt(s * s + t * t) * double))
        re, im = re + total(u), im + total(v)
    return error + stiffness * math.sqrt(re * re + im * im)


@jit
def add_touching(
    mesh: Triangles, tests: Array, row_slots: Array, trials: Array, column_slots: Array,
    rules: SingularRules, work: TouchingScratch, series: Series, allowed: Array, out: Array, pairs: Array,
) -> None:  # fmt: skip
    """Add pairs (test, trial, common corners). One that is too hard for the rules gets 4 corners instead.

    ``allowed`` holds the error that the entries of each test triangle may have.
    """
    (data, index, most), (edges, scratch, previous, errors), order = rules, work, series.order
    for pair in range(len(pairs)):
        m, n, ladder = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2] - 1
        a, b, pairs[pair, 2] = tests[m], trials[n], 4
        slender = min(mesh.areas[a] / mesh.radii[a] ** 2, mesh.areas[b] / mesh.radii[b] ** 2) < _SLENDER
        if slender or dot(row(mesh.normals, a), row(mesh.normals, b)) < _FOLDED:
            continue
        _align(mesh.vertices, a, b, order)
        # Lengths are in units of the larger radius, so that high powers stay in range.
        unit = max(mesh.radii[a], mesh.radii[b])
        x = corners_of(mesh.corners, a)
        y = corners_of(mesh.corners, b)
        for step in range(2):
            along_x = minus(x[order[0, step + 1]], x[order[0, step]])
            along_y = minus(y[order[1, step]], y[order[1, step + 1]])
            for k in range(3):
                edges[step, k], edges[2 + step, k] = along_x[k] / unit, along_y[k] / unit
        for k in range(3):
            direction = -mesh.normals[a, k] if series.operator.adjoint else mesh.normals[b, k]
            edges[4, k] = 0.0 if ladder == 2 else direction
        jacobian, powers, span = 4 * mesh.areas[a] * mesh.areas[b], 5, mesh.radii[a] + mesh.radii[b]
        while powers < most and series.reach[powers] < 1.5 * span:
            powers += 1
        checked = powers if series.top * span > _WAVY else -LOWEST_POWER
        for rung in range(index.shape[1]):
            _moments(data, index[ladder, rung], edges, 0, checked, scratch, series.moments)
            errors[rung] = _change(mesh, a, b, series, previous, checked, unit) * jacobian / allowed[m]
            if rung and errors[rung] <= 1:
                while rung > 1 and errors[rung - 1] * _MILDER * (series.top * span) ** 2 <= 1:
                    rung -= 1
                if checked < powers:
                    _moments(data, index[ladder, rung - 1], edges, checked, powers, scratch, series.moments)
                rows, columns, pairs[pair, 2] = row(row_slots, m), row(column_slots, n), ladder + 1
                add_series(mesh, a, b, rows, columns, series, powers, jacobian, unit, out)
                break
