"""Boundary integral operators as a discretization for the hierarchical back end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy.spatial.distance import cdist
from scipy.special import jv

from paramsolve import Array
from paramsolve.backends.hierarchical import Functionals

from .domain import Domain
from .galerkin import Galerkin
from .kernel import HelmholtzKernel
from .space import Space, ranges
from .traces import Combination, Trace

# The far field of a cluster begins at least this many triangle radii from any of its triangles.
_FAR_RADII = 6.0
# The error in a product for each unit of relative error in the skeletons of radius a: a constant, plus
# this times kappa a. With them, products on irregular meshes stay within about half the tolerance.
_STRENGTH, _WAVE_STRENGTH = 0.042, 0.028
# A stored tensor has a basis for each part of each trace, in these orders: the value is 0, the derivative 1.
_ROW_PARTS, _COLUMN_PARTS = (0, 1), (1, 0)


class _Side:
    """The rows or the columns of a matrix: the functions of some traces, one trace after the other.

    The matrix has only the ``functions``, which have a row for each mirror image.
    """

    def __init__(self, traces: Sequence[Trace], functions: Array, order: tuple[int, int]) -> None:
        self.traces, self.functions = traces, functions.ravel()
        self.vertices = np.concatenate([trace.space.vertices for trace in traces])[functions[0]]
        self.parts = [
            (k, part, factor)
            for k, trace in enumerate(traces)
            for part in order
            if any(factor := (trace.value, trace.derivative)[part])
        ]
        """The index of its trace, whether it is the derivative, and the factor of each part that is not 0."""

    def split(self, indices: Array) -> Iterator[tuple[Trace, Array, Array]]:
        """Yield each trace, a mask of the functions that are its own, and their numbers in its space."""
        first = 0
        for trace in self.traces:
            own = (first <= indices) & (indices < first + trace.space.size)
            yield trace, own, indices[own] - first
            first += trace.space.size


class LayerOperator:
    """The Galerkin matrix of a domain, without the identity terms, at the wavenumbers mu (1 + i loss).

    ``tol`` is that of a product, and ``quadrature`` that of the integrals at the two ends of the band. Errors
    count against the domain's scale times the mass matrix, and in clusters of radius a they grow by
    ``hyper_strength`` over a times that scale.
    """

    phase_rate = 1.0

    def __init__(
        self,
        domain: Domain,
        band: tuple[float, float],
        tol: float,
        quadrature: tuple[float, float],
        dtype: Any,
        hyper_strength: float,
    ) -> None:
        self.band, self.dtype, self.tol, self._tol = band, dtype, tol, quadrature
        self._scale, self._hyper_strength, tests = domain.scale, hyper_strength, domain.tests
        self.kernel = HelmholtzKernel(domain.medium.loss or None)
        self.images = domain.reflections[domain.images]
        self._damping = domain.medium.slowness / domain.medium.ratio
        self._rows = _Side(tests, domain.rows.members[:1], _ROW_PARTS)
        self._columns = _Side(domain.trials, domain.columns.members[domain.images], _COLUMN_PARTS)
        self._mesh = mesh = tests[0].space.mesh
        count, rows = mesh.vertices.max() + 1, self._rows.vertices
        points, radii, sites = np.empty((count, 3)), np.zeros(count), np.full(count, len(rows))
        points[mesh.vertices] = mesh.corners
        sides = np.linalg.norm(mesh.corners - np.roll(mesh.corners, 1, axis=1), axis=2)
        np.maximum.at(radii, mesh.vertices, np.maximum(sides, np.roll(sides, -1, axis=1)))
        # A column belongs to the first row at its vertex.
        np.minimum.at(sites, rows, np.arange(len(rows)))
        self.centers, self.radii, self.column_sites = points[rows], radii[rows], sites[self._columns.vertices]
        self._areas = np.concatenate([trace.space.areas for trace in tests])[self._rows.functions]
        self._galerkins: dict[Space, Galerkin] = {}

    def _galerkin(self, test: Space) -> Galerkin:
        """Return the quadrature of a test space. It is made on first use, as a stored tensor needs none."""
        return self._galerkins.get(test) or self._galerkins.setdefault(
            test, Galerkin(test, self.band[1] * abs(self._damping), self._tol[0], self.dtype, self._tol[1])
        )

    def degree(self, distance: float, band: tuple[float, float], tol: float) -> int:
        """Return the degree of the polynomial in kappa that gives the near field to ``tol``."""
        orders = np.arange(3, 64)
        phase = distance * (band[1] - band[0]) / 2 * abs(self._damping)
        enough = (orders > phase) & (abs(jv(orders, phase)) * (1 + distance * band[1]) < tol)
        return int(orders[np.argmax(enough)]) if enough.any() else 63

    def row_scales(self, rows: Array, band: tuple[float, float]) -> Array:
        """Return the row sums of the identity term."""
        return abs(self._scale(band[0])) * self._areas[rows]

    def far_strength(self, radius: float, band: tuple[float, float]) -> float:
        """Return the share of the operator that clusters of this size carry."""
        strength = _STRENGTH + _WAVE_STRENGTH * radius * band[1]
        return strength + self._hyper_strength / (radius * abs(self._scale(band[0])))

    def factors(self, mu: float) -> tuple[Array, Array]:
        """Return the factors of the point values and the normal derivatives, in rows and in columns."""
        alpha, beta = (
            [factor(mu * self._damping) for _, _, factor in side.parts]
            for side in (self._rows, self._columns)
        )
        return np.array(alpha), np.array(beta)

    def entries(self, rows: Array, columns: Array, mu: Array) -> Array:
        """Return Galerkin entries, shape (len(mu), rows, columns)."""
        rows, columns = self._rows.functions[rows], self._columns.functions[columns]
        # A function on a mirror plane is its own image, and may be asked for twice.
        distinct, places = np.unique(columns, return_inverse=True)
        if len(distinct) == len(columns):
            return self._between(rows, columns, mu * self._damping).transpose(2, 0, 1)
        return self._between(rows, distinct, mu * self._damping).take(places, axis=1).transpose(2, 0, 1)

    def _between(self, rows: Array, columns: Array, mu: Array) -> Array:
        scale = abs(self._scale(self.band[0]))
        blocks = [
            (
                np.ix_(in_rows, in_columns),
                self._galerkin(test.space).block(
                    i, trial.space, j, Combination.between(test, trial), mu, scale
                ),
            )
            for test, in_rows, i in self._rows.split(rows)
            for trial, in_columns, j in self._columns.split(columns)
            if len(i) and len(j)
        ]
        if len(blocks) == 1:
            return blocks[0][1]
        out = np.empty((len(rows), len(columns), len(mu)), dtype=np.result_type(self.dtype, np.complex64))
        for place, block in blocks:
            out[place] = block
        return out

    def functionals(self, rows: Array, columns: Array) -> Functionals:
        """Return the integrals of the value and the normal derivative against each function."""
        return self.functionals_at(rows, columns, np.zeros((0, 3)))

    def functionals_at(self, rows: Array, columns: Array, targets: Array) -> Functionals:
        """Return :meth:`functionals`, each triangle with a rule for its distance from some points."""
        mesh, rules = self._mesh, self._galerkin(self._rows.traces[0].space).rules
        in_rows, in_columns = (
            [
                (own, *trace.space.corners(functions))
                for trace, own, functions in side.split(side.functions[indices])
            ]
            for side, indices in [(self._rows, rows), (self._columns, columns)]
        )
        triangles = np.unique(np.concatenate([corners // 3 for _, corners, _ in in_rows + in_columns]))
        radii, gaps = mesh.radii[triangles, None], cdist(mesh.centers[triangles], targets)
        ratios = np.maximum(radii / gaps.min(axis=1, keepdims=True, initial=np.inf), 1 / _FAR_RADII)
        adequate = (radii <= rules.max_radius) & (ratios <= rules.max_ratio)
        adequate[:, -1] = True
        chosen = adequate.argmax(axis=1)
        counts = np.diff(rules.starts)[chosen]
        rule, owners = rules.points[ranges(rules.starts[chosen], counts)], np.repeat(triangles, counts)
        points = np.hstack([(rule[:, None, :3] @ mesh.corners[owners])[:, 0], mesh.normals[owners]])
        shares, firsts = rule[:, :3] * (rule[:, 3] * mesh.areas[owners])[:, None], np.cumsum(counts) - counts

        def weights(part: int, own: Array, corners: Array, runs: Array) -> Any:
            local = np.searchsorted(triangles, corners // 3)
            index, ends = ranges(firsts[local], counts[local]), np.append(0, np.cumsum(counts[local]))
            data = shares[index, np.repeat(corners % 3, counts[local])]
            starts = ends[runs[np.append(0, np.cumsum(own))]]
            return scipy.sparse.csr_array((data, 2 * index + part, starts), shape=(len(own), 2 * len(points)))

        return Functionals(
            points,
            [weights(part, *in_rows[k]) for k, part, _ in self._rows.parts],
            [weights(part, *in_columns[k]) for k, part, _ in self._columns.parts],
        )
