"""The surface of a mesh of any cells: its faces, and the outside of its volume cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from paramsolve import Array

from .._errors import MeshError
from .._soup import Soup, check_indices, from_polygons
from .._topology import group_rows

# The faces of each kind of cell, by its corners. Higher orders list their corners first.
_FACES = {
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2, 3]],
    "tetra": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
    "pyramid": [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "wedge": [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}


class Block(NamedTuple):
    """Cells of one size and one kind: a key of ``_FACES``, "polygon", "line" or "vertex"."""

    kind: str
    cells: Array


def by_label(labels: list[Array]) -> dict[str, list[Array]]:
    """Return a region for each whole number that labels the cells of some blocks."""
    values = np.unique(np.concatenate([np.zeros(0, dtype=int), *labels]))
    return {str(int(value)): [block == value for block in labels] for value in values[values % 1 == 0]}


def surface(points: Array, blocks: list[Block], sets: dict[str, list[Array]]) -> Soup:
    """Return the surface. ``sets`` gives each region as a mask for each cell block."""
    vertices = np.asarray(points, dtype=float)
    if vertices.ndim != 2 or not len(vertices):
        raise MeshError("the file holds no vertices: it is empty or truncated")
    if vertices.shape[1] != 3:
        raise MeshError("the mesh is two-dimensional; export a closed surface in 3D")
    # For each number of corners: blocks of faces, whether they bound a volume cell, and their regions.
    found: dict[int, list[tuple[Array, Array, Array]]] = {}
    strays = curved = volumes = 0
    for k, (kind, cells) in enumerate(blocks):
        if kind in ("vertex", "line"):
            strays += len(cells)
            continue
        if kind not in _FACES and kind != "polygon":
            raise MeshError(
                f"cells of type '{kind}' are not supported; export triangles, quadrilaterals or tetrahedra"
            )
        faces = _FACES.get(kind, [list(range(cells.shape[1]))])
        check_indices(vertices, cells)
        curved += len(cells) * (cells.shape[1] > max(map(max, faces)) + 1)
        volumes += len(cells) * (len(faces) > 1)
        member = np.array([masks[k] for masks in sets.values()], dtype=bool).reshape(len(sets), len(cells)).T
        if len(faces) > 1:
            # Gmsh lists a cell once for each of its groups.
            first, member = _merged(cells, member)
            cells, member = cells[first], member[first]
        for face in faces:
            found.setdefault(len(face), []).append(
                (cells[:, face], np.full(len(cells), len(faces) > 1), member)
            )
    polygons, members, inner = [], [np.zeros((0, len(sets)), dtype=bool)], 0
    for parts in found.values():
        block, solid, member = (np.concatenate(part) for part in zip(*parts, strict=True))
        keep, member, hidden = _outside(block, solid, member)
        polygons.append(block[keep])
        members.append(member[keep])
        inner += hidden
    soup = from_polygons(vertices, polygons, dict(zip(sets, np.vstack(members).T, strict=True)))
    soup.note(strays, "ignored {} stray points and lines")
    soup.note(curved, "used only the corners of {} higher-order elements")
    soup.note(volumes, "took the surface of {} volume cells")
    soup.note(inner, "dropped {} faces that lie between two volume cells")
    return soup


def _outside(faces: Array, solid: Array, member: Array) -> tuple[Array, Array, int]:
    """Return which faces to keep, their regions, and how many listed faces are inside the volume.

    A listed face that matches a cell's face only lends it its regions.
    """
    if not solid.any():
        return np.ones(len(faces), dtype=bool), member, 0
    label = group_rows(np.sort(faces, axis=1))[1]
    cells = np.bincount(label, solid)[label]
    return cells == solid, _merged(faces, member)[1], int((~solid & (cells > 1)).sum())


def _merged(cells: Array, member: Array) -> tuple[Array, Array]:
    """Return the first of each set of cells with the same corners, and for each cell its set's regions."""
    first, label = group_rows(np.sort(cells, axis=1))
    merged = np.zeros((len(first), member.shape[1]), dtype=bool)
    np.logical_or.at(merged, label, member)
    return first, merged[label]
