"""Linear combinations of the boundary integral operators."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from paramsolve import Array


class Combination(NamedTuple):
    """(s0 + s1 z) S + (k0 + k1 z) D + w W, with z = i kappa and real coefficients.

    S is the single layer. D is the double layer, or its adjoint. W is the hypersingular operator, in
    Maue's form: G (curl . curl + z^2 n . n).
    """

    single: tuple[float, float] = (0.0, 0.0)
    double: tuple[float, float] = (0.0, 0.0)
    hyper: float = 0.0
    adjoint: bool = False

    def at(self, kappa: Array) -> Array:
        """Return a row (kappa, weight of S, weight of D, weight of W) for each wavenumber."""
        s, k = (a + b * 1j * kappa for a, b in (self.single, self.double))
        return np.column_stack([kappa, s, k, np.full(len(kappa), self.hyper)])
