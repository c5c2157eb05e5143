"""Acoustic scattering and radiation over a frequency band, by Galerkin boundary elements.

May touch: paramsolve, mesh.
"""

from ..mesh import UNITS, Mesh, MeshError
from . import shapes
from ._errors import AcousticsWarning, MemoryBudgetError
from ._physics.boundaries import Ground, Impedance
from ._physics.limits import check_band
from ._physics.media import Fluid
from ._physics.sources import NormalVelocity, PlaneWave, PointSource
from ._results.derived import Resonance
from ._results.sweep import Statistics, Sweep, SweepConvergenceError
from ._scattering import Scattering
from ._sweeping.operator import BoundaryOperator
from ._sweeping.plan import Plan
from ._sweeping.progress import Progress

__all__ = [
    "UNITS",
    "AcousticsWarning",
    "BoundaryOperator",
    "Fluid",
    "Ground",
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
