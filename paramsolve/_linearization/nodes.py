"""Interpolate a costly or noisy black box on as few values of mu as will do.

The nodes are Leja points, so each new one lies where the polynomial through the others is least certain. It
first tests that polynomial, and then joins it: no assembly is wasted.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from .._ranges import Points, Range
from .._types import Array
from .aaa import RationalBasis
from .roughness import LOUDEST

_MAX_NODES = 40
_CANDIDATES = 513
# A value at which P is known already is taken for a node if it is worth this part of the best new one.
_GOOD_ENOUGH = 0.3
# A test that passes counts if the one before missed by at most this factor, and so was no luck.
_STEADY = 30
# The tests have stalled if so many have not lowered the error by this factor.
_PATIENCE, _GAIN = 5, 1.5


class Nodes(NamedTuple):
    """Where P is interpolated, and how well."""

    span: Range
    values: Array
    basis: RationalBasis
    error: float
    """That of the last test, before its node joined."""
    following: complex
    """The node that would come next."""

    def weights(self, mu: Array) -> Array:
        """Return the Lagrange polynomials at some mu."""
        return self.basis(_positions(self.span, mu))

    def doubt(self, mu: Array) -> Array:
        """Return the nodal polynomial, to which the error of the interpolant is about proportional."""
        return np.asarray(abs(_positions(self.span, mu)[:, None] - self.basis.support).prod(axis=1))


def _positions(span: Range, mu: Array) -> Array:
    """Return the variable of the polynomials."""
    t = (mu - span.center) / span.radius if isinstance(span, Points) else span.locate(mu)
    return t.real if abs(t.imag).max() < 1e-12 else t


def choose_nodes(
    span: Range,
    known: Collection[complex],
    misfit: Callable[[Array, Array], float],
    is_noise: Callable[[complex, float], bool],
    goal: float,
    least: int,
) -> Nodes:
    """Add nodes, at least so many, until the polynomial foretells a new one to the ``goal``, or meets noise.

    ``misfit(mu, weights)`` is the relative error at the last mu of that sum of the values at the others.
    ``is_noise(mu, error)`` is asked once, if that has stalled.
    """
    old = np.array([mu for mu in known if span.contains(mu)], dtype=np.result_type(span.start, float))
    mu = np.append(old, span.grid(_CANDIDATES))
    t, worth = _positions(span, mu), np.where(np.arange(len(mu)) < len(old), 1 / _GOOD_ENOUGH, 1)
    chosen, errors, nodal, asked = [len(old)], [np.inf], abs(t - t[len(old)]), False
    while True:
        basis, k = RationalBasis.polynomial(t[chosen]), int(np.argmax(nodal * worth))
        recent, enough = errors[-_PATIENCE:], len(chosen) >= least
        if not nodal[k] or (enough and errors[-1] <= goal and errors[-2] <= _STEADY * goal):
            return Nodes(span, mu[chosen], basis, errors[-1] if nodal[k] else 0.0, mu[k].item())
        stalled = LOUDEST >= max(recent) >= min(recent) > min(errors[:-_PATIENCE], default=np.inf) / _GAIN
        noisy = enough and stalled and not asked and is_noise(mu[chosen[-1]].item(), max(recent))
        if noisy or len(chosen) >= max(_MAX_NODES, least):
            return Nodes(span, mu[chosen], basis, max(recent), mu[k].item())
        asked |= enough and stalled
        errors.append(misfit(mu[[*chosen, k]], basis(t[[k]])[0]))
        chosen.append(k)
        nodal = nodal * abs(t - t[k])
