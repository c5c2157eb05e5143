"""The H-tensor: a hierarchical matrix for every mu in a band."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from paramsolve import Array, InputError

from ..simd import aligned_zeros
from ..threads import get_threads, parallel_map, split_work
from ._matrix import Frame, HMatrix, Workspace
from ._near import Panel, chebyshev_values
from ._protocols import Discretization
from ._tiles import block_sizes


class HTensor:
    """A(mu) on a real band, in O(n) memory. Get one from :func:`build_tensor`.

    It stores the near blocks as short series in mu, and bases that serve the whole band. The cores of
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
    ) -> None:
        self.discretization, self.band, self.tol = discretization, band, tol
        self._frame, self._panels = frame, panels
        self._sizes = np.array([block_sizes(panel.table).sum() for panel in panels], dtype=int)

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
        return self._frame.far.nbytes + sum(
            p.terms.nbytes + p.series.nbytes + p.table.nbytes for p in self._panels
        )

    @property
    def bytes_per_product(self) -> int:
        """The size of the arrays that a team sums in a product with one vector."""
        return 2 * self.dtype.itemsize * (2 * self._frame.far.size + self._frame.layout.rows.size)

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

    def slice(self, mu: complex, *, store_far: bool = True, reuse: HMatrix | None = None) -> HMatrix:
        """Return A(mu), for many products.

        Args:
            mu: A value in the band.
            store_far: Whether to store the far blocks. If not, each product computes them again, which
                takes far less memory, and with a fast kernel hardly more time.
            reuse: An earlier slice of this tensor, whose memory is taken over; do not use it again.
        """
        mu, far = self.checked(mu), self._frame.far
        starts = (np.cumsum(self._sizes) - self._sizes).tolist()
        near = reuse._near_tiles if reuse else aligned_zeros(int(self._sizes.sum()), self.dtype)
        polynomials = chebyshev_values(self.band, mu)
        parallel_map(lambda k: self._panels[k].evaluate(polynomials, near[starts[k] :]), range(len(starts)))
        tables = (
            reuse._near
            if reuse
            else [
                panel.table + np.array([0, 0, 0, 0, start])
                for panel, start in zip(self._panels, starts, strict=True)
            ]
        )
        tiles = far.fill(mu, reuse._far_tiles if reuse else None) if store_far else None
        return HMatrix(self._frame, mu, self._factors(mu), tables, near, tiles)

    def apply(self, mu: Sequence[float] | Array, x: Array) -> Array:
        """Return A(mu[m]) @ x[m] for each m, in one pass over the tensor and without a slice.

        x has shape (len(mu), columns, k). With support points for mu, this is the application of the
        coefficient matrices.
        """
        values = [self.checked(value) for value in mu]
        if len(x) != len(values):
            raise InputError(f"x must hold one block of vectors for each of the {len(values)} values of mu")
        polynomials = np.array([chebyshev_values(self.band, value) for value in values])
        far, threads = self._frame.far, get_threads()
        panels, tables = split_work(self._sizes, threads), split_work(block_sizes(far.table), threads)

        def blocks(work: Workspace, part: int) -> None:
            scratch = aligned_zeros(int(self._sizes.max(initial=0)), self.dtype)
            for panel in self._panels[panels[part]]:
                panel.apply(polynomials, scratch, work.x, work.y)
            far.apply(np.array(values), far.table[tables[part]], work.charges, work.potentials[part])

        return self._frame.product(np.asarray(x), [self._factors(value) for value in values], blocks)
