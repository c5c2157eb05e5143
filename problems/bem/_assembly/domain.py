"""The integral operator of one medium, as a formulation states it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from paramsolve import Array

from .._physics.media import Medium
from .._physics.surface import Surface
from .mirrors import MirrorGroups
from .traces import Factor, Trace
from .unit_mesh import UnitMesh

Terms: TypeAlias = Sequence[tuple[Array, Factor, Factor]]
"""Traces, each as a table of its functions with the factors of their value and their derivative."""


@dataclass(frozen=True, eq=False)
class Domain:
    """One medium's Galerkin matrix, which gets a tensor of its own. Factors are in its own wavenumber."""

    medium: Medium
    tests: Sequence[Trace]
    """The rows."""
    trials: Sequence[Trace]
    """The columns. Every vertex that has a column must have a row."""
    scale: Factor
    """The multiple of the mass matrix that the equation roughly is. Errors are measured against it."""
    rows: MirrorGroups
    columns: MirrorGroups
    reflections: Array
    """See :attr:`Surface.reflections`."""

    @classmethod
    def of(
        cls, unit: UnitMesh, surface: Surface, medium: int, tests: Terms, trials: Terms, scale: Factor
    ) -> Domain:
        """Make the spaces of some tables, as :meth:`UnitMesh.spaces` takes them. Empty ones are left out."""
        sides = [[term for term in terms if term[0].max() >= 0] for terms in (tests, trials)]
        spaces = iter(unit.spaces([term[0] for side in sides for term in side]))
        traces = [[Trace(next(spaces), *term[1:]) for term in side] for side in sides]
        rows, columns = (MirrorGroups.of(surface, [term[0] for term in side]) for side in sides)
        return cls(surface.media[medium], traces[0], traces[1], scale, rows, columns, surface.reflections)

    @property
    def images(self) -> Array:
        """The images that lie in the same space as the given part. No others act on it."""
        return np.flatnonzero(np.arange(len(self.reflections)) & ~self.medium.mirrors == 0)
