"""Solve P(mu) x = b(mu) for a whole range of mu, by compact rational Krylov."""

from ._aaa import RationalBasis, aaa
from ._errors import (
    ApproximationError,
    ConvergenceError,
    InputError,
    MissingExtraError,
    ParamsolveError,
    SingularShiftError,
    StorageError,
    needs_extra,
)
from ._linearization import Companion
from ._model import ReducedModel
from ._options import Scaling
from ._output import OutputModel
from ._poles import Poles
from ._protocols import CoefficientApplier, InexactShiftSolver, InnerSolution, Linearization, NonlinearFamily
from ._ranges import Interval, LogInterval, Points, Range, Segment
from ._result import History, Iteration, Result, Singularity, Status, Work
from ._schemes import (
    Barycentric,
    Chebyshev,
    CustomBasis,
    LinearizationScheme,
    Monomial,
    Newton,
    PolynomialAAA,
    RationalNewton,
)
from ._shifts import (
    AutomaticShifts,
    ChebyshevShifts,
    FixedShifts,
    GreedyShifts,
    LejaShifts,
    ReuseShifts,
    ShiftStrategy,
)
from ._solve import solve
from ._state import RunState
from ._stopping import StoppingRule, ThreeInARow, TrueResidual
from ._tolerances import FixedTolerance, InnerSystem, MatchedTolerance, RelaxedTolerance, ToleranceStrategy
from ._types import Array

__version__ = "0.1.0"

__all__ = [
    "ApproximationError",
    "Array",
    "AutomaticShifts",
    "Barycentric",
    "Chebyshev",
    "ChebyshevShifts",
    "CoefficientApplier",
    "Companion",
    "ConvergenceError",
    "CustomBasis",
    "FixedShifts",
    "FixedTolerance",
    "GreedyShifts",
    "History",
    "InexactShiftSolver",
    "InnerSolution",
    "InnerSystem",
    "InputError",
    "Interval",
    "Iteration",
    "LejaShifts",
    "Linearization",
    "LinearizationScheme",
    "LogInterval",
    "MatchedTolerance",
    "MissingExtraError",
    "Monomial",
    "Newton",
    "NonlinearFamily",
    "OutputModel",
    "ParamsolveError",
    "Points",
    "Poles",
    "PolynomialAAA",
    "Range",
    "RationalBasis",
    "RationalNewton",
    "ReducedModel",
    "RelaxedTolerance",
    "Result",
    "ReuseShifts",
    "RunState",
    "Scaling",
    "Segment",
    "ShiftStrategy",
    "SingularShiftError",
    "Singularity",
    "Status",
    "StoppingRule",
    "StorageError",
    "ThreeInARow",
    "ToleranceStrategy",
    "TrueResidual",
    "Work",
    "aaa",
    "needs_extra",
    "solve",
]
