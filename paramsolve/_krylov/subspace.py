"""The basis Q, with the triangular factor that gives true residuals in its span."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._linalg import GrowingQR, Sketch, least_squares, norms, orthogonalize, pad
from .._linearization.approximation import SplitForm
from .._problem import Problem
from .._types import Array

# With this many rows a sketch is within about 10% on the residuals of a basis of 100 vectors.
SKETCH_ROWS = 2048
# One with this many is within 10% on residuals that were not minimized in it.
_COMMON_ROWS = 512


class Factor:
    """The R of a QR factorization of [b_l, C_j q_i], which gives the norm of any residual in the span.

    ``T`` has shape (s, K, r) and ``Tb`` (t, K, p), where K is the number of rows of R. For every c,
    |b(mu) - P(mu) Q^T c| = |sum_l v_l Tb[l] - sum_j g_j T[j] c|.
    """

    def __init__(self, terms: int, loads: Array) -> None:
        """``loads`` holds the b_l, shape (t, rows, p)."""
        self.qr = GrowingQR()
        R = self.qr.append(np.hstack(list(loads)))
        self.Tb = R.reshape(len(R), len(loads), -1).transpose(1, 0, 2)
        self.T: Array = np.zeros((terms, len(R), 0))

    def extend(self, products: Array) -> None:
        """Add the products of the C_j with k new vectors: shape (s, rows, k)."""
        s, rows, k = products.shape
        R = self.qr.append(products.transpose(1, 2, 0).reshape(rows, k * s))
        new = R.reshape(len(R), k, s).transpose(2, 0, 1)
        self.T = np.concatenate([pad(self.T, s, len(R), self.T.shape[2]), new], axis=2)
        self.Tb = pad(self.Tb, len(self.Tb), len(R), self.Tb.shape[2])


class Subspace:
    """An orthonormal basis Q, of shape (r, n), with a :class:`Factor` for each norm of the residual.

    The first norm is the problem's own, and is the one that is minimized. An equilibrated problem has the
    caller's as a second. Unless the products are kept, the factors are of a sketch, and good to a few per
    cent.
    """

    def __init__(self, problem: Problem, form: SplitForm, columns: Array, combinable: bool = False) -> None:
        self.problem, self.form, self.columns = problem, form, columns
        self.exact = problem.keep_products or problem.n <= SKETCH_ROWS
        self._sketch = Sketch(problem.n, None if self.exact else SKETCH_ROWS)
        self.Q: Array = np.zeros((0, problem.n))
        loads = np.stack([self._sketched(b[:, columns]) for b in form.vectors], axis=1)
        self.factors = [Factor(form.terms, part) for part in loads]
        self.common: tuple[Array, Array] | None = None
        """If ``combinable``, T and Tb of the last norm in a sketch that all subspaces share."""
        if combinable:
            self._common = Sketch(loads.shape[2], _COMMON_ROWS if loads.shape[2] > _COMMON_ROWS else None)
            Tb = np.array([self._common(b) for b in loads[-1]])
            self.common = np.zeros((form.terms, Tb.shape[1], 0)), Tb

    def _sketched(self, rows: Array) -> list[Array]:
        """Return a sketch for each norm."""
        return [self._sketch(part) for part in self.problem.in_each_norm(rows)]

    @property
    def T(self) -> Array:
        """That of the first factor."""
        return self.factors[0].T

    @property
    def Tb(self) -> Array:
        """That of the first factor."""
        return self.factors[0].Tb

    def include(self, vector: Array) -> Array:
        """Extend Q to hold a vector, and return its coordinates."""
        coordinates, new = orthogonalize(self.Q, vector)
        if new is not None:
            self.Q = np.vstack([self.Q, new])
        return coordinates

    @property
    def untracked(self) -> Array:
        """The vectors of Q that the factor does not cover yet, as columns."""
        return self.Q[self.T.shape[2] :].T

    def track(self, products: Array) -> None:
        """Extend the factors by what :meth:`products` gives for ``untracked``."""
        products = np.ascontiguousarray(products)
        for factor, part in zip(self.factors, products, strict=True):
            factor.extend(part)
        if self.common:
            s, rows, k = products[-1].shape
            new = (
                self._common(products[-1].swapaxes(0, 1).reshape(rows, s * k))
                .reshape(-1, s, k)
                .swapaxes(0, 1)
            )
            self.common = np.dstack([self.common[0], new]), self.common[1]

    def products(self, x: Array) -> Array:
        """Return the sketched products of every C_j with x, shape (norms, s, rows, k)."""
        products = self.problem.each_product(self.form.applier, self.form.terms, x)
        return np.array([self._sketched(self._like(x, y)) for y in products]).swapaxes(0, 1)

    def _like(self, x: Array, y: Array) -> Array:
        """Keep a real problem real, though its back end may return a complex type."""
        return y.real if self.form.real and np.isrealobj(x) else y

    def _product(self, j: int, x: Array) -> Array:
        return self._like(x, self.problem.coefficients(partial(self.form.applier.apply_coefficient, j), x))

    def combination(self, c: Array) -> Array:
        """Return sum_j C_j Q^T c[j], for c of shape (s, r)."""
        if not c.any():
            return np.zeros(self.problem.n)
        if self.exact and not self.untracked.size:
            coordinates = np.einsum("jkr,jr->k", self.T, c)
            return self.factors[0].qr.combine(coordinates[:, None], self.problem.n)[:, 0]
        total: Array = np.zeros(self.problem.n)
        for j in np.flatnonzero(c.any(axis=1)):
            total = total + self._product(int(j), (c[j] @ self.Q)[:, None])[:, 0]
        return total

    def deflate(self, g: Array, rhs: Array) -> tuple[Array, Array]:
        """Return the best guess c in the span for P x = rhs, and what it leaves of rhs.

        ``g`` holds the weights of P at the shift.
        """
        if not len(self.Q):
            return np.zeros(0), rhs
        qr = self.factors[0].qr
        target = qr.rotate(self._sketch(rhs[:, None]))[: qr.size]
        c = least_squares(np.tensordot(g, self.T, 1)[None], target[None])[0, :, 0]
        rest = rhs - self.combination(np.outer(g, c))
        return (c, rest) if norms(rest) < norms(rhs) else (0 * c, rhs)

    def mismatch(self, norm: int, residuals: Array, predicted: Array) -> Array:
        """Return how far directly computed residuals lie from those that the factor of a norm predicts."""
        rotated = self.factors[norm].qr.rotate(self._sketch(residuals))
        return norms(rotated - pad(predicted, *rotated.shape))


def track_all(spaces: list[Subspace]) -> None:
    """Bring the factors of several subspaces up to date with one call to the back end."""
    fresh = [space.untracked for space in spaces]
    counts = [block.shape[1] for block in fresh]
    if sum(counts):
        products = spaces[0].products(np.hstack(fresh))
        for space, part in zip(spaces, np.split(products, np.cumsum(counts)[:-1], axis=3), strict=True):
            if part.size:
                space.track(part)
