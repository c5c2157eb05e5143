"""The sweep behind :func:`response`, and its adjoint, in NumPy.

With X = P^-1 B and Z = P^-T C^T, a change of the problem changes C X by dC X + Z^T (dB - dP X). X and Z lie
in the bases of their sweeps at every mu. So the sum over mu is taken on their coordinates, and the derivative
in a matrix is a product of low rank, of which only the stored entries are formed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from paramsolve import Array, InputError, Points, Transposed, solve

from .._factors import multiply
from .._families import SplitFamily
from ..simd import jit
from ..threads import get_threads, parallel_map
from ._host import Pullback

# Rounding explains so much of a gap: between a matrix and its transpose, or an output and the loads.
_ROUNDING = 1e-13
# The places of the arguments of a sweep.
_WEIGHTS, _LOADS, _OUTPUTS, _MATRICES = 0, 1, 2, 4


class _Solutions(NamedTuple):
    """The solutions at each mu: ``basis @ coordinates[k]``."""

    basis: Array
    """Shape (n, r)."""
    coordinates: Array
    """Shape (len(mu), r, columns)."""

    def times(self, mixing: Array) -> _Solutions:
        """Return combinations of the columns, which may differ from one mu to the next."""
        return _Solutions(self.basis, self.coordinates @ mixing)

    def expanded(self, count: int) -> Array:
        """Return them as vectors: those of each mu, or for a ``count`` of 1 their sum."""
        return self.basis @ (self.coordinates.sum(axis=0, keepdims=True) if count == 1 else self.coordinates)


def sweep(tol: float, *arguments: Array, adjoint: bool) -> tuple[Array, Pullback | None]:
    """Return the outputs at each mu, and their pullback; see :func:`with_adjoint`.

    The arguments are the weights, B, C, mu, and then the entries and the indices of each matrix in turn. B
    holds the loads, and C the outputs, as columns: for each mu, or once for all.
    """
    (weights, B, C, mu), stored = arguments[:_MATRICES], arguments[_MATRICES:]
    matrices = [_matrix(*pair, B.shape[1]) for pair in zip(stored[::2], stored[1::2], strict=True)]
    row = {point: k for k, point in enumerate(mu.tolist())}
    if not np.isfinite(C).all():
        raise InputError("the outputs hold NaN or infinity; check how they were computed")

    def by_mu(table: Array) -> Callable[[Any], Any] | Any:
        # Where P is singular, the solver tries a shift close by, and must find it singular too.
        return table[0] if len(table) == 1 else lambda z: table[row[z] if z in row else abs(mu - z).argmin()]

    def family(loads: Array) -> SplitFamily:
        return SplitFamily(matrices, [by_mu(column) for column in weights.T], by_mu(loads))

    if adjoint and all(map(_is_symmetric, matrices)):
        loads, to_outputs = _with_outputs(B, C)
        both = _solved(family(loads), mu, tol)
        X, Z = both.times(np.eye(loads.shape[2], B.shape[2])), both.times(to_outputs)
    else:
        X = _solved(direct := family(B), mu, tol)
        Z = _solved(Transposed(direct, by_mu(C)), mu, tol) if adjoint else X

    def pullback(on_outputs: Array, index: int) -> Array:
        if index == _OUTPUTS:
            return X.times(on_outputs.swapaxes(1, 2)).expanded(len(C))
        W = Z.times(on_outputs)
        if index == _LOADS:
            return W.expanded(len(B))
        if index == _WEIGHTS:
            terms = (W.basis.T @ multiply(matrix, X.basis) @ X.coordinates for matrix in matrices)
            return -np.column_stack([(W.coordinates * term).sum(axis=(1, 2)) for term in terms])
        own, (entries, indices) = weights[:, (index - _MATRICES) // 2], arguments[index : index + 2]
        left = W.basis @ np.tensordot(-own[:, None, None] * W.coordinates, X.coordinates, ([0, 2], [0, 2]))
        return left @ X.basis.T if entries.ndim == 2 else _sampled(left, X.basis, indices)

    return C.swapaxes(1, 2) @ X.basis @ X.coordinates, pullback if adjoint else None


def _matrix(entries: Array, indices: Array, n: int) -> Any:
    if entries.ndim == 2:
        return entries
    # JAX pads a sparse matrix with entries that lie outside it.
    inside = slice(None) if indices.max(initial=0) < n else indices.max(axis=1) < n
    return scipy.sparse.csr_array((entries[inside], tuple(indices[inside].T)), shape=(n, n))


def _is_symmetric(matrix: Any) -> bool:
    """Each row is judged by its own terms, so that units do not matter."""
    z = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    return bool((abs(matrix @ z - matrix.T @ z) <= _ROUNDING * (abs(matrix) @ z)).all())


def _with_outputs(B: Array, C: Array) -> tuple[Array, Array]:
    """Return the loads with those outputs that are no combinations of them, and how to get C back."""
    mixing = np.linalg.pinv(B) @ C
    # A share that is only rounding would leave a gap in the rows that no other load has.
    shares = abs(mixing) * np.linalg.norm(B, axis=1)[:, :, None]
    mixing = mixing * (shares > _ROUNDING * shares.max(axis=1, keepdims=True))
    sizes = abs(C) + abs(B) @ abs(mixing)
    new = (abs(C - B @ mixing) > _ROUNDING * sizes).any(axis=(0, 1))
    parts = [np.broadcast_to(part, (len(mixing), *part.shape[1:])) for part in (B, C[:, :, new])]
    own = np.broadcast_to(np.eye(len(new))[new], (len(mixing), new.sum(), len(new)))
    return np.dstack(parts), np.hstack([mixing * ~new, own])


def _solved(family: Any, mu: Array, tol: float) -> _Solutions:
    basis, coordinates = solve(family, Points(mu), tol).model.factored()
    return _Solutions(basis, coordinates(mu))


def _sampled(left: Array, right: Array, indices: Array) -> Array:
    """Return some entries of ``left @ right.T``, and 0 for those outside it."""
    left, right = (np.ascontiguousarray(part, dtype=complex) for part in (left, right))
    out, parts = np.zeros(len(indices), dtype=complex), get_threads()
    tasks = zip(np.array_split(indices.astype(np.int64), parts), np.array_split(out, parts), strict=True)
    parallel_map(lambda task: _sample(left, right, *task), tasks)
    return out


@jit
def _sample(left: Array, right: Array, indices: Array, out: Array) -> None:
    for k in range(len(out)):
        i, j, total = indices[k, 0], indices[k, 1], 0j
        for m in range(left.shape[1] if max(i, j) < len(left) else 0):
            total += left[i, m] * right[j, m]
        out[k] = total
