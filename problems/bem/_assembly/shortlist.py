"""A few waves whose combinations give many others on the surface, at all wavenumbers of a band.

The waves from 3,600 azimuths span no more than those from 50 do, if the body is 5 wavelengths across. That
serves incident waves, and the directions of a far field too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg.interpolative import interp_decomp
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from paramsolve import Array
from paramsolve.backends.threads import serial_blas

from .geometry import Triangles

# Where the samples lie in the band, and the share of each place. The highest wavenumber needs the most waves.
_PLACES, _SHARES = (1.0, 0.85, 0.5, 0.0), (0.7, 0.14, 0.08, 0.08)
# The samples: a least number, and so many more for each wave on the list.
_SAMPLES, _SAMPLES_EACH = 500, 6
# The choice aims at this part of the tolerance, since the error at fresh samples is larger.
_AIM = 0.4
# The field of a point nearer to the surface than this part of the diameter could fall between the samples.
_CLEARANCE = 0.15
# Below this wavenumber, the waves change no more.
_STATIC = 1e-3
_ATTEMPTS, _FINEST = 10, 1e-12


class Shortlist(NamedTuple):
    """Wave j is the sum of weights[i, j] times wave chosen[i], up to the relative error errors[j]."""

    chosen: Array
    weights: Array
    errors: Array
    coordinates: Array
    """Those of all waves in an orthonormal basis of the chosen ones."""


@dataclass(frozen=True, eq=False)
class Waves:
    """The functions of :class:`Potentials`, with the phase 0 at the center of a mesh of diameter 1."""

    mesh: Triangles
    targets: Array
    far: Array
    """For each target, whether it is a direction."""
    band: tuple[float, float]
    slowness: complex = 1.0
    """The medium's wavenumber over those of the band."""

    def smooth(self) -> Array:
        """Return which of the waves a shortlist can hold."""
        if self.far.all():
            return self.far
        gaps = np.minimum(
            KDTree(self.mesh.centers).query(self.targets)[0], np.linalg.norm(self.targets, axis=1)
        )
        return self.far | (gaps > _CLEARANCE + self.mesh.radii.max())

    def _sampled(self, count: int, own: Array, seed: int) -> Iterator[tuple[Array, Array]]:
        """Yield blocks of values or normal derivatives at random points, with the sizes of their columns."""
        mesh, (low, high), rng = self.mesh, self.band, np.random.default_rng(seed)
        nearness = np.where(self.far, 0, 1 / np.linalg.norm(self.targets, axis=1))
        # Large triangles make the norm of a residual, and small ones are where the mesh's maker looks.
        chances = (mesh.areas**2 / np.sum(mesh.areas**2) + 1 / len(mesh.areas)) / 2
        targets, near = self.targets[own], ~self.far[own]
        for place, share in zip(_PLACES, _SHARES, strict=True):
            kappa = max(low + place * (high - low), _STATIC) * self.slowness
            t = rng.choice(len(chances), int(share * count / 2), p=chances)
            points, normals = (rng.dirichlet([1, 1, 1], (len(t), 1)) @ mesh.corners[t])[:, 0], mesh.normals[t]
            paths, along = -points @ targets.T, -normals @ targets.T
            slopes, r, distances = 1j * kappa * along, cdist(points, targets[near]), 1 / nearness[own][near]
            slopes[:, near] = (
                (1j * kappa - 1 / r) * (np.vecdot(points, normals)[:, None] + along[:, near]) / r
            )
            # In this form, a distant point loses no digits.
            paths[:, near] = (np.vecdot(points, points)[:, None] + 2 * paths[:, near]) / (r + distances)
            values, rates = np.exp(1j * kappa * paths) / np.sqrt(len(t)), np.hypot(abs(kappa), nearness)
            values[:, near] *= distances / r
            sizes = np.sqrt(np.vecdot(values.T, values.T).real)
            yield values, sizes
            yield values * slopes / rates.min(), sizes * rates[own] / rates.min()

    def _matrix(self, count: int, own: Array) -> Array:
        return np.vstack([block for block, _ in self._sampled(count, own, 0)])

    def shortlist(self, tol: float, most: int) -> Shortlist | None:
        """Return at most ``most`` waves that give all, and their normal derivatives, to ``tol``; or None."""
        everything, goal = np.arange(len(self.targets)), min(_AIM * tol, 0.1)
        shuffled = np.random.default_rng(0).permutation(everything)
        length = min(most, 64)
        doubtful = everything[:0]
        with serial_blas():
            for attempt in range(_ATTEMPTS if tol >= _FINEST and most > 0 else 0):
                count = _SAMPLES + _SAMPLES_EACH * length
                candidates = np.union1d(doubtful, shuffled[: 4 * length])
                A = self._matrix(count, candidates)
                found, order, _ = interp_decomp(A / np.linalg.norm(A, axis=0), goal, rand=False)
                if found > most:
                    return None
                if found > 1.3 * length:
                    length = min(int(1.3 * found), most)
                    continue
                chosen, A = np.sort(candidates[order[:found]]), self._matrix(count, everything)
                Q, R = np.linalg.qr(A[:, chosen])
                coordinates = Q.conj().T @ A
                weights = scipy.linalg.solve_triangular(R, coordinates, check_finite=False)
                errors = np.zeros(len(everything))
                for block, sizes in self._sampled(count, everything, 1 + attempt):
                    errors = np.maximum(
                        errors, np.linalg.norm(block - block[:, chosen] @ weights, axis=0) / sizes
                    )
                if errors.max() <= tol:
                    return Shortlist(chosen, weights, errors, coordinates)
                goal *= np.clip(0.7 * tol / errors.max(), 0.1, 0.5)
                length, doubtful = max(length, found), np.union1d(chosen, np.argsort(-errors)[:length])
        return None
