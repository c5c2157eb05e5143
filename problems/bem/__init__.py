"""Acoustic scattering and radiation over a frequency band, by Galerkin boundary elements.

May touch: paramsolve, mesh.
"""

from ..mesh import UNITS, Mesh, MeshError
from . import shapes
from ._errors import AcousticsWarning, MemoryBudgetError
from ._gradients.function import FieldFunction
from ._physics.boundaries import Ground, Impedance
from ._physics.drives import Drive
from ._physics.ears import find_ears
from ._physics.limits import check_band
from ._physics.media import Fluid
from ._physics.sources import NormalVelocity, PlaneWave, PointSource
from ._results.derived import Resonance
from ._results.polars import Polars
from ._results.setup import Setup
from ._results.sweep import Statistics, Sweep, SweepConvergenceError
from ._results.waveform import Waveform
from ._scattering import Scattering
from ._sweeping.checkpoint import checkpoint_mesh
from ._sweeping.memory import check_memory
from ._sweeping.operator import BoundaryOperator
from ._sweeping.plan import Plan
from ._sweeping.progress import Progress

__all__ = [
    "UNITS",
    "AcousticsWarning",
    "BoundaryOperator",
    "Drive",
    "FieldFunction",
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
    "Polars",
    "Progress",
    "Resonance",
    "Scattering",
    "Setup",
    "Statistics",
    "Sweep",
    "SweepConvergenceError",
    "Waveform",
    "check_band",
    "check_memory",
    "checkpoint_mesh",
    "find_ears",
    "shapes",
]
