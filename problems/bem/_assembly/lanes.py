"""The integrals of one test triangle with eight trial triangles, at several wavenumbers.

About a distance r0 between two triangles, every kernel here is exp(z r0) times a power series in
z = i kappa whose coefficients are real and fall off as (r - r0)^n / n!. So the quadrature sums a
few real moments, with no sine or cosine, and they serve all wavenumbers.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import WIDTH, aligned_zeros, cis, jit, load, splat, sqrt, store

from .combination import Combination
from .geometry import Triangles, Vector, blend, corners_of, dot, minus, row
from .rules import RuleSet

POINT = 6
"""Numbers for each quadrature point: its place relative to an origin, and its weight in 3 functions."""

# What is known of each lane: origin minus origin, direction of the derivative, n . n, a mask, r0, and
# curl . curl for the 9 pairs of functions.
_SHIFT, _DIRECTION, _NORMALS, _MASK, _BASE, _CURLS, _LANE = 0, 3, 6, 7, 8, 9, 18
_MAX_TERMS = 32


def series_reach(tol: float) -> Array:
    """Return, for each number of terms, the largest kappa (radius + radius) that they serve."""
    n = np.arange(1, _MAX_TERMS + 1)
    # The mean of |r - r0|^n over two triangles is about (radius + radius)^n times this.
    spread = 0.62**n / n**1.5
    factorials = np.cumprod(n.astype(float))
    return np.append(0, (tol * factorials / spread) ** (1 / n))


class Scratch(NamedTuple):
    """Work arrays in the working precision."""

    x: Array
    y: Array
    lanes: Array
    terms: Array
    moments: Array
    sums: Array
    """Indexed [slot, wavenumber, real or imaginary, j, lane]."""
    powers: Array
    """For each wavenumber: kappa / 2 pi, then z^n / (4 pi n!) without its factor i for odd n."""
    reach: Array
    """The largest sum of two radii that each number of terms serves."""

    @classmethod
    def build(
        cls, rules: RuleSet, reach: Array, kappa: Array, rows: int, row_triangles: int, dtype: Any
    ) -> Scratch:
        n = np.arange(_MAX_TERMS + 4)
        series = (-1.0) ** (n // 2) * kappa[:, None] ** n / np.cumprod(np.maximum(n, 1.0)) / (4 * np.pi)
        # Terms that are never reached may overflow single precision.
        powers = np.clip(np.column_stack([kappa / (2 * np.pi), series]), -1e38, 1e38).astype(dtype)
        points, most = len(rules.points), int(np.diff(rules.starts).max())
        sizes = [POINT * points, _LANE, 5 * most**2, 9 * len(n), max(rows, 3) * len(kappa) * 6]
        y, lanes, terms, moments, sums = (aligned_zeros(WIDTH * size, dtype) for size in sizes)
        return cls(
            aligned_zeros(row_triangles * points * POINT, dtype),
            y,
            lanes,
            terms,
            moments,
            sums,
            powers,
            reach,
        )


@jit
def place(
    rules: RuleSet,
    rule: int,
    corners: Any,
    piece: Any,
    origin: Vector,
    area: float,
    out: Array,
    at: int,
    stride: int,
) -> None:
    """Write the points of a rule on a piece of a triangle, whose corners are barycentric."""
    for p in range(rules.starts[rule], rules.starts[rule + 1]):
        basis = blend(row(rules.points, p), piece)
        point = minus(blend(basis, corners), origin)
        for k in range(3):
            out[at + k * stride], out[at + (3 + k) * stride] = point[k], basis[k] * rules.points[p, 3] * area
        at += POINT * stride


@jit
def describe(
    mesh: Triangles,
    a: int,
    b: int,
    shift: Vector,
    base: float,
    operator: Combination,
    lanes: Array,
    lane: int,
) -> None:
    """Enter the pair of triangles (a, b) in a lane."""
    for k in range(3):
        lanes[(_SHIFT + k) * WIDTH + lane] = shift[k]
        lanes[(_DIRECTION + k) * WIDTH + lane] = (
            -mesh.normals[a, k] if operator.adjoint else mesh.normals[b, k]
        )
    lanes[_MASK * WIDTH + lane], lanes[_BASE * WIDTH + lane] = 1, base
    if operator.hyper:
        lanes[_NORMALS * WIDTH + lane] = dot(row(mesh.normals, a), row(mesh.normals, b))
        first, second = corners_of(mesh.curls, a), corners_of(mesh.curls, b)
        for i in range(3):
            for j in range(3):
                lanes[(_CURLS + 3 * i + j) * WIDTH + lane] = dot(first[i], second[j])


@jit
def skip(lanes: Array, lane: int) -> None:
    """Mask a lane, and move it away so that nothing divides by zero."""
    lanes[_SHIFT * WIDTH + lane], lanes[_MASK * WIDTH + lane] = 1e3, 0


@jit
def _triple(array: Array, at: int) -> Any:
    return load(array, at), load(array, at + WIDTH), load(array, at + 2 * WIDTH)


@jit
def _put(array: Array, at: int, values: Any) -> None:
    store(array, at, values[0])
    store(array, at + WIDTH, values[1])
    store(array, at + 2 * WIDTH, values[2])


@jit
def _add(sums: Any, weights: Any, value: Any) -> Any:
    return sums[0] + weights[0] * value, sums[1] + weights[1] * value, sums[2] + weights[2] * value


@jit
def _geometry(work: Scratch, x_at: int, nx: int, y_at: int, ny: int, operator: Combination) -> None:
    """Write for each pair of points (r - r0, a0, a1, a2, w / r), the kernel being exp(z r) sum a_n z^n."""
    x, y, lanes, terms, real = work.x, work.y, work.lanes, work.terms, work.x.dtype.type
    shift, direction = _triple(lanes, _SHIFT * WIDTH), _triple(lanes, _DIRECTION * WIDTH)
    normals, mask, base = _triple(lanes, _NORMALS * WIDTH)
    s0, s1, k0, k1 = (
        real(operator.single[0]),
        real(operator.single[1]),
        real(operator.double[0]),
        real(operator.double[1]),
    )
    w, at = real(operator.hyper), 0
    for p in range(x_at, x_at + nx * POINT, POINT):
        here = shift[0] + x[p], shift[1] + x[p + 1], shift[2] + x[p + 2]
        for q in range(y_at, y_at + ny * POINT * WIDTH, POINT * WIDTH):
            d = minus(here, _triple(y, q))
            r = sqrt(dot(d, d))
            inverse = mask / r
            slope = dot(d, direction) * inverse * inverse
            cubic = slope * inverse
            _put(
                terms,
                at,
                ((r - base) * mask, inverse * s0 + cubic * k0, inverse * s1 + cubic * k1 - slope * k0),
            )
            if w:
                store(terms, at + 3 * WIDTH, inverse * w * normals - slope * k1)
                store(terms, at + 4 * WIDTH, inverse * w)
            at += 5 * WIDTH


@jit
def _moments(work: Scratch, x_at: int, nx: int, y_at: int, ny: int, count: int, hyper: bool) -> None:
    """Sum n! times the coefficient of z^n, which is (a0 rho^n + n a1 rho^(n - 1) + n (n - 1) a2 rho^(n - 2)).

    Multiplying the three by rho, each with a carry from the next, steps from one n to the next.
    """
    x, y, terms, moments, zero = work.x, work.y, work.terms, work.moments, splat(0.0, work.x)
    for n in range(count):
        m0 = m1 = m2 = (zero, zero, zero)
        plain, at = zero, 0
        for p in range(x_at, x_at + nx * POINT, POINT):
            line, bare = (zero, zero, zero), zero
            for q in range(y_at + 3 * WIDTH, y_at + ny * POINT * WIDTH, POINT * WIDTH):
                rho, a0, a1 = _triple(terms, at)
                weights = _triple(y, q)
                line = _add(line, weights, a0)
                store(terms, at + WIDTH, a0 * rho + a1)
                if hyper:
                    a2, w = load(terms, at + 3 * WIDTH), load(terms, at + 4 * WIDTH)
                    bare += (weights[0] + weights[1] + weights[2]) * w
                    _put(terms, at + 2 * WIDTH, (a1 * rho + a2 + a2, a2 * rho, w * rho))
                else:
                    store(terms, at + 2 * WIDTH, a1 * rho)
                at += 5 * WIDTH
            m0, m1, m2 = _add(m0, line, x[p + 3]), _add(m1, line, x[p + 4]), _add(m2, line, x[p + 5])
            if hyper:
                plain += bare * (x[p + 3] + x[p + 4] + x[p + 5])
        if hyper:
            m0 = _add(m0, _triple(work.lanes, _CURLS * WIDTH), plain)
            m1 = _add(m1, _triple(work.lanes, (_CURLS + 3) * WIDTH), plain)
            m2 = _add(m2, _triple(work.lanes, (_CURLS + 6) * WIDTH), plain)
        _put(moments, 9 * WIDTH * n, m0)
        _put(moments, (9 * n + 3) * WIDTH, m1)
        _put(moments, (9 * n + 6) * WIDTH, m2)


@jit
def integrate(
    work: Scratch,
    x_at: int,
    nx: int,
    y_at: int,
    ny: int,
    size: float,
    operator: Combination,
    slots: tuple[int, int, int],
) -> None:
    """Add the integrals to the sums. ``size`` is the largest sum of two radii; slot -1 is skipped."""
    moments, sums, powers, zero = work.moments, work.sums, work.powers, splat(0.0, work.x)
    count = 2
    while count < _MAX_TERMS and work.reach[count] < size:
        count += 1
    count += 2 if operator.hyper else 1
    _geometry(work, x_at, nx, y_at, ny, operator)
    _moments(work, x_at, nx, y_at, ny, count, operator.hyper != 0)
    base = load(work.lanes, _BASE * WIDTH)
    for node in range(len(powers)):
        cosine, sine = cis(base * powers[node, 0])
        for i in range(3):
            if slots[i] >= 0:
                re = im = (zero, zero, zero)
                for n in range(0, count - 1, 2):
                    re = _add(re, _triple(moments, (9 * n + 3 * i) * WIDTH), powers[node, 1 + n])
                    im = _add(im, _triple(moments, (9 * n + 9 + 3 * i) * WIDTH), powers[node, 2 + n])
                if count % 2:
                    re = _add(re, _triple(moments, (9 * count - 9 + 3 * i) * WIDTH), powers[node, count])
                at = (slots[i] * len(powers) + node) * 6 * WIDTH
                _put(sums, at, _add(_add(_triple(sums, at), re, cosine), im, 0 - sine))
                _put(sums, at + 3 * WIDTH, _add(_add(_triple(sums, at + 3 * WIDTH), re, sine), im, cosine))


@jit
def flush(sums: Array, slot: int, lane: int, out: Array, i: int, columns: tuple[int, int, int]) -> None:
    """Add one lane of one slot of the sums to row i."""
    count = out.shape[2]
    for j in range(3):
        if columns[j] >= 0:
            for node in range(count):
                at = ((slot * count + node) * 6 + j) * WIDTH + lane
                out[i, columns[j], node] += complex(sums[at], sums[at + 3 * WIDTH])
