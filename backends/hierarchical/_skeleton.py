"""Skeletons: a few points that stand for a cluster, seen from its far field, at every mu in the band.

Each functional of a cluster is replaced by a real combination of point values at its skeleton. The
combination does not depend on mu, so a far block is U_t k_mu(skeleton_t, skeleton_s) V_s^T with
fixed bases, and its core is the kernel itself. A parent's skeleton stands for those of its children.

The combination is fitted at random proxy points and values of mu all around the cluster, not at the
sites that happen to lie there, so no shape can hide a direction from it. It is then checked at
fresh ones, and the sample grows until the check passes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from paramsolve import ApproximationError, Array

from ..simd import padded
from ._layout import Layout
from ._protocols import Discretization, Kernel
from ._selection import Selection
from ._tiles import slot_order

# The ridge, relative to the tolerance. It keeps the coefficients small, since they magnify rounding.
_RIDGE = 0.02
# The fit aims at this part of the tolerance, since the error at fresh points is larger.
_AIM = 0.36
# Real samples for each expected skeleton coefficient, and candidate points for each expected point.
_SAMPLES, _CANDIDATES = 5.0, 1.9
# A cluster's functionals are known through random combinations: this many of each kind for the
# fit, and as many others for the check.
_MIXES = 12
_ATTEMPTS = 8


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The skeleton of one cluster. Its points have k coefficients: c each, in the order of slots."""

    points: Array
    matrices: list[Array]
    """For a leaf, the basis of each row and then each column functional: (functionals, k).

    For a parent, the transfer matrix of each child: (child's k, k).
    """
    mixes: Array
    """The coefficients of the random combinations of the cluster's functionals: (2, kinds, mixes, k)."""


def skeletonize(
    discretization: Discretization, layout: Layout, root: int, band: tuple[float, float], tol: float
) -> dict[int, Skeleton]:
    """Return the skeletons of a subtree, accurate enough for a relative error ``tol`` in a product."""
    tree, kernel, c = layout.tree, discretization.kernel, discretization.kernel.components
    skeletons: dict[int, Skeleton] = {}
    expected = max(-14.0 * np.log10(tol), 16.0)
    for t in reversed(tree.subtree(root)):
        sampler = _Sampler(kernel, layout, t, band)
        accuracy = tol / discretization.far_strength(tree.radii[t], band)
        if tree.children[t, 0] < 0:
            functionals = discretization.functionals(tree.sites(t), layout.columns(t))
            kinds = scipy.sparse.vstack(
                [scipy.sparse.csr_array(kind) for kind in (*functionals.rows, *functionals.columns)],
                format="csr",
            )
            counts = [kind.shape[0] for kind in (*functionals.rows, *functionals.columns)]
            mixing = (
                sampler.rng.standard_normal((2, 1, _MIXES, sum(counts)))
                * np.repeat(np.eye(len(counts)), counts, axis=1)[:, None]
            )
            points, X = sampler.fit(functionals.points, kinds, mixing, expected, accuracy)
            skeletons[t] = Skeleton(points, np.split(X, np.cumsum(counts)[:-1]), mixing @ X)
            expected = (expected + len(points)) / 2
        else:
            first, second = (skeletons[child] for child in tree.children[t])
            sources, mixing = (
                np.vstack([first.points, second.points]),
                np.concatenate([first.mixes, second.mixes], axis=3),
            )
            kinds = scipy.sparse.eye_array(c * len(sources), format="csr")[slot_order(len(sources), c)]
            points, X = sampler.fit(
                sources, kinds, mixing, 1.25 * max(len(first.points), len(second.points)), accuracy
            )
            skeletons[t] = Skeleton(points, np.split(X, [c * len(first.points)]), mixing @ X)
    return skeletons


class _Sampler:
    """Draws the proxies of one cluster, and fits its skeleton."""

    def __init__(self, kernel: Kernel, layout: Layout, t: int, band: tuple[float, float]) -> None:
        self.kernel, self.band = kernel, band
        self.center, self.radius = layout.tree.centers[t], layout.tree.radii[t]
        self.nearest, self.farthest = layout.far_ranges[t]
        self.rng = np.random.default_rng(t)

    def _proxies(self, like: Array, count: int) -> tuple[Array, Array]:
        """Return points and values of mu. Half of the points are as near as the far field comes."""
        index = np.arange(count)
        height, angle = (2 * index + 1) / count - 1, np.pi * (1 + np.sqrt(5)) * index + 7 * self.rng.random()
        ring = np.sqrt(1 - height**2)
        directions = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
        mirror = self.rng.standard_normal(3)
        directions -= np.outer(directions @ mirror, 2 * mirror / (mirror @ mirror))
        nearness = np.minimum(2 * self.rng.permutation(index + 0.5) / count, 1)
        distances = 1 / (nearness / self.nearest + (1 - nearness) / max(self.farthest, self.nearest))
        position = np.sin(np.pi / 2 * self.rng.permutation(index + 0.5) / count) ** 2
        extras = self.rng.standard_normal((count, like.shape[1] - 3))
        extras /= np.linalg.norm(extras, axis=1, keepdims=True)
        points = np.hstack([self.center + distances[:, None] * directions, extras])
        return points, self.band[0] + position * (self.band[1] - self.band[0])

    def _values(self, points: Array, samples: float) -> Array:
        """Return the kernel between points and fresh proxies, as a real matrix: (c points, samples)."""
        kernel, c = self.kernel, self.kernel.components
        proxies, mu = self._proxies(points, padded(int(samples / (2 * c))))
        values = np.asarray(kernel(mu, points, proxies))
        if not kernel.symmetric:
            back = [
                kernel(np.full(len(points), m), proxy[None], points)[0]
                for m, proxy in zip(mu, proxies, strict=True)
            ]
            values = np.concatenate([values, np.transpose(back, (2, 3, 0, 1))], axis=2)
        return np.ascontiguousarray(values, dtype=complex).reshape(c * len(points), -1).view(float)

    def fit(
        self, sources: Array, functionals: Any, mixing: Array, expected: float, tol: float
    ) -> tuple[Array, Array]:
        """Pick source points, and return them with the coefficients of the functionals in them.

        ``functionals`` is a sparse matrix on the values at the sources. The error that counts is that of
        their combinations ``mixing``, relative to each kind's size.
        """
        c = self.kernel.components
        for attempt in range(_ATTEMPTS):
            count = padded(min(int(_CANDIDATES * expected), len(sources)))
            candidates = (
                c * np.resize(self.rng.permutation(len(sources)), count)[:, None] + np.arange(c)
            ).ravel()
            S = self._values(sources, _SAMPLES * c * expected)
            A, exact = S[candidates], functionals @ S
            # Each proxy counts alike, however weak the kernel is there, and so does each kind.
            emphasis = _emphasis(A)
            A *= emphasis
            exact *= emphasis
            norms = np.sqrt(np.einsum("ij,ij->i", A, A)) + 1e-300
            A /= norms[:, None]
            targets = mixing[0] @ exact
            targets /= _sizes(targets)[:, None, None]
            selection = Selection(A, targets.reshape(-1, A.shape[1]), _RIDGE * 0.6**attempt * tol, c)
            selection.reach(_AIM * 0.85**attempt * tol)
            chosen = candidates[selection.chosen]
            if len(np.unique(chosen)) == len(S):
                # Every source is kept, some perhaps twice, so the functionals need no fit.
                X = functionals[:, chosen].toarray() / np.bincount(chosen)[chosen]
            else:
                X = selection.coefficients(exact) / norms[selection.chosen]
            S = self._values(sources, c * expected)
            A, emphasis = S[chosen], _emphasis(S[chosen])
            targets = mixing[1] @ (functionals @ S)
            errors = np.linalg.norm((targets - (mixing[1] @ X) @ A) * emphasis, axis=(1, 2)) / _sizes(
                targets * emphasis
            )
            if np.linalg.norm(errors) <= tol:
                return sources[chosen[::c] // c], X[:, slot_order(len(chosen) // c, c)]
            expected = max(1.2 * expected, 1.1 * len(chosen) / c)
        raise ApproximationError(
            f"the kernel cannot be compressed to {tol:.0e} on a cluster of radius {self.radius:.3g}; "
            "it must be smooth away from x = y. Raise the tolerance, or narrow or lower the band"
        )


def _sizes(targets: Array) -> Array:
    """Return the norm of each kind, kept away from zero for a kind that a cluster does not have."""
    return np.asarray(np.sqrt(np.einsum("kij,kij->k", targets, targets) + 1e-300))


def _emphasis(values: Array) -> Array:
    """Return a weight for each sample that evens out the proxies."""
    power = np.einsum("ij,ij->j", values, values).reshape(-1, 2).sum(axis=1)
    return np.repeat(1 / np.sqrt(np.maximum(power, 1e-12 * power.max() + 1e-300)), 2)
