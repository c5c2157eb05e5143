"""Ways to hold and solve an operator.

The subpackages ``hierarchical``, ``jax`` and ``mpi`` are imported by name, since they load numba,
JAX and MPI.

May touch: paramsolve.
"""

from ._families import BlackBoxFamily, ParametricFamily, Pencil, SplitFamily
from ._iterative import (
    IterativeSolver,
    Preconditioner,
    fixed_preconditioner,
    ilu_preconditioner,
    jacobi_preconditioner,
)
from ._krylov import FGMRES, GMRES, BiCGStab
from ._lu import LUSolver
from ._recycling import RecyclingGMRES

__all__ = [
    "FGMRES",
    "GMRES",
    "BiCGStab",
    "BlackBoxFamily",
    "IterativeSolver",
    "LUSolver",
    "ParametricFamily",
    "Pencil",
    "Preconditioner",
    "RecyclingGMRES",
    "SplitFamily",
    "fixed_preconditioner",
    "ilu_preconditioner",
    "jacobi_preconditioner",
]
