"""The parts of a band that the solver takes one at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from paramsolve import Array, Range, RationalBasis, storage

from .._physics.scene import span_of


@dataclass(frozen=True, eq=False)
class BandPiece:
    """A part of the band with one rational basis."""

    span: Range
    basis: RationalBasis
    admittances: Array
    """The admittance of each zone at the support points: shape (d, zones)."""

    def admittances_at(self, wavenumbers: Array) -> Array:
        """Return the admittance of each zone, and a last column of zeros, which the zone -1 picks."""
        support, sizes = self.basis.support.real[:, None], abs(self.admittances) + 1e-300
        # The admittance of a mass has a pole at 0, and kappa times it is what is smooth.
        powers = np.ptp(np.log(sizes * support + 1e-300), axis=0) < np.ptp(np.log(sizes), axis=0)
        powers &= support.min() > 0
        values = self.basis(wavenumbers) @ (support**powers * self.admittances)
        return np.pad(values / np.asarray(wavenumbers)[:, None] ** powers, [(0, 0), (0, 1)])

    def write(self, group: storage.Group) -> None:
        """Store the piece in an empty group."""
        storage.put(group, span=[self.span.start, self.span.stop], admittances=self.admittances)
        storage.put(group, support=self.basis.support, weights=self.basis.weights)

    @classmethod
    def read(cls, group: storage.Group) -> BandPiece:
        """Read what :meth:`write` stored."""
        span, support, weights, admittances = storage.get(group, "span", "support", "weights", "admittances")
        return cls(span_of(*span), RationalBasis(support, weights), admittances)
