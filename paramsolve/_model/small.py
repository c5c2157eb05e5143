"""Solve the small least-squares problems of a patch at many mu.

A QR factorization at each mu is always right. For a large basis and few terms, the normal equations cost a
sixth as much. They are preconditioned once for the whole piece and refined with the true residual, and a mu
at which that does not settle goes to the QR factorization.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._linalg import back_substitute, least_squares, norms, times, triangle
from .._types import Array

# The normal equations pay from this size of the basis on, if it also has this many vectors for each term.
_LARGE, _PER_TERM = 14, 3
# A solution has settled when the next refinement would change it by this part.
_SETTLED, _REFINEMENTS = 1e-12, 3
# Entries of the small matrices held at once: enough to amortize the calls, and within the cache.
_BATCH_ENTRIES = 1 << 16
# If the factorization succeeds, an unrefined solution adds at most a tenth of this to the residual.
_ROUGH = 2e-7
# From so many right-hand sides on, it pays to add up the terms of each small problem first.
_MANY_COLUMNS = 16

Wanted = Literal["solution", "residual", "both"]
"""What must be accurate: c, the size of its residual, or both."""


class SmallSolutions(NamedTuple):
    """The solutions at b values of mu. R is the triangular factor of the small P."""

    c: Array
    """Shape (b, r, p)."""
    rest: Array
    """The residual vectors, shape (b, K, p)."""
    adjoint: Array
    """R^-T L^T for the given functionals L: shape (b, r, q)."""
    projected: Array
    """R c, if there are functionals."""


def images(T: Array, weights: Array, c: Array) -> Array:
    """Return sum_j weights[:, j] T[j] c, shape (b, K, p)."""
    (b, r, p), (s, K, _) = c.shape, T.shape
    if p >= _MANY_COLUMNS:
        return combined(weights[:, :s], T) @ c
    products = times(c.swapaxes(1, 2).reshape(b * p, r), T.reshape(s * K, r).T).reshape(b, p, s, K)
    return (weights[:, None, None, :s] @ products)[:, :, 0].swapaxes(1, 2)


def combined(weights: Array, terms: Array) -> Array:
    """Return the sum of some matrices for each row of weights."""
    return (weights @ terms.reshape(len(terms), -1)).reshape(len(weights), *terms.shape[1:])


class QRSolver:
    """Solves by a QR factorization at each mu."""

    def __init__(self, T: Array, Tb: Array) -> None:
        self.T, self.Tb = T, Tb
        # Each batch reads all of T, so even large problems go a few at a time.
        self.batch = max(_BATCH_ENTRIES // (T[0].size + Tb[0].size) + 1, min(len(T), 8))

    def solve(self, weights: Array, wanted: Wanted, functionals: Array | None) -> SmallSolutions:
        """Solve for each row of weights. ``functionals`` has shape (b, q, r)."""
        s, _, r = self.T.shape
        P, b = combined(weights[:, :s], self.T), combined(weights[:, s:], self.Tb)
        R = triangle(P, b)
        c = back_substitute(R)
        if functionals is None:
            return SmallSolutions(c, b - P @ c, c[:, :, :0], c[:, :0])
        adjoint = least_squares(R[:, :, :r].swapaxes(1, 2), functionals.swapaxes(1, 2))
        return SmallSolutions(c, b - P @ c, adjoint, R[:, :, r:])


class NormalEquationsSolver(QRSolver):
    """Solves by the normal equations of P R0^-1, with R0 the triangular factor of P on the whole piece."""

    def __init__(self, T: Array, Tb: Array, typical: Array) -> None:
        """``typical`` holds the weights of P at values of mu that cover the piece."""
        super().__init__(np.ascontiguousarray(T), Tb)
        s, K, r = T.shape
        self._loaded = int(np.flatnonzero(Tb.any(axis=(0, 2))).max(initial=0)) + 1
        self.batch = max(4 * _BATCH_ENTRIES // (r * r + K * Tb.shape[2]), 8)
        sizes = np.maximum(norms(T.reshape(s, -1), axis=1), 1e-300)
        typical = typical * sizes
        typical = typical / np.maximum(norms(typical, axis=1), 1e-300)[:, None]
        # In these new terms, the weights are orthonormal functions of mu, so that their sum does not cancel.
        _, shares, mixing = np.linalg.svd(typical, full_matrices=False)
        mixing, shares = mixing[shares > 1e-15 * shares[0]], shares[shares > 1e-15 * shares[0], None]
        self._unmix = (mixing.conj() * sizes / shares).T
        terms = combined(shares * mixing / sizes, self.T)
        self._inverse = np.linalg.inv(np.linalg.qr(terms.reshape(-1, r), mode="r"))
        self._adjoints = np.ascontiguousarray((terms @ self._inverse).conj().swapaxes(1, 2))
        k, stacked = len(terms), self._adjoints.reshape(-1, K)
        # Transposed, since LAPACK reads each matrix by columns.
        gram = stacked.conj() @ stacked.T
        self._gram = gram.reshape(k, r, k, r).swapaxes(1, 2).reshape(k * k, r, r)

    def solve(self, weights: Array, wanted: Wanted, functionals: Array | None) -> SmallSolutions:
        with np.errstate(all="ignore"):
            found, settled = self._refined(weights, wanted, functionals)
        if len(hard := np.flatnonzero(~settled)):
            again = super().solve(weights[hard], wanted, None if functionals is None else functionals[hard])
            for values, better in zip(found, again, strict=True):
                values[hard] = better
        return found

    def _refined(
        self, weights: Array, wanted: Wanted, functionals: Array | None
    ) -> tuple[SmallSolutions, Array]:
        """Return the solutions, and at which mu they have settled. The work is on rows, shape (b, p, r)."""
        s, K, r = self.T.shape
        h, b = weights[:, :s] @ self._unmix, combined(weights[:, s:], self.Tb)
        lengths = np.maximum(norms(h, axis=1), 1e-300)[:, None]
        h, lengths = h / lengths, lengths[:, None]
        factors = combined((h[:, :, None] * h.conj()[:, None]).reshape(len(h), -1), self._gram)
        factors = factors.astype(np.result_type(factors, b), copy=False)
        b = b.astype(factors.dtype, copy=False)
        potrf, potrs = get_lapack_funcs(("potrf", "potrs"), (factors,))
        clean = functionals is not None
        definite = np.array([potrf(factor.T, 0, clean, 1)[1] == 0 for factor in factors])
        z = np.zeros((len(h), b.shape[2], r), factors.dtype)
        c, rest, last, settled = np.zeros_like(z), b, np.zeros(z.shape[:2]), np.zeros(len(h), bool)
        # Each pass refines those mu that have not settled.
        own: Array | slice = slice(None)
        large = np.zeros_like(settled)
        for attempt in range(1 + _REFINEMENTS):
            # The loads come first in the triangular factor, so b is zero below its first rows.
            used = K if attempt else self._loaded
            step = np.ascontiguousarray(
                images(self._adjoints[:, :, :used], h[own].conj(), rest[own, :used]).swapaxes(1, 2)
            )
            for k, rows in zip(np.arange(len(h))[own].tolist(), step, strict=True):
                potrs(factors[k].T, rows.T, 0, 1)
            z[own] += step
            c[own] = (z[own].reshape(-1, r) @ self._inverse.T).reshape(step.shape) / lengths[own]
            size, whole = norms(step, axis=2), norms(z[own], axis=2)
            gain, last[own] = size / np.maximum(last[own], 1e-300) * size, size
            settled[own] = definite[own] & (gain <= _SETTLED * whole).all(axis=1)
            if (settled == definite).all() and (wanted == "solution" or large.all()):
                break
            rest = rest if attempt else np.empty_like(b)
            rest[own] = b[own] - images(self.T, weights[own], c[own].swapaxes(1, 2))
            # A residual this large is accurate already, and further passes would only improve c.
            large[own] = (norms(rest[own], axis=1) >= _ROUGH * whole).all(axis=1)
            if wanted == "residual":
                settled |= definite & large
            if not len(left := np.flatnonzero(definite & ~settled)):
                break
            own = left if len(left) < len(h) else own
        c = c.swapaxes(1, 2)
        if functionals is None:
            return SmallSolutions(c, rest, c[:, :, :0], c[:, :0]), settled
        adjoint = (functionals @ self._inverse / lengths).astype(np.result_type(functionals, factors))
        trtrs = get_lapack_funcs("trtrs", (adjoint,))
        for factor, rows in zip(factors, adjoint, strict=True):
            rows[:] = trtrs(factor.T, rows.T, 0, 1)[0].T
        return SmallSolutions(c, rest, adjoint.swapaxes(1, 2), (z @ factors).swapaxes(1, 2)), settled


def small_solver(T: Array, Tb: Array, typical: Callable[[], Array]) -> QRSolver:
    """Return the faster of the two solvers. ``typical`` gives what the normal equations need."""
    if T.shape[1] >= T.shape[2] >= max(_LARGE, _PER_TERM * len(T)):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            return NormalEquationsSolver(T, Tb, typical())
    return QRSolver(T, Tb)
