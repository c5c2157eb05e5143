"""The integrals of one test triangle with a register full of trial triangles, at several wavenumbers.

About a distance r0 between two triangles, every kernel here is exp(z r0) times a power series in
z = i kappa whose coefficients are real and fall off as (r - r0)^n / n!. So the quadrature sums a
few real moments of rho = top (r - r0), with no sine or cosine, and they serve all wavenumbers.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import (
    WIDTH,
    aligned_zeros,
    cis,
    full_width,
    jit,
    load,
    load_full,
    padded,
    prefetch,
    splat_full,
    sqrt,
    store,
    transposed,
)

from .combination import Combination
from .geometry import Triangles, Vector, blend, dot, minus, row
from .rules import RuleSet

POINT = 6
"""Numbers for each quadrature point: its place relative to an origin, and its weight in 3 functions."""

# What is known of each lane: its triangle's center, normal and radius, a mask, and the curls of 3 functions.
CENTER, NORMAL, RADIUS, MASK, _CURLS, _LANE = 0, 3, 6, 7, 8, 17
MAX_TERMS = 32


def series_reach(tol: float) -> Array:
    """Return, for each number of terms, the largest kappa (radius + radius) that they serve."""
    n = np.arange(1, MAX_TERMS + 1)
    # The mean of |r - r0|^n over two triangles is about (radius + radius)^n times this.
    spread = 0.62**n / n**1.5
    factorials = np.cumprod(n.astype(float))
    return np.append(0, (tol * factorials / spread) ** (1 / n))


def series_weights(kappa: Array, top: float, dtype: Any) -> Array:
    """Return for each wavenumber kappa / 2 pi, and then (z / top)^n / (4 pi n!) without its i for odd n."""
    n = np.arange(MAX_TERMS + 4)
    series = (-1.0) ** (n // 2) * (kappa[:, None] / top) ** n / np.cumprod(np.maximum(n, 1.0))
    # Weights this small are never felt, and as denormal numbers they would be slow.
    series[abs(series) < 1e-34] = 0
    return np.column_stack([kappa / (2 * np.pi), series / (4 * np.pi)]).astype(dtype)


class Scratch(NamedTuple):
    """Work arrays in the working precision."""

    x: Array
    y: Array
    lanes: Array
    terms: Array
    lines: Array
    heights: Array
    moments: Array
    sums: Array
    """Indexed [slot, j, wavenumber, real or imaginary, lane]."""
    powers: Array
    """See :func:`series_weights`."""
    reach: Array
    """The largest sum of two radii that each number of terms serves."""
    top: float
    """The highest wavenumber. Distances times it stay within the range of single precision in any power."""

    @classmethod
    def build(
        cls, rules: RuleSet, reach: Array, kappa: Array, rows: int, row_triangles: int, dtype: Any
    ) -> Scratch:
        top = max(float(kappa.max()), 1e-3)
        points, most = len(rules.points), int(np.diff(rules.starts).max())
        count, entry = MAX_TERMS + 2, padded(2 * len(kappa))
        sizes = [POINT * points, _LANE, 3 * most, 6 * most * (count + 4), most, 9 * count, 3 * rows * entry]
        arrays = [aligned_zeros(2 * WIDTH * size, dtype) for size in sizes]
        x = aligned_zeros(row_triangles * points * POINT, dtype)
        return cls._make([x, *arrays, series_weights(kappa, top, dtype), reach, top])


@jit
def place(
    rules: RuleSet, rule: int, corners: Any, origin: Vector, area: float, out: Array, at: int, stride: int
) -> None:
    """Write the points of a rule on a triangle."""
    for p in range(rules.starts[rule], rules.starts[rule + 1]):
        basis = row(rules.points, p)
        point = minus(blend(basis, corners), origin)
        for k in range(3):
            out[at + k * stride], out[at + (3 + k) * stride] = point[k], basis[k] * rules.points[p, 3] * area
        at += POINT * stride


@jit
def describe(mesh: Triangles, b: int, origin: Vector, lanes: Array, lane: int) -> None:
    """Enter a trial triangle in a lane."""
    width = full_width(lanes)
    lanes[RADIUS * width + lane] = mesh.radii[b]
    for k in range(3):
        lanes[(CENTER + k) * width + lane] = mesh.centers[b, k] - origin[k]
        lanes[(NORMAL + k) * width + lane] = mesh.normals[b, k]
        for j in range(3):
            lanes[(_CURLS + 3 * j + k) * width + lane] = mesh.curls[b, j, k]


@jit
def triple(array: Array, at: int) -> Any:
    """Return three consecutive registers."""
    width = full_width(array)
    return load_full(array, at), load_full(array, at + width), load_full(array, at + 2 * width)


@jit
def put(array: Array, at: int, values: Any) -> None:
    """Write three consecutive registers."""
    width = full_width(array)
    store(array, at, values[0])
    store(array, at + width, values[1])
    store(array, at + 2 * width, values[2])


@jit
def add_scaled(sums: Any, weights: Any, value: Any) -> Any:
    """Return three sums plus three weights times a value."""
    return sums[0] + weights[0] * value, sums[1] + weights[1] * value, sums[2] + weights[2] * value


@jit
def _line(work: Scratch, y_at: int, ny: int, count: int, out: int) -> None:
    """Sum an even number of powers over the trial points. The terms hold (rho, the first power) for each."""
    y, terms, lines, width, zero = work.y, work.terms, work.lines, full_width(work.x), splat_full(0.0, work.x)
    for at in range(out, out + 3 * width * count, 6 * width):
        even = odd = (zero, zero, zero)
        for q in range(ny):
            rho, power = load_full(terms, 3 * q * width), load_full(terms, (3 * q + 1) * width)
            weights, following = triple(y, y_at + (q * POINT + 3) * width), power * rho
            even, odd = add_scaled(even, weights, power), add_scaled(odd, weights, following)
            store(terms, (3 * q + 1) * width, following * rho)
        put(lines, at, even)
        put(lines, at + 3 * width, odd)
    for at in (out - 6 * width, out - 3 * width, out + 3 * width * count, out + 3 * width * (count + 1)):
        put(lines, at, (zero, zero, zero))


@jit
def _lines(
    work: Scratch, x_at: int, nx: int, y_at: int, ny: int, count: int, shift: Any, base: Any, normal: Vector,
    adjoint: bool,
) -> None:  # fmt: skip
    """For each test point, sum v_n = rho^n / r^3 against the trial functions. Two zeros lie on either side.

    The double layer has a factor, the height of the test point over the trial triangle. Its adjoint has that
    of the trial point over the test triangle, and so needs sums of its own.
    """
    x, y, terms, width = work.x, work.y, work.terms, full_width(work.x)
    direction, mask = triple(work.lanes, NORMAL * width), load_full(work.lanes, MASK * width)
    # A masked lane is moved away, so that nothing divides by zero.
    shift, stretch = (shift[0] + (1 - mask) * 1e3, shift[1], shift[2]), mask * work.top
    for p in range(nx):
        at, out = np.uintp(x_at + p * POINT), 3 * width * (p * (count + 4) + 2)
        here = shift[0] + x[at], shift[1] + x[at + np.uintp(1)], shift[2] + x[at + np.uintp(2)]
        store(work.heights, p * width, dot(here, direction))
        for q in range(ny):
            d = minus(here, triple(y, y_at + q * POINT * width))
            square = dot(d, d)
            r = sqrt(square)
            power = mask / (r * square)
            store(terms, 3 * q * width, (r - base) * stretch)
            store(terms, (3 * q + 1) * width, power)
            if adjoint:
                store(terms, (3 * q + 2) * width, (0 - dot(d, normal)) * power)
        _line(work, y_at, ny, count, out)
        if adjoint:
            for q in range(ny):
                store(terms, (3 * q + 1) * width, load_full(terms, (3 * q + 2) * width))
            _line(work, y_at, ny, count, out + 3 * width * nx * (count + 4))


@jit
def _mixed(sums: Any, lines: Array, at: int, a: Any, b: Any, c: Any) -> Any:
    """Add three consecutive sums of a line, each with a weight."""
    step = 3 * full_width(lines)
    sums = add_scaled(add_scaled(sums, triple(lines, at), a), triple(lines, at + step), b)
    return add_scaled(sums, triple(lines, at + 2 * step), c)


@jit
def _moments(
    work: Scratch, x_at: int, nx: int, count: int, base: Any, normal: Vector, operator: Combination
) -> None:  # fmt: skip
    """Write the moments: n! times the coefficient of (z / top)^n, for each pair of functions.

    Since r = r0 + rho / top, the moment of the single layer is S_n = q0 v_n + q1 v_(n+1) + q2 v_(n+2).
    That of the double layer is its height times (1 - n) v_n - n top r0 v_(n-1). A factor z makes X_n into
    n top X_(n-1).
    """
    x, lines, top, width, zero = work.x, work.lines, work.top, full_width(work.x), splat_full(0.0, work.x)
    (s0, s1), (k0, k1), w = operator.single, operator.double, operator.hyper
    q0, q1, q2, none = base * base, base * (2 / top), zero + 1 / (top * top), (zero, zero, zero)
    normals, step = dot(triple(work.lanes, NORMAL * width), normal) * (w * top * top), 3 * width
    for n in range(count):
        first, second = s1 * top * n, normals * (n * (n - 1))
        c0, c1, c2 = q0 * second, q0 * first + q1 * second, q0 * s0 + q1 * first + q2 * second
        c3, c4 = q1 * s0 + q2 * first, q2 * s0
        e0, e1 = base * (-k1 * top * top * n * (n - 1)), base * (-k0 * top * n) + k1 * top * n * (2 - n)
        e2, m0, m1, m2 = zero + k0 * (1 - n), none, none, none
        for p in range(nx):
            at, own = step * (p * (count + 4) + n), np.uintp(x_at + p * POINT + 3)
            if operator.adjoint:
                line = _mixed(
                    _mixed(none, lines, at, c0, c1, c2), lines, at + step * nx * (count + 4), e0, e1, e2
                )
            else:
                height = load_full(work.heights, p * width)
                line = _mixed(none, lines, at, c0 + e0 * height, c1 + e1 * height, c2 + e2 * height)
            if s0 or s1:
                line = add_scaled(
                    add_scaled(line, triple(lines, at + 3 * step), c3), triple(lines, at + 4 * step), c4
                )
            u, v, t = x[own], x[own + np.uintp(1)], x[own + np.uintp(2)]
            m0, m1, m2 = add_scaled(m0, line, u), add_scaled(m1, line, v), add_scaled(m2, line, t)
        put(work.moments, 9 * width * n, m0)
        put(work.moments, (9 * n + 3) * width, m1)
        put(work.moments, (9 * n + 6) * width, m2)


@jit
def _add_curls(work: Scratch, x_at: int, nx: int, count: int, base: Any, curls: Any, w: float) -> None:
    """Add the hypersingular operator's term of curls. They are constant, so it needs only the plain S_n."""
    x, lines, top, width, zero = work.x, work.lines, work.top, full_width(work.x), splat_full(0.0, work.x)
    q0, q1, q2, step = base * base, base * (2 / top), zero + 1 / (top * top), 3 * width
    plain0 = plain1 = zero
    others = (
        triple(work.lanes, _CURLS * width),
        triple(work.lanes, (_CURLS + 3) * width),
        triple(work.lanes, (_CURLS + 6) * width),
    )
    c0 = dot(others[0], curls[0]), dot(others[1], curls[0]), dot(others[2], curls[0])
    c1 = dot(others[0], curls[1]), dot(others[1], curls[1]), dot(others[2], curls[1])
    c2 = dot(others[0], curls[2]), dot(others[1], curls[2]), dot(others[2], curls[2])
    for n in range(count - 1, -1, -1):
        sums = zero, zero, zero
        for p in range(nx):
            own = np.uintp(x_at + p * POINT + 3)
            weight = x[own] + x[own + np.uintp(1)] + x[own + np.uintp(2)]
            sums = add_scaled(sums, triple(lines, step * (p * (count + 4) + n + 2)), weight)
        plain = (sums[0] + sums[1] + sums[2]) * w
        single, at = q0 * plain + q1 * plain0 + q2 * plain1, 9 * width * n
        put(work.moments, at, add_scaled(triple(work.moments, at), c0, single))
        put(work.moments, at + step, add_scaled(triple(work.moments, at + step), c1, single))
        put(work.moments, at + 2 * step, add_scaled(triple(work.moments, at + 2 * step), c2, single))
        plain0, plain1 = plain, plain0


@jit
def turn(sums: Array, at: int, re: Any, im: Any, cosine: Any, sine: Any) -> None:
    """Add a complex number, turned by an angle, to two consecutive registers."""
    second = at + full_width(sums)
    store(sums, at, load_full(sums, at) + re * cosine - im * sine)
    store(sums, second, load_full(sums, second) + re * sine + im * cosine)


@jit
def integrate(
    work: Scratch, x_at: int, nx: int, y_at: int, ny: int, size: float, shift: Any, base: Any,
    normal: Vector, curls: Any, operator: Combination, slots: tuple[int, int, int],
) -> None:  # fmt: skip
    """Add the integrals to the sums. ``size`` is the largest sum of two radii; slot -1 is skipped.

    ``shift`` leads from the lanes' centers to that of the test triangle, and ``base`` is its length.
    """
    moments, sums, powers = work.moments, work.sums, work.powers
    width, zero, count = full_width(work.x), splat_full(0.0, work.x), 2
    while count < MAX_TERMS and work.reach[count] < size:
        count += 1
    count += 2 + count % 2
    _lines(work, x_at, nx, y_at, ny, count, shift, base, normal, operator.adjoint)
    _moments(work, x_at, nx, count, base, normal, operator)
    if operator.hyper:
        _add_curls(work, x_at, nx, count, base, curls, operator.hyper)
    stride = -(-2 * len(powers) // WIDTH) * WIDTH * width
    for node in range(len(powers)):
        cosine, sine = cis(base * powers[node, 0])
        for i in range(3):
            if slots[i] >= 0:
                re = im = (zero, zero, zero)
                for n in range(0, count, 2):
                    even, odd = (
                        powers[np.uintp(node), np.uintp(1 + n)],
                        powers[np.uintp(node), np.uintp(2 + n)],
                    )
                    re = add_scaled(re, triple(moments, (9 * n + 3 * i) * width), even)
                    im = add_scaled(im, triple(moments, (9 * n + 9 + 3 * i) * width), odd)
                at = 3 * slots[i] * stride + 2 * node * width
                turn(sums, at, re[0], im[0], cosine, sine)
                turn(sums, at + stride, re[1], im[1], cosine, sine)
                turn(sums, at + 2 * stride, re[2], im[2], cosine, sine)


@jit
def flush(sums: Array, trials: Array, out: Array) -> None:
    """Add the sums to ``out``, and clear them. ``trials`` has the columns of each lane's corners.

    ``out`` is real, with a whole number of SIMD vectors for each entry.
    """
    rows, columns, size = out.shape
    width, zero = full_width(sums), splat_full(0.0, sums)
    for i in range(rows):
        for j in range(3):
            start = (3 * i + j) * size * width
            for first in range(0, len(trials), WIDTH):
                for part in range(0, size, WIDTH):
                    for lane, values in enumerate(transposed(sums, start + part * width + first, width)):
                        if first + lane < len(trials) and trials[np.uintp(first + lane), np.uintp(j)] >= 0:
                            at = (i * columns + trials[np.uintp(first + lane), np.uintp(j)]) * size + part
                            prefetch(out, at + 2 * columns * size)
                            store(out, at, load(out, at) + values)
            for at in range(start, start + size * width, width):
                store(sums, at, zero)
