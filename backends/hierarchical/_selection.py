"""Pick few rows of a matrix whose span holds some target rows, with small coefficients."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from paramsolve import Array

from ..simd import WIDTH, jit, load, splat, store

# Gram matrices resolve a squared residual down to about this part of where it started.
_GRAM_FLOOR = 1e-12
# Their Cholesky factor needs a squared ridge of this part of the diagonal, or its rounding errors explode.
_LEAST_RIDGE = _GRAM_FLOOR / 30


class Selection:
    """Orthogonal matching pursuit with a ridge: minimize |B - X A[chosen]|^2 + ridge^2 |X|^2.

    Rows come in groups of ``group`` neighbours, which are picked together. They are picked on Gram
    matrices, which is fast but halves the digits. For a goal below that, a QR factorization gives
    the true residual, and the picking goes on from it.
    """

    def __init__(self, A: Array, B: Array, ridge: float, group: int) -> None:
        """A has a whole number of SIMD vectors of groups, and rows of unit norm."""
        self.A, self.B, self.ridge, self.group = A, B, ridge, group
        self.chosen = np.zeros(0, dtype=int)
        self._Q: Array | None = None
        self._R: Array = np.zeros((0, 0))
        self._L: Array = np.zeros((0, 0))

    def _remainder(self, rows: Array) -> Array:
        """Project rows, padded with zeros for the ridge, off the chosen ones."""
        if self._Q is None:
            return rows
        rest = (-rows @ self._Q[: rows.shape[1]]) @ self._Q.T
        rest[:, : rows.shape[1]] += rows
        return np.asarray(rest)

    def reach(self, goal: float) -> None:
        """Choose groups, a SIMD vector at a time, until the residual is ``goal`` or the rows run out."""
        step = WIDTH * self.group
        while True:
            B = self._remainder(self.B)
            residual = float(np.vdot(B, B))
            room = min(len(self.A), self.A.shape[1] // (2 * step) * step) - len(self.chosen)
            if room <= 0 or (residual <= goal**2 and len(self.chosen)):
                return
            A = self._remainder(self.A)
            gram = A @ A.T
            least = max(self.ridge**2, _LEAST_RIDGE * gram.diagonal().max())
            gram.flat[:: len(gram) + 1] += least
            free = np.ones(len(gram), dtype=bool)
            free[self.chosen] = False
            gain = residual - max(goal**2, _GRAM_FLOOR * residual)
            blurred = least > self.ridge**2
            L = np.empty((room, len(gram)))
            picks = np.empty(room, np.int64)
            work = np.zeros((4, max(len(gram), len(B))))
            count = pursue(gram, B @ A.T, free, gain, least, 4 * least * blurred, self.group, work, picks, L)
            picks, L = picks[:count], L[:count]
            self.chosen = np.append(self.chosen, picks)
            if self._Q is None and not blurred:
                self._R, self._L = L[:, picks], L
                return
            self._Q, self._R = np.linalg.qr(
                np.vstack([self.A[self.chosen].T, self.ridge * np.eye(len(self.chosen))])
            )

    def coordinates(self, rows: Array) -> Array:
        """Return those of some rows in the orthonormal basis of the chosen ones, a column for each."""
        if self._Q is not None:
            return self._Q[: rows.shape[1]].T @ rows.T
        products = (rows @ self.A[self.chosen].T).T
        return scipy.linalg.blas.dtrsm(1.0, self._R, products, trans_a=True, overwrite_b=True)

    def own_coordinates(self) -> Array:
        """Return those of the rows of A. Picking on a Gram matrix has found them already."""
        return self._L if self._Q is None else self.coordinates(self.A)

    def coefficients(self, coordinates: Array) -> Array:
        """Return the best X for rows with these coordinates. Fewer coordinates use fewer chosen rows."""
        count = len(coordinates)
        return np.asarray(scipy.linalg.blas.dtrsm(1.0, self._R[:count, :count], coordinates).T)

    def enough_for(self, goal: float) -> int:
        """Return how many of the chosen rows reach a goal that is well above the last."""
        along, step = self.coordinates(self.B), WIDTH * self.group
        left = np.vdot(self.B, self.B) - np.vecdot(along, along).cumsum()[step - 1 :: step]
        return step * (1 + int((left[:-1] > goal**2).sum()))


@jit
def pursue(
    gram: Array, C: Array, free: Array, gain: float, least: float, noise: float, group: int,
    work: Array, picks: Array, L: Array,
) -> int:  # fmt: skip
    """Write ``picks`` that lower the squared residual by ``gain``, and their Cholesky factor; count them.

    ``C``, of shape (targets, rows of A), holds the inner products with the targets and is overwritten.
    The picking also ends once a pivot is below ``noise``.
    """
    n, room, diagonal, update, scores, along = len(gram), len(picks), work[0], work[1], work[2], work[3]
    for j in range(n):
        diagonal[j] = gram[j, j]
    for t in range(len(C)):
        for j in range(n):
            scores[j] += C[t, j] * C[t, j]
    best = 0
    for k in range(room):
        if gain <= 0 and k and k % (WIDTH * group) == 0:
            return k
        best += 1
        if k % group == 0:
            best_score = -1.0
            for first in range(0, n, group):
                score = 0.0
                for j in range(first, first + group):
                    score += scores[j] / max(diagonal[j], least)
                if free[first] and score > best_score:
                    best, best_score = first, score
        picks[k], free[best] = best, False
        gain -= scores[best] / max(diagonal[best], least)
        if noise and diagonal[best] < noise:
            gain = 0.0
        scale = 1 / math.sqrt(max(diagonal[best], least))
        for t in range(len(C)):
            along[t] = C[t, best] * scale
        for j in range(0, n, WIDTH):
            store(update, j, load(gram, best * n + j))
        for i in range(k):
            factor = L[i, best]
            for j in range(0, n, WIDTH):
                store(update, j, load(update, j) - load(L, i * n + j) * factor)
        for j in range(0, n, WIDTH):
            column = load(update, j) * scale
            store(L, k * n + j, column)
            store(diagonal, j, load(diagonal, j) - column * column)
            store(scores, j, splat(0.0, C))
        for t in range(len(C)):
            factor = along[t]
            for j in range(0, n, WIDTH):
                rest = load(C, t * n + j) - load(L, k * n + j) * factor
                store(C, t * n + j, rest)
                store(scores, j, load(scores, j) + rest * rest)
    return room
