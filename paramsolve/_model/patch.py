"""The small problems of a reduced model on one piece of the range."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg import least_squares, norms
from .._linearization.companion import Companion
from .._ranges import Range
from .._types import Array

# Entries of the small matrices held at once: enough to amortize the calls, and within the cache.
_BATCH_ENTRIES = 1 << 16
# Where b(mu) passes through zero, residuals are relative to this fraction of its size nearby.
_RHS_FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class KrylovIterate:
    """The GMRES iterate: coordinates ``lift @ y``, where y minimizes |e_1 - (K - mu H) y|."""

    K: Array
    H: Array
    lift: Array

    def solve(self, mu: Array) -> tuple[Array, Array]:
        """Return the coordinates, shape (len(mu), r), and the relative residual of the pencil."""
        pencil = self.K - mu[:, None, None] * self.H
        e1 = np.zeros((len(mu), len(self.K), 1))
        e1[:, 0] = 1
        y = least_squares(pencil, e1)
        return y[..., 0] @ self.lift.T, norms(e1 - pencil @ y, axis=1)[:, 0]


class Batch(NamedTuple):
    """The small problems at some of the given mu, and their solutions."""

    part: slice
    weights: Array
    P: Array
    b: Array
    c: Array


@dataclass(frozen=True, eq=False)
class PlainNorm:
    """What stands for ``T``, ``Tb`` and ``noise`` of a patch where the rows are not scaled."""

    T: Array
    Tb: Array
    noise: float

    def contiguous(self) -> PlainNorm:
        """Return it with its arrays in C order."""
        return PlainNorm(np.ascontiguousarray(self.T), np.ascontiguousarray(self.Tb), self.noise)


@dataclass(frozen=True, eq=False)
class Patch:
    """x(mu) = basis^T c(mu) for some of the right-hand sides, on one piece of the range.

    ``T`` has shape (s, K, r) and ``Tb`` (t, K, p). The residual of coordinates c has the norm of
    sum_l v_l(mu) Tb[l] - sum_j g_j(mu) T[j] c, where (g, v) are the weights of ``companion``. It is that
    of the equilibrated system, in which the basis is orthonormal.
    """

    span: Range
    columns: Array
    """The indices of the p right-hand sides."""
    basis: Array
    """Shape (r, n): the rows of Q, or their images under an output map."""
    companion: Companion
    T: Array
    Tb: Array
    iterates: tuple[KrylovIterate, ...] = ()
    """One for each right-hand side under the "gmres" extraction; none under "minres"."""
    noise: float = 0.0
    """The part of the residual that rounding hides from T, for each unit of |c|."""
    plain: PlainNorm | None = None
    """The residual in the caller's units, if the problem was scaled."""
    sketch: PlainNorm | None = None
    """That in a sketch of the rows which all problems of this size share, so that residuals can be added."""
    rhs_floor: Array | None = None
    """That of the family; see :class:`NonlinearFamily`."""

    @property
    def parts(self) -> tuple[Patch, ...]:
        """The patches that were solved for: this one. A :class:`Mixture` has others."""
        return (self,)

    def mix(self, mu: Array, values: Array) -> Array:
        """Return values for the columns of :attr:`parts` as those for ``columns``."""
        return values

    def with_basis(self, basis: Array) -> Patch:
        """Return the patch with the images of its basis under a linear map."""
        return replace(self, basis=basis)

    @property
    def in_each_norm(self) -> list[Patch]:
        """The patch itself, and then one whose residual is the plain one, if that differs."""
        return [self, replace(self, plain=None, **vars(self.plain))] if self.plain else [self]

    def contiguous(self) -> Patch:
        """Return the patch with all its arrays in C order."""
        order = np.ascontiguousarray
        companion = Companion(*(order(getattr(self.companion, name)) for name in "MNAB"))
        iterates = tuple(KrylovIterate(order(it.K), order(it.H), order(it.lift)) for it in self.iterates)
        return Patch(
            self.span,
            self.columns,
            order(self.basis),
            companion,
            order(self.T),
            order(self.Tb),
            iterates,
            self.noise,
            self.plain and self.plain.contiguous(),
            self.sketch and self.sketch.contiguous(),
            self.rhs_floor,
        )

    def matrices(self, weights: Array) -> tuple[Array, Array]:
        """Return the small P, shape (b, K, r), and the small b, (b, K, p), for b rows of weights."""
        s = len(self.T)
        return np.tensordot(weights[:, :s], self.T, 1), np.tensordot(weights[:, s:], self.Tb, 1)

    def batches(self, mu: Array) -> Iterator[Batch]:
        """Solve the small problems, as many at a time as suits the cache."""
        # Each batch reads all of T, so even large problems go a few at a time.
        step = max(_BATCH_ENTRIES // (self.T[0].size + self.Tb[0].size) + 1, min(len(self.T), 8))
        weights = self.companion.weights(mu)
        for start in range(0, len(mu), step):
            part = slice(start, start + step)
            P, b = self.matrices(weights[part])
            if self.iterates:
                c = np.stack([iterate.solve(mu[part])[0] for iterate in self.iterates], axis=2)
            else:
                c = least_squares(P, b)
            yield Batch(part, weights[part], P, b, c)

    def coordinates(self, mu: Array) -> Array:
        """Return c(mu), shape (len(mu), r, p)."""
        return np.concatenate([batch.c for batch in self.batches(mu)])

    def solutions(self, mu: Array) -> Array:
        """Return x(mu), shape (len(mu), n, p)."""
        return np.tensordot(self.coordinates(mu), self.basis, (1, 0)).transpose(0, 2, 1)

    def sketched(self, mu: Array, solve: bool) -> list[Array]:
        """Return the sketch of b, and if ``solve`` that of the residual and its floor: (len(mu), rows, p)."""
        assert self.sketch is not None
        s, weights = len(self.T), self.companion.weights(mu)
        b = np.tensordot(weights[:, s:], self.sketch.Tb, 1)
        if not solve:
            return [b]
        c = self.coordinates(mu)
        images = np.tensordot(weights[:, :s, None, None] * c[:, None], self.sketch.T, ([1, 2], [0, 2]))
        return [b, b - images.swapaxes(1, 2), self.sketch.noise * norms(c, axis=1)[:, None]]

    def residuals(self, mu: Array) -> Array:
        """Return the relative residual that T shows, and its rounding floor: (2, norms, len(mu), p)."""
        views = self.in_each_norm
        found = np.empty((2, len(views), len(mu), len(self.columns)))
        for part, weights, P, b, c in self.batches(mu):
            for k, view in enumerate(views):
                P, b = view.matrices(weights) if k else (P, b)
                found[:, k, part] = norms(b - P @ c, axis=1), view.noise * norms(c, axis=1)
        return np.asarray(found / [view.rhs_norms(mu) for view in views])

    def rhs_norms(self, mu: Array) -> Array:
        """Return |b(mu)|, kept away from zero: shape (len(mu), p)."""
        sizes = floored(self.span, mu, self._rhs_sizes(mu), self._rhs_grid)
        return (
            sizes
            if self.rhs_floor is None
            else np.maximum(sizes, self.rhs_floor * self._rhs_grid.max(axis=0))
        )

    def _rhs_sizes(self, mu: Array) -> Array:
        t, _, p = self.Tb.shape
        return norms(
            np.tensordot(self.companion.weights(mu)[:, len(self.T) :], self.Tb[:, : t * p], 1), axis=1
        )

    @cached_property
    def _rhs_grid(self) -> Array:
        return self._rhs_sizes(self.span.at(np.linspace(0, 1, 33)))

    def error_estimates(self, mu: Array) -> Array:
        """Return |r| / (|x| times the least singular value of P(mu) Q): shape (len(mu), p)."""
        if not len(self.basis):
            return np.ones((len(mu), len(self.columns)))
        parts = []
        for _, _, P, b, c in self.batches(mu):
            least = np.linalg.svd(P, compute_uv=False)[:, -1:]
            size = norms(c, axis=1)
            residual = np.maximum(norms(b - P @ c, axis=1), self.noise * size)
            parts.append(residual / np.maximum(least * size, 1e-300))
        return np.concatenate(parts)


def floored(span: Range, mu: Array, sizes: Array, on_grid: Array) -> Array:
    """Keep the sizes of b away from zero, given those at 33 even positions in the range."""
    cell = np.clip((span.locate(mu).real * 32).astype(int), 0, 31)
    return np.asarray(np.maximum(sizes, _RHS_FLOOR * np.maximum(on_grid[cell], on_grid[cell + 1]) + 1e-300))
