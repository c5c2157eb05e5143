"""The simplest discretization: a kernel between points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array, InputError

from ._protocols import Functionals


@dataclass(frozen=True)
class _ScalarKernel:
    function: Callable[[Array, Array, Array], Array]
    symmetric: bool
    components: int = 1

    def __call__(self, mu: Array, x: Array, y: Array) -> Array:
        return np.asarray(self.function(mu[None], x[:, None], y[None]), dtype=complex)[:, None, :, None]


class PointMatrix:
    """The :class:`Discretization` with entries k(mu, x_i, x_j), and zeros on the diagonal.

    Args:
        points: Distinct points, shape (n, 3).
        kernel: ``kernel(mu, x, y)``, vectorized: the arguments broadcast, and x and y have a last axis
            of length 3.
        symmetric: Whether the kernel is the same with x and y swapped.
    """

    def __init__(
        self, points: ArrayLike, kernel: Callable[[Array, Array, Array], Array], symmetric: bool = False
    ) -> None:
        self.centers = np.array(points, dtype=float)
        if self.centers.ndim != 2 or self.centers.shape[1] != 3:
            raise InputError(f"points must have shape (n, 3), got {self.centers.shape}")
        self.kernel = _ScalarKernel(kernel, symmetric)
        self.radii = np.full(len(self.centers), 1e-12 * np.ptp(self.centers))
        self.column_sites = np.arange(len(self.centers))

    def row_scales(self, rows: Array, band: tuple[float, float]) -> Array:
        """Return the size of some entries of A x, for x with random signs."""
        columns = self.column_sites[:: len(self.centers) // 256 + 1]
        squares = abs(self.entries(rows, columns, np.array(band))) ** 2
        return np.asarray(np.sqrt(np.median(squares, axis=2).min(axis=0) * len(self.centers)))

    def far_strength(self, radius: float, band: tuple[float, float]) -> float:
        """Return 1: nothing is known of the kernel."""
        return 1.0

    def factors(self, mu: float) -> tuple[Array, Array]:
        """Return 1 for the one kind of row and of column."""
        return np.ones(1), np.ones(1)

    def functionals(self, rows: Array, columns: Array) -> Functionals:
        """Return the values at the points themselves."""
        return Functionals(self.centers[rows], [np.eye(len(rows))], [np.equal.outer(columns, rows) * 1.0])

    def entries(self, rows: Array, columns: Array, mu: Array) -> Array:
        """Return the entries at each mu."""
        with np.errstate(all="ignore"):
            values = self.kernel.function(
                mu[:, None, None], self.centers[None, rows, None], self.centers[None, None, columns]
            )
        return np.where(
            np.equal.outer(rows, columns), 0j, np.broadcast_to(values, (len(mu), len(rows), len(columns)))
        )
