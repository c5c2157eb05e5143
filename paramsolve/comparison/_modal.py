"""Modal superposition with static correction, the usual sweep of structural dynamics."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from .._errors import ApproximationError, InputError
from .._history import Work
from .._types import Array
from ._task import Task, Trial

_FIRST_MODES = 20
# The eigenproblem is shifted below zero by this part of the band, so that a free body is no exception.
_SHIFT = 1e-3


def _superlu(matrix: Any) -> Callable[[Array], Array]:
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, relax=1, options=options).solve


@dataclass(frozen=True)
class ModalSuperposition:
    """Project on the undamped modes up to ``cutoff`` times the highest mu, and on the static response.

    It needs a :class:`~paramsolve.backends.SplitFamily` with real symmetric matrices, in which the mass has
    the factor -mu^2 and the stiffness is what is left at mu = 0. Other terms damp, and couple the modes. The
    method has no tolerance.
    """

    cutoff: float = 1.5
    factorize: Callable[[Any], Callable[[Array], Array]] = _superlu
    """Given a sparse positive definite matrix, returns the function that solves with it for a block."""

    def __post_init__(self) -> None:
        if not 1 <= self.cutoff < np.inf:
            raise InputError(f"cutoff must be a number of at least 1, got {self.cutoff!r}")

    def run(self, task: Task) -> Trial:
        family: Any = task.family
        top = float(abs(task.span.grid(2)).max())
        if (pair := stiffness_and_mass(family, top)) is None:
            raise ApproximationError("it needs symmetric matrices K - mu^2 M in a SplitFamily")
        K, M = pair
        start, solves = time.perf_counter(), 0
        inverse = self.factorize(K + _SHIFT * top**2 * M)
        seconds = time.perf_counter() - start

        def solve(x: Array) -> Array:
            nonlocal solves, seconds
            start, block = time.perf_counter(), x.reshape(len(x), -1)
            y = inverse(block)
            solves, seconds = solves + block.shape[1], seconds + time.perf_counter() - start
            return y.reshape(x.shape)

        modes = _modes(K, M, solve, -_SHIFT * top**2, (self.cutoff * top) ** 2)
        loads = np.column_stack([family.rhs(mu) for mu in task.span.grid(5).tolist()])
        loads = scipy.linalg.orth(np.hstack([loads.real, loads.imag]), 1e-10)
        basis = _with_static(K, M, modes, solve(loads))
        terms = np.array([basis.T @ (matrix @ basis) for matrix in family.matrices])
        diagonals = np.einsum("jii->ji", terms)
        coupled = (
            abs(terms - diagonals[:, None] * np.eye(len(basis.T))).max(axis=(1, 2))
            > 1e-8 * abs(diagonals).max(axis=1)
        ).any()
        varying, coordinates, b = family.split_rhs() is None, [], None
        for mu, g in zip(task.points.tolist(), family.weights(task.points), strict=True):
            b = basis.T @ family.rhs(mu) if varying or b is None else b
            coordinates.append(
                np.linalg.solve(np.tensordot(g, terms, 1), b) if coupled else (b.T / (g @ diagonals)).T
            )
        solutions = np.moveaxis(np.tensordot(coordinates, basis, (1, 1)), -1, 1)
        work = Work(solves, 1, coefficient_products=len(terms) * len(basis.T), solve_seconds=seconds)
        return Trial(task.points, solutions, work)


def stiffness_and_mass(family: Any, top: float) -> tuple[Any, Any] | None:
    """Return the real parts of P(0) and of the terms that go with -mu^2, if they are those of a structure."""
    matrices = getattr(family, "matrices", ())
    if not matrices or any(isinstance(matrix, LinearOperator) for matrix in matrices):
        return None
    try:
        with np.errstate(all="ignore"):
            static, half, full = np.asarray_chkfinite(family.weights(np.array([0, top / 2, top]))).real
    except (ValueError, ArithmeticError, TypeError):
        # The functions need not be defined outside the range.
        return None
    inertia = np.where(np.isclose(full - static, 4 * (half - static), 1e-9, 0), (static - full) / top**2, 0)
    terms = [scipy.sparse.csr_array(matrix.real) for matrix in matrices]
    K, M = (sum(g * term for g, term in zip(weights, terms, strict=True)) for weights in (static, inertia))
    return (K, M) if _is_structural(K) and _is_structural(M) else None


def _is_structural(matrix: Any) -> bool:
    """Return whether a matrix is symmetric, and has the diagonal of a stiffness or a mass."""
    symmetric = abs(matrix - matrix.T).max() <= 1e-10 * abs(matrix).max()
    return symmetric and matrix.diagonal().min() >= 0 < matrix.diagonal().max()


def _modes(K: Any, M: Any, solve: Callable[[Array], Array], shift: float, highest: float) -> Array:
    """Return the eigenvectors up to an eigenvalue, as columns. The first few foretell their number."""
    n, count = K.shape[0], _FIRST_MODES
    while 3 * count < n:
        start = np.random.default_rng(0).standard_normal(n)
        values, vectors = eigsh(
            K, count, M, shift, v0=start, tol=1e-9, OPinv=LinearOperator(K.shape, solve, dtype=float)
        )
        if values.max() >= highest:
            return vectors[:, values <= highest]
        last, middle = np.sort(values - shift)[[-1, count // 2 - 1]]
        power = np.clip(np.log(2) / np.log(max(last / middle, 1.01)), 0.25, 1.5)
        count = int(count * np.clip(1.05 * (highest / last) ** power, 1.3, 100))
    values, vectors = scipy.linalg.eigh(M.toarray(), (K - shift * M).toarray())
    kept = values * (highest - shift) >= 1
    return vectors[:, kept] / np.sqrt(values[kept])


def _with_static(K: Any, M: Any, modes: Array, static: Array) -> Array:
    """Add to the modes what they lack of some static responses, as vectors that keep K and M diagonal."""
    sizes = np.linalg.norm(static, axis=0)
    for _ in range(2):
        static = static - modes @ (modes.T @ (M @ static))
    vectors, shares, _ = np.linalg.svd(static / sizes, full_matrices=False)
    static = vectors[:, shares > 1e-9]
    if static.size:
        static = static @ scipy.linalg.eigh(static.T @ (M @ static), static.T @ (K @ static))[1]
    return np.hstack([modes, static])
