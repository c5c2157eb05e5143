"""Set-valued AAA: one barycentric rational basis for many scalar functions.

Lietaert, Meerbergen, Perez and Vandereycken, "Automatic rational approximation and linearization
of nonlinear eigenvalue problems". A pivoted QR first reduces the functions to their numerical rank.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._linalg import norms
from .._ranges import Points, Range
from .._types import Array

# A pole nearer to the range than this fraction of its length counts as lying on it.
ON_RANGE = 1e-11

# Below this error, a few steps without a gain mean that rounding or noise has been reached.
_NOISE_CEILING = 1e-11
_PATIENCE = 3


@dataclass(frozen=True, eq=False)
class RationalBasis:
    """The d functions g_j(mu) = (w_j / (mu - z_j)) / sum_i w_i / (mu - z_i).

    Any function h of the fitted set is approximated by sum_j h(z_j) g_j(mu).
    """

    support: Array
    """The support points z_j."""
    weights: Array
    """The weights w_j."""

    @classmethod
    def polynomial(cls, support: Array) -> RationalBasis:
        """Return the Lagrange polynomials of some points, whose weights never vanish."""
        gaps = (support[:, None] - support) / (abs(support - support.mean()).max() or 1.0)
        weights = 1 / (gaps + np.eye(len(support))).prod(axis=1)
        return cls(support, weights / norms(weights))

    def __call__(self, mu: Array) -> Array:
        """Return g(mu) for a 1-D array of mu: shape (len(mu), d). Exact at support points."""
        gaps = np.asarray(mu)[:, None] - self.support
        hits = abs(gaps) <= 1e-100 * abs(self.support).max()
        terms = self.weights / np.where(hits, 1, gaps)
        terms = np.where(hits.any(axis=1, keepdims=True), hits, terms)
        with np.errstate(divide="ignore", invalid="ignore"):
            return terms / terms.sum(axis=1, keepdims=True)

    def weakest(self, points: Array) -> complex:
        """Return the one of some points, none of them a support point, at which the denominator is least."""
        return points[np.argmin(abs((1 / (points[:, None] - self.support)) @ self.weights))].item()

    def poles(self) -> Array:
        """Return the finite zeros of the denominator."""
        center = self.support.mean()
        radius = abs(self.support - center).max() or 1.0
        arrow = np.diag(np.append(0, (self.support - center) / radius))
        arrow = arrow.astype(np.result_type(arrow, self.weights))
        arrow[0, 1:], arrow[1:, 0] = self.weights, 1
        mass = np.diag(np.append(0.0, np.ones(len(self.support))))
        values = scipy.linalg.eigvals(arrow, mass)
        return center + radius * values[np.isfinite(values)]


def aaa(points: Array, values: Array, span: Range, tol: float, max_degree: int = 40) -> RationalBasis:
    """Fit a shared basis to ``values``, shape (len(points), functions), scaled by importance.

    Stops at absolute error ``tol``, or at ``max_degree`` support points. Returns the most accurate
    basis met on the way that has no pole on ``span``; the caller checks whether it is good enough.
    """
    F = _independent_columns(values, tol)
    chosen: list[int] = []
    free = np.ones(len(points), dtype=bool)
    errors = abs(F - F.mean(axis=0)).max(axis=1)
    best, best_error, idle = None, np.inf, 0
    while len(chosen) < min(max_degree, len(points)):
        chosen.append(int(np.argmax(np.where(free, errors, -1))))
        free[chosen[-1]] = False
        basis = RationalBasis(points[chosen], _weights(points, F, chosen, free))
        errors = np.nan_to_num(abs(F - basis(points) @ F[chosen]).max(axis=1), nan=np.inf)
        idle += 1
        if best is None or (errors.max() < best_error / 2 and _usable(basis, span)):
            best, best_error, idle = basis, errors.max(), 0
        if best_error <= tol or (best_error < _NOISE_CEILING and idle >= _PATIENCE):
            break
    assert best is not None
    return best


def _independent_columns(values: Array, tol: float) -> Array:
    """Replace the columns by as few as span them to ``tol``, each at its own magnitude."""
    Q, R, _ = scipy.linalg.qr(values, mode="economic", pivoting=True)
    F = Q * abs(R).max(axis=1)
    keep = abs(F).max(axis=0) > tol / 4
    keep[0] = True
    return F[:, keep]


def _weights(points: Array, F: Array, chosen: list[int], free: Array) -> Array:
    """Return the unit vector that the stacked Loewner matrices come closest to annihilating."""
    z = points[chosen]
    if free.sum() * F.shape[1] < len(chosen):
        return RationalBasis.polynomial(z).weights  # There are too few equations.
    loewner = (F[free, :, None] - F[chosen].T) / (points[free, None] - z)[:, None, :]
    R = np.linalg.qr(loewner.reshape(-1, len(z)), mode="r")
    return np.linalg.svd(R)[2][-1].conj()


def _usable(basis: RationalBasis, span: Range) -> bool:
    if abs(basis.weights).min() < 1e-15:
        return False
    return isinstance(span, Points) or not (span.distance(basis.poles()) < ON_RANGE).any()
