"""Dense building blocks of the solver: orthogonalization, sketching, batched least squares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ._types import Array

# A vector that shrinks to this fraction of its norm when orthogonalized is dependent.
DEPENDENT = 2e-14
# Non-zeros in a column of a sketch. One fails on spiky vectors; four behave like a dense Gaussian.
_SKETCH_DENSITY = 4
# Blocks of reflections are merged up to this many entries, below which a call costs more than a copy.
_MERGED = 1 << 16


def as_double(matrix: Any) -> Any:
    """Return a dense or sparse array in double precision, real or complex as it is, with no needless copy."""
    return matrix.astype(complex if np.iscomplexobj(matrix) else float, copy=False)


def norms(x: Array, axis: int = 0) -> Array:
    """Return Euclidean norms along an axis, without overflow or underflow."""
    if x.ndim == 1 and x.dtype.char in "dD" and 1e-250 < (square := np.vdot(x, x).real) < np.inf:
        return np.asarray(square**0.5)
    if x.size and x.dtype.char in "dD":
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            squares = np.vecdot(x, x, axis=axis).real  # type: ignore[call-overload]
        if 1e-250 < squares.min() <= squares.max() < np.inf:
            return np.asarray(np.sqrt(squares))
    size = abs(x).max(axis=axis, keepdims=True, initial=0.0)
    size[size < 1e-300] = 1
    return np.asarray(np.linalg.norm(x / size, axis=axis) * size.squeeze(axis))


def times(left: Array, right: Array) -> Array:
    """Return ``left @ right`` for a matrix on the right, of which NumPy would make a complex copy."""
    if np.iscomplexobj(right) or np.isrealobj(left):
        return left @ right
    product = np.empty((*left.shape[:-1], right.shape[1]), complex)
    product.real, product.imag = np.tensordot(np.array([left.real, left.imag]), right, 1)
    return product


def orthogonalize(rows: Array, vector: Array, floor: float = DEPENDENT) -> tuple[Array, Array | None]:
    """Split a vector over orthonormal ``rows`` and one new unit vector.

    Returns the coordinates and the new vector, whose coordinate comes last; or the coordinates and
    None if less than ``floor`` of the vector lies outside the rows.
    """
    coordinates = np.zeros(len(rows), dtype=np.result_type(rows, vector))
    original = norm = float(norms(vector))
    for sweep in range(4):
        step = (rows @ vector.conj()).conj()
        vector = vector - step @ rows
        coordinates += step
        before, norm = norm, float(norms(vector))
        if norm <= floor * original or len(rows) == len(vector):
            return coordinates, None
        if sweep and norm > before / 2:
            break
    return np.append(coordinates, norm), vector / norm


def pad(array: Array, *shape: int) -> Array:
    """Extend an array with zeros to ``shape``."""
    out = np.zeros(shape, dtype=array.dtype)
    out[tuple(map(slice, array.shape))] = array
    return out


def concatenated(parts: Sequence[Any], axis: int = 0) -> Any:
    """Join some named tuples of arrays, field by field."""
    joined = (np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True))
    return parts[0] if len(parts) == 1 else parts[0]._make(joined)


class Sketch:
    """A seeded sparse sign matrix that nearly keeps the norms in any small subspace."""

    def __init__(self, n: int, rows: int | None) -> None:
        """Sketch n entries down to ``rows``; with None, keep them all."""
        self.matrix = None
        if rows is not None:
            rng = np.random.default_rng(0)
            band = rows // _SKETCH_DENSITY
            index = rng.integers(band, size=(n, _SKETCH_DENSITY), dtype=np.int32)
            index += band * np.arange(_SKETCH_DENSITY, dtype=np.int32)
            signs = rng.choice([-1.0, 1.0], size=index.size) / np.sqrt(_SKETCH_DENSITY)
            starts = np.arange(0, index.size + 1, _SKETCH_DENSITY)
            self.matrix = scipy.sparse.csc_array((signs, index.ravel(), starts), shape=(rows, n))

    def __call__(self, x: Array) -> Array:
        if self.matrix is None:
            return x
        if np.iscomplexobj(x):
            pairs = np.ascontiguousarray(x, dtype=complex).view(float)
            return (self.matrix @ pairs).view(complex)
        return self.matrix @ x


class GrowingQR:
    """A Householder QR factorization that takes its columns block by block.

    Householder reflections stay orthogonal when the columns are dependent, as the products
    C_j q_i nearly always are. A block is I - V T V^H, and keeps the columns of V as rows.
    """

    def __init__(self) -> None:
        self._blocks: list[tuple[int, Array, Array]] = []
        self.size = 0

    def rotate(self, x: Array) -> Array:
        """Apply the adjoint of the full orthogonal factor: the first ``size`` rows are coordinates."""
        dtype = np.result_type(float, *(V for _, V, _ in self._blocks))
        if np.iscomplexobj(x) and dtype.kind != "c" and self._blocks:
            return np.ascontiguousarray(self.rotate(np.ascontiguousarray(x).view(float))).view(complex)
        rows = np.array(x.T, dtype=np.result_type(x, dtype), order="C")
        for start, V, T in self._blocks:
            rows[:, start:] -= (rows[:, start:].conj() @ V.T @ T).conj() @ V
        return rows.T

    def combine(self, coordinates: Array, size: int) -> Array:
        """Return the vectors, of ``size`` entries, that have the given coordinates."""
        dtype = np.result_type(coordinates, *(V for _, V, _ in self._blocks))
        rows = pad(coordinates.T.astype(dtype), coordinates.shape[1], size)
        for start, V, T in reversed(self._blocks):
            rows[:, start:] -= (rows[:, start:].conj() @ V.T).conj() @ T.T @ V
        return rows.T

    def append(self, columns: Array) -> Array:
        """Add columns and return their coordinates, shape (size, columns)."""
        x = self.rotate(columns)
        count = min(len(x) - self.size, x.shape[1])
        if count:
            geqrt = scipy.linalg.get_lapack_funcs("geqrt", (x,))
            packed, T, _ = geqrt(count, x[self.size :])
            x[self.size : self.size + count] = np.triu(packed[:count])
            V = packed.T if count == x.shape[1] else packed.T[:count].copy()
            V[:, :count] = np.triu(V[:, :count], 1) + np.eye(count)
            self._add(V, np.triu(T[:count, :count]))
            self.size += count
        return x[: self.size].copy()

    def _add(self, V: Array, T: Array) -> None:
        if not self._blocks or self._blocks[-1][1].size + V.size > _MERGED:
            self._blocks.append((self.size, V, T))
            return
        start, first, corner = self._blocks[-1]
        m = len(first)
        both = np.zeros((m + len(V), first.shape[1]), np.result_type(first, V))
        both[:m], both[m:, m:] = first, V
        factor = np.zeros((len(both), len(both)), both.dtype)
        factor[:m, :m], factor[m:, m:] = corner, T
        factor[:m, m:] = -corner @ (first[:, m:] @ V.T.conj()).conj() @ T
        self._blocks[-1] = start, both, factor


def triangle(matrices: Array, rhs: Array) -> Array:
    """Return the first m rows of the triangular factor of each [matrix, rhs]: shape (b, m, m + k)."""
    R = np.asarray(np.linalg.qr(np.concatenate([matrices, rhs], axis=2), mode="r"))
    return pad(R[:, : matrices.shape[2]], len(R), matrices.shape[2], R.shape[2])


def back_substitute(R: Array) -> Array:
    """Solve with what :func:`triangle` returns. An unknown that has no pivot is zero."""
    m = R.shape[1]
    index = np.arange(m)
    pivots = R[:, index, index]
    void = abs(pivots) <= 1e-30 * abs(R[:, :, :m]).max(axis=(1, 2), initial=0.0)[:, None]
    if void.any():
        R = np.where(void[:, :, None], np.eye(*R.shape[1:]), R)
    return np.linalg.solve(R[:, :, :m], R[:, :, m:])


def least_squares(matrices: Array, rhs: Array) -> Array:
    """Minimize |matrices[i] y - rhs[i]| for each i. Shapes (b, rows, m) and (b, rows, k).

    Rank deficiency gives a finite y that need not be optimal, so compute residuals from y.
    """
    return back_substitute(triangle(matrices, rhs))


class Rows:
    """A matrix that gains rows without being copied each time. What it has handed out stays valid."""

    def __init__(self, n: int) -> None:
        self._room: Array = np.zeros((0, n))
        self.array = self._room

    def append(self, rows: Array) -> None:
        """Add rows, shape (k, n)."""
        first, after = len(self.array), len(self.array) + len(rows)
        dtype = np.result_type(self._room, rows)
        if after > len(self._room) or dtype != self._room.dtype:
            self._room = np.empty((after + after // 3, rows.shape[1]), dtype)
            self._room[:first] = self.array
        self._room[first:after] = rows
        self.array = self._room[:after]

    def include(self, vector: Array, floor: float = DEPENDENT) -> Array:
        """Extend orthonormal rows to hold a vector, and return its coordinates."""
        coordinates, new = orthogonalize(self.array, vector, floor)
        if new is not None:
            self.append(new[None])
        return coordinates
