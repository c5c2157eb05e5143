"""The rational basis in the wavenumber that the operator and the right-hand sides share.

Every entry of either is a mix of exp(i kappa r) times 1, kappa or kappa^2, for r up to the diameter,
and of those times an admittance. So AAA on that scalar family gives the basis, with no block built.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paramsolve import ApproximationError, Array, Interval, Points, Range, RationalBasis, aaa, storage

from ._assembly.layers import Equation

# The error of the interpolation, relative to the tolerance of the sweep.
_SHARE = 0.05
# The widest piece, in kappa times diameter. The cost of a piece grows faster than its width from here.
_MAX_WIDTH = 20.5
# A rigid body scatters as kappa^2 at low frequency, which the errors of a wide piece would swamp. So
# the band below this kappa times diameter is a piece of its own.
_LOW = 1.0
_MAX_DEGREE, _MAX_DEPTH = 26, 12


@dataclass(frozen=True, eq=False)
class Piece:
    """A part of the band with one rational basis."""

    span: Range
    basis: RationalBasis
    admittances: Array
    """The admittance of each zone at the support points: shape (d, zones)."""

    def write(self, group: storage.Group) -> None:
        """Store the piece in an empty group."""
        storage.put(group, span=[self.span.start, self.span.stop], admittances=self.admittances)
        storage.put(group, support=self.basis.support, weights=self.basis.weights)

    @classmethod
    def read(cls, group: storage.Group) -> Piece:
        """Read what :meth:`write` stored."""
        span, support, weights, admittances = storage.get(group, "span", "support", "weights", "admittances")
        return cls(
            Points(span) if span[0] == span[1] else Interval(*span),
            RationalBasis(support, weights),
            admittances,
        )


def pieces(
    band: tuple[float, float],
    length: float,
    equation: Equation,
    admittances: Callable[[Array], Array],
    tol: float,
) -> list[Piece]:
    """Cover a band of wavenumbers with pieces, for a surface of diameter ``length``."""
    if band[0] == band[1]:
        point = np.array(band[:1])
        return [Piece(Points(point), RationalBasis(point, np.ones(1)), admittances(point))]
    cuts = np.linspace(*band, int(np.ceil((band[1] - band[0]) * length / _MAX_WIDTH)) + 1)
    if not equation.soft and band[0] * length < _LOW / 3 and cuts[1] * length > 3 * _LOW:
        cuts = np.insert(cuts, 1, _LOW / length)
    pending: list[tuple[Range, int]] = [
        (Interval(a, b), 0) for a, b in zip(cuts[-2::-1], cuts[:0:-1], strict=True)
    ]
    done = []
    while pending:
        span, depth = pending.pop()
        points = span.grid(385)
        beta = admittances(points)
        values = _family(points * length, equation, beta)
        basis = aaa(points[::2], values[::2], span, _SHARE * tol / 2, _MAX_DEGREE)
        rows = np.searchsorted(points, basis.support)
        if abs(basis(points) @ values[rows] - values).max() <= max(_SHARE * tol, 1e-11):
            done.append(Piece(span, basis, beta[rows]))
        elif depth < _MAX_DEPTH and len(done) < 64:
            pending += [(half, depth + 1) for half in reversed(span.halves())]
        else:
            raise ApproximationError(
                f"an impedance is not smooth near the wavenumber {span.center:.6g}; fit a smooth curve to "
                "tabulated values, or sweep each side of a jump by itself"
            )
    return done


def _family(kappa: Array, equation: Equation, beta: Array) -> Array:
    """Return the scalar functions, each relative to the least size of what it is a part of."""
    waves = np.exp(1j * np.outer(kappa, np.linspace(0, 1, 8 + int(1.5 * np.ptp(kappa)))))
    c, top = equation.coupling(kappa), kappa.max()
    factors = [np.ones(len(kappa)), c / abs(c).max()]
    if not equation.soft:
        factors.append(kappa * c / (top * abs(c).min()))
    if equation.flux is not None:
        # The load of a vibration is proportional to kappa, and must be accurate where it is small.
        factors.append(kappa * c / (max(kappa.min(), 1e-3 * top) * abs(c).min()))
        for zone in beta.T:
            term = kappa * zone * c / abs(c).min()
            factors.append(term / (abs(c) + abs(kappa * zone)).min())
    return np.hstack([waves * factor[:, None] for factor in factors])
