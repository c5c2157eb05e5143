"""What the combined equations share: their couplings, their even and odd parts, and their stored form."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse

from paramsolve import Array, storage

from .._assembly.kinks import Kinks
from .._assembly.maps import Map
from .._assembly.mirrors import MirrorGroups
from .._assembly.traces import Factor
from .._assembly.unit_mesh import UnitMesh
from .._physics.scene import Scene
from .._physics.surface import Surface
from .flux import Flux
from .protocol import Formulation

# Below a wavenumber of this over the body's size, the coupling gets a real part that keeps it from 0.
_LEAST_COUPLING = 4.0


class Combined(Formulation):
    """An equation that c = offset - i kappa frees of spurious resonances, with an offset for each medium.

    It has as many functions as rows on the whole surface. The unknowns are the coordinates of those of their
    combinations that have the ``parities``, and so are the equations.
    """

    def __init__(self, unit: UnitMesh, surface: Surface, offsets: Array, flux: Flux, parities: Array) -> None:
        self.unit, self.surface, self.flux, self.parities = unit, surface, flux, parities
        self.couplings = [Factor(offset, -1.0) for offset in offsets.tolist()]
        self.key = (self.soft, *surface.key)
        self._set_up()
        ends = np.cumsum([0] + [domain.rows.size for domain in self.domains])
        members = np.hstack(
            [each.rows.members + first for each, first in zip(self.domains, ends, strict=False)]
        )
        self._expand = Map(MirrorGroups(members, int(ends[-1])).basis(parities))
        self.size = self._expand.matrix.shape[1]

    def _set_up(self) -> None:
        """Make the ``domains``."""
        raise NotImplementedError

    @classmethod
    def build(cls, scene: Scene, lowest: float) -> Self:
        surface, mesh = scene.surface, scene.surface.mesh
        areas = [
            np.bincount(mesh.bodies, mesh.areas * surface.touching(k)).max()
            for k in range(len(surface.media))
        ]
        least = lowest * np.array([medium.ratio for medium in surface.media])
        offsets = np.maximum(_LEAST_COUPLING / np.sqrt(np.array(areas) / np.pi) - least, 0.0) * mesh.diameter
        unit = UnitMesh(mesh)
        # A velocity changes its sign at a soft ground.
        flux = Flux.on(unit, scene.has_flux, surface.buried & (surface.ground < 0))
        return cls(unit, surface, offsets, flux, scene.parities)

    @property
    def _offsets(self) -> Array:
        return np.array([coupling.constant for coupling in self.couplings])

    def for_sources(self, scene: Scene) -> Self:
        if np.array_equal(scene.parities, self.parities):
            return self
        return type(self)(self.unit, self.surface, self._offsets, self.flux, scene.parities)

    @cached_property
    def _kinks(self) -> Kinks:
        return Kinks(self.unit)

    def _at_vertices(self, values: Any, triangles: Array, x: Array) -> Array:
        """Return the mean by area of some triangles around each vertex shown; NaN where it has none."""
        mesh, count = self.unit.mesh, len(self.surface.shown.vertices)
        own = np.repeat(triangles & ~self.surface.buried, 3)
        vertices, weights = mesh.triangles.ravel()[own], np.repeat(mesh.areas, 3)[own]
        totals = np.bincount(vertices, weights, count)
        entries = weights / totals[vertices], (vertices, np.flatnonzero(own))
        means = Map(scipy.sparse.csr_array(entries, shape=(count, len(own))) @ values)(x)
        return means if totals.all() else np.where(totals[:, None] > 0, means, complex(np.nan, np.nan))

    def write(self, group: storage.Group) -> None:
        storage.put(group, soft=self.soft, offset=self._offsets.squeeze(), flux_dofs=self.flux.dofs)
        if self.surface.axes:
            storage.put(group, parities=self.parities)

    @classmethod
    def read(cls, group: storage.Group, unit: UnitMesh, surface: Surface) -> Self | None:
        if "soft" not in group or group["soft"][()] != cls.soft:
            return None
        offsets, dofs = storage.get(group, "offset", "flux_dofs")
        parities = storage.get(group, "parities")[0] if "parities" in group else np.ones((1, 1))
        return cls(unit, surface, np.atleast_1d(offsets), Flux(unit, dofs), parities)
