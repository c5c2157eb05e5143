"""Solve P(mu) x = b(mu) for a whole range of mu, by compact rational Krylov.

May touch: its own folders alone.
"""

from ._blas import serial_blas
from ._errors import (
    ApproximationError,
    InputError,
    MissingExtraError,
    ParamsolveError,
    SingularShiftError,
    StorageError,
    needs_extra,
    untraced,
)
from ._history import History, Iteration, Singularity, Status, Work
from ._krylov.options import Scaling
from ._linalg import as_double
from ._linearization.aaa import RationalBasis, aaa
from ._linearization.companion import Companion
from ._linearization.schemes import (
    Barycentric,
    Chebyshev,
    CustomBasis,
    LinearizationScheme,
    Monomial,
    Newton,
    PolynomialAAA,
    RationalNewton,
)
from ._model.modes import Modes
from ._model.output import OutputModel
from ._model.poles import Poles
from ._model.projection import ReducedSystem
from ._model.reduced import ReducedModel
from ._parametric.model import ParametricModel
from ._parametric.result import ParametricResult
from ._parametric.solve import solve_parametric
from ._progress import progress_bar
from ._protocols import (
    AffineFamily,
    CoefficientApplier,
    InexactShiftSolver,
    InnerSolution,
    Linearization,
    NonlinearFamily,
)
from ._ranges import Interval, LogInterval, Points, Range, Segment
from ._realization.realize import realize
from ._realization.system import Passivity, StateSpace
from ._realization.touchstone import write_touchstone
from ._result import ConvergenceError, Result
from ._solve import solve
from ._strategies.shifts import (
    AutomaticShifts,
    ChebyshevShifts,
    FixedShifts,
    GreedyShifts,
    LejaShifts,
    ReuseShifts,
    ShiftStrategy,
)
from ._strategies.state import RunState
from ._strategies.stopping import StoppingRule, ThreeInARow, TrueResidual
from ._strategies.tolerances import (
    FixedTolerance,
    InnerSystem,
    MatchedTolerance,
    RelaxedTolerance,
    ToleranceStrategy,
)
from ._transposed import Transposed
from ._types import Array

__version__ = "0.1.0"

__all__ = [
    "AffineFamily",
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
    "Modes",
    "Monomial",
    "Newton",
    "NonlinearFamily",
    "OutputModel",
    "ParametricModel",
    "ParametricResult",
    "ParamsolveError",
    "Passivity",
    "Points",
    "Poles",
    "PolynomialAAA",
    "Range",
    "RationalBasis",
    "RationalNewton",
    "ReducedModel",
    "ReducedSystem",
    "RelaxedTolerance",
    "Result",
    "ReuseShifts",
    "RunState",
    "Scaling",
    "Segment",
    "ShiftStrategy",
    "SingularShiftError",
    "Singularity",
    "StateSpace",
    "Status",
    "StoppingRule",
    "StorageError",
    "ThreeInARow",
    "ToleranceStrategy",
    "Transposed",
    "TrueResidual",
    "Work",
    "aaa",
    "as_double",
    "needs_extra",
    "progress_bar",
    "realize",
    "serial_blas",
    "solve",
    "solve_parametric",
    "untraced",
    "write_touchstone",
]
