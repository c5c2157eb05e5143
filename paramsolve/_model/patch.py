"""The small problems of a reduced model on one piece of the range."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._blas import one_thread
from .._linalg import least_squares, norms, times
from .._linearization.companion import Companion
from .._ranges import Range, variable
from .._types import Array
from .projection import ProjectedTerms
from .small import QRSolver, SmallSolutions, Wanted, combined, images, small_solver

# Where b(mu) passes through zero, residuals are relative to this fraction of its size nearby.
RHS_FLOOR = 1e-3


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


def pencil_residuals(K: Array, H: Array, mu: Array) -> Array:
    """Return the least |e_1 - (K - mu H) y| for pencils of shape (count, m + 1, m): (count, len(mu)).

    It is the first entry of the unit vector that K - mu H annihilates from the left. Both are Hessenberg
    matrices, so that vector grows by one entry for each column.
    """
    count, _, m = K.shape
    null = np.zeros((count, len(mu), m + 1), dtype=np.result_type(K, H, mu))
    null[:, :, 0] = 1
    both = np.stack([K, H], axis=3)
    for j in range(m):
        sums = null[:, :, : j + 1] @ both[:, : j + 1, j]
        above, below = sums[..., 0] - mu * sums[..., 1], K[:, j + 1, j, None] - mu * H[:, j + 1, j, None]
        size = np.hypot(abs(above), abs(below))
        void = size == 0
        null[:, :, : j + 1] *= ((below + void) / (size + void))[:, :, None]
        null[:, :, j + 1] = -above / (size + void)
    return abs(null[:, :, 0])


class SolvedChunk(NamedTuple):
    """The small problems at some of the given mu, and their solutions."""

    part: slice
    weights: Array
    c: Array
    rest: Array
    """The residual vectors, unless only the solution was wanted."""
    functionals: Array | None
    best: SmallSolutions | None
    """The solutions of least residual. A GMRES iterate has them only with functionals, a projection never."""


@dataclass(frozen=True, eq=False)
class NormFactors:
    """What stands for ``T``, ``Tb`` and ``noise`` of a patch in another norm of the residual."""

    T: Array
    Tb: Array
    noise: float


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
    """One for each right-hand side under the "gmres" extraction; else none."""
    noise: float = 0.0
    """The part of the residual that rounding hides from T, for each unit of |c|."""
    plain: NormFactors | None = None
    """The residual in the caller's units, if the problem was scaled."""
    sketch: NormFactors | None = None
    """That in a sketch of the rows which all problems of this size share, so that residuals can be added."""
    rhs_floor: Array | None = None
    """That of the family; see :class:`NonlinearFamily`."""
    projection: ProjectedTerms | None = None
    """Under the "galerkin" extraction, the square system that gives c."""

    @property
    def parts(self) -> tuple[Patch, ...]:
        """The patches that were solved for: this one. A :class:`CombinedPatch` has others."""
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
        return [self, self._in_plain_norm] if self.plain else [self]

    @cached_property
    def _in_plain_norm(self) -> Patch:
        return replace(self, plain=None, **vars(self.plain))

    def contiguous(self) -> Patch:
        """Return the patch with all its arrays in C order."""
        return _contiguous(self)

    def matrices(self, weights: Array) -> tuple[Array, Array]:
        """Return the small P, shape (b, K, r), and the small b, (b, K, p), for b rows of weights."""
        s = len(self.T)
        return combined(weights[:, :s], self.T), combined(weights[:, s:], self.Tb)

    def misfit(self, weights: Array, c: Array) -> Array:
        """Return the small b - P c, shape (b, K, p)."""
        return combined(weights[:, len(self.T) :], self.Tb) - images(self.T, weights, c)

    def with_noise(self, own: float, plain: float) -> Patch:
        """Return the patch with another noise in each norm."""
        second, sketch = (norm and replace(norm, noise=plain) for norm in (self.plain, self.sketch))
        return replace(self, noise=own, plain=second, sketch=sketch)

    @cached_property
    def _small(self) -> QRSolver:
        if self.iterates or self.projection:
            return QRSolver(self.T, self.Tb)
        typical = partial(self.companion.weights, self.span.at(np.linspace(0, 1, 33)))
        return small_solver(self.T, self.Tb, lambda: typical()[:, : len(self.T)])

    def batches(
        self, mu: Array, wanted: Wanted = "both", functionals: Callable[[Array], Array] | None = None
    ) -> Iterator[SolvedChunk]:
        """Solve the small problems, as many at a time as suits the cache.

        ``functionals(mu)`` gives outputs on the basis, shape (len(mu), q, r), whose adjoints are wanted.
        """
        weights, small = self.companion.weights(mu), self._small
        for start in range(0, len(mu), small.batch):
            part = slice(start, start + small.batch)
            own, L = weights[part], functionals(mu[part]) if functionals else None
            if self.projection:
                c, best = self.projection.coordinates(own), None
            elif self.iterates:
                z = variable(self.companion.root, mu[part])
                c = np.stack([iterate.solve(z)[0] for iterate in self.iterates], axis=2)
                best = None if L is None else small.solve(own, wanted, L)
            else:
                best = small.solve(own, wanted, L)
                yield SolvedChunk(part, own, best.c, best.rest, L, best)
                continue
            yield SolvedChunk(part, own, c, c if wanted == "solution" else self.misfit(own, c), L, best)

    def coordinates(self, mu: Array) -> Array:
        """Return c(mu), shape (len(mu), r, p)."""
        with one_thread():
            return np.concatenate([batch.c for batch in self.batches(mu, "solution")])

    def solutions(self, mu: Array) -> Array:
        """Return x(mu), shape (len(mu), n, p)."""
        c = self.coordinates(mu).swapaxes(1, 2)
        x = times(c.reshape(len(mu) * len(self.columns), len(self.basis)), self.basis)
        return x.reshape(*c.shape[:2], self.basis.shape[1]).swapaxes(1, 2)

    def residual_norms(self, batch: SolvedChunk) -> Array:
        """Return the absolute residual that T shows in each norm: shape (b, norms, p)."""
        others = (view.misfit(batch.weights, batch.c) for view in self.in_each_norm[1:])
        return np.stack([norms(rest, axis=1) for rest in (batch.rest, *others)], axis=1)

    def sketched(self, mu: Array, solve: bool) -> list[Array]:
        """Return the sketch of b, and if ``solve`` that of the residual and its floor: (len(mu), rows, p)."""
        assert self.sketch is not None
        s, weights = len(self.T), self.companion.weights(mu)
        b = np.tensordot(weights[:, s:], self.sketch.Tb, 1)
        if not solve:
            return [b]
        c = self.coordinates(mu)
        return [b, b - images(self.sketch.T, weights, c), self.sketch.noise * norms(c, axis=1)[:, None]]

    def residuals(self, mu: Array) -> Array:
        """Return the plain relative residual that T shows, and its rounding floor: (2, len(mu), p)."""
        view, found = self.in_each_norm[-1], np.empty((2, len(mu), len(self.columns)))
        with one_thread():
            for batch in self.batches(mu):
                found[:, batch.part] = self.residual_norms(batch)[:, -1], view.noise * norms(batch.c, axis=1)
        return found / view.rhs_norms(mu)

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
        return norms(combined(self.companion.weights(mu)[:, len(self.T) :], self.Tb[:, : t * p]), axis=1)

    @cached_property
    def _rhs_grid(self) -> Array:
        return self._rhs_sizes(self.span.at(np.linspace(0, 1, 33)))

    def error_estimates(self, mu: Array) -> Array:
        """Return |r| / (|x| times the least singular value of P(mu) Q): shape (len(mu), p)."""
        if not len(self.basis):
            return np.ones((len(mu), len(self.columns)))
        parts, least = [], self.least_singular_values(mu)[:, None]
        for batch in self.batches(mu):
            parts.append([norms(batch.rest, axis=1), norms(batch.c, axis=1)])
        residuals, sizes = np.concatenate(parts, axis=1)
        return relative_errors(residuals, sizes, least, self.noise)

    def least_singular_values(self, mu: Array) -> Array:
        """Return those of P(mu) Q. An empty basis has 0."""
        if not len(self.basis):
            return np.zeros(len(mu))
        weights = self.companion.weights(mu)[:, None, : len(self.T)]
        with one_thread():
            return np.array([np.linalg.svd(combined(g, self.T)[0], compute_uv=False)[-1] for g in weights])


def _contiguous(part: Any) -> Any:
    """Return a patch, or any part of one, with all its arrays in C order."""
    if isinstance(part, Patch | Companion | KrylovIterate | NormFactors | ProjectedTerms):
        return replace(part, **{item.name: _contiguous(getattr(part, item.name)) for item in fields(part)})
    if isinstance(part, tuple):
        return tuple(map(_contiguous, part))
    return np.ascontiguousarray(part) if isinstance(part, np.ndarray) else part


def relative_errors(residuals: Array, sizes: Array, least: Array, noise: Array | float) -> Array:
    """Return the estimate of :meth:`Patch.error_estimates` from |r|, |c| and the least singular value."""
    return np.maximum(residuals, noise * sizes) / np.maximum(least * sizes, 1e-300)


def floored(span: Range, mu: Array, sizes: Array, on_grid: Array) -> Array:
    """Keep the sizes of b away from zero, given those at 33 even positions in the range."""
    cell = np.clip((span.locate(mu).real * 32).astype(int), 0, 31)
    return np.maximum(sizes, RHS_FLOOR * np.maximum(on_grid[cell], on_grid[cell + 1]) + 1e-300)
