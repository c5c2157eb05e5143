"""The simplest discretization: a kernel between points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError

from ._protocols import Functionals


@dataclass(frozen=True)
class _PointKernel:
    function: Callable[[Array, Array, Array], Array]
    symmetric: bool
    components: int

    def blocks(self, mu: Array, x: Array, y: Array) -> Array:
        """Return the values for arguments that broadcast, with two last axes for the components."""
        values, c = np.asarray(self.function(mu, x, y), dtype=complex), self.components
        if c > 1 and values.shape[-2:] != (c, c):
            raise InputError(
                f"the kernel must end in two axes of {c} components, and has shape {values.shape}"
            )
        shape = np.broadcast_shapes(mu.shape, x.shape[:-1], y.shape[:-1])
        return np.broadcast_to(values if c > 1 else values[..., None, None], (*shape, c, c))

    def __call__(self, mu: Array, x: Array, y: Array) -> Array:
        return np.array(self.blocks(mu[None], x[:, None], y[None]).swapaxes(1, 2))


class PointMatrix:
    """The :class:`Discretization` with entries k(mu, x_i, x_j), and zeros where i = j.

    Args:
        points: Distinct points, shape (n, 3).
        kernel: ``kernel(mu, x, y)``, vectorized: the arguments broadcast, and x and y have a last axis
            of length 3.
        symmetric: Whether the kernel is the same with x and y swapped, or with several components its
            transpose.
        components: With c > 1, each value of the kernel is a c by c matrix, in its last two axes. Unknown
            ``c * i + a`` is then component a at point i.
    """

    def __init__(
        self,
        points: ArrayLike,
        kernel: Callable[[Array, Array, Array], Array],
        symmetric: bool = False,
        *,
        components: int = 1,
    ) -> None:
        self._points = np.array(points, dtype=float)
        if self._points.ndim != 2 or self._points.shape[1] != 3:
            raise InputError(f"points must have shape (n, 3), got {self._points.shape}")
        if not isinstance(components, int | np.integer) or components < 1:
            raise InputError(f"components must be a whole number of at least 1, got {components!r}")
        self.kernel = _PointKernel(kernel, symmetric, int(components))
        self.centers = np.repeat(self._points, components, axis=0)
        self.radii = np.full(len(self.centers), 1e-12 * np.ptp(self.centers))
        self.column_sites = np.arange(len(self.centers))

    def _points_of(self, unknowns: Array) -> tuple[Array, Array]:
        """Return the points of some unknowns, and the place of each among the components at those."""
        c = self.kernel.components
        points, index = np.unique(unknowns // c, return_inverse=True)
        return points, c * index + unknowns % c

    def row_scales(self, rows: Array, band: tuple[float, float]) -> Array:
        """Return the size of some entries of A x, for x with random signs."""
        columns = self.column_sites[:: len(self.centers) // 256 + 1]
        squares = abs(self.entries(rows, columns, np.array(band))) ** 2
        return np.sqrt(np.median(squares, axis=2).min(axis=0) * len(self.centers))

    def far_strength(self, radius: float, band: tuple[float, float]) -> float:
        """Return 1: nothing is known of the kernel."""
        return 1.0

    def factors(self, mu: float) -> tuple[Array, Array]:
        """Return 1 for the one kind of row and of column."""
        return np.ones(1), np.ones(1)

    def functionals(self, rows: Array, columns: Array) -> Functionals:
        """Return the values at the points themselves."""
        points, places = self._points_of(rows)
        values = np.eye(len(points) * self.kernel.components)[places]
        return Functionals(self._points[points], [values], [np.equal.outer(columns, rows) @ values])

    def entries(self, rows: Array, columns: Array, mu: Array) -> Array:
        """Return the entries at each mu."""
        (x, i), (y, j), c = self._points_of(rows), self._points_of(columns), self.kernel.components
        with np.errstate(all="ignore"):
            blocks = self.kernel.blocks(
                mu[:, None, None], self._points[None, x, None], self._points[None, None, y]
            )
        blocks = np.where(np.equal.outer(x, y)[:, :, None, None], 0j, blocks)
        return blocks.swapaxes(2, 3).reshape(len(mu), c * len(x), c * len(y))[:, i[:, None], j]
