"""Triangulated surfaces: read from files or generated, repaired, and remeshed.

May touch: paramsolve, backends, problems.
"""

from . import shapes
from ._errors import MeshError
from ._mesh import UNITS, Mesh

__all__ = ["UNITS", "Mesh", "MeshError", "shapes"]
