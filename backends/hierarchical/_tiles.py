"""Dense complex blocks in tiles, and the kernels that read and write them.

A tile holds 4 rows and 8 columns: for each row, 8 real parts and then 8 imaginary parts. A block is
its tiles, row of tiles after row of tiles, so a product reads memory strictly in order.

A block table has a row (row slot, rows, column slot, columns, offset of its tiles) for each block.
Vectors have shape (k, 2, slots): real and imaginary parts of k vectors. Many vectors have the
layout of ``_wide`` instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from paramsolve import Array

from ..simd import WIDTH, aligned_zeros, jit, load, load_as, prefetch, splat, splat_at, store, total
from ._protocols import Kernel
from ._wide import complex_rows, is_wide

TILE_ROWS = 4
TILE = 2 * WIDTH * TILE_ROWS
# How far ahead of a product its tiles are fetched, in bytes. Best of 1 to 16 KiB on one machine.
_AHEAD = 4096


def block_table(row_slots: Any, rows: Any, column_slots: Array, columns: Array) -> Array:
    """Return the table of blocks that lie one after another."""
    sizes = 2 * rows * columns
    fields = np.broadcast_arrays(row_slots, rows, column_slots, columns, np.cumsum(sizes) - sizes)
    return np.column_stack(fields).astype(np.int64)


def block_sizes(table: Array) -> Array:
    """Return how many real numbers each block holds."""
    return 2 * table[:, 1] * table[:, 3]


def aligned(parts: Sequence[Array], dtype: DTypeLike) -> Array:
    """Return flat arrays one after the other, in an array that starts on a cache line."""
    out = aligned_zeros(sum(map(len, parts)), dtype)
    return np.concatenate([out[:0], *parts], out=out)


def slot_order(points: int, components: int) -> Array:
    """Return c point + component for each slot of a skeleton: 8 points at a time, component by component."""
    return np.arange(points * components).reshape(-1, WIDTH, components).swapaxes(1, 2).ravel()


def fill_tiles(kernel: Kernel, mu: float, blocks: Array, centers: Array, offsets: Array, out: Array) -> None:
    """Write k_mu between pairs of skeletons into ``out``, by the kernel's own ``fill`` if it has one.

    ``blocks`` is a block table. Slots 8 c g to 8 c (g + 1) hold points 8 g to 8 (g + 1), one component
    after the other. Point i is ``offsets[:, i]`` moved by ``centers[i // 8]``, which keeps single
    precision accurate.
    """
    if hasattr(kernel, "fill"):
        kernel.fill(mu, blocks, centers, offsets, out)
        return
    c = kernel.components

    def points(slot: int, count: int) -> Array:
        found = offsets[:, slot // c : (slot + count) // c].T.astype(float)
        found[:, :3] += centers[slot // c // WIDTH]
        return found

    for row, rows, column, columns, start in blocks.tolist():
        values = np.reshape(
            kernel(np.full(columns // c, mu), points(row, rows), points(column, columns)), (rows, columns)
        )
        values = values[np.ix_(slot_order(rows // c, c), slot_order(columns // c, c))]
        tiles = values.reshape(rows // TILE_ROWS, TILE_ROWS, columns // WIDTH, WIDTH).swapaxes(1, 2)
        out[start : start + 2 * values.size] = np.stack([tiles.real, tiles.imag], axis=3).ravel()


def apply_blocks(
    kernel: Kernel, mu: Array, blocks: Array, centers: Array, offsets: Array, x: Array, y: Array
) -> None:
    """Add to y[m] the products of far blocks at mu[m] with x[m], by the kernel's own ``apply`` if it has one.

    For a symmetric kernel, each block stands for its transpose too.
    """
    if hasattr(kernel, "apply"):
        kernel.apply(mu, blocks, centers, offsets, x, y)
        return
    for block in (blocks * np.array([1, 1, 1, 1, 0]))[:, None]:
        scratch = np.empty(block_sizes(block)[0], dtype=x.dtype)
        for m, value in enumerate(mu):
            fill_tiles(kernel, value, block, centers, offsets, scratch)
            multiply(block, scratch, x[m], y[m], kernel.symmetric)


@jit
def pack(entries: Array, first: int, count: int, rows: int, columns: int, out: Array) -> None:
    """Copy ``entries[:, :, first:first + count]`` to zeroed blocks of ``rows`` by ``columns``, one a node."""
    for node in range(entries.shape[0]):
        for i in range(entries.shape[1]):
            row = 2 * columns * (node * rows + i - i % TILE_ROWS) + i % TILE_ROWS * 2 * WIDTH
            for j in range(count):
                at = row + j // WIDTH * TILE + j % WIDTH
                out[at], out[at + WIDTH] = entries[node, i, first + j].real, entries[node, i, first + j].imag


@jit
def combine(terms: Array, start: int, size: int, weights: Array, out: Array, offset: int) -> None:
    """Write the sum of consecutive blocks of ``size`` numbers, with each weight as two real numbers."""
    for i in range(0, size, 4 * WIDTH):
        re0 = im0 = re1 = im1 = splat(0.0, out)
        for term in range(len(weights) // 2):
            at, a, b = start + term * size + i, weights[2 * term], weights[2 * term + 1]
            x0, y0, x1, y1 = load(terms, at), load(terms, at + 8), load(terms, at + 16), load(terms, at + 24)
            re0, im0 = re0 + x0 * a - y0 * b, im0 + x0 * b + y0 * a
            re1, im1 = re1 + x1 * a - y1 * b, im1 + x1 * b + y1 * a
        store(out, offset + i, re0)
        store(out, offset + i + 8, im0)
        store(out, offset + i + 16, re1)
        store(out, offset + i + 24, im1)


@jit
def _dot(sums: Any, tiles: Array, at: int, x: Array, xr: Any, xi: Any) -> Any:
    """Add one row of a tile times x to the running sums."""
    re, im = load_as(tiles, at, x), load_as(tiles, at + WIDTH, x)
    return sums[0] + re * xr - im * xi, sums[1] + re * xi + im * xr


@jit
def multiply_block(
    tiles: Array,
    at: int,
    row: int,
    rows: int,
    column: int,
    columns: int,
    x: Array,
    y: Array,
    k: int,
    mirrored: bool,
    cold: bool,
) -> None:
    """Add a block times vector or group k of x to y, and if ``mirrored`` its transpose too.

    ``cold`` says that the tiles are not in the cache.
    """
    if is_wide(x):
        wide_block(tiles, at, row, rows, column, columns, x, y, k, mirrored)
    else:
        narrow_block(tiles, at, row, rows, column, columns, x, y, k, mirrored, cold, 1.0)


@jit
def wide_block(
    tiles: Array, at: int, row: int, rows: int, column: int, columns: int, x: Array, y: Array, k: int,
    mirrored: bool,
) -> None:  # fmt: skip
    """Do :func:`multiply_block` in the wide layout."""
    source, target, tile_row = k * x.shape[1], k * y.shape[1], 2 * TILE_ROWS * columns
    for i in range(0, rows, TILE_ROWS):
        start, runs = at + 2 * columns * i, (columns // WIDTH, TILE)
        complex_rows(tiles, start, 2 * WIDTH, (WIDTH, 1), runs, x, source + column, y, target + row + i)
    for j in range(0, columns if mirrored else 0, TILE_ROWS):
        start, runs = at + j // WIDTH * TILE + j % WIDTH, (rows // TILE_ROWS, tile_row)
        complex_rows(tiles, start, 1, (TILE_ROWS, 2 * WIDTH), runs, x, source + row, y, target + column + j)


@jit
def narrow_block(
    tiles: Array, at: int, row: int, rows: int, column: int, columns: int, x: Array, y: Array, k: int,
    mirrored: bool, cold: bool, scale: float,
) -> None:  # fmt: skip
    """Do :func:`multiply_block` in the narrow layout. Unmirrored tiles may be short, with a scale."""
    nx, ny = x.shape[2], y.shape[2]
    source, target = 2 * k * nx, 2 * k * ny
    zero, factor = splat(0.0, x), y.dtype.type(scale)
    for i in range(row, row + rows, TILE_ROWS):
        s0 = s1 = s2 = s3 = (zero, zero)
        for j in range(source + column, source + column + columns, WIDTH):
            if cold:
                for line in range(0, TILE, 64 // tiles.itemsize):
                    prefetch(tiles, at + _AHEAD // tiles.itemsize + line)
            xr, xi = load(x, j), load(x, j + nx)
            s0, s1 = _dot(s0, tiles, at, x, xr, xi), _dot(s1, tiles, at + 16, x, xr, xi)
            s2, s3 = _dot(s2, tiles, at + 32, x, xr, xi), _dot(s3, tiles, at + 48, x, xr, xi)
            if mirrored:
                out = j - source + target
                sums = load(y, out), load(y, out + ny)
                for m in range(TILE_ROWS):
                    sums = _dot(
                        sums,
                        tiles,
                        at + 16 * m,
                        x,
                        splat_at(x, source + i + m),
                        splat_at(x, source + nx + i + m),
                    )
                store(y, out, sums[0])
                store(y, out + ny, sums[1])
            at += TILE
        for part in range(2):
            y[k, part, i] += total(s0[part]) * factor
            y[k, part, i + 1] += total(s1[part]) * factor
            y[k, part, i + 2] += total(s2[part]) * factor
            y[k, part, i + 3] += total(s3[part]) * factor


def multiply(
    table: Array, tiles: Array, x: Array, y: Array, mirrored: bool, scales: Array | None = None
) -> None:
    """Add the products of the blocks with x to y. Mirrored blocks need the same slots in x and y.

    Blocks of 16-bit integers have ``scales``.
    """
    if not len(table):
        return
    scales = np.ones(len(table)) if scales is None else scales
    if not is_wide(x):
        multiply_narrow(table, scales, tiles, x, y, mirrored)
    elif tiles.dtype == x.dtype:
        multiply_wide(table, tiles, x, y, mirrored)
    else:
        _multiply_short(table, scales, tiles, aligned_zeros(int(block_sizes(table).max()), x.dtype), x, y)


@jit
def multiply_narrow(table: Array, scales: Array, tiles: Array, x: Array, y: Array, mirrored: bool) -> None:
    """Do :func:`multiply` in the narrow layout."""
    for b in range(len(table)):
        at, row, rows, column, columns = table[b, 4], table[b, 0], table[b, 1], table[b, 2], table[b, 3]
        for k in range(len(x)):
            narrow_block(tiles, at, row, rows, column, columns, x, y, k, mirrored, k == 0, scales[b])


@jit
def multiply_wide(table: Array, tiles: Array, x: Array, y: Array, mirrored: bool) -> None:
    """Do :func:`multiply` in the wide layout."""
    for b in range(len(table)):
        for k in range(len(x)):
            wide_block(
                tiles, table[b, 4], table[b, 0], table[b, 1], table[b, 2], table[b, 3], x, y, k, mirrored
            )


@jit
def _multiply_short(table: Array, scales: Array, tiles: Array, scratch: Array, x: Array, y: Array) -> None:
    """Do the same for short blocks, each of which is first widened in ``scratch``."""
    for b in range(len(table)):
        at, row, rows, column, columns = table[b, 4], table[b, 0], table[b, 1], table[b, 2], table[b, 3]
        for i in range(0, 2 * rows * columns, WIDTH):
            prefetch(tiles, at + 2 * rows * columns + i)
            store(scratch, i, load_as(tiles, at + i, x) * scales[b])
        for k in range(len(x)):
            wide_block(scratch, 0, row, rows, column, columns, x, y, k, False)
