"""Estimate the error of named outputs y = L(mu) x while a run builds its basis. No transpose is needed.

The error is z^T r, where r is the residual and z solves the adjoint problem. Three estimates must all be
small. The *bound* is |z| |r|, with z taken on the basis; it says where to solve next. The *change* is how
far the last steps have moved y; it shows what the basis has not seen of z. The *drift* is the same over more
steps.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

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
_MAX_DIPS, _SECANT_STEPS = 128, 4

Evaluate = Callable[[Array], tuple[Array, Array]]
"""Gives y at some mu, shape (len(mu), outputs, p), and with one more axis in front its three estimates."""


class OutputErrors:
    """The estimates on one piece.

    Args:
        output: L.
        tol: The bound on the relative error of y.
        span: The piece.
        sizes: For each patch, by its first column: the size of its basis at each measurement so far.
        elsewhere: The largest size of each output on other pieces, shape (outputs, p).
    """

    def __init__(
        self, output: OutputMap, tol: float, span: Range, sizes: Mapping[int, Sequence[int]], elsewhere: Array
    ) -> None:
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

    def read(self, patch: Patch, batch: SolvedChunk) -> list[Array]:
        """Return y, the norm of its adjoint, its change and its drift: each of shape (b, outputs, p)."""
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
        return [y, np.broadcast_to(sizes[:, :, None], y.shape), np.max(changes[:-1], axis=0), changes[-1]]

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
        y, errors = y.reshape(len(y), -1), errors.max(axis=0).reshape(len(y), -1)
        fraction = _nearest_to_zero(y[:-1], y[1:])
        least = y[:-1] + np.clip(fraction, 0, 1) * np.diff(y, axis=0)
        deep = abs(least) < 0.8 * np.minimum(abs(y[:-1]), abs(y[1:]))
        cell, entry = np.nonzero(deep)
        with np.errstate(over="ignore"):
            danger = (errors[:-1] + errors[1:])[deep] / (abs(least[deep]) + 1e-300)
        cell, entry = (index[np.argsort(-danger)[:_MAX_DIPS]] for index in (cell, entry))
        t = self._span.locate(points).real
        ends, values = [t[cell], t[cell + 1]], [y[cell, entry], y[cell + 1, entry]]
        for _ in range(_SECANT_STEPS if len(cell) else 0):
            guess = ends[0] + _nearest_to_zero(*values) * (ends[1] - ends[0])
            guess = np.clip(guess, t[cell], t[cell + 1])
            found = evaluate(self._span.at(guess))[0].reshape(len(cell), -1)
            first = abs(values[0]) < abs(values[1])
            ends = [np.where(first, *ends), guess]
            values = [np.where(first, *values), found[np.arange(len(cell)), entry]]
        return ends[1]


def _nearest_to_zero(first: Array, second: Array) -> Array:
    """Return where on the line from ``first``, at 0, to ``second``, at 1, the size is least."""
    step = first - second
    return np.asarray((first / np.where(step == 0, np.inf, step)).real)
