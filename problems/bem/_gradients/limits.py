"""The settings in which the integral over the walls is not the derivative, or a poor one."""

from __future__ import annotations

import math

import numpy as np

from paramsolve import Array, InputError

from ..._points import place
from ...mesh import _topology as topology
from .._errors import warn
from .._physics.arrangement import unsupported
from .._physics.scene import Scene
from .._physics.sources import FittedVelocity
from .._physics.surface import VOID

# A gradient needs so many edges to a wavelength, on all but this part of the surface.
_EDGES, _FEW = 4, 0.02


def refuse_unsupported(scene: Scene) -> None:
    """Refuse the settings in which the integral over the walls is not the whole derivative."""
    surface, mesh = scene.surface, scene.surface.mesh
    void = surface.back == VOID
    beside_soft = np.isin(mesh.triangles, mesh.triangles[void]).any(axis=1) & ~void
    for triangles, what, remedy in [
        (surface.sheets, "a sheet", "give it a thickness"),
        (surface.interfaces, "a penetrable body", "make it hard or soft, or give it an impedance"),
        (
            beside_soft,
            "a soft region that borders on another wall",
            "make the whole body soft, or none of it",
        ),
    ]:
        if triangles.any():
            raise unsupported(mesh, triangles, f"the gradient for {what}", remedy)
    if len(scene.mesh.vertices) > len(scene.given.vertices):
        raise InputError(
            "the gradient for a part without inner vertices is not supported; remesh it more finely"
        )
    if scene.idle:
        raise InputError(
            f"the gradient for the drive of the region {scene.idle[0]!r} is not supported, since it is zero "
            "on this shape and not on others; join that region to one that moves"
        )
    if any(isinstance(source, FittedVelocity) for source in scene.sources):
        raise InputError(
            "the gradient for a vibration that was read from a structure's file is not supported; give it "
            "as a NormalVelocity with a value for each vertex"
        )


def warn_if_coarse(scene: Scene, highest: float) -> None:
    mesh = scene.mesh
    share = np.average(mesh.edge_lengths.mean(axis=1) * highest > math.tau / _EDGES, weights=mesh.areas)
    if share > _FEW:
        warn(
            f"At {highest * scene.sound_speed / math.tau:.5g} Hz, {share:.0%} of the surface has under "
            f"{_EDGES} edges to a wavelength. The gradient in its vertices may be off by 5% or far more; "
            "refine the parts that are to move."
        )


def warn_of_soft_borders(scene: Scene, wavenumbers: Array) -> None:
    """Beside a lining, the pressure changes within 1 / (kappa times its admittance). The mesh must follow."""
    mesh = scene.surface.mesh
    twin = topology.twins(mesh.triangles)
    rates = np.pad(wavenumbers[:, None] * scene.admittances(wavenumbers), [(0, 0), (0, 1)])
    jumps = abs(rates[:, :, None] - rates[:, None]).max(axis=0)
    own, other = scene.zones.repeat(3), np.where(twin < 0, -1, scene.zones[twin // 3])
    if (steps := jumps[own, other] * mesh.edge_lengths.mean(axis=1).repeat(3)).max() > 1:
        warn(
            "The mesh is too coarse at the border of a lining, near "
            f"{place(mesh.centroids[steps.argmax() // 3], 2)} m. The gradient in the vertices there may be "
            "far off; refine the border, or keep it fixed."
        )
