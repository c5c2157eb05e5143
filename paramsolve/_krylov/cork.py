"""Left and right compact rational Krylov (CORK) for one right-hand side.

Bruyninckx, Huybrechs and Meerbergen, "Compact Rational Krylov for Parametrized Systems with
Application to BEM Frequency Sweeping", sections 2 and 3.

A vector of the pencil has d blocks. It is held as an array of shape (d, 1 + r): columns 1 to r are
coordinates in Q, and column 0 is the extra unknown of the augmented system

    [[P(mu), -b(mu)], [0, gamma]] [x, 1] = [0, gamma],

which stays zero when b is constant. Nothing of length d n is ever formed.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Literal, TypeAlias

import numpy as np

from .._linalg import norms, orthogonalize, pad
from .._linearization.approximation import SplitForm
from .._model.patch import KrylovIterate
from .._ranges import unfolded, variable
from .._types import Array
from .basis import Basis
from .options import Scaling

Step: TypeAlias = Generator[Array, Array, None]
"""Yields the y of P(shift) x = y, is sent the coordinates of x in Q, and ends. Steps run side by side."""


class Recurrence:
    """The CORK quintuple (Q, U, S, H, K) of one right-hand side. Q may be shared with others.

    ``U`` has shape (m + 1, d, 1 + r) and ``S`` (m, d, 1 + r); ``H`` and ``K`` have shape (m + 1, m)
    and belong to the scaled parameter (mu - center) / radius. It works on a scaled problem
    in which b and the first solution have unit norm, and the rows of (M, N) too.
    """

    def __init__(
        self, form: SplitForm, basis: Basis, column: int, method: Literal["left", "right"], scaling: Scaling
    ) -> None:
        self.form, self.basis, self.column, self.method, self.scaling = form, basis, column, method, scaling
        companion = form.companion
        self.center, self.radius = unfolded(form.span).center, unfolded(form.span).radius
        M, N = companion.M - self.center * companion.N, self.radius * companion.N
        rows = scaling.rows / np.hypot(norms(M, axis=1), norms(N, axis=1))[:, None]
        self.M, self.N = rows * M, rows * N
        self.A, self.B = companion.A - self.center * companion.B, self.radius * companion.B
        v = companion.weights(form.span.grid(9))[:, form.terms :]
        self.augmented = bool(abs(v - v[0]).max() > 1e-14 * abs(v).max())
        self.b_norm = float(basis.load_norms(v, column).max()) / scaling.rhs or 1.0
        """The unit of b. An inner residual of this norm perturbs the scaled pencil by 1."""
        self.H, self.K = np.zeros((1, 0)), np.zeros((1, 0))
        self.U, self.S = np.zeros((0, len(self.A), 1)), np.zeros((0, len(self.A), 1))
        self.exhausted = False

    def start(self, shift: complex) -> Step:
        """Solve P(shift) x = b(shift): the left method's start, the right method's first step."""
        f, v = self._functions(shift)
        b = self._load(v)
        x = yield b
        self.x_scale = (
            (float(norms(x)) / (self.basis.norm(b) or 1.0) or 1.0) * self.b_norm / self.scaling.operator
        )
        self.first_shift = self._scaled(shift)
        z = np.outer(f, np.append(self.augmented / self.scaling.gamma, x / self.x_scale / self._gamma))
        if self.method == "left":
            self.beta = float(np.linalg.norm(z))
            self.exhausted = self.beta == 0
            self.U = self._wide(z)[None] / (self.beta or 1.0)
            return
        first = np.ones(1) if self.augmented else np.append(0, self.basis.include(b / self.b_norm))
        self.beta = float(np.linalg.norm(first))
        self.exhausted = self.beta == 0
        self.U = pad(first[None, None] / (self.beta or 1.0), 1, len(f), len(first))
        if not self.exhausted:
            self._record(self.first_shift, np.ones(1), self._wide(z) / self.beta)

    def correct(self, shift: complex) -> Step:
        """Extend the basis by a solve for its own residual, which no earlier inaccuracy affects."""
        yield self._load(self._functions(shift)[1])

    def step(self, shift: complex) -> Step:
        """Take one rational Krylov step."""
        sigma = self._scaled(shift)
        # The continuation vector is orthogonal to the range of K - sigma H, so that a repeated
        # shift gives a new direction too.
        t = np.linalg.qr(self.K - sigma * self.H, mode="complete")[0][:, -1]
        v = self._wide(np.tensordot(t, self.U, 1))
        if self.method == "left":
            z = yield from self._solve(shift, self.N @ v, self.B.T @ v)
        else:
            z = yield from self._solve(shift, v[1:], np.zeros((self.A.shape[1], v.shape[1])), v[0])
        self._record(sigma, t, z)

    def _solve(
        self, shift: complex, lower: Array, terms: Array, first: Array | None = None
    ) -> Generator[Array, Array, Array]:
        """Solve (A - sigma B) z = y by the block ULP decomposition of the paper's section 3.2.

        ``lower`` holds blocks 2 to d of y. Block 1 is ``first`` plus sum_j C_j terms[j].
        """
        sigma, (f, v) = self._scaled(shift), self._functions(shift)
        # The pivot is the largest basis function, which makes the rest of M - sigma N best conditioned.
        rest = np.arange(len(f)) != np.argmax(abs(f))
        W = np.eye(len(f))[:, rest] @ np.linalg.solve((self.M - sigma * self.N)[:, rest], lower)
        rhs = self._first_block(terms - (self.A - sigma * self.B).T @ W)
        extra = -W[0, 0]  # The last unknown of the augmented system, in section 3.3.
        if first is not None:
            rhs = rhs + self.basis.expand(first[1:])
            extra = extra + first[0] / self.scaling.gamma
        if self.augmented:
            rhs = rhs + extra * self._load(v) / self.b_norm
        x = yield rhs * self.b_norm
        return self._wide(W) + np.outer(f, self._wide(np.append(extra, x / self.x_scale)))

    def _first_block(self, terms: Array) -> Array:
        """Return the first n entries of the augmented coefficients applied to ``terms``."""
        s = self.form.terms
        y = self.basis.apply_terms(terms[:s, 1:, None] * self.x_scale)[:, 0]
        return (y - self._load(terms[s:, 0]) if self.augmented else y) / self.b_norm

    def _record(self, sigma: complex, t: Array, z: Array) -> None:
        """Orthogonalize the new vector (z on the left, B z on the right) and extend H and K."""
        w = z
        if self.method == "right":
            top = np.append(0, self.basis.include(self._first_block(self.B.T @ z)))
            w = np.vstack([top, self._wide(self.N @ z)])
            self.S = np.concatenate([self._wide(self.S), self._wide(z)[None]])
        U = self._wide(self.U)
        h, new = orthogonalize(U.reshape(len(U), -1), w.ravel())
        self.exhausted = new is None
        self.U = np.concatenate([U, (0 * w if new is None else new).reshape(1, *w.shape)])
        m = len(U)
        h = pad(h, m + 1)
        self.H = np.concatenate([pad(self.H, m + 1, m - 1), h[:, None]], axis=1)
        self.K = np.concatenate([pad(self.K, m + 1, m - 1), (sigma * h + pad(t, m + 1))[:, None]], axis=1)

    def iterate(self) -> KrylovIterate:
        """Return the small data that gives the GMRES iterate at any mu."""
        if self.method == "left":
            blocks = self._wide(self.U)[:, 0, 1:].T @ (self.K - self.first_shift * self.H)
        else:
            blocks = self._wide(self.S)[:, 0, 1:].T
        return KrylovIterate(*self.pencil, blocks * (self.beta * self.x_scale * self._gamma))

    @property
    def pencil(self) -> tuple[Array, Array]:
        """K and H for the variable of the linearization, unscaled."""
        H = self.H / self.radius
        return self.K + self.center * H, H

    @property
    def _gamma(self) -> float:
        return self.scaling.gamma if self.augmented else 1.0

    def _load(self, v: Array) -> Array:
        return self.basis.load(v, self.column)

    def _scaled(self, shift: complex) -> complex:
        return (variable(self.form.span.root, np.array(shift)).item() - self.center) / self.radius

    def _functions(self, shift: complex) -> tuple[Array, Array]:
        """Return f and v at the shift."""
        companion, mu = self.form.companion, np.array([shift])
        return companion.basis(mu)[0], companion.weights(mu)[0, self.form.terms :]

    def _wide(self, coordinates: Array) -> Array:
        """Pad coordinates with zeros for the vectors that Q has gained since."""
        return pad(coordinates, *coordinates.shape[:-1], 1 + len(self.basis.Q))
