"""Blocks of complex vectors, to and from their slots in the working precision."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from paramsolve import Array

from ..simd import WIDTH, aligned_zeros, jit, padded
from ._wide import WIDE_FROM, is_wide


def zero_vectors(lead: tuple[int, ...], count: int, slots: int, dtype: DTypeLike) -> Array:
    """Return ``count`` vectors for each leading index, in the layout that suits so many."""
    shape = (padded(count) // WIDTH, slots, 2 * WIDTH) if count >= WIDE_FROM else (count, 2, slots)
    return aligned_zeros(int(np.prod((*lead, *shape))), dtype).reshape(*lead, *shape)


@jit
def strides(vectors: Array, first: int) -> tuple[int, int, int, int]:
    """Return where a group of vectors starts, and the steps to the next vector, slot and part."""
    if is_wide(vectors):
        return 2 * first * vectors.shape[1], 1, 2 * WIDTH, WIDTH
    return 0, 2 * vectors.shape[2], 1, vectors.shape[2]


@jit
def pack(x: Array, first: int, slots: Array, scales: Array, out: Array) -> None:
    """Write up to 8 columns from ``first`` on, scaled to size 1 so that single precision holds any unit."""
    (start, across, along, imaginary), count = strides(out, first), min(x.shape[1] - first, WIDTH)
    for i in range(len(x)):
        for k in range(np.uintp(first), np.uintp(first + count)):
            scales[k] = max(scales[k], abs(x[i, k].real), abs(x[i, k].imag))
    for i in range(len(x)):
        for k in range(count):
            at, column = np.uintp(start + k * across + slots[i] * along), np.uintp(first + k)
            out.flat[at] = x[i, column].real / scales[column]
            out.flat[at + np.uintp(imaginary)] = x[i, column].imag / scales[column]


@jit
def unpack(vectors: Array, first: int, slots: Array, scales: Array, y: Array) -> None:
    """Undo :func:`pack`."""
    start, across, along, imaginary = strides(vectors, first)
    for i in range(len(y)):
        for k in range(min(y.shape[1] - first, WIDTH)):
            at, column = np.uintp(start + k * across + slots[i] * along), np.uintp(first + k)
            re, im = vectors.flat[at], vectors.flat[at + np.uintp(imaginary)]
            y[i, column] = complex(re * scales[column], im * scales[column])
