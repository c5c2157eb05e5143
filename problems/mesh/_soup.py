"""Faces as a file gives them, and how they become triangles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array

from ._errors import MeshError
from ._regions import Regions

HIGHER_ORDER = "higher-order elements"
NO_REGION = "found no region"
"""How a note starts that says why a file's labels gave none."""
ENCLOSED = "dropped {} triangles of surfaces enclosed by another, which nothing from outside reaches"


@dataclass
class Soup:
    """Triangles that have not been checked yet."""

    vertices: Array
    triangles: Array
    regions: Regions = field(default_factory=Regions)
    repairs: list[str] = field(default_factory=list)
    why_open: str = ""
    """What the file's format suggests, should the surface be open."""
    solid: bool = True
    """Whether the surface is to be that of solids, and so closed, manifold and with nothing enclosed."""

    def select(self, index: Array) -> None:
        """Keep some triangles, or repeat them."""
        self.triangles = self.triangles[index]
        self.regions = self.regions.take(index)

    def split(self, sides: Array, vertices: Array) -> Array:
        """Cut side 3 t + k of some triangles at a vertex each. Returns the triangle of each added one."""
        count, (cut, corner) = len(self.triangles), np.divmod(sides, 3)
        self.select(np.append(np.arange(count), cut))
        self.triangles[cut, corner] = self.triangles[count + np.arange(len(cut)), (corner + 1) % 3] = vertices
        return cut

    def flip(self, mask: Array) -> None:
        """Turn some triangles over."""
        self.triangles = np.where(mask[:, None], self.triangles[:, [0, 2, 1]], self.triangles)

    def note(self, count: int | np.integer, text: str) -> None:
        """Record a repair if it touched anything; ``text`` has a place for the count."""
        if count:
            self.repairs.append(text.replace("{}", f"{count:,}", 1))


def from_arrays(vertices: ArrayLike, triangles: ArrayLike, regions: Mapping[str, ArrayLike]) -> Soup:
    """Copy a caller's arrays, and refuse those of the wrong shape or type."""
    try:
        points, faces = np.array(vertices, dtype=float), np.array(triangles)
    except (TypeError, ValueError) as error:
        raise MeshError("vertices and triangles must be rectangular arrays of numbers") from error
    if faces.size and (points.ndim != 2 or faces.ndim != 2 or points.shape[1] != 3 or faces.shape[1] != 3):
        raise MeshError(
            f"vertices and triangles must both have shape (count, 3), got {points.shape} and {faces.shape}"
        )
    if faces.dtype.kind not in "iuf" or (faces != np.round(faces)).any():
        raise MeshError("triangles must hold whole numbers, the indices of vertices")
    return Soup(points, faces.astype(int).reshape(-1, 3), Regions.of(regions, len(faces)))


def check_indices(vertices: Array, faces: Array) -> None:
    """Refuse faces that name a missing vertex or one that is not finite."""
    if faces.size and (faces.min() < 0 or faces.max() >= len(vertices)):
        raise MeshError(
            f"a face refers to a vertex outside the {len(vertices)} that are given. The data may be "
            "truncated; in arrays, indices count from 0"
        )
    if np.isfinite(vertices).all():
        return
    bad = faces[~np.asarray(np.isfinite(vertices).all(axis=1))[faces]]
    if bad.size:
        raise MeshError(
            f"vertex {bad[0]} (counted from 0) has a NaN or infinite coordinate; export the mesh again"
        )
