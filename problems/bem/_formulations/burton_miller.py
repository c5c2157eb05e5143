"""Solids with hard, yielding or vibrating walls, by Burton and Miller's equation for the total pressure u.

Its normal derivative is the flux q = i kappa (v - beta u). The scattered field is D u - S q, and

    c (M / 2 - K) u + W u + (M / 2 + K' + c S) q = c u_inc + du_inc/dn.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from paramsolve import Array

from .._assembly.excitation import VIBRATION, Excitation
from .._assembly.potentials import Potentials
from .._assembly.traces import ONE, Factor, Trace
from .._assembly.unit_mesh import UnitMesh
from .._physics.scene import Scene
from .combined import Combined
from .flux import Flux
from .margins import Margins
from .preconditioners import InverseSymbol
from .protocol import Blocks, Layers, Preconditioner


class BurtonMiller(Combined):
    """See :class:`Formulation`. The columns of the tensor are those of u, and then those of q."""

    margins = Margins(
        # Both keep products on irregular meshes within about half the tolerance.
        free_cancellation=2.5,
        hyper_strength=0.04,
        # A rigid body scatters as kappa^2 at low frequency, which the errors of a wide piece would swamp.
        low_piece=1.0,
        steps=4.5,
        # The preconditioner has sparse factorizations.
        solver_bytes=6000,
    )

    def __init__(self, unit: UnitMesh, offset: float, flux: Flux) -> None:
        super().__init__(unit, offset, flux)
        self.scale = self.coupling.times(Factor(0.5))
        self.tests = [Trace(unit.hats, self.coupling, ONE)]
        self.trials = [Trace(unit.hats, derivative=Factor(-1.0))]
        if flux.size:
            self.trials.append(Trace(flux.space, ONE))

    @classmethod
    def suits(cls, scene: Scene) -> bool:
        return not scene.walls.soft.any()

    @cached_property
    def _flux_mass(self) -> Any:
        return self.unit.hats.mass_with(self.flux.space)

    def _left_side(self, kappa: Array, columns: Blocks, layers: Layers) -> Blocks:
        """Apply the equation's left side to blocks that hold u, and below it q."""
        y = layers(kappa, columns)
        for block, weight, x in zip(y, self.scale(kappa), columns, strict=True):
            jump = weight * self.unit.hats.times_mass(x[: self.size])
            block += jump + self._flux_mass @ x[self.size :] / 2 if self.flux.size else jump
        return y

    def product(self, kappa: Array, beta: Array, x: Array, layers: Layers) -> Blocks:
        if not self.flux.size:
            return self._left_side(kappa, [x] * len(kappa), layers)
        on_walls, yielding = x[self.flux.vertices], -1j * kappa[:, None] * beta
        return self._left_side(kappa, [np.vstack([x, row[:, None] * on_walls]) for row in yielding], layers)

    def loads(self, kappa: Array, sources: Excitation, tol: float, layers: Layers) -> Array:
        b = sources.tested(self.unit, self.tests[0], kappa, tol)
        if len(sources.velocities):
            driven = np.vstack([np.zeros((self.size, len(sources.velocities))), sources.velocities.T])
            moved = self._left_side(kappa, [1j * value * driven for value in kappa], layers)
            b[:, :, sources.kinds == VIBRATION] = np.negative(moved)
        return b

    def preconditioner(self, band: tuple[float, float]) -> Preconditioner:
        symbol, total = InverseSymbol(self.unit.hats, self.coupling, band), self.unit.hats.areas.sum()
        return lambda kappa, beta: symbol.at(kappa, complex(beta @ self.flux.space.areas / total))

    def spectrum(self, kappa: Array, admittances: Array) -> list[Array]:
        c, top = self.coupling(kappa), kappa.max()
        factors = [np.ones(len(kappa)), c / abs(c).max(), kappa * c / (top * abs(c).min())]
        if self.flux.size:
            # The load of a vibration is proportional to kappa, and must be accurate where it is small.
            factors.append(kappa * c / (max(kappa.min(), 1e-3 * top) * abs(c).min()))
        for zone in admittances.T:
            term = kappa * zone * c / abs(c).min()
            factors.append(term / (abs(c) + abs(kappa * zone)).min())
        return factors

    def field(self, potentials: Potentials, beta: Array, x: Array) -> Array:
        values = potentials(Trace(self.unit.hats, derivative=ONE), x)
        if beta.any():
            values -= potentials(self.flux.source, beta[:, :, None] * x[..., self.flux.vertices, :])
        return values

    def defect(self, kappa: float, beta: Array, x: Array, velocities: Array) -> tuple[Array, Array]:
        kinks, flux = self._kinks, 1j * kappa * (velocities - beta[:, None] * x[self.flux.vertices])
        sine, c, narrow, width = kinks.sine, self.coupling(kappa), kinks.narrow, kinks.width
        # The constants are fitted to finer meshes; see docs/mesh-error.md.
        bend = kinks.length * narrow**2 * (5.7e-3 + 1.9e-3 * c * width + 1.4e-3 * (kappa * width) ** 2)
        ridge = kinks.length * (width * sine) ** 2 * (0.012 + 0.08 * sine + 0.08 * c * width)
        # Where the normal turns, a flux bends even a smooth u.
        bent = kinks.bend @ x - sine * (kinks.sums(self.flux.dofs) @ flux)
        return kinks.tested(kappa, x, bend=bend * bent, slope=ridge * (kinks.slope @ x))

    def on_surface(self, x: Array) -> dict[str, Array]:
        return {"pressure": x}
