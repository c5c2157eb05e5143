"""Estimate the error of named outputs y = L(mu) x while a run builds its basis.

The error is z^T r, where r is the residual and z solves the adjoint problem. Three estimates must all be
small. The *bound* is |z| |r|, with z taken on the basis; it says where to solve next. The *change* is how
far the last steps have moved y; it shows what the basis has not seen of z. The *drift* is the same over more
steps. These need no transpose. If the back end has one, z^T r itself joins the bound at the end of a run.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from .._linalg import norms, pad
from .._ranges import Range
from .._types import Array
from .output import OutputMap, chebyshev_terms, expand
from .patch import Patch, SolvedChunk
from .poles import curve
from .small import combined

# Below this part of its peak, an output is measured against that level and not against its own size.
SMALLEST = 1e-6
# The outputs are compared with those of this many measurements before.
_LAG = 2
# Among many resonances few steps serve any one mu, so they are also compared with this part of the basis.
_EARLY = 0.87
# A search follows between so many dips, and for many right-hand sides no more than take so many solutions.
_FEW_DIPS, _MAX_DIPS, _DIP_SOLVES, _SECANT_STEPS = 8, 128, 1024, 4
# A dip matters if its error may reach this part of the tolerance.
_MATTERS = 0.3

Evaluate = Callable[[Array], tuple[Array, Array]]
"""Gives y at some mu, shape (len(mu), outputs, p), and with one more axis in front its three estimates."""


class MixtureError(Protocol):
    """z^T r for one mixture of the outputs."""

    weights: Array

    def __call__(self, patch: Patch, mu: Array, batch: SolvedChunk) -> Array:
        """Return its size, shape (len(mu), 1, p)."""


class OutputErrors:
    """The estimates on one piece.

    Args:
        output: L.
        tol: The bound on the relative error of y.
        span: The piece.
        sizes: For each patch, by its first column: the size of its basis at each measurement so far.
        elsewhere: The largest size of each output on other pieces, shape (outputs, p).
        mixed: The error of a mixture of the outputs, if that is known.
    """

    def __init__(
        self,
        output: OutputMap,
        tol: float,
        span: Range,
        sizes: Mapping[int, Sequence[int]],
        elsewhere: Array,
        mixed: MixtureError | None,
    ) -> None:
        self._mixed = mixed
        self._output, self.tol, self._span, self._sizes, self._elsewhere = output, tol, span, sizes, elsewhere
        self.peaks = elsewhere
        """The same with this piece included."""
        self._series: dict[int, Array] = {}
        self._summits: Array = span.at(np.zeros(0))

    def on_basis(self, patch: Patch) -> Callable[[Array], Array]:
        """Return the function that gives L(mu) applied to the basis: shape (len(mu), outputs, r)."""
        key, span = int(patch.columns[0]), curve(self._span)
        series = self._series.get(key)
        if series is None or series.shape[2] < len(patch.basis):
            fresh = patch.basis[0 if series is None else series.shape[2] :].T
            parts = [] if series is None else [series]
            parts.append(expand(lambda points: self._output(points, fresh), span, 1e-13))
            terms = max(map(len, parts))
            series = np.concatenate([pad(part, terms, *part.shape[1:]) for part in parts], axis=2)
            self._series[key] = series
        own = np.ascontiguousarray(series[:, :, : len(patch.basis)])
        return lambda mu: combined(chebyshev_terms(span, mu, len(own)), own)

    def read(self, patch: Patch, mu: Array, batch: SolvedChunk) -> list[Array]:
        """Return y, the norm of its adjoint, its change and its drift, and then the error of the mixture."""
        assert batch.functionals is not None
        earlier = [*[0] * (_LAG + 1), *self._sizes.get(int(patch.columns[0]), ())][-_LAG - 1 : -1]
        earlier.append(min(int(_EARLY * len(patch.basis)), earlier[-1]))
        y = batch.functionals @ batch.c
        if patch.projection:
            sizes, before = patch.projection.sensitivity(batch.weights, batch.functionals, earlier)
            changes = [abs(y - each) for each in before]
        else:
            assert batch.best
            adjoint = batch.best.adjoint.swapaxes(1, 2)
            lead = batch.functionals @ (batch.c - batch.best.c) if patch.iterates else 0.0
            # The bases are nested, so the adjoint on an earlier one is the leading part of this one.
            changes = [abs(lead + adjoint[:, :, size:] @ batch.best.projected[:, size:]) for size in earlier]
            sizes = norms(adjoint, axis=2)
        adjoints, change = np.broadcast_to(sizes[:, :, None], y.shape), np.max(changes[:-1], axis=0)
        mixed = self._mixed(patch, mu, batch) if self._mixed else np.zeros_like(change[:, :1])
        return [y, adjoints, change, changes[-1], mixed]

    def shares(self, y: Array, mixed: Array) -> Array:
        """Divide the error of the mixture among the outputs, so that all have the same relative error."""
        if not self._mixed:
            return mixed
        sizes = np.maximum(abs(y), SMALLEST * self.peaks)
        return mixed * sizes / (norms(self._mixed.weights[:, None] * sizes, axis=1)[:, None] + 1e-300)

    def estimate(self, evaluate: Evaluate, points: Array, covering: bool) -> Array:
        """Return the three estimates over what is allowed, at the worst output: (3, len(points), p)."""
        mu = np.append(points, self._summits) if covering else points
        y, errors = evaluate(mu)
        if covering:
            self.peaks = np.maximum(abs(y).max(axis=0), self._elsewhere)
            self._summits = mu[np.unique(abs(y).argmax(axis=0))]
        allowed = self.tol * np.maximum(abs(y), SMALLEST * self.peaks) + 1e-300
        with np.errstate(over="ignore"):
            ratios = np.minimum(errors / allowed, 1e100)
        return ratios.max(axis=2)[:, : len(points)]

    def dips(self, evaluate: Evaluate, points: Array) -> Array:
        """Return the positions of anti-resonances. A grid steps over them, and they allow least error."""
        y, errors = evaluate(points)
        most = int(np.clip(_DIP_SOLVES / y.shape[2], 2 * _FEW_DIPS, _MAX_DIPS))
        y, errors = y.reshape(len(y), -1), errors.max(axis=0).reshape(len(y), -1)
        t = self._span.locate(points).real
        least = y[:-1] + np.clip(_nearest_to_zero(y[:-1], y[1:]), 0, 1) * np.diff(y, axis=0)

        cell, entry = np.nonzero(abs(least) < 0.8 * np.minimum(abs(y[:-1]), abs(y[1:])))
        # How far each output may stray from its chord, by the turn of that at either end.
        turns = np.pad(
            abs(np.diff(np.diff(y, axis=0) / (np.diff(t)[:, None] + 1e-300), axis=0)), [(1, 1), (0, 0)]
        )
        doubt = np.maximum(turns[cell, entry], turns[cell + 1, entry]) * np.diff(t)[cell] / 2
        error, floor = (
            (errors[:-1] + errors[1:])[cell, entry],
            SMALLEST * np.ravel(self.peaks)[entry] + 1e-300,
        )
        ends, values = np.array([t[cell], t[cell + 1]]), np.array([y[cell, entry], y[cell + 1, entry]])
        live, followed = np.arange(len(cell)), np.zeros(len(cell), dtype=bool)
        for _ in range(_SECANT_STEPS):
            # Only those are followed that may come close enough to zero to matter, and the worst few.
            least = _least(*values[:, live])
            with np.errstate(over="ignore"):
                order = np.argsort(-error[live] / (abs(least) + floor[live]))
            matters = error[live] > _MATTERS * self.tol * np.maximum(abs(least) - doubt[live], floor[live])
            order = order[matters[order] | (np.arange(len(order)) < _FEW_DIPS)][:most]
            if not len(live := live[order]):
                break
            guess = ends[0, live] + _nearest_to_zero(*values[:, live]) * np.diff(ends[:, live], axis=0)[0]
            guess, followed[live] = np.clip(guess, t[cell[live]], t[cell[live] + 1]), True
            there = evaluate(self._span.at(guess))[0].reshape(len(live), -1)[
                np.arange(len(live)), entry[live]
            ]
            doubt[live], nearer = abs(there - least[order]), np.argmin(abs(values[:, live]), axis=0)
            ends[:, live], values[:, live] = (ends[nearer, live], guess), (values[nearer, live], there)
        return ends[1, followed]


def _least(first: Array, second: Array) -> Array:
    """Return the value of least size on the line through two."""
    return first + _nearest_to_zero(first, second) * (second - first)


def _nearest_to_zero(first: Array, second: Array) -> Array:
    """Return where on the line from ``first``, at 0, to ``second``, at 1, the size is least."""
    step = first - second
    return np.asarray((first / np.where(step == 0, np.inf, step)).real)
