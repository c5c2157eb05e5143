"""The nested bases: from a vector up to the skeletons, and from the skeletons down to a vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from paramsolve import Array

from ..simd import WIDTH, jit, load, prefetch, splat, store, total
from ._layout import Layout
from ._skeleton import Skeleton
from ._tiles import aligned
from ._wide import is_wide, real_matrix

# What a step of a pass reads from, or adds to, when it is not the functionals of a leaf.
_TRANSFER = -1


@dataclass(frozen=True, eq=False)
class SubtreeBasis:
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
    ) -> SubtreeBasis:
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
        data = aligned(matrices, dtype)
        return cls(root, data, np.array(up[::-1], dtype=np.int64), np.array(down, dtype=np.int64))


@jit
def _step(steps: Array, s: int) -> tuple[int, int, int, int, int, int]:
    return steps[s, 0], steps[s, 1], steps[s, 2], steps[s, 3], steps[s, 4], steps[s, 5]


def ascend(basis: SubtreeBasis, first: int, factors: Array, x: Array, charges: Array) -> None:
    """Add to ``charges`` the skeleton coefficients of x. The subtree's skeletons start at slot ``first``."""
    if not is_wide(x):
        ascend_narrow(basis.up, basis.data, first, factors, x, charges)
    else:
        pass_wide(basis.up, basis.data, first, factors, x, charges, True)


def descend(basis: SubtreeBasis, first: int, factors: Array, potentials: Array, y: Array) -> None:
    """Pass ``potentials`` at the skeletons down the subtree, overwriting them, and add the result to y."""
    if not is_wide(y):
        descend_narrow(basis.down, basis.data, first, factors, y, potentials)
    else:
        pass_wide(basis.down, basis.data, first, factors, y, potentials, False)


@jit
def pass_wide(
    steps: Array, data: Array, first: int, factors: Array, leaves: Array, skeletons: Array, up: bool
) -> None:
    """Take the steps of either pass in the wide layout."""
    for s in range(len(steps)):
        kind, fine, count, coarse, rank, offset = _step(steps, s)
        vectors, start, factor = (
            (skeletons, first + fine, 1 + 0j) if kind == _TRANSFER else (leaves, fine, factors[kind])
        )
        for k in range(len(leaves)):
            below, above = k * vectors.shape[1] + start, k * skeletons.shape[1] + first + coarse
            if up:
                real_matrix(data, offset, (rank, 1), (count, rank), factor, vectors, below, skeletons, above)
            else:
                real_matrix(data, offset, (count, rank), (rank, 1), factor, skeletons, above, vectors, below)


@jit
def ascend_narrow(steps: Array, data: Array, first: int, factors: Array, x: Array, charges: Array) -> None:
    """Do :func:`ascend` in the narrow layout."""
    slots = charges.shape[2]
    for s in range(len(steps)):
        kind, fine, count, coarse, rank, offset = _step(steps, s)
        vectors, start, factor = (
            (charges, first + fine, 1 + 0j) if kind == _TRANSFER else (x, fine, factors[kind])
        )
        for k in range(len(x)):
            at = 2 * k * slots + first + coarse
            # Two rows at a time halve the stores.
            for i in range(0, count, 2):
                other, here = min(i + 1, count - 1), offset + i * rank
                u = factor * complex(vectors[k, 0, start + i], vectors[k, 1, start + i])
                v = factor * complex(vectors[k, 0, start + other], vectors[k, 1, start + other]) * (other - i)
                a = splat(u.real, data)
                b = splat(u.imag, data)
                c = splat(v.real, data)
                d = splat(v.imag, data)
                for j in range(0, rank, WIDTH):
                    upper, lower = load(data, here + j), load(data, offset + other * rank + j)
                    store(charges, at + j, load(charges, at + j) + upper * a + lower * c)
                    store(charges, at + slots + j, load(charges, at + slots + j) + upper * b + lower * d)
                    # The steps run backwards through the data, so the next matrix lies before this one.
                    prefetch(data, here - count * rank + 2 * j)


@jit
def descend_narrow(
    steps: Array, data: Array, first: int, factors: Array, y: Array, potentials: Array
) -> None:
    """Do :func:`descend` in the narrow layout."""
    slots = potentials.shape[2]
    for s in range(len(steps)):
        kind, fine, count, coarse, rank, offset = _step(steps, s)
        vectors, start, factor = (
            (potentials, first + fine, 1 + 0j) if kind == _TRANSFER else (y, fine, factors[kind])
        )
        for k in range(len(y)):
            at = 2 * k * slots + first + coarse
            for i in range(count):
                re = im = splat(0.0, data)
                for j in range(0, rank, WIDTH):
                    row = load(data, offset + i * rank + j)
                    re, im = re + row * load(potentials, at + j), im + row * load(potentials, at + slots + j)
                    prefetch(data, offset + i * rank + j + 1024)
                value = factor * complex(total(re), total(im))
                vectors[k, 0, start + i] += value.real
                vectors[k, 1, start + i] += value.imag
