"""Right-preconditioned Krylov methods for a block of independent right-hand sides.

The columns advance in lockstep, so that an operator sees one block product a step, and a column
drops out when it is done. SciPy's solvers take one vector at a time and have no flexible GMRES or
BiCGStab(2).

Each method runs one cycle from a zero guess. It takes right-hand sides as the rows of R, shape
(k, n), and stops a row at the residual norm ``goal[row]``, or all rows after ``budget`` products.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from paramsolve import Array, InputError

Map = Callable[[Array], Array]


class KrylovMethod(Protocol):
    """One cycle of an iterative method."""

    def cycle(self, apply: Map, precondition: Map, R: Array, goal: Array, budget: int) -> Array:
        """Return approximate solutions as rows."""


def _dot(a: Array, b: Array) -> Array:
    return np.vecdot(a, b)[:, None]


def _ratio(top: Array, bottom: Array) -> Array:
    """Divide, with 0 for a breakdown: the row then stands still until the next cycle."""
    safe = abs(bottom) > 1e-280
    return np.where(safe, top, 0) / np.where(safe, bottom, 1)


class Arnoldi:
    """The GMRES recurrence of one right-hand side, with Givens rotations applied as it grows."""

    def __init__(self, r: Array, dtype: np.dtype[Any], steps: int) -> None:
        self.V = np.empty((min(steps + 1, 16), len(r)), dtype=dtype)
        self.Z: list[Array] = []
        self.overlaps: list[Array] = []
        self.R = np.zeros((steps + 1, steps), dtype=dtype)
        self.rotation = np.eye(steps + 1, dtype=dtype)
        self.norm = float(np.linalg.norm(r))
        self.V[0], self.size = r / self.norm, 0

    def extend(self, w: Array) -> float:
        """Take the product with the last vector, and return the residual norm."""
        j = self.size
        V = self.V[: j + 1]
        h = (V @ w.conj()).conj()
        w = w - h @ V
        norm = float(np.linalg.norm(w))
        if norm < 0.1 * np.linalg.norm(h):
            again = (V @ w.conj()).conj()
            w, h = w - again @ V, h + again
            norm = float(np.linalg.norm(w))
        if j + 1 == len(self.V):
            self.V = np.concatenate([self.V, np.empty_like(self.V)])
        self.V[j + 1] = w / (norm or 1.0)
        h = self.rotation[: j + 1, : j + 1] @ h
        length = float(np.hypot(abs(h[j]), norm))
        if length <= 1e-15 * np.linalg.norm(h):
            return 0.0
        givens = np.array([[h[j].conjugate(), norm], [-norm, h[j]]]) / length
        self.rotation[j : j + 2] = givens @ self.rotation[j : j + 2]
        self.R[:j, j], self.R[j, j] = h[:j], length
        self.size += 1
        return self.residual

    @property
    def residual(self) -> float:
        return float(abs(self.rotation[self.size, 0])) * self.norm

    @property
    def coordinates(self) -> Array:
        m = self.size
        return np.linalg.solve(self.R[:m, :m], self.norm * self.rotation[:m, 0])

    @property
    def hessenberg(self) -> Array:
        m = self.size
        return self.rotation[:m, : m + 1].conj().T @ self.R[:m, :m]

    def solution(self) -> Array:
        m = self.size
        return self.coordinates @ (np.array(self.Z[:m]) if self.Z and m else self.V[:m])


def iterate(
    apply: Map, precondition: Map, R: Array, goal: Array, steps: int, flexible: bool, known: Array
) -> list[Arnoldi]:
    """Run GMRES on each row. The products are kept orthogonal to the orthonormal rows of ``known``."""
    runs: list[Arnoldi] = []
    active, dual = list(range(len(R))), known.conj().T
    V = R / np.linalg.norm(R, axis=1, keepdims=True)
    for _ in range(steps):
        Z = precondition(V)
        W = apply(Z)
        runs = runs or [Arnoldi(r, np.result_type(R, W), steps) for r in R]
        overlaps = W @ dual
        W = W - overlaps @ known if len(known) else W
        for k, z, overlap in zip(active, Z, overlaps, strict=True):
            runs[k].overlaps.append(overlap)
            if flexible:
                runs[k].Z.append(z)
        active = [k for k, w in zip(active, W, strict=True) if runs[k].extend(w) > goal[k]]
        if not active:
            break
        V = np.array([runs[k].V[runs[k].size] for k in active])
    return runs


@dataclass(frozen=True)
class GMRES:
    """Restarted GMRES. It keeps up to ``restart`` vectors for each right-hand side."""

    restart: int = 200
    flexible = False

    def __post_init__(self) -> None:
        if not isinstance(self.restart, int | np.integer) or self.restart < 1:
            raise InputError(f"restart must be a whole number of at least 1, got {self.restart!r}")

    def cycle(self, apply: Map, precondition: Map, R: Array, goal: Array, budget: int) -> Array:
        steps = min(self.restart, budget, R.shape[1])
        runs = iterate(apply, precondition, R, goal, steps, self.flexible, R[:0])
        X = np.array([run.solution() for run in runs])
        return X if self.flexible else precondition(X)


@dataclass(frozen=True)
class FGMRES(GMRES):
    """Flexible GMRES, for a preconditioner that varies, such as an inner iteration."""

    flexible = True


@dataclass(frozen=True)
class BiCGStab:
    """BiCGStab(l) of Sleijpen and Fokkema: ``degree`` 1 is BiCGStab, 2 is BiCGStab(2)."""

    degree: int = 1

    def __post_init__(self) -> None:
        if self.degree not in (1, 2, 3, 4):
            raise InputError(f"degree must be 1, 2, 3 or 4, got {self.degree!r}")

    def cycle(self, apply: Map, precondition: Map, R: Array, goal: Array, budget: int) -> Array:
        ell, rows = self.degree, np.arange(len(R))
        done: dict[int, Array] = {}
        shadow, y, r, u = R, np.zeros_like(R), [R], [np.zeros_like(R)]
        rho, alpha, omega = np.ones((3, len(R), 1)) * [[[1]], [[0]], [[1]]]
        for _ in range(max(budget // (2 * ell), 1)):
            rho = -omega * rho
            for j in range(ell):
                previous, rho = rho, _dot(shadow, r[j])
                beta = _ratio(alpha * rho, previous)
                u = [r_i - beta * u_i for r_i, u_i in zip(r, u, strict=True)]
                u.append(apply(precondition(u[j])))
                alpha = _ratio(rho, _dot(shadow, u[j + 1]))
                r = [r_i - alpha * u_i for r_i, u_i in zip(r, u[1:], strict=True)]
                r.append(apply(precondition(r[j])))
                y = y + alpha * u[0]
            gamma = _minimizer(r)
            omega = gamma[-1]
            y = y + sum(g * r_i for g, r_i in zip(gamma, r[:-1], strict=True))
            r, u = ([v[0] - sum(g * v_i for g, v_i in zip(gamma, v[1:], strict=True))] for v in (r, u))
            going = (np.linalg.norm(r[0], axis=1) > goal[rows]) & (alpha != 0)[:, 0]
            if not going.all():
                done.update(zip(rows[~going], y[~going], strict=True))
                rows, shadow, y, rho, alpha, omega = (
                    part[going] for part in (rows, shadow, y, rho, alpha, omega)
                )
                r, u = [r[0][going]], [u[0][going]]
                if not len(rows):
                    break
        done.update(zip(rows, y, strict=True))
        return precondition(np.array([done[k] for k in range(len(R))]))


def _minimizer(r: list[Array]) -> Array:
    """Return the gamma, shape (l, k, 1), that minimizes |r_0 - sum_j gamma_j r_j| in each row."""
    gram = np.nan_to_num(np.array([[np.vecdot(a, b) for b in r] for a in r[1:]])).transpose(2, 0, 1)
    size = np.sqrt(np.maximum(abs(np.diagonal(gram[:, :, 1:], axis1=1, axis2=2)), 1e-280))[:, :, None]
    inverse = np.linalg.pinv(gram[:, :, 1:] / size / size.swapaxes(1, 2), hermitian=True)
    return (inverse @ (gram[:, :, :1] / size) / size).transpose(1, 0, 2)
