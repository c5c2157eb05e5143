"""The basis Q, with the triangular factor that gives true residuals in its span."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._linalg import GrowingQR, Rows, Sketch, least_squares, norms, orthogonalize, pad
from .._linearization.approximation import SplitForm
from .._model.small import combined
from .._problem import Problem
from .._types import Array
from .options import Options

# With this many rows a sketch is within about 10% on the residuals of a basis of 100 vectors.
SKETCH_ROWS = 2048
# One with this many is within 10% on residuals that were not minimized in it.
_COMMON_ROWS = 512
# Products that are not kept are taken for so many numbers at a time.
_AT_ONCE = 400_000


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
        self._rows, self._outward = Rows(problem.n), Rows(problem.n)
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
    def Q(self) -> Array:
        """The basis."""
        return self._rows.array

    @property
    def basis(self) -> Array:
        """Q in the caller's units."""
        if self.problem.scales is None or (self.problem.scales.columns == 1).all():
            return self.Q
        if len(fresh := self.Q[len(self._outward.array) :]):
            self._outward.append(self.problem.outward(fresh.T).T)
        return self._outward.array

    def serves(self, form: SplitForm) -> bool:
        """Return whether the factors hold for another form too, which has the same C_j and b_l."""
        own = self.form
        same = form.applier is own.applier and form.real == own.real
        return same and (form.vectors is own.vectors or np.array_equal(form.vectors, own.vectors))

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
            self._rows.append(new[None])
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
        """Return sum_j C_j Q^T c[j], for c of shape (s, r, k)."""
        total: Array = np.zeros((self.problem.n, c.shape[2]))
        if c.any() and self.exact and not self.untracked.size:
            return self.factors[0].qr.combine((self.T @ c).sum(axis=0), self.problem.n)
        # A few terms at a time share a pass through Q.
        used = np.flatnonzero(c.any(axis=(1, 2)))
        for first in range(0, len(used), 3):
            some = used[first : first + 3]
            for j, x in zip(some.tolist(), np.tensordot(c[some], self.Q, (1, 0)), strict=True):
                total = total + self._product(j, x.T)
        return total

    def deflate(self, g: Array, rhs: Array) -> tuple[Array, Array]:
        """Return the best guess c in the span for P x = rhs, and what it leaves of rhs: k columns each.

        ``g`` holds the weights of P at the shift. There is no guess while the factors lag behind.
        """
        if not len(self.Q) or self.untracked.size:
            return np.zeros((0, rhs.shape[1])), rhs
        qr = self.factors[0].qr
        target = qr.rotate(self._sketch(rhs))[: qr.size]
        c = least_squares(combined(g[None], self.T), target[None])[0]
        rest = rhs - self.combination(g[:, None, None] * c)
        better = norms(rest) < norms(rhs)
        return c * better, np.where(better, rest, rhs)

    def mismatch(self, norm: int, residuals: Array, predicted: Array) -> Array:
        """Return how far directly computed residuals lie from those that the factor of a norm predicts."""
        rotated = self.factors[norm].qr.rotate(self._sketch(residuals))
        return norms(rotated - pad(predicted, *rotated.shape))


def new_spaces(
    problem: Problem, form: SplitForm, options: Options, seed: Sequence[Array] | None
) -> list[Subspace]:
    """Return the subspaces of a run, which hold the seed if there is one."""
    columns = np.arange(problem.columns)
    groups = [columns] if options.shared_basis else list(columns[:, None])
    spaces = [Subspace(problem, form, group, options.combinable) for group in groups]
    if seed is not None:
        for space, vectors in zip(spaces, seed, strict=True):
            for vector in problem.inward(vectors.T).T:
                space.include(vector)
        track_all(spaces)
    return spaces


def track_all(spaces: list[Subspace]) -> None:
    """Bring the factors of several subspaces up to date, with few calls to the back end."""
    fresh = [space.untracked for space in spaces]
    counts = [block.shape[1] for block in fresh]
    if sum(counts):
        x, problem = fresh[0] if len(fresh) == 1 else np.hstack(fresh), spaces[0].problem
        step = sum(counts) if problem.keep_products else max(_AT_ONCE // problem.n, problem.columns)
        parts = [spaces[0].products(x[:, k : k + step]) for k in range(0, sum(counts), step)]
        products = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=3)
        for space, part in zip(spaces, np.split(products, np.cumsum(counts)[:-1], axis=3), strict=True):
            if part.size:
                space.track(part)
