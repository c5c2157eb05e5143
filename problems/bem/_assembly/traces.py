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


class Combination(NamedTuple):
    """(s0 + s1 z) S + (k0 + k1 z) D + w W, with z = i kappa and real coefficients.

    S is the single layer. D is the double layer, or its adjoint. W is the hypersingular operator, in
    Maue's form: G (curl . curl + z^2 n . n).
    """

    single: tuple[float, float] = (0.0, 0.0)
    double: tuple[float, float] = (0.0, 0.0)
    hyper: float = 0.0
    adjoint: bool = False

    @classmethod
    def between(cls, test: Trace, trial: Trace) -> Combination:
        """Return the operator that tests the potential of ``trial``, without its jump at the surface."""
        double, adjoint = test.value.times(trial.derivative), test.derivative.times(trial.value)
        hyper = test.derivative.times(trial.derivative)
        if hyper.slope or (any(double) and any(adjoint)):
            raise ValueError("a block holds K or K', and a constant times W; split a trace in two")
        # Plain pairs, since numba compiles its kernels anew for each type of tuple.
        single, weight = test.value.times(trial.value), adjoint if any(adjoint) else double
        return cls((single[0], single[1]), (weight[0], weight[1]), -hyper.constant, any(adjoint))
