"""Kernels for many vectors at once, with one vector in each SIMD lane.

Wide vectors have shape (groups, slots, 16): at each slot, the real parts of 8 vectors and then their
imaginary parts. A product then needs no sums across lanes, and runs near the processor's peak.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import register_jitable

from paramsolve import Array

from ..simd import HAS_PAIRS, WIDTH, jit, load, load_pair, splat, splat_at, store, times_i

WIDE_FROM = 4
"""From this many vectors on, a group of 8 is faster than taking them one by one."""

_SLOT = 2 * WIDTH


@register_jitable(_nrt=False)
def is_wide(x: Array) -> bool:
    """Return whether vectors are in the wide layout. The narrow one has shape (..., k, 2, slots)."""
    return bool(x.shape[-2] != 2)


@jit
def _complex_step(sums: Any, re: Any, im: Any, xr: Any, xi: Any) -> Any:
    return sums[0] + xr * re - xi * im, sums[1] + xi * re + xr * im


@jit
def _add_to(y: Array, at: int, sums: Any) -> None:
    store(y, at, load(y, at) + sums[0])
    store(y, at + WIDTH, load(y, at + WIDTH) + sums[1])


@jit
def _paired_step(sums: Any, tiles: Array, at: int, x: Any) -> Any:
    # An unsigned index spares the test for a negative one.
    return sums[0] + x * tiles[np.uintp(at)], sums[1] + x * tiles[np.uintp(at + WIDTH)]


@jit
def _paired_rows(
    tiles: Array, at: int, across: int, inner: tuple[int, int], outer: tuple[int, int],
    x: Array, source: int, y: Array, target: int,
) -> None:  # fmt: skip
    """Do :func:`_split_rows` with a whole slot in one register. Narrower registers would be too few."""
    source, target = source * _SLOT, target * _SLOT
    zero = load_pair(x, source) * 0
    s0 = s1 = s2 = s3 = (zero, zero)
    for run in range(outer[0]):
        for j in range(inner[0]):
            a, slot = at + run * outer[1] + j * inner[1], load_pair(x, source)
            s0, s1 = _paired_step(s0, tiles, a, slot), _paired_step(s1, tiles, a + across, slot)
            s2 = _paired_step(s2, tiles, a + 2 * across, slot)
            s3 = _paired_step(s3, tiles, a + 3 * across, slot)
            source += _SLOT
    for by_real, by_imaginary in (s0, s1, s2, s3):
        store(y, target, load_pair(y, target) + by_real + times_i(by_imaginary))
        target += _SLOT


@jit
def _split_rows(
    tiles: Array,
    at: int,
    across: int,
    inner: tuple[int, int],
    outer: tuple[int, int],
    x: Array,
    source: int,
    y: Array,
    target: int,
) -> None:
    """Add 4 rows of a tiled matrix, or of its transpose, times consecutive slots of x to 4 slots of y.

    The rows lie ``across`` apart. Along them are ``outer`` runs of ``inner`` entries, each as (count,
    stride).
    """
    zero, source, target = splat(0.0, tiles), source * _SLOT, target * _SLOT
    s0 = s1 = s2 = s3 = (zero, zero)
    for run in range(outer[0]):
        for j in range(inner[0]):
            a = at + run * outer[1] + j * inner[1]
            b, c, d = a + across, a + 2 * across, a + 3 * across
            xr, xi = load(x, source), load(x, source + WIDTH)
            s0 = _complex_step(s0, splat_at(tiles, a), splat_at(tiles, a + WIDTH), xr, xi)
            s1 = _complex_step(s1, splat_at(tiles, b), splat_at(tiles, b + WIDTH), xr, xi)
            s2 = _complex_step(s2, splat_at(tiles, c), splat_at(tiles, c + WIDTH), xr, xi)
            s3 = _complex_step(s3, splat_at(tiles, d), splat_at(tiles, d + WIDTH), xr, xi)
            source += _SLOT
    _add_to(y, target, s0)
    _add_to(y, target + _SLOT, s1)
    _add_to(y, target + 2 * _SLOT, s2)
    _add_to(y, target + 3 * _SLOT, s3)


complex_rows = _paired_rows if HAS_PAIRS else _split_rows
"""Either runs on any processor, and only their speed depends on it."""


@jit
def real_matrix(
    data: Array,
    at: int,
    rows: tuple[int, int],
    columns: tuple[int, int],
    factor: complex,
    x: Array,
    source: int,
    y: Array,
    target: int,
) -> None:
    """Add ``factor`` times a real matrix times slots of x to slots of y. Its sides are (count, stride)."""
    zero, last = splat(0.0, data), rows[0] - 1
    for i in range(0, rows[0], 4):
        s0 = s1 = s2 = s3 = (zero, zero)
        a = at + i * rows[1]
        b = at + min(i + 1, last) * rows[1]
        c = at + min(i + 2, last) * rows[1]
        d = at + min(i + 3, last) * rows[1]
        for j in range(columns[0]):
            xr = load(x, (source + j) * _SLOT)
            xi = load(x, (source + j) * _SLOT + WIDTH)
            step = j * columns[1]
            s0 = _real_step(s0, splat_at(data, a + step), xr, xi)
            s1 = _real_step(s1, splat_at(data, b + step), xr, xi)
            s2 = _real_step(s2, splat_at(data, c + step), xr, xi)
            s3 = _real_step(s3, splat_at(data, d + step), xr, xi)
        for m, (re, im) in enumerate((s0, s1, s2, s3)):
            if i + m <= last:
                _add_to(
                    y, (target + i + m) * _SLOT, _complex_step((zero, zero), factor.real, factor.imag, re, im)
                )


@jit
def _real_step(sums: Any, entry: Any, xr: Any, xi: Any) -> Any:
    return sums[0] + xr * entry, sums[1] + xi * entry
