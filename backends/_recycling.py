"""GMRES that carries the slow directions of one system over to the next.

It is GCRO-DR, of Parks, de Sturler, Mackey, Johnson and Maiti, "Recycling Krylov subspaces for sequences of
linear systems".
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from paramsolve import Array, InputError

from ._krylov import GMRES, Arnoldi, Map, iterate

# A direction is slow if its eigenvalue differs from the usual one by this factor, in size or in phase.
_OUTLIER = 2.2
# Mild outliers repay their products only beside strong ones: those beyond this factor, and so many for each.
_STRONG, _MILD_EACH = 6.0, 5
# A cycle that is shorter has little to gain.
_WORTHWHILE = 8


class RecyclingGMRES:
    """Restarted GMRES that keeps up to ``keep`` approximate eigenvectors between cycles, shifts and solves.

    They are those whose eigenvalues stand apart, as near a resonance. Each cycle first multiplies them in one
    block. So it pays where a block costs far less than its vectors one by one. One object serves one family.
    """

    def __init__(self, restart: int = 200, keep: int = 48) -> None:
        self.restart, self.keep = GMRES(restart).restart, keep
        if not isinstance(keep, int | np.integer) or keep < 0:
            raise InputError(f"keep must be a whole number, got {keep!r}")
        self._kept: Array = np.zeros((0, 0))

    def cycle(self, apply: Map, precondition: Map, R: Array, goal: Array, budget: int) -> Array:
        U, C = self._images(apply, precondition, R)
        first = R @ C.conj().T
        rest, Y = R - first @ C, first @ U
        going = np.flatnonzero(np.linalg.norm(rest, axis=1) > goal)
        steps = min(self.restart, budget, R.shape[1] - len(C))
        if len(going) and steps:
            runs = iterate(apply, precondition, rest[going], goal[going], steps, False, C)
            Y = Y.astype(runs[0].V.dtype)
            for k, run in zip(going, runs, strict=True):
                Y[k] += run.solution() - run.coordinates @ _overlaps(run) @ U
            self._learn(U, C, max(runs, key=lambda run: run.size))
        return precondition(Y)

    def _images(self, apply: Map, precondition: Map, R: Array) -> tuple[Array, Array]:
        """Return a basis of the kept space whose products are orthonormal, and those products."""
        if self._kept.shape[1] == R.shape[1] and len(self._kept):
            products = apply(precondition(self._kept))
            if np.isfinite(products).all():
                return _orthonormal(self._kept, products)
        return R[:0], R[:0]

    def _learn(self, U: Array, C: Array, run: Arnoldi) -> None:
        """Keep the outlying harmonic Ritz vectors of the kept space and a run's Krylov space."""
        k, m = len(U), run.size
        if k + m < _WORTHWHILE or not m or not np.isfinite(run.R).all():
            return
        space, images = np.vstack([U, run.V[:m]]), np.vstack([C, run.V[: m + 1]])
        G = np.block([[np.eye(k), _overlaps(run).T], [np.zeros((m + 1, k)), run.hessenberg]])
        values, vectors = scipy.linalg.eig(G.conj().T @ G, G.conj().T @ (images.conj() @ space.T))
        # The Rayleigh quotients of the Krylov vectors lie among the bulk of the eigenvalues.
        with np.errstate(all="ignore"):
            distance = np.nan_to_num(abs(np.log(values / np.diagonal(run.hessenberg).mean())), posinf=0)
        mild, strong = (int((distance > np.log(factor)).sum()) for factor in (_OUTLIER, _STRONG))
        count = min(mild, _MILD_EACH * strong, self.keep)
        kept = vectors[:, np.argsort(-distance)[:count]].T @ space
        if np.isrealobj(space):
            kept = np.vstack([kept.real, kept.imag])
            kept = scipy.linalg.orth(kept.T, 1e-8).T[: self.keep] if count else kept
        self._kept = kept / np.linalg.norm(kept, axis=1, keepdims=True)


def _orthonormal(kept: Array, products: Array) -> tuple[Array, Array]:
    """Return the combinations of some vectors, and of their products, that make the latter orthonormal."""
    values, vectors = np.linalg.eigh(products @ products.conj().T)
    sound = values > 1e-12 * values[-1]
    change = (vectors[:, sound] / np.sqrt(values[sound])).conj().T
    U, C = change @ kept, change @ products
    # A Gram matrix loses half of the digits, and a second pass brings them back.
    change = np.linalg.inv(np.linalg.cholesky(C @ C.conj().T))
    return change @ U, change @ C


def _overlaps(run: Arnoldi) -> Array:
    """Return the coordinates in C of the product with each Krylov vector."""
    return np.array(run.overlaps)[: run.size]
