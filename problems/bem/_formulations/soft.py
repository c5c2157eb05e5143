"""Sound-soft solids, by a combined potential.

The scattered field is (D + c S) phi, and the density phi solves (M / 2 + K + c S) phi = -u_inc.
"""

from __future__ import annotations

import numpy as np

from paramsolve import Array, InputError

from .._assembly.excitation import Excitation
from .._assembly.potentials import Potentials
from .._assembly.traces import ONE, Factor, Trace
from .._assembly.unit_mesh import UnitMesh
from .._physics.scene import Scene
from .combined import Combined
from .flux import Flux
from .margins import Margins
from .preconditioners import InverseMass
from .protocol import Blocks, Layers, Preconditioner


class Soft(Combined):
    """See :class:`Formulation`. The equation is of the second kind, so the mass matrix preconditions it."""

    soft, scale, margins = True, Factor(0.5), Margins()

    def __init__(self, unit: UnitMesh, offset: float, flux: Flux) -> None:
        super().__init__(unit, offset, flux)
        self.tests, self.trials = [Trace(unit.hats, ONE)], [Trace(unit.hats, self.coupling, ONE)]

    @classmethod
    def suits(cls, scene: Scene) -> bool:
        return bool(scene.walls.soft.all())

    @classmethod
    def check(cls, scene: Scene) -> None:
        if scene.has_flux.any():
            raise InputError("a soft surface cannot be given a velocity; use boundary='hard' or an Impedance")
        super().check(scene)

    def product(self, kappa: Array, beta: Array, x: Array, layers: Layers) -> Blocks:
        y, jump = layers(kappa, [x] * len(kappa)), self.unit.hats.times_mass(x) / 2
        for block in y:
            block += jump
        return y

    def loads(self, kappa: Array, sources: Excitation, tol: float, layers: Layers) -> Array:
        return sources.tested(self.unit, Trace(self.unit.hats, Factor(-1.0)), kappa, tol)

    def preconditioner(self, band: tuple[float, float]) -> Preconditioner:
        return InverseMass(self.unit.hats).at

    def spectrum(self, kappa: Array, admittances: Array) -> list[Array]:
        c = self.coupling(kappa)
        return [np.ones(len(kappa)), c / abs(c).max()]

    def field(self, potentials: Potentials, beta: Array, x: Array) -> Array:
        return potentials(self.trials[0], x)

    def defect(self, kappa: float, beta: Array, x: Array, velocities: Array) -> tuple[Array, Array]:
        kinks, c, width = self._kinks, self.coupling(kappa), self._kinks.width
        # The constants are fitted to finer meshes; see docs/mesh-error.md.
        bend = kinks.length * kinks.narrow**3 * (4.6e-4 + 1.7e-4 * c * width + 2.1e-4 * (kappa * width) ** 2)
        # At a thin rim, the wide face sets the size.
        ridge = 0.015 * kinks.length * ((2 * width - kinks.narrow) * kinks.sine) ** 2 * c
        return kinks.tested(kappa, x, bend=bend * (kinks.bend @ x), value=ridge * (kinks.value @ x))

    def on_surface(self, x: Array) -> dict[str, Array]:
        return {"pressure": np.zeros_like(x), "density": x}
