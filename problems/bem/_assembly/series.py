"""The kernels as power series in the distance, for triangles that are near each other.

With G = sum_n (i kappa)^n r^(n - 1) / (4 pi n!), the real moments of the powers of r serve every
wavenumber.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import WIDTH, jit, load, load_as, padded, splat, splat_at, store, total

from .geometry import Triangles, corners_of, dot, length, row
from .lanes import add_scaled
from .traces import Combination

ROW = 2 * WIDTH
"""The room for the nine moments of one power. The rest of it stays 0."""


def series_length(reach: float, tol: float) -> int:
    """Return how many powers of r the series needs for kappa r up to ``reach``."""
    n = 4
    while reach**n / math.factorial(n - 1) > tol:
        n += 2
    return n + 1


def series_reaches(powers: int, tol: float) -> Array:
    """Return the largest kappa r that each number of powers serves, from none to ``powers``."""
    return np.array(
        [0.0] * 3 + [(tol * math.factorial(n - 2)) ** (1 / (n - 1)) for n in range(3, powers + 1)]
    )


class Series(NamedTuple):
    """An operator at some wavenumbers, and work arrays. All are in double precision."""

    operator: Combination
    top: float
    """The highest wavenumber."""
    weights: Array
    """For each n, the real and the imaginary part of (i kappa)^n / (4 pi n!) at each wavenumber in turn."""
    reach: Array
    """The largest distance that each number of powers serves."""
    moments: Array
    """Indexed [kind, p, 3 i + j]. Kind 0 is the moment of r^(p - 2), and kind 1 that times cos(angle)."""
    folded: Array
    order: Array
    """The corners of the two triangles that i and j stand for."""

    @classmethod
    def build(cls, operator: Combination, kappa: Array, reach: Array) -> Series:
        count = len(reach) + 2
        weights = np.zeros((count, padded(2 * len(kappa)) // 2), dtype=complex)
        weights[:, : len(kappa)] = np.cumprod(1j * kappa / np.arange(1.0, count + 1)[:, None], axis=0)
        weights[1:], weights[0, : len(kappa)] = weights[:-1] / (4 * np.pi), 1 / (4 * np.pi)
        moments, folded = np.zeros((2, count, ROW)), np.zeros((count, ROW))
        order = np.tile(np.arange(3), (2, 1))
        return cls(operator, float(abs(kappa).max()), weights.view(float), reach, moments, folded, order)


@jit
def strengths(mesh: Triangles, a: int, b: int, series: Series) -> tuple[float, float, float]:
    """Return how much the moments of G, of its derivative, and of G without functions count in a pair."""
    (s0, s1), (k0, k1), top = series.operator.single, series.operator.double, series.top
    curls = mesh.radii[a] * mesh.radii[b] / (mesh.areas[a] * mesh.areas[b])
    return length((s0, s1 * top, 0.0)), length((k0, k1 * top, 0.0)), abs(series.operator.hyper) * curls


@jit
def _fold(mesh: Triangles, a: int, b: int, series: Series, powers: int, scale: float, unit: float) -> None:
    """Write what multiplies each row of the weights. A factor i kappa makes X_n into n X_(n - 1)."""
    (s0, s1), (k0, k1), w = series.operator.single, series.operator.double, series.operator.hyper
    moments, folded, order, second = series.moments, series.folded, series.order, series.moments[0].size
    normals, curls = w * dot(row(mesh.normals, a), row(mesh.normals, b)), (powers + 1) * ROW
    for at in range(0, curls, WIDTH):
        store(folded, at, splat(0.0, folded))
    for k in range(9 if w else 0):
        x, y = corners_of(mesh.curls, a)[order[0, k // 3]], corners_of(mesh.curls, b)[order[1, k % 3]]
        folded[powers + 1, k] = w * dot(x, y)
    scale /= unit * unit
    for p in range(powers):
        plain = total(load(moments, p * ROW) + load(moments, p * ROW + WIDTH)) * scale if w else 0.0
        for at in range(p * ROW, (p + 1) * ROW, WIDTH):
            single = load(moments, at) * (scale if p else 0.0)
            double = load(moments, second + at) * (scale * (1 - p))
            if p:
                own = single * s0 + load(folded, curls + at - p * ROW) * plain
                store(folded, at - ROW, load(folded, at - ROW) + own)
            store(folded, at, load(folded, at) + single * (s1 * p) + double * k0)
            store(folded, at + ROW, (single * (normals * p) + double * k1) * (p + 1))
        scale *= unit


@jit
def add_series(
    mesh: Triangles, a: int, b: int, rows: Any, columns: Any, series: Series, powers: int, scale: float,
    unit: float, out: Array,
) -> None:  # fmt: skip
    """Add the entries of a pair from its moments, which have ``unit`` as their length.

    ``rows`` and ``columns`` are the places of the corners in ``out``, or -1.
    """
    _fold(mesh, a, b, series, powers, scale, unit)
    weights, folded, order, size = series.weights, series.folded, series.order, out.shape[2]
    zero = splat(0.0, weights)
    for i in range(3):
        for part in range(0, size if rows[order[0, i]] >= 0 else 0, WIDTH):
            sums = zero, zero, zero
            for n in range(powers + 1):
                at = n * ROW + 3 * i
                values = splat_at(folded, at), splat_at(folded, at + 1), splat_at(folded, at + 2)
                sums = add_scaled(sums, values, load(weights, n * size + part))
            for j in range(3):
                if columns[order[1, j]] >= 0:
                    at = (rows[order[0, i]] * out.shape[1] + columns[order[1, j]]) * size + part
                    store(out, at, load_as(out, at, weights) + sums[j])
