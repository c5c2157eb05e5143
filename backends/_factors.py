"""The factorizations that SciPy brings: LAPACK's for dense matrices, and SuperLU for sparse ones."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from paramsolve import Array, SingularShiftError, as_double

from .threads import serial_blas

Inverse = Callable[..., Array]
"""Takes a block of vectors, and ``transposed=True`` for the inverse of the transpose."""

# With more entries than the first number, SciPy multiplies up to so many vectors faster one by one.
_MANY, _FEW = 20_000, 3


class Factors(NamedTuple):
    """A factorized matrix."""

    inverse: Inverse
    method: str
    size: int
    """In bytes."""
    costs: tuple[float, float]
    """See :attr:`paramsolve.InnerSolution.costs`."""


def real_split(function: Callable[..., Array]) -> Callable[..., Array]:
    """Let a real linear map of blocks of vectors take complex ones too."""

    @wraps(function)
    def wrapped(x: Array, **options: bool) -> Array:
        if np.isrealobj(x):
            return function(x, **options)
        pairs = np.ascontiguousarray(x, dtype=complex).view(float)
        return np.ascontiguousarray(function(pairs, **options)).view(complex)

    return wrapped


def multiply(matrix: Any, x: Array) -> Array:
    """Return the product with a vector or a block, without a complex copy of a real matrix."""

    def product(block: Array) -> Array:
        if scipy.sparse.issparse(matrix) and matrix.nnz > _MANY and 1 < block.shape[1] <= _FEW:
            return np.array([matrix @ column for column in block.T]).T
        return np.asarray(matrix @ block)

    if np.ndim(x) != 2:
        return np.asarray(matrix @ x)
    return product(x) if matrix.dtype.kind == "c" else real_split(product)(x)


def multiply_transposed(matrix: Any, x: Array) -> Array:
    """Return the product of the transpose with a block. SciPy's block product hides that there is none."""
    if isinstance(matrix, scipy.sparse.linalg.LinearOperator):
        return np.column_stack([matrix.rmatvec(column.conj()) for column in x.T]).conj()
    return multiply(matrix.T, x)


def factorize(matrix: Any) -> Factors:
    """Factorize a matrix, and a real one in real arithmetic."""
    matrix = as_double(matrix)
    factors = _sparse(scipy.sparse.csc_array(matrix)) if scipy.sparse.issparse(matrix) else _dense(matrix)
    return factors if np.iscomplexobj(matrix) else factors._replace(inverse=real_split(factors.inverse))


def _dense(matrix: Array) -> Factors:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
        factors = scipy.linalg.lu_factor(matrix)
    if not np.diag(factors[0]).all():
        raise SingularShiftError("the matrix is singular")

    def inverse(x: Array, transposed: bool = False) -> Array:
        return scipy.linalg.lu_solve(factors, x, trans=int(transposed), check_finite=False)

    n = len(matrix)
    return Factors(inverse, "LAPACK", factors[0].nbytes, (n * n * (2 + n / 70), n * n))


@contextmanager
def superlu_errors(n: int) -> Iterator[None]:
    """Tell SuperLU's lack of memory from a singular matrix of order n. SciPy has one exception for both."""
    try:
        yield
    except (RuntimeError, SystemError, MemoryError) as error:
        # It counts the bytes that it lacks in 32 bits. If that overflows, SciPy blames the arguments.
        if isinstance(error, RuntimeError) and not re.search("(?i)alloc|memory", str(error)):
            raise SingularShiftError(f"the matrix is singular ({error})") from error
        raise MemoryError(f"SuperLU has no room for the factors of {n:,} unknowns") from error


def _sparse(matrix: Any) -> Factors:
    n = matrix.shape[0]
    # Its BLAS calls are too small for a second thread.
    with serial_blas(), superlu_errors(n):
        lu = scipy.sparse.linalg.splu(matrix, **_ordering(matrix))

    # Each entry of the factors takes work in proportion to the length of a mean row.
    costs = lu.nnz * (10 + lu.nnz / n / 6.5), lu.nnz
    return Factors(superlu_inverse(lu), "SuperLU", lu.nnz * (matrix.dtype.itemsize + 4), costs)


def superlu_inverse(lu: Any) -> Inverse:
    """Return the solve with complete or incomplete factors of SuperLU."""

    def inverse(x: Array, transposed: bool = False) -> Array:
        with serial_blas(), superlu_errors(len(x)):
            return lu.solve(x, "T" if transposed else "N")

    return inverse


def _ordering(matrix: Any) -> dict[str, Any]:
    """Choose SuperLU's options. On a symmetric pattern its symmetric mode about halves the fill.

    Relaxed supernodes would add a third to that fill, and double the time on a 2D mesh.
    """
    matrix.sum_duplicates()
    rows = matrix.tocsr()
    symmetric = np.array_equal(rows.indptr, matrix.indptr) and np.array_equal(rows.indices, matrix.indices)
    if not (symmetric and matrix.diagonal().all()):
        return {}
    return {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0.01,
        "relax": 1,
        "panel_size": 8,
        "options": {"SymmetricMode": True},
    }
