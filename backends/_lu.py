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
Scales = tuple[Array, Array]

# A solve that leaves this much of its right-hand side has met a singular matrix, or a badly scaled one.
_SINGULAR_RESIDUAL = 0.1
# A residual this small is not worth a step of refinement.
_REFINED = 1e-13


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


class _Factors:
    """The LU factors of a matrix, pivoted by the sizes that its entries have with weights on the rows."""

    def __init__(self, matrix: Any, weights: Array | None) -> None:
        self.matrix, self.weights = matrix, weights
        self._inverse = factorize(matrix if weights is None else scipy.sparse.diags_array(weights) @ matrix)

    def _divide(self, rhs: Array) -> Array:
        return self._inverse(rhs if self.weights is None else rhs * self.weights[:, None])

    def solve(self, rhs: Array, tol: float, weights: Array | None) -> tuple[Array, float, int]:
        """Return x, its largest relative residual with the weights, and the number of products taken."""

        def size(rows: Array) -> Array:
            return np.linalg.norm(rows if weights is None else rows * weights[:, None], axis=0)

        scale = np.maximum(size(rhs), 1e-300)
        x, rest, residual, products = np.zeros(rhs.shape), rhs, np.inf, 0
        with np.errstate(all="ignore"):
            for _ in range(2):
                trial = x + self._divide(rest)
                rest = rhs - self.matrix @ trial
                products += rhs.shape[1]
                reached = float((size(rest) / scale).max())
                if reached < residual:
                    x, residual = trial, reached
                if not residual > max(tol, _REFINED):
                    break
        return x, residual, products

    def determines(self, x: Array) -> bool:
        """Return whether rounding leaves x a few digits. The test does not depend on the units."""
        with np.errstate(all="ignore"):
            magnitudes = abs(self.matrix)
            terms = magnitudes @ abs(x)
            rounding = 1e-16 * terms * np.random.default_rng(0).standard_normal(x.shape)
            return bool(x.any() and (magnitudes @ abs(self._divide(rounding)) <= 1e-3 * terms).all())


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
        self._cache: OrderedDict[complex, _Factors] = OrderedDict()

    def reset(self) -> None:
        """Free the cached factorizations."""
        self._cache.clear()

    def solve(self, shift: complex, rhs: Array, tol: float, scales: Scales | None = None) -> InnerSolution:
        """Solve P(shift) x = rhs; see :class:`paramsolve.InexactShiftSolver`."""
        weights = scales[0] if scales else None
        fresh = shift not in self._cache
        if fresh:
            if len(self._cache) == self._cache_size:
                self._cache.popitem(last=False)
            matrix = self._matrix(shift)
            if isinstance(matrix, scipy.sparse.linalg.LinearOperator):
                raise InputError("LU needs the entries of P(mu); for operators use IterativeSolver")
            self._cache[shift] = _Factors(matrix, weights)
        self._cache.move_to_end(shift)
        factors = self._cache[shift]
        x, residual, products = factors.solve(rhs, tol, weights)
        if not residual <= max(tol, _REFINED) and weights is not factors.weights and weights is not None:
            # The pivots were chosen in other scales.
            self._cache[shift] = factors = _Factors(factors.matrix, weights)
            (x, residual, more), fresh = factors.solve(rhs, tol, weights), True
            products += more
        if not residual < _SINGULAR_RESIDUAL and not factors.determines(x):
            raise SingularShiftError("the matrix is singular to working precision")
        return InnerSolution(x, residual, products, int(fresh))
