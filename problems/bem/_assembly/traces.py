"""Traces: the terms in which a formulation states its operator, its loads and its field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from .space import Space


class Factor(NamedTuple):
    """The function ``constant + slope * i kappa``, with real coefficients."""

    constant: float = 0.0
    slope: float = 0.0

    def __call__(self, kappa: Any) -> Any:
        return self.constant + self.slope * 1j * kappa

    def times(self, other: Factor) -> Factor:
        """Return the product, which must be linear too."""
        if self.slope and other.slope:
            raise ValueError("of a test trace and a trial trace, only one may depend on kappa")
        return Factor(
            self.constant * other.constant, self.constant * other.slope + self.slope * other.constant
        )


ZERO, ONE = Factor(), Factor(1.0)


@dataclass(frozen=True, eq=False)
class Trace:
    """The integral of ``value * f + derivative * df/dn`` against each function of a space.

    As a test, f is a field that arrives at the surface. As a trial, f is Green's function, which makes
    ``value`` the weight of the single-layer potential S and ``derivative`` that of the double layer D.
    """

    space: Space
    value: Factor = ZERO
    derivative: Factor = ZERO
