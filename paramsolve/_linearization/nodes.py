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

MAX_NODES = 40
_CANDIDATES = 513
# A value at which P is known already is taken for a node if it is worth this part of the best new one.
_GOOD_ENOUGH = 0.3
# A test that passes counts if the one before missed by at most this factor, and so was no luck.
_STEADY = 30
# The tests have met noise if so many have not lowered the error by this factor, and it is below the last.
_PATIENCE, _GAIN, _LOUDEST = 5, 1.5, 1e-2


class Nodes(NamedTuple):
    """Where P is interpolated, and how well."""

    span: Range
    values: Array
    basis: RationalBasis
    error: float
    """That of the last test, before its node joined."""
    noisy: bool
    """Whether more nodes have ceased to lower it."""
    following: complex
    """The node that would come next."""

    def weights(self, mu: Array) -> Array:
        """Return the Lagrange polynomials at some mu."""
        return self.basis(_positions(self.span, mu))


def _positions(span: Range, mu: Array) -> Array:
    """Return the variable of the polynomials."""
    t = (mu - span.center) / span.radius if isinstance(span, Points) else span.locate(mu)
    return t.real if abs(t.imag).max() < 1e-12 else t


def choose_nodes(
    span: Range, known: Collection[complex], misfit: Callable[[Array, Array], float], goal: float, least: int
) -> Nodes:
    """Add nodes, at least so many, until the polynomial foretells a new one to the ``goal``.

    ``misfit(mu, weights)`` is the relative error at the last mu of that sum of the values at the others.
    """
    old = np.array([mu for mu in known if span.contains(mu)], dtype=np.result_type(span.start, float))
    mu = np.append(old, span.grid(_CANDIDATES))
    t = _positions(span, mu)
    chosen, errors, nodal = [len(old)], [np.inf], abs(t - t[len(old)])
    while True:
        basis = RationalBasis.polynomial(t[chosen])
        k = int(np.argmax(nodal / np.where(np.arange(len(mu)) < len(old), _GOOD_ENOUGH, 1)))
        passed = errors[-1] <= goal and errors[-2] <= _STEADY * goal
        recent, earlier = errors[-_PATIENCE:], errors[:-_PATIENCE]
        noisy = not passed and _LOUDEST >= max(recent) >= min(recent) > min(earlier, default=np.inf) / _GAIN
        if (
            not nodal[k]
            or len(chosen) >= max(MAX_NODES, least)
            or ((passed or noisy) and len(chosen) >= least)
        ):
            error = max(recent) if noisy else errors[-1] if passed else max(errors[-2:])
            return Nodes(span, mu[chosen], basis, error if nodal[k] else 0.0, noisy, mu[k].item())
        errors.append(misfit(mu[[*chosen, k]], basis(t[[k]])[0]))
        chosen.append(k)
        nodal = nodal * abs(t - t[k])
