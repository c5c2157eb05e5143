"""Hierarchical matrices and tensors for any kernel.

May touch: paramsolve, backends.
"""

from ._build import build_matrix, build_tensor, precision
from ._calls import kernel_calls
from ._cost import Usage, layouts
from ._estimate import Estimate, estimate
from ._family import Equation, TensorFamily
from ._layout import Layout
from ._matrix import HMatrix
from ._points import PointMatrix
from ._protocols import Alone, Discretization, Functionals, Kernel, Team
from ._storage import read_tensor, write_tensor
from ._tensor import HTensor
from ._tiles import TILE_ROWS, apply_blocks, fill_tiles, multiply_block
from ._wide import WIDE_FROM

__all__ = [
    "TILE_ROWS",
    "WIDE_FROM",
    "Alone",
    "Discretization",
    "Equation",
    "Estimate",
    "Functionals",
    "HMatrix",
    "HTensor",
    "Kernel",
    "Layout",
    "PointMatrix",
    "Team",
    "TensorFamily",
    "Usage",
    "apply_blocks",
    "build_matrix",
    "build_tensor",
    "estimate",
    "fill_tiles",
    "kernel_calls",
    "layouts",
    "multiply_block",
    "precision",
    "read_tensor",
    "write_tensor",
]
