"""Cut the parts of a surface that are too narrow to carry a pressure.

The pressure is zero beside a soft region and on a soft ground, and so is its jump at the rim of a sheet. On a
triangle whose corners all lie there it would be zero throughout, and leave no kink for the estimate to see.
"""

from __future__ import annotations

import numpy as np

from paramsolve import Array

from ...mesh import _topology as topology
from ...mesh._nested import Nested
from ...mesh._spaces import sectors
from .scene import Scene
from .surface import GROUND, VOID, Surface

# Most sheets have such a triangle in each corner. It may stay if it has at most this many times the area of a
# neighbour that carries a pressure, since the kink between the two then shows its error.
_CORNER = 2.0


def with_unknowns_everywhere(scene: Scene) -> Scene:
    """Return the scene itself, or on a mesh that has inner vertices in all narrow parts."""
    nested, cut = Nested.first(scene.mesh), scene
    while len(corners := _edges_to_halve(cut.surface, cut.zones >= 0)):
        nested = nested.halving(cut.mesh.triangles.ravel()[corners])
        cut = scene.on(nested)
    return cut


def _edges_to_halve(surface: Surface, lined: Array) -> Array:
    """Return the two corners, in the given mesh, of each edge that crosses a narrow part."""
    mesh, void, sheets = surface.mesh, surface.back == VOID, surface.sheets
    if void.all() or not (void.any() or sheets.any() or surface.ground):
        return np.zeros((0, 2), dtype=int)
    grounded = (mesh.vertices[mesh.triangles, 2] == surface.level) & (surface.ground < 0)
    held, free = grounded | np.isin(mesh.triangles, mesh.triangles[void]), surface.back != GROUND
    if sheets.any():
        front, back = sectors(mesh.vertices, mesh.triangles[free]).reshape(2, -1, 3)
        held[free] |= (front == back) & sheets[free, None]
    blind, twin = held.all(axis=1) & free & ~void, topology.twins(mesh.triangles).reshape(-1, 3)
    beyond, paired = twin // 3, twin >= 0
    border = (twin == -1) | (paired & void[beyond]) | (grounded & np.roll(grounded, -1, axis=1))
    seen = paired & ~blind[beyond] & (mesh.areas[:, None] <= _CORNER * mesh.areas[beyond])
    blind &= (border.sum(axis=1) != 2) | ~(border | seen).all(axis=1)
    # A triangle with borders alone gets an edge across it from the halving of these.
    crossing = blind[:, None] & (~border | border.all(axis=1, keepdims=True))
    # A lined patch of one triangle carries a pressure, but has no edge at which that could kink.
    crossing |= (lined & ~free & ~(paired & ~free[beyond]).any(axis=1))[:, None]
    return np.column_stack([surface.corners[crossing], np.roll(surface.corners, -1, axis=1)[crossing]])
