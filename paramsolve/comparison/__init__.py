"""Compare CORK settings with each other and with rival methods.

May touch: paramsolve, _krylov, _linearization, _strategies.
"""

from ._compare import Comparison, Entry, compare
from ._methods import (
    Cork,
    InfiniteGMRES,
    Method,
    MinimalRationalInterpolation,
    ReducedBasis,
    SingleShift,
    SolvePerPoint,
    Task,
    Trial,
    default_methods,
)

__all__ = [
    "Comparison",
    "Cork",
    "Entry",
    "InfiniteGMRES",
    "Method",
    "MinimalRationalInterpolation",
    "ReducedBasis",
    "SingleShift",
    "SolvePerPoint",
    "Task",
    "Trial",
    "compare",
    "default_methods",
]
