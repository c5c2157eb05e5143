"""What an equation needs beyond the plainest one, in accuracy and in memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from paramsolve.backends.hierarchical import precision

from .._assembly.geometry import Triangles

# Single precision needs triangles with kappa times radius below this: their power series then lose
# under a digit.
_SINGLE_REACH = 1.2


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
    tensor_size: float = 1.0
    """The size of the tensor over the back end's estimate."""
    preconditioner_bytes: int = 0
    """For each unknown."""

    def accuracy(
        self, mesh: Triangles, scale: float, highest: float, tol: float
    ) -> tuple[float, np.dtype[np.floating]]:
        """Return the tolerance of the integrals and the precision for a product within ``tol``."""
        # Small triangles have small rows, so they count by their area.
        size = 2 * np.sqrt(np.sum(mesh.areas**2) / np.sum((mesh.areas / mesh.radii) ** 2))
        loss = max(1 / (2 * size * scale) / self.free_cancellation, 1)
        if highest * mesh.radii.max() > _SINGLE_REACH:
            return tol / loss, np.dtype(np.float64)
        return tol / loss, precision(tol / max(loss / self.free_cancellation, 1))
