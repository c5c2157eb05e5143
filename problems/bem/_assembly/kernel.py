"""The Helmholtz Green's function and its normal derivatives, as the hierarchical back end wants them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from paramsolve import Array
from paramsolve.backends.hierarchical import TILE_ROWS, WIDE_FROM, multiply_block
from paramsolve.backends.simd import (
    WIDTH,
    Call,
    aligned_zeros,
    cis,
    exp,
    jit,
    load,
    padded,
    splat,
    splat_at,
    sqrt,
    store,
    total,
)

from .geometry import dot, length, minus, row
from .lanes import strided

_TILE = 2 * WIDTH * TILE_ROWS
# Numbers kept for 8 pairs of points: r - |c|, 1 / r, three products of normals, and the two parts of G.
_FOUND = 7 * WIDTH


@dataclass(frozen=True)
class HelmholtzKernel:
    """[[G, dG/dn_y], [dG/dn_x, d2G/dn_x dn_y]] for G = exp(i kappa r) / (4 pi r).

    A point is its position and its normal, and kappa = mu (1 + i loss).
    """

    loss: float | None = None
    """None spares the kernels all work for it."""
    components, symmetric = 2, True

    def __call__(self, mu: Array, x: Array, y: Array) -> Array:
        """Return the kernel between x[i] and y[j] at the wavenumber mu[j]."""
        targets = np.vstack([y.T, mu])[:, np.arange(padded(len(y))) % len(y)]
        out, parts = np.empty((len(x), 2, targets.shape[1], 2), complex), np.empty((2, 2, 2, WIDTH))
        _evaluate(self.loss, np.ascontiguousarray(x), np.ascontiguousarray(targets), parts, out)
        return out[:, :, : len(y)]

    def calls(self, dtype: Any, vectors: int) -> list[Call]:
        """Return the kernels for a tensor and so many vectors at a time; see :func:`compile_ahead`."""
        d2, a1, a4 = np.zeros((2, 2)), np.zeros(2, dtype), np.zeros((2, 2, 2, 2), dtype)
        common, double = (d2[0], self.loss, d2.astype(np.int64), d2, d2.astype(dtype), a1), a4.astype(float)
        calls: list[Call] = [
            (_apply, *common, None, a4, a4),
            (_evaluate, self.loss, d2, d2, double, double * 1j),
        ]
        return [(_apply, *common, a1, a4, a4)] * (vectors >= WIDE_FROM) + calls

    def fill(self, mu: float, blocks: Array, centers: Array, offsets: Array, out: Array) -> None:
        """Write the kernel between pairs of skeletons into tiles."""
        found = aligned_zeros(_FOUND * int(blocks[:, 3].max(initial=0)), out.dtype)
        _fill(mu, self.loss, blocks, centers, offsets, found, out)

    def apply(self, mu: Array, blocks: Array, centers: Array, offsets: Array, x: Array, y: Array) -> None:
        """Add the products of the blocks between pairs of skeletons, without storing them."""
        found, strip = (
            aligned_zeros(size * int(blocks[:, 3].max()), x.dtype) for size in (_FOUND, 4 * WIDTH)
        )
        _apply(mu, self.loss, blocks, centers, offsets, found, None if x.shape[2] == 2 else strip, x, y)


@jit
def _entries(
    kappa: Any, loss: float | None, green: Any, inverse: Any, along_x: Any, along_y: Any, normals: Any
) -> Any:
    """Return the four entries row by row, each as its real and its imaginary part. ``green`` is G.

    With e = (x - y) / r, ``along_x`` is -e . n_x and ``along_y`` is e . n_y. Then G' = (i kappa - 1 / r) G,
    and the mixed derivative is -(3 along_x along_y + n_x . n_y) G' / r - kappa^2 along_x along_y G.
    """
    re, im = green
    decay, both = inverse, along_x * along_y
    first, second, square_re, square_im = (normals + both * 3) * inverse, both * (kappa * kappa), re, im
    if loss is not None:
        decay, real, imaginary = inverse + kappa * loss, 1 - loss * loss, 2 * loss
        square_re, square_im = re * real - im * imaginary, im * real + re * imaginary
    fall_re, fall_im = re * decay + im * kappa, im * decay - re * kappa
    return (
        green,
        (fall_re * along_y, fall_im * along_y),
        (fall_re * along_x, fall_im * along_x),
        (fall_re * first - square_re * second, fall_im * first - square_im * second),
    )


@jit
def _write(out: Array, at: int, right: int, below: int, entries: Any) -> None:
    """Write the four entries, each as 8 real and 8 imaginary parts, at ``at`` and at the two strides."""
    for k in range(4):
        place = at + k % 2 * right + k // 2 * below
        store(out, place, entries[k][0])
        store(out, place + WIDTH, entries[k][1])


@jit
def _evaluate(loss: float | None, x: Array, targets: Array, parts: Array, out: Array) -> None:
    n = targets.shape[1]
    for i in range(len(x)):
        normal = x[i, 3], x[i, 4], x[i, 5]
        for j in range(0, n, WIDTH):
            d = minus(row(x, i), strided(targets, j, n))
            other = strided(targets, 3 * n + j, n)
            kappa = load(targets, 6 * n + j)
            r = sqrt(dot(d, d))
            inverse = 1 / r
            (cosine, sine), size = cis(r * kappa * (1 / (2 * math.pi))), inverse * (1 / (4 * math.pi))
            if loss is not None:
                size = size * exp(r * kappa * -loss)
            along_x, along_y = 0 - dot(d, normal) * inverse, dot(d, other) * inverse
            entries = _entries(
                kappa, loss, (cosine * size, sine * size), inverse, along_x, along_y, dot(other, normal)
            )
            _write(parts, 0, 2 * WIDTH, 4 * WIDTH, entries)
            for a in range(2):
                for lane in range(WIDTH):
                    for b in range(2):
                        out[i, a, np.uintp(j + lane), b] = complex(parts[a, b, 0, lane], parts[a, b, 1, lane])


@jit
def _survey(
    centers: Array, offsets: Array, first: int, top: int, first_y: int, count: int, out: Array
) -> float:
    """Write what does not depend on kappa, for 8 points from ``top`` against ``count`` from ``first_y``.

    Returns |c|, the distance between the centers. With u between the offsets, the distance is
    r = |c| + (2 c . u + u . u) / (r + |c|), which leaves the large part of the phase to double precision.
    """
    n, real = offsets.shape[1], out.dtype.type
    c = minus(row(centers, first // WIDTH), row(centers, first_y // WIDTH))
    apart, at = length(c), 0
    shift, base, square = (real(c[0]), real(c[1]), real(c[2])), real(apart), real(apart * apart)
    for i in range(top, top + WIDTH):
        x = (offsets[0, i], offsets[1, i], offsets[2, i])
        normal = (-offsets[3, i], -offsets[4, i], -offsets[5, i])
        for j in range(first_y, first_y + count, WIDTH):
            u, other = minus(x, strided(offsets, j, n)), strided(offsets, 3 * n + j, n)
            d = u[0] + shift[0], u[1] + shift[1], u[2] + shift[2]
            excess = dot(u, (d[0] + shift[0], d[1] + shift[1], d[2] + shift[2]))
            r = sqrt(excess + square)
            inverse = 1 / r
            store(out, at, excess / (r + base))
            store(out, at + WIDTH, inverse)
            store(out, at + 2 * WIDTH, dot(d, normal) * inverse)
            store(out, at + 3 * WIDTH, dot(d, other) * inverse)
            store(out, at + 4 * WIDTH, 0 - dot(other, normal))
            at += _FOUND
    return apart


@jit
def _waves(kappa: float, loss: float | None, apart: float, found: Array, count: int) -> None:
    """Add G to what :func:`_survey` found. One long loop would stall the processor."""
    real, turns = found.dtype.type, kappa / (2 * math.pi)
    phase, rate = real(turns * apart - round(turns * apart)), real(turns)
    for k in range(0, count * _FOUND, _FOUND):
        (cosine, sine) = cis(load(found, k) * rate + phase)
        size = load(found, k + WIDTH) * (1 / (4 * math.pi))
        if loss is not None:
            size = size * exp((load(found, k) + real(apart)) * real(-loss * kappa))
        store(found, k + 5 * WIDTH, cosine * size)
        store(found, k + 6 * WIDTH, sine * size)


@jit
def _found_entries(kappa: Any, loss: float | None, found: Array, k: int) -> Any:
    along_x, along_y, normals = strided(found, k + 2 * WIDTH, WIDTH)
    green = load(found, k + 5 * WIDTH), load(found, k + 6 * WIDTH)
    return _entries(kappa, loss, green, load(found, k + WIDTH), along_x, along_y, normals)


@jit
def _strip(kappa: float, loss: float | None, found: Array, count: int, out: Array, start: int) -> None:
    """Write the tiles of 16 rows for what was found."""
    wavenumber, k = splat(kappa, out), 0
    for i in range(WIDTH):
        at = start + 4 * count * (i - i % TILE_ROWS) + 2 * WIDTH * (i % TILE_ROWS)
        for _ in range(0, count, WIDTH):
            _write(out, at, _TILE, 4 * WIDTH * count, _found_entries(wavenumber, loss, found, k))
            at, k = at + 2 * _TILE, k + _FOUND


@jit
def _fill(
    kappa: float, loss: float | None, blocks: Array, centers: Array, offsets: Array, found: Array, out: Array
) -> None:
    for b in range(len(blocks)):
        first, first_y, count = blocks[b, 0] // 2, blocks[b, 2] // 2, blocks[b, 3] // 2
        for top in range(0, blocks[b, 1] // 2, WIDTH):
            apart = _survey(centers, offsets, first, first + top, first_y, count, found)
            _waves(kappa, loss, apart, found, count)
            _strip(kappa, loss, found, count, out, blocks[b, 4] + 8 * count * top)


@jit
def _add_product(sums: Any, entry: Any, re: Any, im: Any) -> Any:
    return sums[0] + entry[0] * re - entry[1] * im, sums[1] + entry[0] * im + entry[1] * re


@jit
def _both_ways(
    kappa: float, loss: float | None, found: Array, count: int, top: int, left: int, x: Array, y: Array
) -> None:
    """Multiply one vector by the 16 rows that were found, and by their transpose, with no tile written.

    ``top`` and ``left`` are the places in x and y of the real parts of the first row and column.
    """
    wavenumber, zero, n, k = splat(kappa, x), splat(0.0, x), x.shape[3], 0
    for i in range(top, top + WIDTH):
        value = slope = (zero, zero)
        for j in range(left, left + 2 * count, 2 * WIDTH):
            a, b, c, d = _found_entries(wavenumber, loss, found, k)
            re, im = load(x, j), load(x, j + n)
            value, slope = _add_product(value, a, re, im), _add_product(slope, c, re, im)
            re, im = load(x, j + WIDTH), load(x, j + n + WIDTH)
            value, slope = _add_product(value, b, re, im), _add_product(slope, d, re, im)
            for at, upper, lower in ((j, a, c), (j + WIDTH, b, d)):
                sums = _add_product((load(y, at), load(y, at + n)), upper, splat_at(x, i), splat_at(x, i + n))
                sums = _add_product(sums, lower, splat_at(x, i + WIDTH), splat_at(x, i + n + WIDTH))
                store(y, at, sums[0])
                store(y, at + n, sums[1])
            k += _FOUND
        for at, part in ((i, value[0]), (i + n, value[1]), (i + WIDTH, slope[0]), (i + n + WIDTH, slope[1])):
            y.flat[at] += total(part)


@jit
def _apply(
    kappa: Array, loss: float | None, blocks: Array, centers: Array, offsets: Array, found: Array,
    strip: Array | None, x: Array, y: Array,
) -> None:  # fmt: skip
    """Evaluate a strip of a block at a time and use it at once, while it is in the fastest cache.

    Many vectors share its tiles, in ``strip``. The narrow layout has None, which spares compiling them.
    """
    for b in range(len(blocks)):
        first, first_y, count = blocks[b, 0] // 2, blocks[b, 2] // 2, blocks[b, 3] // 2
        for top in range(first, first + blocks[b, 1] // 2, WIDTH):
            apart = _survey(centers, offsets, first, top, first_y, count, found)
            for m in range(len(kappa)):
                _waves(kappa[m], loss, apart, found, count)
                if strip is None:
                    for at in range(m * x[0].size, (m + 1) * x[0].size, 2 * x.shape[3]):
                        _both_ways(kappa[m], loss, found, count, at + 2 * top, at + 2 * first_y, x, y)
                if strip is not None:
                    _strip(kappa[m], loss, found, count, strip, 0)
                    for k in range(x.shape[1]):
                        multiply_block(
                            strip, 0, 2 * top, 2 * WIDTH, 2 * first_y, 2 * count, x[m], y[m], k, True, False
                        )
