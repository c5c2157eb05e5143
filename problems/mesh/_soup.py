"""Faces as a file gives them, and how they become triangles."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from paramsolve import Array

from ._errors import MeshError


@dataclass
class Soup:
    """Triangles that have not been checked yet."""

    vertices: Array
    triangles: Array
    regions: dict[str, Array] = field(default_factory=dict)
    """A mask over the triangles for each name."""
    repairs: list[str] = field(default_factory=list)

    def select(self, index: Array) -> None:
        """Keep some triangles, or repeat them."""
        self.triangles = self.triangles[index]
        self.regions = {name: mask[index] for name, mask in self.regions.items()}

    def note(self, count: int | np.integer, text: str) -> None:
        """Record a repair if it touched anything; ``text`` has a place for the count."""
        if count:
            self.repairs.append(text.format(f"{count:,}"))


def _mask(name: str, members: ArrayLike, count: int) -> Array:
    index = np.asarray(members)
    if index.dtype == bool and index.shape == (count,):
        return index.copy()
    if index.size and (index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= count):
        raise MeshError(
            f"region {name!r} must be triangle indices from 0 to {count - 1}, or a mask of length {count}"
        )
    return np.bincount(index.astype(int).ravel(), minlength=count) > 0


def region_masks(regions: Mapping[str, ArrayLike], count: int) -> dict[str, Array]:
    """Return each region, given by indices or as a mask, as a new mask over ``count`` triangles."""
    return {str(name): _mask(name, members, count) for name, members in regions.items()}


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
    return Soup(points, faces.astype(int).reshape(-1, 3), region_masks(regions, len(faces)))


def check_indices(vertices: Array, faces: Array) -> None:
    """Refuse faces that name a missing vertex or one that is not finite."""
    if faces.size and (faces.min() < 0 or faces.max() >= len(vertices)):
        raise MeshError(
            f"a face refers to a vertex outside the {len(vertices)} that are given. The data may be "
            "truncated; in arrays, indices count from 0"
        )
    bad = faces[~np.asarray(np.isfinite(vertices).all(axis=1))[faces]]
    if bad.size:
        raise MeshError(
            f"vertex {bad[0]} (counted from 0) has a NaN or infinite coordinate; export the mesh again"
        )


def from_polygons(vertices: Array, polygons: list[Array], regions: dict[str, Array]) -> Soup:
    """Triangulate blocks of polygons, each of shape (faces, corners). The masks run over all blocks."""
    triangles, owners, first = [np.zeros((0, 3), dtype=int)], [np.zeros(0, dtype=int)], 0
    for block in polygons:
        check_indices(vertices, block)
        corners = block.shape[1]
        fans = np.stack([block[:, [0, k, k + 1]] for k in range(1, corners - 1)], axis=1)
        if corners > 3:
            x = vertices[fans]
            normals = np.cross(x[:, :, 1] - x[:, :, 0], x[:, :, 2] - x[:, :, 0])
            whole = normals.sum(axis=1)
            shares = np.einsum("fki,fi->fk", normals, whole)
            # A fan fails on a polygon that is not convex, or that has corners in a line.
            for face in np.flatnonzero(shares.min(axis=1) <= 1e-9 * shares.sum(axis=1)):
                fans[face] = block[face][_clip_ears(vertices[block[face]], whole[face])]
        triangles.append(fans.reshape(-1, 3))
        owners.append(np.repeat(first + np.arange(len(block)), corners - 2))
        first += len(block)
    owner = np.concatenate(owners)
    soup = Soup(vertices, np.vstack(triangles), {name: mask[owner] for name, mask in regions.items()})
    soup.note(
        sum(len(block) for block in polygons if block.shape[1] > 3),
        "split {} quadrilaterals and polygons into triangles",
    )
    return soup


def from_faces(vertices: Array, faces: list[list[int]], regions: dict[str, list[int]]) -> Soup:
    """Triangulate a list of faces of any sizes; a region lists the indices of its faces."""
    by_size = defaultdict(list)
    for index, face in enumerate(faces):
        by_size[len(face)].append(index)
    order = [index for members in by_size.values() for index in members]
    blocks = [np.array([faces[index] for index in members]) for members in by_size.values()]
    return from_polygons(
        vertices, blocks, {name: np.isin(order, members) for name, members in regions.items()}
    )


def _clip_ears(points: Array, normal: Array) -> Array:
    """Triangulate a simple polygon by cutting off, each time, its best-shaped empty corner."""
    left, triangles = np.arange(len(points)), []
    while len(left) > 3:
        a, b, c = np.roll(points[left], 1, axis=0), points[left], np.roll(points[left], -1, axis=0)
        quality = (
            np.cross(b - a, c - b)
            @ normal
            / (((b - a) ** 2 + (c - b) ** 2 + (a - c) ** 2).sum(axis=1) + 1e-300)
        )
        ranking = np.argsort(-quality)
        for k in [*ranking, ranking[0]]:
            others = np.delete(b, [k - 1, k, (k + 1) % len(b)], axis=0)
            sides = [
                np.cross(q - p, others - p) @ normal for p, q in [(a[k], b[k]), (b[k], c[k]), (c[k], a[k])]
            ]
            if quality[k] > 0 and not (np.min(sides, axis=0) >= -1e-12 * normal @ normal).any():
                break
        triangles.append(left[[k - 1, k, (k + 1) % len(left)]])
        left = np.delete(left, k)
    return np.array([*triangles, left])
