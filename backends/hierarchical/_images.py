"""The skeletons of mirror images, whose charges are those of the clusters themselves times a sign."""

from __future__ import annotations

import numpy as np

from paramsolve import Array

from ..simd import WIDTH, jit
from ._vectors import strides


def copy_table(ranks: Array, pairs: Array) -> tuple[Array, Array]:
    """Give slots to the images in far pairs. Returns a table of these copies, and the slots of each pair.

    A row is (first slot of the cluster, first slot of the copy, count, image, whether its potentials count).
    A block stands for its transpose too, which for a cluster and its own image would count it twice.
    """
    first, (t, s) = np.cumsum(ranks) - ranks, pairs.T
    mirrored = s >= len(ranks)
    keys, copy = np.unique((2 * s + (s % len(ranks) != t))[mirrored], return_inverse=True)
    image, own = np.divmod(keys // 2, len(ranks))
    starts, slots = ranks.sum() + np.cumsum(ranks[own]) - ranks[own], first[pairs % len(ranks)]
    slots[mirrored, 1] = starts[copy]
    return np.column_stack([first[own], starts, ranks[own], image, keys % 2]), slots


@jit
def exchange(copies: Array, signs: Array, vectors: Array, outward: bool) -> None:
    """Write the charges of the copies, or add their potentials to those of their clusters."""
    for k in range(signs.shape[1]):
        start, across, along, imaginary = strides(vectors, k - k % WIDTH)
        for c in range(len(copies)):
            sign = signs[copies[c, 3], k]
            for i in range(copies[c, 2] if outward or copies[c, 4] else 0):
                for part in range(2):
                    at = start + k % WIDTH * across + i * along + part * imaginary
                    own, copy = np.uintp(at + copies[c, 0] * along), np.uintp(at + copies[c, 1] * along)
                    if outward:
                        vectors.flat[copy] = sign * vectors.flat[own]
                    else:
                        vectors.flat[own] += sign * vectors.flat[copy]
