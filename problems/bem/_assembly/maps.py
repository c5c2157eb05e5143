"""Real sparse maps between blocks of complex vectors."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from paramsolve import Array


def picking(index: Array, size: int) -> Any:
    """Return the sparse matrix that takes the entries ``index`` from a vector, and 0 for an index of -1."""
    rows = np.flatnonzero(index.ravel() >= 0)
    return scipy.sparse.csr_array((np.ones(len(rows)), (rows, index.ravel()[rows])), shape=(index.size, size))


class Map:
    """A real sparse matrix. It acts on the last axis but one, and costs nothing if it is the identity."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix = scipy.sparse.csr_array(matrix)
        rows, columns = matrix.shape
        self._identity = rows == columns == matrix.nnz and bool((matrix.diagonal() == 1).all())

    def __call__(self, x: Array) -> Array:
        if self._identity:
            return x
        if x.ndim > 2:
            return np.array([self(block) for block in x])
        return np.asarray(self.matrix @ np.ascontiguousarray(x, dtype=complex).view(float)).view(complex)
