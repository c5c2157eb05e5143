"""Integrals over triangles that touch, by Sauter and Schwab's rules on the moments of :mod:`series`.

The order of the rule rises until two in a row agree: on the most singular moments, or for large triangles on
all. The arguments are as in ``regular``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import WIDTH, allocating_jit, jit, load, splat, sqrt, store, total

from .geometry import Triangles, corners_of, dot, minus, row
from .series import add_series, strengths
from .singular_rules import LOWEST_POWER, SingularRules

# Two rules may agree and both miss a narrow feature: of a triangle whose area over its squared radius is
# below the first, or between two whose normals have a product below the second.
_SLENDER, _FOLDED = 0.1, -0.95
# Above this kappa times the sum of two radii, the waves can be harder to integrate than the singularity.
_WAVY = 1.2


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


@jit
def _change(
    mesh: Triangles, a: int, b: int, nodes: Array, weights: Array, new: Array, old: Array, powers: int,
    unit: float,
) -> float:  # fmt: skip
    """Return by how much two sets of moments differ in an entry at the highest wavenumber."""
    single, double, stiffness = strengths(mesh, a, b, nodes)
    single += abs(nodes[-1, 3] * nodes[-1, 0] ** 2)
    error, plain = 0.0, 0j
    for k in range(9):
        value, slope, scale = 0j, 0j, unit**LOWEST_POWER
        for p in range(powers):
            value += weights[0, p, -1] * ((new[0, p, k] - old[0, p, k]) * scale)
            slope += weights[1, p, -1] * ((new[1, p, k] - old[1, p, k]) * scale)
            scale *= unit
        error, plain = max(error, single * abs(value) + double * abs(slope)), plain + value
    return error + stiffness * abs(plain)


@allocating_jit
def add_touching(
    mesh: Triangles, tests: Array, row_slots: Array, trials: Array, column_slots: Array,
    rules: SingularRules, nodes: Array, weights: Array, adjoint: bool, allowed: Array,
    reach: Array, out: Array, pairs: Array,
) -> Array:  # fmt: skip
    """Add pairs (test, trial, common corners), and return which were left out as too hard for the rules.

    ``allowed`` holds the error that the entries of each test triangle may have. ``reach[n]`` is the
    largest distance that n powers serve.
    """
    missed = np.zeros(len(pairs), dtype=np.bool_)
    data, index, most = rules
    edges, order = np.empty((5, 3), dtype=data.dtype), np.empty((2, 3), dtype=np.int64)
    scratch = np.empty(3 * max(index[0, -1, 1], index[1, -1, 1], index[2, -1, 1]), dtype=data.dtype)
    moments, previous = np.zeros((2, most, 10)), np.zeros((2, most, 10))
    for pair in range(len(pairs)):
        m, n, ladder = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2] - 1
        a, b = tests[m], trials[n]
        slender = min(mesh.areas[a] / mesh.radii[a] ** 2, mesh.areas[b] / mesh.radii[b] ** 2) < _SLENDER
        missed[pair] = slender or dot(row(mesh.normals, a), row(mesh.normals, b)) < _FOLDED
        if missed[pair]:
            continue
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
        jacobian = 4 * mesh.areas[a] * mesh.areas[b]
        rung, error, powers, span = 0, 0.0, 5, mesh.radii[a] + mesh.radii[b]
        while powers < most and reach[powers] < 1.5 * span:
            powers += 1
        checked = powers if abs(nodes[-1, 0]) * span > _WAVY else -LOWEST_POWER
        for rung in range(index.shape[1]):
            moments, previous = previous, moments
            _moments(
                data, index[ladder, rung, 0], index[ladder, rung, 1], edges, 0, checked, scratch, moments
            )
            error = (
                _change(mesh, a, b, nodes, weights, moments, previous, checked, unit) * jacobian / allowed[m]
            )
            if rung and error <= 1:
                break
        missed[pair] = not error <= 1
        if not missed[pair]:
            offset, points = index[ladder, rung - 1, 0], index[ladder, rung - 1, 1]
            if checked < powers:
                _moments(data, offset, points, edges, checked, powers, scratch, moments)
            slots = row(row_slots, m), row(column_slots, n)
            add_series(mesh, a, b, slots, order, moments, powers, jacobian, unit, nodes, weights, out)
    return missed
