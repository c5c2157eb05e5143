"""Kernels on dense blocks that are sums of fixed matrices, their *terms*, with weights that depend on mu.

The entries of a block may also *turn*: each has its own phase, the distance of its sites times an angle.
Weights have shape (terms, 2), for their real and imaginary parts.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from paramsolve import Array

from ..simd import WIDTH, aligned_zeros, cis, jit, load, load_as, prefetch, splat, splat_at, sqrt, store
from ._layout import Layout
from ._tiles import TILE_ROWS, narrow_block, wide_block

PEAK = 32000.0
"""The largest modulus in a term, so that it can be stored in 16 bits."""
TURN = 1 / (2 * math.pi)


class Terms(NamedTuple):
    """The terms of some blocks, block after block. Each has its full terms first, and then its short ones."""

    table: Array
    """The block table of a slice."""
    counts: Array
    """The number of full and of short terms of each block: shape (blocks, 2)."""
    full: Array
    short: Array
    """Terms so small that 16 bits serve."""
    delays: Array
    """The distance whose phase is in each block's weights."""
    turning: Array


class Places(NamedTuple):
    """The site of each slot, seen from the center of all: shape (3, slots)."""

    rows: Array
    columns: Array

    @classmethod
    def build(cls, layout: Layout, centers: Array, dtype: Any) -> Places:
        """A slot of padding repeats the one before it."""
        sides = []
        columns = (layout.images[:, None] * np.asarray(centers)[layout.column_sites]).reshape(-1, 3)
        for slots, places in [(layout.rows, np.asarray(centers)), (layout.cols, columns)]:
            order = np.argsort(slots.of)
            owner = order[np.searchsorted(slots.of[order], np.arange(slots.size), side="right") - 1]
            side = aligned_zeros(3 * slots.size, dtype).reshape(3, -1)
            side[:] = (places[owner] - layout.tree.centers[0]).T
            sides.append(side)
        return cls(*sides)


@jit
def place_of(places: Array, slot: int) -> Any:
    """Return the sites of 8 slots."""
    size = places.shape[1]
    return load(places, slot), load(places, size + slot), load(places, 2 * size + slot)


@jit
def apart(x: Any, y: Any) -> Any:
    """Return the distance between two points, of which one or both fill the lanes."""
    a, b, c = x[0] - y[0], x[1] - y[1], x[2] - y[2]
    return sqrt(a * a + b * b + c * c)


@jit
def distances(
    places: Places, row: int, rows: int, column: int, columns: int, delay: float, out: Array
) -> None:
    """Write the distances of a block's entries less ``delay``, in the order of tiles."""
    size, at = places.rows.shape[1], 0
    for top in range(row, row + rows, TILE_ROWS):
        for j in range(column, column + columns, WIDTH):
            y = place_of(places.columns, j)
            for i in range(top, top + TILE_ROWS):
                x = (
                    splat_at(places.rows, i),
                    splat_at(places.rows, size + i),
                    splat_at(places.rows, 2 * size + i),
                )
                store(out, at, apart(x, y) - delay)
                at += WIDTH


@jit
def turned(re: Any, im: Any, wave: Any) -> Any:
    """Return a complex product."""
    return re * wave[0] - im * wave[1], re * wave[1] + im * wave[0]


@jit
def _add_terms(sums: Any, terms: Array, at: int, size: int, weights: Array, first: int, count: int) -> Any:
    """Add two rows of a tile from each of some terms, and fetch the same place in the next block."""
    re0, im0, re1, im1 = sums
    for term in range(first, first + count):
        a, b = splat_at(weights, 2 * term), splat_at(weights, 2 * term + 1)
        prefetch(terms, at + count * size)
        prefetch(terms, at + count * size + 2 * WIDTH)
        x0, y0 = load_as(terms, at, weights), load_as(terms, at + WIDTH, weights)
        x1, y1 = load_as(terms, at + 2 * WIDTH, weights), load_as(terms, at + 3 * WIDTH, weights)
        re0, im0 = re0 + x0 * a - y0 * b, im0 + x0 * b + y0 * a
        re1, im1 = re1 + x1 * a - y1 * b, im1 + x1 * b + y1 * a
        at += size
    return re0, im0, re1, im1


@jit
def _write_block(
    terms: Terms, b: int, starts: tuple[int, int, int], weights: Array, angle: float, excess: Array,
    out: Array, offset: int,
) -> None:  # fmt: skip
    """Write a block, whose full terms, short terms and weights begin at ``starts``."""
    size, full, short = 2 * terms.table[b, 1] * terms.table[b, 3], terms.counts[b, 0], terms.counts[b, 1]
    zero, turning, wide, narrow = splat(0.0, weights), terms.turning[b], terms.full, terms.short
    for i in range(0, size, 4 * WIDTH):
        sums = _add_terms((zero, zero, zero, zero), wide, starts[0] + i, size, weights, starts[2], full)
        re0, im0, re1, im1 = _add_terms(sums, narrow, starts[1] + i, size, weights, starts[2] + full, short)
        if turning:
            re0, im0 = turned(re0, im0, cis(load(excess, i // 2) * (angle * TURN)))
            re1, im1 = turned(re1, im1, cis(load(excess, i // 2 + WIDTH) * (angle * TURN)))
        store(out, offset + i, re0)
        store(out, offset + i + WIDTH, im0)
        store(out, offset + i + 2 * WIDTH, re1)
        store(out, offset + i + 3 * WIDTH, im1)


@jit
def following(terms: Terms, b: int, starts: tuple[int, int, int]) -> tuple[int, int, int]:
    """Return the starts of the block after b."""
    size, full, short = 2 * terms.table[b, 1] * terms.table[b, 3], terms.counts[b, 0], terms.counts[b, 1]
    return starts[0] + size * full, starts[1] + size * short, starts[2] + full + short


@jit
def _prepare(terms: Terms, b: int, places: Places, excess: Array) -> None:
    if terms.turning[b]:
        table = terms.table
        distances(places, table[b, 0], table[b, 1], table[b, 2], table[b, 3], terms.delays[b], excess)


@jit
def evaluate(
    terms: Terms, places: Places, weights: Array, angle: float, excess: Array, tiles: Array, table: Array,
    scales: Array, full: Array, short: Array,
) -> None:  # fmt: skip
    """Write the blocks at one mu, where ``table`` says. Those with a scale are short, and get a new one."""
    starts = 0, 0, 0
    for b in range(len(table)):
        _prepare(terms, b, places, excess)
        out, at = (tiles, 0) if scales[b] else (full, table[b, 4])
        _write_block(terms, b, starts, weights, angle, excess, out, at)
        if scales[b]:
            scales[b] = 1e-30
            for term in range(starts[2], starts[2] + terms.counts[b, 1]):
                scales[b] += math.hypot(weights[term, 0], weights[term, 1])
            factor = splat(1 / scales[b], tiles)
            for i in range(0, 2 * table[b, 1] * table[b, 3], WIDTH):
                store(short, table[b, 4] + i, load(tiles, i) * factor)
        starts = following(terms, b, starts)


@jit
def apply_each(
    terms: Terms,
    places: Places,
    weights: Array,
    angles: Array,
    excess: Array,
    tiles: Array,
    filled: Array,
    x: Array,
    y: Array,
    wide: bool | None,
) -> None:
    """Add the products with x[m], or the one x, to y[m]. A block stays in the cache for all mu.

    ``wide`` is None for the narrow layout, so that each is compiled only if it is used.
    """
    starts, table = (0, 0, 0), terms.table
    for b in range(len(table)):
        row, rows, column, columns = table[b, 0], table[b, 1], table[b, 2], table[b, 3]
        used = filled[column + columns] > filled[column]
        if used:
            _prepare(terms, b, places, excess)
        for m in range(len(weights) if used else 0):
            _write_block(terms, b, starts, weights[m], angles[m], excess, tiles, 0)
            for k in range(x.shape[1]):
                if wide is None:
                    narrow_block(
                        tiles, 0, row, rows, column, columns, x[m % len(x)], y[m], k, False, False, 1.0
                    )
                if wide is not None:
                    wide_block(tiles, 0, row, rows, column, columns, x[m % len(x)], y[m], k, False)
        starts = following(terms, b, starts)
