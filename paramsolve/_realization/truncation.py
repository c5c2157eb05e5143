"""Balanced truncation of a sum of poles, whose Gramians are known in closed form."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._linalg import norms
from .._types import Array
from .fitting import Fit


class Modal(NamedTuple):
    """A real system with a diagonal A. The state of a complex pole stands for its conjugate too."""

    poles: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def of_fit(cls, fit: Fit, band: tuple[float, float], negligible: float) -> Modal:
        """Give each pole a state for each singular value of its residue that is not negligible on a band."""
        poles, B, C = [], [], []
        for pole, residue in zip(fit.poles, fit.residues, strict=True):
            left, sizes, right = np.linalg.svd(residue if pole.imag else residue.real, full_matrices=False)
            for k in np.flatnonzero(sizes > negligible * abs(1j * np.clip(pole.imag, *band) - pole)):
                poles.append(pole)
                B.append(right[k] * sizes[k] ** 0.5)
                C.append(left[:, k] * sizes[k] ** 0.5)
        q, p = fit.constant.shape
        return cls(np.array(poles, complex), np.reshape(B, (-1, p)), np.reshape(C, (-1, q)).T, fit.constant)

    @classmethod
    def of_matrices(cls, A: Array, B: Array, C: Array, D: Array) -> Modal:
        """Diagonalize a real system."""
        poles, vectors = np.linalg.eig(A)
        kept = poles.imag >= 0
        B, C = np.linalg.solve(vectors, B)[kept], (C @ vectors)[:, kept]
        scale = np.sqrt((norms(C) + 1e-300) / (norms(B, axis=1) + 1e-300))
        return cls(poles[kept] + 0j, B * scale[:, None], C / scale, D)

    @property
    def order(self) -> int:
        """The number of real states."""
        return len(self.poles) + int(np.sum(self.poles.imag > 0))

    def _whole(self) -> tuple[Array, Array, Array]:
        """Return the poles, B and C with the conjugate states too."""
        pair = self.poles.imag > 0
        poles, B, C = (np.concatenate([part, part[pair].conj()]) for part in (self.poles, self.B, self.C.T))
        return poles, B, C.T

    def __call__(self, mu: Array) -> Array:
        poles, B, C = self._whole()
        return np.tensordot(1 / (1j * mu[:, None] - poles), C.T[:, :, None] * B[:, None], 1) + self.D

    def reciprocal(self) -> Modal:
        """Return the nearest system in which each state adds a symmetric matrix."""
        shares = np.vecdot(self.C.T, self.B) / (norms(self.C) ** 2 + 1e-300)
        return self._replace(B=shares[:, None] * self.C.T, D=(self.D + self.D.T) / 2)

    def _turned(self, rows: Array) -> Array:
        """Map the rows of conjugate states to those of their real and imaginary parts, unitarily."""
        pair, turned = np.flatnonzero(self.poles.imag > 0), rows + 0j
        own, mirrored = rows[pair], rows[len(self.poles) :]
        turned[pair], turned[len(self.poles) :] = (own + mirrored) / 2**0.5, (own - mirrored) / 2**0.5 / 1j
        return turned

    def _real(self, matrix: Array) -> Array:
        return self._turned(self._turned(matrix).conj().T).real.T

    def matrices(self) -> tuple[Array, Array, Array, Array]:
        """Return real A, B, C and D."""
        poles, B, C = self._whole()
        return self._real(np.diag(poles)), self._turned(B).real, self._turned(C.conj().T).real.T, self.D

    def balanced(self, band: tuple[float, float] | None) -> tuple[Array, Array, Array]:
        """Return A, B and C in states of falling importance: on a band, or at all frequencies."""
        poles, B, C = self._whole()
        share = np.full(len(poles), 0.5)
        if band:
            # The integral of 1 / (i mu - pole) / (2 pi) over the band and its mirror image.
            logs = np.log(1j * np.array([band[1], band[0], -band[0], -band[1]])[:, None] - poles)
            share = np.array([1, -1, 1, -1]) @ logs / (2j * np.pi)
        kernel = -(share[:, None] + share.conj()) / (poles[:, None] + poles.conj())
        factors = []
        for gramian in (B @ B.conj().T * kernel, C.conj().T @ C * kernel.conj()):
            sizes, vectors = np.linalg.eigh(self._real(gramian))
            factors.append(vectors * np.sqrt(np.maximum(sizes, 0)))
        left, sizes, right = np.linalg.svd(factors[1].T @ factors[0])
        kept = sizes > 1e-13 * sizes.max(initial=0.0)
        W, V = (part[:, kept] / sizes[kept] ** 0.5 for part in (factors[1] @ left, factors[0] @ right.T))
        A, B, C, _ = self.matrices()
        return W.T @ A @ V, W.T @ B, C @ V
