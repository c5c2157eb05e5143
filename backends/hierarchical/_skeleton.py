"""Skeletons: a few points that stand for a cluster, seen from its far field, at every mu in the band.

Each functional of a cluster is replaced by a real combination of point values at its skeleton. The
combination does not depend on mu, so a far block is U_t k_mu(skeleton_t, skeleton_s) V_s^T with
fixed bases, and its core is the kernel itself. A parent's skeleton stands for those of its children.

The combination is fitted at proxy points in the far field, each with a random normal and value of mu. It is
then checked at those that were left out, and the sample grows until the check passes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike

from paramsolve import ApproximationError, Array

from ..simd import WIDTH, padded
from ._layout import Layout
from ._protocols import Discretization, Kernel
from ._proxies import Outlines, spread
from ._sampling import phase_rate
from ._selection import Selection
from ._tiles import slot_order

ROUGH = 1e-2
"""The accuracy of a rough product."""
# The ridge, relative to the tolerance. It keeps the coefficients small, since they magnify rounding.
_RIDGE = 0.02
# A rounded phase errs in proportion to its size. The ridge rises to this part of that error across the whole
# body, but to no more than the second part of the tolerance.
_PHASE_RIDGE, _MOST_RIDGE = 0.3, 0.12
# The fit aims at this part of the tolerance, since the error at fresh points is larger.
_AIM = 0.24
# For each expected point of a skeleton: the proxies, the pool that they come from, and the candidate points.
_PROXIES, _POOL, _CANDIDATES = 3.0, 14, 1.7
# The part of the proxies that is left for the check.
_CHECKED = 0.15
# A cluster's functionals are known through random combinations: this many of each kind for the
# fit, and as many others for the check.
_MIXES = 12
_ATTEMPTS = 8
# A parent's skeleton is expected to be this much larger than those of its children.
_GROWTH = 1.2


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The skeleton of one cluster. Its points have k coefficients: c each, in the order of slots."""

    points: Array
    matrices: list[Array]
    """For a leaf, the basis of each row and then each column functional: (functionals, k).

    For a parent, the transfer matrix of each child: (child's k, k).
    """


def skeletonize(
    discretization: Discretization, outlines: Outlines, root: int, band: tuple[float, float], tol: float,
    dtype: DTypeLike,
) -> tuple[dict[int, Skeleton], dict[int, Skeleton]]:  # fmt: skip
    """Return the skeletons of a subtree for a relative error ``tol`` in a product, and those for ``ROUGH``.

    The latter are the first points of the former. Products will be in the precision ``dtype``.
    """
    layout, kernel, c = outlines.layout, discretization.kernel, discretization.kernel.components
    tree, far_fields, usual = layout.tree, outlines.far_fields(root), max(-11.0 * np.log10(tol), 16.0)
    fine, rough = dict[int, Skeleton](), dict[int, Skeleton]()
    phase = abs(phase_rate(discretization)) * max(map(abs, band)) * (layout.far_ranges[0, 1] + tree.radii[0])
    noise = float(phase * np.spacing(np.ones((), dtype)))
    # The coefficients of random combinations of each cluster's functionals: (2, kinds, mixes, k).
    mixes: dict[int, Array] = {}
    for t in reversed(tree.subtree(root)):
        strength, children = discretization.far_strength(tree.radii[t], band), tree.children[t].tolist()
        leaf, rng = children[0] < 0, np.random.default_rng(t)
        expected = usual if leaf else _GROWTH * max(len(fine[child].points) for child in children)
        pool, gaps = outlines.proxies(t, far_fields[t], int(_POOL * expected))
        if leaf:
            sources, kinds, counts = _functionals(discretization, layout, t, pool)
            own = np.repeat(np.eye(len(counts)), counts, axis=1)[:, None]
            mixing, few = rng.standard_normal((2, 1, _MIXES, sum(counts))) * own, counts
        else:
            sources = np.vstack([fine[child].points for child in children])
            counts, few = ([c * len(kept[child].points) for child in children] for kept in (fine, rough))
            kinds = scipy.sparse.eye_array(c * len(sources), format="csr")[slot_order(len(sources), c)]
            mixing = np.concatenate([mixes.pop(child) for child in children], axis=3)
        fitter, cuts = _Fitter(kernel, pool, gaps, band, noise, rng), np.cumsum(counts)[:-1]
        points, X, Y = fitter.fit(sources, kinds, mixing, expected, tol / strength, ROUGH / strength)
        fine[t], mixes[t] = Skeleton(points, np.split(X, cuts)), mixing @ X
        parts = [part[:count].copy() for part, count in zip(np.split(Y, cuts), few, strict=True)]
        rough[t] = Skeleton(points[: Y.shape[1] // c], parts)
        usual = (usual + len(points)) / 2 if leaf else usual
    return fine, rough


def _functionals(
    discretization: Discretization, layout: Layout, t: int, targets: Array
) -> tuple[Array, Any, list[int]]:
    """Return the points of a leaf, all its functionals as one sparse matrix, and how many each kind has."""
    own, exact = (layout.tree.sites(t), layout.columns(t)), getattr(discretization, "functionals_at", None)
    functionals = exact(*own, targets) if exact else discretization.functionals(*own)
    kinds = [scipy.sparse.csr_array(kind) for kind in (*functionals.rows, *functionals.columns)]
    return functionals.points, scipy.sparse.vstack(kinds, format="csr"), [kind.shape[0] for kind in kinds]


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Fits the skeleton of one cluster."""

    kernel: Kernel
    pool: Array
    gaps: Array
    """Points of its far field, and their distances from it."""
    band: tuple[float, float]
    noise: float
    """The rounding error of the kernel's largest phase."""
    rng: np.random.Generator

    def _values(self, points: Array, count: int) -> Array:
        """Return the kernel between points and the first proxies, as a real matrix: (c points, samples)."""
        kernel, (low, high) = self.kernel, self.band
        extras = self.rng.standard_normal((count, points.shape[1] - 3))
        extras /= np.linalg.norm(extras, axis=1, keepdims=True)
        # Those that stand best for the pool. The cluster's field varies over lengths like their gaps.
        proxies = np.hstack([self.pool[spread(self.pool, count, self.gaps + 1e-300)], extras])
        mu = low + (high - low) * np.sin(np.pi / 2 * (self.rng.permutation(count) + 0.5) / count) ** 2
        values = np.asarray(kernel(mu, points, proxies))
        if not kernel.symmetric:
            back = [
                kernel(np.full(len(points), m), proxy[None], points)[0]
                for m, proxy in zip(mu, proxies, strict=True)
            ]
            values = np.stack([values, np.transpose(back, (2, 3, 0, 1))], axis=3)
        values = np.ascontiguousarray(values, dtype=complex)
        return values.reshape(kernel.components * len(points), -1).view(float)

    def fit(
        self, sources: Array, functionals: Any, mixing: Array, expected: float, tol: float, rough: float
    ) -> tuple[Array, Array, Array]:
        """Pick source points, and return them with the coefficients of the functionals in them.

        Those in the first few points follow, for the tolerance ``rough``.

        ``functionals`` is a sparse matrix on the values at the sources. The error that counts is that of
        their combinations ``mixing``, relative to each kind's size.
        """
        c = self.kernel.components
        ridge = min(max(_PHASE_RIDGE * self.noise, _RIDGE * tol), _MOST_RIDGE * tol)
        for attempt in range(_ATTEMPTS):
            goals = 0.6**attempt * ridge, _AIM * 0.85**attempt * tol, _AIM * rough
            chosen, X, Y, error = self._try(sources, functionals, mixing, expected, *goals)
            if error <= tol:
                X, Y = (each[:, slot_order(each.shape[1] // c, c)] for each in (X, Y))
                return sources[chosen[::c] // c], X, Y
            expected = 1.25 * max(expected, len(chosen) / c)
        raise ApproximationError(
            f"the kernel cannot be compressed to {tol:.0e} on a cluster "
            f"{np.ptp(sources[:, :3], axis=0).max():.3g} wide; it must be smooth away from x = y. "
            "Raise the tolerance, or narrow or lower the band"
        )

    def _try(
        self, sources: Array, functionals: Any, mixing: Array, expected: float, ridge: float,
        aim: float, rough_aim: float,
    ) -> tuple[Array, Array, Array, float]:  # fmt: skip
        """Return the chosen values at the sources, the coefficients for both aims, and the checked error."""
        c, kinds, mixes = self.kernel.components, mixing.shape[1], mixing.reshape(2, -1, mixing.shape[3])
        wanted, count = padded(int(_CANDIDATES * expected)), padded(int(_PROXIES * expected))
        # If all sources are candidates, as in a parent, each is fitted, and the functionals follow.
        whole = len(sources) <= wanted
        order = np.arange(padded(len(sources))) % len(sources) if whole else spread(sources[:, :3], wanted)
        rows, S = (c * order[:, None] + np.arange(c)).ravel(), self._values(sources, count)
        used, exact = int(count * (1 - _CHECKED)) * (S.shape[1] // count), S if whole else functionals @ S
        fitted, checked = (mix @ functionals for mix in mixes) if whole else mixes
        fitted, checked = fitted @ exact[:, :used], checked @ exact[:, used:]
        # S is the largest array of a build, and a parent's is scaled in its place.
        A = S if whole and len(rows) == len(S) else S[rows]
        # Each proxy counts alike, however weak the kernel is there.
        emphasis = _emphasis(A[:: len(A) // (4 * WIDTH) | 1])
        A *= emphasis
        norms = np.sqrt(np.vecdot(A[:, :used], A[:, :used])) + 1e-300
        A *= 1 / norms[:, None]
        targets = (fitted * emphasis[:used]).reshape(kinds, -1)
        targets /= _sizes(targets)[:, None]
        selection = Selection(A[:, :used], targets.reshape(-1, used), ridge, c)
        selection.reach(aim)
        chosen = rows[selection.chosen]
        if len(np.unique(chosen)) == c * len(sources):
            # Every source is kept, some perhaps twice, so the functionals need no fit.
            X = functionals[:, chosen].toarray() / np.bincount(chosen)[chosen]
            return chosen, X, X, 0.0
        if whole:
            along = (functionals @ (selection.own_coordinates() * norms).T[: len(S)]).T
        else:
            along = selection.coordinates(exact[:, :used] * emphasis[:used])
        X, Y = (selection.coefficients(along[:k]) for k in (None, selection.enough_for(rough_aim)))
        targets = checked * emphasis[used:]
        errors = (targets - (mixes[1] @ X) @ A[selection.chosen, used:]).reshape(kinds, -1)
        error = np.linalg.norm(np.linalg.norm(errors, axis=1) / _sizes(targets.reshape(kinds, -1)))
        X, Y = (each / norms[selection.chosen[: each.shape[1]]] for each in (X, Y))
        return chosen, X, Y, float(error)


def _sizes(targets: Array) -> Array:
    """Return the norm of each kind, kept away from zero for a kind that a cluster does not have."""
    return np.sqrt(np.vecdot(targets, targets) + 1e-300)


def _emphasis(values: Array) -> Array:
    """Return a weight for each sample that evens out the proxies."""
    power = np.einsum("ij,ij->j", values, values).reshape(-1, 2).sum(axis=1)
    return np.repeat(1 / np.sqrt(np.maximum(power, 1e-12 * power.max() + 1e-300)), 2)
