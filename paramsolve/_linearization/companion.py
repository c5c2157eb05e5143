"""A linearization as plain data, and how to fit its coefficients to sampled functions."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._errors import InputError
from .._ranges import Root, variable
from .._types import Array

# Evaluating the basis takes a d x d matrix for each mu; this bounds the entries held at once.
_BATCH_ENTRIES = 1 << 16
# The weights of so many calls are kept, unless they were for more values of mu than the second.
_REMEMBERED, _LONGEST = 16, 1000


@dataclass(frozen=True, eq=False)
class Companion:
    """A :class:`Linearization` given by its four matrices; the basis follows from M and N."""

    M: Array
    N: Array
    A: Array
    B: Array
    root: Root | None = field(default=None, kw_only=True)
    """Beside a branch point, the pencil is linear in this variable and not in mu."""

    def __post_init__(self) -> None:
        for name in "MNAB":
            matrix = np.asarray(getattr(self, name)) * 1.0
            if matrix.ndim != 2 or not np.isfinite(matrix).all():
                raise InputError(f"{name} of a linearization must be a finite 2-D array")
            object.__setattr__(self, name, matrix)
        d = len(self.A)
        if not self.M.shape == self.N.shape == (d - 1, d) or self.A.shape != self.B.shape:
            raise InputError(
                "a linearization needs M and N of shape (d - 1, d) and A and B of shape (d, s); got "
                f"{self.M.shape}, {self.N.shape}, {self.A.shape} and {self.B.shape}"
            )

    def basis(self, mu: Array) -> Array:
        """Return f(mu), the null vector of M - mu N with f_1 = 1: shape (len(mu), d)."""
        return null_basis(self.M, self.N, variable(self.root, mu))

    def weights(self, mu: Array) -> Array:
        """Return the scalar functions g_j(mu) that the linearization encodes: (len(mu), s)."""
        # The patches of many right-hand sides share a companion, and ask for the same mu in turn.
        key, recent = (mu.dtype, mu.tobytes()), vars(self).setdefault("_recent", {})
        if (found := recent.get(key)) is None:
            f = self.basis(mu)
            found = f @ self.A - variable(self.root, mu)[:, None] * (f @ self.B)
            if len(recent) >= _REMEMBERED:
                recent.clear()
            if len(mu) <= _LONGEST:
                recent[key] = found
        return np.array(found)

    def slopes(self, mu: Array) -> Array:
        """Return the derivatives of :meth:`weights`."""
        f, z = self.basis(mu), variable(self.root, mu)
        df = np.zeros_like(f)
        df[:, 1:] = _solve_tail(self.M, self.N, z, f @ self.N.T)
        slopes = df @ self.A - f @ self.B - z[:, None] * (df @ self.B)
        return slopes / (2 * self.root.direction * z[:, None]) if self.root else slopes


def null_basis(M: Array, N: Array, mu: Array) -> Array:
    """Solve (M - mu N) f = 0 with f_1 = 1. Nothing is divided by zero at a support point."""
    tail = _solve_tail(M, N, mu, mu[:, None] * N[:, 0] - M[:, 0])
    return np.column_stack([np.ones(len(mu), dtype=tail.dtype), tail])


def _solve_tail(M: Array, N: Array, mu: Array, rhs: Array) -> Array:
    """Solve with M - mu N less its first column, rows equilibrated, for each mu."""
    out = np.empty(rhs.shape, dtype=np.result_type(M, N, mu, rhs, float))
    if not len(M):
        return out
    step = _BATCH_ENTRIES // M.size + 1
    for k in range(0, len(mu), step):
        part = slice(k, k + step)
        pencil = M[:, 1:] - mu[part, None, None] * N[:, 1:]
        size = np.maximum(abs(pencil).max(axis=2, keepdims=True), 1e-300)
        try:
            out[part] = np.linalg.solve(pencil / size, rhs[part, :, None] / size)[..., 0]
        except np.linalg.LinAlgError as error:
            raise InputError(
                "the basis of the linearization has a pole at a requested mu, or its first function "
                "is not the constant 1; M - mu N less its first column must be invertible"
            ) from error
    return out


def fit_coefficients(M: Array, N: Array, points: Array, values: Array) -> Companion:
    """Fit ``values``, shape (len(points), s), by least squares in the span of f and mu f.

    That span is the span of f and of one more function, so B gets a single non-zero row at most.
    """
    f = null_basis(M, N, points)
    center = points.mean()
    raised = (points - center)[:, None] * f
    fresh = raised - f @ _least_squares(f, raised)
    novelty = np.linalg.norm(fresh, axis=0) / np.maximum(np.linalg.norm(raised, axis=0), 1e-300)
    pick = int(np.argmax(novelty))
    solution = _least_squares(np.column_stack([f, raised[:, pick]]), values)
    A, B = solution[:-1], np.zeros_like(solution[:-1])
    B[pick] = -solution[-1]
    return Companion(M, N, A + center * B, B)


def _least_squares(columns: Array, values: Array) -> Array:
    size = np.maximum(abs(columns).max(axis=0), 1e-300)
    solution = np.linalg.lstsq(columns / size, values, rcond=1e-15)[0]
    solution += np.linalg.lstsq(columns / size, values - (columns / size) @ solution, rcond=1e-15)[0]
    return solution / size[:, None]
