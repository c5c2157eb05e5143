"""The integrals of one test triangle with a register full of trial triangles, at several wavenumbers.

About a distance r0 between two triangles, every kernel here is exp(z r0) times a power series in
z = i kappa whose coefficients are real and fall off as (r - r0)^n / n!. So the quadrature sums a
few real moments of rho = top (r - r0), with no sine or cosine, and they serve all wavenumbers.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from paramsolve import Array
from paramsolve.backends.simd import (
    WIDTH,
    aligned_zeros,
    cis,
    exp,
    full_width,
    jit,
    load,
    load_full,
    padded,
    prefetch,
    splat_full,
    splat_full_at,
    sqrt,
    store,
    transposed,
)

from .geometry import Triangles, Vector, blend, dot, minus, row
from .rules import RuleSet
from .traces import Combination

POINT = 6
"""Numbers for each quadrature point: its place about an origin, its weight, and the last two functions."""

# What is known of each lane: its triangle's center, normal and radius, a mask, and the curls of 3 functions.
CENTER, NORMAL, RADIUS, MASK, _CURLS, _LANE = 0, 3, 6, 7, 8, 17
MAX_TERMS = 32
# Registers for each pair of points, and test points that are taken together.
_STATE, _BATCH = 5, 8


def series_reach(tol: float) -> Array:
    """Return, for each number of terms, the largest kappa (radius + radius) that they serve."""
    n = np.arange(1, MAX_TERMS + 1)
    # The mean of |r - r0|^n over two triangles is about (radius + radius)^n times this.
    spread = 0.62**n / n**1.5
    factorials = np.cumprod(n.astype(float))
    return np.append(0, (tol * factorials / spread) ** (1 / n))


def series_weights(kappa: Array, top: float, dtype: Any) -> Array:
    """Return for each wavenumber kappa / 2 pi, and then (z / top)^n / (4 pi n!) without its i for odd n.

    Shape (parts, wavenumbers, terms). Complex wavenumbers have a second part, with the imaginary parts.
    """
    n = np.arange(MAX_TERMS + 4)
    series = (-1.0) ** (n // 2) * (kappa[:, None] / top) ** n / np.cumprod(np.maximum(n, 1.0))
    table = np.column_stack([kappa / (2 * np.pi), series / (4 * np.pi)])
    parts = np.array([table.real, table.imag] if np.iscomplexobj(kappa) else [table])
    # Weights this small are never felt, and as denormal numbers they would be slow.
    return np.asarray(np.where(abs(parts) < 1e-35, 0, parts), dtype=dtype)


class PairScratch(NamedTuple):
    """Work arrays in the working precision."""

    x: Array
    y: Array
    lanes: Array
    state: Array
    lines: Array
    plain: Array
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
    ) -> PairScratch:
        top = max(float(abs(kappa).max()), 1e-3)
        points, most = len(rules.points), int(np.diff(rules.starts).max())
        count, entry = MAX_TERMS + 2, padded(2 * len(kappa))
        sizes = [
            POINT * points,
            _LANE,
            _STATE * _BATCH * most,
            6 * _BATCH,
            count,
            9 * count,
            3 * rows * entry,
        ]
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
            out[at + k * stride] = point[k]
            out[at + (3 + k) * stride] = basis[k] if k else rules.points[p, 3] * area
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
def strided(array: Array, at: int, stride: int) -> Any:
    """Load three vectors that lie a stride apart."""
    return load(array, at), load(array, at + stride), load(array, at + 2 * stride)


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
def _start(
    work: PairScratch, x_at: int, nx: int, y_at: int, ny: int, shift: Any, base: Any, normal: Vector,
    operator: Combination,
) -> None:  # fmt: skip
    """Write the state of each pair of points: rho, a, b, its weight over r, and 2 c over that.

    The weighted kernel is exp(z r) (a + b z / top + c (z / top)^2) / (4 pi).
    """
    x, y, state, width, real = work.x, work.y, work.state, full_width(work.x), work.x.dtype.type
    direction, mask = triple(work.lanes, NORMAL * width), load_full(work.lanes, MASK * width)
    top, (s0, s1), (k0, k1), out = work.top, operator.single, operator.double, 0
    a0, a2, b0, b1, b2 = real(s0), real(k0), real(s1 * top), real(-k0 * top), real(k1 * top)
    c0, c1 = dot(direction, normal) * (2 * operator.hyper * top * top), real(-2 * k1 * top * top)
    # A masked lane is moved away, so that nothing divides by zero.
    shift, stretch = (shift[0] + (1 - mask) * 1e3, shift[1], shift[2]), mask * top
    for at in range(x_at, x_at + nx * POINT, POINT):
        here = (
            shift[0] + splat_full_at(x, at),
            shift[1] + splat_full_at(x, at + 1),
            shift[2] + splat_full_at(x, at + 2),
        )
        height, weight = dot(here, direction), mask * splat_full_at(x, at + 3)
        for other in range(y_at, y_at + ny * POINT * width, POINT * width):
            d = minus(here, triple(y, other))
            r = sqrt(dot(d, d))
            inverse = 1 / r
            size = weight * load_full(y, other + 3 * width) * inverse
            # The height of the test point over the trial triangle, or for the adjoint the other way round.
            cosine = (0 - dot(d, normal) if operator.adjoint else height) * inverse
            slope = cosine * inverse
            put(
                state,
                out,
                ((r - base) * stretch, (slope * a2 + a0) * size, (slope * b2 + b0 + cosine * b1) * size),
            )
            if operator.hyper or k1:
                store(state, out + 3 * width, size)
                store(state, out + 4 * width, c0 + cosine * c1)
            out += _STATE * width


@jit
def _advance(work: PairScratch, nx: int, y_at: int, ny: int, quadratic: bool) -> Any:
    """Sum the next two moments over the trial points, into the lines. Returns two of the plain single layer.

    Moment n is a rho^n + n b rho^(n - 1) + n (n - 1) c rho^(n - 2), which Horner's scheme gives in turn.
    """
    y, state, width, zero, at = work.y, work.state, full_width(work.x), splat_full(0.0, work.x), 0
    plain_even = plain_odd = zero
    for p in range(nx):
        even = odd = (zero, zero, zero)
        for other in range(y_at + 4 * width, y_at + ny * POINT * width, POINT * width):
            (rho, a, b), hats = triple(state, at), (1, load_full(y, other), load_full(y, other + width))
            following = a * rho + b
            even, odd = add_scaled(even, hats, a), add_scaled(odd, hats, following)
            if quadratic:
                size, c = load_full(state, at + 3 * width), load_full(state, at + 4 * width)
                later = size * rho
                plain_even, plain_odd, b = plain_even + size, plain_odd + later, b * rho + c * size
                store(state, at + 2 * width, b * rho + c * later)
                store(state, at + 3 * width, later * rho)
            else:
                b = b * rho
                store(state, at + 2 * width, b * rho)
            store(state, at + width, following * rho + b)
            at += _STATE * width
        put(work.lines, 6 * width * p, even)
        put(work.lines, 6 * width * p + 3 * width, odd)
    return plain_even, plain_odd


@jit
def _add_lines(work: PairScratch, x_at: int, nx: int, line: int, out: int, fresh: bool) -> None:
    """Sum one moment over the test points, and add it for each pair of functions."""
    x, moments, width, zero = work.x, work.moments, full_width(work.x), splat_full(0.0, work.x)
    whole = one = two = (zero, zero, zero)
    for at in range(x_at, x_at + nx * POINT, POINT):
        hats, values = (1, splat_full_at(x, at + 4), splat_full_at(x, at + 5)), triple(work.lines, line)
        whole, one = add_scaled(whole, hats, values[0]), add_scaled(one, hats, values[1])
        two, line = add_scaled(two, hats, values[2]), line + 6 * width
    # The first function is 1 less the other two.
    rest = minus(minus(whole, one), two)
    by_test = (
        (rest[0] - rest[1] - rest[2], one[0] - one[1] - one[2], two[0] - two[1] - two[2]),
        (rest[1], one[1], two[1]),
        (rest[2], one[2], two[2]),
    )
    for i in range(3):
        at = out + 3 * i * width
        put(moments, at, by_test[i] if fresh else add_scaled(triple(moments, at), by_test[i], 1))


@jit
def _add_curls(work: PairScratch, count: int, curls: Any, w: float) -> None:
    """Add the hypersingular operator's term of curls. They are constant, so the plain moments serve."""
    width = full_width(work.x)
    for i in range(3):
        curl = curls[i][0] * w, curls[i][1] * w, curls[i][2] * w
        products = (
            dot(triple(work.lanes, _CURLS * width), curl),
            dot(triple(work.lanes, (_CURLS + 3) * width), curl),
            dot(triple(work.lanes, (_CURLS + 6) * width), curl),
        )
        for n in range(count):
            at = (9 * n + 3 * i) * width
            put(
                work.moments,
                at,
                add_scaled(triple(work.moments, at), products, load_full(work.plain, n * width)),
            )


@jit
def turn(sums: Array, at: int, re: Any, im: Any, cosine: Any, sine: Any) -> None:
    """Add a complex number, turned by an angle, to two consecutive registers."""
    second = at + full_width(sums)
    store(sums, at, load_full(sums, at) + re * cosine - im * sine)
    store(sums, second, load_full(sums, second) + re * sine + im * cosine)


@jit
def wave(powers: Array, node: int, path: Any) -> Any:
    """Return the two parts of exp(z path) at one wavenumber of :func:`series_weights`."""
    cosine, sine = cis(path * powers[0, np.uintp(node), 0])
    if len(powers) > 1:
        size = exp(path * powers[1, np.uintp(node), 0] * (-2 * math.pi))
        cosine, sine = cosine * size, sine * size
    return cosine, sine


@jit
def summed(moments: Array, first: int, step: int, count: int, powers: Array, node: int) -> Any:
    """Return the real and the imaginary parts of three series, whose moments lie ``step`` apart."""
    zero, at = splat_full(0.0, moments), np.uintp(node)
    re = im = (zero, zero, zero)
    for n in range(0, count, 2):
        re = add_scaled(re, triple(moments, first + n * step), powers[0, at, np.uintp(1 + n)])
        im = add_scaled(im, triple(moments, first + (n + 1) * step), powers[0, at, np.uintp(2 + n)])
    for n in range(0, count if len(powers) > 1 else 0, 2):
        im = add_scaled(im, triple(moments, first + n * step), powers[1, at, np.uintp(1 + n)])
        re = add_scaled(re, triple(moments, first + (n + 1) * step), -powers[1, at, np.uintp(2 + n)])
    return re, im


@jit
def integrate(
    work: PairScratch, x_at: int, nx: int, y_at: int, ny: int, size: float, shift: Any, base: Any,
    normal: Vector, curls: Any, operator: Combination, slots: tuple[int, int, int],
) -> None:  # fmt: skip
    """Add the integrals to the sums. ``size`` is the largest sum of two radii; slot -1 is skipped.

    ``shift`` leads from the lanes' centers to that of the test triangle, and ``base`` is its length.
    """
    moments, sums, powers = work.moments, work.sums, work.powers
    width, zero, count = full_width(work.x), splat_full(0.0, work.x), 2
    while count < MAX_TERMS and work.reach[count] < size:
        count += 1
    quadratic = operator.hyper != 0 or operator.double[1] != 0
    count = (count + 2 + quadratic) // 2 * 2
    for first in range(0, nx, _BATCH):
        at, points, fresh = x_at + first * POINT, min(nx - first, _BATCH), first == 0
        _start(work, at, points, y_at, ny, shift, base, normal, operator)
        for n in range(0, count, 2):
            plain = _advance(work, points, y_at, ny, quadratic)
            for k in range(2):
                _add_lines(work, at, points, 3 * width * k, 9 * width * (n + k), fresh)
                if quadratic:
                    before = zero if fresh else load_full(work.plain, (n + k) * width)
                    store(work.plain, (n + k) * width, before + plain[k])
    if operator.hyper:
        _add_curls(work, count, curls, operator.hyper)
    stride = -(-2 * powers.shape[1] // WIDTH) * WIDTH * width
    for node in range(powers.shape[1]):
        cosine, sine = wave(powers, node, base)
        for i in range(3):
            if slots[i] >= 0:
                re, im = summed(moments, 3 * i * width, 9 * width, count, powers, node)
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
