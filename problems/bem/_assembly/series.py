"""The kernels as power series in the distance, for triangles that are near each other.

With G = sum_n (i kappa)^n r^(n - 1) / (4 pi n!), the real moments of the powers of r serve every
wavenumber. ``nodes`` comes from :meth:`Combination.at`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import jit

from .geometry import Triangles, corners_of, dot, row
from .singular_rules import LOWEST_POWER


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


def series_reaches(powers: int, tol: float) -> Array:
    """Return the largest kappa r that each number of powers serves, from none to ``powers``."""
    return np.array(
        [0.0] * 3 + [(tol * math.factorial(n - 2)) ** (1 / (n - 1)) for n in range(3, powers + 1)]
    )


@jit
def strengths(mesh: Triangles, a: int, b: int, nodes: Array) -> tuple[float, float, float]:
    """Return how much the moments of G, of its derivative, and of G without functions count in a pair."""
    curls = mesh.radii[a] * mesh.radii[b] / (mesh.areas[a] * mesh.areas[b])
    return abs(nodes[-1, 1]), abs(nodes[-1, 2]), abs(nodes[-1, 3]) * curls


@jit
def add_series(
    mesh: Triangles, a: int, b: int, slots: Any, order: Array, moments: Array, powers: int, scale: float,
    unit: float, nodes: Array, weights: Array, out: Array,
) -> None:  # fmt: skip
    """Add the entries of a pair from ``moments[kind, p, 3 i + j]``, which have ``unit`` as their length.

    ``order`` has the corners that i and j stand for, and ``slots`` the places of all corners in ``out``.
    The moments are overwritten, and need room for a tenth.
    """
    curl_x, curl_y = corners_of(mesh.curls, a), corners_of(mesh.curls, b)
    normals = dot(row(mesh.normals, a), row(mesh.normals, b))
    scale *= unit**LOWEST_POWER
    for p in range(powers):
        plain = 0.0
        for k in range(9):
            moments[0, p, k] *= scale
            moments[1, p, k] *= scale
            plain += moments[0, p, k]
        moments[0, p, 9] = plain
        scale *= unit
    for node in range(len(nodes)):
        kappa, s, d, w = nodes[node, 0], nodes[node, 1], nodes[node, 2], nodes[node, 3]
        s, w = s - w * kappa * kappa * normals, w * _summed(weights, moments, 0, 9, powers, node)
        for i in range(3):
            for j in range(3):
                at_row, at_column = slots[0][order[0, i]], slots[1][order[1, j]]
                if at_row >= 0 and at_column >= 0:
                    single = _summed(weights, moments, 0, 3 * i + j, powers, node)
                    double = _summed(weights, moments, 1, 3 * i + j, powers, node)
                    curls = dot(curl_x[order[0, i]], curl_y[order[1, j]])
                    out[at_row, at_column, node] += s * single + d * double + w * curls


@jit
def _summed(weights: Array, moments: Array, kind: int, k: int, powers: int, node: int) -> complex:
    re = im = 0.0
    for p in range(powers):
        re += weights[kind, p, node].real * moments[kind, p, k]
        im += weights[kind, p, node].imag * moments[kind, p, k]
    return complex(re, im)
