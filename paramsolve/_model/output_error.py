"""Estimate the error of named outputs y = L(mu) x while a run builds its basis. No transpose is needed.

The error is z^T r, where r is the residual and z solves the adjoint problem. Two estimates must both be
small. The *bound* is |z| |r|, with z taken on the basis; it says where to solve next. The *change* is how
far the last steps have moved y; it shows what the basis has not seen of z.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._linalg import least_squares, norms, pad
from .._ranges import Range
from .._types import Array
from .output import OutputMap, chebyshev_terms, expand
from .patch import Patch
from .poles import curve

# Below this part of its peak, an output is measured against that level and not against its own size.
SMALLEST = 1e-6
# The outputs are compared with those of this many steps before.
_LAG = 2
_MAX_DIPS, _SECANT_STEPS = 128, 4


@dataclass
class OutputTarget:
    """The outputs that a caller asks for."""

    output: OutputMap
    tol: float
    peaks: dict[Range, Array] = field(default_factory=dict)
    """The largest size of each entry, shape (outputs, p), on each piece that has been looked at."""


class OutputErrors:
    """The estimates for one run."""

    def __init__(self, target: OutputTarget, span: Range) -> None:
        self.target, self._span = target, span
        # For each patch, by its first column: L(mu) on its basis, and the size of that after each step.
        self._series: dict[int, Array] = {}
        self._sizes: dict[int, list[int]] = {}
        self._summits: Array = span.at(np.zeros(0))

    def record(self, patches: list[Patch]) -> None:
        """Note the size of each basis after a step, if it has grown."""
        for patch in patches:
            sizes = self._sizes.setdefault(int(patch.columns[0]), [])
            sizes += [len(patch.basis)] * (len(patch.basis) not in sizes)

    def _images(self, patch: Patch, mu: Array) -> Array:
        """Return L(mu) applied to the basis: shape (len(mu), outputs, r)."""
        key, span = int(patch.columns[0]), curve(self._span)
        series = self._series.get(key)
        if series is None or series.shape[2] < len(patch.basis):
            fresh = patch.basis[0 if series is None else series.shape[2] :].T
            parts = [] if series is None else [series]
            parts.append(expand(lambda points: self.target.output(points, fresh), span, 1e-13))
            terms = max(map(len, parts))
            series = np.concatenate([pad(part, terms, *part.shape[1:]) for part in parts], axis=2)
            self._series[key] = series
        return np.tensordot(chebyshev_terms(span, mu, len(series)), series[:, :, : len(patch.basis)], 1)

    def _evaluate(self, patch: Patch, mu: Array) -> Array:
        """Return y, the bound and the change: shape (3, len(mu), outputs, p)."""
        earlier = ([0] * (_LAG + 1) + self._sizes.get(int(patch.columns[0]), []))[-_LAG - 1 : -1]
        parts = []
        for part, _, P, b, c in patch.batches(mu):
            L, r = self._images(patch, mu[part]), c.shape[1]
            y, R = L @ c, np.asarray(np.linalg.qr(np.concatenate([P, b], axis=2), mode="r"))
            R = pad(R[:, :r], len(R), r, R.shape[2])
            adjoint = least_squares(R[:, :, :r].swapaxes(1, 2), L.swapaxes(1, 2))
            residual = np.hypot(norms(b - P @ c, axis=1), patch.noise * norms(c, axis=1))
            bound = norms(adjoint, axis=1)[:, :, None] * residual[:, None]
            # The bases are nested, so the adjoint on an earlier one is the leading part of this one.
            before = [adjoint[:, :size].swapaxes(1, 2) @ R[:, :size, r:] for size in earlier]
            parts.append([y, bound, abs(y - np.array(before)).max(axis=0)])
        return np.concatenate(parts, axis=1)

    def _evaluate_all(self, patches: list[Patch], mu: Array) -> tuple[Array, Array]:
        found = np.concatenate([self._evaluate(patch, mu) for patch in patches], axis=3)
        return found[0], found[1:].real

    def _allowed(self, y: Array) -> Array:
        peak = np.max(list(self.target.peaks.values()) or 0.0, axis=0)
        return np.asarray(self.target.tol * np.maximum(abs(y), SMALLEST * peak) + 1e-300)

    def estimate(self, patches: list[Patch], points: Array, covering: bool) -> Array:
        """Return the bound and the change over what is allowed, at the worst output: (2, len(points), p)."""
        mu = np.append(points, self._summits) if covering else points
        y, errors = self._evaluate_all(patches, mu)
        if covering:
            self.target.peaks[self._span] = abs(y).max(axis=0)
            self._summits = mu[np.unique(abs(y).argmax(axis=0))]
        with np.errstate(over="ignore"):
            ratios = np.minimum(errors / self._allowed(y), 1e100)
        return np.asarray(ratios.max(axis=2)[:, : len(points)])

    def dips(self, patches: list[Patch], points: Array) -> Array:
        """Return the positions of anti-resonances. A grid steps over them, and they allow least error."""
        y, errors = self._evaluate_all(patches, points)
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
            found = self._evaluate_all(patches, self._span.at(guess))[0].reshape(len(cell), -1)
            first = abs(values[0]) < abs(values[1])
            ends = [np.where(first, *ends), guess]
            values = [np.where(first, *values), found[np.arange(len(cell)), entry]]
        return np.asarray(ends[1])


def _nearest_to_zero(first: Array, second: Array) -> Array:
    """Return where on the line from ``first``, at 0, to ``second``, at 1, the size is least."""
    step = first - second
    return np.asarray((first / np.where(step == 0, np.inf, step)).real)
