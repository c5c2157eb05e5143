"""What an equation needs beyond the plainest one, in accuracy and in memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from paramsolve.backends.hierarchical import precision

from .._assembly.geometry import Triangles


@dataclass(frozen=True)
class Margins:
    """The defaults suit an equation of the second kind."""

    free_cancellation: float = np.inf
    """A hypersingular operator cancels on smooth functions by 1 / (2 scale h), and magnifies errors as much.

    The plain margins cover this factor in the quadrature, and about its square in single precision.
    """
    hyper_strength: float = 0.0
    """See :class:`LayerOperator`."""
    low_piece: float = 0.0
    """The band below this kappa times diameter is a piece of its own."""
    steps: float = 2.0
    """The steps of an inner solve, for each digit."""
    solver_bytes: int = 500
    """Those of the preconditioner and the recycled vectors, for each unknown."""

    def accuracy(
        self, mesh: Triangles, scales: tuple[float, float], tol: float
    ) -> tuple[tuple[float, float], np.dtype[np.floating]]:
        """Return the tolerances of the integrals and the precision for a product within ``tol``.

        ``scales`` and the tolerances are those at the two ends of the band.
        """
        # Small triangles have small rows, so they count by their area.
        size = 2 * np.sqrt(np.sum(mesh.areas**2) / np.sum((mesh.areas / mesh.radii) ** 2))
        low, high = (max(1 / (2 * size * scale) / self.free_cancellation, 1) for scale in scales)
        return (tol / low, tol / high), precision(tol / max(low / self.free_cancellation, 1))
