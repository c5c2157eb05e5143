"""Sparse factorizations by the PARDISO of Intel's MKL, which the ``pardiso`` extra installs.

It is called through ctypes, so that the extra needs only Intel's own wheel. The numbers of its settings count
from 0, as in the C version of Intel's reference.
"""

from __future__ import annotations

import ctypes
import platform
import sys
import weakref
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import scipy.sparse

from paramsolve import Array, SingularShiftError, as_double

from ._factors import Factors, real_split
from .threads import get_threads

SUPPORTED = platform.machine().lower() in ("x86_64", "amd64") and sys.platform in ("linux", "win32")
"""Whether MKL is made for this machine."""

_ANALYSE, _FACTORIZE, _SOLVE, _FREE_ONE, _FREE_ALL = 11, 22, 33, 0, -1
# PARDISO's name for each kind of matrix, by whether it is complex and whether it is symmetric.
_KINDS = {(False, True): -2, (True, True): 6, (False, False): 11, (True, False): 13}
_OUT_OF_MEMORY = (-2, -9)
# Entries are symmetric if they differ by no more than assembly rounds them, once the matrix is scaled.
_SYMMETRIC = 1e-14
# Factors are used if they leave this backward error, which one step of refinement removes.
_STABLE = 1e-9


@cache
def library() -> Any:
    """Return MKL, or None if it is not installed."""
    paths: list[Any] = []
    with suppress(metadata.PackageNotFoundError):
        paths += [file.locate() for file in metadata.files("mkl") or () if "mkl_rt" in file.name]
    # conda puts it beside the interpreter.
    paths += [*Path(sys.prefix).glob("lib/libmkl_rt.so*"), *Path(sys.prefix).glob("Library/bin/mkl_rt*.dll")]
    for path in paths if SUPPORTED else ():
        with suppress(OSError, AttributeError):
            mkl = ctypes.CDLL(str(path))
            mkl.pardiso_64.restype, mkl.pardiso_64.argtypes = None, [ctypes.c_void_p] * 16
            return mkl
    return None


class _Refused(SingularShiftError):
    """PARDISO cannot factorize a matrix well. Some versions say so only in a later solve."""


class _Analysis:
    """The ordering and the symbolic factors of one pattern, with room for several numeric factors."""

    def __init__(self, matrix: Any, kind: int, slots: int) -> None:
        self.kind, self._slots, self.free = kind, slots, list(range(1, slots + 1))
        self._n, self._keys = matrix.shape[0], _keys(matrix)
        self._pattern = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        self._handle, self.settings = np.zeros(64, dtype=np.intp), np.zeros(64, dtype=np.int64)
        # A zero on the diagonal needs the matching, which otherwise only adds fill to a symmetric matrix.
        matching = kind in (11, 13) or not matrix.diagonal().all()
        chosen = {
            0: 1,  # These settings hold.
            1: 2,  # METIS.
            9: 13,  # Pivots below 1e-13 are replaced.
            10: matching,
            12: matching,
            17: -1,  # Count the entries of the factors,
            18: -1,  # and the operations.
            20: 1,  # Bunch and Kaufman's pivots.
            33: get_threads(),  # The same bits in every run.
            34: 1,  # Indices count from 0.
        }
        self.settings[list(chosen)] = list(chosen.values())
        self.call(_ANALYSE, 1, matrix.data)
        self.entries, self.operations = int(self.settings[17]), 1e6 * float(self.settings[18])

    def values(self, matrix: Any) -> Array | None:
        """Return the entries of a matrix in this pattern, or None if it has others too."""
        if matrix.shape[0] != self._n:
            return None
        if np.array_equal(keys := _keys(matrix), self._keys):
            return np.asarray(matrix.data)
        places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        values = np.zeros(len(self._keys), matrix.dtype)
        values[places] = matrix.data
        return values if (self._keys[places] == keys).all() else None

    def call(
        self,
        phase: int,
        slot: int,
        values: Array | None = None,
        rows: Array | None = None,
        transposed: bool = False,
    ) -> Array:
        """Run one phase. A solve takes and returns its vectors as rows."""
        mkl, none = library(), np.zeros(1, dtype=complex)
        self.settings[11] = 2 * (transposed and self.kind in (11, 13))
        b, x = (none, none) if rows is None else (rows, np.empty_like(rows))
        # Every argument is passed by its address, so each number is an array of one.
        numbers = self._slots, slot, self.kind, phase, self._n, len(b), 0, 0
        *task, count, quiet, error = np.array(numbers, dtype=np.int64)[:, None]
        matrix = (none if values is None else values), *self._pattern
        arguments = self._handle, *task, *matrix, none, count, self.settings, quiet, b, x, error
        before = mkl.MKL_Set_Num_Threads_Local(int(self.settings[33]))
        try:
            mkl.pardiso_64(*(array.ctypes.data for array in arguments))
        finally:
            mkl.MKL_Set_Num_Threads_Local(before)
        if error[0] in _OUT_OF_MEMORY:
            raise MemoryError(f"PARDISO has no room for the factors of {self._n:,} unknowns")
        if error[0] and phase > 0:
            raise _Refused(f"the matrix is singular (PARDISO's error {error[0]})")
        return x

    def release(self, slot: int) -> None:
        """Free one set of factors."""
        self.call(_FREE_ONE, slot)
        self.free.append(slot)

    def __reduce__(self) -> NoReturn:
        raise TypeError("PARDISO's factors live in MKL's memory, and cannot be copied")

    def __del__(self) -> None:
        # At exit, the interpreter may have let go of the library already.
        with suppress(Exception):
            self.call(_FREE_ALL, 1)


def _keys(matrix: Any) -> Array:
    n = matrix.shape[0]
    return np.repeat(np.arange(n, dtype=np.int64) * n, np.diff(matrix.indptr)) + matrix.indices


def _scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    values = matrix.data * (np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices])
    return scipy.sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def _balance(matrix: Any) -> Array:
    """Return powers of two that, on both sides, bring the largest entry of each row near 1."""
    sizes, scale = abs(matrix), np.ones(matrix.shape[0])
    for _ in range(12):
        largest = _scaled(sizes, scale, scale).max(axis=1).toarray().ravel()
        change = np.exp2(np.round(-np.log2(np.where(largest > 0, largest, 1)) / 2))
        scale *= change
        if change.max() <= 2 and change.min() >= 0.5:
            break
    return scale


def _with_diagonal(matrix: Any, upper: bool) -> Any:
    """Return a matrix, or its upper triangle, with every entry of the diagonal stored."""
    entries, index = matrix.tocoo(), np.arange(matrix.shape[0])
    kept = entries.col >= entries.row if upper else slice(None)
    places = np.append(entries.row[kept], index), np.append(entries.col[kept], index)
    return scipy.sparse.csr_array((np.append(entries.data[kept], 0 * index), places), matrix.shape)


class Pardiso:
    """Factorizes matrices that mostly share a pattern, which is analysed once."""

    def __init__(self, slots: int) -> None:
        """At most ``slots`` factors of one pattern are alive at a time."""
        self._slots, self._analyses = slots, dict[int, _Analysis]()

    def factorize(self, matrix: Any, weights: Array | None) -> Factors | None:
        """Return the factors, or None if PARDISO's fixed pivots do not suit the matrix.

        ``weights`` on the rows guide the pivots of a matrix that is not symmetric.
        """
        matrix = scipy.sparse.csr_array(as_double(matrix))
        rows = columns = _balance(matrix)
        scaled = _scaled(matrix, rows, columns)
        if not (symmetric := bool(abs(scaled - scaled.T).max() <= _SYMMETRIC)):
            columns = np.ones(len(rows))
            scaled = _scaled(matrix, rows := columns if weights is None else weights, columns)
        kind = _KINDS[np.iscomplexobj(matrix), symmetric]
        stored = _with_diagonal(scaled, symmetric)
        # A matching rests on the values that it was made for, so an old analysis may fail.
        if (
            (known := self._analyses.get(kind))
            and known.free
            and (values := known.values(stored)) is not None
        ):
            with suppress(_Refused):
                return _numeric(known, values, scaled, rows, columns)
        with suppress(_Refused):
            self._analyses[kind] = known = _Analysis(stored, kind, self._slots)
            return _numeric(known, stored.data, scaled, rows, columns)
        return None


def _numeric(analysis: _Analysis, values: Array, scaled: Any, rows: Array, columns: Array) -> Factors:
    slot, real = analysis.free.pop(), np.isrealobj(values)

    def inverse(b: Array, transposed: bool = False) -> Array:
        before, after = (columns, rows) if transposed else (rows, columns)
        given = np.ascontiguousarray(b.T * before, dtype=values.dtype)
        return np.asarray((analysis.call(_SOLVE, slot, values, given, transposed) * after).T)

    weakref.finalize(inverse, analysis.release, slot).atexit = False
    analysis.call(_FACTORIZE, slot, values)
    # Pivots that were chosen beforehand may let the factors grow, and PARDISO does not notice.
    sizes = abs(scaled)
    b = (sizes @ np.ones(len(rows)) * np.random.default_rng(0).uniform(1, 2, len(rows)))[:, None]
    x = inverse(b / rows[:, None]) / columns[:, None]
    rest = abs(b - scaled @ x)
    if not (rest <= _STABLE * (sizes @ abs(x) + b)).all() or (
        analysis.settings[13] and (rest > b / 10).any()
    ):
        raise _Refused
    # A symmetric solve reads its one factor twice, at about three times the speed of a sparse product.
    solve = analysis.entries * (2 if analysis.kind in (-2, 6) else 1) / 3 + 60 * len(rows)
    costs = 50 * scaled.nnz + 3 * solve + analysis.operations / 120, solve
    return Factors(
        real_split(inverse) if real else inverse, "PARDISO", analysis.entries * values.itemsize, costs
    )
