"""A hierarchical matrix at one value of mu, and the frame that all products share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from paramsolve import Array, InputError

from ..simd import WIDTH, aligned_zeros, padded
from ..threads import get_threads, parallel_map, split_work
from ._bases import Basis, ascend, descend
from ._far import FarField
from ._layout import Layout
from ._protocols import Team
from ._tiles import block_sizes, multiply, multiply_short
from ._wide import WIDE_FROM


@dataclass(frozen=True, eq=False)
class Workspace:
    """The vectors of products at several mu, with mu as their first axis."""

    x: Array
    charges: Array
    y: Array
    potentials: Array
    """One for each thread, since a mirrored block adds to two clusters: a further leading axis."""


@dataclass(frozen=True, eq=False)
class Frame:
    """What surrounds the blocks in a product: ordering, the passes through the bases, and the team."""

    layout: Layout
    far: FarField
    team: Team

    def _zeros(self, lead: tuple[int, ...], count: int, slots: int) -> Array:
        """Return ``count`` vectors for each leading index, in the layout that suits so many."""
        shape = (
            (*lead, padded(count) // WIDTH, slots, 2 * WIDTH)
            if count >= WIDE_FROM
            else (*lead, count, 2, slots)
        )
        return aligned_zeros(int(np.prod(shape)), self.far.offsets.dtype).reshape(shape)

    def check(self, x: Array) -> None:
        """Refuse blocks of vectors of the wrong shape."""
        if x.ndim != 3 or x.shape[1] != self.layout.shape[1]:
            raise InputError(
                f"a matrix of shape {self.layout.shape} cannot multiply vectors of shape {x.shape[1:]}"
            )

    def product(
        self, x: Array, factors: list[tuple[Array, Array]], blocks: Callable[[Workspace, int], None]
    ) -> Array:
        """Multiply x[m], of shape (columns, k), by the matrix with the factors ``factors[m]``.

        ``blocks(workspace, part)`` adds the products of one thread's part of the blocks.
        """
        layout, far, threads = self.layout, self.far, get_threads()
        self.check(x)
        lead, count = x.shape[:1], x.shape[2]
        work = Workspace(
            self._zeros(lead, count, layout.cols.size),
            self._zeros(lead, count, far.size),
            self._zeros(lead, count, layout.rows.size),
            self._zeros((threads, *lead), count, far.size),
        )
        # Each vector is scaled to size 1, which single precision can hold whatever its units are.
        scale = np.empty((len(x), 1, count))
        y = np.empty((len(x), layout.shape[0], count), dtype=complex)

        def pack(part: tuple[slice, Array, Array]) -> None:
            columns, real, imaginary = part
            scale[:, 0, columns] = (
                np.maximum(abs(x.real[:, :, columns]), abs(x.imag[:, :, columns])).max(axis=1) + 1e-300
            )
            scaled = x[:, :, columns] / scale[:, :, columns]
            real[:, layout.cols.of], imaginary[:, layout.cols.of] = scaled.real, scaled.imag

        def unpack(part: tuple[slice, Array, Array]) -> None:
            columns, real, imaginary = part
            y.real[:, :, columns] = real[:, layout.rows.of] * scale[:, :, columns]
            y.imag[:, :, columns] = imaginary[:, layout.rows.of] * scale[:, :, columns]

        def up(basis: Basis, first: int) -> None:
            for m, (_, beta) in enumerate(factors):
                ascend(basis.up, basis.data, first, beta, work.x[m], work.charges[m])

        def down(basis: Basis, first: int) -> None:
            for m, (alpha, _) in enumerate(factors):
                descend(basis.down, basis.data, first, alpha, potentials[m], work.y[m])

        parallel_map(pack, _parts(work.x, count))
        far.each_basis(up)
        self.team.add(work.charges)
        parallel_map(lambda part: blocks(work, part), range(threads))
        potentials = work.potentials[0]
        for other in work.potentials[1:]:
            potentials += other
        self.team.add(potentials)
        far.each_basis(down)
        self.team.add(work.y)
        parallel_map(unpack, _parts(work.y, count))
        return y


def _parts(vectors: Array, count: int) -> Iterator[tuple[slice, Array, Array]]:
    """Yield runs of columns, with views of their real and imaginary parts: (len(mu), slots, columns)."""
    if count < WIDE_FROM:
        yield slice(None), vectors[:, :, 0].swapaxes(1, 2), vectors[:, :, 1].swapaxes(1, 2)
        return
    for first in range(0, count, WIDTH):
        group, used = vectors[:, first // WIDTH], min(WIDTH, count - first)
        yield slice(first, first + used), group[:, :, :used], group[:, :, WIDTH : WIDTH + used]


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

    def rough(self, x: Array) -> Array:
        """Return the product on small skeletons, to the tensor's ``rough_tol``: for the steps of an iteration."""
        return (self._rough or self) @ x

    def __matmul__(self, x: Array) -> Array:
        """Return the product with a vector, or with the columns of a matrix."""
        x, tables, dense = np.asarray(x), self._split(get_threads()), self._near_tiles

        def blocks(work: Workspace, part: int) -> None:
            full, short, scales, far = tables[part]
            multiply(full, dense.full, work.x[0], work.y[0], False)
            if len(short):
                scratch = aligned_zeros(int(block_sizes(short).max()), dense.full.dtype)
                multiply_short(short, scales, dense.short, scratch, work.x[0], work.y[0])
            if self._far_tiles is None:
                self._frame.far.apply(np.array([self._mu]), far, work.charges, work.potentials[part])
            else:
                multiply(
                    far,
                    self._far_tiles,
                    work.charges[0],
                    work.potentials[part, 0],
                    self._frame.far.kernel.symmetric,
                )

        y = self._frame.product(x.reshape(1, len(x), -1), [self._factors], blocks)[0]
        return y[:, 0] if x.ndim == 1 else y
