"""The products of one vector with dense blocks at many mu, for little more than the cost of one.

Each term is multiplied by the vector once, and the weights then mix the results. In a block that turns,
the phases of a row differ by little between nearby mu. A power series in that difference makes each term
a few *moments*, and fewer the smaller the term is.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from paramsolve import Array

from ..simd import (
    WIDTH,
    aligned_zeros,
    cis,
    greatest,
    jit,
    load,
    load_as,
    prefetch,
    splat,
    splat_at,
    store,
    total,
    totals,
)
from ._terms import TURN, Places, Terms, apart, following, place_of, turned
from ._tiles import TILE, TILE_ROWS

MAX_REACH = 5.0
"""The largest difference of phase that the series takes."""
SERIES_FROM = 1e6
"""With fewer entries in all, the series saves less time than its kernel takes to compile."""
_MAX_POWERS = 40


class Strip(NamedTuple):
    """Work arrays for 8 rows of a block."""

    vector: Array
    """x in the tiles of these rows, with the phase of each entry at the middle mu."""
    product: Array
    """That times one term."""
    powers: Array
    """Those of each entry's difference of phase, over their factorials, from the first on."""
    middles: Array
    """The distance of each row from the center of the columns, less the block's delay."""
    moments: Array
    lengths: Array
    """How many moments each term has."""

    @classmethod
    def build(cls, columns: int, terms: int, dtype: Any) -> Strip:
        sizes = [2 * columns, 2 * columns, _MAX_POWERS * columns, 1, 2 * _MAX_POWERS * terms]
        vector, product, powers, middles, moments = (aligned_zeros(WIDTH * size, dtype) for size in sizes)
        return cls(vector, product, powers, middles, moments, np.zeros(terms, dtype=np.int64))


@jit
def _ball(places: Array, first: int, count: int) -> tuple[Any, float]:
    """Return the mean of the sites of some slots, and how far they lie from it at most."""
    a = b = c = splat(0.0, places)
    for j in range(first, first + count, WIDTH):
        y = place_of(places, j)
        a, b, c = a + y[0], b + y[1], c + y[2]
    center, radius = (total(a) / count, total(b) / count, total(c) / count), 0.0
    for j in range(first, first + count, WIDTH):
        radius = max(radius, greatest(apart(place_of(places, j), center)))
    return center, radius


@jit
def _spread(
    places: Places, top: int, column: int, columns: int, delay: float, middle: float, half: float, count: int,
    x: Array, source: int, work: Strip,
) -> None:  # fmt: skip
    """Fill the strip's vector, and its powers below ``count``."""
    rows, size, slots, at = places.rows, places.rows.shape[1], x.shape[2], 0
    vector, powers, middles = work.vector, work.powers, work.middles
    for first in range(0, WIDTH, TILE_ROWS):
        for j in range(column, column + columns, WIDTH):
            y, re, im = place_of(places.columns, j), load(x, source + j), load(x, source + slots + j)
            for i in range(top + first, top + first + TILE_ROWS):
                excess = (
                    apart((splat_at(rows, i), splat_at(rows, size + i), splat_at(rows, 2 * size + i)), y)
                    - delay
                )
                u, v = turned(re, im, cis(excess * (middle * TURN)))
                store(vector, 2 * at, u)
                store(vector, 2 * at + WIDTH, v)
                store(powers, at, (excess - splat_at(middles, i - top)) * half)
                at += WIDTH
    for p in range(1, count - 1):
        factor = splat(1 / (p + 1), x)
        for i in range(0, at, WIDTH):
            store(powers, p * at + i, load(powers, (p - 1) * at + i) * (load(powers, i) * factor))


@jit
def _entry(terms: Array, at: int, vector: Array, product: Array, here: int, re: Any, im: Any) -> Any:
    entry = load_as(terms, at + here, vector), load_as(terms, at + here + WIDTH, vector)
    u, v = turned(load(vector, here), load(vector, here + WIDTH), entry)
    store(product, here, u)
    store(product, here + WIDTH, v)
    return re + u, im + v


@jit
def _multiply(
    terms: Array, at: int, ahead: int, vector: Array, product: Array, first: int, count: int
) -> Any:
    """Multiply a row of tiles by the vector entry by entry, and return the sums along its 4 rows."""
    a = b = c = d = e = f = g = h = splat(0.0, vector)
    for here in range(first, first + count, TILE):
        for line in range(0, TILE, 64 // terms.itemsize):
            prefetch(terms, at + ahead + here + line)
        a, e = _entry(terms, at, vector, product, here, a, e)
        b, f = _entry(terms, at, vector, product, here + 16, b, f)
        c, g = _entry(terms, at, vector, product, here + 32, c, g)
        d, h = _entry(terms, at, vector, product, here + 48, d, h)
    return (a, b, c, d), (e, f, g, h)


@jit
def _weighted(product: Array, powers: Array, at: int, first: int, count: int) -> Any:
    """Return the sums along a row of tiles of the product times a power."""
    a = b = c = d = e = f = g = h = splat(0.0, product)
    for here in range(first, first + count, TILE):
        place = at + here // 2
        p = load(powers, place)
        q = load(powers, place + 8)
        r = load(powers, place + 16)
        s = load(powers, place + 24)
        a, e = a + load(product, here) * p, e + load(product, here + 8) * p
        b, f = b + load(product, here + 16) * q, f + load(product, here + 24) * q
        c, g = c + load(product, here + 32) * r, g + load(product, here + 40) * r
        d, h = d + load(product, here + 48) * s, h + load(product, here + 56) * s
    return (a, b, c, d), (e, f, g, h)


@jit
def _take(
    terms: Array, at: int, size: int, first: int, count: int, columns: int, work: Strip, out: int
) -> int:
    """Write the moments of ``count`` terms, ``size`` apart, from ``out`` on. Returns where they end."""
    vector = work.vector
    product = work.product
    powers = work.powers
    moments = work.moments
    tiles = 8 * columns
    for term in range(first, first + count):
        upper = _multiply(terms, at, count * size, vector, product, 0, tiles)
        lower = _multiply(terms, at, count * size, vector, product, tiles, tiles)
        for p in range(work.lengths[term]):
            if p:
                upper = _weighted(product, powers, (p - 1) * tiles, 0, tiles)
                lower = _weighted(product, powers, (p - 1) * tiles, tiles, tiles)
            store(moments, out, totals(upper[0] + lower[0]))
            store(moments, out + WIDTH, totals(upper[1] + lower[1]))
            out += 2 * WIDTH
        at += size
    return out


@jit
def _mix(work: Strip, weights: Array, first: int, count: int, position: float) -> Any:
    """Return the sum of the moments at one mu, which lies at a position between -1 and 1."""
    moments, lengths, t, at = work.moments, work.lengths, splat(position, weights), 0
    re = im = splat(0.0, weights)
    for term in range(count):
        end = at + 2 * WIDTH * lengths[np.uintp(term)]
        u, v = load(moments, end - 2 * WIDTH), load(moments, end - WIDTH)
        for here in range(end - 4 * WIDTH, at - 1, -2 * WIDTH):
            u, v = load(moments, here) - v * t, load(moments, here + WIDTH) + u * t
        a, b = splat_at(weights, first + 2 * term), splat_at(weights, first + 2 * term + 1)
        re, im, at = re + u * a - v * b, im + u * b + v * a, end
    return re, im


@jit
def apply_all(
    terms: Terms, places: Places, weights: Array, angles: Array, sizes: Array, work: Strip, x: Array, y: Array
) -> None:
    """Add the products with x to each y[m], in the narrow layout.

    ``sizes`` has the largest entry of each weighted term, in units of the error that an entry may have.
    """
    low, high = min(angles), max(angles)
    middle, half = (low + high) / 2, (high - low) / 2 + 1e-30
    starts = (0, 0, 0)
    table = terms.table
    slots = y.shape[3]
    stride = 2 * weights.shape[1]
    for b in range(len(table)):
        row, rows, column, columns = table[b, 0], table[b, 1], table[b, 2], table[b, 3]
        full = terms.counts[b, 0]
        short = terms.counts[b, 1]
        size = 2 * rows * columns
        turning = terms.turning[b]
        (center, radius), most = _ball(places.columns, column, columns), 1
        for term in range(full + short):
            length, rest = 1, sizes[starts[2] + term] * half * radius
            while turning and rest > 1 and length < _MAX_POWERS:
                length += 1
                rest *= half * radius / length
            work.lengths[term], most = length, max(most, length)
        for k in range(len(x)):
            source = 2 * k * x.shape[2]
            for at in range(0, 0 if turning else 2 * WIDTH * columns, WIDTH):
                place = column + at // TILE % (columns // WIDTH) * WIDTH + at // WIDTH % 2 * x.shape[2]
                store(work.vector, at, load(x, source + place))
            for top in range(row, row + rows, WIDTH):
                middles = apart(place_of(places.rows, top), center) - terms.delays[b]
                skipped = 2 * columns * (top - row)
                if turning:
                    store(work.middles, 0, middles)
                    _spread(
                        places, top, column, columns, terms.delays[b], middle, half, most, x, source, work
                    )
                end = _take(terms.full, starts[0] + skipped, size, 0, full, columns, work, 0)
                _take(terms.short, starts[1] + skipped, size, full, short, columns, work, end)
                for m in range(len(angles)):
                    re, im = _mix(
                        work, weights, m * stride + 2 * starts[2], full + short, (angles[m] - middle) / half
                    )
                    if turning:
                        re, im = turned(re, im, cis(middles * ((angles[m] - middle) * TURN)))
                    at = 2 * slots * (m * len(x) + k) + top
                    store(y, at, load(y, at) + re)
                    store(y, at + slots, load(y, at + slots) + im)
        starts = following(terms, b, starts)
