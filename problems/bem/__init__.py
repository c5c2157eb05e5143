"""Acoustic scattering and radiation over a frequency band, by Galerkin boundary elements."""

from ..mesh import UNITS, Mesh, MeshError
from . import shapes
from ._boundaries import Impedance
from ._errors import AcousticsWarning, MemoryBudgetError
from ._job import Progress
from ._operator import BoundaryOperator
from ._plan import Plan
from ._scattering import Scattering
from ._sources import NormalVelocity, PlaneWave, PointSource
from ._suitability import check_band
from ._sweep import Resonance, Statistics, Sweep, SweepConvergenceError

__all__ = [
    "UNITS",
    "AcousticsWarning",
    "BoundaryOperator",
    "Impedance",
    "MemoryBudgetError",
    "Mesh",
    "MeshError",
    "NormalVelocity",
    "Plan",
    "PlaneWave",
    "PointSource",
    "Progress",
    "Resonance",
    "Scattering",
    "Statistics",
    "Sweep",
    "SweepConvergenceError",
    "check_band",
    "shapes",
]
