"""A direct shift solver, with a bounded cache of LU factorizations."""

from __future__ import annotations

import logging
from collections import OrderedDict
from collections.abc import Callable
from numbers import Real
from typing import Any, Literal

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from paramsolve import Array, InnerSolution, InputError, SingularShiftError, needs_extra

from . import _pardiso
from ._factors import Factors, factorize, multiply
from .limits import free_memory

Scales = tuple[Array, Array]

logger = logging.getLogger("paramsolve")

# A solve that leaves this much of its right-hand side has met a singular matrix, or a badly scaled one.
_SINGULAR_RESIDUAL = 0.1
# A residual this small is not worth a step of refinement.
_REFINED = 1e-13
# With fewer entries or unknowns than these, SuperLU is done before MKL has loaded.
_MANY_ENTRIES, _MANY_UNKNOWNS = 200_000, 2000
# PARDISO is suggested for a factorization of this cost, which takes SuperLU a few seconds.
_SLOW = 1e9
# By default the cache takes this part of the free memory at most, and no more than so many bytes.
_SHARE, _MOST = 0.25, 2e9


class _Factorized:
    """A matrix with its factors, pivoted by the sizes that its entries have with weights on the rows."""

    def __init__(self, matrix: Any, weights: Array | None, pardiso: _pardiso.Pardiso | None) -> None:
        self.matrix, self.weights = matrix, weights
        self.factors = (pardiso and pardiso.factorize(matrix, weights)) or _weighted(matrix, weights)

    def solve(
        self, rhs: Array, tol: float, weights: Array | None, transposed: bool
    ) -> tuple[Array, float, int]:
        """Return x, its largest relative residual with the weights, and the number of products taken."""

        def size(rows: Array) -> Array:
            return np.linalg.norm(rows if weights is None else rows * weights[:, None], axis=0)

        matrix, scale = self.matrix.T if transposed else self.matrix, np.maximum(size(rhs), 1e-300)
        x, rest, residual, products = np.zeros(rhs.shape), rhs, np.inf, 0
        with np.errstate(all="ignore"):
            for _ in range(2):
                trial = x + self.factors.inverse(rest, transposed=transposed)
                rest = rhs - multiply(matrix, trial)
                products += rhs.shape[1]
                reached = float((size(rest) / scale).max())
                if reached < residual:
                    x, residual = trial, reached
                if not residual > max(tol, _REFINED):
                    break
        return x, residual, products

    def determines(self, x: Array, transposed: bool) -> bool:
        """Return whether rounding leaves x a few digits. The test does not depend on the units."""
        with np.errstate(all="ignore"):
            magnitudes = abs(self.matrix.T if transposed else self.matrix)
            terms = magnitudes @ abs(x)
            rounding = 1e-16 * terms * np.random.default_rng(0).standard_normal(x.shape)
            errors = self.factors.inverse(rounding, transposed=transposed)
            return bool(x.any() and (magnitudes @ abs(errors) <= 1e-3 * terms).all())


def _weighted(matrix: Any, weights: Array | None) -> Factors:
    if weights is None:
        return factorize(matrix)
    factors = factorize(scipy.sparse.diags_array(weights) @ matrix)

    def inverse(rhs: Array, transposed: bool = False) -> Array:
        if transposed:
            return factors.inverse(rhs, transposed=True) * weights[:, None]
        return factors.inverse(rhs * weights[:, None])

    return factors._replace(inverse=inverse)


class LUSolver:
    """Solves by dense or sparse LU, with a step of iterative refinement where that is needed.

    Args:
        matrix: A function mu -> P(mu), such as ``family.matrix``.
        cache_size: How many factorizations to keep for shifts that come back.
        memory: The bytes that these may take; the latest is always kept. By default a quarter of the free
            memory, and at most 2 GB.
        method: For sparse matrices. "auto" takes PARDISO for large ones if it is installed, and else SuperLU.
            A matrix that PARDISO's fixed pivots do not suit goes to SuperLU in any case.
    """

    def __init__(
        self,
        matrix: Callable[[complex], Any],
        cache_size: int = 3,
        *,
        memory: float | None = None,
        method: Literal["auto", "superlu", "pardiso"] = "auto",
    ) -> None:
        if not isinstance(cache_size, int | np.integer) or cache_size < 1:
            raise InputError(f"cache_size must be a whole number of at least 1, got {cache_size!r}")
        if memory is not None and not (isinstance(memory, Real) and memory >= 0):
            raise InputError(f"memory must be a number of bytes, got {memory!r}")
        if method not in ("auto", "superlu", "pardiso"):
            raise InputError(f"method must be 'auto', 'superlu' or 'pardiso', got {method!r}")
        if method == "pardiso" and _pardiso.library() is None:
            with needs_extra("pardiso", "PARDISO"):
                raise ImportError("MKL was not found; it is made for Linux and Windows on x86-64")
        self._matrix, self._cache_size, self._method = matrix, cache_size, method
        self._memory = min(_SHARE * free_memory(), _MOST) if memory is None else memory
        self._suggests = method == "auto" and _pardiso.SUPPORTED
        self.reset()

    def reset(self) -> None:
        """Free the cached factorizations."""
        self._cache: OrderedDict[complex, _Factorized] = OrderedDict()
        self._pardiso = _pardiso.Pardiso(self._cache_size)

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts without factors."""
        return {**vars(self), "_cache": OrderedDict(), "_pardiso": _pardiso.Pardiso(self._cache_size)}

    def _make_room(self) -> None:
        """Drop the oldest factors until a set like the latest fits."""
        sizes = [entry.factors.size for entry in self._cache.values()]
        while sizes and (len(sizes) >= self._cache_size or sum(sizes) + sizes[-1] > self._memory):
            self._cache.popitem(last=False)
            del sizes[0]

    def _factorize(self, shift: complex, matrix: Any, weights: Array | None) -> _Factorized:
        if isinstance(matrix, scipy.sparse.linalg.LinearOperator):
            raise InputError("LU needs the entries of P(mu); for operators use IterativeSolver")
        sparse = scipy.sparse.issparse(matrix) and self._method != "superlu"
        large = sparse and matrix.nnz >= _MANY_ENTRIES and matrix.shape[0] >= _MANY_UNKNOWNS
        fast = (large or (sparse and self._method == "pardiso")) and _pardiso.library() is not None
        self._make_room()
        self._cache[shift] = entry = _Factorized(matrix, weights, self._pardiso if fast else None)
        if self._suggests and large and not fast and entry.factors.costs[0] > _SLOW:
            self._suggests = False
            logger.warning(
                "SuperLU is slow on a matrix of this size, and PARDISO is likely to be several times as "
                "fast. In the paramsolve source folder, run: pip install '.[pardiso]'"
            )
        return entry

    def solve(self, shift: complex, rhs: Array, tol: float, scales: Scales | None = None) -> InnerSolution:
        """Solve P(shift) x = rhs; see :class:`paramsolve.InexactShiftSolver`."""
        return self._solve(shift, rhs, tol, scales, transposed=False)

    def solve_transposed(
        self, shift: complex, rhs: Array, tol: float, scales: Scales | None = None
    ) -> InnerSolution:
        """Solve P(shift)^T x = rhs, with the factors of P(shift)."""
        return self._solve(shift, rhs, tol, scales, transposed=True)

    def _solve(
        self, shift: complex, rhs: Array, tol: float, scales: Scales | None, transposed: bool
    ) -> InnerSolution:
        # The scales are those of the system that is solved. For the transpose, its columns are the rows of P.
        weights, pivoting = (scales[0], scales[transposed]) if scales else (None, None)
        fresh = shift not in self._cache
        entry = self._factorize(shift, self._matrix(shift), pivoting) if fresh else self._cache[shift]
        self._cache.move_to_end(shift)
        x, residual, products = entry.solve(rhs, tol, weights, transposed)
        if not residual <= max(tol, _REFINED) and pivoting is not entry.weights and pivoting is not None:
            # The pivots were chosen in other scales.
            matrix = entry.matrix
            del entry, self._cache[shift]
            entry = self._factorize(shift, matrix, pivoting)
            (x, residual, more), fresh = entry.solve(rhs, tol, weights, transposed), True
            products += more
        if not residual < _SINGULAR_RESIDUAL and not entry.determines(x, transposed):
            raise SingularShiftError("the matrix is singular to working precision")
        return InnerSolution(x, residual, products, int(fresh), entry.factors.costs, entry.factors.method)
