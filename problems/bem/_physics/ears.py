"""Find the ears of a head, which looks along +x with its left ear at y > 0."""

from __future__ import annotations

import re

import numpy as np

from paramsolve import Array, InputError

from ..._points import place
from ...mesh import Mesh
from ...mesh._nested import Nested
from ...mesh._spatial import ray_hits
from .._errors import warn
from .sources import by_region

SIDES = {"left": 1, "right": -1}
# A larger part of the surface is no ear. The line between the ears may be so many degrees off the y axis,
# and its middle the third part of its length off the origin.
_LARGEST, _TILT, _OFF_CENTER = 0.03, 30.0, 0.25
# The triangles around one ear, within this part of that line, are coarse if so many times as long as the
# other's.
_PINNA, _GRADED = 0.2, 2.0
# The longest edge of an ear that is found, over the width of the mesh.
_MICROPHONE = 0.015


def find_ears(mesh: Mesh, left: str | None = None, right: str | None = None) -> Mesh:
    """Return a head with its ears as the regions "left ear" and "right ear".

    Each is the region that is given, or else a small one that is called "left" or "left ear" in any
    spelling, or else where the y axis first leaves the head: there the triangles are cut to
    1.5% of its width. If the origin is far from the
    middle between the ears, the mesh is moved there with a warning. It also warns if one ear has much
    coarser triangles than the other.
    """
    names = {side: _region(mesh, side, name) for side, name in zip(SIDES, (left, right), strict=True)}
    for side in (side for side in SIDES if names[side] is None):
        mesh = _cut_on_axis(mesh, side)
    ears = {
        side: _on_axis(mesh, side) if name is None else mesh.regions[name] for side, name in names.items()
    }
    if np.intersect1d(ears["left"], ears["right"]).size:
        raise InputError("the two ears share triangles; name a region of its own for each")
    first, second = (center_of(mesh, own) for own in ears.values())
    line, middle = first - second, (first + second) / 2
    if line[1] <= np.cos(np.radians(_TILT)) * np.linalg.norm(line):
        raise InputError(
            f"the left ear is at {place(first.round(4))} m and the right one at {place(second.round(4))} m."
            " SOFA's head looks along +x, with +y to its left and +z up; turn the mesh, or swap the ears"
        )
    mesh = mesh.with_regions({f"{side} ear": own for side, own in ears.items()})
    _check_grading(mesh)
    if np.linalg.norm(middle) > _OFF_CENTER * np.linalg.norm(line):
        warn(f"The head is moved by {place(-middle.round(4))} m, so that the origin lies between its ears.")
        return mesh.transformed(shift=-middle)
    return mesh


def triangles_of(mesh: Mesh, name: str) -> Array:
    """Return those of an ear's region, or say which regions there are."""
    return by_region(mesh, {name: None}, "ear")[0][0]


def center_of(mesh: Mesh, triangles: Array) -> Array:
    """Return the center of some triangles, by area."""
    return np.average(mesh.centroids[triangles], 0, mesh.areas[triangles])


def _check_grading(mesh: Mesh) -> None:
    """Warn if one ear has much coarser triangles than the other."""
    centers = {side: center_of(mesh, mesh.regions[f"{side} ear"]) for side in SIDES}
    reach = _PINNA * np.linalg.norm(centers["left"] - centers["right"])
    distances = {side: np.linalg.norm(mesh.centroids - center, axis=1) for side, center in centers.items()}
    edges = {
        side: np.median(mesh.edge_lengths[own <= reach + own.min(), 2]) for side, own in distances.items()
    }
    fine, coarse = sorted(edges, key=lambda side: edges[side])
    if edges[coarse] > _GRADED * edges[fine]:
        warn(
            f"The {coarse} ear has edges of {1000 * edges[coarse]:.2g} mm, and the {fine} one of"
            f" {1000 * edges[fine]:.2g} mm. If the mesh was graded for the {fine} ear, the {coarse} one has"
            " lost its shape, which no estimate sees; take it from a mesh of its own."
        )


def _region(mesh: Mesh, side: str, name: str | None) -> str | None:
    """Return the name of an ear's region, if it has one."""

    def small(own: Array) -> bool:
        return bool(mesh.areas[own].sum() <= _LARGEST * mesh.areas.sum())

    if name is not None:
        if not small(triangles_of(mesh, name)):
            warn(f"The region {name!r} is large for an ear. The HRTF is that of its mean pressure.")
        return str(name)
    for title, own in mesh.regions.items():
        if re.sub("[^a-z]", "", title.lower()) in (side, f"{side}ear", f"ear{side}") and small(own):
            return title
    return None


def _cut_on_axis(mesh: Mesh, side: str) -> Mesh:
    """Halve the triangles on the y axis until they are as small as a microphone."""
    while True:
        own, limits = _on_axis(mesh, side), np.full(len(mesh.triangles), np.inf)
        if mesh.edge_lengths[own, 2].max() <= _MICROPHONE * np.ptp(mesh.vertices[:, 1]):
            return mesh
        limits[own] = 0.99 * mesh.edge_lengths[own, 2].max()
        mesh = Nested.first(mesh).cut(np.full(len(limits), np.inf), limits).mesh


def _on_axis(mesh: Mesh, side: str) -> Array:
    """Return the first triangle through which the y axis leaves the head, from the origin to one side."""
    frame = np.array([[1.0, 0, 0], [0, 0, SIDES[side]], [0, 1, 0]])
    _, triangles, distances, _ = ray_hits(mesh.vertices[mesh.triangles], np.zeros((1, 3)), frame)
    hit = (distances > 0) & (SIDES[side] * mesh.normals[triangles, 1] > 1e-9)
    if not hit.any() or not mesh.contains((0, 0, 0))[0]:
        raise InputError(
            f"the origin is not inside the head, whose center is at {place(mesh.center.round(4))} m, so the"
            " ears cannot be found on the y axis; put the ear canals on it, or name the ears' regions"
        )
    # At a vertex or an edge, all triangles that meet there make the ear.
    return triangles[hit & (distances <= distances[hit].min() + 1e-9 * mesh.diameter)]
