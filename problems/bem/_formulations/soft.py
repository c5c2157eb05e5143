"""Sound-soft solids in one unbounded medium, by a combined potential.

The scattered field is (D + c S) phi, and the density phi solves (M / 2 + K + c S) phi = -u_inc.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from paramsolve import Array

from .._assembly.domain import Domain
from .._assembly.excitation import Excitation
from .._assembly.maps import Map, picking
from .._assembly.potentials import Potentials
from .._assembly.traces import ONE, ZERO, Factor, Trace
from .._physics.scene import Scene
from .._physics.surface import VOID
from .combined import Combined
from .defects import density_terms
from .functions import hat_labels, numbered, on_faces
from .preconditioners import inverse_mass
from .protocol import Blocks, Layers, Preconditioner


class Soft(Combined):
    """See :class:`Formulation`. The equation is of the second kind, so the mass matrix preconditions it."""

    soft = True

    @classmethod
    def suits(cls, scene: Scene) -> bool:
        # The density is not the normal derivative, which a gradient needs.
        return bool((scene.surface.back == VOID).all()) and not (
            scene.surface.interior or scene.differentiated
        )

    def _set_up(self) -> None:
        self._table = hats = numbered(on_faces(hat_labels(self.surface), self.surface.front == 0))[0]
        tests, trials = [(hats, ONE, ZERO)], [(hats, self.couplings[0], ONE)]
        self.domains = [Domain.of(self.unit, self.surface, 0, tests, trials, Factor(0.5))]
        self._hats = self.domains[0].tests[0].space

    @cached_property
    def _reduce(self) -> Map:
        return Map(self._expand.matrix.T)

    @cached_property
    def _mass(self) -> Map:
        return Map(self._reduce.matrix @ self._hats.mass @ self._expand.matrix)

    @cached_property
    def corners(self) -> Any:  # type: ignore[override]
        return picking(self._table[: len(self.surface.front)], self._hats.size) @ self._expand.matrix

    def product(self, kappa: Array, beta: Array, x: Array, layers: Layers) -> Blocks:
        y, jump = [*map(self._reduce, layers(kappa, [self._expand(x)] * len(kappa)))], self._mass(x) / 2
        for block in y:
            block += jump
        return y

    def loads(self, kappa: Array, sources: Excitation, tol: float, layers: Layers) -> Array:
        return self._reduce(sources.tested(self.unit, Trace(self._hats, Factor(-1.0)), kappa, tol))

    def preconditioner(self, band: tuple[float, float]) -> Preconditioner:
        inverse = inverse_mass(self._mass.matrix)
        return lambda kappa, beta: inverse

    def spectrum(self, kappa: Array, admittances: Array) -> list[Array]:
        c = self.couplings[0](kappa)
        return [np.ones(len(kappa)), c / abs(c).max()]

    def field(self, potentials: Potentials, beta: Array, x: Array, medium: int) -> Array:
        (domain,) = self.domains
        return potentials.slowed(domain.medium.slowness)(domain.trials[0], self._expand(x))

    def defect(self, kappa: float, beta: Array, x: Array, velocities: Array) -> tuple[Array, Array]:
        kinks, density = self._kinks, self.corners @ x
        load, causes = kinks.tested(
            kappa, density, **density_terms(kinks, kappa, self.couplings[0](kappa), kinks.sine, density)
        )
        return self.corners.T @ load, causes

    def on_surface(self, x: Array) -> dict[str, Array]:
        density = self._at_vertices(self.corners, self.surface.front == 0, x)
        return {"pressure": np.zeros_like(density), "density": density}
