"""A direct shift solver, with a bounded cache of LU factorizations."""

from __future__ import annotations

import warnings
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from paramsolve import Array, InnerSolution, InputError, SingularShiftError, as_double

Inverse = Callable[[Array], Array]

# A solve that leaves this much of its right-hand side has met a matrix singular to working precision.
_SINGULAR_RESIDUAL = 0.1


def real_split(function: Inverse) -> Inverse:
    """Let a real linear map of blocks of vectors take complex ones too."""

    def wrapped(x: Array) -> Array:
        if np.isrealobj(x):
            return function(x)
        pairs = np.ascontiguousarray(x, dtype=complex).view(float)
        return np.ascontiguousarray(function(pairs)).view(complex)

    return wrapped


def factorize(matrix: Any) -> Inverse:
    """Return x -> matrix^-1 x. A real matrix is factorized in real arithmetic."""
    inverse: Inverse
    matrix = as_double(matrix)
    if scipy.sparse.issparse(matrix):
        matrix = scipy.sparse.csc_array(matrix)
        try:
            inverse = scipy.sparse.linalg.splu(matrix, **_ordering(matrix)).solve
        except RuntimeError as error:
            raise SingularShiftError(f"the matrix is singular ({error})") from error
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
            factors = scipy.linalg.lu_factor(matrix)
        if not np.diag(factors[0]).all():
            raise SingularShiftError("the matrix is singular")

        def inverse(x: Array) -> Array:
            return np.asarray(scipy.linalg.lu_solve(factors, x, check_finite=False))

    return inverse if np.iscomplexobj(matrix) else real_split(inverse)


def _ordering(matrix: Any) -> dict[str, Any]:
    """Choose SuperLU's options. On a symmetric pattern its symmetric mode about halves the fill.

    Relaxed supernodes would add a third to that fill, and double the time on a 2D mesh.
    """
    pattern = matrix.astype(bool)
    if (pattern != pattern.T).nnz or not matrix.diagonal().all():
        return {}
    return {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0.01,
        "relax": 1,
        "panel_size": 8,
        "options": {"SymmetricMode": True},
    }


class LUSolver:
    """Solves by dense or sparse LU, with a step of iterative refinement where that is needed.

    Args:
        matrix: A function mu -> P(mu), such as ``family.matrix``.
        cache_size: How many factorizations to keep for shifts that come back.
    """

    def __init__(self, matrix: Callable[[complex], Any], cache_size: int = 3) -> None:
        if not isinstance(cache_size, int) or cache_size < 1:
            raise InputError(f"cache_size must be a whole number of at least 1, got {cache_size!r}")
        self._matrix, self._cache_size = matrix, cache_size
        self._cache: OrderedDict[complex, tuple[Any, Inverse]] = OrderedDict()

    def reset(self) -> None:
        """Free the cached factorizations."""
        self._cache.clear()

    def solve(self, shift: complex, rhs: Array, tol: float) -> InnerSolution:
        """Solve P(shift) x = rhs; see :class:`paramsolve.InexactShiftSolver`."""
        fresh = shift not in self._cache
        if fresh:
            if len(self._cache) == self._cache_size:
                self._cache.popitem(last=False)
            matrix = self._matrix(shift)
            if isinstance(matrix, scipy.sparse.linalg.LinearOperator):
                raise InputError("LU needs the entries of P(mu); for operators use IterativeSolver")
            self._cache[shift] = matrix, factorize(matrix)
        self._cache.move_to_end(shift)
        matrix, inverse = self._cache[shift]
        scale = np.maximum(np.linalg.norm(rhs, axis=0), 1e-300)
        x, rest, residual, products = np.zeros(rhs.shape), rhs, np.inf, 0
        with np.errstate(all="ignore"):
            for _ in range(2):
                trial = x + inverse(rest)
                rest = rhs - matrix @ trial
                products += rhs.shape[1]
                reached = float((np.linalg.norm(rest, axis=0) / scale).max())
                if reached < residual:
                    x, residual = trial, reached
                if not residual > max(tol, 1e-13):
                    break
        if not residual < _SINGULAR_RESIDUAL:
            raise SingularShiftError("the matrix is singular to working precision")
        return InnerSolution(x, residual, products, int(fresh))
