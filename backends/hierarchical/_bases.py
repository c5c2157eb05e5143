"""The nested bases: from a vector up to the skeletons, and from the skeletons down to a vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from paramsolve import Array

from ..simd import WIDTH, aligned_zeros, jit, load, prefetch, splat, store, total
from ._layout import Layout
from ._skeleton import Skeleton
from ._wide import is_wide, real_matrix

# What a step of a pass reads from, or adds to, when it is not the functionals of a leaf.
_TRANSFER = -1


@dataclass(frozen=True, eq=False)
class Basis:
    """The real matrices of one subtree, and the steps that apply them.

    A step is (kind, fine slot, fine count, skeleton slot, skeleton count, offset in ``data``), with a
    matrix of shape (fine count, skeleton count). The kind is the index of a functional, whose fine
    slots are those of a leaf, or -1 for a transfer from the skeleton of a child. Skeleton slots count
    from the first of the subtree.
    """

    root: int
    data: Array
    up: Array
    down: Array

    @classmethod
    def build(
        cls, layout: Layout, root: int, skeletons: dict[int, Skeleton], row_kinds: int, dtype: DTypeLike
    ) -> Basis:
        """Flatten the skeletons of a subtree."""
        clusters = layout.tree.subtree(root)
        ranks = [skeletons[t].matrices[0].shape[1] for t in clusters]
        slot = dict(zip(clusters, (np.cumsum(ranks) - ranks).tolist(), strict=True))
        up, down, matrices, offset = [], [], [], 0
        for t in clusters:
            for index, matrix in enumerate(skeletons[t].matrices):
                shape = (len(matrix), slot[t], matrix.shape[1], offset)
                if layout.tree.children[t, 0] >= 0:
                    up.append((_TRANSFER, slot[layout.tree.children[t, index]], *shape))
                    down.append(up[-1])
                elif index < row_kinds:
                    down.append((index, layout.rows.start[t], *shape))
                else:
                    up.append((index - row_kinds, layout.cols.start[t], *shape))
                matrices.append(matrix.ravel())
                offset += matrix.size
        data = aligned_zeros(offset, dtype)
        data[:] = np.concatenate(matrices)
        return cls(root, data, np.array(up[::-1], dtype=np.int64), np.array(down, dtype=np.int64))


@jit
def _step(steps: Array, s: int) -> tuple[int, int, int, int, int, int]:
    return steps[s, 0], steps[s, 1], steps[s, 2], steps[s, 3], steps[s, 4], steps[s, 5]


@jit
def ascend(steps: Array, data: Array, first: int, factors: Array, x: Array, charges: Array) -> None:
    """Add to ``charges`` the skeleton coefficients of x. The subtree's skeletons start at slot ``first``."""
    slots = charges.shape[2]
    for s in range(len(steps)):
        kind, fine, count, coarse, rank, offset = _step(steps, s)
        for k in range(len(x)):
            if is_wide(x):
                vectors, start, factor = (
                    (charges, first + fine, 1 + 0j) if kind == _TRANSFER else (x, fine, factors[kind])
                )
                source, target = k * vectors.shape[1] + start, k * charges.shape[1] + first + coarse
                real_matrix(data, offset, (rank, 1), (count, rank), factor, vectors, source, charges, target)
                continue
            at = 2 * k * slots + first + coarse
            for i in range(count):
                if kind == _TRANSFER:
                    value = complex(charges[k, 0, first + fine + i], charges[k, 1, first + fine + i])
                else:
                    value = factors[kind] * complex(x[k, 0, fine + i], x[k, 1, fine + i])
                re, im = splat(value.real, data), splat(value.imag, data)
                for j in range(0, rank, WIDTH):
                    row = load(data, offset + i * rank + j)
                    store(charges, at + j, load(charges, at + j) + row * re)
                    store(charges, at + slots + j, load(charges, at + slots + j) + row * im)
                    # The steps run backwards through the data, so the next matrix lies before this one.
                    prefetch(data, offset + (i - count) * rank + j)


@jit
def descend(steps: Array, data: Array, first: int, factors: Array, potentials: Array, y: Array) -> None:
    """Pass ``potentials`` at the skeletons down the subtree, overwriting them, and add the result to y."""
    slots = potentials.shape[2]
    for s in range(len(steps)):
        kind, fine, count, coarse, rank, offset = _step(steps, s)
        for k in range(len(y)):
            if is_wide(y):
                vectors, start, factor = (
                    (potentials, first + fine, 1 + 0j) if kind == _TRANSFER else (y, fine, factors[kind])
                )
                source, target = k * potentials.shape[1] + first + coarse, k * vectors.shape[1] + start
                real_matrix(
                    data, offset, (count, rank), (rank, 1), factor, potentials, source, vectors, target
                )
                continue
            at = 2 * k * slots + first + coarse
            for i in range(count):
                re = im = splat(0.0, data)
                for j in range(0, rank, WIDTH):
                    row = load(data, offset + i * rank + j)
                    re, im = re + row * load(potentials, at + j), im + row * load(potentials, at + slots + j)
                    prefetch(data, offset + i * rank + j + 1024)
                if kind == _TRANSFER:
                    potentials[k, 0, first + fine + i] += total(re)
                    potentials[k, 1, first + fine + i] += total(im)
                else:
                    value = factors[kind] * complex(total(re), total(im))
                    y[k, 0, fine + i] += value.real
                    y[k, 1, fine + i] += value.imag
