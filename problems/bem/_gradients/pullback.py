"""From the integrals over the whole surface to the caller's vertices and impedances."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from paramsolve import Array

from .._physics.scene import Scene
from .._physics.sources import NormalVelocity, by_region
from .._results.sound_field import fields_of
from .._results.sweep import Sweep
from .boundary import WallIntegrals
from .limits import warn_of_soft_borders


class FieldPullback:
    """Turns the integrals over the walls into the derivatives in the caller's arguments and convention."""

    def __init__(
        self, scene: Scene, direct: Sweep, heard: Sweep, kappa: Array, linings: Sequence[tuple[Any, Array]]
    ) -> None:
        self._scene, self._kappa, self._linings = scene, kappa, linings
        self._fields = fields_of(direct), fields_of(heard)
        self._last: tuple[Array, WallIntegrals] | None = None

    def _turned(self, values: Array) -> Array:
        """Go from the caller's time convention to exp(-i omega t), or back."""
        return values.conj() if self._scene.convention == "+iwt" else values

    def __call__(self, weights: Array, index: int) -> Array:
        if self._last is None or self._last[0] is not weights:
            superposition = self._scene.superposition
            by_source = self._turned(weights).reshape(*weights.shape[:2], -1)
            by_column = by_source[:, :, [channel.source for channel in superposition.channels]]
            by_column = by_column * superposition.weights(self._kappa)[:, None]
            self._last = weights, WallIntegrals(*self._fields, self._kappa, by_column)
        integrals = self._last[1]
        return (
            self._in_impedance(integrals, *self._linings[index - 1])
            if index
            else self._in_vertices(integrals)
        )

    def _in_impedance(self, integrals: WallIntegrals, region: Any, value: Array) -> Array:
        mesh = self._scene.mesh
        ((triangles, _),) = by_region(mesh, 0 if region is None else {region: 0}, "impedance")
        in_admittance = integrals.in_admittances @ np.isin(self._scene.surface.origins, triangles)
        slopes = -self._turned(in_admittance) / value**2
        return slopes if value.ndim else slopes.sum()

    def _in_vertices(self, integrals: WallIntegrals) -> Array:
        scene, surface = self._scene, self._scene.surface
        warn_of_soft_borders(scene, self._kappa)
        mesh, corners = scene.mesh, np.zeros((scene.mesh.triangles.size, 3))
        np.add.at(
            corners, surface.corners, integrals.in_corners.real * surface.reflections[surface.copies, None]
        )
        for column, source in enumerate(scene.sources):
            if isinstance(source, NormalVelocity):
                in_velocity = np.zeros(len(corners), dtype=complex)
                np.add.at(in_velocity, surface.corners, integrals.in_velocities[:, :, column])
                slopes = scene.density * scene.sound_speed * self._turned(source.slopes(mesh))
                corners += np.einsum("ta,tacx->tcx", in_velocity.reshape(-1, 3), slopes).real.reshape(-1, 3)
        gradient = np.zeros(mesh.vertices.shape)
        np.add.at(gradient, mesh.triangles.ravel(), corners)
        return np.where(scene.held, 0, gradient)
