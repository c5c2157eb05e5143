"""The small problem for the coordinates of x in the shared basis, at any position."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import storage
from .._blas import one_thread
from .._linalg import norms
from .._model.layout import read_norm, read_projection, read_range, write_range
from .._model.patch import RHS_FLOOR, NormFactors
from .._model.projection import ProjectedTerms
from .._model.small import QRSolver, combined, images, small_solver
from .._types import Array
from .along import coordinates_along
from .box import Box
from .separation import Separated

# The entries of the projected matrices that are held at once.
_AT_ONCE = 1 << 19
# From so many values of mu at one p, and vectors, it pays to reduce a projection once more, to this part of
# tol.
_MANY, _LARGE, _ALONG = 48, 100, 1e-3


class SolvedPoints(NamedTuple):
    """The small problems at some of the given positions."""

    part: slice
    weights: Array
    c: Array
    adjoints: Array
    """The norm of the adjoint of each output, taken on the basis. There may be none."""


@dataclass(frozen=True, eq=False)
class SmallProblem:
    """Its arrays are those of a patch: c has the least residual, or solves a ``projection``."""

    box: Box
    weights: Separated
    """The functions of P, and then those of b."""
    norms: tuple[NormFactors, ...]
    """That of the equilibrated rows, and last the plain one."""
    projection: ProjectedTerms | None
    tol: float
    """That of the model."""

    @cached_property
    def _solver(self) -> QRSolver:
        first = self.norms[0]
        spread = np.random.default_rng(0).uniform(size=(32 + 2 * len(first.T), len(self.box)))
        return small_solver(first.T, first.Tb, lambda: self.weights(spread)[:, : len(first.T)])

    def batches(self, positions: Array, functionals: Array | None = None) -> Iterator[SolvedPoints]:
        """Solve at some positions. ``functionals`` are outputs on the basis: (len(positions), q, r)."""
        weights, projection = self.weights(positions), self.projection
        size = _AT_ONCE // (projection.G[0].size + 1) + 1 if projection else self._solver.batch
        for start in range(0, len(positions), size):
            part = slice(start, start + size)
            own, L = weights[part], None if functionals is None else functionals[part]
            if not projection:
                found = self._solver.solve(own, "solution", L)
                yield SolvedPoints(part, own, found.c, norms(found.adjoint, axis=1))
            elif L is None:
                yield SolvedPoints(part, own, projection.coordinates(own), own[:, :0].real)
            else:
                yield SolvedPoints(part, own, *projection.with_adjoints(own, L))

    def coordinates(self, positions: Array) -> Array:
        """Return c, shape (len(positions), r, columns)."""
        none = np.zeros((0, self.norms[0].T.shape[2], self.norms[0].Tb.shape[2]))
        worthwhile = len(positions) >= _MANY and none.shape[1] >= _LARGE
        with one_thread():
            if self.projection and worthwhile and (positions[:, 1:] == positions[0, 1:]).all():
                return coordinates_along(self.projection, self.weights(positions), _ALONG * self.tol)
            return np.concatenate([none, *(batch.c for batch in self.batches(positions))])

    def misfits(self, weights: Array, c: Array) -> list[Array]:
        """Return the small b - P c in each norm."""
        return [
            combined(weights[:, len(each.T) :], each.Tb) - images(each.T, weights, c) for each in self.norms
        ]

    def loads(self, positions: Array) -> Array:
        """Return :func:`load_norms` in each norm: shape (len(positions), norms, columns)."""
        t, _, columns = self.norms[0].Tb.shape
        return np.stack(
            [load_norms(self.weights, each.Tb[:, : t * columns], positions) for each in self.norms], axis=1
        )

    def write(self, group: storage.Group) -> None:
        """Store it in an empty group."""
        storage.put(group, tol=self.tol)
        self.weights.write(group.create_group("weights"))
        for k, span in enumerate(self.box.ranges):
            write_range(group.create_group(f"ranges/{k}"), span)
        for k, each in enumerate(self.norms):
            storage.put(group.create_group(f"norms/{k}"), **vars(each))
        if self.projection:
            storage.put(group.create_group("projection"), **vars(self.projection))

    @classmethod
    def read(cls, group: storage.Group) -> SmallProblem:
        """Read what :meth:`write` stored."""
        ranges = tuple(read_range(group[f"ranges/{k}"]) for k in range(len(group["ranges"])))
        factors = tuple(read_norm(group[f"norms/{k}"]) for k in range(len(group["norms"])))
        return cls(
            Box(ranges),
            Separated.read(group["weights"]),
            factors,
            read_projection(group),
            float(storage.get(group, "tol")[0]),
        )


def load_norms(weights: Separated, Tb: Array, positions: Array) -> Array:
    """Return |b|, kept away from its zeros: (len(positions), columns). b has the last of the weights."""
    steps = np.vstack([np.eye(positions.shape[1]), -np.eye(positions.shape[1])]) / 32
    beside = (positions.real + steps[:, None]).clip(0, 1)
    v = weights(np.vstack([positions, *beside]))[:, -len(Tb) :]
    own, *others = np.split(norms(combined(v, Tb), axis=1), 1 + len(steps))
    return np.maximum(own, RHS_FLOOR * np.max(others, axis=0) + 1e-300)
