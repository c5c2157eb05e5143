"""What the two combined equations for solids share: their coupling, unknowns and stored form."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import numpy as np

from paramsolve import storage

from .._assembly.kinks import Kinks
from .._assembly.traces import Factor
from .._assembly.unit_mesh import UnitMesh
from .._physics.scene import Scene
from .flux import Flux
from .protocol import Formulation

# Below a wavenumber of this over the body's size, the coupling gets a real part that keeps it from 0.
_LEAST_COUPLING = 4.0


class Combined(Formulation):
    """An equation with one unknown at each vertex, freed of spurious resonances by c = offset - i kappa."""

    def __init__(self, unit: UnitMesh, offset: float, flux: Flux) -> None:
        self.unit, self.flux, self.size = unit, flux, unit.hats.size
        self.coupling, self.key = Factor(offset, -1.0), (self.soft,)

    @classmethod
    def build(cls, scene: Scene, lowest: float) -> Self:
        mesh, unit = scene.mesh, UnitMesh(scene.mesh)
        size = np.sqrt(np.bincount(mesh.bodies, mesh.areas).max() / np.pi)
        offset = max(_LEAST_COUPLING / size - lowest, 0.0) * mesh.diameter
        return cls(unit, float(offset), Flux.on(unit, scene.has_flux))

    @cached_property
    def _kinks(self) -> Kinks:
        return Kinks(self.unit)

    def write(self, group: storage.Group) -> None:
        storage.put(group, soft=self.soft, offset=self.coupling.constant, flux_dofs=self.flux.dofs)

    @classmethod
    def read(cls, group: storage.Group, unit: UnitMesh) -> Self | None:
        if "soft" not in group or group["soft"][()] != cls.soft:
            return None
        offset, dofs = storage.get(group, "offset", "flux_dofs")
        return cls(unit, float(offset), Flux(unit, dofs))
