"""The solutions for many right-hand sides, as combinations of those for a few."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._errors import ApproximationError
from .._ranges import Points, Range, nearest
from .._types import Array
from .patch import Patch, floored

# The work is done for as many mu at a time as have about this many numbers.
_NUMBERS = 2_000_000
# The basis of a single column holds its solutions to this part of their residual.
_SPANNED = 0.01
# Its right-hand side is fitted anew. An error up to this counts in its residual, and a larger one is refused.
_MISFIT = 0.01


@dataclass(frozen=True, eq=False)
class CombinedPatch:
    """Stands where a :class:`Patch` would, for right-hand sides that are combinations of those of its parts.

    With q solved ones, b_j(mu) = sum_i exp(i mu (delays[j] - part_delays[i])) weights[i, j] b_i(mu), up to
    the relative error ``errors[j]``.
    """

    columns: Array
    parts: tuple[Patch, ...]
    """Their columns are 0 to q - 1, in order. Each has a sketch."""
    weights: Array
    part_delays: Array
    delays: Array
    errors: Array

    @property
    def span(self) -> Range:
        """The piece of the range."""
        return self.parts[0].span

    @cached_property
    def basis(self) -> Array:
        """The bases of all parts, one below the other."""
        return np.vstack([part.basis for part in self.parts])

    def contiguous(self) -> CombinedPatch:
        """See :meth:`Patch.contiguous`."""
        parts = tuple(part.contiguous() for part in self.parts)
        return replace(self, parts=parts, weights=np.ascontiguousarray(self.weights))

    def with_basis(self, basis: Array) -> CombinedPatch:
        """See :meth:`Patch.with_basis`."""
        own = np.split(basis, np.cumsum([len(part.basis) for part in self.parts])[:-1])
        return replace(self, parts=tuple(map(Patch.with_basis, self.parts, own)))

    def _turned(self, mu: Array, values: Array) -> Array:
        return _delayed(mu, values, -self.part_delays)

    def mix(self, mu: Array, values: Array) -> Array:
        """Turn anything linear in the solved columns, of shape (len(mu), rows, q), into that for all."""
        return _delayed(mu, np.tensordot(self._turned(mu, values), self.weights, 1), self.delays)

    def coordinates(self, mu: Array) -> Array:
        """Return those in :attr:`basis`, shape (len(mu), r, p)."""
        return self.mix(mu, self._stacked(mu))

    def _stacked(self, mu: Array) -> Array:
        """Return the coordinates of the solved columns."""
        identity = np.eye(len(self.weights))
        return np.concatenate([part.coordinates(mu) @ identity[part.columns] for part in self.parts], axis=1)

    def solutions(self, mu: Array) -> Array:
        """Return x(mu), shape (len(mu), n, p)."""
        return self.mix(mu, np.concatenate([part.solutions(mu) for part in self.parts], axis=2))

    def separated(self, poles: Array) -> list[Patch]:
        """Return an ordinary patch for each column, whose basis spans its solutions, in the sketch's norm."""
        span = self.span
        companion = max((part.companion for part in self.parts), key=lambda each: len(each.A))
        s = len(next(part.T for part in self.parts if part.companion is companion))
        mu = self._fitting_points(poles)
        # The parts may have other functions of mu, and the delays bring new ones. Both are fitted.
        functions = np.hsplit(companion.weights(mu), [s])
        g, v = map(np.linalg.pinv, functions)
        sketches = [(part.companion.weights(mu)[:, : len(part.T)], part.sketch) for part in self.parts]
        T = np.dstack([np.tensordot(g @ own, sketch.T, 1) for own, sketch in sketches if sketch])
        loads, solved = np.dstack([part.sketched(mu, False)[0] for part in self.parts]), self._stacked(mu)
        R, patches = np.asarray(np.linalg.qr(self.basis.T, mode="r")), []
        for j, level in enumerate(self.residuals(mu)[0].max(axis=0)):
            one = replace(self, weights=self.weights[:, [j]], delays=self.delays[[j]])
            C, b = one.mix(mu, solved)[..., 0].T, one.mix(mu, loads)[..., 0]
            Tb, lengths = v @ b, np.linalg.norm(R @ C, axis=0) + 1e-300
            misfit = np.linalg.norm(b - functions[1] @ Tb, axis=1).max()
            if misfit > max(level, _MISFIT) * np.linalg.norm(b, axis=1).max():
                raise ApproximationError(
                    "the delays of this combination are too long for a patch of its own; use model.blocks"
                )
            noise = max(misfit / lengths.max(), *(part.noise for part in self.parts))
            U = _spanning(C / lengths, R, max(_SPANNED * level, 1e-13))
            patch = Patch(
                span, self.columns[[j]], U.T @ self.basis, companion, *_reduced(T @ U, Tb), (), noise
            )
            patches.append(patch.contiguous())
        return patches

    def _fitting_points(self, poles: Array) -> Array:
        """Return values of mu at which the solutions span all others."""
        if isinstance(span := self.span, Points):
            return span.values
        mu = span.grid(33 + 4 * max(len(part.basis) for part in self.parts))
        return np.append(mu, nearest(span, poles)) if len(poles) else mu

    def _norms(self, mu: Array, vectors: Array) -> Array:
        """Return the norm of each combination of some vectors, shape (len(mu), p)."""
        R = np.linalg.qr(self._turned(mu, vectors), mode="r")
        phases = abs(np.exp(1j * mu[:, None] * self.delays))
        return np.linalg.norm(np.tensordot(R, self.weights, 1), axis=1) * phases

    def _sizes(self, mu: Array, solve: bool) -> Array:
        """Return the norms of b, and if ``solve`` those of the residuals and their floors too."""
        found = []
        for own in np.array_split(mu, min(len(mu) * self.weights.size // _NUMBERS + 1, len(mu))):
            b, *rest = map(np.dstack, zip(*(part.sketched(own, solve) for part in self.parts), strict=True))
            found.append([self._norms(own, b)])
            if solve:
                floors = np.sqrt(abs(self._turned(own, rest[1])[:, 0]) ** 2 @ abs(self.weights) ** 2)
                found[-1] += [self._norms(own, rest[0]), floors]
        return np.concatenate(found, axis=1)

    @cached_property
    def _rhs_grid(self) -> Array:
        return self._sizes(self.span.at(np.linspace(0, 1, 33)), False)[0]

    def residuals(self, mu: Array) -> Array:
        """See :meth:`Patch.residuals`."""
        b, shown, floors = self._sizes(mu, True)
        b = floored(self.span, mu, b, self._rhs_grid)
        return np.array([shown / b, np.hypot(floors / b, self.errors)])

    def error_estimates(self, mu: Array) -> Array:
        """Return each residual, magnified as much as that of any part is."""
        plain = [replace(part, rhs_floor=None) for part in self.parts]
        gains = [part.error_estimates(mu) / (np.hypot(*part.residuals(mu)) + 1e-300) for part in plain]
        return np.hypot(*self.residuals(mu)) * np.hstack(gains).max(axis=1, keepdims=True)


def _delayed(mu: Array, values: Array, delays: Array) -> Array:
    """Without delays, a real model stays real."""
    return values * np.exp(1j * mu[:, None, None] * delays) if delays.any() else values


def _spanning(C: Array, R: Array, least: float) -> Array:
    """Return a basis for the columns of C, to the singular value ``least``. R times it is orthonormal."""
    _, sizes, right = np.linalg.svd(R @ C, full_matrices=False)
    return C @ (right.conj().T / (sizes + 1e-300))[:, : np.sum(sizes > least)]


def _reduced(T: Array, Tb: Array) -> tuple[Array, Array]:
    """Return the terms of a small problem and of its one right-hand side, in as few rows as they need."""
    small = np.asarray(np.linalg.qr(np.hstack([Tb.T, *T]), mode="r"))
    terms = small[:, len(Tb) :].reshape(len(small), len(T), T.shape[2]).swapaxes(0, 1)
    return terms, small[:, : len(Tb)].T[..., None]
