"""A hierarchical matrix at one value of mu, and the frame that all products share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from paramsolve import Array, InputError

from ..simd import WIDTH
from ..threads import get_threads, parallel_map, split_work
from ._bases import SubtreeBasis, ascend, descend
from ._far import FarField
from ._layout import Layout
from ._protocols import Team
from ._tiles import block_sizes, multiply
from ._vectors import pack, unpack, zero_vectors
from ._wide import WIDE_FROM

# So many bytes are worth sharing among the threads.
_LARGE = 2_000_000
# The most matrices that share their distances. More would save little time, and each has its work space.
_TOGETHER = 8


def _add_rows(rows: Array) -> None:
    for other in rows[1:]:
        rows[0] += other


@dataclass(frozen=True, eq=False)
class Frame:
    """What surrounds the blocks in a product: ordering, the passes through the bases, and the team."""

    layout: Layout
    far: FarField
    team: Team

    def checked(self, x: Array, signs: Array | None) -> tuple[Array, Array]:
        """Return a block of vectors with its images, and their signs, as the kernels take them."""
        if np.ndim(x) != 2 or len(x) != self.layout.shape[1]:
            raise InputError(
                f"a matrix of shape {self.layout.shape} cannot multiply vectors of shape {np.shape(x)}"
            )
        shape = len(self.layout.images), np.shape(x)[1]
        signs = np.ones(shape) if signs is None else np.array(signs, dtype=float, order="C")
        if signs.shape != shape or (signs[0] != 1).any():
            raise InputError(f"signs must have shape {shape}, and a first row of 1; got shape {signs.shape}")
        if len(signs) > 1:
            x = (signs[:, None] * x).reshape(-1, shape[1])
        return np.require(x, complex, ["C", "W"]), signs

    def product(
        self,
        x: Sequence[Array],
        signs: Array,
        factors: list[tuple[Array, Array]],
        near: Callable[[int, Array, Array], None],
        cores: Callable[[int, slice, Array, Array], None],
    ) -> Array:
        """Multiply x[m], or the one block in x, by the matrix with the factors ``factors[m]``.

        Each thread's part of the blocks is added by ``near(part, x, y)``, and for some of the matrices by
        ``cores(part, matrices, charges, potentials)``.
        """
        layout, far, threads, count = self.layout, self.far, get_threads(), x[0].shape[1]
        # Matrices taken together share their distances, but many vectors of each would leave the cache.
        rounds = -(-len(factors) // (_TOGETHER if count < WIDE_FROM else 1))
        step, dtype, groups = -(-len(factors) // rounds), far.offsets.dtype, range(0, count, WIDTH)
        packed = zero_vectors((len(x),), count, layout.cols.size, dtype)
        sums = zero_vectors((len(factors),), count, layout.rows.size, dtype)
        # A mirrored block adds to two clusters, so each thread has potentials of its own.
        work = zero_vectors((1 + threads, step), count, far.size, dtype)
        charges, *potentials = work
        scales = np.full((len(x), count), 1e-300)
        y = np.empty((len(factors), layout.shape[0], count), complex)

        parts = threads if work.nbytes > _LARGE else 1

        def enter(task: tuple[int, int]) -> None:
            m, first = task
            pack(x[m], first, layout.cols.of, scales[m], packed[m])

        def up(start: int, basis: SubtreeBasis, first: int) -> None:
            for m in range(len(factors))[start : start + step]:
                ascend(basis, first, factors[m][1], packed[m % len(x)], charges[m - start])

        def blocks(start: int, part: int) -> None:
            cores(part, slice(start, start + step), charges, potentials[part])
            if not start:
                near(part, packed, sums)

        def down(start: int, basis: SubtreeBasis, first: int) -> None:
            for m in range(len(factors))[start : start + step]:
                descend(basis, first, factors[m][0], potentials[0][m - start], sums[m])

        def leave(task: tuple[int, int]) -> None:
            m, first = task
            unpack(sums[m], first, layout.rows.of, scales[m % len(x)], y[m])

        parallel_map(enter, product(range(len(x)), groups))
        for start in range(0, len(factors), step):
            parallel_map(lambda part: part.fill(0), np.array_split(work.ravel(), parts))
            far.each_basis(partial(up, start))
            self.team.add(charges)
            far.exchange(signs, charges, True)
            parallel_map(partial(blocks, start), range(threads))
            parallel_map(_add_rows, np.array_split(work[1:].reshape(threads, -1), parts, axis=1))
            far.exchange(signs, potentials[0], False)
            self.team.add(potentials[0])
            far.each_basis(partial(down, start))
        self.team.add(sums)
        parallel_map(leave, product(range(len(factors)), groups))
        return y


@dataclass(frozen=True, eq=False)
class DenseBlocks:
    """The dense blocks of a slice. Those whose scale is 0 lie in ``full``, and the rest in ``short``."""

    scales: list[Array]
    """For each panel."""
    full: Array
    short: Array


class HMatrix:
    """A hierarchical matrix with nested bases. Get one from :func:`build_matrix` or :meth:`HTensor.slice`."""

    def __init__(
        self,
        frame: Frame,
        mu: float,
        factors: tuple[Array, Array],
        near: list[Array],
        near_tiles: DenseBlocks,
        far_tiles: Array | None,
        rough: Frame | None = None,
    ) -> None:
        self._frame, self._mu, self._factors, self._near = frame, mu, factors, near
        self._near_tiles, self._far_tiles = near_tiles, far_tiles
        self._parts: dict[int, list[tuple[Array, Array, Array, Array]]] = {}
        self._rough = rough and HMatrix(rough, mu, factors, near, near_tiles, None)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self._frame.layout.shape

    @property
    def nbytes(self) -> int:
        """The memory of this process's share, all of which a product reads."""
        parts = self._near_tiles.full, self._near_tiles.short, self._far_tiles, *self._near
        return self._frame.far.nbytes + sum(part.nbytes for part in parts if part is not None)

    def _split(self, parts: int) -> list[tuple[Array, Array, Array, Array]]:
        """Return each thread's tables of full and of short blocks, the scales, and its table of far blocks.

        No two share a dense row.
        """
        if parts not in self._parts:
            far, scales = self._frame.far.table, self._near_tiles.scales
            work = [
                block_sizes(table) @ (2 - (own != 0)) for table, own in zip(self._near, scales, strict=True)
            ]
            self._parts[parts] = []
            by_rows = split_work(np.array(work), parts)
            for rows, blocks in zip(by_rows, split_work(block_sizes(far), parts), strict=True):
                table, own = np.vstack([far[:0], *self._near[rows]]), np.concatenate([[], *scales[rows]])
                self._parts[parts].append((table[own == 0], table[own != 0], own[own != 0], far[blocks]))
        return self._parts[parts]

    def rough(self, x: Array, signs: Array | None = None) -> Array:
        """Return the product on small skeletons, to the tensor's ``rough_tol``: for an iteration."""
        return (self._rough or self).times(x, signs)

    def __matmul__(self, x: Array) -> Array:
        """Return the product with a vector, or with the columns of a matrix."""
        return self.times(x)

    def times(self, x: Array, signs: Array | None = None) -> Array:
        """Return ``self @ x``, in which image g counts with the factor ``signs[g, k]`` for vector k."""
        x, tables, dense = np.asarray(x), self._split(get_threads()), self._near_tiles
        far = self._frame.far

        def near(part: int, x: Array, y: Array) -> None:
            full, short, scales, _ = tables[part]
            multiply(full, dense.full, x[0], y[0], False)
            multiply(short, dense.short, x[0], y[0], False, scales)

        def cores(part: int, _: slice, charges: Array, potentials: Array) -> None:
            if self._far_tiles is None:
                far.apply(np.array([self._mu]), tables[part][3], charges, potentials)
            else:
                multiply(tables[part][3], self._far_tiles, charges[0], potentials[0], far.kernel.symmetric)

        block, signs = self._frame.checked(x.reshape(len(x), -1), signs)
        y = self._frame.product([block], signs, [self._factors], near, cores)[0]
        return y[:, 0] if x.ndim == 1 else y
