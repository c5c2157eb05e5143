"""The integrals of one test triangle with a register full of trial triangles, at several wavenumbers.

About a distance r0 between two triangles, every kernel here is exp(z r0) times a power series in
z = i kappa whose coefficients are real and fall off as (r - r0)^n / n!. So the quadrature sums a
few real moments, with no sine or cosine, and they serve all wavenumbers.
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
from .geometry import Triangles, Vector, blend, corners_of, dot, minus, row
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
        sizes = [
            POINT * points,
            _LANE,
            5 * most**2,
            8 * most,
            9 * (MAX_TERMS + 4),
            rows * 3 * padded(2 * len(kappa)),
        ]
        y, lanes, terms, lines, moments, sums = (aligned_zeros(2 * WIDTH * size, dtype) for size in sizes)
        x = aligned_zeros(row_triangles * points * POINT, dtype)
        return cls(x, y, lanes, terms, lines, moments, sums, series_weights(kappa, top, dtype), reach, top)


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
def _geometry(
    work: Scratch, x_at: int, nx: int, y_at: int, ny: int, shift: Any, base: Any, normal: Vector,
    operator: Combination,
) -> None:  # fmt: skip
    """Write for each pair of points (r - r0, a0, a1, a2, w / r), the kernel being exp(z r) sum a_n z^n."""
    x, y, terms, width, top = work.x, work.y, work.terms, full_width(work.x), work.top
    direction, mask = triple(work.lanes, NORMAL * width), load_full(work.lanes, MASK * width)
    s0, s1, k0, k1 = (
        operator.single[0],
        operator.single[1] * top,
        operator.double[0],
        operator.double[1] * top,
    )
    w, stretch = splat_full(operator.hyper, x), mask * top
    normals = dot(direction, normal) * (operator.hyper * top * top)
    if operator.adjoint:
        direction = splat_full(-normal[0], x), splat_full(-normal[1], x), splat_full(-normal[2], x)
    # A masked lane is moved away, so that nothing divides by zero.
    shift, at = (shift[0] + (1 - mask) * 1e3, shift[1], shift[2]), 0
    for p in range(x_at, x_at + nx * POINT, POINT):
        here = shift[0] + x[np.uintp(p)], shift[1] + x[np.uintp(p + 1)], shift[2] + x[np.uintp(p + 2)]
        for q in range(y_at, y_at + ny * POINT * width, POINT * width):
            d = minus(here, triple(y, q))
            r = sqrt(dot(d, d))
            inverse = mask / r
            slope = dot(d, direction) * inverse * inverse
            cubic = slope * inverse
            first = inverse * s1 + cubic * k1 - slope * (k0 * top)
            put(terms, at, ((r - base) * stretch, inverse * s0 + cubic * k0, first))
            if operator.hyper:
                store(terms, at + 3 * width, inverse * normals - slope * (k1 * top))
                store(terms, at + 4 * width, inverse * w)
            at += 5 * width


@jit
def _lines(work: Scratch, nx: int, y_at: int, ny: int, hyper: bool) -> None:
    """Sum the next two moments over the trial points, for each test point.

    Moment n is n! times the coefficient of z^n: a0 rho^n + n a1 rho^(n - 1) + n (n - 1) a2 rho^(n - 2).
    Multiplying the three by rho, each with a carry from the next, steps from one n to the next.
    """
    y, terms, lines, width, zero = work.y, work.terms, work.lines, full_width(work.x), splat_full(0.0, work.x)
    at = 0
    for p in range(nx):
        even = odd = (zero, zero, zero)
        bare_even = bare_odd = zero
        for q in range(y_at + 3 * width, y_at + ny * POINT * width, POINT * width):
            (rho, a0, a1), weights = triple(terms, at), triple(y, q)
            b0, b1 = a0 * rho + a1, a1 * rho
            if hyper:
                a2, w = load_full(terms, at + 3 * width), load_full(terms, at + 4 * width)
                weighted, square = (weights[0] + weights[1] + weights[2]) * w, rho * rho
                bare_even, bare_odd, b1 = bare_even + weighted, bare_odd + weighted * rho, b1 + a2 * 2
                put(terms, at + 2 * width, ((b1 + a2 * 2) * rho, a2 * square, w * square))
            else:
                store(terms, at + 2 * width, b1 * rho)
            store(terms, at + width, b0 * rho + b1)
            even, odd = add_scaled(even, weights, a0), add_scaled(odd, weights, b0)
            at += 5 * width
        put(lines, 8 * width * p, even)
        store(lines, (8 * p + 3) * width, bare_even)
        put(lines, (8 * p + 4) * width, odd)
        store(lines, (8 * p + 7) * width, bare_odd)


@jit
def _moments(
    work: Scratch, x_at: int, nx: int, y_at: int, ny: int, count: int, curls: Any, hyper: bool
) -> None:
    """Sum an even number of moments. ``curls`` are those of the test functions."""
    x, lines, width, zero = work.x, work.lines, full_width(work.x), splat_full(0.0, work.x)
    others = (
        triple(work.lanes, _CURLS * width),
        triple(work.lanes, (_CURLS + 3) * width),
        triple(work.lanes, (_CURLS + 6) * width),
    )
    c0 = dot(others[0], curls[0]), dot(others[1], curls[0]), dot(others[2], curls[0])
    c1 = dot(others[0], curls[1]), dot(others[1], curls[1]), dot(others[2], curls[1])
    c2 = dot(others[0], curls[2]), dot(others[1], curls[2]), dot(others[2], curls[2])
    for n in range(count):
        if n % 2 == 0:
            _lines(work, nx, y_at, ny, hyper)
        m0 = m1 = m2 = (zero, zero, zero)
        plain = zero
        for p in range(nx):
            at, own = (8 * p + 4 * (n % 2)) * width, x_at + p * POINT + 3
            line, u, v, w = triple(lines, at), x[np.uintp(own)], x[np.uintp(own + 1)], x[np.uintp(own + 2)]
            m0, m1, m2 = add_scaled(m0, line, u), add_scaled(m1, line, v), add_scaled(m2, line, w)
            plain += load_full(lines, at + 3 * width) * (u + v + w)
        put(work.moments, 9 * width * n, add_scaled(m0, c0, plain))
        put(work.moments, (9 * n + 3) * width, add_scaled(m1, c1, plain))
        put(work.moments, (9 * n + 6) * width, add_scaled(m2, c2, plain))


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
    count += 2 if operator.hyper else 1
    count += count % 2
    _geometry(work, x_at, nx, y_at, ny, shift, base, normal, operator)
    _moments(work, x_at, nx, y_at, ny, count, curls, operator.hyper != 0)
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
