"""The Galerkin extraction: x = V c, where V^T P V c = V^T b for a real basis V.

Each V^T C_j V is as symmetric and as definite as its C_j. So the small system is reciprocal and passive where
the large one is, and the error of B^T x is the product of two errors in x.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve

from .._linalg import least_squares, times
from .._linearization.companion import Companion
from .._ranges import Range
from .._types import Array
from .small import combined


@dataclass(frozen=True, eq=False)
class ProjectedTerms:
    """What a patch holds of the projection."""

    G: Array
    """The V^T C_j V, shape (s, r, r)."""
    Gb: Array
    """The V^T b_l, shape (t, r, p)."""
    metric: Array
    """Gives the norm of a combination of the test vectors, as one that weighs the equilibrated residual."""

    def _system(self, weights: Array) -> tuple[Array, Array]:
        s, r, _ = self.G.shape
        P = times(weights[:, :s], self.G.reshape(s, r * r)).reshape(len(weights), r, r)
        return P, combined(weights[:, s:], self.Gb)

    def coordinates(self, weights: Array) -> Array:
        """Return c for each row of weights: shape (b, r, p)."""
        return solved_square(*self._system(weights))

    def with_adjoints(self, weights: Array, L: Array) -> tuple[Array, Array]:
        """Return c and the first result of :meth:`sensitivity` from the same factors, for a large basis."""
        P, b = self._system(weights)
        c, adjoint = (np.zeros(part.shape, np.result_type(P, part)) for part in (b, L))
        with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
            for k, matrix in enumerate(P if P.size else ()):
                factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
                if factors[0].diagonal().all():
                    c[k] = lu_solve(factors, b[k], trans=1, check_finite=False)
                    adjoint[k] = lu_solve(factors, L[k].T, check_finite=False).T
        return c, self._norms(adjoint)

    def _norms(self, adjoint: Array) -> Array:
        return np.sqrt(abs(np.vecdot(adjoint, times(adjoint, self.metric))))

    def sensitivity(self, weights: Array, L: Array, sizes: Sequence[int]) -> tuple[Array, list[Array]]:
        """Return the norm of the adjoint of each output, and the outputs on the first vectors of the basis.

        ``L`` has shape (b, q, r), and ``sizes`` are the numbers of those vectors.
        """
        P, b = self._system(weights)
        adjoint = solved_square(P.swapaxes(1, 2), L.swapaxes(1, 2)).swapaxes(1, 2)
        early = {k: L[:, :, :k] @ solved_square(P[:, :k, :k], b[:, :k]) for k in set(sizes)}
        return self._norms(adjoint), [early[k] for k in sizes]


def solved_square(matrices: Array, rhs: Array) -> Array:
    """Solve square systems. One that is singular gets a finite solution, whose residual shows that."""
    try:
        return np.asarray_chkfinite(np.linalg.solve(matrices, rhs))
    except ValueError:
        return least_squares(matrices, rhs)


@dataclass(frozen=True, eq=False)
class ReducedSystem:
    """The reduced matrices of a Galerkin model on one piece of its range.

    There x(mu) = ``basis`` c, where the sum of ``weights(mu)[j] * matrices[j]`` times c is ``rhs(mu)``.
    """

    span: Range
    columns: Array
    """The right-hand sides that it serves: all, unless each has a basis of its own."""
    basis: Array
    """V, real and of shape (n, r)."""
    matrices: Array
    """V^T C_j V for each matrix of the split form, in its order: shape (s, r, r).

    If P is not symmetric and its units are very uneven, the rows of each C_j and of b are scaled first.
    """
    _loads: Array
    _companion: Companion

    def weights(self, mu: complex) -> Array:
        """Return the s functions of the split form at one mu."""
        return self._companion.weights(np.array([mu]) * 1.0)[0, : len(self.matrices)]

    def rhs(self, mu: complex) -> Array:
        """Return V^T b(mu) at one mu: shape (r, len(columns))."""
        return combined(self._companion.weights(np.array([mu]) * 1.0)[:, len(self.matrices) :], self._loads)[
            0
        ]
