"""Integrals over triangles that touch, by a power series in the distance.

With G = sum_n (i kappa)^n r^(n - 1) / (4 pi n!), the real moments of the powers of r serve every
wavenumber. The order of the rule rises until two in a row agree on the most singular moments.
``nodes`` comes from :meth:`Combination.at`; the other arguments are as in ``regular``.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import WIDTH, allocating_jit, jit, load, splat, sqrt, store, total

from .geometry import Triangles, corners_of, dot, minus, row
from .singular_rules import LOWEST_POWER, SMOOTH_POWER, SMOOTH_RUNGS, SingularRules


def series_length(reach: float, tol: float) -> int:
    """Return how many powers of r the series needs for kappa r up to ``reach``."""
    n = 4
    while reach**n / math.factorial(n - 1) > tol:
        n += 2
    return n + 1


def series(nodes: Array, powers: int) -> Array:
    """Return the weights of the moments in G and in its normal derivative: shape (2, powers, nodes).

    Moment p of G is that of r^p, and moment p of the derivative that of r^p cos(angle).
    """
    weights = np.zeros((2, powers, len(nodes)), dtype=complex)
    term = np.full(len(nodes), 1 / (4 * np.pi), dtype=complex)
    for n in range(powers):
        weights[1, n] = (1 - n) * term
        if n + 1 < powers:
            weights[0, n + 1] = term
        term = term * 1j * nodes[:, 0] / (n + 1)
    return weights


@jit
def _add(sums: Any, data: Array, at: int, points: int, value: Any) -> Any:
    return (
        sums[0] + load(data, at) * value,
        sums[1] + load(data, at + points) * value,
        sums[2] + load(data, at + 2 * points) * value,
    )


@jit
def _moments(
    data: Array, offset: int, points: int, edges: Array, first: int, last: int, scratch: Array, out: Array
) -> None:
    """Write ``out[kind, p, 3 i + j]`` for the powers with index ``first`` to ``last``, by one rule.

    ``edges`` holds the four edge vectors and the direction of the derivative.
    """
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
                s0, s1, s2 = (
                    _add(s0, data, at, points, value),
                    _add(s1, data, at + 3 * points, points, value),
                    _add(s2, data, at + 6 * points, points, value),
                )
            for j in range(3):
                out[kind, p, j], out[kind, p, 3 + j], out[kind, p, 6 + j] = (
                    total(s0[j]),
                    total(s1[j]),
                    total(s2[j]),
                )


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


@allocating_jit
def add_touching(
    mesh: Triangles, tests: Array, row_slots: Array, trials: Array, column_slots: Array,
    rules: SingularRules, nodes: Array, weights: Array, adjoint: bool, allowed: Array, last: bool,
    out: Array, pairs: Array,
) -> Array:  # fmt: skip
    """Add pairs (test, trial, common corners), and return their errors over the allowed ones.

    ``allowed`` holds the error that the entries of each test triangle may have. A pair that exceeds it
    is left out, unless this is the ``last`` try.
    """
    excess = np.zeros(len(pairs))
    data, index, powers = rules
    edges, order = np.empty((5, 3), dtype=data.dtype), np.empty((2, 3), dtype=np.int64)
    scratch = np.empty(3 * max(index[0, -1, 1], index[1, -1, 1], index[2, -1, 1]), dtype=data.dtype)
    moments, previous = np.zeros((2, powers, 9)), np.zeros((2, powers, 9))
    values = np.empty((2, 9), dtype=np.complex128)
    single, double, hyper = abs(nodes[-1, 1]), abs(nodes[-1, 2]), abs(nodes[-1, 3])
    singular, smooth = -LOWEST_POWER, SMOOTH_POWER - LOWEST_POWER
    for pair in range(len(pairs)):
        m, n, ladder = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2] - 1
        a, b = tests[m], trials[n]
        _align(mesh.vertices, a, b, order)
        # Lengths are in units of the larger radius, so that high powers stay in range.
        unit, x, y = (
            max(mesh.radii[a], mesh.radii[b]),
            corners_of(mesh.corners, a),
            corners_of(mesh.corners, b),
        )
        for step in range(2):
            along_x, along_y = (
                minus(x[order[0, step + 1]], x[order[0, step]]),
                minus(y[order[1, step]], y[order[1, step + 1]]),
            )
            for k in range(3):
                edges[step, k], edges[2 + step, k] = along_x[k] / unit, along_y[k] / unit
        for k in range(3):
            edges[4, k] = 0.0 if ladder == 2 else -mesh.normals[a, k] if adjoint else mesh.normals[b, k]
        jacobian, curl_x, curl_y = (
            4 * mesh.areas[a] * mesh.areas[b],
            corners_of(mesh.curls, a),
            corners_of(mesh.curls, b),
        )
        stiffness = hyper * mesh.radii[a] * mesh.radii[b] / (mesh.areas[a] * mesh.areas[b])
        rung, error = 0, 0.0
        for rung in range(index.shape[1]):
            moments, previous = previous, moments
            _moments(
                data, index[ladder, rung, 0], index[ladder, rung, 1], edges, 0, singular, scratch, moments
            )
            error = plain = 0.0
            for k in range(9):
                change = moments[0, 1, k] - previous[0, 1, k]
                error = max(
                    error, single * abs(change) + double * abs(moments[1, 0, k] - previous[1, 0, k]) / unit
                )
                plain += change
            error = (error + stiffness * abs(plain)) * jacobian / (4 * math.pi * unit) / allowed[m]
            if rung and error <= 1:
                break
        excess[pair] = error
        if not (error <= 1 or last):
            continue
        rung -= 1
        _moments(
            data, index[ladder, rung, 0], index[ladder, rung, 1], edges, singular, smooth, scratch, moments
        )
        rung = min(rung, SMOOTH_RUNGS - 1)
        _moments(
            data, index[ladder, rung, 0], index[ladder, rung, 1], edges, smooth, powers, scratch, moments
        )
        normals = dot(row(mesh.normals, a), row(mesh.normals, b))
        for node in range(len(nodes)):
            values[:] = 0
            scale = jacobian * unit**LOWEST_POWER
            for p in range(powers):
                for kind in range(2):
                    weight = weights[kind, p, node]
                    re, im = weight.real * scale, weight.imag * scale
                    for k in range(9):
                        values[kind, k] += complex(re * moments[kind, p, k], im * moments[kind, p, k])
                scale *= unit
            kappa, s, d, w = nodes[node, 0], nodes[node, 1], nodes[node, 2], nodes[node, 3]
            s, w = s - w * kappa * kappa * normals, w * values[0].sum()
            for i in range(3):
                for j in range(3):
                    at_row, at_column = row_slots[m, order[0, i]], column_slots[n, order[1, j]]
                    if at_row >= 0 and at_column >= 0:
                        curls = dot(curl_x[order[0, i]], curl_y[order[1, j]])
                        out[at_row, at_column, node] += (
                            s * values[0, 3 * i + j] + d * values[1, 3 * i + j] + w * curls
                        )
    return excess
