"""Symmetric matrices of which a file holds only one triangle, in any numbering."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

# An entry below this part of its two diagonal ones may be zero on the other side by rounding.
_NOISE = 1e-10


def _unpaired(matrix: Any) -> Any:
    """Return the entries whose mirror image is zero."""
    matrix = scipy.sparse.csr_array(matrix)
    alone = scipy.sparse.csr_array(matrix - matrix.multiply(matrix.T != 0))
    alone.eliminate_zeros()
    return alone.tocoo()


def is_half(matrix: Any) -> bool:
    """Return whether most entries off the diagonal lack their mirror image."""
    matrix = scipy.sparse.csr_array(matrix)
    alone, roots = _unpaired(matrix), np.sqrt(abs(matrix.diagonal()))
    if not (telling := abs(alone.data) > _NOISE * roots[alone.row] * roots[alone.col]).any():
        return False
    beside = (matrix != 0).sum(axis=1) - (roots > 0)
    paired = beside.sum() - alone.nnz
    # A row that a boundary condition has cleared leaves its column unpaired.
    return bool(not paired or (telling & (beside[alone.col] > 0)).sum() > paired)


def mirrored(matrix: Any) -> Any:
    """Return a matrix with the mirror images that it lacks."""
    return matrix + _unpaired(matrix).T


def stored_whole(matrix: Any) -> Any:
    """Mirror a matrix whose format holds either one triangle of a symmetric one, or all of any other."""
    matrix = scipy.sparse.csr_array(matrix)
    off = matrix.count_nonzero() - np.count_nonzero(matrix.diagonal())
    return mirrored(matrix) if _unpaired(matrix).nnz == off else matrix
