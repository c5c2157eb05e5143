"""Linear combinations of the boundary integral operators."""

from __future__ import annotations

from typing import NamedTuple

from .traces import Trace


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
