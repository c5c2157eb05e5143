"""Compare CORK settings with each other and with rival methods.

May touch: paramsolve, _krylov, _linearization, _model, _strategies.
"""

from ._compare import Comparison, Entry, compare
from ._methods import (
    Cork,
    InfiniteGMRES,
    MinimalRationalInterpolation,
    ReducedBasis,
    SingleShift,
    SolvePerPoint,
    default_methods,
)
from ._modal import ModalSuperposition
from ._projections import GalerkinSnapshots, MomentMatching, OutputAAA
from ._task import Method, Task, Trial

__all__ = [
    "Comparison",
    "Cork",
    "Entry",
    "GalerkinSnapshots",
    "InfiniteGMRES",
    "Method",
    "MinimalRationalInterpolation",
    "ModalSuperposition",
    "MomentMatching",
    "OutputAAA",
    "ReducedBasis",
    "SingleShift",
    "SolvePerPoint",
    "Task",
    "Trial",
    "compare",
    "default_methods",
]
