"""The error budget: each part of the acoustics that approximates, and its share of ``tol``.

A sweep's residual is that of the *discrete* equation, as the tensor and the interpolation in the wavenumber
give it. Two errors take a whole ``tol`` each: that residual, and a product with the tensor. The shares below
are small enough to add little to these, since independent errors add in quadrature. The error of the mesh is
another matter: it is estimated afterwards, and bounded by ``accuracy``.
"""

from __future__ import annotations

import numpy as np

from paramsolve import Array

# The operator

TIGHTEST_TENSOR = 1e-10
"""No tensor is built to a tighter tolerance."""
REGULAR_PAIRS, WAVES_IN_PAIRS, PAIR_SERIES, TOUCHING_PAIRS, CLOSE_PAIRS = 12.0, 1.8, 0.8, 1.5, 0.5
"""The quadrature on one pair of triangles, in shares of the tensor's tolerance. Most pairs are far more
accurate than their bound, and the errors of their shapes cancel; those of the waves are alike, and add up.
The shares were set against dense rows of much higher order, on irregular meshes."""
INTERPOLATION, ADMITTANCES = 0.05, 0.7
"""The rational functions of the wavenumber that interpolate the operator and the loads, and an admittance."""
FINEST_INTERPOLATION = 1e-12
"""None is fitted more accurately."""

# The right-hand sides

LOADS = 0.03
"""Their quadrature."""
SOURCE_COMPRESSION = 0.1
"""The error with which a few basis sources give each of many."""
BASIS_SOURCES = 1 / 1.2
"""The residual of a basis source. Those of several add up in part."""
SMALL_BASIS_SOURCES = 0.9
"""That of a small one is relative to this part of a whole source, and not to its own size."""
COMBINED_SOURCES = 0.92
"""A source that is combined of them passes at this residual, which is known from a sketch, on a grid."""
FAINT_FIELDS, FAINT_UP_TO = 1e-3, 3.5
"""Up to this wavenumber times diameter, a rigid body's field is far smaller than its source. The errors of
the basis sources then get this further factor."""

# The fields

FIELD_QUADRATURE, FIELD_INTERPOLATION = 0.1, 0.03
"""The integral that gives the field off the surface, and its interpolation in the wavenumber."""
FIELD_MODEL = 1e-3
"""The interpolation in an output model, which may be differentiated."""


# The gradients

ADJOINT = 3e-3
"""The residual of an adjoint, whatever ``tol`` is. The mesh's error in a gradient is larger."""


def tensor_tolerances(gains: Array, tol: float) -> Array:
    """Return that of each medium, whose equation magnifies the error of its operator by some gain."""
    return np.maximum(tol / gains, min(tol, TIGHTEST_TENSOR))
