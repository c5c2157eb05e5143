"""The H-tensor: a hierarchical matrix for every mu in a band."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from paramsolve import Array, InputError

from ..simd import aligned_zeros
from ..threads import get_threads, parallel_map, serial_blas, split_work
from ._matrix import DenseBlocks, Frame, HMatrix
from ._moments import MAX_REACH, SERIES_FROM, Strip, apply_all
from ._near import MAX_NODES, Panel
from ._protocols import Discretization
from ._sampling import phase_rate
from ._skeleton import ROUGH
from ._terms import Places, apply_each, evaluate
from ._tiles import block_sizes
from ._wide import WIDE_FROM, is_wide

# The error that a series in mu leaves in an entry, over the largest in its block and over the tolerance.
_SERIES_SHARE = 0.3


class HTensor:
    """A(mu) on a real band, in O(n) memory. Get one from :func:`build_tensor`.

    It stores the dense blocks as short series in mu, and bases that serve the whole band. The cores of
    the far blocks are kernel values, which are computed when needed. In a team, each process holds
    a share and all must make the same calls.
    """

    def __init__(
        self,
        discretization: Discretization,
        band: tuple[float, float],
        tol: float,
        frame: Frame,
        panels: list[Panel],
        rough: Frame | None = None,
    ) -> None:
        self.discretization, self.band, self.tol = discretization, band, tol
        self._frame, self._panels, self._rough = frame, panels, rough
        self.rough_tol = ROUGH if rough else None
        """The accuracy of :meth:`HMatrix.rough`, or None if that would save little."""
        self._sizes = np.array([block_sizes(panel.terms.table).sum() for panel in panels], dtype=int)
        self._places = Places.build(frame.layout, discretization.centers, self.dtype)
        self._smooth = False

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self._frame.layout.shape

    @property
    def dtype(self) -> np.dtype[np.floating]:
        """The precision of the stored numbers and of the arithmetic."""
        return np.dtype(self._frame.far.offsets.dtype)

    @property
    def nbytes(self) -> int:
        """The memory of this process's share."""
        far = sum(frame.far.nbytes for frame in (self._frame, self._rough) if frame)
        return far + sum(panel.nbytes for panel in self._panels)

    @property
    def bytes_per_product(self) -> int:
        """The size of the arrays that a team sums in a product with one vector."""
        return 2 * self.dtype.itemsize * (2 * self._frame.far.size + self._frame.layout.rows.size)

    def smooth(self) -> HTensor:
        """Return this tensor with products that are linear in x, and smooth in mu, to double precision.

        It is no closer to A(mu), but it has no noise for a resonance to magnify. The dense terms are shared,
        and a slice takes 16 bytes for each entry.
        """
        far = self._frame.far
        bases = [replace(basis, data=basis.data.astype(float, copy=False)) for basis in far.bases]
        frame = replace(self._frame, far=replace(far, offsets=far.offsets.astype(float), bases=bases))
        tensor = HTensor(self.discretization, self.band, self.tol, frame, self._panels)
        tensor._smooth = True
        return tensor

    def checked(self, mu: complex) -> float:
        """Return mu as a float, or raise if it is outside the band."""
        low, high = self.band
        slack = 1e-9 * max(high - low, abs(high))
        if mu.imag != 0 or not low - slack <= mu.real <= high + slack:
            raise InputError(
                f"mu = {mu} is outside the tensor's band [{low}, {high}]; build one for a wider band"
            )
        return float(mu.real)

    def _factors(self, mu: float) -> tuple[Array, Array]:
        alpha, beta = self.discretization.factors(mu)
        return np.array(alpha, dtype=complex), np.array(beta, dtype=complex)

    def _polynomials_and_angles(self, mu: Array) -> tuple[Array, Array]:
        """Return what :meth:`Panel.weights` needs of some values of mu."""
        low, high = self.band
        offsets = mu - (low + high) / 2
        positions = np.clip(2 * offsets / ((high - low) or 1.0), -1, 1)
        polynomials = np.cos(np.arange(MAX_NODES) * np.arccos(positions)[:, None])
        return polynomials, phase_rate(self.discretization) * offsets

    def _scratch(self) -> tuple[Array, Array]:
        """Return room for one block's distances, and for the block."""
        size = int(self._frame.layout.rows.width.max() * self._frame.layout.cols.width.max())
        return aligned_zeros(size, self.dtype), aligned_zeros(2 * size, self.dtype)

    def slice(self, mu: complex, *, store_far: bool = True, reuse: HMatrix | None = None) -> HMatrix:
        """Return A(mu), for many products.

        Args:
            mu: A value in the band.
            store_far: Whether to store the far blocks. If not, each product computes them again, which
                takes far less memory, and with a fast kernel hardly more time.
            reuse: An earlier slice of this tensor, whose memory is taken over; do not use it again.
        """
        mu, far, places, dtype = self.checked(mu), self._frame.far, self._places, self.dtype
        tables, dense = (reuse._near, reuse._near_tiles) if reuse else self._blank_slice()
        polynomials, angles = self._polynomials_and_angles(np.array([mu]))

        full, short = dense.full, dense.short
        parts = iter(list(zip(self._panels, tables, dense.scales, strict=True)))

        def fill(_: int) -> None:
            work = self._scratch()
            # Each thread takes the next panel that is left.
            for panel, table, scales in parts:
                weights = panel.weights(polynomials, angles, dtype)[0][0]
                evaluate(panel.terms, places, weights, angles[0], *work, table, scales, full, short)

        parallel_map(fill, range(get_threads()))
        tiles = far.fill(mu, reuse._far_tiles if reuse else None) if store_far else None
        return HMatrix(self._frame, mu, self._factors(mu), tables, dense, tiles, self._rough)

    def _blank_slice(self) -> tuple[list[Array], DenseBlocks]:
        """Return the block tables of a slice, and room for its blocks. One with only short terms is short."""
        tables, scales, used = [], [], [0, 0]
        for panel in self._panels:
            table, short = panel.terms.table.copy(), (panel.terms.counts[:, 0] == 0) & (not self._smooth)
            for kind, own in enumerate([~short, short]):
                sizes = block_sizes(table[own])
                table[own, 4] = used[kind] + np.cumsum(sizes) - sizes
                used[kind] += int(sizes.sum())
            tables.append(table)
            scales.append(short * 1.0)
        return tables, DenseBlocks(
            scales, aligned_zeros(used[0], self.dtype), aligned_zeros(used[1], np.int16)
        )

    def apply(
        self, mu: Sequence[float] | Array, x: Sequence[Array] | Array, signs: Array | None = None
    ) -> Array:
        """Return A(mu[m]) @ x[m] for each m, in one pass over the tensor and without a slice.

        x has shape (len(mu), columns, k). With support points for mu, this is the application of the
        coefficient matrices. ``signs`` are those of :meth:`HMatrix.times`.
        """
        values = [self.checked(value) for value in mu]
        if len(x) != len(values):
            raise InputError(f"x must hold one block of vectors for each of the {len(values)} values of mu")
        if not values:
            return np.zeros((0, self.shape[0], np.shape(x)[-1]), dtype=complex)
        frame, slots, tree = self._frame, self._frame.layout.cols, self._frame.layout.tree
        same = all(block is x[0] or np.array_equal(block, x[0]) for block in x[1:])
        blocks, (signs, *_) = zip(
            *(frame.checked(block, signs) for block in (x[:1] if same else x)), strict=True
        )
        if len({block.shape for block in blocks}) > 1:
            raise InputError("x must hold as many vectors for each value of mu")
        polynomials, angles = self._polynomials_and_angles(np.array(values))
        reach = np.ptp(angles) / 2 * tree.radii[tree.leaves].max()
        by_series = same and len(values) > 2 and blocks[0].shape[1] < WIDE_FROM and reach <= MAX_REACH
        by_series &= frame.layout.near_entries.sum() >= SERIES_FROM
        # An entry may err by this times the largest in its block.
        accuracy = 1e-15 if self._smooth else _SERIES_SHARE * self.tol
        tables, panels = split_work(block_sizes(frame.far.table), get_threads()), iter(self._panels)
        # A vibration of a small region loads few columns.
        loaded = np.any([block.any(axis=1) for block in blocks], axis=0)
        # The number of loaded slots before each.
        filled = np.append(0, np.bincount(slots.of, loaded, slots.size).cumsum())

        def near(part: int, x: Array, y: Array) -> None:
            places, dtype, work, wide = self._places, self.dtype, self._scratch(), is_wide(x) or None
            strip = Strip.build(int(slots.width.max()), MAX_NODES, dtype)
            for panel in panels:
                weights, sizes = panel.weights(polynomials, angles, dtype)
                if by_series:
                    apply_all(panel.terms, places, weights, angles, sizes / accuracy, strip, x[0], y)
                else:
                    apply_each(panel.terms, places, weights, angles, *work, filled, x, y, wide)

        def cores(part: int, own: Any, charges: Array, potentials: Array) -> None:
            frame.far.apply(np.array(values[own]), frame.far.table[tables[part]], charges, potentials)

        with serial_blas():
            return frame.product(blocks, signs, [self._factors(value) for value in values], near, cores)
