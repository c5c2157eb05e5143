"""Solve a projected system at many mu for one p.

The shared basis serves the whole box, and the solutions at one p need a small part of it. That part is found
as a sweep would find it: one factorization serves the residuals at the mu around it.
"""

from __future__ import annotations

import numpy as np

from .._linalg import Rows, norms, times
from .._model.projection import ProjectedTerms, solved_square
from .._model.small import combined
from .._types import Array

# The part is tried at so many mu, and then at up to the second number. A factorization adds at most the
# third.
_PROBES, _AT_ONCE, _EACH = 16, 256, 3
# No solution is asked to leave less than this part of its terms.
_ROUNDING = 1e-15


def coordinates_along(terms: ProjectedTerms, weights: Array, tol: float) -> Array:
    """Return ``terms.coordinates(weights)`` to a relative residual, for weights that differ in mu alone."""
    part = _Directions(terms, weights, tol)
    c = np.zeros((len(weights), *terms.Gb.shape[1:]), np.result_type(weights, terms.G, terms.Gb))
    pending, count, rng = np.arange(len(weights)), _PROBES, np.random.default_rng(0)
    while len(pending) > _EACH and part.size < c.shape[1] / 2:
        own = rng.permutation(pending)[:count]
        c[own], rest = part.solve(own)
        errors = norms(rest, axis=2).max(axis=1)
        pending = np.setdiff1d(pending, own[errors <= 1])
        count = _PROBES if (missed := ~(errors <= 1)).any() else _AT_ONCE
        if missed.any() and not part.extend(own[errors.argmax()], rest[missed]):
            break
    for k in pending:
        c[k] = terms.coordinates(weights[[k]])[0]
    return c


class _Directions:
    """Some directions among the coordinates, with their products."""

    def __init__(self, terms: ProjectedTerms, weights: Array, tol: float) -> None:
        (s, r, _), self._tol = terms.G.shape, tol
        # Matrices whose weights are alike at this p become one.
        sizes = norms(terms.G.reshape(s, -1), axis=1) + 1e-300
        self._sizes = norms(weights[:, :s] * sizes, axis=1)[:, None] + 1e-300
        _, shares, mixing = np.linalg.svd(weights[:, :s] * sizes / self._sizes, full_matrices=False)
        mixing = mixing[shares > _ROUNDING * shares[0]]
        self._h, self._v = (weights[:, :s] * sizes) @ mixing.conj().T, weights[:, s:]
        self._G, self._Gb = times(mixing / sizes, terms.G.reshape(s, -1)).reshape(-1, r, r), terms.Gb
        self._rows, self._images = Rows(r), np.zeros((len(mixing), r, 0))
        self._projected = self._images[:, :0]

    @property
    def size(self) -> int:
        """The number of directions."""
        return len(self._rows.array)

    def solve(self, own: Array) -> tuple[Array, Array]:
        """Return some solutions, and as rows their residuals over what is allowed."""
        U, h, b = self._rows.array, self._h[own], combined(self._v[own], self._Gb)
        y = solved_square(combined(h, self._projected), U.conj() @ b).swapaxes(1, 2)
        rest = b.swapaxes(1, 2) - sum(
            g[:, None, None] * np.tensordot(y, image, (2, 1))
            for g, image in zip(h.T, self._images, strict=True)
        )
        allowed = np.maximum(self._tol * norms(b, axis=1), _ROUNDING * self._sizes[own] * norms(y, axis=2))
        return np.tensordot(y, U, 1).swapaxes(1, 2), rest / (allowed[:, :, None] + 1e-300)

    def extend(self, shift: int, rests: Array) -> bool:
        """Solve for the main directions of some residuals, with P at one mu. Returns whether any is new."""
        known, rests = self.size, rests.reshape(-1, rests.shape[2])
        loads = np.linalg.svd(rests, full_matrices=False)[2][:_EACH]
        for vector in solved_square(combined(self._h[[shift]], self._G), loads.T[None])[0].T:
            self._rows.include(vector)
        self._images = np.dstack([self._images, self._G @ self._rows.array[known:].T])
        self._projected = self._rows.array.conj() @ self._images
        return self.size > known
