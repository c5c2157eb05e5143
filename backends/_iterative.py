"""An iterative shift solver for any family, and preconditioners for it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from paramsolve import Array, InnerSolution, InputError, NonlinearFamily

from ._krylov import GMRES, KrylovMethod
from ._lu import Scales, factorize, real_split


class Preconditioner(Protocol):
    """Gives an approximate inverse of P(shift)."""

    def __call__(self, shift: complex, /) -> Callable[[Array], Array]:
        """Return a function that applies the approximate inverse to a block of shape (n, k)."""


def fixed_preconditioner(matrix: Any) -> Preconditioner:
    """Precondition at every shift by the LU factors of one matrix, such as a stiffness or mass matrix."""
    inverse = factorize(matrix * 1.0)
    return lambda shift: inverse


def jacobi_preconditioner(matrix: Callable[[complex], Any]) -> Preconditioner:
    """Precondition by the diagonal of ``matrix(shift)``."""

    def at(shift: complex) -> Callable[[Array], Array]:
        diagonal = np.asarray(matrix(shift).diagonal())
        return lambda x: x / np.where(diagonal == 0, 1, diagonal)[:, None]

    return at


def ilu_preconditioner(
    matrix: Callable[[complex], Any], drop_tol: float = 1e-4, fill_factor: float = 10.0
) -> Preconditioner:
    """Precondition by an incomplete LU of ``matrix(shift)``, or by the complete one if that breaks down.

    See :func:`scipy.sparse.linalg.spilu`.
    """

    def at(shift: complex) -> Callable[[Array], Array]:
        P = scipy.sparse.csc_array(matrix(shift))
        try:
            inverse = scipy.sparse.linalg.spilu(P, drop_tol=drop_tol, fill_factor=fill_factor).solve
        except RuntimeError:
            # Dropping entries can make the factors singular where the matrix is not.
            return factorize(P)
        return inverse if np.iscomplexobj(P) else real_split(inverse)

    return at


class IterativeSolver:
    """Solves with P(shift) by a Krylov method, and reports the true residual that it reached.

    Args:
        family: Anything with ``apply(mu, x)``.
        method: :class:`GMRES` (the default), :class:`FGMRES` or :class:`BiCGStab`.
        preconditioner: A function shift -> (x -> approximately P(shift)^-1 x), applied on the right.
        max_products: The limit on products for each right-hand side in one solve.
    """

    def __init__(
        self,
        family: NonlinearFamily,
        method: KrylovMethod | None = None,
        preconditioner: Preconditioner | None = None,
        max_products: int = 2000,
    ) -> None:
        if method is not None and (isinstance(method, type) or not hasattr(method, "cycle")):
            raise InputError(f"method must be GMRES(), FGMRES() or BiCGStab(), got {method!r}")
        if max_products < 1:
            raise InputError(f"max_products must be at least 1, got {max_products!r}")
        self._family, self._method = family, method or GMRES()
        self._preconditioner, self._max_products = preconditioner, max_products
        self._prepared: tuple[complex, Callable[[Array], Array]] | None = None

    def reset(self) -> None:
        """Free the preconditioner of the last shift."""
        self._prepared = None

    def _inverse(self, shift: complex) -> Callable[[Array], Array] | None:
        if self._preconditioner is None:
            return None
        if self._prepared is None or self._prepared[0] != shift:
            self._prepared = shift, self._preconditioner(shift)
        return self._prepared[1]

    def solve(self, shift: complex, rhs: Array, tol: float, scales: Scales | None = None) -> InnerSolution:
        """Solve P(shift) x = rhs; see :class:`paramsolve.InexactShiftSolver`."""
        inverse, calls, products = self._inverse(shift), 0, 0
        weights, sizes = scales or (1.0, 1.0)

        def apply(rows: Array) -> Array:
            nonlocal calls, products
            calls, products = calls + 1, products + len(rows)
            return np.multiply(self._family.apply(shift, rows.T).T, weights, order="C")

        def precondition(rows: Array) -> Array:
            if inverse is None:
                return np.asarray(rows * sizes)
            return np.ascontiguousarray(inverse((rows / weights).T).T)

        B = np.multiply(rhs.T, weights, order="C")
        scale = np.linalg.norm(B, axis=1)
        X, R, norms = np.zeros_like(B), B.copy(), scale.copy()
        going = np.flatnonzero(norms > tol * scale)
        while len(going) and calls < self._max_products:
            with np.errstate(all="ignore"):
                step = self._method.cycle(
                    apply, precondition, R[going], 0.98 * tol * scale[going], self._max_products - calls
                )
            trial = X[going] + np.nan_to_num(step, posinf=0, neginf=0)
            rest = B[going] - apply(trial)
            reached = np.linalg.norm(rest, axis=1)
            better = reached < norms[going]
            # A cycle that gains under 1% has met rounding or stagnation; another would do the same.
            again = (reached < 0.99 * norms[going]) & (reached > tol * scale[going])
            X, R = (
                X.astype(np.result_type(X, trial), copy=False),
                R.astype(np.result_type(R, rest), copy=False),
            )
            X[going[better]], R[going[better]], norms[going[better]] = (
                trial[better],
                rest[better],
                reached[better],
            )
            going = going[again]
        return InnerSolution(X.T, float((norms / np.maximum(scale, 1e-300)).max()), products)
