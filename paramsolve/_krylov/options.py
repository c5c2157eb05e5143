"""The settings of a run, checked once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from .._errors import InputError, are_finite, check_count, check_positive, check_tolerance
from .._linearization.schemes import LinearizationScheme, PolynomialAAA
from .._model.output import OutputMap
from .._protocols import Linearization, NonlinearFamily
from .._ranges import Range
from .._strategies.shifts import AutomaticShifts, ShiftStrategy
from .._strategies.state import RunState
from .._strategies.stopping import StoppingRule, TrueResidual
from .._strategies.tolerances import MatchedTolerance, ToleranceStrategy

MAX_ITERATIONS = 100
Extraction: TypeAlias = Literal["minres", "galerkin", "gmres"]


@dataclass(frozen=True)
class Scaling:
    """Factors on the automatic scaling of the linearized system.

    With all at 1, b, the first solution and each row of (M, N) have unit norm. Scaling changes the
    GMRES iterate and the pencil residual; with exact solves it leaves the basis as it is.
    """

    operator: float = 1.0
    """The norm of the first solution, relative to that of b."""
    rhs: float = 1.0
    """The norm of b."""
    rows: float = 1.0
    """The norm of each row of (M, N)."""
    gamma: float = 1.0
    """The corner entry of the augmented system, for a b that depends on mu."""

    def __post_init__(self) -> None:
        for item in fields(self):
            check_positive(f"the scaling '{item.name}'", getattr(self, item.name))


def checked_output_tol(output_tol: float | None, outputs: object) -> float:
    """Return the caller's tolerance on some outputs, or the default."""
    if output_tol is not None and outputs is None:
        raise InputError("output_tol needs the outputs that it holds for; pass outputs= too")
    return 1e-3 if output_tol is None else check_tolerance(output_tol, "output_tol is a relative error")


@dataclass(frozen=True)
class Options:
    """See :func:`paramsolve.solve`."""

    tol: float
    method: Literal["left", "right"] = "left"
    extraction: Extraction = "minres"
    shifts: ShiftStrategy = field(default_factory=AutomaticShifts)
    inner_tolerance: ToleranceStrategy = field(default_factory=MatchedTolerance)
    stopping: StoppingRule = field(default_factory=TrueResidual)
    scaling: Scaling = field(default_factory=Scaling)
    initial_shift: complex | None = None
    max_iterations: int = MAX_ITERATIONS
    shared_basis: bool = True
    callback: Callable[[RunState], bool | None] | None = None
    equilibrate: bool = True
    combinable: bool = False
    progress: bool = False
    adaptive: bool | None = None
    linearization: LinearizationScheme | Linearization | None = None
    outputs: OutputMap | None = None
    output_tol: float = 1e-3
    collocated: bool = False
    """Whether P is symmetric, and the outputs are combinations of the loads."""
    may_project: bool = False
    """Whether "galerkin" takes the place of "minres" on pieces that are not real."""
    krylov: bool = True
    """False makes every step a correction: the greedy reduced basis method."""

    @property
    def is_adaptive(self) -> bool:
        """Whether a run may cut its range, and measure less often than it steps."""
        if self.adaptive is not None:
            return bool(self.adaptive)
        defaults = isinstance(self.shifts, AutomaticShifts) and isinstance(self.stopping, TrueResidual)
        return defaults and self.extraction != "gmres" and not self.is_frugal

    @property
    def is_frugal(self) -> bool:
        """Whether the whole range must do with a lowered limit on steps, which then count more than time."""
        return self.max_iterations < MAX_ITERATIONS and not self.adaptive

    @property
    def needs_adjoint(self) -> bool:
        """Whether to check the outputs by a transposed sweep. Collocated ones read what the loads excite."""
        return self.outputs is not None and self.is_adaptive and not self.collocated

    def first_shift(self, span: Range) -> complex:
        """Return the left method's sigma_0 on a piece."""
        return span.at(0.5).item() if self.initial_shift is None else self.initial_shift

    def scheme_for(self, family: NonlinearFamily) -> LinearizationScheme | Linearization:
        """Return the linearization that was asked for, or else the family's own, or else the default."""
        own = replace(self, linearization=self.linearization or getattr(family, "linearization", None))
        return own.linearization or PolynomialAAA()

    def __post_init__(self) -> None:
        check_tolerance(self.tol)
        for name, allowed in [("method", ("left", "right")), ("extraction", get_args(Extraction))]:
            if getattr(self, name) not in allowed:
                raise InputError(f"{name} must be one of {allowed}, got {getattr(self, name)!r}")
        for name, kind, example in [
            ("shifts", ShiftStrategy, "FixedShifts([1.0, 2.0])"),
            ("inner_tolerance", ToleranceStrategy, "FixedTolerance(1e-8)"),
            ("stopping", StoppingRule, "TrueResidual()"),
            ("scaling", Scaling, "Scaling(rows=0.1)"),
        ]:
            value = getattr(self, name)
            if not isinstance(value, kind) or isinstance(value, type):
                raise InputError(
                    f"{name} must be a {kind.__name__}, such as paramsolve.{example}; got {value!r}"
                )
        scheme = self.linearization or PolynomialAAA()
        if isinstance(scheme, type) or not isinstance(scheme, LinearizationScheme | Linearization):
            raise InputError(
                "linearization must be a scheme, such as paramsolve.Chebyshev(), or have M, N, A, B and "
                f"basis(mu), as paramsolve.Companion has; got {scheme!r}"
            )
        check_count("max_iterations", self.max_iterations)
        if self.callback and not callable(self.callback):
            raise InputError(f"callback must be a function of the run's state, got {self.callback!r}")
        if not isinstance(self.adaptive, bool | np.bool_ | None):
            raise InputError(f"adaptive must be True, False or None, got {self.adaptive!r}")
        if self.initial_shift is not None and (
            np.ndim(self.initial_shift) or not are_finite(self.initial_shift)
        ):
            raise InputError(f"initial_shift must be finite, and one number; got {self.initial_shift!r}")
